"""`solve`, `compare` and `check`."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

from posauc.agg.auction import AuctionGame
from posauc.api.options import (
    Metrics,
    Utility,
    as_market,
    check_plot_name,
    own_metrics,
    rules_for,
    save_plot,
    with_utility,
)
from posauc.auctions.mechanisms import Mechanism, check_own_name
from posauc.auctions.rules import RuleOptions, Rules
from posauc.markets import concepts
from posauc.markets.checking import check_bids
from posauc.markets.exact_match import exact_match
from posauc.markets.search import effort_of
from posauc.markets.solution import Check, Comparison, Solution
from posauc.markets.solving import solve_known
from posauc.metrics.names import METRICS
from posauc.readers.frames import Source
from posauc.runtime import progress
from posauc.runtime.errors import PosaucError, check_choice
from posauc.settings.market import Market
from posauc.solvers.rehearsal import rehearse_apart

MAX_LISTED = 1_000_000


def _check_options(
    market: Market, by: str, only: str | None, listed: int, own: Iterable[str]
) -> None:
    check_choice("metric", by, (*METRICS, *own))
    if only is not None:
        check_choice("kind of equilibrium", only, ["envy-free"])
    if (by == "envy" or only) and (market.setting.has_externalities or market.queries):
        fix = "leave out --only" if only else "rank by another metric"
        raise PosaucError(
            f"envy is not defined with {'broad match' if market.queries else 'externalities'}; "
            f"{fix}"
        )
    if not 0 <= listed <= (most := 10 * MAX_LISTED // max(len(market.names), 10)):
        raise PosaucError(f"list is {listed}; for this market it must be from 0 to {most:,}")


def _refuse(options: dict[str, Any], what: str) -> None:
    if given := [name for name, own in options.items() if own]:
        raise PosaucError(f"--{given[0]} does not apply to {what}")


@progress.in_notebook
def solve(
    market: Market | Source,
    mechanism: str | Mechanism = "wGSP",
    *,
    by: str = "efficiency",
    solver: str | None = None,
    effort: int | None = None,
    budget: int | None = None,
    seed: int = 0,
    only: str | None = None,
    list: int = 0,
    plot: str | os.PathLike[str] | None = None,
    utility: Utility = None,
    metrics: Metrics = None,
    concept: str = "nash",
    precision: float | None = None,
    **rules: Unpack[RuleOptions],
) -> Solution:
    """Cover all pure equilibria or, where there is none, seek mixed ones from several starts.

    The result's `covers` says which equilibria its ranges are over. A named `solver` runs alone.

    The worst, median and best equilibrium are ranked `by` one metric, and then by revenue.
    `only="envy-free"` leaves out the others, and `list` asks for that many equilibria. `effort`, or
    by its older name `budget`, limits the work. With private values, the result is a
    `PrivateSolution`, and under another `concept` than Nash's a `ConceptSolution`.
    """
    market = with_utility(as_market(market, takes_private=True), utility)
    applied, own = rules_for(market, mechanism, **rules), own_metrics(metrics)
    _check_options(market, by, only, list, own)
    check_choice("concept", concept, ("nash", *concepts.WORDS))
    check_plot_name(plot)
    progress.report("preparing", applied.mechanism)
    unused = {"solver": solver, "only": only, "list": list, "metric": own}
    if precision is not None and concept != "logit":
        raise PosaucError("--precision belongs to --concept logit")
    if market.distributions:
        from posauc.markets.private import solve_private

        _refuse(unused | {"concept": concept != "nash"}, "a market with private values")
        solution: Solution = solve_private(market, applied, effort_of(effort, budget))
    elif concept == "nash":
        solution = solve_known(
            market, applied, by, solver, effort_of(effort, budget), seed, only, list, own
        )
    else:
        _refuse(unused | {"effort": effort or budget}, f"{concepts.WORDS[concept]} equilibria")
        if concept == "logit":
            solution = concepts.solve_logit(market, applied, precision)
        else:
            solution = concepts.solve_correlated(market, applied, concept)
    save_plot(solution, plot)
    return solution


@progress.in_notebook
def compare(
    market: Market | Source,
    mechanisms: Sequence[str | Mechanism] | None = None,
    *,
    plot: str | os.PathLike[str] | None = None,
    solver: str | None = None,
    effort: int | None = None,
    budget: int | None = None,
    seed: int = 0,
    only: str | None = None,
    utility: Utility = None,
    metrics: Metrics = None,
    concept: str = "nash",
    precision: float | None = None,
    **rules: Unpack[RuleOptions],
) -> Comparison:
    """Solve under each mechanism: by default all, with cwGSP only where there are continuations.

    Under broad match, each has exact match beside it.
    """
    rules_for(market := as_market(market, takes_private=True), "wGSP", **rules)
    usual = ["GFP", "uGSP", "wGSP", "wGFP"] + ["cwGSP"] * (market.setting.continuation is not None)
    given = [mechanisms] if isinstance(mechanisms, str | Mechanism) else mechanisms or usual
    names: list[str] = []
    for own in given:
        if isinstance(own, Mechanism):
            check_own_name(own.name)
        if isinstance(own, Mechanism) and own.name in names:
            own = replace(own, name=f"{own.name} {len(names) + 1}")
        names.append(rules_for(market, own, **rules).mechanism)
    check_plot_name(plot)
    how: dict[str, Any] = {
        "solver": solver,
        "effort": effort_of(effort, budget),
        "seed": seed,
        "only": only,
    }
    how |= {"utility": utility, "metrics": metrics, "concept": concept, "precision": precision}
    found = {}
    both_prices = len({Rules(name).first_price for name in names}) > 1
    if both_prices and not solver and AuctionGame(market.setting, Rules()).large:
        rehearse_apart("logit")
    for name in sorted(names, key=lambda name: Rules(name).first_price):  # The quick first.
        found[name] = solve(market, name, **how, **rules)
        progress.so_far(found[name].earnings())
    solutions = Comparison()
    for name in names:
        solutions[name] = found[name]
        if market.queries and concept == "nash":
            plain: dict[str, Any] = how | {"metrics": None}
            each = partial(solve, mechanism=name, **plain, **rules)
            apart = exact_match(market, found[name], each)
            solutions[apart.mechanism] = apart
    save_plot(solutions, plot)
    return solutions


@progress.in_notebook
def check(
    market: Market | Source,
    bids: Sequence[float] | None = None,
    mechanism: str | Mechanism = "wGSP",
    *,
    utility: Utility = None,
    **rules: Unpack[RuleOptions],
) -> Check:
    """`bids` are in money and in the market's order; by default they are those of its file."""
    if isinstance(bids, str):
        raise PosaucError(f"bids is {bids!r}; it must be a list of amounts")
    market = with_utility(as_market(market, needs_values=False), utility)
    return check_bids(market, rules_for(market, mechanism, **rules), bids)
