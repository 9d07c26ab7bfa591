"""Solve a market with private values, and put the result in its names and money."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from posauc.auctions.mechanisms import Mechanism
from posauc.auctions.rules import Rules
from posauc.markets.games import utility_in
from posauc.markets.solution import Range, Solution
from posauc.metrics.names import METRICS
from posauc.runtime.errors import PosaucError
from posauc.runtime.words import amount, places_for
from posauc.settings.distributions import MAX_PRIVATE_INCREMENTS, TAIL, Values
from posauc.settings.market import Market
from posauc.solvers.bayes.audit import Audit, audit
from posauc.solvers.bayes.benchmarks import benchmarks
from posauc.solvers.bayes.game import BayesGame, kinds_of
from posauc.solvers.bayes.starts import ACCEPTED, Private, best_reserve, equilibria

if TYPE_CHECKING:
    import polars as pl
    from plotnine import ggplot

# Starts whose totals differ by less than this share of the best welfare have found the same thing.
_SAME = 0.003


@dataclass(frozen=True)
class Strategy:
    """The mean bid at each value, in money. A bid of 0 stays out, unless the reserve is 0."""

    name: str
    values: list[float]
    probabilities: list[float]
    mean_bids: list[float]


@dataclass(frozen=True, repr=False)
class PrivateSolution(Solution):
    """A Bayes-Nash equilibrium. Ranges are over the starts. See docs/private-values.md.

    Pure equilibria are neither sought nor counted, so `pure_count` is None.
    """

    pure_count: None  # type: ignore[assignment]
    strategies: list[Strategy] = field(default_factory=list)
    regret: float = 0.0
    optimal_revenue: float = 0.0
    best_reserve: dict[str, float] | None = None

    def to_frame(self) -> "pl.DataFrame":
        import polars as pl

        rows = [
            (own.name, *row)
            for own in self.strategies
            for row in zip(own.values, own.probabilities, own.mean_bids, strict=True)
        ]
        return pl.DataFrame(
            rows,
            {"name": str, "value": float, "probability": float, "mean_bid": float},
            orient="row",
        )

    def plot(self) -> "ggplot":
        from posauc.plots.strategies import strategy_plot

        return strategy_plot({self.mechanism: self.to_frame()}, self.currency)


def _private(market: Market) -> Private:
    setting = market.setting
    grids = {own: own.on_grid(market.increment) for own in set(market.distributions) if own}
    values = [
        grids[own] if own else Values(known[:1], np.ones(1))
        for own, known in zip(market.distributions, setting.value, strict=True)
    ]
    return Private(values, setting.quality, setting.effect)


def _with_full_information(market: Market, rules: Rules, game: BayesGame) -> list[Audit]:
    """Where every value has one point, the solvers for known values have an exact answer."""
    from posauc.agg.auction import AuctionGame
    from posauc.markets.search import search
    from posauc.solvers.regret import pure_profile

    found = search(auction := AuctionGame(market.setting, rules), None, None, 0)
    profiles = [*(pure_profile(auction.start, row) for row in found.pure.low[:1]), *found.mixed]
    return [
        audit(game, np.concatenate([part.cumsum() for part in np.split(own, auction.start[1:-1])]))
        for own in profiles[:1]
    ]


def _is_tabulated(market: Market, rules: Rules) -> bool:
    return bool(utility_in(market)) or rules.truthful or isinstance(rules.definition, Mechanism)


def _found(
    market: Market, private: Private, rules: Rules, effort: int | None
) -> tuple[list[Audit], Any]:
    """The audits, and each bidder's place in them."""
    if _is_tabulated(market, rules):
        from posauc.solvers.bayes.tabulated import tabulated_equilibria

        traits = np.column_stack((private.quality, market.risk_aversion or 0 * private.quality))
        alike, utility = kinds_of(private.values, traits, rules), utility_in(market)
        return tabulated_equilibria(private, rules, market.increment, utility, alike, effort)
    known = all(len(own.value) == 1 for own in private.values)
    if known and (
        found := _with_full_information(
            market, rules, private.game(rules, np.arange(len(private.values)))
        )
    ):
        return found, range(len(private.values))
    return equilibria(private, rules, effort), kinds_of(private.values, private.quality, rules)


