"""Turn replayed totals, and what a trial has measured, into an estimate with a 90% range.

1. The estimate is the change under the fitted mix of kinds of bidder. The range spans all kinds
   that are not ruled out.
2. If a trial has tested these very reserves, its measurement replaces both. If it has tested
   others, both are moved by what the model missed in the nearest arm.
3. The range is widened for sampling error, for doubt about the values, and by an allowance for
   what no kind covers.
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from posauc.extensions.logs.auctions import AuctionTerms
from posauc.extensions.logs.baseline import Baseline, Totals
from posauc.extensions.logs.evidence import (
    ALLOWANCE,
    ControlledArm,
    TrialEvidence,
    evidence_before_trial,
    evidence_of,
    relative_changes,
    touched_share,
)
from posauc.extensions.logs.measurement import MeasuredChange
from posauc.extensions.logs.replay import MEASURES, MOVED, PROFIT, REVENUE, changes_ranking
from posauc.extensions.logs.scenarios import KINDS, Scenario
from posauc.runtime.arrays import Floats

# These add to `ALLOWANCE`, for another ranking or number of slots, and for another payment rule.
_RERANKED = 0.05
_REPRICED = 0.15
# Reserves count as those of an arm if their logarithms differ by at most this much on average.
_SAME = 0.08
# From this difference on, an arm does not narrow the allowance.
_UNLIKE = math.log(2)

FIGURES = ("fixed_bids", "estimate", "low", "high")  # of a `Change`


@dataclass(frozen=True)
class Change:
    """The forecast change in one measure, as shares of today's total.

    `fixed_bids` is the change if no bid moves, and `low` to `high` is a 90% range about the
    `estimate`. All four are None where today's total is not above 0. `amounts` has the same four
    per search, in money or clicks.
    """

    fixed_bids: float | None
    estimate: float | None
    low: float | None
    high: float | None
    amounts: dict[str, float]


@dataclass(frozen=True)
class Outlook:
    """What `rules` would change in `revenue`, `clicks` and advertisers' `profit`.

    `moved` is the share of today's revenue from bids that must change. `scenarios` has the changes
    under each kind of bidder that is not ruled out. `step` is the step of the trial that measured
    these rules, if one did. A gain is `clear` if it was measured, or holds under every kind.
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

    `forecast` is what the rounds before the trial would have led one to expect. `spillover` is the
    most that advertisers in both groups can have added. All are for the changed keywords, which
    bring `revenue_share` of all revenue. `of_all_revenue` is the change as a share of all of it.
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
    clicks: MeasuredChange
    settled: bool
    linked: float
    spillover: float
    categories: dict[str, MeasuredChange]
    revenue_share: float
    of_all_revenue: MeasuredChange


class ChangeRange(NamedTuple):
    """The changes in one measure that some rules may bring, as shares."""

    kinds: dict[Scenario, float]
    estimate: float
    low: float
    high: float


class NearestArm(NamedTuple):
    """The arm whose reserves are nearest to some others, by the mean gap of their logarithms."""

    tested: ControlledArm
    distance: float

    @property
    def same(self) -> bool:
        return self.distance <= _SAME


def rules_in_money(terms: AuctionTerms) -> dict[str, Any]:
    """Return the rules as arguments of `solve`."""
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


def _changes_payment_rule(today: AuctionTerms, new: AuctionTerms) -> bool:
    before, after = ((terms.rules.first_price, terms.rules.truthful) for terms in (today, new))
    return before != after


def _sampling_margin(before: Floats, after: Floats, measure: int) -> float:
    """Return the 90% margin of the likely change, as a share, from its spread over the units."""
    today, gain = (x[..., Scenario.LIKELY, measure].sum(axis=1) for x in (before, after - before))
    units = int(np.count_nonzero(today))
    if units < 2 or today.sum() <= 0:
        return 0.0
    residual = (gain - today * gain.sum() / today.sum()) / today.sum()
    return float(stdtrit(units - 1, 0.95) * np.sqrt((residual**2).sum() * units / (units - 1)))


def _corrected(
    change: Floats | float, predicted: Floats | float, measured: Floats, relevance: float
) -> Floats:
    """Move a change by the share `relevance` of what the model missed in an arm.

    Ads that no longer show can earn nothing more, so a move upward shrinks with what is left of
    the arm's total.
    """
    missed = relevance * (measured - predicted)
    left = (1 + change) / np.maximum(1 + predicted, 1e-9)
    return change + np.minimum(missed, missed * np.clip(left, 0, 1))


def _rounded(share: float) -> float:
    return round(float(share), 9) + 0.0  # Adding 0.0 turns -0.0 into 0.0.


