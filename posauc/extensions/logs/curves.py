"""Compute the clicks and the cost that every fixed bid would have brought a bidder.

In one auction both are step functions of the bid, since only passing a rival changes the slot.
Their mean over all the bidder's auctions is a step function too.

1. For each auction, list the runs of bids that have the same outcome.
2. Add the jump at the start of each run to a hash table, under its bid.
3. Sort the bids, and accumulate the jumps.
"""

from typing import NamedTuple

import numpy as np

from posauc.auctions.clearing import Entries, Pricing, Runs, fill_runs, most_runs, new_runs
from posauc.runtime.arrays import Floats, Ints, offsets
from posauc.runtime.jit import inlined, step

_FREE = -1


class Histories(NamedTuple):
    """Lists each bidder's rows of some `Entries`, in order of time.

    Bidder i has the rows `row[start[i]:start[i + 1]]`.
    """

    start: Ints
    row: Ints
    auction: Ints  # [row of the entries]
    searches: Floats  # [auction]


class Curve(NamedTuple):
    """Holds a bidder's means per search, for the bids from `bid[k]` up to `bid[k + 1]`.

    Such a bid b gets `clicks[k]`, and costs `at_bid[k] * b + fixed[k]`. The first bid is 0.
    """

    bid: Ints
    clicks: Floats
    at_bid: Floats
    fixed: Floats
    runs: Runs  # scratch space, as are the last two
    held: Ints  # a hash table of the bids at which the curve steps ...
    steps: Floats  # ... and [place in it, 3]: the steps


def histories_of(entries: Entries, searches: Floats) -> Histories:
    """Group the rows of `entries` by bidder. `searches` has the weight of each auction."""
    auction = np.repeat(np.arange(len(searches)), np.diff(entries.start))
    rows = np.argsort(entries.bidder, kind="stable")
    return Histories(offsets(np.bincount(entries.bidder)), rows, auction, searches)


def new_curve(pricing: Pricing, entries: Entries, histories: Histories) -> Curve:
    """Allocate a curve with room for any bidder of the ranked `entries`."""
    rivals = int(np.diff(entries.start).max())
    by_rounds = int(np.diff(histories.start).max()) * min(most_runs(pricing), 2 * rivals)
    by_bids = entries.reserve.max() + entries.score.max() / entries.weight.min()
    size = int(min(by_rounds, max(by_bids, 0.0))) + 4
    room = 1 << (size * 5 // 4).bit_length()
    held = np.full(room, _FREE)
    steps = np.zeros((room, 3))
    runs = new_runs(most_runs(pricing))
    clicks, at_bid, fixed = np.zeros((3, size))
    return Curve(np.zeros(size, np.int64), clicks, at_bid, fixed, runs, held, steps)


@inlined
def _home(curve: Curve, bid: int) -> int:
    """Hash a bid. Small bids have places of their own, and large ones are scattered."""
    return (bid + (bid >> 13) * 40503) & (len(curve.held) - 1)


@inlined
def _place(curve: Curve, bid: int) -> int:
    """Find the bid's place in the hash table, or a free one, by linear probing."""
    place, last = _home(curve, bid), len(curve.held) - 1
    while curve.held[place] != bid and curve.held[place] != _FREE:
        place = (place + 1) & last
    return place


@inlined
def _sort(items: Ints) -> None:
    """Sort in place by Shellsort, which compiles in a tenth of the time of numba's sort."""
    gap = len(items)
    while gap > 1:
        gap = max(gap * 5 // 11, 1) if gap > 4 else 1
        for k in range(gap, len(items)):
            item, at = items[k], k
            while at >= gap and items[at - gap] > item:
                items[at] = items[at - gap]
                at -= gap
            items[at] = item


@inlined
def _add_steps(curve: Curve, count: int, run_count: int, searches: float) -> int:
    """Add one auction's runs to the `count` steps so far, and return the new count."""
    clicks = at_bid = fixed = 0.0
    outcomes = curve.runs
    for run in range(run_count - 1, -1, -1):
        bid = int(outcomes.first[run])
        place = _place(curve, bid)
        if curve.held[place] == _FREE:
            curve.held[place] = curve.bid[count] = bid
            count += 1
        curve.steps[place, 0] += searches * (outcomes.clicks[run] - clicks)
        curve.steps[place, 1] += searches * (outcomes.at_bid[run] - at_bid)
        curve.steps[place, 2] += searches * (outcomes.fixed[run] - fixed)
        clicks, at_bid, fixed = outcomes.clicks[run], outcomes.at_bid[run], outcomes.fixed[run]
    return count


@step
def fill_curve(
    pricing: Pricing, entries: Entries, histories: Histories, bidder: int, curve: Curve
) -> int:
    """Fill `curve` for one bidder, and return its number of steps. The hash table is left empty."""
    count, searches = 1, 0.0
    curve.held[0] = curve.bid[0] = 0
    for row in histories.row[histories.start[bidder] : histories.start[bidder + 1]]:
        auction = histories.auction[row]
        runs = fill_runs(pricing, entries, auction, row, curve.runs)
        count = _add_steps(curve, count, runs, histories.searches[auction])
        searches += histories.searches[auction]
    _sort(curve.bid[:count])
    clicks = at_bid = fixed = 0.0
    for k in range(count):
        step = curve.steps[_place(curve, curve.bid[k])]
        clicks, at_bid, fixed = clicks + step[0], at_bid + step[1], fixed + step[2]
        curve.clicks[k], curve.at_bid[k] = clicks / searches, at_bid / searches
        curve.fixed[k] = fixed / searches
        step[0] = step[1] = step[2] = 0.0
    for k in range(count):  # Each bid lies in the unbroken run of places from its home on.
        place = _home(curve, curve.bid[k])
        while curve.held[place] != _FREE:
            curve.held[place] = _FREE
            place = (place + 1) & (len(curve.held) - 1)
    return count
