"""Budgets and return targets."""
