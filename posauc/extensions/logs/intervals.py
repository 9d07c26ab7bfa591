"""The values that explain a bidder's bids (Varian 2007; Nekipelov, Syrgkanis and Tardos 2015).

Value v explains them at regret e if v x more_clicks(b) - more_cost(b) <= e for every fixed bid b.
The left side's maximum over b is convex in v, so the values at any e form an interval.
"""

from typing import NamedTuple

import numpy as np

from posauc.auctions.clearing import Entries, Pricing
from posauc.extensions.logs.curves import Curve, Histories, fill_curve, new_curve
from posauc.runtime.arrays import Floats
from posauc.runtime.jit import inlined, kernel

# Columns of the result, in increments a click or a search.
FOUND = ("low", "high", "regret")


class Lines(NamedTuple):
    """For each fixed bid worth trying: what it adds to a round's clicks, and to its cost."""

    clicks: Floats
    cost: Floats


@inlined
def _fill_lines(curve: Curve, count: int, top: float, actual: Floats, lines: Lines) -> int:
    """`actual` holds its own clicks and cost. No bid of a run costs less than its lowest."""
    for k in range(count):
        if curve.bid[k] > top:
            return k
        more = curve.clicks[k] - actual[0]
        lines.clicks[k] = more if abs(more) > 1e-10 * max(curve.clicks[k], actual[0]) else 0.0
        lines.cost[k] = curve.at_bid[k] * curve.bid[k] + curve.fixed[k] - actual[1]
    return count


@inlined
def _least_regret(lines: Lines, count: int) -> tuple[float, float]:
    """Walk down the upper envelope from a value of 0. Returns (regret, at least 0; where)."""
    at, value = 0, 0.0
    for k in range(count):
        at = k if lines.cost[k] < lines.cost[at] else at
    while lines.clicks[at] < 0:
        following, crossing = -1, np.inf
        for k in range(count):
            if lines.clicks[k] > lines.clicks[at]:
                meets = (lines.cost[k] - lines.cost[at]) / (lines.clicks[k] - lines.clicks[at])
                if meets < crossing:
                    following, crossing = k, meets
        if following < 0:
            return 0.0, value
        at, value = following, max(crossing, value)
    return max(value * lines.clicks[at] - lines.cost[at], 0.0), value


@inlined
def _ends(lines: Lines, count: int, regret: float) -> tuple[float, float]:
    low, high = 0.0, np.inf
    for k in range(count):
        if lines.clicks[k] > 0:
            high = min(high, (lines.cost[k] + regret) / lines.clicks[k])
        elif lines.clicks[k] < 0:
            low = max(low, (lines.cost[k] + regret) / lines.clicks[k])
    return low, max(low, high)


@kernel
def _fill(
    pricing: Pricing,
    entries: Entries,
    histories: Histories,
    limits: tuple,
    work: tuple,
    out: Floats,
) -> None:
    (top, more), (actual, curve, lines) = limits, work
    for bidder in range(len(out)):
        count = fill_curve(pricing, entries, histories, bidder, curve)
        count = _fill_lines(curve, count, top, actual[bidder], lines)
        regret = _least_regret(lines, count)[0]
        regret = regret if regret > 1e-10 * actual[bidder, 1] else 0.0
        out[bidder, 0], out[bidder, 1] = _ends(lines, count, regret + more)
        out[bidder, 2] = regret


def value_intervals(
    pricing: Pricing,
    entries: Entries,
    histories: Histories,
    actual: Floats,
    top: float,
    more: float,
) -> Floats:
    """[bidder, `FOUND`], at `more` than the least regret, with fixed bids up to `top`.

    `actual` is by [bidder]: its mean clicks and cost, over the rounds in which it has a row.
    """
    curve, out = new_curve(pricing, entries, histories), np.zeros((len(actual), len(FOUND)))
    work = np.ascontiguousarray(actual), curve, Lines(*np.zeros((2, len(curve.bid))))
    _fill(pricing, entries, histories, (float(top), float(more)), work, out)
    return out
