"""Decide what to do next in a trial of reserves: test a step, wait, ship, or keep today's rules.

1. Give each candidate a promise, which is a cautious forecast of its gain in revenue.
2. Size a step of it by the revenue that it exposes (`exposure`).
3. Stop if attrition is above the control's. Wait while a step is young or unsettled. Test while a
   step promises more than what is proved. Then ship what is proved, or else keep today's rules.
"""

import math
from bisect import bisect_right
from typing import NamedTuple

import numpy as np
import polars as pl

from posauc.extensions.logs.candidates import LossLimits, ReservePolicy
from posauc.extensions.logs.evidence import ControlledArm
from posauc.extensions.logs.exposure import LASTING_LOSS
from posauc.extensions.logs.forecasts import ChangeRange, Forecaster, NearestArm
from posauc.extensions.logs.measurement import MOST_STEPS, STEP_ROUNDS
from posauc.extensions.logs.replay import MEASURES, REVENUE
from posauc.extensions.logs.scenarios import Scenario
from posauc.extensions.logs.steps import LEAST_CHANGED
from posauc.extensions.logs.trial import Trial
from posauc.runtime.arrays import Array, Floats, sums_by

# Steps may change this share of the clusters. The rest is the control.
TREATED_SHARE = 0.6
# A step that exposes all that it may counts in full from this share of the clusters on.
_TELLING_SHARE = 0.03
# A trial needs a log of this size.
FEWEST_CLUSTERS = 20
FEWEST_ROUNDS = 7
# A gain under this is not worth a step. A table has to gain it over one reserve for all.
WORTHWHILE = 0.01
# A gain of this many margins is shown with a chance of 80%.
_POWER = 1.36
# This is the weight of the worst kind of bidder in a candidate's promise.
_CAUTION = 0.75
# To replace a step that looks good, a new one must promise more by this factor.
_BETTER = 1.25
# These kinds pay no more under any reserve.
_CAPPED_KINDS = (Scenario.SOFTWARE, Scenario.BUDGETS)


class RatedPolicy(NamedTuple):
    """A candidate with its forecast."""

    policy: ReservePolicy
    nearest: NearestArm | None
    ranges: list[ChangeRange]  # by measure

    @property
    def revenue(self) -> ChangeRange:
        return self.ranges[REVENUE]

    @property
    def measured_in(self) -> ControlledArm | None:
        """The arm that had these very reserves, if there is one."""
        return self.nearest.tested if self.nearest and self.nearest.same else None

    @property
    def merit(self) -> float:
        """The estimated gain in revenue, less a handicap for a table."""
        return self.revenue.estimate - (0 if self.policy.scope == "all" else WORTHWHILE)

    def within(self, limits: LossLimits, at_low_end: bool = True) -> bool:
        """Say whether clicks and profit keep to the limits, at their low ends or estimates."""
        return all(
            limit is None or (change.low if at_low_end else change.estimate) >= -limit
            for limit, change in zip(limits, self.ranges[1:], strict=True)
        )


class Decision(NamedTuple):
    """A verdict with its grounds. The `cause` picks the words that explain it."""

    verdict: str
    cause: str
    rounds: int = 0  # until the next look
    candidate: RatedPolicy | None = None  # what to test or ship
    reserves: Floats | None = None  # of a test, by keyword
    risk: float = 0.0  # the share of all revenue that the upload exposes
    promise: float = 0.0
    keywords_needed: int = 0  # if there are too few


def rate(model: Forecaster, policy: ReservePolicy) -> RatedPolicy:
    """Forecast every measure under a policy."""
    nearest = model.nearest_arm(policy.reserves)
    ranges = [
        model.change_range(policy.terms, model.before, policy.totals, nearest, measure)
        for measure in range(len(MEASURES))
    ]
    return RatedPolicy(policy, nearest, ranges)


def _promise(model: Forecaster, candidate: RatedPolicy) -> float:
    """Return the gain that a test of the candidate promises.

    That is 0.75 × the worst kind's gain + 0.25 × the typical gain, since leavers do not come back.
    The capped kinds gain under no reserve. So they count here only
    through what a trial has measured.
    """
    revenue = candidate.revenue
    gains = [gain for kind, gain in revenue.kinds.items() if kind not in _CAPPED_KINDS]
    if candidate.measured_in or not gains:
        return candidate.merit
    typical = revenue.estimate if model.evidence.arms else float(np.mean(gains))
    cautious = min(typical, _CAUTION * min(gains) + (1 - _CAUTION) * typical)
    return candidate.merit - revenue.estimate + cautious


