"""Bidding over time: strategies and learners."""
