"""Name the array types, and work with blocks of an array and with sets of bidders as bit masks."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Array = NDArray[Any]


@cache
def set_sizes(bidders: int) -> Ints:
    """Return the number of members of each set of bidders, indexed by its bit mask."""
    return np.bitwise_count(np.arange(1 << bidders)).astype(np.int64)


def offsets(sizes: Any) -> Ints:
    """Return where each of a row of blocks starts, followed by where the last one ends."""
    start = np.zeros(len(sizes) + 1, np.int64)
    start[1:] = sizes
    return np.add.accumulate(start, out=start)


def ranges(first: Ints, stop: Ints) -> Ints:
    """Concatenate `range(first[0], stop[0])`, `range(first[1], stop[1])` and so on."""
    start = offsets(stop - first)
    return np.arange(start[-1]) + np.repeat(first - start[:-1], stop - first)


def sums_by(group: Array, amounts: Any, count: int = 0) -> Floats:
    """Sum the amounts in each of at least `count` groups. Empty sums are floats too."""
    return np.bincount(group, amounts, count).astype(np.float64, copy=False)
