"""Budgets and return targets over many keywords."""
