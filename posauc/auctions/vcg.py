"""VCG, discretised VCG, and VCG with a reserve."""

from typing import NamedTuple

import numpy as np

from posauc.arrays import Floats, Ints
from posauc.auctions.allocation import Allocator
from posauc.settings.setting import Setting


class Allocation(NamedTuple):
    """Per bidder: the position (-1 if not shown), clicks, their true value and the payment."""

    position: Ints
    clicks: Floats
    value: Floats
    payment: Floats


def vcg(setting: Setting, discrete: bool = False, reserve: Ints | None = None) -> Allocation:
    """The truthful outcome. If `discrete`, bidders report the nearest whole increments.

    With a `reserve` per click for each bidder, the seller values an unsold click at that: it
    maximises what values leave above the reserves, and charges the reserve on top of Clarke's
    payment. Where reserves are equal and there are no externalities, that is the usual rule: those
    below the reserve are out, and no price is lower. A value of exactly the reserve takes part.
    """
    n = setting.bidders
    reported = np.floor(setting.value + 0.5) if discrete else setting.value
    floor = np.zeros(n) if reserve is None else reserve
    surplus = reported - floor[:, None]
    out: tuple[int, ...] = ()
    if reserve is not None:
        out = tuple(np.flatnonzero(surplus.max(axis=1) < 0).tolist())
        surplus = np.where((surplus == 0) & (reported > 0), 1e-7, surplus)
    allocator = Allocator(setting, surplus)
    order = allocator.best_order(out)
    clicks, positions = allocator.clicks(order), np.arange(len(order))
    exact = Allocator(setting, reported - floor[:, None]) if reserve is not None else allocator
    gains = exact.gains(order)
    result = Allocation(np.full(n, -1), np.zeros(n), np.zeros(n), np.zeros(n))
    result.position[order], result.clicks[order] = positions, clicks
    result.value[order] = clicks * setting.value[order, positions]
    for i, gain in zip(order, gains, strict=True):
        clarke = exact.best_total((*out, i)) - (gains.sum() - gain)
        result.payment[i] = clarke + floor[i] * result.clicks[i]
    return result
