"""The rules of each auction, the outcome of given bids, and the VCG benchmarks."""
