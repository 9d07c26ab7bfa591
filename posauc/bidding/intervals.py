"""The values that explain a bidder's bids (Varian 2007; Nekipelov, Syrgkanis and Tardos 2015).

Value v explains them at regret e if v x more_clicks(b) - more_cost(b) <= e for every fixed bid b.
The left side's maximum over b is convex in v, so the values at any e form an interval.
"""

from typing import NamedTuple

import numpy as np

from posauc.arrays import Floats, Ints
from posauc.bidding.deviations import AT_BID, CLICKS, FIXED, Curve, Rows, Terms, add_row
from posauc.jit import hot, kernel

# Columns of the result, in increments a click or a round.
FOUND = ("low", "high", "regret", "clicks", "payment")


class Lines(NamedTuple):
    """For each fixed bid worth trying: what it adds to a round's clicks, and to its cost."""

    clicks: Floats
    cost: Floats


@hot
def _sort(items: Ints) -> None:
    """Shell's, which compiles in a tenth of the time that numba's own takes."""
    gap = len(items)
    while gap > 1:
        gap = max(gap * 5 // 11, 1) if gap > 4 else 1
        for k in range(gap, len(items)):
            item, at = items[k], k
            while at >= gap and items[at - gap] > item:
                items[at] = items[at - gap]
                at -= gap
            items[at] = item


@hot
def _fill_lines(terms: Terms, curve: Curve, rounds: int, lines: Lines) -> int:
    """Empty `curve` into `lines`. No bid of a run costs less than its lowest."""
    marks = curve.marks[1 : curve.marks[0] + 1]
    _sort(marks)
    clicks = at_bid = fixed = 0.0
    count = 0
    for k in range(-1, len(marks)):
        bid = marks[k] if k >= 0 else 0
        if k >= 0:
            step = curve.steps[bid]
            clicks, at_bid, fixed = (
                clicks + step[CLICKS],
                at_bid + step[AT_BID],
                fixed + step[FIXED],
            )
            step[CLICKS] = step[AT_BID] = step[FIXED] = 0.0
            curve.marked[bid] = False
        # The first line is a bid of 0 that wins nothing, unless that bid is marked itself.
        if bid <= terms.top and (k >= 0 or not curve.marked[0]):
            more = clicks - curve.actual[0]
            lines.clicks[count] = more / rounds * (abs(more) > 1e-10 * max(clicks, curve.actual[0]))
            lines.cost[count] = (at_bid * bid + fixed - curve.actual[1]) / rounds
            count += 1
    curve.marks[0] = 0
    return count


@hot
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


@hot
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
    terms: Terms, rows: Rows, order: Ints, start: Ints, more: float, work: tuple, out: Floats
) -> None:
    curve, lines = work
    for bidder in range(len(out)):
        curve.actual[0] = curve.actual[1] = 0.0
        for row in order[start[bidder] : start[bidder + 1]]:
            add_row(terms, rows, row, curve)
        rounds, found = start[bidder + 1] - start[bidder], out[bidder]
        count = _fill_lines(terms, curve, rounds, lines)
        found[3], found[4] = curve.actual[0] / rounds, curve.actual[1] / rounds
        regret = _least_regret(lines, count)[0]
        found[2] = regret * (regret > 1e-10 * found[4])
        found[0], found[1] = _ends(lines, count, found[2] + more)


def value_intervals(terms: Terms, rows: Rows, more_regret: float) -> Floats:
    """[bidder, `FOUND`]. Each bidder is judged on the rounds in which it has a row."""
    order, size = np.argsort(rows.bidder, kind="stable"), terms.top + 3
    start = np.concatenate(([0], np.bincount(rows.bidder).cumsum()))
    curve = Curve(np.zeros((size, 3)), np.zeros(size, bool), np.zeros(size, np.int64), np.zeros(2))
    out = np.zeros((len(start) - 1, len(FOUND)))
    _fill(terms, rows, order, start, float(more_regret), (curve, Lines(*np.zeros((2, size)))), out)
    return out
