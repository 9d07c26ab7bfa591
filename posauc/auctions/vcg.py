"""VCG, discretised VCG, and VCG with a reserve."""

from typing import NamedTuple

import numpy as np

from posauc.auctions.allocation import Allocator
from posauc.runtime.arrays import Floats, Ints
from posauc.settings.setting import Setting


class Allocation(NamedTuple):
    """Per bidder: the position (-1 if not shown), clicks, their true value and the payment."""

    position: Ints
    clicks: Floats
    value: Floats
    payment: Floats


def vcg(setting: Setting, discrete: bool = False, reserve: Ints | None = None) -> Allocation:
    """The truthful outcome. If `discrete`, bidders report the nearest whole increments.

    With a `reserve` per click for each bidder, those whose values are below it are out. The others
    pay what keeps them truthful: each keeps only the welfare that its values add above its reserve.
    A reserve that nobody's price would fall below changes nothing.
    """
    n = setting.bidders
    reported = np.floor(setting.value + 0.5) if discrete else setting.value
    floor = np.zeros(n) if reserve is None else reserve
    out = tuple(np.flatnonzero((floor > 0) & (reported.max(axis=1) < floor)).tolist())
    allocator = Allocator(setting, reported)
    order = allocator.best_order(out)
    clicks = allocator.clicks(order)
    positions = np.arange(len(order))
    gains = allocator.gains(order)
    result = Allocation(np.full(n, -1), np.zeros(n), np.zeros(n), np.zeros(n))
    result.position[order], result.clicks[order] = positions, clicks
    result.value[order] = clicks * setting.value[order, positions]
    for i, gain in zip(order, gains, strict=True):
        if floor[i]:
            lowered = reported.copy()
            lowered[i] = np.minimum(reported[i], floor[i])
            without = Allocator(setting, lowered).best_total(out)
        else:
            without = allocator.best_total((*out, i))
        result.payment[i] = without - (gains.sum() - gain)
    return result
