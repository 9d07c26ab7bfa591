"""Say which kinds of bidder the log and its trial leave open, and how far the model was off.

1. The log allows a kind if bidders with enough of the revenue may be of it.
2. Fit a mix of those kinds to the revenue of each sampling unit in the trial's arms.
3. Narrow each arm's interval, by taking its residuals about that mix.
4. Rule out the kinds whose forecast lies outside an interval, unless the mix needs them.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from posauc.extensions.logs.baseline import Totals
from posauc.extensions.logs.measurement import STEP_ROUNDS, effect_of, growth_of
from posauc.extensions.logs.replay import REVENUE, TOUCHED
from posauc.extensions.logs.scenarios import KINDS, Scenario
from posauc.extensions.logs.trial import Arm, Trial
from posauc.runtime.arrays import Floats, sums_by

# This share of today's total allows for what no scenario covers, if every price must change.
ALLOWANCE = 0.1
# The log allows a kind if bidders with this share of the revenue may be of it.
_LEAST_REVENUE = 0.15
# A kind with this weight in the mix that fits the trial is never ruled out.
_LEAST_WEIGHT = 0.25
# A step with fewer rounds can show a loss, but not that a gain lasts.
_LONG_ENOUGH = 0.75 * STEP_ROUNDS
# A row of this weight in the least-squares problem makes the mix add up to 1.
_CONSTRAINT_WEIGHT = 100.0


class ControlledArm(NamedTuple):
    """An arm that has a control and an interval, beside what the model predicts for it."""

    number: int
    arm: Arm
    predicted: Floats  # the changes by [scenario, measure], as shares
    touched: float  # the share of its revenue from ads whose price had to change

    def interval(self, measure: int, with_spillover: bool = True) -> tuple[float, float, float]:
        """Return the estimate, low end and high end of the change once bids have settled."""
        arm = self.arm
        change = (arm.revenue, arm.clicks)[measure]
        low = -1 if change.low is None else change.low
        high = np.inf if change.high is None else change.high
        if measure != REVENUE:
            return change.estimate, low, high
        low -= arm.largest_fall + (arm.spillover if with_spillover else 0)
        if arm.rounds < _LONG_ENOUGH:
            low = min(low, self.predicted[[*KINDS], REVENUE].min(), 0)
        return max(change.estimate - arm.expected_fall, -1), max(low, -1), high


class TrialEvidence(NamedTuple):
    """What forecasts take from the log and its trial."""

    kinds: list[Scenario]  # those that are not ruled out
    weights: Floats  # by [scenario]: the mix that gives the estimate
    arms: list[ControlledArm]


def relative_changes(before: Floats, after: Floats) -> Floats:
    """Return the changes by [scenario, measure], from totals by [..., scenario, measure]."""
    old, new = (x.reshape(-1, *x.shape[-2:]).sum(axis=0) for x in (before, after))
    return np.divide(new - old, old, out=np.zeros_like(old), where=old > 0)


def touched_share(before: Floats, after: Floats, measure: int = TOUCHED) -> float:
    """Return the share of today's revenue from ads whose price, or bid, is under the reserve."""
    touched = after[..., Scenario.FIXED_BIDS, measure].sum()
    return float(min(touched / max(before[..., Scenario.FIXED_BIDS, REVENUE].sum(), 1e-300), 1))


def _revenue_by_unit(
    trial: Trial, totals: Totals, arm: int, scenarios: list[Scenario]
) -> tuple[Floats, Floats, Floats]:
    """Return an arm's revenue by unit: today, in its step, and as each scenario predicts it."""
    keywords = trial.keywords.drop_nulls(f"reserve {arm}")
    today, observed = (
        sums_by(keywords["unit"].to_numpy(), keywords[name], trial.units)
        for name in ("revenue", f"revenue {arm}")
    )
    before, after = (
        replay[..., scenarios, REVENUE].reshape(trial.units, -1, len(scenarios)).sum(axis=1)
        for replay in totals.arms[arm]
    )
    growth = np.divide(after, before, out=np.ones_like(after), where=before > 0)
    return today, observed, today[:, None] * growth


