"""Auction rules, and the VCG benchmarks."""
