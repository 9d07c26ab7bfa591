"""Describe who is bidding for what: settings, users' markets and the valuation models."""