def _caveats(today: AuctionTerms, new: AuctionTerms, moved: float, measured: bool) -> list[str]:
    """Say in which ways the new rules go beyond what the log shows."""
    caveats = []
    repriced = _changes_payment_rule(today, new)
    if repriced:
        caveats.append(
            "The log shows nobody bidding under that payment rule, so do not rely on this "
            "forecast; try it on a few keywords."
        )
    elif changes_ranking(today, new):
        caveats.append(
            "The log shows nobody bidding under that ranking or those slots, so the range is wider."
        )
    if moved > 0.2 and not (repriced or measured):
        caveats.append(
            f"Bids that bring {moved:.0%} of today's revenue would change, which the log has not "
            "seen, so the range is wider."
        )
    if new.rules.reserve < today.rules.reserve or len(new.effects) > len(today.effects):
        caveats.append("Advertisers who stay away today are not in the log, and may add to this.")
    return caveats


class Forecaster:
    """Forecast changes from the replays of one log.

    In its methods, `before` and `after` are replays by [unit, category, scenario, measure], under
    today's rules and under the `new` ones. `reserves` are by keyword.
    """

    def __init__(
        self, baseline: Baseline, totals: Totals, evidence: TrialEvidence | None = None
    ) -> None:
        self.baseline = baseline
        self.trial = baseline.trial
        self.totals = totals
        self.before = totals.today
        self.evidence = evidence or evidence_of(baseline.trial, totals)

    def nearest_arm(self, reserves: Floats) -> NearestArm | None:
        """Find the arm nearest to `reserves`. Of those that had the same ones, take the latest."""
        revenue = self.trial.keywords["revenue"].to_numpy()
        arms = []
        for tested in reversed(self.evidence.arms):
            arm_reserves = self.trial.keywords[f"reserve {tested.number}"].to_numpy()
            in_arm = ~np.isnan(arm_reserves)
            gap = np.abs(np.log1p(arm_reserves[in_arm]) - np.log1p(reserves[in_arm]))
            arms.append(NearestArm(tested, float(np.average(gap, weights=revenue[in_arm]))))
        return min(arms, key=lambda arm: max(arm.distance, _SAME), default=None)

    def _allowance(self, new: AuctionTerms, touched: float, nearest: NearestArm | None) -> float:
        """Return the share of today's total that allows for what no kind of bidder covers."""
        today = self.baseline.terms
        for_rules = 0.0
        if changes_ranking(today, new):
            for_rules = _REPRICED if _changes_payment_rule(today, new) else _RERANKED
        if today.rules.reserve_kind != new.rules.reserve_kind:
            for_rules += _RERANKED
        novelty = 1 if nearest is None else 0.5 + min(nearest.distance / _UNLIKE, 1) / 2
        return ALLOWANCE * touched * novelty + for_rules

    def change_range(
        self,
        new: AuctionTerms,
        before: Floats,
        after: Floats,
        nearest: NearestArm | None,
        measure: int,
    ) -> ChangeRange:
        """Return the range of the change in one measure, by the steps that the module lists."""
        kinds, weights, _ = self.evidence
        modelled = relative_changes(before, after)[:, measure]
        touched = touched_share(before, after)
        estimate = float(weights @ modelled)
        by_kind = modelled[kinds]
        # These are the ends of the nearest arm's interval, carried over to the new rules.
        arm_low, arm_high = math.inf, -math.inf
        if nearest and measure != PROFIT:  # A trial cannot measure profit.
            predicted = nearest.tested.predicted[:, measure]
            measured, low, high = nearest.tested.interval(measure)
            _, direct_low, _ = nearest.tested.interval(measure, with_spillover=False)
            if nearest.same:
                # The arm's keywords may suit these reserves better than the others do.
                scale = (1 + estimate) / max(1 + float(weights @ predicted), 1e-9)
                low = (1 + low) * min(scale, 1) - 1
                high = (1 + high) * max(scale, 1) - 1
                clipped = dict(zip(kinds, by_kind.clip(low, high).tolist(), strict=True))
                return ChangeRange(clipped, (1 + measured) * scale - 1, low, high)
            # Each kind moves as little as brings it into line with the arm, and the estimate moves
            # by all that it missed there.
            relevance = min(touched / max(nearest.tested.touched, 1e-9), 1)
            in_line = predicted[kinds].clip(direct_low, high)
            by_kind = _corrected(by_kind, predicted[kinds], in_line, relevance)
            estimate, arm_low, arm_high = _corrected(
                estimate, weights @ predicted, np.array([measured, low, high]), relevance
            ).tolist()
        margin = math.hypot(
            _sampling_margin(before, after, measure), self._allowance(new, touched, nearest)
        )
        by_value = modelled[[Scenario.LOW_VALUES, Scenario.HIGH_VALUES]] - modelled[Scenario.LIKELY]
        least = min(by_kind.min(), estimate)
        low = min(least, estimate + by_value.min()) - margin
        high = max(by_kind.max(), estimate) + math.hypot(margin, by_value.max().clip(0))
        return ChangeRange(
            dict(zip(kinds, by_kind.clip(-1).tolist(), strict=True)),
            max(estimate, -1),
            max(min(low, arm_low), -1),
            max(high, arm_high),
        )

    def _per_search(self, replay: Floats, measure: int) -> float:
        """Return a replay's likely total per search, in money or clicks.

        Revenue and clicks are scaled so that today's equal the log's own, even in a sample.
        """
        unit = 1 if MEASURES[measure] == "clicks" else self.baseline.terms.unit
        total = replay[..., Scenario.LIKELY, measure].sum() * unit / self.totals.logged[0]
        if measure != PROFIT and total:
            replayed_today = self.before[..., Scenario.LIKELY, measure].sum()
            total *= self.totals.logged[1 + measure] / replayed_today
        return float(f"{total:.12g}")

    def today(self) -> dict[str, float]:
        """Return today's revenue, clicks and profit per search."""
        return {name: self._per_search(self.before, k) for k, name in enumerate(MEASURES)}

    def _change(self, ends: ChangeRange, before: Floats, after: Floats, measure: int) -> Change:
        """Return a range as users see it, in shares and in amounts per search."""
        today = self._per_search(before, measure)
        shares: list[Any] = [None] * len(FIGURES)
        if today > 0:
            fixed_bids = relative_changes(before, after)[Scenario.FIXED_BIDS, measure]
            shares = [_rounded(x) for x in (fixed_bids, ends.estimate, ends.low, ends.high)]
            amounts = [share * today for share in shares]
        else:
            # There is no share of nothing, so amounts come straight from the scenarios. Each in
            # turn fills the place of the likely one.
            gains = [self._per_search(after[..., [s, s], :], measure) - today for s in Scenario]
            amounts = [gains[Scenario.FIXED_BIDS], gains[Scenario.LIKELY], min(gains), max(gains)]
        rounded = {name: float(f"{x:.9g}") + 0.0 for name, x in zip(FIGURES, amounts, strict=True)}
        return Change(**dict(zip(FIGURES, shares, strict=True)), amounts=rounded)

    def outlook(
        self,
        new: AuctionTerms,
        after: Floats,
        reserves: Floats | None,
        before: Floats | None = None,
    ) -> Outlook:
        """Forecast all measures under the new rules.

        Give `reserves` if they are all that changes, so that the trial can speak. Give `before` to
        forecast a part of the log.
        """
        today = self.baseline.terms
        nearest = None if reserves is None else self.nearest_arm(reserves)
        if before is None:
            before = self.before
        elif nearest:
            # An arm was measured as a whole, so it does not settle the change in a part.
            nearest = nearest._replace(distance=max(nearest.distance, 1.01 * _SAME))
        changes = {}
        scenarios: dict[str, dict[str, float]] = {KINDS[k].name: {} for k in self.evidence.kinds}
        for measure, name in enumerate(MEASURES):
            ends = self.change_range(new, before, after, nearest, measure)
            changes[name] = self._change(ends, before, after, measure)
            for kind, share in ends.kinds.items():
                scenarios[KINDS[kind].name][name] = _rounded(share)
        rules = rules_in_money(new)
        if new.effects != today.effects:
            rules["position_effects"] = list(new.effects)
        moved = touched_share(before, after, MOVED)
        step = nearest.tested.arm.step if nearest and nearest.same else None
        # A trial of other reserves excuses none of the kinds that the log allows.
        kinds = evidence_before_trial(self.totals).kinds
        clear = changes["revenue"].amounts["low"] > 0 and (
            step is not None or relative_changes(before, after)[kinds, REVENUE].min() > 0
        )
        return Outlook(
            rules,
            **changes,
            moved=round(moved, 4),
            caveats=_caveats(today, new, moved, step is not None),
            scenarios=scenarios,
            step=step,
            clear=bool(clear),
        )

    def steps(self) -> list[Measured]:
        """Return what each arm measured, beside the forecast from before the trial."""
        terms = self.baseline.terms
        prior = Forecaster(self.baseline, self.totals, evidence_before_trial(self.totals))
        narrowed = {tested.number: tested.arm for tested in self.evidence.arms}
        steps = []
        for number, (before, after) in enumerate(self.totals.arms):
            arm = narrowed.get(number, self.trial.arms[number])
            expected = prior.change_range(terms, before, after, None, REVENUE)
            reserves = self.trial.keywords[f"reserve {number}"].drop_nulls().sort()
            share = self.trial.revenue_share(self.trial.keywords[f"reserve {number}"].is_not_null())
            measured = Measured(
                arm.revenue.estimate,
                arm.revenue.low,
                arm.revenue.high,
                arm.changed,
                arm.unchanged,
                prior._change(expected, before, after, REVENUE),
                arm.step,
                arm.rounds,
                [terms.money(reserves[0]), terms.money(reserves[-1])],
                arm.clicks,
                arm.settled,
                round(arm.linked, 4),
                round(arm.spillover, 4),
                arm.categories,
                share,
                arm.revenue.of_whole(share),
            )
            steps.append(measured)
        return steps
