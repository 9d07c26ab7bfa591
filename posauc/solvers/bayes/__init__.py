"""Bayes-Nash equilibria of position auctions with private values.

A value v earns v x clicks - cost, and clicks rise with the bid, so a higher value bids no less. A
strategy is therefore fixed by its distribution of bids, and `game` works with those alone.
`payoffs` gives each bid's clicks and cost, `extragradient` the search, `audit` the regret by other
arithmetic, and `benchmarks` VCG and the optimal auction.
"""