def reserves_of(trial: Trial, candidate: RatedPolicy | None) -> Floats:
    """Return each keyword's reserve under a candidate.

    A table that an arm has measured stays as it was in that arm, except that a category in which it
    lost goes back to its first reserves.
    """
    if candidate is None:
        return trial.first_reserves
    tested = candidate.measured_in
    if tested is None or candidate.policy.scope == "all":
        return candidate.policy.reserves
    lost = [name for name, change in tested.arm.categories.items() if change.is_sure_loss()]
    keywords = trial.keywords
    reserves = keywords[f"reserve {tested.number}"].fill_null(pl.Series(candidate.policy.reserves))
    return keywords["first"].zip_with(keywords["category"].is_in(lost), reserves).to_numpy()


def _allowance(trial: Trial) -> float:
    """Return the share of all revenue that the next upload may newly expose."""
    return trial.attrition.allowance if trial.attrition else LASTING_LOSS


def _step_reserves(trial: Trial, candidate: RatedPolicy, limits: LossLimits) -> Floats:
    """Give the candidate's reserves to as many units, in their order, as the allowance covers."""
    first, unit, known, revenue = (
        trial.keywords[name].to_numpy() for name in ("first", "unit", "known", "revenue")
    )
    wanted = reserves_of(trial, candidate)
    allowance = _allowance(trial)
    # A unit that would take most of the allowance waits for a larger step.
    by_unit = sums_by(unit, trial.exposure.added_by(wanted), trial.units)
    eligible = known & (by_unit <= allowance / 2)[unit]

    def treated(units: int) -> Array:
        return eligible & (unit < units)

    def too_large(units: int) -> bool:
        share = revenue[treated(units)].sum() / revenue.sum()
        return trial.exposure.added_by(
            np.where(treated(units), wanted, first)
        ).sum() > allowance or any(
            limit is not None and share * change.low < -limit
            for limit, change in zip(limits, candidate.ranges[1:], strict=True)
        )

    sizes = range(1, round(TREATED_SHARE * trial.units) + 1)
    return np.where(treated(bisect_right(sizes, False, key=too_large)), wanted, first)


def _changed_units(trial: Trial, reserves: Floats) -> int:
    return trial.keywords["unit"].filter(reserves != trial.first_reserves).n_unique()


def _next_test(
    model: Forecaster, candidates: list[RatedPolicy], limits: LossLimits
) -> Decision | None:
    """Return the step that promises most, if any. A step too small to tell counts for less."""
    trial = model.trial
    last = trial.keywords["last"].to_numpy()
    best, best_score = None, 0.0
    for candidate in sorted(candidates, key=lambda c: -_promise(model, c)):
        promise = _promise(model, candidate)
        if promise < max(WORTHWHILE, best_score):
            break
        if not candidate.within(limits, bool(candidate.measured_in)):
            continue
        reserves = _step_reserves(trial, candidate, limits)
        score = promise * min(_changed_units(trial, reserves) / (_TELLING_SHARE * trial.units), 1)
        # The next run must be able to find the step in the log.
        if score > best_score and (reserves != last).mean() >= LEAST_CHANGED:
            risk = trial.exposure.risk(reserves)
            best = Decision("test", "step", STEP_ROUNDS, candidate, reserves, risk, promise)
            best_score = score
    return best


