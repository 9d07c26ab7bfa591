"""Solve a market whose values are known.

`solve_known` takes three steps. It searches the market's game for equilibria, measures each of
them, and puts the ranges and a few examples into the market's names and money.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np

from posauc.agg.auction import AuctionGame
from posauc.agg.games import AnyAuction, why_no_profile_table
from posauc.agg.tabulated import TabulatedGame
from posauc.auctions.rules import Rules
from posauc.markets import outcomes
from posauc.markets.bid_cap import cap_note
from posauc.markets.notes import (
    MEDIAN,
    approximation_note,
    rounding_notes,
    search_notes,
    why_no_range,
    why_unanswered,
)
from posauc.markets.search import approximate, search, with_envelope
from posauc.markets.solution import (
    FOUND,
    ONE_FOUND,
    TRUTHFUL,
    Equilibrium,
    Extreme,
    Range,
    Solution,
)
from posauc.markets.symmetric import symmetric_ends
from posauc.markets.wording import MoneyFormat
from posauc.metrics.equilibria import Equilibria
from posauc.metrics.filters import Filter, adjective_for, filtered
from posauc.metrics.names import METRICS
from posauc.metrics.own import OwnMetrics
from posauc.metrics.ranges import (
    Span,
    envelope_shares,
    is_proved,
    loosest_bounds,
    measure,
)
from posauc.metrics.selection import middle_two
from posauc.runtime.arrays import Floats
from posauc.runtime.first_use import answering_first
from posauc.runtime.seeds import stream
from posauc.settings.market import Market
from posauc.solvers.boxes import Boxes
from posauc.solvers.descent import descend
from posauc.solvers.responses import best_responses

# For each metric, its value in each row of pure equilibria and then in each mixed equilibrium.
MetricValues = dict[str, Floats]


def _pick(keys: Sequence[Floats], weights: Floats, which: str) -> int:
    """Return the row that is worst, (lower) median or best. Later keys break ties."""
    rows = np.arange(len(weights))
    for key in keys:
        values = key[rows].round(12)
        if which == "median":
            target = middle_two(values, weights[rows])[0]
        else:
            target = values.min() if which == "worst" else values.max()
        rows = rows[values == target]
    return int(rows[0])


def _examples(
    market: Market,
    auction: AnyAuction,
    equilibria: Equilibria,
    values: MetricValues,
    by: str,
    span: Span,
) -> dict[str, Equilibrium]:
    """Return the worst, median and best equilibrium `by` one metric, whose range is `span`."""
    keys = [-values[by] if by == "envy" else values[by], values["revenue"], values["efficiency"]]
    weights = equilibria.weights()
    pure = equilibria.pure.low
    examples = {}
    for which in ("worst", "median", "best"):
        if which != "median" or (span.median is not None and not span.interval):
            row = _pick(keys, weights, which)
        elif span.median is not None:  # It is an estimate, so take the nearest equilibrium.
            row = int(np.abs(values[by] - span.median).argmin())
        else:
            continue
        metrics = {metric: float(column[row]) for metric, column in values.items()}
        if row < len(pure):
            examples[which] = outcomes.pure_outcome(market, auction, pure[row], metrics)
        else:
            profile = equilibria.mixed[row - len(pure)]
            examples[which] = outcomes.mixed_outcome(market, auction, profile, metrics)
    return examples


def _extremes(
    market: Market,
    auction: AnyAuction,
    pure: Boxes,
    column: Floats,
    bounds: tuple[float, float],
) -> dict[str, Extreme]:
    """Return the pure equilibria with the least and the greatest value in a metric's `column`."""
    rows = column[: pure.rows].argmin(), column[: pure.rows].argmax()
    return {
        end: Extreme(float(column[row]), outcomes.pure_bids(market, auction, pure.low[row]), bound)
        for end, row, bound in zip(("min", "max"), rows, bounds, strict=True)
    }


def _covered(equilibria: Equilibria, kind: str) -> str:
    """Name the equilibria that the ranges cover."""
    if equilibria.mixed or not equilibria.pure.rows:
        return FOUND
    covered = f"{kind} pure equilibria".strip()
    return covered if is_proved(equilibria) else f"the {covered} found"


def _estimates(equilibria: Equilibria, ranges: dict[str, Span]) -> dict[str, Any] | None:
    """Return the count and the medians that a sample suggests, with their 95% intervals."""
    sample = equilibria.extremes.sample if equilibria.extremes else None
    if not sample:
        return None
    keys = ("estimate", "low", "high")
    logs = sample.log10_count.tolist()
    # A count can pass the range of a float, and is never below the number that were found.
    counts = [max(round(Decimal(f"{10 ** Decimal(x):.3e}")), equilibria.pure.total()) for x in logs]
    return {
        "count": dict(zip(keys, counts, strict=True)) | {"log10": logs[0]},
        "median": {
            metric: dict(zip(keys, (span.median, *(span.interval or ())), strict=True))
            for metric, span in ranges.items()
            if metric in METRICS
        },
    }


