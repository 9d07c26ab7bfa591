"""Measure one game's equilibria, and find the range of each metric over them."""
