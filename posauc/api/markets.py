"""Solve a user's market, and put the result in its names and money."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Unpack

import numpy as np

from posauc.agg.auction import Auction, auction_game
from posauc.api.rules import RuleOptions, rules_for
from posauc.api.search import search, supports
from posauc.api.solution import Equilibrium, Placement, Range, Solution
from posauc.arrays import Floats
from posauc.errors import PosaucError, check_choice
from posauc.metrics.benchmarks import benchmark
from posauc.metrics.equilibria import Equilibria, metric_values
from posauc.metrics.names import METRICS
from posauc.metrics.selection import middle_two, spread
from posauc.metrics.totals import Optimum, by_bidder
from posauc.settings.market import Market
from posauc.solvers.regret import pure_profile

_PLOT_SUFFIXES = (".png", ".pdf", ".svg")


def _bids(market: Market, game: Auction, profile: Floats) -> list[dict[float, float]]:
    return [
        {market.money(game.bid[first + action]): chance for action, chance in mix.items()}
        for first, mix in zip(game.start, supports(game.start, profile), strict=False)
    ]


def _placements(market: Market, game: Auction, profile: Floats) -> list[Placement]:
    clicks, _, payment, lottery = by_bidder(game, profile)
    return [
        Placement(
            name,
            bids,
            {slot: p for slot, p in enumerate(lottery[i, : game.slots].tolist(), 1) if p > 0},
            float(clicks[i]),
            market.money(round(payment[i] / clicks[i], 10)) if clicks[i] > 0 else None,
            market.money(payment[i]),
        )
        for i, (name, bids) in enumerate(
            zip(market.names, _bids(market, game, profile), strict=True)
        )
    ]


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
    market: Market, game: Auction, found: Equilibria, values: dict[str, Floats], by: str
) -> dict[str, Equilibrium]:
    if not values:
        return {}
    keys = [-values[by] if by == "envy" else values[by], values["revenue"], values["efficiency"]]
    examples, weights, pure = {}, found.weights(), found.pure.low
    for which in ("worst", "median", "best"):
        row = _pick(keys, weights, which)
        profile = (
            pure_profile(game.start, pure[row]) if row < len(pure) else found.mixed[row - len(pure)]
        )
        metrics = {metric: float(column[row]) for metric, column in values.items()}
        examples[which] = Equilibrium(metrics, _placements(market, game, profile))
    return examples


def solve(
    market: Market,
    mechanism: str = "wGSP",
    *,
    by: str = "efficiency",
    solver: str | None = None,
    budget: int | None = None,
    seed: int = 0,
    **rules: Unpack[RuleOptions],
) -> Solution:
    """Find all pure equilibria, or a mixed one where there is none, or run the named `solver`.

    The worst, median and best equilibrium are ranked `by` one metric, and then by revenue.
    """
    applied = rules_for(market, mechanism, **rules)
    check_choice("metric", by, METRICS)
    if by == "envy" and market.setting.has_externalities:
        raise PosaucError("envy is not defined with externalities; rank by another metric")
    game = auction_game(market.setting, applied)
    found, notes = search(game, solver, budget, seed)
    optimum, weights = Optimum.of(game.clicks, game.value), found.weights()
    if optimum.welfare <= 0:
        notes.append("No allocation has any value, so the metrics are undefined.")
    values, truthful = (
        metric_values(game, found, optimum),
        benchmark(market.setting, discrete=False),
    )
    return Solution(
        mechanism=mechanism,
        pure_count=found.pure.total(),
        complete=found.complete,
        metrics={m: Range(*spread(values[m], weights)) if m in values else None for m in METRICS},
        vcg={metric: truthful.get(metric) for metric in ("revenue", "relevance")},
        mixed=[_bids(market, game, profile) for profile in found.mixed],
        equilibria=_examples(market, game, found, values, by),
        notes=[*market.notes, *notes],
    )


def compare(
    market: Market,
    mechanisms: Sequence[str] | None = None,
    *,
    plot: str | os.PathLike[str] | None = None,
    solver: str | None = None,
    budget: int | None = None,
    seed: int = 0,
    **rules: Unpack[RuleOptions],
) -> dict[str, Solution]:
    """Solve under each mechanism: by default all, with cwGSP only where there are continuations."""
    rules_for(market, "wGSP", **rules)
    usual = ["GFP", "uGSP", "wGSP", "wGFP"] + ["cwGSP"] * (market.setting.continuation is not None)
    names = [mechanisms] if isinstance(mechanisms, str) else list(mechanisms or usual)
    for name in names:
        rules_for(market, name, **rules)
    if plot is not None and Path(plot).suffix.lower() not in _PLOT_SUFFIXES:
        raise PosaucError(f"{plot}: a plot's name ends in {', '.join(_PLOT_SUFFIXES)}")
    solutions = {
        n: solve(market, n, solver=solver, budget=budget, seed=seed, **rules) for n in names
    }
    if plot is not None:
        from posauc.api.plot import save_comparison

        save_comparison(solutions, Path(plot))
    return solutions
