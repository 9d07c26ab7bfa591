"""Decide what to do next: test a step, wait, ship, or keep the first rules."""

import math
from typing import NamedTuple

import numpy as np
import polars as pl

from posauc.extensions.logs.candidates import Harm, Policy
from posauc.extensions.logs.evidence import Test
from posauc.extensions.logs.forecasts import Forecaster, Match, Spread
from posauc.extensions.logs.measurement import MOST_STEPS, STEP_ROUNDS
from posauc.extensions.logs.replay import MEASURES, REVENUE
from posauc.extensions.logs.scenarios import Scenario

# The most that a step may lose of all revenue, under the worst kind of bidder.
SAFE_LOSS = 0.025
# The share of clusters that the first, second and later steps may change. The rest is the control.
SHARES = (0.25, 0.5, 0.6)
# A step on less than this share of the clusters shows little, and one on fewer has no interval.
_TELLING_SHARE, _FEWEST_SCOUTS = 0.15, 5
FEWEST_CLUSTERS, FEWEST_ROUNDS = 20, 7
# A gain under this is not worth a step. A table has to gain it over one reserve for all.
WORTHWHILE = 0.01
# A gain of this many margins is shown with a chance of 80%.
_POWER = 1.36
# The weight of the worst kind in the choice of a step, and by what factor a new step must promise
# more than going on.
_CAUTION, _BETTER = 0.75, 1.25
_GLOOMY = (Scenario.SOFTWARE, Scenario.BUDGETS)


class Option(NamedTuple):
    policy: Policy
    match: Match | None
    spreads: list[Spread]  # by measure

    @property
    def revenue(self) -> Spread:
        return self.spreads[REVENUE]

    @property
    def measured(self) -> bool:
        return bool(self.match and self.match.same)

    @property
    def merit(self) -> float:
        return self.revenue.estimate - WORTHWHILE * (self.policy.scope != "all")

    def within(self, harm: Harm, doubt: float = 1) -> bool:
        """Whether it keeps to the limits, at that share of the way from estimate to low end."""
        return all(
            most is None or own.estimate + doubt * (own.low - own.estimate) >= -most
            for most, own in zip(harm, self.spreads[1:], strict=True)
        )


class Decision(NamedTuple):
    """`cause` picks the words. `option` is tested on the first `scouts` units, or shipped."""

    verdict: str
    cause: str
    rounds: int = 0
    option: Option | None = None
    scouts: int = 0
    risk: float = 0.0  # the most that the step can lose, as a share of all revenue
    hope: float = 0.0
    needed: int = 0  # keywords, if there are too few


def option_of(model: Forecaster, policy: Policy) -> Option:
    match = model.match(policy.reserves)
    spreads = (
        model.spread(policy.terms, model.before, policy.totals, match, k)
        for k in range(len(MEASURES))
    )
    return Option(policy, match, [*spreads])


def _hope(option: Option, tested: bool) -> float:
    """What a test of it may gain. Leavers do not come back, so the worst kind weighs heavily.

    The gloomy kinds gain under no reserve. So they limit the size of a step, and count here only
    through what a trial has measured.
    """
    own = option.revenue
    gains = [gain for kind, gain in own.kinds.items() if kind not in _GLOOMY]
    if option.measured or not gains:
        return option.merit
    usual = own.estimate if tested else float(np.mean(gains))
    return option.merit - own.estimate + min(usual, _CAUTION * min(gains) + (1 - _CAUTION) * usual)


def _hopes(model: Forecaster, options: list[Option]) -> list[float]:
    return [_hope(own, bool(model.evidence.tests)) for own in options]


def _safe_step(model: Forecaster, option: Option, harm: Harm, most: int) -> tuple[int, float]:
    """How many units may take the option, up to `most`, and what share of revenue they can lose.

    What leavers take with them is lost for good, so that has the same limit, apart from any gain.
    """
    before, after = (
        x[:most].sum(axis=1).cumsum(axis=0) for x in (model.before, option.policy.totals)
    )
    total, losses = model.before.sum(axis=(0, 1)).clip(1e-300), []
    for measure, own in enumerate(option.spreads):
        size = before[..., measure] / total[:, measure]
        changes = [own.worst * size[:, Scenario.LIKELY]]
        for kind, share in () if option.measured else own.kinds.items():
            gain = option.policy.totals[..., kind, measure].sum() / total[kind, measure] - 1
            these = (after - before)[:, kind, measure] / total[kind, measure]
            changes.append(these + (share - gain) * size[:, kind])
        losses.append(-np.min(changes, axis=0).clip(max=0))
    limits = [SAFE_LOSS, *(math.inf if most is None else most for most in harm)]
    fits = (np.array(losses) <= np.array(limits)[:, None]).all(axis=0)
    if Scenario.LEAVERS in model.evidence.kinds:
        gone = after[:, Scenario.AWAKE, REVENUE] - after[:, Scenario.LEAVERS, REVENUE]
        fits &= gone <= SAFE_LOSS * total[Scenario.LIKELY, REVENUE]
    safe = np.flatnonzero(fits)
    return (int(safe[-1]) + 1, float(losses[REVENUE][safe[-1]])) if len(safe) else (0, 0.0)


