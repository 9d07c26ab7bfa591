"""Auctions become action-graph games here, with their expected payoffs and Gambit's format."""
