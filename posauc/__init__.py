"""Computational analysis of position auctions."""
