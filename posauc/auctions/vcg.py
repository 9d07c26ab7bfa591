"""VCG and discretised VCG, by dynamic programming over the sets of ads shown."""

from typing import NamedTuple

import numpy as np

from posauc.arrays import Floats, Ints, set_sizes
from posauc.jit import kernel
from posauc.settings.setting import Setting


class Allocation(NamedTuple):
    """Per bidder: the position (-1 if not shown), clicks, their true value and the payment."""

    position: Ints
    clicks: Floats
    value: Floats
    payment: Floats


@kernel
def _best_order(gain: Floats, left_out: int, order: Ints) -> tuple[float, int]:
    """The greatest total of `gain[bidder, set above]`, and how many ads it writes to `order`.

    Among totals equal to 1e-12 it takes the fewest ads, then the earliest bidders.
    """
    n, sets = gain.shape
    total = np.zeros(sets)
    ads = np.zeros(sets, np.int64)
    following = np.zeros(sets, np.int64)
    for shown in range(sets - 1, -1, -1):
        if shown & left_out:
            continue
        for j in range(n):
            if (shown | left_out) >> j & 1:
                continue
            rest = shown | 1 << j
            found = gain[j, shown] + total[rest]
            slack = 1e-12 * max(abs(gain[j, shown]), total[rest], total[shown])
            if found > total[shown] + slack or (
                found >= total[shown] - slack and ads[rest] + 1 < ads[shown]
            ):
                total[shown], ads[shown], following[shown] = found, ads[rest] + 1, j
    shown = 0
    for position in range(ads[0]):
        order[position] = following[shown]
        shown |= 1 << following[shown]
    return total[0], ads[0]


def _gains(clicks: Floats, value: Floats) -> Floats:
    n = len(value)
    return np.ascontiguousarray(clicks * value[:, np.minimum(set_sizes(n), n - 1)])


def best_total(clicks: Floats, value: Floats) -> float:
    """The most that any allocation makes of `clicks` (n, 2^n) at `value` (n, n) per click."""
    return _best_order(_gains(clicks, value), 0, np.empty(len(value), np.int64))[0]


def vcg(setting: Setting, discrete: bool = False) -> Allocation:
    """The truthful outcome. If `discrete`, bidders report the nearest whole increments."""
    n = setting.bidders
    clicks, value = setting.clicks(), setting.position_values()
    gain = _gains(clicks, np.floor(value + 0.5) if discrete else value)
    order, scratch = np.empty((2, n), np.int64)
    welfare, ads = _best_order(gain, 0, order)
    result = Allocation(np.full(n, -1), np.zeros(n), np.zeros(n), np.zeros(n))
    above = 0
    for position, i in enumerate(order[:ads].tolist()):
        result.position[i] = position
        result.clicks[i] = clicks[i, above]
        result.value[i] = clicks[i, above] * value[i, position]
        result.payment[i] = _best_order(gain, 1 << i, scratch)[0] - (welfare - gain[i, above])
        above |= 1 << i
    return result
