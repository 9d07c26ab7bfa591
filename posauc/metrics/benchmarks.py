"""Measure VCG and discretised VCG, against which the auctions are compared."""

import numpy as np

from posauc.auctions.allocation import FEW_BIDDERS, Allocation, Optimum, optimum_of, vcg
from posauc.auctions.bid_grid import reserves_of
from posauc.auctions.rules import Rules
from posauc.auctions.symmetric import best_total, falling_order, is_separable
from posauc.runtime.arrays import Ints
from posauc.settings.setting import Setting


def _vcg_by_sorting(setting: Setting, discrete: bool, reserve: Ints | None) -> Allocation:
    """Return what `vcg` does, for separable clicks and position effects that keep falling."""
    n, quality, value = setting.bidders, setting.quality, setting.value[:, 0]
    reported = np.floor(value + 0.5) if discrete else value
    floor = np.zeros(n) if reserve is None else reserve
    scores = np.where(reported >= floor, reported * quality, 0).clip(0)
    order = falling_order(scores)
    shown = order[: min(setting.slots, np.count_nonzero(scores))]
    effect = setting.effect[: len(shown)]
    next_scores = np.append(scores[order], 0)[1 : len(shown) + 1]
    thresholds = np.maximum(next_scores, (floor * quality)[shown, None])
    result = Allocation(np.full(n, -1), np.zeros(n), np.zeros(n), np.zeros(n))
    result.position[shown] = np.arange(len(shown))
    result.clicks[shown] = quality[shown] * effect
    result.value[shown] = result.clicks[shown] * value[shown]
    result.payment[shown] = np.triu(thresholds) @ (effect - np.append(effect, 0)[1:])
    return result


def benchmark(setting: Setting, discrete: bool, rules: Rules | None = None) -> dict[str, float]:
    """Return the optimal `welfare` and, unless it is 0, the metrics and the top slot's share.

    With `rules`, each bidder faces the reserve per click that it has under them.
    """
    # Sorting is much faster than a search over the allocations of many bidders.
    can_sort = (
        setting.bidders > FEW_BIDDERS
        and is_separable(setting)
        and (setting.effect > np.append(setting.effect[1:], 0)).all()
    )
    if can_sort:
        gains = np.array([setting.value[:, 0] * setting.quality, setting.quality])
        optimum = Optimum(*best_total(gains, setting.effect[None]).tolist())
    else:
        optimum = optimum_of(setting)
    if optimum.welfare <= 0:
        return {"welfare": optimum.welfare}
    allocate = _vcg_by_sorting if can_sort else vcg
    allocation = allocate(setting, discrete, reserves_of(setting, rules) if rules else None)
    return {
        "welfare": optimum.welfare,
        "efficiency": float(allocation.value.sum() / optimum.welfare),
        "revenue": float(allocation.payment.sum() / optimum.welfare),
        "relevance": float(allocation.clicks.sum() / optimum.clicks),
        "top_share": float(allocation.value[allocation.position == 0].sum() / optimum.welfare),
    }
