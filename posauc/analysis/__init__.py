"""Metrics, statistics and the comparison with the paper."""