def _approximated(
    market: Market, auction: AnyAuction, equilibria: Equilibria, seed: int
) -> tuple[Equilibria, dict[str, Any] | None]:
    """Add an approximate equilibrium, and return its bids and its regret too.

    It is a mixed profile on fewer bids, or else a pure profile from a local search. If the latter
    turns out to be exact, the second result is None.
    """
    thinned = approximate(auction) if isinstance(auction, AuctionGame) else None
    if thinned:
        profile, gains = thinned
        equilibria = replace(equilibria, mixed=[profile])
        bids = outcomes.mixed_bids(market, auction, profile)
    else:
        if isinstance(auction, AuctionGame):
            actions, gains = descend(auction.arrays, stream(seed, "descent"))
        else:
            actions, gains = best_responses(auction, stream(seed, "responses"))
        equilibria = replace(equilibria, pure=Boxes.of(actions[None]))
        bids = outcomes.certain(outcomes.pure_bids(market, auction, actions))
    scale = auction.arrays.scale if isinstance(auction, AuctionGame) else auction.scale
    regret = max(0.0, float((gains / scale).max()))
    if not thinned and not regret:
        return replace(equilibria, cut_short=True), None
    return equilibria, {"bids": bids, "regret": regret, "gain": market.money(max(0.0, gains.max()))}


def _in_money(shares: Range | None, welfare: float) -> Range | None:
    if shares is None:
        return None
    median = None if shares.median is None else shares.median * welfare
    return Range(shares.min * welfare, median, shares.max * welfare)


def _is_truthful(market: Market, rules: Rules) -> bool:
    """Return whether this is VCG, and each bidder can do no better than to bid its value."""
    value = market.setting.value
    has_one_value = not (market.queries or np.ptp(value, axis=1).any())
    is_plain = not (market.setting.has_externalities or outcomes.utility_in(market))
    is_capped = 0 < (rules.max_bid or 0) < value.max()
    return rules.truthful and has_one_value and is_plain and not is_capped


def _truthful_solution(market: Market, rules: Rules, by: str, most_listed: int) -> Solution:
    """Return VCG's truthful equilibrium, which needs no game. It is envy-free."""
    benchmarks = outcomes.benchmarks_of(market, rules, outcomes.optimum_for(market))
    vcg = benchmarks["vcg"]
    shares = {metric: vcg.get(metric, 0.0) for metric in METRICS}
    notes = [
        "VCG has other equilibria too, and their range is out of reach: "
        f"{why_no_profile_table(market.setting, rules)}."
    ]
    if (market.setting.value % 1).any():
        notes.append("Each bidder bids its exact value here, even between two increments.")
    example = Equilibrium(shares, vcg["bidders"], vcg["money"])
    return Solution.of(
        market,
        rules,
        benchmarks,
        by=by,
        pure_count=1,
        pure=[[max(0.0, *bidder.bids) for bidder in vcg["bidders"]]][:most_listed],
        metrics={metric: Range(share, None, share) for metric, share in shares.items()},
        money={x: Range(vcg["money"][x], None, vcg["money"][x]) for x in ("welfare", "revenue")},
        equilibria={"worst": example, "best": example},
        covers=TRUTHFUL,
        notes=notes,
    )


