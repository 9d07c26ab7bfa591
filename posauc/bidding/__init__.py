"""Bidding over time: strategies and learners, and values from observed bids."""
