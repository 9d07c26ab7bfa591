"""Decide what to do next in a trial of reserves: test a step, wait, ship, or keep today's rules.

1. Give each candidate a promise, which is a cautious forecast of its gain in revenue.
2. Size a step of it so that it loses little under the worst kind of bidder.
3. Wait while a step is young or unsettled. Test while a safe step promises more than what is
   proved. Then ship what is proved, or else keep today's rules.
"""

import math
from typing import NamedTuple

import numpy as np
import polars as pl

from posauc.extensions.logs.candidates import LossLimits, ReservePolicy
from posauc.extensions.logs.evidence import ControlledArm
from posauc.extensions.logs.forecasts import ChangeRange, Forecaster, NearestArm
from posauc.extensions.logs.measurement import MOST_STEPS, STEP_ROUNDS
from posauc.extensions.logs.replay import MEASURES, REVENUE
from posauc.extensions.logs.scenarios import Scenario
from posauc.extensions.logs.trial import Trial

# A step may lose at most this share of all revenue, under the worst kind of bidder.
_SAFE_LOSS = 0.025
# The first, second and later steps may change these shares of clusters. The rest is the control.
TREATED_SHARES = (0.25, 0.5, 0.6)
# A step on less than this share of the clusters shows little.
_TELLING_SHARE = 0.15
# A step on fewer clusters than this has no interval.
_FEWEST_TREATED = 5
# A trial needs a log of this size.
_FEWEST_CLUSTERS = 20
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
    treated_units: int = 0  # a test changes this many of the first sampling units
    risk: float = 0.0  # the most that the step can lose, as a share of all revenue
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
    The capped kinds gain under no reserve. So they limit the size of a step, and count here only
    through what a trial has measured.
    """
    revenue = candidate.revenue
    gains = [gain for kind, gain in revenue.kinds.items() if kind not in _CAPPED_KINDS]
    if candidate.measured_in or not gains:
        return candidate.merit
    typical = revenue.estimate if model.evidence.arms else float(np.mean(gains))
    cautious = min(typical, _CAUTION * min(gains) + (1 - _CAUTION) * typical)
    return candidate.merit - revenue.estimate + cautious


def _safe_step(
    model: Forecaster, candidate: RatedPolicy, limits: LossLimits, most_units: int
) -> tuple[int, float]:
    """Return how many units may take the candidate, and the share of all revenue that they risk."""
    replay = candidate.policy.totals
    total = model.before.sum(axis=(0, 1)).clip(1e-300)
    # These are by [the number of treated units less one, scenario, measure].
    before, after = (x[:most_units].sum(axis=1).cumsum(axis=0) for x in (model.before, replay))
    losses = []
    for measure, forecast in enumerate(candidate.ranges):
        treated_share = before[..., measure] / total[:, measure]
        changes = [forecast.worst * treated_share[:, Scenario.LIKELY]]
        if not candidate.measured_in:
            for kind, corrected_gain in forecast.kinds.items():
                # Take these units' own replay, and add the trial's correction to the whole one.
                replayed_gain = replay[..., kind, measure].sum() / total[kind, measure] - 1
                change = (after - before)[:, kind, measure] / total[kind, measure]
                changes.append(change + (corrected_gain - replayed_gain) * treated_share[:, kind])
        losses.append(-np.min(changes, axis=0).clip(max=0))
    allowed = [_SAFE_LOSS, *(math.inf if limit is None else limit for limit in limits)]
    safe = (np.array(losses) <= np.array(allowed)[:, None]).all(axis=0)
    if Scenario.LEAVERS in model.evidence.kinds:
        # What leavers take with them is lost for good, so no gain elsewhere makes up for it.
        attrition = after[:, Scenario.AWAKE, REVENUE] - after[:, Scenario.LEAVERS, REVENUE]
        safe &= attrition <= _SAFE_LOSS * total[Scenario.LIKELY, REVENUE]
    if not safe.any():
        return 0, 0.0
    last = int(np.flatnonzero(safe)[-1])
    return last + 1, float(losses[REVENUE][last])


def _next_test(
    model: Forecaster, candidates: list[RatedPolicy], limits: LossLimits
) -> Decision | None:
    """Return the safe step that promises most, if any. A step too small to tell counts for less."""
    trial = model.trial
    most_units = round(TREATED_SHARES[min(trial.step, len(TREATED_SHARES) - 1)] * trial.units)
    fewest_units = math.ceil(_FEWEST_TREATED * trial.units / trial.clusters)
    best, best_score = None, 0.0
    for candidate in candidates:
        promise = _promise(model, candidate)
        if promise >= WORTHWHILE and candidate.within(limits, bool(candidate.measured_in)):
            units, risk = _safe_step(model, candidate, limits, most_units)
            score = promise * min(units / (_TELLING_SHARE * trial.units), 1) ** 2
            if units >= fewest_units and score > best_score:
                best = Decision("test", "step", STEP_ROUNDS, candidate, units, risk, promise)
                best_score = score
    return best


def _first_step(model: Forecaster, candidates: list[RatedPolicy], limits: LossLimits) -> Decision:
    """Decide on a log that has no trial yet, and may be too small for one."""
    trial = model.trial
    promise = max(_promise(model, candidate) for candidate in candidates)
    if promise < WORTHWHILE:
        return Decision("keep", "no gain")
    keywords = int(trial.keywords["known"].sum())
    shortfall = max(
        _FEWEST_CLUSTERS / trial.clusters, (_POWER * (trial.margin or 0) / promise) ** 2
    )
    needed = math.ceil(keywords * shortfall) if shortfall > 1 else 0
    wait = Decision("wait", "few keywords", STEP_ROUNDS, promise=promise, keywords_needed=needed)
    if trial.lengths[0] < FEWEST_ROUNDS:
        return wait._replace(cause="few rounds", rounds=STEP_ROUNDS - trial.lengths[0])
    if needed:
        return wait
    test = _next_test(model, candidates, limits)
    if test:
        return test
    if any(c.within(limits, at_low_end=False) and c.merit >= WORTHWHILE for c in candidates):
        return wait._replace(keywords_needed=2 * keywords)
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

    def power(gain: float, units: int) -> float:
        return gain * math.sqrt(min(units, TREATED_SHARES[1] * trial.units))

    units = trial.keywords.filter(pl.col("last") != pl.col("first"))["unit"].n_unique()
    return not test or power(test.promise, test.treated_units) < _BETTER * power(merit, units)


def decide(model: Forecaster, candidates: list[RatedPolicy], limits: LossLimits) -> Decision:
    """Decide what to do after the log's last round."""
    trial = model.trial
    if not trial.arms:
        return _first_step(model, candidates, limits)
    # Steps without a control, as after shipping, are no part of the trial.
    controlled = [arm for arm in trial.arms if arm.unchanged]
    running = [arm for arm in controlled if arm.step == trial.step]
    rounds = trial.lengths[-1]
    rounds_spent = sum({arm.step: arm.rounds for arm in controlled}.values())
    over = rounds_spent >= MOST_STEPS * STEP_ROUNDS
    losing = any(arm.revenue.is_sure_loss() for arm in running) or any(
        _settled_change(trial, tested) < -_SAFE_LOSS / 2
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
    # One step alone proves too little: what it chose must hold on more keywords, and for longer.
    if test and (rounds_spent < 2 * STEP_ROUNDS or test.promise > best.merit + WORTHWHILE):
        return test
    if unsettled and rounds < 2 * STEP_ROUNDS:
        return Decision("wait", "unsettled", STEP_ROUNDS)
    return Decision("ship", "proved", candidate=best)