def _first_step(model: Forecaster, candidates: list[RatedPolicy], limits: LossLimits) -> Decision:
    """Decide on a log that has no trial yet, and may be too small for one."""
    trial = model.trial
    promise = max(_promise(model, candidate) for candidate in candidates)
    if promise < WORTHWHILE:
        return Decision("keep", "no gain")
    keywords = int(trial.keywords["known"].sum())
    too_few = trial.clusters < FEWEST_CLUSTERS
    shortfall = (_POWER * (trial.margin or 0) / promise) ** 2
    if too_few:
        shortfall = FEWEST_CLUSTERS / trial.clusters
    needed = math.ceil(keywords * shortfall) if shortfall > 1 else 0
    too_small = Decision("wait", "few keywords", promise=promise, keywords_needed=needed)
    if trial.lengths[0] < FEWEST_ROUNDS:
        return too_small._replace(cause="few rounds", rounds=STEP_ROUNDS - trial.lengths[0])
    if too_few:
        return too_small
    test = _next_test(model, candidates, limits)
    if test:
        return test._replace(keywords_needed=needed)
    if any(c.within(limits, at_low_end=False) and c.merit >= WORTHWHILE for c in candidates):
        return too_small._replace(cause="no safe step")
    return Decision("keep", "no gain")


def _settled_change(trial: Trial, tested: ControlledArm) -> float:
    """Return the change in all revenue at which an arm is settling."""
    revenue = trial.keywords.drop_nulls(f"reserve {tested.number}")["revenue"].sum()
    return tested.interval(REVENUE)[0] * float(revenue) / float(trial.keywords["revenue"].sum())


def _worth_more_rounds(trial: Trial, candidates: list[RatedPolicy], test: Decision | None) -> bool:
    """Say whether the running step looks good, and the next `test` would not prove much more."""
    running = [c for c in candidates if c.measured_in and c.measured_in.arm.step == trial.step]
    merit = max((candidate.merit for candidate in running), default=0)
    if merit < WORTHWHILE:
        return False

    def power(gain: float, reserves: Floats) -> float:
        return gain * math.sqrt(_changed_units(trial, reserves))

    if test is None or test.reserves is None:
        return True
    last = trial.keywords["last"].to_numpy()
    return power(test.promise, test.reserves) < _BETTER * power(merit, last)


def decide(model: Forecaster, candidates: list[RatedPolicy], limits: LossLimits) -> Decision:
    """Decide what to do after the log's last round."""
    trial = model.trial
    if trial.attrition and trial.attrition.above_control:
        return Decision("keep", "attrition")
    if not trial.arms:
        return _first_step(model, candidates, limits)
    # Steps without a control, as after shipping, are no part of the trial.
    controlled = [arm for arm in trial.arms if arm.unchanged]
    running = [arm for arm in controlled if arm.step == trial.step]
    rounds = trial.lengths[-1]
    rounds_spent = sum({arm.step: arm.rounds for arm in controlled}.values())
    over = rounds_spent >= MOST_STEPS * STEP_ROUNDS
    losing = any(arm.revenue.is_sure_loss() for arm in running) or any(
        _settled_change(trial, tested) < -LASTING_LOSS
        for tested in model.evidence.arms
        if tested.arm.step == trial.step
    )
    if running and not losing and rounds < STEP_ROUNDS:
        return Decision("wait", "early", STEP_ROUNDS - rounds)

    proved = [c for c in candidates if c.measured_in and c.revenue.low > 0 and c.within(limits)]
    best = min(proved, key=lambda c: (-c.merit, c.nearest and c.nearest.distance), default=None)
    unsettled = not (losing or over or all(arm.settled for arm in running))
    if unsettled and not best:
        return Decision("wait", "unsettled", STEP_ROUNDS)
    test = None if over else _next_test(model, candidates, limits)
    if not best:
        if running and not over and _worth_more_rounds(trial, candidates, test):
            return Decision("wait", "not clear", STEP_ROUNDS)
        return test or Decision("keep", "not proved" if over else "no gain")
    # Shipping exposes the control too, so the measured attrition must allow that as well.
    final = reserves_of(trial, best)
    shipped = trial.attrition is not None and trial.attrition.control_share is None
    allowed = shipped or trial.exposure.added_by(final).sum() <= _allowance(trial)
    # One step alone proves too little: what it chose must hold on more keywords, and for longer.
    if test and (rounds_spent < 2 * STEP_ROUNDS or test.promise > best.merit + WORTHWHILE):
        return test
    if not allowed:
        return test or Decision("keep", "exposure")
    if unsettled and rounds < 2 * STEP_ROUNDS:
        return Decision("wait", "unsettled", STEP_ROUNDS)
    return Decision("ship", "proved", candidate=best, risk=trial.exposure.risk(final))
