"""Measure what a step of a trial changed, as a difference in differences over clusters.

1. Add up the treated keywords by cluster, before and after the change, and take their growth.
2. Do the same for the control. The effect is the ratio of the two growths.
3. Estimate the variance of each growth's logarithm from the clusters' residuals, and combine the
   two into a Student's t interval.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from posauc.runtime.arrays import Array, Floats, Ints, sums_by

STEP_ROUNDS = 28
MOST_STEPS = 5
# The 10% by which intervals may miss is shared between the two tails of every look at a trial.
_TAIL = 0.05 / MOST_STEPS
_FEWEST_CLUSTERS = 4


@dataclass(frozen=True)
class MeasuredChange:
    """A change as a share, with a 90% interval that holds over all looks at a trial.

    `low` and `high` are None if there are too few keywords for an interval.
    """

    estimate: float
    low: float | None
    high: float | None

    def is_sure_loss(self) -> bool:
        """Say whether the whole interval lies below 0."""
        return self.high is not None and self.high < 0

    def of_whole(self, share: float) -> "MeasuredChange":
        """Restate a change in a part as a share of the whole, of which the part is `share`."""
        low, high = (None if end is None else end * share for end in (self.low, self.high))
        return MeasuredChange(self.estimate * share, low, high)


class Growth(NamedTuple):
    """The ratio of a total in one period to the same total in an earlier one."""

    ratio: float
    variance: float  # of the ratio's logarithm
    degrees_of_freedom: float


def growth_of(before: Floats, after: Floats, unobserved: Floats | None = None) -> Growth:
    """Estimate the growth from totals by cluster.

    If the ratio is to stand for further clusters too, `unobserved` has their sizes.

    Where a few clusters hold most of the revenue, their own residuals say little. So the variance
    is the larger of the jackknife's and of one that pools all clusters' relative residuals, and
    the degrees of freedom are those of the effective number of clusters.
    """
    active = (before > 0) | (after > 0)
    before, after = before[active], after[active]
    total = before.sum()
    if not total:
        return Growth(math.nan, math.inf, 0)
    ratio = float(after.sum() / total)
    if np.count_nonzero(before) < _FEWEST_CLUSTERS:
        return Growth(ratio, math.inf, 0)
    share = before / total
    residual = (after / ratio - before) / total if ratio else np.zeros_like(share)
    jackknife = ((residual / (1 - share)) ** 2).sum() * (1 - 1 / len(share))
    concentration = (share**2).sum()
    pooled = (residual**2 / np.maximum(share, np.median(share[share > 0]) / 2)).sum()
    pooled /= 1 - concentration
    variance = max(jackknife, pooled * concentration)
    if unobserved is not None:
        variance += pooled * ((unobserved / (unobserved.sum() + total)) ** 2).sum()
    return Growth(ratio, variance, max(1 / concentration - 1, _FEWEST_CLUSTERS - 1))


def margin_of(*growths: Growth) -> float:
    """Return the half-width of the interval for the logarithm of a ratio of these growths.

    The degrees of freedom are Welch and Satterthwaite's.
    """
    variance = sum(growth.variance for growth in growths)
    if not 0 < variance < math.inf:
        return variance
    freedom = variance**2 / sum(g.variance**2 / g.degrees_of_freedom for g in growths)
    return float(stdtrit(freedom, 1 - _TAIL)) * math.sqrt(variance)


def effect_of(ratio: float, *growths: Growth) -> MeasuredChange:
    """Return `ratio` as a change, with the interval that the variances of `growths` give it."""
    margin = margin_of(*growths)
    if margin < math.log(1e3):
        return MeasuredChange(*(float(ratio * math.exp(side * margin) - 1) for side in (0, -1, 1)))
    return MeasuredChange(float(np.nan_to_num(ratio - 1)), None, None)


def _net_ratio(treated: Growth, control: Growth | None = None) -> float:
    return treated.ratio / (control.ratio if control else 1)


class TrialGroups(NamedTuple):
    """Each keyword says whether it had the new reserves, whether it is a control, its cluster."""

    treated: Array
    control: Array
    cluster: Ints

    def growths(self, before: Floats, after: Floats) -> list[Growth]:
        """Return the growth of the treated, and of any control, from amounts by keyword."""

        def by_cluster(amounts: Floats, group: Array) -> Floats:
            return sums_by(self.cluster[group], amounts[group], self.cluster.max() + 1)

        treated, control = (
            growth_of(by_cluster(before, group), by_cluster(after, group))
            for group in (self.treated, self.control)
        )
        return [treated, control] if control.ratio > 0 else [treated]

    def effect(self, before: Floats, after: Floats) -> MeasuredChange:
        """Measure the growth of the treated keywords, net of the control's."""
        growths = self.growths(before, after)
        return effect_of(_net_ratio(*growths), *growths)

    def drift(self, quarters: Floats) -> tuple[float, float]:
        """Return how the effect changed within a step, as a share, and the standard error.

        That is from the second quarter to the last. `quarters` is by [keyword, quarter], per round.
        """
        growths = self.growths(quarters[:, 1], quarters[:, -1])
        error = math.sqrt(sum(growth.variance for growth in growths))
        return float(np.nan_to_num(_net_ratio(*growths) - 1)), error
