"""Solve a market with private values, and put the result in its names and money.

The solver runs from several starts, and audits the strategies at which each ends. Those with
little enough regret count as Bayes-Nash equilibria, and the ranges are over them.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from posauc.auctions.mechanisms import Mechanism, as_played
from posauc.auctions.rules import Rules
from posauc.markets.outcomes import utility_in
from posauc.markets.solution import Range, Solution
from posauc.markets.wording import SHOWN_BIDDERS, MoneyFormat, share, table_of
from posauc.metrics.names import METRICS
from posauc.runtime.errors import PosaucError
from posauc.runtime.words import amount, columns, places_for, span
from posauc.settings.distributions import MAX_PRIVATE_INCREMENTS, TAIL, Values
from posauc.settings.market import Market
from posauc.solvers.bayes import ACCEPTED, PrivateMarket, best_reserve, equilibria
from posauc.solvers.bayes.audit import Audit, audit_profile
from posauc.solvers.bayes.benchmarks import benchmarks
from posauc.solvers.bayes.game import kinds_of

if TYPE_CHECKING:
    import polars as pl
    from plotnine import ggplot

# Starts whose totals differ by less than this share of the optimal welfare count as one.
_SAME = 0.003
_QUANTILES = {"a low value": 0.1, "its median": 0.5, "a high value": 0.9}
_LEGEND = (
    "The optimal auction is Myerson's: no rules earn more from risk-neutral bidders. Regret is the "
    "most that a bidder could expect to gain by other bids, as a share of its expected value of "
    "the top slot."
)


@dataclass(frozen=True)
class Strategy:
    """A bidder's mean bid at each value, in money. A bid of 0 stays out if there is a reserve."""

    name: str
    values: list[float]
    probabilities: list[float]
    mean_bids: list[float]


@dataclass(frozen=True, repr=False, kw_only=True)
class PrivateSolution(Solution):
    """A Bayes-Nash equilibrium, with ranges over the starts. See docs/private-values.md.

    Attributes
    ----------
    strategies
        Each bidder's mean bid at each of its values.
    regret
        The most that a bidder can gain by other bids, as a share of its value of the top slot.
    optimal_revenue
        The revenue of Myerson's optimal auction.
    best_reserve
        The `reserve` that earns the most under this mechanism, with its `revenue` and `welfare`.
    pure_count
        None, since pure equilibria are neither sought nor counted.
    """

    pure_count: None = None  # type: ignore[assignment]
    strategies: list[Strategy]
    regret: float
    optimal_revenue: float
    best_reserve: dict[str, float] | None

    def to_frame(self) -> "pl.DataFrame":
        """Return a row for each bidder and value."""
        import polars as pl

        rows = [
            (strategy.name, *row)
            for strategy in self.strategies
            for row in zip(strategy.values, strategy.probabilities, strategy.mean_bids, strict=True)
        ]
        schema = {"name": str, "value": float, "probability": float, "mean_bid": float}
        return pl.DataFrame(rows, schema, orient="row")

    def tables(self) -> list[str]:
        return self.joint_tables({self.mechanism: self})

    @staticmethod
    def joint_tables(solutions: Mapping[str, Any]) -> list[str]:
        blocks = [f"{_outcome_table(solutions)}\n{_LEGEND}"]
        for name, solution in solutions.items():
            if solution.strategies:
                blocks.append(_strategy_table(name, solution.strategies, solution.layout.money))
        return blocks

    @staticmethod
    def joint_plot(solutions: Mapping[str, Any]) -> "ggplot":
        from posauc.plots.solutions import strategy_plot

        frames = {name: solution.to_frame() for name, solution in solutions.items()}
        return strategy_plot(frames, next(iter(solutions.values())).currency)