def _next_test(model: Forecaster, options: list[Option], harm: Harm) -> Decision | None:
    trial = model.baseline.trial
    most = round(SHARES[min(len(trial.lengths) - 1, len(SHARES) - 1)] * trial.units)
    fewest, best, score = math.ceil(_FEWEST_SCOUTS * trial.units / trial.clusters), None, 0.0
    for option, hope in zip(options, _hopes(model, options), strict=True):
        if hope >= WORTHWHILE and option.within(harm, 1 if option.measured else 0):
            scouts, risk = _safe_step(model, option, harm, most)
            own = hope * min(scouts / (_TELLING_SHARE * trial.units), 1) ** 2
            if scouts >= fewest and own > score:
                best, score = Decision("test", "step", STEP_ROUNDS, option, scouts, risk, hope), own
    return best


def _first_step(model: Forecaster, options: list[Option], harm: Harm) -> Decision:
    trial, hope = model.baseline.trial, max(_hopes(model, options))
    if hope < WORTHWHILE:
        return Decision("keep", "no gain")
    count = int(trial.keywords["known"].sum())
    shortfall = max(FEWEST_CLUSTERS / trial.clusters, (_POWER * (trial.margin or 0) / hope) ** 2)
    needed = math.ceil(count * shortfall) if shortfall > 1 else 0
    if trial.lengths[0] < FEWEST_ROUNDS:
        return Decision(
            "wait", "few rounds", STEP_ROUNDS - trial.lengths[0], hope=hope, needed=needed
        )
    if needed:
        return Decision("wait", "few keywords", STEP_ROUNDS, hope=hope, needed=needed)
    if step := _next_test(model, options, harm):
        return step
    if not any(own.within(harm, 0) and own.merit >= WORTHWHILE for own in options):
        return Decision("keep", "no gain")
    return Decision("wait", "few keywords", STEP_ROUNDS, hope=hope, needed=2 * count)


def _heading_for(model: Forecaster, test: Test) -> float:
    """The change in all revenue that its arm is settling at."""
    keywords = model.baseline.trial.keywords
    revenue = keywords.drop_nulls(f"reserve {test.number}")["revenue"].sum()
    return test.interval(REVENUE)[0] * float(revenue) / float(keywords["revenue"].sum())


def _worth_more_rounds(model: Forecaster, options: list[Option], test: Decision | None) -> bool:
    """Whether the running step looks good, and no other that is safe would prove more."""
    trial = model.baseline.trial
    step, changed = len(trial.lengths) - 1, trial.keywords.filter(pl.col("last") != pl.col("first"))
    own = [o.merit for o in options if o.match and o.match.same and o.match.test.arm.step == step]
    if max(own, default=0) < WORTHWHILE:
        return False
    # The power of a step goes with its gain, and with the root of its size.
    now = max(own) * math.sqrt(min(changed["unit"].n_unique(), SHARES[1] * trial.units))
    return (
        not test or test.hope * math.sqrt(min(test.scouts, SHARES[1] * trial.units)) < _BETTER * now
    )


def decide(model: Forecaster, options: list[Option], harm: Harm) -> Decision:
    trial = model.baseline.trial
    if not trial.arms:
        return _first_step(model, options, harm)
    step, rounds = len(trial.lengths) - 1, trial.lengths[-1]
    running = [arm for arm in trial.arms if arm.step == step and arm.unchanged]
    # Steps without a control, as after shipping, are no part of the trial.
    spent = sum({arm.step: arm.rounds for arm in trial.arms if arm.unchanged}.values())
    over = spent >= MOST_STEPS * STEP_ROUNDS
    losing = any(arm.revenue.high is not None and arm.revenue.high < 0 for arm in running)
    losing |= any(
        _heading_for(model, test) < -SAFE_LOSS / 2
        for test in model.evidence.tests
        if test.arm.step == step
    )
    proved = [own for own in options if own.measured and own.revenue.low > 0 and own.within(harm)]
    best = min(proved, key=lambda own: (-own.merit, own.match and own.match.distance), default=None)
    if running and not losing and rounds < STEP_ROUNDS:
        return Decision("wait", "early", STEP_ROUNDS - rounds)
    unsettled = not (losing or over or all(arm.settled for arm in running))
    if unsettled and not best:
        return Decision("wait", "unsettled", STEP_ROUNDS)
    test = None if over else _next_test(model, options, harm)
    if not best:
        if running and not over and _worth_more_rounds(model, options, test):
            return Decision("wait", "not clear", STEP_ROUNDS)
        return test or Decision("keep", "not proved" if over else "no gain")
    # One step alone proves too little: what it chose must hold on more keywords, and for longer.
    if test and (spent < 2 * STEP_ROUNDS or test.hope > best.merit + WORTHWHILE):
        return test
    if unsettled and rounds < 2 * STEP_ROUNDS:
        return Decision("wait", "unsettled", STEP_ROUNDS)
    return Decision("ship", "proved", option=best)
