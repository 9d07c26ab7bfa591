"""Bidders that learn."""
