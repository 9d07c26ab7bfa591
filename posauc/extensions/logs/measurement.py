"""Measure what a step of a trial changed, as a difference in differences over clusters."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from posauc.extensions.logs.steps import QUARTERS
from posauc.runtime.arrays import Array, Floats, Ints, sums_by

STEP_ROUNDS, MOST_STEPS = 28, 5
# The 10% by which intervals may miss is shared between the looks of a whole trial.
_TAIL = 0.05 / MOST_STEPS
_FEWEST_CLUSTERS = 4
# An effect still moves if it changed by this much, and by so many standard errors, between a
# step's second and last quarter. It may go on for so many times that change: 3 covers a decay
# whose half-life is a step.
_MOVEMENT, _MOVEMENT_ERRORS, FURTHER = 0.01, 2.5, 3.0


@dataclass(frozen=True)
class Effect:
    """A change as a share, with a 90% interval that holds over all of a trial's looks. The ends
    are None with too few keywords.
    """

    estimate: float
    low: float | None
    high: float | None


class Growth(NamedTuple):
    """Of a total, from one period to another."""

    ratio: float
    variance: float  # of the logarithm
    freedom: float


def growth_of(before: Floats, after: Floats, others: Floats | None = None) -> Growth:
    """From totals by cluster. The ratio is to stand for the clusters of size `others` too.

    Where a few clusters hold most of the revenue, their own residuals say little. So the variance
    is the larger of the jackknife's and of one that pools all clusters' relative residuals, and
    the degrees of freedom are those of the effective number of clusters.
    """
    before, after = before[(there := (before > 0) | (after > 0))], after[there]
    if not (total := before.sum()):
        return Growth(math.nan, math.inf, 0)
    ratio, share = float(after.sum() / total), before / total
    if np.count_nonzero(before) < _FEWEST_CLUSTERS:
        return Growth(ratio, math.inf, 0)
    residual = (after / ratio - before) / total if ratio else 0 * share
    jackknife = ((residual / (1 - share)) ** 2).sum() * (1 - 1 / len(share))
    concentration = (share**2).sum()
    pooled = (residual**2 / np.maximum(share, np.median(share[share > 0]) / 2)).sum()
    pooled /= 1 - concentration
    unseen = 0 if others is None else ((others / (others.sum() + total)) ** 2).sum()
    variance = max(jackknife, pooled * concentration) + pooled * unseen
    return Growth(ratio, variance, max(1 / concentration - 1, _FEWEST_CLUSTERS - 1))


def margin_of(*growths: Growth) -> float:
    """Half the interval of a logarithm, with Welch and Satterthwaite's degrees of freedom."""
    if not 0 < (variance := sum(own.variance for own in growths)) < math.inf:
        return variance
    freedom = variance**2 / sum(own.variance**2 / own.freedom for own in growths)
    return float(stdtrit(freedom, 1 - _TAIL)) * math.sqrt(variance)


def effect_of(ratio: float, *growths: Growth) -> Effect:
    if not (margin := margin_of(*growths)) < math.log(1e3):
        return Effect(float(np.nan_to_num(ratio - 1)), None, None)
    return Effect(*(float(ratio * math.exp(side * margin) - 1) for side in (0, -1, 1)))


class Comparison(NamedTuple):
    """Which keywords had the new reserves and which are the control, and each one's cluster."""

    treated: Array
    control: Array
    cluster: Ints

    def growths(self, before: Floats, after: Floats) -> list[Growth]:
        """Of the treated, and of the control if there is one. Amounts are by keyword."""

        def sums(amounts: Floats, among: Array) -> Floats:
            return sums_by(self.cluster[among], amounts[among], self.cluster.max() + 1)

        found = [growth_of(sums(before, self.treated), sums(after, self.treated))]
        control = growth_of(sums(before, self.control), sums(after, self.control))
        return [*found, control] if control.ratio > 0 else found

    def effect(self, before: Floats, after: Floats) -> Effect:
        own, *control = growths = self.growths(before, after)
        return effect_of(own.ratio / (control[0].ratio if control else 1), *growths)

    def movement(self, quarters: Floats) -> tuple[float, float]:
        """How the effect changed from a step's second quarter to its last, as a share, and the
        standard error. `quarters` is by [keyword, quarter], a round.
        """
        own, *control = growths = self.growths(quarters[:, 1], quarters[:, QUARTERS - 1])
        ratio = own.ratio / (control[0].ratio if control else 1)
        return float(np.nan_to_num(ratio - 1)), math.sqrt(sum(g.variance for g in growths))


def still_moves(change: float, error: float) -> bool:
    return abs(change) > max(_MOVEMENT, _MOVEMENT_ERRORS * error)
