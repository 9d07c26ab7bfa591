"""From replayed totals, and what a trial has measured, to an estimate with a range."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from posauc.extensions.logs.auctions import AuctionTerms
from posauc.extensions.logs.baseline import Baseline, Totals
from posauc.extensions.logs.evidence import (
    ALLOWANCE,
    Evidence,
    Test,
    arm_totals,
    evidence_of,
    kinds_in_log,
    shares_of,
    touched_share,
)
from posauc.extensions.logs.measurement import Effect
from posauc.extensions.logs.replay import MEASURES, MOVED, PROFIT, REVENUE, changes_ranking
from posauc.extensions.logs.scenarios import KINDS, Scenario
from posauc.runtime.arrays import Floats

# Beside `ALLOWANCE`: for another ranking or number of slots, and for another way of paying.
_RERANKED, _REPRICED = 0.05, 0.15
# Reserves count as those of a step if their logarithms differ by this much on average. From a
# doubling on, the step does not narrow the allowance.
_SAME, _UNLIKE = 0.08, math.log(2)


@dataclass(frozen=True)
class Change:
    """As shares of today's total. `low` to `high` is a 90% range. `amounts` has the same a search,
    in money or clicks. The shares are None where today's total is not above 0.
    """

    fixed_bids: float | None
    estimate: float | None
    low: float | None
    high: float | None
    amounts: dict[str, float]


@dataclass(frozen=True)
class Outlook:
    """What `rules` would change. `moved` is the share of today's revenue from bids that must
    change. `scenarios` has the changes under each kind of bidder that is not ruled out, and `step`
    is that of the trial in which these rules were measured.
    """

    rules: dict[str, Any]
    revenue: Change
    clicks: Change
    profit: Change
    moved: float
    caveats: list[str]
    scenarios: dict[str, dict[str, float]] = field(default_factory=dict)
    step: int | None = None
    clear: bool = False


@dataclass(frozen=True)
class Measured:
    """One step's change in revenue, as a share, against the keywords whose reserve did not change.

    `forecast` is what the rounds before the trial would have led to expect. `spillover` is the most
    that advertisers in both groups can have added.
    """

    estimate: float
    low: float | None
    high: float | None
    changed: int
    unchanged: int
    forecast: Change
    step: int
    rounds: int
    reserves: list[float]  # the lowest and the highest
    clicks: Effect
    settled: bool
    linked: float
    spillover: float
    categories: dict[str, Effect]


class Spread(NamedTuple):
    """Changes in one measure, as shares."""

    kinds: dict[Scenario, float]
    estimate: float
    low: float
    high: float
    worst: float  # what a step must be safe against


class Match(NamedTuple):
    """The test whose reserves are nearest to some others."""

    test: Test
    distance: float

    @property
    def same(self) -> bool:
        return self.distance <= _SAME


def rules_in_money(terms: AuctionTerms) -> dict[str, Any]:
    rules = terms.rules
    return {
        "mechanism": rules.mechanism,
        "ties": rules.ties,
        "rounding": rules.rounding,
        "reserve": terms.money(rules.reserve),
        "reserve_kind": rules.reserve_kind,
        "squashing": rules.squashing,
        "max_bid": terms.money(rules.max_bid) or None,
    }


def _repriced(today: AuctionTerms, new: AuctionTerms) -> bool:
    before, after = ((t.rules.first_price, t.rules.truthful) for t in (today, new))
    return before != after


def sampling_margin(before: Floats, after: Floats, measure: int, level: float = 0.95) -> float:
    """Of the likely change, as a share."""
    today, gain = (x[..., Scenario.LIKELY, measure].sum(axis=1) for x in (before, after - before))
    if (units := int(np.count_nonzero(today))) < 2 or today.sum() <= 0:
        return 0.0
    residual = (gain - today * gain.sum() / today.sum()) / today.sum()
    return float(stdtrit(units - 1, level) * np.sqrt((residual**2).sum() * units / (units - 1)))


def _corrected(
    change: Floats | float, predicted: Floats | float, measured: Floats, reach: float
) -> Floats:
    """Moved by what the model missed in a test. Ads that no longer show can earn nothing more, so
    a move upward shrinks with what is left of the test's total.
    """
    missed, left = reach * (measured - predicted), (1 + change) / np.maximum(1 + predicted, 1e-9)
    return change + np.minimum(missed, missed * np.clip(left, 0, 1))


def _caveats(today: AuctionTerms, new: AuctionTerms, moved: float, measured: bool) -> list[str]:
    said = []
    if _repriced(today, new):
        said.append(
            "The log shows nobody bidding under that way of paying, so do not rely on this "
            "forecast; try it on a few keywords."
        )
    elif changes_ranking(today, new):
        said.append(
            "The log shows nobody bidding under that ranking or page, so the range is wider."
        )
    if moved > 0.2 and not (_repriced(today, new) or measured):
        said.append(
            f"Bids that bring {moved:.0%} of today's revenue would change, which the log has not "
            "seen, so the range is wider."
        )
    if new.rules.reserve < today.rules.reserve or len(new.effects) > len(today.effects):
        said.append("Advertisers who stay away today are not in the log, and may add to this.")
    return said


class Forecaster:
    """Totals are by [unit, category, scenario, measure], and `reserves` by keyword."""

    def __init__(
        self, baseline: Baseline, totals: Totals, evidence: Evidence | None = None
    ) -> None:
        self.baseline, self.totals, self.before = baseline, totals, totals.replays[0]
        self.evidence = evidence or evidence_of(baseline, totals)
        self.replays = totals.replays[1 + 2 * len(baseline.trial.arms) :]

    def match(self, reserves: Floats | None) -> Match | None:
        """Of the tests of the same reserves, the latest."""
        keywords, found = self.baseline.trial.keywords, []
        for test in self.evidence.tests if reserves is not None else ():
            theirs = keywords[f"reserve {test.number}"].to_numpy()
            inside = ~np.isnan(theirs)
            gap = np.abs(np.log1p(theirs[inside]) - np.log1p(reserves[inside]))  # type: ignore[index]
            weights = keywords["revenue"].to_numpy()[inside]
            found.append(Match(test, float(np.average(gap, weights=weights))))
        return min(found[::-1], key=lambda own: max(own.distance, _SAME), default=None)

    def _allowance(self, new: AuctionTerms, touched: float, match: Match | None) -> float:
        today, more = self.baseline.terms, 0.0
        if changes_ranking(today, new):
            more = _REPRICED if _repriced(today, new) else _RERANKED
        if today.rules.reserve_kind != new.rules.reserve_kind:
            more += _RERANKED
        unseen = 1 if match is None else 0.5 + min(match.distance / _UNLIKE, 1) / 2
        return ALLOWANCE * touched * unseen + more

    def spread(
        self, new: AuctionTerms, before: Floats, after: Floats, match: Match | None, measure: int
    ) -> Spread:
        """The range spans the kinds. Each of those is first moved as little as brings it into line
        with the nearest test, and the estimate by all that it missed there.
        """
        kinds, weights = self.evidence.kinds, self.evidence.weights
        model, touched = shares_of(before, after)[:, measure], touched_share(before, after)
        estimate, each, ends = float(weights @ model), model[kinds], []
        if match and measure != PROFIT:
            test, predicted = match.test, match.test.predicted[:, measure]
            (measured, low, high), safe = test.interval(measure), test.interval(measure, False)[1]
            # A step's loss is an average over rounds in which bids are still settling, so it is
            # enough to be safe half way to the low end.
            lowest, safe = safe, (min(measured, high) + safe) / 2
            if match.same:
                # The arm's keywords may suit these reserves better than the others do.
                scale = (1 + estimate) / max(1 + float(weights @ predicted), 1e-9)
                measured, low, high, safe = (
                    (1 + x) * own - 1
                    for x, own in zip(
                        (measured, low, high, safe),
                        (scale, min(scale, 1), max(scale, 1), min(scale, 1)),
                        strict=True,
                    )
                )
                own = dict(zip(kinds, each.clip(low, high).tolist(), strict=True))
                return Spread(own, measured, low, high, safe)
            reach = min(touched / max(test.touched, 1e-9), 1)
            each = _corrected(each, predicted[kinds], predicted[kinds].clip(lowest, high), reach)
            found = np.array([measured, low, high, safe])
            estimate, *ends = _corrected(estimate, weights @ predicted, found, reach).tolist()
        doubt = math.hypot(
            sampling_margin(before, after, measure), self._allowance(new, touched, match)
        )
        values = model[[Scenario.LOW_VALUES, Scenario.HIGH_VALUES]] - model[Scenario.LIKELY]
        least = min(each.min(), estimate)
        low = min(min(least, estimate + values.min()) - doubt, *ends[:1], least)
        high = max(
            max(each.max(), estimate) + math.hypot(doubt, values.max().clip(0)), *ends[1:2], least
        )
        return Spread(
            dict(zip(kinds, each.clip(-1).tolist(), strict=True)),
            max(estimate, -1),
            max(low, -1),
            high,
            min(least, ends[2] if ends else model[Scenario.SOFTWARE]),
        )

    def a_search(self, before: Floats, measure: int) -> float:
        """Today's total. Revenue and clicks are the log's own, and profit rests on the values."""
        unit = 1 if MEASURES[measure] == "clicks" else self.baseline.terms.unit
        total = before[..., Scenario.LIKELY, measure].sum() * unit / self.totals.logged[0]
        if measure != PROFIT and total:
            total *= (
                self.totals.logged[1 + measure] / self.before[..., Scenario.LIKELY, measure].sum()
            )
        return float(f"{total:.12g}")

    def today(self) -> dict[str, float]:
        return {name: self.a_search(self.before, k) for k, name in enumerate(MEASURES)}

    def _change(self, spread: Spread, before: Floats, after: Floats, measure: int) -> Change:
        fixed = shares_of(before, after)[Scenario.FIXED_BIDS, measure]
        today = self.a_search(before, measure)
        shares = [round(float(x), 9) + 0.0 for x in (fixed, *spread[1:4])]
        amounts = [share * today for share in shares]
        if today <= 0:  # There is no share of nothing.
            own = [self.a_search(after[..., [s] * 2, :], measure) - today for s in Scenario]
            amounts = [own[Scenario.FIXED_BIDS], own[Scenario.LIKELY], min(own), max(own)]
        named = zip(("fixed_bids", "estimate", "low", "high"), amounts, strict=True)
        fixed, estimate, low, high = shares if today > 0 else [None] * 4
        return Change(fixed, estimate, low, high, {k: float(f"{x:.9g}") + 0.0 for k, x in named})

    def _always_gains(self, before: Floats, after: Floats) -> bool:
        """Under every kind that the log allows. A trial of other reserves excuses none of them."""
        return bool(shares_of(before, after)[kinds_in_log(self.totals), REVENUE].min() > 0)

    def outlook(
        self,
        new: AuctionTerms,
        after: Floats,
        reserves: Floats | None,
        before: Floats | None = None,
    ) -> Outlook:
        """`reserves` are given where they are all that changes. `before` is for a part of the log,
        which no test measured as a whole.
        """
        match, today = self.match(reserves), self.baseline.terms
        if before is not None and match:
            match = match._replace(distance=max(match.distance, 1.01 * _SAME))
        before = self.before if before is None else before
        spreads = [self.spread(new, before, after, match, k) for k in range(len(MEASURES))]
        revenue, clicks, profit = (
            self._change(own, before, after, k) for k, own in enumerate(spreads)
        )
        effects = {"position_effects": list(new.effects)} if new.effects != today.effects else {}
        moved = touched_share(before, after, MOVED)
        step = match.test.arm.step if match and match.same else None
        scenarios = {
            KINDS[kind].name: {
                name: round(own.kinds[kind], 9) + 0.0
                for name, own in zip(MEASURES, spreads, strict=True)
            }
            for kind in self.evidence.kinds
        }
        return Outlook(
            rules_in_money(new) | effects,
            revenue,
            clicks,
            profit,
            round(moved, 4),
            _caveats(today, new, moved, step is not None),
            scenarios,
            step,
            revenue.amounts["low"] > 0 and (step is not None or self._always_gains(before, after)),
        )

    def steps(self) -> list[Measured]:
        trial, terms, found = self.baseline.trial, self.baseline.terms, []
        untried = self.baseline._replace(trial=trial._replace(arms=[]))
        model = Forecaster(self.baseline, self.totals, evidence_of(untried, self.totals))
        tested = {test.number: test.arm for test in self.evidence.tests}
        for k in range(len(trial.arms)):
            arm = tested.get(k, trial.arms[k])
            before, after = arm_totals(self.totals, k)
            expected = model.spread(terms, before, after, None, REVENUE)
            own, reserves = arm.revenue, trial.keywords[f"reserve {k}"].drop_nulls().sort()
            found.append(
                Measured(
                    own.estimate,
                    own.low,
                    own.high,
                    arm.changed,
                    arm.unchanged,
                    model._change(expected, before, after, REVENUE),
                    arm.step,
                    arm.rounds,
                    [terms.money(reserves[0]), terms.money(reserves[-1])],
                    arm.clicks,
                    arm.settled,
                    round(arm.linked, 4),
                    round(arm.spillover, 4),
                    arm.categories,
                )
            )
        return found
