"""Solve a market whose values are known."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np

from posauc.agg.auction import AuctionGame
from posauc.agg.games import AnyAuction
from posauc.auctions.rules import Rules
from posauc.markets import outcomes
from posauc.markets.bid_cap import cap_note
from posauc.markets.games import game_for, optimum_for
from posauc.markets.notes import (
    MEDIAN,
    approximation_note,
    rounding_notes,
    search_notes,
    why_unanswered,
)
from posauc.markets.search import approximate, search
from posauc.markets.solution import FOUND, Equilibrium, Extreme, Range, Solution
from posauc.metrics.equilibria import Equilibria
from posauc.metrics.names import METRICS
from posauc.metrics.own import OwnMetrics, own_values
from posauc.metrics.ranges import (
    Span,
    is_proved,
    loosest_bounds,
    metric_values,
    spans,
    without_envy,
)
from posauc.metrics.selection import middle_two
from posauc.runtime.arrays import Floats
from posauc.runtime.first_use import answering_first
from posauc.runtime.seeds import stream
from posauc.settings.market import Market
from posauc.solvers.boxes import Boxes
from posauc.solvers.descent import descend
from posauc.solvers.regret import pure_profile

Values = dict[str, Floats]


def _pick(keys: Sequence[Floats], weights: Floats, which: str) -> int:
    """The entry that is worst, (lower) median or best by each key in turn."""
    rows = np.arange(len(weights))
    for key in keys:
        values = key[rows].round(12)
        if which == "median":
            rows = rows[values == middle_two(values, weights[rows])[0]]
        else:
            rows = rows[values == (values.min() if which == "worst" else values.max())]
    return int(rows[0])


def _examples(
    market: Market, auction: AnyAuction, found: Equilibria, values: Values, by: str, span: Span
) -> dict[str, Equilibrium]:
    keys = [-values[by] if by == "envy" else values[by], values["revenue"], values["efficiency"]]
    examples, weights, pure = {}, found.weights(), found.pure.low
    for which in ("worst", "best") if span.median is None else ("worst", "median", "best"):
        if which == "median" and span.interval and span.median is not None:
            row = int(np.abs(values[by] - span.median).argmin())
        else:
            row = _pick(keys, weights, which)
        if row < len(pure):
            bidders = outcomes.pure_placements(market, auction, pure[row])
            profile = pure_profile(auction.start, pure[row]) if market.queries else np.zeros(0)
        else:
            bidders = outcomes.mixed_placements(
                market, auction, profile := found.mixed[row - len(pure)]
            )
        queries = outcomes.by_query(market, auction, profile)
        metrics = {metric: float(column[row]) for metric, column in values.items()}
        examples[which] = Equilibrium(metrics, bidders, outcomes.money_of(bidders), queries)
    return examples


def _extremes(
    market: Market,
    auction: AnyAuction,
    found: Equilibria,
    column: Floats,
    bounds: tuple[float, float],
) -> dict[str, Extreme]:
    pure = column[: found.pure.rows]
    return {
        end: Extreme(
            float(pure[row]), outcomes.pure_bids(market, auction, found.pure.low[row]), bound
        )
        for end, row, bound in zip(
            ("min", "max"), (pure.argmin(), pure.argmax()), bounds, strict=True
        )
    }


def _bids_at_ends(
    market: Market, auction: AnyAuction, found: Equilibria, values: Values
) -> Iterator[outcomes.Bids]:
    """Yield the equilibria with the least and the greatest efficiency and revenue."""
    columns = [values[metric] for metric in ("efficiency", "revenue") if values]
    for row in sorted({int(end) for x in columns for end in (x.argmin(), x.argmax())}):
        if row < found.pure.rows:
            yield [{bid: 1.0} for bid in outcomes.pure_bids(market, auction, found.pure.low[row])]
        else:
            yield outcomes.mixed_bids(market, auction, found.mixed[row - found.pure.rows])


def _covered(found: Equilibria, only: str | None) -> str:
    """Name the equilibria that the ranges cover."""
    if found.mixed or not found.pure.rows:
        return FOUND
    kind = f"{only} pure equilibria" if only else "pure equilibria"
    return kind if is_proved(found) else f"the {kind} found"


def _estimates(found: Equilibria, ranges: dict[str, Span]) -> dict[str, Any] | None:
    if not (found.extremes and (sample := found.extremes.sample)):
        return None
    ends, logs = ("estimate", "low", "high"), sample.log10_count.tolist()
    counts = [max(round(Decimal(f"{10 ** Decimal(x):.3e}")), found.pure.total()) for x in logs]
    return {
        "count": dict(zip(ends, counts, strict=True)) | {"log10": logs[0]},
        "median": {
            metric: dict(zip(ends, (span.median, *(span.interval or ())), strict=True))
            for metric, span in ranges.items()
            if metric in METRICS
        },
    }


def _approximated(
    market: Market, auction: AuctionGame, found: Equilibria, seed: int
) -> tuple[Equilibria, dict[str, Any] | None]:
    """A mixed profile on fewer bids, or else a pure one. That may prove to be exact."""
    if thinned := approximate(auction):
        (profile, gains), found = thinned, replace(found, mixed=[thinned[0]])
        bids = outcomes.mixed_bids(market, auction, profile)
    else:
        actions, gains = descend(auction.arrays, stream(seed, "descent"))
        found = replace(found, pure=Boxes.of(actions[None]))
        bids = [{bid: 1.0} for bid in outcomes.pure_bids(market, auction, actions)]
    regret = max(0.0, float((gains / auction.arrays.scale).max()))
    if not thinned and not regret:
        return replace(found, cut_short=True), None
    return found, {"bids": bids, "regret": regret, "gain": market.money(max(0.0, gains.max()))}


def _in_money(found: Range | None, welfare: float) -> Range | None:
    if found is None:
        return None
    median = None if found.median is None else found.median * welfare
    return Range(found.min * welfare, median, found.max * welfare)


@answering_first()
def solve_known(
    market: Market,
    applied: Rules,
    by: str = "efficiency",
    solver: str | None = None,
    budget: int | None = None,
    seed: int = 0,
    only: str | None = None,
    list: int = 0,
    own: OwnMetrics | None = None,
) -> Solution:
    auction, optimum = game_for(market, applied), optimum_for(market)
    found = search(auction, solver, budget, seed, only is not None, several=True)
    found = without_envy(auction, found, optimum) if only else found
    notes, exact, nearly = search_notes(auction, found, bool(only)), found.mixed, None
    if isinstance(auction, AuctionGame) and not (found.solved or solver or only):
        found, nearly = _approximated(market, auction, found, seed)
        notes = (
            [approximation_note(nearly, market.currency)]
            if nearly
            else search_notes(auction, found)
        )
    notes, values = notes + rounding_notes(auction), metric_values(auction, found, optimum)
    if values and own:
        values |= own_values(auction, found, own, optimum.welfare, float(market.increment))
        notes += [f"The range of {', '.join(own)} is over the equilibria found."] * (
            not found.complete
        )
    ranges, pure = spans(found, values, optimum), found.pure.rows > 0 and not nearly
    metrics = {m: Range(*ranges[m][:3]) if m in ranges else None for m in (*METRICS, *(own or ()))}
    unanswered = why_unanswered(auction, found, bool(only))
    if optimum.welfare <= 0:
        unanswered = "no allocation has any value"
        notes.append("No allocation has any value, so the metrics are undefined.")
    elif pure and not found.cut_short and auction.setting.bidders > auction.setting.slots:
        notes.append(MEDIAN)
    listed = [*itertools.islice(found.pure.profiles(), list * pure)]
    if len(listed) < list and not found.complete and pure:
        notes.append(f"Only the {len(listed):,} equilibria that were found are listed.")
    binding_cap = cap_note(market, applied, _bids_at_ends(market, auction, found, values))
    if binding_cap:
        notes.insert(0, binding_cap)
    welfare = market.money(optimum.welfare)
    return Solution(
        mechanism=applied.mechanism,
        pure_count=found.pure.total() * pure,
        complete=found.complete,
        metrics=metrics,
        vcg=outcomes.truthful(market, optimum),
        mixed=[outcomes.mixed_bids(market, auction, profile) for profile in exact],
        equilibria=_examples(market, auction, found, values, by, ranges[by]) if values else {},
        notes=[*market.notes, *notes],
        optimum=outcomes.optimum_in_money(market, optimum),
        money={
            name: _in_money(metrics[metric], welfare)
            for name, metric in (("welfare", "efficiency"), ("revenue", "revenue"))
        },
        extremes=dict.fromkeys(METRICS)
        | {
            m: _extremes(
                market,
                auction,
                found,
                values[m],
                span.bounds or loosest_bounds(auction, optimum)[m],
            )
            for m, span in ranges.items()
            if pure and m in METRICS
        },
        proved=is_proved(found) and not nearly,
        estimates=_estimates(found, ranges),
        vcg_with_reserve=outcomes.truthful(market, optimum, applied),
        pure=[outcomes.pure_bids(market, auction, actions) for actions in listed],
        unanswered=unanswered,
        currency=market.currency,
        approximate=nearly,
        covers="an approximate equilibrium" if nearly else _covered(found, only),
        cap_binds=bool(binding_cap),
    )
