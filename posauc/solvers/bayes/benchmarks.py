"""Compute the best welfare, and the revenues of VCG and of the optimal auction.

Each is a weighted sum of the means of the highest scores, so it is exact for values on the grid.
The optimal auction's scores use ironed virtual values (Myerson 1981) in place of values.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from posauc.runtime.arrays import Floats
from posauc.settings.distributions import Values


class Benchmarks(NamedTuple):
    """These are expectations per search, with no reserve for VCG."""

    welfare: float
    most_clicks: float
    vcg_revenue: float
    vcg_clicks: float
    optimal_revenue: float


def _ranked_means(scores: Sequence[Floats], values: Sequence[Values], count: int) -> Floats:
    """Return the means of the `count` highest scores, with negative scores counted as 0.

    Each bidder's scores must rise. The k-th mean is the integral over x of the probability that at
    least k scores are above x.
    """
    thresholds = np.unique(np.concatenate([[0.0], *scores]).clip(0))
    exactly = np.zeros((count, len(thresholds) - 1))  # [k, x]: that exactly k scores are above x
    exactly[0] = 1
    for score, distribution in zip(scores, values, strict=True):
        cdf = np.append(0, distribution.chance.cumsum())
        above = 1 - cdf[score.searchsorted(thresholds[:-1], "right")]
        exactly = exactly * (1 - above) + np.vstack((0 * above, exactly[:-1])) * above
    return (1 - exactly.cumsum(axis=0)) @ np.diff(thresholds)


def ironed_virtual_values(distribution: Values) -> Floats:
    """Return the slopes of the concave hull of revenue against the probability of a sale."""
    sold = np.append(0, distribution.chance[::-1].cumsum())
    revenue = sold * np.append(0, distribution.value[::-1])
    x, y = sold.tolist(), revenue.tolist()
    hull = [0]
    for k in range(1, len(x)):
        while len(hull) > 1:
            before, last = hull[-2:]
            # The last point stays if it is above the chord from the one before it to point k.
            if (y[k] - y[before]) * (x[last] - x[before]) < (y[last] - y[before]) * (
                x[k] - x[before]
            ):
                break
            hull.pop()
        hull.append(k)
    slopes = np.diff(revenue[hull]) / np.diff(sold[hull]).clip(1e-300)
    return np.maximum.accumulate(np.repeat(slopes, np.diff(hull))[::-1])


def benchmarks(values: Sequence[Values], quality: Floats, effects: Floats) -> Benchmarks:
    """Return the benchmarks for bidders with these distributions of values and these qualities."""
    effect = effects[: len(values)]
    slots = len(effect)
    # VCG's clicks are the slope of welfare as all values rise together by this much. That also
    # breaks ties by quality.
    nudge = 1e-7 * max(1, *(distribution.value[-1] for distribution in values))
    scores, nudged_scores, virtual_scores = [], [], []
    for weight, distribution in zip(quality, values, strict=True):
        scores.append(weight * distribution.value)
        nudged_scores.append(scores[-1] + nudge * weight * (distribution.value > 0))
        virtual_scores.append(weight * ironed_virtual_values(distribution))
    ranked = _ranked_means(scores, values, slots + 1)
    rise = _ranked_means(nudged_scores, values, slots) - _ranked_means(scores, values, slots)
    # Each of the top k winners pays the drop in effect after slot k, times the next score.
    drops = -np.diff(effect, append=0) * np.arange(1, slots + 1)
    return Benchmarks(
        float(effect @ ranked[:-1]),
        float(effect @ np.sort(quality)[::-1][:slots]),
        float(drops @ ranked[1:]),
        float(effect @ rise / nudge),
        float(effect @ _ranked_means(virtual_scores, values, slots)),
    )
