"""What multipliers bring each advertiser, worked out apart from the solver.

The solver gives only the multipliers and, for each keyword with a tie, its lottery. Every auction
is cleared afresh here, and the limits are checked on those totals.
"""

from typing import NamedTuple

import numpy as np

from posauc.auctions.clearing import clear
from posauc.extensions.pacing.cooling import Cooled
from posauc.extensions.pacing.equilibrium import Found
from posauc.extensions.pacing.market import PacedMarket
from posauc.runtime.arrays import Array, Floats, offsets, ranges

LIMITS = (None, "budget", "target")
_KEYWORDS_AT_ONCE, _TRACE, _FEW_TRACES, _BINDING = 100_000, 1e-11, 1e4, 1e-3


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
        entries = market.entered(offsets(sizes), rows, swayed=True)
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


def _shared(market: PacedMarket, found: Cooled) -> tuple[Floats, float]:
    """As `_served`, from each ad's share of each slot. Also how far any of them is from the score
    of a slot that it gets, or under its reserve.
    """
    own, pricing, table = market.campaigns, market.pricing, found.shares
    draw, row, chance = table[:, 0].astype(np.int64), table[:, 1].astype(np.int64), table[:, 2]
    entries, effect, share = market.entered(own.start, slice(None)), pricing.effect, table[:, 3:]
    bid = (own.value * found.multiplier[own.bidder])[row]
    weight, reserve = entries.weight[row], entries.reserve[row]
    base = reserve * pricing.anchored
    score = (bid - base).clip(0) * weight
    order, ranked = np.lexsort((-score, draw)), np.zeros((draw.max(initial=0) + 1, len(effect) + 1))
    place = np.arange(len(draw)) - draw.searchsorted(draw)
    first = place <= len(effect)
    ranked[draw[first], place[first]] = score[order][first]
    matching = base[:, None] + ranked[draw] / weight[:, None]
    price = bid[:, None] if pricing.first_price else np.maximum(matching[:, 1:], reserve[:, None])
    cost = effect * price
    if pricing.vcg:
        cost = (-np.diff(effect, append=0) * price)[:, ::-1].cumsum(axis=1)[:, ::-1]
    share = share * chance[:, None] * own.quality[row, None]
    # What an advertiser wins only through the noise is less than this part of what it could.
    worth = np.minimum(own.by_bidder(own.value * own.quality * own.row_searches), own.budget)
    won = share * (own.value * own.row_searches)[row, None] * effect.max()
    share *= won > _TRACE * worth[own.bidder[row], None]
    # So is the trace that one with a target wins at a price that breaks it.
    gained, paid = (
        np.bincount(own.bidder[row], own.row_searches[row] * part, len(worth))
        for part in (share @ effect * own.value[row], (share * cost).sum(axis=1))
    )
    idle = (gained < _FEW_TRACES * found.trace) & (own.target * paid > (1 + 1e-5) * gained)
    share *= ~idle[own.bidder[row], None]
    apart = np.maximum(np.abs(matching[:, :-1] / bid[:, None] - 1), (reserve / bid - 1)[:, None])
    sums = share @ effect, (share * cost).sum(axis=1), share.sum(axis=1) / own.quality[row]
    served = np.array([np.bincount(row, part, len(own.value)) for part in sums], float)
    return served, float(apart[share > 0].max(initial=found.noise))


def outcome_of(market: PacedMarket, found: Found | Cooled) -> Outcome:
    own, multiplier = market.campaigns, found.multiplier
    (row_clicks, row_spend, shown), width = (
        _shared(market, found)
        if isinstance(found, Cooled)
        else (_served(market, found), found.width)
    )
    row_spend *= row_spend > 1e-200  # With no reserve, the clearing has one of 1e-300.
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
    # One that shares a tie at its cap, and has room under its limits, is held back by nothing.
    free = (over[0] > -1e-12) | ((over[0] > -2 * width) & (over[1:].max(axis=0) < -_BINDING))
    limit = np.where(free, 0, 1 + over[1:].argmax(axis=0))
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
        width,
    )
