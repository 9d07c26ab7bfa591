"""The least, median and greatest of a metric, where each entry stands for many equilibria."""

import numpy as np

from posauc.runtime.arrays import Floats
from posauc.runtime.jit import kernel


@kernel
def _middle_two(values: Floats, weights: Floats, total: float) -> tuple[float, float]:
    """Weighted quickselect, which reorders its arguments."""
    first, stop, before, next_up, state = 0, len(values), 0.0, np.inf, 1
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
    """The two middle values, which are the same unless the count is even."""
    return _middle_two(values.copy(), weights.copy(), float(weights.sum()))


def spread(values: Floats, weights: Floats) -> tuple[float, float, float]:
    return float(values.min()), sum(middle_two(values, weights)) / 2, float(values.max())
