"""What one advertiser would gain by setting each keyword's bid freely, against the others' bids."""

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


class Plan(NamedTuple):
    value: float
    spend: float


@kernel
def _fill_options(pricing: Pricing, entries: Entries, own: Ints, out: Floats) -> None:
    """[auction, slot, clicks or cost] for row `own[auction]`, at the least bid for that slot."""
    for auction, row in enumerate(own):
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
    """[step, value or cost] up each keyword's frontier, from arrays by [keyword, slot]."""
    steps, keywords = [], np.arange(len(value))
    for _ in range(value.shape[1]):
        rate = np.where(value > 1e-300, value / cost.clip(1e-300), -np.inf)
        best = np.where(rate >= rate.max(axis=1, keepdims=True), value, -np.inf).argmax(axis=1)
        step = (
            np.column_stack((value[keywords, best], cost[keywords, best]))
            * (value[keywords, best] > 0)[:, None]
        )
        steps.append(step[step[:, 0] > 0])
        value, cost = value - step[:, :1], cost - step[:, 1:]
    return np.concatenate(steps)


def best_plan(market: PacedMarket, multiplier: Floats, bidder: int) -> Plan:
    """It buys the steps with the most value for money first, and a part of the last."""
    own, rows = market.campaigns, np.flatnonzero(market.campaigns.bidder == bidder)
    keyword = own.start.searchsorted(rows, "right") - 1
    begins, ends = own.start[keyword], own.start[keyword + 1]
    entries = market.entered(start := offsets(ends - begins), ranges(begins, ends))
    entries.bid[:] *= multiplier[entries.bidder]
    _fill_options(
        market.pricing,
        entries,
        start[:-1] + rows - begins,
        options := np.zeros((len(rows), len(market.pricing.effect), 2)),
    )
    options *= own.searches[keyword, None, None]
    with np.errstate(over="ignore"):
        steps = _steps(options[..., 0] * own.value[rows, None], options[..., 1])
    value = spend = 0.0
    for gain, cost in steps[np.argsort(steps[:, 1] / steps[:, 0], kind="stable")].tolist():
        part, target = 1.0, own.target[bidder]
        if cost > own.budget[bidder] - spend:
            part = (own.budget[bidder] - spend) / cost
        if target * cost > gain:
            part = min(part, (value - target * spend) / (target * cost - gain))
        if not target and cost >= gain:
            break
        value, spend = value + part * gain, spend + part * cost
        if part < 1:
            break
    return Plan(float(value), float(spend))
