"""What the log and its trial leave of the kinds of bidder, and how far the model was off."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from posauc.extensions.logs.baseline import Baseline, Totals
from posauc.extensions.logs.measurement import STEP_ROUNDS, effect_of, growth_of
from posauc.extensions.logs.replay import REVENUE, TOUCHED
from posauc.extensions.logs.scenarios import KINDS, Scenario
from posauc.extensions.logs.trial import Arm
from posauc.runtime.arrays import Floats, sums_by

# What no scenario covers, as a share of today's total, if every price must change.
ALLOWANCE = 0.1
# A kind counts if bidders with this share of the revenue may be of it, or if it has this weight in
# the mix that fits the trial.
_PRESENT, _IN_MIX = 0.15, 0.25
# A shorter step can show a loss, but not that a gain lasts.
_LONG_ENOUGH = 0.75 * STEP_ROUNDS


class Test(NamedTuple):
    """An arm that has a control and an interval, beside the model."""

    number: int
    arm: Arm
    predicted: Floats  # [scenario, measure], as shares
    touched: float

    def interval(self, measure: int, with_spillover: bool = True) -> tuple[float, float, float]:
        """The change once bids have settled: the estimate, and the ends."""
        arm = self.arm
        own = (arm.revenue, arm.clicks)[measure]
        low, high = -1 if own.low is None else own.low, np.inf if own.high is None else own.high
        if measure != REVENUE:
            return own.estimate, low, high
        low -= arm.further + arm.spillover * with_spillover
        if arm.rounds < _LONG_ENOUGH:
            low = min(low, self.predicted[[*KINDS], REVENUE].min(), 0)
        return max(own.estimate - arm.fall, -1), max(low, -1), high


class Evidence(NamedTuple):
    kinds: list[Scenario]  # that are not ruled out
    weights: Floats  # [scenario]: the mix that gives the estimate
    tests: list[Test]


def shares_of(before: Floats, after: Floats) -> Floats:
    """[scenario, measure]: the change from totals by [..., scenario, measure]."""
    old, new = (x.reshape(-1, *x.shape[-2:]).sum(axis=0) for x in (before, after))
    return np.divide(new - old, old, out=np.zeros_like(old), where=old > 0)


def touched_share(before: Floats, after: Floats, measure: int = TOUCHED) -> float:
    own = after[..., Scenario.FIXED_BIDS, measure].sum()
    return float(min(own / max(before[..., Scenario.FIXED_BIDS, REVENUE].sum(), 1e-300), 1))


def arm_totals(totals: Totals, arm: int) -> tuple[Floats, Floats]:
    """Its keywords today, and under its reserves."""
    return totals.replays[2 + 2 * arm], totals.replays[1 + 2 * arm]


def _by_unit(
    baseline: Baseline, totals: Totals, arm: int, among: list[Scenario]
) -> tuple[Floats, Floats, Floats]:
    """Of the arm: revenue today, revenue in the step, and [unit, scenario] what it should be."""
    own = baseline.trial.keywords.drop_nulls(f"reserve {arm}")
    old, new = (
        sums_by(own["unit"].to_numpy(), own[name], baseline.trial.units)
        for name in ("revenue", f"revenue {arm}")
    )
    before, after = (
        x[..., among, REVENUE].reshape(len(old), -1, len(among)).sum(axis=1)
        for x in arm_totals(totals, arm)
    )
    return (
        old,
        new,
        old[:, None] * np.divide(after, before, out=np.ones_like(after), where=before > 0),
    )


def _fitted(baseline: Baseline, totals: Totals, tests: list[Test], among: list[Scenario]) -> Floats:
    """The mix whose replays come nearest to each unit's revenue, by non-negative least squares."""
    rows, targets, total = [], [], float(baseline.trial.keywords["revenue"].sum())
    for test in tests:
        old, new, predicted = _by_unit(baseline, totals, test.number, among)
        weight = (old > 0) / np.sqrt(old * total).clip(1e-300)
        settling = (1 + test.interval(REVENUE)[0]) / max(1 + test.arm.revenue.estimate, 1e-9)
        rows.append(weight[:, None] * predicted)
        targets.append(weight * settling * new)
    heavy = 100.0  # A row of this weight makes the mix add up to 1.
    matrix = np.vstack([*rows, np.full(len(among), heavy)])
    weights = np.zeros(len(Scenario))
    weights[among] = nnls(matrix, np.concatenate([*targets, [heavy]]))[0]
    return weights / weights.sum()


def _assisted(baseline: Baseline, totals: Totals, test: Test, weights: Floats) -> Test:
    """With an interval from the residuals about the model, which foresees much of how the effect
    differs between keywords. A poor model only widens it: this is the ratio estimator of survey
    sampling. The keywords outside the arm add to the variance, since it is to hold for them too.
    """
    keywords, arm = baseline.trial.keywords, test.arm
    old, new, predicted = _by_unit(baseline, totals, test.number, [*Scenario])
    whole = sums_by(keywords["unit"].to_numpy(), keywords["revenue"], len(old))
    growth = growth_of(predicted @ weights, new, (whole - old).clip(0) * new.sum() / old.sum())
    units = int(np.count_nonzero(old))
    fitted = units / max(units - int(np.count_nonzero(weights)) + 1, 1)
    growth = growth._replace(variance=growth.variance * fitted)
    revenue = effect_of(1 + arm.revenue.estimate, growth, arm.control)
    return test if revenue.low is None else test._replace(arm=arm._replace(revenue=revenue))


def kinds_in_log(totals: Totals) -> list[Scenario]:
    revenue = totals.replays[0, ..., Scenario.FIXED_BIDS, REVENUE].sum()
    return [kind for kind in KINDS if totals.fitting[kind] >= _PRESENT * revenue]


def evidence_of(baseline: Baseline, totals: Totals) -> Evidence:
    kinds = kinds_in_log(totals)
    tests = [
        Test(k, arm, shares_of(*arm_totals(totals, k)), touched_share(*arm_totals(totals, k)))
        for k, arm in enumerate(baseline.trial.arms)
        if arm.unchanged and arm.revenue.low is not None
    ]
    if not tests:
        return Evidence(kinds, np.eye(len(Scenario))[Scenario.LIKELY], [])
    # A trial can show software that the log's bids did not.
    kinds = sorted({*kinds, Scenario.SOFTWARE})
    weights = _fitted(baseline, totals, tests, [Scenario.LIKELY, *kinds])
    tests = [_assisted(baseline, totals, test, weights) for test in tests]

    def miss(kind: Scenario) -> float:
        """By how far its forecast lies outside a measured interval."""
        gaps = [0.0]
        for test in tests:
            (_, low, high), own = test.interval(REVENUE, False), test.predicted[kind, REVENUE]
            gaps.append(max(low - own, own - high) - ALLOWANCE * test.touched / 2)
        return max(gaps)

    least = min(map(miss, kinds))
    return Evidence([k for k in kinds if miss(k) <= least or weights[k] >= _IN_MIX], weights, tests)
