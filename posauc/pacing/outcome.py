"""What multipliers bring each advertiser, worked out apart from the solver.

The solver gives only the multipliers and, for each keyword with a tie, the stretches of its
lottery. Every auction is cleared afresh here, and the limits are checked on those totals.
"""

from typing import NamedTuple

import numpy as np

from posauc.auctions.clearing import clear
from posauc.pacing.equilibrium import Found
from posauc.pacing.market import PacedMarket
from posauc.runtime.arrays import Array, Floats, offsets, ranges

LIMITS = (None, "budget", "target")
_KEYWORDS_AT_ONCE = 100_000


class Outcome(NamedTuple):
    """Totals over all searches."""

    multiplier: Floats  # [bidder]
    row_clicks: Floats
    row_spend: Floats
    row_shown: Floats  # the share of the keyword's searches in which the ad has a slot
    clicks: Floats  # [bidder]
    spend: Floats
    value: Floats
    limit: Array  # [bidder]: a place in LIMITS
    residual: float
    width: float


def _served(market: PacedMarket, found: Found) -> Floats:
    """[clicks, spend or shown; row], a search."""
    own, draws = market.campaigns, market.sweep(found.multiplier, found.width, draws=True).draws
    tied = draws[:, 0].astype(np.int64)
    clean = np.flatnonzero(np.bincount(tied, minlength=len(own.searches)) == 0)
    keyword = np.concatenate((clean, tied))
    chance = np.concatenate((np.ones(len(clean)), (draws[:, 2] - draws[:, 1]) / 2))
    t = np.concatenate((np.zeros(len(clean)), draws[:, 1:].mean(axis=1)))
    served = np.zeros((3, len(own.value)))
    for first in range(0, len(keyword), _KEYWORDS_AT_ONCE):
        part = slice(first, first + _KEYWORDS_AT_ONCE)
        begins, ends = own.start[keyword[part]], own.start[keyword[part] + 1]
        rows, sizes = ranges(begins, ends), ends - begins
        entries = market.entered(offsets(sizes), rows)
        entries.bid[:] *= found.multiplier[entries.bidder]
        entries.bid[:] *= 1 + found.width * market.lean[rows].astype(float) * np.repeat(
            t[part], sizes
        )
        # Scores that the core takes as equal go by their last digits.
        score = (entries.bid - market.pricing.anchored * entries.reserve) * entries.weight
        entries.bidder[:] = -np.maximum(score, 0).view(np.int64)
        out = clear(market.pricing._replace(lexicographic=True), entries)
        for total, amounts in zip(served, (out.clicks, out.payment, out.clicks > 0), strict=True):
            np.add.at(total, rows, amounts * np.repeat(chance[part], sizes))
    return served


def outcome_of(market: PacedMarket, found: Found) -> Outcome:
    own, multiplier = market.campaigns, found.multiplier
    row_clicks, row_spend, shown = _served(market, found)
    for amounts in (row_clicks, row_spend):
        amounts *= own.row_searches
    spend, value = own.by_bidder(row_spend), own.by_bidder(row_clicks * own.value)
    with np.errstate(divide="ignore", invalid="ignore"):
        over_budget = np.nan_to_num(spend / own.budget - 1, nan=0.0)
        # With nothing won, a target binds once any win would be at a price that breaks it.
        over_target = np.where(
            value > 0, own.target * spend / value - 1, np.minimum(multiplier * own.target - 1, 0)
        )
    over = np.array([multiplier / market.cap - 1, over_budget, over_target])
    limit = np.where(over[0] > -1e-12, 0, 1 + over[1:].argmax(axis=0))
    residual = float(np.abs(over.max(axis=0)).max())
    return Outcome(
        multiplier,
        row_clicks,
        row_spend,
        shown,
        own.by_bidder(row_clicks),
        spend,
        value,
        limit,
        residual,
        found.width,
    )