def _outcome_table(solutions: Mapping[str, PrivateSolution]) -> str:
    """Return a table with a row for each mechanism, for VCG and for the optimal auction."""
    first = next(iter(solutions.values()))
    money = first.layout.money
    revenue = f"revenue {money.period}"

    def cell(ends: Range | None, write: Any) -> str:
        return span(write(ends.min), write(ends.max)) if ends else "-"

    rows = []
    for name, solution in solutions.items():
        best = solution.best_reserve
        rows.append(
            {
                "": as_played(name),
                revenue: cell(solution.money["revenue"], money.total),
                "welfare": cell(solution.money["welfare"], money.total),
                "efficiency": cell(solution.metrics["efficiency"], share),
                "regret": f"{solution.regret:.0e}",
                "best reserve": money.bid(best["reserve"]) if best else "-",
                "revenue there": money.total(best["revenue"]) if best else "-",
            }
        )
    vcg = {
        "": "VCG, no reserve",
        revenue: money.total(first.vcg["money"]["revenue"]),
        "welfare": money.total(first.vcg["money"]["welfare"]),
        "efficiency": share(first.vcg["efficiency"]),
    }
    optimal = {"": "optimal auction", revenue: money.total(first.optimal_revenue)}
    return table_of([*rows, vcg, optimal])


def _strategy_table(mechanism: str, strategies: list[Strategy], money: MoneyFormat) -> str:
    """Return a table of each bidder's mean bid at three quantiles of its value."""
    rows = [[f"{mechanism}'s mean bids", *_QUANTILES]]
    for strategy in strategies[:SHOWN_BIDDERS]:
        places = np.cumsum(strategy.probabilities).searchsorted(list(_QUANTILES.values()))
        row = [strategy.name]
        for place in places.clip(0, len(strategy.values) - 1):
            bid = money.written(strategy.mean_bids[place], money.places + 1)
            row.append(f"{bid} at {money.per_click(strategy.values[place])}")
        rows.append(row)
    rest = len(strategies) - SHOWN_BIDDERS
    return f"{columns(rows)}\n  and {rest:,} more, in --json" if rest > 0 else columns(rows)


def _on_grid(market: Market) -> PrivateMarket:
    """Put each bidder's value on the grid of bids. A known value is a single point."""
    setting = market.setting
    grids = {prior: prior.on_grid(market.increment) for prior in set(market.distributions) if prior}
    values = [
        grids[prior] if prior else Values(known[:1], np.ones(1))
        for prior, known in zip(market.distributions, setting.value, strict=True)
    ]
    return PrivateMarket(values, setting.quality, setting.effect)


def _with_known_values(market: Market, private: PrivateMarket, rules: Rules) -> Audit | None:
    """Return an exact equilibrium of a market in which every value is a single point."""
    from posauc.agg.auction import AuctionGame
    from posauc.markets.search import search
    from posauc.solvers.regret import pure_profile

    auction = AuctionGame(market.setting, rules)
    nash = search(auction, None, None, 0)
    if not nash.solved:
        return None
    profile = pure_profile(auction.start, nash.pure.low[0]) if nash.pure.rows else nash.mixed[0]
    cumulative = [strategy.cumsum() for strategy in np.split(profile, auction.start[1:-1])]
    return audit_profile(
        private.game(rules, np.arange(len(private.values))), np.concatenate(cumulative)
    )


def _is_tabulated(market: Market, rules: Rules) -> bool:
    return bool(utility_in(market)) or rules.truthful or isinstance(rules.definition, Mechanism)


def _audited_starts(
    market: Market, private: PrivateMarket, rules: Rules, effort: int | None
) -> tuple[list[Audit], Any]:
    """Return the audit of each start, and the number of each bidder's strategy in an audit."""
    if _is_tabulated(market, rules):
        from posauc.solvers.bayes.tabulated import tabulated_equilibria

        aversions = market.risk_aversion or np.zeros(len(private.quality))
        kinds = kinds_of(private.values, np.column_stack((private.quality, aversions)), rules)
        utility = utility_in(market)
        return tabulated_equilibria(private, rules, market.increment, utility, kinds, effort)
    if all(len(values.value) == 1 for values in private.values):
        exact = _with_known_values(market, private, rules)
        if exact:
            return [exact], range(len(private.values))
    return equilibria(private, rules, effort), kinds_of(private.values, private.quality, rules)