def _notes(market: Market, reached: list[Audit], regret: float, differ: bool) -> list[str]:
    kinds, notes = {own.kind for own in market.distributions if own}, list(market.notes)
    if kinds - {"listed"}:
        tail = (
            f" The top {TAIL:.1%} of a log-normal or exponential value counts as the value where "
            "that part starts."
            if kinds & {"lognormal", "exponential"}
            else ""
        )
        notes.append(f"Values are put on the grid of bids, in steps of {market.increment:f}.{tail}")
    if utility_in(market):
        notes.append("The optimal auction is that for risk-neutral bidders; these may pay more.")
    if not reached:
        notes.append(
            f"No equilibrium was reached: the least regret was {regret:.1e}, and at most "
            f"{ACCEPTED:.0e} is accepted. Try a larger --effort, or a coarser increment."
        )
    elif differ:
        earned = market.money(reached[0].revenue)
        revenue = amount(earned, market.currency, places_for(earned))
        notes.append(
            "The starts led to different equilibria, and the ranges are over those. Others may "
            f"exist. The bids shown earn {revenue} per search."
        )
    return notes


def solve_private(market: Market, rules: Rules, effort: int | None) -> PrivateSolution:
    if rules.max_bid > MAX_PRIVATE_INCREMENTS:
        raise PosaucError(
            f"max_bid is over the limit of {MAX_PRIVATE_INCREMENTS:,} increments for private values"
        )
    private, money = _private(market), market.money
    (found, kinds), marks = _found(market, private, rules, effort), benchmarks(*private)
    reached = [own for own in found if own.regret <= ACCEPTED]
    totals = np.array([[own.welfare, own.revenue, own.clicks] for own in reached]).reshape(-1, 3)
    differ = bool(reached) and bool(np.ptp(totals[:, :2], axis=0).max() > _SAME * marks.welfare)
    totals = totals if differ else totals[:1]

    def spread(column: int, unit: float) -> Range | None:
        return (
            Range(*(float(end(totals[:, column]) * unit) for end in (np.min, np.median, np.max)))
            if reached
            else None
        )

    wholes = (
        dict(zip(METRICS, (marks.welfare, marks.welfare, marks.most_clicks), strict=False))
        if marks.welfare > 0
        else {}
    )
    truthful, unit = (marks.welfare, marks.vcg_revenue, marks.vcg_clicks), money(1)
    seeks = reached and marks.welfare > 0 and not _is_tabulated(market, rules)
    better = best_reserve(private, rules) if seeks else None
    if better and better[1].revenue < reached[0].revenue:
        better = rules.reserve, reached[0]
    return PrivateSolution(
        mechanism=rules.mechanism,
        pure_count=None,
        complete=False,
        metrics=dict.fromkeys(METRICS)
        | {name: spread(k, 1 / whole) for k, (name, whole) in enumerate(wholes.items())},
        vcg=dict.fromkeys(METRICS[:3])
        | {
            name: total / whole
            for (name, whole), total in zip(wholes.items(), truthful, strict=False)
        }
        | {
            "reserve": 0.0,
            "money": {
                "welfare": money(truthful[0]),
                "revenue": money(truthful[1]),
                "profit": money(truthful[0] - truthful[1]),
            },
        },
        mixed=[],
        equilibria={},
        notes=_notes(market, reached, found[0].regret, differ),
        optimum={"welfare": money(marks.welfare), "clicks": marks.most_clicks},
        money={"welfare": spread(0, unit), "revenue": spread(1, unit)},
        unanswered=None if reached else "no equilibrium was reached",
        currency=market.currency,
        strategies=[
            Strategy(
                name,
                (own.value * unit).round(12).tolist(),
                own.chance.tolist(),
                (reached[0].mean_bids[kind] * unit).round(9).tolist(),
            )
            for name, own, kind in zip(market.names, private.values, kinds, strict=True)
            if reached
        ],
        regret=max(own.regret for own in reached[: len(totals)] or found[:1]),
        optimal_revenue=money(marks.optimal_revenue),
        best_reserve=better
        and {
            "reserve": money(better[0]),
            "revenue": money(better[1].revenue),
            "welfare": money(better[1].welfare),
        },
    )