def _fit_mix(
    trial: Trial, totals: Totals, arms: list[ControlledArm], scenarios: list[Scenario]
) -> Floats:
    """Fit the scenarios' weights to each unit's revenue, by non-negative least squares."""
    total = float(trial.keywords["revenue"].sum())
    rows, targets = [], []
    for tested in arms:
        today, observed, predicted = _revenue_by_unit(trial, totals, tested.number, scenarios)
        weight = (today > 0) / np.sqrt(today * total).clip(1e-300)
        settling = (1 + tested.interval(REVENUE)[0]) / max(1 + tested.arm.revenue.estimate, 1e-9)
        rows.append(weight[:, None] * predicted)
        targets.append(weight * settling * observed)
    matrix = np.vstack([*rows, np.full(len(scenarios), _CONSTRAINT_WEIGHT)])
    weights = np.zeros(len(Scenario))
    weights[scenarios] = nnls(matrix, np.concatenate([*targets, [_CONSTRAINT_WEIGHT]]))[0]
    return weights / weights.sum()


def _model_assisted(
    trial: Trial, totals: Totals, tested: ControlledArm, weights: Floats
) -> ControlledArm:
    """Return the arm with an interval from the residuals about the model.

    The model foresees much of how the effect differs between keywords, and a poor model only
    widens the interval: this is the ratio estimator of survey sampling. The keywords outside the
    arm add to the variance, since the interval is to hold for them too.
    """
    today, observed, predicted = _revenue_by_unit(trial, totals, tested.number, [*Scenario])
    whole = sums_by(trial.keywords["unit"].to_numpy(), trial.keywords["revenue"], trial.units)
    outside = (whole - today).clip(0) * observed.sum() / today.sum()
    growth = growth_of(predicted @ weights, observed, outside)
    # Each fitted weight uses up a degree of freedom.
    units = int(np.count_nonzero(today))
    inflation = units / max(units - int(np.count_nonzero(weights)) + 1, 1)
    growth = growth._replace(variance=growth.variance * inflation)
    revenue = effect_of(1 + tested.arm.revenue.estimate, growth, tested.arm.control)
    if revenue.low is None:
        return tested
    return tested._replace(arm=tested.arm._replace(revenue=revenue))


def evidence_before_trial(totals: Totals) -> TrialEvidence:
    """Return the kinds that the baseline allows, with all weight on each bidder's likely kind."""
    revenue = totals.today[..., Scenario.FIXED_BIDS, REVENUE].sum()
    kinds = [kind for kind in KINDS if totals.fitting[kind] >= _LEAST_REVENUE * revenue]
    return TrialEvidence(kinds, np.eye(len(Scenario))[Scenario.LIKELY], [])


def evidence_of(trial: Trial, totals: Totals) -> TrialEvidence:
    """Weigh the kinds of bidder against all that the trial has measured."""
    prior = evidence_before_trial(totals)
    arms = [
        ControlledArm(k, arm, relative_changes(*totals.arms[k]), touched_share(*totals.arms[k]))
        for k, arm in enumerate(trial.arms)
        if arm.unchanged and arm.revenue.low is not None
    ]
    if not arms:
        return prior
    # A trial can show bidding software that the log's bids did not.
    kinds = sorted({*prior.kinds, Scenario.SOFTWARE})
    weights = _fit_mix(trial, totals, arms, [Scenario.LIKELY, *kinds])
    arms = [_model_assisted(trial, totals, tested, weights) for tested in arms]

    def miss(kind: Scenario) -> float:
        """Return by how far the kind's forecast lies outside a measured interval."""
        gaps = [0.0]
        for tested in arms:
            _, low, high = tested.interval(REVENUE, with_spillover=False)
            predicted = tested.predicted[kind, REVENUE]
            gaps.append(max(low - predicted, predicted - high) - ALLOWANCE * tested.touched / 2)
        return max(gaps)

    least_miss = min(map(miss, kinds))
    kinds = [kind for kind in kinds if miss(kind) <= least_miss or weights[kind] >= _LEAST_WEIGHT]
    return TrialEvidence(kinds, weights, arms)