def _notes(market: Market, accepted: list[Audit], least_regret: float, differ: bool) -> list[str]:
    """Say what limits the result. `differ` says that the starts led to different equilibria."""
    kinds = {prior.kind for prior in market.distributions if prior}
    notes = []
    if kinds - {"listed"}:
        notes.append(f"Values are put on the grid of bids, in steps of {market.increment:f}.")
    if kinds & {"lognormal", "exponential"}:
        notes[-1] += (
            f" The top {TAIL:.1%} of a log-normal or exponential value counts as the value where "
            "that part starts."
        )
    if utility_in(market):
        notes.append("The optimal auction is that for risk-neutral bidders; these may pay more.")
    if not accepted:
        notes.append(
            f"No equilibrium was reached: the least regret was {least_regret:.1e}, and at most "
            f"{ACCEPTED:.0e} is accepted. Try a larger --effort, or a coarser increment."
        )
    elif differ:
        revenue = market.money(accepted[0].revenue)
        earned = amount(revenue, market.currency, places_for(revenue))
        period = MoneyFormat(market, revenue).period
        notes.append(
            "The starts led to different equilibria, and the ranges are over those. Others may "
            f"exist. The bids shown earn {earned} {period}."
        )
    return notes


def _best_reserve(
    market: Market, private: PrivateMarket, rules: Rules, current: Audit
) -> dict[str, float] | None:
    """Return the reserve that earns the most, which may be the current one, with its totals."""
    best = None if _is_tabulated(market, rules) else best_reserve(private, rules)
    if not best:
        return None
    reserve, outcome = best if best[1].revenue >= current.revenue else (rules.reserve, current)
    return {
        "reserve": market.money(reserve),
        "revenue": market.money(outcome.revenue),
        "welfare": market.money(outcome.welfare),
    }


def solve_private(market: Market, rules: Rules, effort: int | None) -> PrivateSolution:
    """Return a Bayes-Nash equilibrium, beside VCG and the optimal auction."""
    if rules.max_bid > MAX_PRIVATE_INCREMENTS:
        raise PosaucError(
            f"max_bid is over the limit of {MAX_PRIVATE_INCREMENTS:,} increments for private values"
        )
    private = _on_grid(market)
    audits, kinds = _audited_starts(market, private, rules, effort)
    ideal = benchmarks(*private)
    accepted = [start for start in audits if start.regret <= ACCEPTED]
    totals = np.array([[start.welfare, start.revenue, start.clicks] for start in accepted])
    differ = bool(accepted) and bool(np.ptp(totals[:, :2], axis=0).max() > _SAME * ideal.welfare)
    if not differ:
        totals = totals[:1]

    def range_of(column: int, unit: float) -> Range | None:
        if not accepted:
            return None
        return Range(*(float(end(totals[:, column]) * unit) for end in (np.min, np.median, np.max)))

    money = market.money
    metrics = {}
    vcg: dict[str, Any] = dict.fromkeys(METRICS[:3])
    if ideal.welfare > 0:
        wholes = (ideal.welfare, ideal.welfare, ideal.most_clicks)
        for column, vcg_total in enumerate((ideal.welfare, ideal.vcg_revenue, ideal.vcg_clicks)):
            metrics[METRICS[column]] = range_of(column, 1 / wholes[column])
            vcg[METRICS[column]] = vcg_total / wholes[column]
    vcg["reserve"] = 0.0
    vcg["money"] = {
        "welfare": money(ideal.welfare),
        "revenue": money(ideal.vcg_revenue),
        "profit": money(ideal.welfare - ideal.vcg_revenue),
    }
    increment = money(1)
    strategies = [
        Strategy(
            name,
            (values.value * increment).round(12).tolist(),
            values.chance.tolist(),
            (accepted[0].mean_bids[kind] * increment).round(9).tolist(),
        )
        for name, values, kind in zip(market.names, private.values, kinds, strict=True)
        if accepted
    ]
    seeks_reserve = accepted and ideal.welfare > 0
    return PrivateSolution.of(
        market,
        rules,
        {"optimum": {"welfare": money(ideal.welfare), "clicks": ideal.most_clicks}, "vcg": vcg},
        metrics=metrics,
        money={"welfare": range_of(0, increment), "revenue": range_of(1, increment)},
        extremes={},
        notes=_notes(market, accepted, audits[0].regret, differ),
        unanswered=None if accepted else "no equilibrium was reached",
        strategies=strategies,
        regret=max(start.regret for start in accepted[: len(totals)] or audits[:1]),
        optimal_revenue=money(ideal.optimal_revenue),
        best_reserve=_best_reserve(market, private, rules, accepted[0]) if seeks_reserve else None,
    )
