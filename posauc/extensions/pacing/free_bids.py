"""Find what one advertiser would gain by setting each keyword's bid freely.

Against the others' fixed bids, this is a fractional knapsack problem.

1. List the clicks and the cost of each slot of each keyword, at the least bid that wins it.
2. Keep the steps along each keyword's concave frontier of value against cost.
3. Buy the steps with the most value for money first, until a limit binds or profit stops rising.
"""

from typing import NamedTuple

import numpy as np

from posauc.auctions.clearing import (
    NOBODY,
    Entries,
    Pricing,
    Standing,
    base_of,
    matching_ratio,
    rank,
    rival_from,
    serve,
)
from posauc.extensions.pacing.market import PacedMarket
from posauc.runtime.arrays import Floats, Ints, offsets, ranges
from posauc.runtime.jit import kernel


class FreeBids(NamedTuple):
    """This holds an advertiser's totals under its best free bids."""

    value: float
    spend: float


@kernel
def _fill_options(pricing: Pricing, entries: Entries, bidder_rows: Ints, out: Floats) -> None:
    """Fill out[auction, slot] with the clicks and cost of the least bid that wins the slot."""
    for auction, row in enumerate(bidder_rows):
        rank(pricing, entries, auction)
        rival = rival_from(entries, auction, row, entries.start[auction])
        for above in range(len(pricing.effect)):
            matching = (
                0.0
                if rival == NOBODY
                else base_of(pricing, entries, row) + matching_ratio(entries, row, rival)
            )
            service = serve(pricing, entries, auction, row, Standing(above, 0, 0, rival))
            out[auction, above, 0] = service.clicks
            out[auction, above, 1] = (
                service.at_bid * max(matching, entries.reserve[row]) + service.fixed
            )
            if matching < entries.reserve[row]:  # Even its lowest bid stands above the rest.
                break
            rival = rival_from(entries, auction, row, rival + 1)


def _steps(value: Floats, cost: Floats) -> Floats:
    """Return the value and cost of each step up the frontiers, from arrays by [keyword, slot]."""
    steps = []
    keywords = np.arange(len(value))
    for _ in range(value.shape[1]):
        rate = np.where(value > 1e-300, value / cost.clip(1e-300), -np.inf)
        best = np.where(rate >= rate.max(axis=1, keepdims=True), value, -np.inf).argmax(axis=1)
        step = (
            np.column_stack((value[keywords, best], cost[keywords, best]))
            * (value[keywords, best] > 0)[:, None]
        )
        steps.append(step[step[:, 0] > 0])
        value = value - step[:, :1]
        cost = cost - step[:, 1:]
    return np.concatenate(steps)


def best_plan(market: PacedMarket, multiplier: Floats, bidder: int) -> FreeBids:
    """Return the value and spend of the bidder's best response to the others' multipliers."""
    campaigns = market.campaigns
    rows = np.flatnonzero(market.campaigns.bidder == bidder)
    keyword = campaigns.start.searchsorted(rows, "right") - 1
    begins, ends = campaigns.start[keyword], campaigns.start[keyword + 1]
    start = offsets(ends - begins)
    entries = market.entered(start, ranges(begins, ends))
    entries.bid[:] *= multiplier[entries.bidder]
    options = np.zeros((len(rows), len(market.pricing.effect), 2))
    _fill_options(market.pricing, entries, start[:-1] + rows - begins, options)
    options *= campaigns.searches[keyword, None, None]
    with np.errstate(over="ignore"):
        steps = _steps(options[..., 0] * campaigns.value[rows, None], options[..., 1])
    value = spend = 0.0
    for gain, cost in steps[np.argsort(steps[:, 1] / steps[:, 0], kind="stable")].tolist():
        part = 1.0
        target = campaigns.target[bidder]
        if cost > campaigns.budget[bidder] - spend:
            part = (campaigns.budget[bidder] - spend) / cost
        if target * cost > gain:
            part = min(part, (value - target * spend) / (target * cost - gain))
        if not target and cost >= gain:
            break
        value = value + part * gain
        spend = spend + part * cost
        if part < 1:
            break
    return FreeBids(float(value), float(spend))
