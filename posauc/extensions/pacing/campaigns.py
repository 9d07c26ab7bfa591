"""Advertisers with budgets and return targets, on many keywords."""

from typing import NamedTuple

import numpy as np

from posauc.runtime.arrays import Floats, Ints


class Campaigns(NamedTuple):
    """Keywords end to end, with a row for each of their advertisers. Amounts are in money."""

    start: Ints  # [keyword]: its first row; and then the number of rows
    searches: Floats  # [keyword]
    bidder: Ints  # [row]
    value: Floats  # [row]: a click
    quality: Floats  # [row]
    budget: Floats  # [bidder]: infinite without one
    target: Floats  # [bidder]: the least value over spend; 0 without one

    @property
    def row_searches(self) -> Floats:
        return np.repeat(self.searches, np.diff(self.start))

    def by_bidder(self, amounts: Floats) -> Floats:
        return np.bincount(self.bidder, amounts, len(self.budget)).astype(float, copy=False)

    def liquid_welfare(self, value: Floats) -> float:
        """What the advertisers could pay for that `value`, each within its limits."""
        return float(
            np.minimum(self.budget, value / np.where(self.target > 0, self.target, 1)).sum()
        )