@answering_first()
def solve_known(
    market: Market,
    rules: Rules,
    by: str = "efficiency",
    solver: str | None = None,
    effort: int | None = None,
    seed: int = 0,
    only: Filter | None = None,
    most_listed: int = 0,
    custom_metrics: OwnMetrics | None = None,
    envelope: str = "never",
) -> Solution:
    """Return the Nash equilibria of a market. `posauc.solve` describes the arguments."""
    optimum = outcomes.optimum_for(market)
    is_default = not (solver or only or custom_metrics) and optimum.welfare > 0
    if is_default and _is_truthful(market, rules) and why_no_profile_table(market.setting, rules):
        return _truthful_solution(market, rules, by, most_listed)
    auction = outcomes.game_for(market, rules)
    custom_metrics = custom_metrics or {}
    unit = float(market.increment)
    kind = adjective_for(only)

    # Find the equilibria, or else an approximate one.
    equilibria = search(auction, solver, effort, seed, kind, several=True)
    if only:
        equilibria = filtered(auction, equilibria, only, optimum, unit)
    exact_mixed = equilibria.mixed
    approximation = no_range = None
    if not (equilibria.solved or solver or only):
        if isinstance(auction, TabulatedGame):
            no_range = why_no_range(auction, equilibria)
        equilibria, approximation = _approximated(market, auction, equilibria, seed)
    has_pure = equilibria.pure.rows > 0 and not approximation
    listed = list(itertools.islice(equilibria.pure.profiles(), most_listed)) if has_pure else []
    equilibria, envelope_notes = with_envelope(auction, equilibria, envelope, effort)

    # Measure them.
    equilibria, values, ranges = measure(auction, equilibria, optimum, custom_metrics, unit)
    metrics: dict[str, Range | None] = dict.fromkeys((*METRICS, *custom_metrics))
    extremes: dict[str, Any] = dict.fromkeys(METRICS)
    for metric, span in ranges.items():
        metrics[metric] = Range(span.min, span.median, span.max)
        if has_pure and metric in METRICS and not no_range:
            bounds = span.bounds or loosest_bounds(auction, optimum)[metric]
            extremes[metric] = _extremes(market, auction, equilibria.pure, values[metric], bounds)
    outer = envelope_shares(equilibria, {} if approximation else ranges, optimum)

    # Say what limits the result.
    binding_cap = None if approximation else cap_note(market, rules, auction, equilibria)
    notes = [binding_cap] if binding_cap else []
    if approximation:
        period = MoneyFormat(market, 1.0).period
        notes.append(approximation_note(approximation, market.currency, period))
    if no_range:
        notes.append(f"This profile comes from best responses. {no_range}")
    elif not approximation:
        notes += search_notes(auction, equilibria, kind)
    notes += rounding_notes(auction) + envelope_notes
    if values and custom_metrics and not equilibria.complete:
        notes.append(f"The range of {', '.join(custom_metrics)} is over the equilibria found.")
    unanswered = why_unanswered(auction, equilibria, kind)
    if optimum.welfare <= 0:
        unanswered = "no allocation has any value"
        notes.append("No allocation has any value, so the metrics are undefined.")
    elif has_pure and not equilibria.cut_short and auction.setting.bidders > auction.setting.slots:
        notes.append(MEDIAN)
    if has_pure and len(listed) < most_listed and not equilibria.complete:
        notes.append(f"Only the {len(listed):,} equilibria that were found are listed.")

    covers = ONE_FOUND if no_range else _covered(equilibria, kind)
    welfare = market.money(optimum.welfare)
    return Solution.of(
        market,
        rules,
        outcomes.benchmarks_of(market, rules, optimum),
        by=by,
        only=kind,
        pure_count=equilibria.pure.total() if has_pure else 0,
        complete=equilibria.complete,
        metrics=metrics,
        money={
            "welfare": _in_money(metrics["efficiency"], welfare),
            "revenue": _in_money(metrics["revenue"], welfare),
        },
        pure=[outcomes.pure_bids(market, auction, actions) for actions in listed],
        mixed=[outcomes.mixed_bids(market, auction, profile) for profile in exact_mixed],
        equilibria=_examples(market, auction, equilibria, values, by, ranges[by]) if values else {},
        extremes=extremes,
        envelope={name: Range(low, None, high) for name, (low, high) in outer.items()} or None,
        proved=is_proved(equilibria) and not approximation,
        estimates=_estimates(equilibria, ranges),
        approximate=approximation,
        covers="an approximate equilibrium" if approximation else covers,
        symmetric=symmetric_ends(market, rules),
        cap_binds=bool(binding_cap),
        unanswered=unanswered,
        notes=notes,
    )


def exact_match(market: Market, rules: Rules, solve: Callable[[Market], Solution]) -> Solution:
    """Solve a market of several queries in which each query has its own bid.

    The queries are then separate games, so their least and greatest totals add up. Their medians
    do not, so the result has none.
    """
    by_query = {query.name: solve(outcomes.query_market(market, query)) for query in market.queries}
    solutions = list(by_query.values())
    failures, notes = [], []
    for name, solution in by_query.items():
        if solution.unanswered and solution.optimum["welfare"] > 0:
            failures.append(f"{name}: {solution.unanswered}")
        if solution.cap_binds or not solution.proved:
            notes += [f"{name}: {note}" for note in solution.notes]

    def summed(metric: str, unit: str, whole: float, field: str = "metrics") -> Range | None:
        """Add up a metric, a share of each query's optimal `unit`, and divide by `whole`."""
        if failures or whole <= 0:
            return None
        least = greatest = 0.0
        for query, solution in zip(market.queries, solutions, strict=True):
            ends = (getattr(solution, field) or {}).get(metric)
            if ends:
                weight = query.share * solution.optimum[unit] / whole
                least += weight * ends.min
                greatest += weight * ends.max
        return Range(least, None, greatest)

    benchmarks = outcomes.benchmarks_of(market, rules, outcomes.optimum_for(market))
    optimum = benchmarks["optimum"]
    units = {"efficiency": "welfare", "revenue": "welfare", "relevance": "clicks"}
    envelope = None
    if all(x.envelope or x.optimum["welfare"] <= 0 for x in solutions) and not failures:
        envelope = {m: summed(m, unit, optimum[unit], "envelope") for m, unit in units.items()}
    coverages = {solution.covers for solution in solutions}
    return Solution.of(
        market,
        rules,
        benchmarks,
        mechanism=f"{rules.mechanism}, exact match",
        pure_count=math.prod(solution.pure_count for solution in solutions),
        complete=all(solution.complete for solution in solutions),
        proved=all(solution.proved for solution in solutions),
        metrics={metric: summed(metric, unit, optimum[unit]) for metric, unit in units.items()},
        money={
            "welfare": summed("efficiency", "welfare", 1),
            "revenue": summed("revenue", "welfare", 1),
        },
        notes=notes,
        unanswered=failures[0] if failures else None,
        queries=by_query,
        envelope=envelope if optimum["welfare"] > 0 else None,
        covers=coverages.pop() if len(coverages) == 1 else FOUND,
        cap_binds=any(solution.cap_binds for solution in solutions),
    )
