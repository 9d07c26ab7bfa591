"""Select the least, median and greatest of a metric, where each entry stands for many equilibria.

`spread` does so for values in memory. `spreads` does so for a list of millions, in little memory:

1. A sample of the rows brackets each median.
2. One pass keeps the values inside the bracket, and only the weight of those outside.
3. The median is selected among the values kept. If a bracket has missed it, the pass is repeated
   with a wider one, so the result is exact.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from posauc.agg.auction import AuctionGame
from posauc.agg.games import AnyAuction
from posauc.metrics.page_parts import joined_totals, parts_of
from posauc.metrics.totals import totals
from posauc.runtime.arrays import Floats
from posauc.runtime.jit import kernel
from posauc.solvers.boxes import Boxes

_SAMPLE = 4_000  # the rows that bracket each median
_MARGIN = 0.04  # A bracket reaches this share of the sample to either side of its median.
_ROUNDING = 1e-13
_BLOCK = 1 << 15
_UNDER, _OVER = 2, 3  # columns of `outside`, which follow the least and the greatest value


@kernel
def _middle_two(values: Floats, weights: Floats, total: float) -> tuple[float, float]:
    """Find the two middle values by weighted quickselect, which overwrites its arguments."""
    first, stop = 0, len(values)
    before = 0.0  # the weight of the values discarded as too low
    next_up = np.inf  # the least value discarded as too high
    state = 1  # of the random generator that picks the pivots
    while True:
        state = state * 48271 % 2147483647
        pivot = values[first + state % (stop - first)]
        less = equal = 0.0
        for k in range(first, stop):
            less += weights[k] * (values[k] < pivot)
            equal += weights[k] * (values[k] == pivot)
        go_down = before + less >= total / 2 and less > 0
        kept = first
        for k in range(first, stop):
            value = values[k]
            values[kept], weights[kept] = value, weights[k]
            kept += value < pivot if go_down else value > pivot
        if go_down:
            next_up = pivot
        else:
            before += less + equal
            if before > total / 2:
                return pivot, pivot
            if before == total / 2 or kept == first:
                for k in range(first, kept):
                    next_up = min(next_up, values[k])
                return pivot, next_up if next_up < np.inf else pivot
        stop = kept


def middle_two(values: Floats, weights: Floats) -> tuple[float, float]:
    """Return the two middle values, which are the same unless the total weight is even."""
    return _middle_two(values.copy(), weights.copy(), float(weights.sum()))


def spread(values: Floats, weights: Floats) -> tuple[float, float, float]:
    """Return the least value, the weighted median and the greatest value."""
    return float(values.min()), sum(middle_two(values, weights)) / 2, float(values.max())


class Spreads(NamedTuple):
    """A summary of a long list of pure equilibria, and of any mixed ones beside it."""

    totals: Floats  # [total]: least, median and greatest, then least and greatest of the pure ones
    equilibria: float  # the pure ones
    without_envy: float  # how many of them have none


@kernel
def _sift(values: Floats, weights: Floats, bracket: Floats, outside: Floats, kept: Floats) -> int:
    """Copy the values inside `bracket` to `kept`, tally the others, and return the number kept.

    Equal neighbours are kept as one, since whole runs of a list share an allocation.
    """
    least, greatest, under, over = outside[0], outside[1], outside[2], outside[3]
    low, high = bracket[0], bracket[1]
    count = 0
    last = np.nan
    for k in range(len(values)):
        value, weight = values[k], weights[k]
        least, greatest = min(least, value), max(greatest, value)
        under += weight if value < low else 0.0
        over += weight if value > high else 0.0
        if value == last:
            kept[1, count - 1] += weight
        elif (low <= value) & (value <= high):
            kept[0, count], kept[1, count] = value, weight
            last = value
            count += 1
    outside[0], outside[1], outside[2], outside[3] = least, greatest, under, over
    return count


def _brackets(auction: AnyAuction, pure: Boxes) -> Floats:
    """Return, for each total, an interval that very likely holds its median."""
    sample = pure.at(np.arange(0, pure.rows, max(pure.rows // _SAMPLE, 1)))
    levels = [0.5 - _MARGIN, 0.5 + _MARGIN]
    values = totals(auction, sample.low, [])
    ends = np.quantile(values, levels, axis=1, weights=sample.sizes, method="inverted_cdf")
    # Most rows may share one total, which a sum over the parts of a ranking rounds differently.
    return np.ascontiguousarray(ends.T + _ROUNDING * np.abs(ends.T) * [-1, 1])


def _blocks(auction: AnyAuction, pure: Boxes) -> Iterator[tuple[Floats, Floats]]:
    """Yield the totals of a block of rows, and how many equilibria each row stands for."""
    for first in range(0, pure.rows, _BLOCK):
        block = Boxes(*(part[first : first + _BLOCK] for part in pure))
        yield totals(auction, block.low, []), block.sizes


def spreads(
    auction: AnyAuction, pure: Boxes, no_envy: float, mixed: Sequence[Floats] = ()
) -> Spreads:
    """Summarise a long list. An equilibrium is envy-free if its envy is at most `no_envy`."""
    blocks = partial(_blocks, auction, pure)
    if len(pure.runs) and isinstance(auction, AuctionGame):
        parts = parts_of(auction.tables, pure)
        blocks = partial(joined_totals, parts, _BLOCK) if parts else blocks
    mixed_totals = totals(auction, np.zeros((0, auction.setting.bidders), int), list(mixed))
    return _spreads(blocks, mixed_totals, _brackets(auction, pure), no_envy)


def _spreads(
    blocks: Callable[[], Iterator[tuple[Floats, Floats]]],
    mixed: Floats,
    brackets: Floats,
    no_envy: float,
) -> Spreads:
    """Pass over the blocks once, or again if a bracket misses its median."""
    outside = np.tile([np.inf, -np.inf, 0, 0], (4, 1))
    scratch = np.empty((2, _BLOCK))
    kept: list[list[Floats]] = [[] for _ in range(4)]
    equilibria = envy_free = 0.0
    for values, weights in blocks():
        equilibria += weights.sum()
        envy_free += weights @ (values[3] <= no_envy)
        for k, pieces in enumerate(kept):
            count = _sift(values[k], weights, brackets[k], outside[k], scratch)
            pieces.append(scratch[:, :count].copy())
    mixed_outside = np.stack((mixed < brackets[:, :1], mixed > brackets[:, 1:]), axis=1).sum(axis=2)
    missed = outside[:, [_UNDER, _OVER]] + mixed_outside >= (equilibria + mixed.shape[1]) / 2
    if missed.any():
        return _spreads(blocks, mixed, np.where(missed, [-np.inf, np.inf], brackets), no_envy)
    # The weight outside the bracket is put on the least and the greatest value.
    ranges = [
        spread(*np.hstack([ends.reshape(2, 2), *pieces, [of_mixed, np.ones_like(of_mixed)]]))
        for ends, pieces, of_mixed in zip(outside, kept, mixed, strict=True)
    ]
    return Spreads(np.hstack((ranges, outside[:, :2])), equilibria, envy_free)
