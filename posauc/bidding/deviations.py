"""From a log: the clicks and the cost that every fixed bid would have brought a bidder.

Qualities may change in every round, so scores are not ranked into levels here. They are compared
as ratios, and a ratio within 1e-12 of a half-increment counts as on it, which is exact for
qualities typed with up to seven digits.
"""

from typing import NamedTuple

import numpy as np

from posauc.arrays import Array, Floats, Ints
from posauc.jit import hot

CLICKS, AT_BID, FIXED = range(3)
CLOSE = 1e-12


class Terms(NamedTuple):
    """The rules in force."""

    effect: Floats
    base: int  # the bid with a score of 0
    top: int  # the highest bid
    rounding: float  # the price is ceil(ratio - rounding) ...
    strict: bool  # ... or, if strict, floor(ratio - rounding) + 1
    first_price: bool
    lexicographic: bool


class Rows(NamedTuple):
    """A log, in order of keyword, round and falling score. Those who stay out score -1."""

    bidder: Ints  # numbered in the order of the file
    bid: Ints
    reserve: Ints
    quality: Floats
    weight: Floats
    score: Floats
    round_first: Ints
    round_stop: Ints


class Curve(NamedTuple):
    """Totals over one bidder's rows, as steps at the bids where they change."""

    steps: Floats  # [bid, column]
    marked: Array  # [bid]
    marks: Ints  # their number, and then those bids
    actual: Floats  # the clicks and the cost of the bids that it made


@hot
def _snapped(ratio: float) -> float:
    near = np.rint(2 * ratio) / 2
    return near if abs(near - ratio) <= CLOSE * ratio else min(ratio, 1e9)


@hot
def _add_run(
    curve: Curve, own: int, first: int, stop: int, clicks: float, at_bid: float, fixed: float
) -> int:
    """The bids from `first` up to `stop` get these terms. Returns where the next run stops."""
    if first >= stop:
        return stop
    for bid, sign in ((first, 1.0), (stop, -1.0)):
        if not curve.marked[bid]:
            curve.marks[0] += 1
            curve.marked[bid], curve.marks[curve.marks[0]] = True, bid
        curve.steps[bid, CLICKS] += sign * clicks
        curve.steps[bid, AT_BID] += sign * at_bid
        curve.steps[bid, FIXED] += sign * fixed
    if first <= own < stop:
        curve.actual[0] += clicks
        curve.actual[1] += at_bid * own + fixed
    return first


@hot
def _price(terms: Terms, rows: Rows, row: int, below: int) -> float:
    """For the bidder of `row`, above the rival of row `below`, if there is one."""
    if below < 0:
        return 1.0 * rows.reserve[row]
    ratio = _snapped(rows.score[below] / rows.weight[row]) - terms.rounding
    rounded = np.floor(ratio) + 1 if terms.strict else np.ceil(ratio)
    return max(terms.base + rounded, 1.0 * rows.reserve[row])


@hot
def _rival(rows: Rows, row: int, at: int) -> int:
    """The first rival that takes part, from row `at` on, or -1."""
    at += at == row
    return at if at < rows.round_stop[row] and rows.score[at] >= 0 else -1


@hot
def _group(rows: Rows, row: int, first: int) -> tuple[int, int, int]:
    """Of the rivals that tie with `first`: how many, how many are earlier, and the next."""
    tied, earlier, at = 0, 0, first
    while at >= 0 and rows.score[first] - rows.score[at] <= CLOSE * rows.score[first]:
        tied, earlier = tied + 1, earlier + (rows.bidder[at] < rows.bidder[row])
        at = _rival(rows, row, at + 1)
    return tied, earlier, at


@hot
def _tie(terms: Terms, above: int, tied: int, earlier: int) -> tuple[float, float]:
    """The mean position effect of joining a tie, and the part of it from coming last."""
    first, places = (above + earlier, 1) if terms.lexicographic else (above, tied + 1)
    effect = last = 0.0
    for position in range(first, min(first + places, len(terms.effect))):
        effect += terms.effect[position] / places
        last = terms.effect[position] / places * (position == above + tied)
    return effect, last


@hot
def add_row(terms: Terms, rows: Rows, row: int, curve: Curve) -> None:
    """Walk down that round's page, through each gap and each tie that the bidder can bid into."""
    own, least, quality = rows.bid[row], rows.reserve[row], rows.quality[row]
    above, stop, rival = 0, terms.top + 1, _rival(rows, row, rows.round_first[row])
    while above < len(terms.effect):
        level = terms.base + _snapped(rows.score[rival] / rows.weight[row]) if rival >= 0 else -1.0
        clicks, first = quality * terms.effect[above], max(int(np.floor(level)) + 1, least)
        at_bid = clicks * terms.first_price
        fixed = (clicks - at_bid) * _price(terms, rows, row, rival)
        stop = _add_run(curve, own, first, stop, clicks, at_bid, fixed)
        if rival < 0:
            return
        tied, earlier, rival = _group(rows, row, rival)
        if level == np.floor(level) and level >= least:
            effect, last = _tie(terms, above, tied, earlier)
            last *= not terms.first_price
            clicks, fixed = quality * effect, quality * last * _price(terms, rows, row, rival)
            stop = _add_run(curve, own, int(level), stop, clicks, clicks - quality * last, fixed)
        above += tied
