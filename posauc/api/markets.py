"""The public functions on markets: `solve`, `compare`, `check` and `worst`."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from decimal import Decimal
from functools import partial
from pathlib import Path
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
from posauc.auctions.mechanisms import AUCTIONS, Mechanism, check_own_name
from posauc.auctions.rules import RuleOptions, Rules
from posauc.markets import concepts
from posauc.markets.checking import Check, check_bids
from posauc.markets.search import checked_effort
from posauc.markets.solution import Comparison, Solution
from posauc.markets.solving import exact_match, solve_known
from posauc.markets.worst import MarketSpace, WorstCase, worst_case
from posauc.metrics.filters import Filter, loaded_filter
from posauc.metrics.names import METRICS
from posauc.readers.frames import Source
from posauc.readers.market_files import check_market_name, make_market, write_market
from posauc.runtime import progress
from posauc.runtime.errors import PosaucError, check_choice
from posauc.settings.market import Market
from posauc.solvers.rehearsal import rehearse_apart

MAX_LISTED = 1_000_000
_WORST_LIMITS = {"bidders": 6, "slots": 6, "increments": 200, "starts": 10_000}


def _check_options(
    market: Market, by: str, only: Filter | None, listed: int, custom_metrics: Iterable[str]
) -> None:
    """Refuse a choice of equilibria to show that makes no sense for this market."""
    check_choice("metric", by, (*METRICS, *custom_metrics))
    if only is not None:
        loaded_filter(only)
    needs_envy = by == "envy" or only == "envy-free"
    if needs_envy and (market.setting.has_externalities or market.queries):
        cause = "broad match" if market.queries else "externalities"
        fix = "leave out --only" if only == "envy-free" else "rank by another metric"
        raise PosaucError(f"envy is not defined with {cause}; {fix}")
    most = 10 * MAX_LISTED // max(len(market.names), 10)
    if not 0 <= listed <= most:
        raise PosaucError(f"list is {listed}; for this market it must be from 0 to {most:,}")


def _refuse(options: dict[str, Any], subject: str) -> None:
    """Refuse the first of the `options` that is set, since none applies to the `subject`."""
    for name, value in options.items():
        if value:
            raise PosaucError(f"--{name} does not apply to {subject}")


@progress.in_notebook
def solve(
    market: Market | Source,
    mechanism: str | Mechanism = "wGSP",
    *,
    by: str = "efficiency",
    solver: str | None = None,
    effort: int | None = None,
    seed: int = 0,
    only: Filter | None = None,
    list: int = 0,
    plot: str | os.PathLike[str] | None = None,
    utility: Utility = None,
    metrics: Metrics = None,
    concept: str = "nash",
    precision: float | None = None,
    envelope: str = "auto",
    **rules: Unpack[RuleOptions],
) -> Solution:
    """Find the range of a market's pure equilibria or, if it has none, of some mixed ones.

    Parameters
    ----------
    market
        A `Market`, the path of a market file, or a dictionary with such a file's keys.
    mechanism
        A name such as "GFP", "uGSP" or "wGSP", a `Mechanism`, or "file.py:name".
    by
        The metric that ranks the worst, median and best equilibrium. Revenue breaks ties.
    solver
        The one solver to run. By default, solvers are chosen to suit the game.
    effort
        The most work for that solver, or for the search for pure equilibria.
    seed
        The seed of samples and random starts.
    only
        The pure equilibria to keep: "envy-free", "no-overbidding", or those whose `Outcome` a
        function accepts. The function is given as itself or as "file.py:name".
    list
        The most pure equilibria whose bids to return.
    plot
        A .png, .pdf or .svg file in which to draw the result.
    utility
        A function of the value and the price of a click, for bidders that are not risk-neutral.
    metrics
        Your own functions of an `Outcome`, as a list or by name.
    concept
        "nash", "correlated", "coarse" (coarse correlated) or "logit".
    precision
        The precision of the logit equilibrium, per unit of money per search.
    envelope
        When to prove bounds on all Nash equilibria, pure or mixed: "always", "never", or "auto" for
        where that takes about a second or less. With "always", `effort` limits its work too.
    **rules
        `ties`, `rounding`, `reserve` and `max_bid` (both in money), `reserve_kind` and `squashing`.

    Returns
    -------
    Solution
        Its `covers` says which equilibria the ranges are over. With private values it is a
        `PrivateSolution`, and under another concept than Nash's a `ConceptSolution`.

    Examples
    --------
    >>> import posauc
    >>> posauc.solve("examples/shoes.yaml").claim()
    'wGSP earns 0.072 to 0.189 in pure equilibria'
    """
    market = with_utility(as_market(market, takes_private=True), utility)
    applied = rules_for(market, mechanism, **rules)
    custom_metrics = own_metrics(metrics)
    _check_options(market, by, only, list, custom_metrics)
    concepts.check_concept(concept, precision)
    check_choice("choice of envelope", envelope, ("auto", "always", "never"))
    check_plot_name(plot)
    effort = checked_effort(effort)
    progress.report("preparing", applied.mechanism)
    nash_options = {"solver": solver, "only": only, "list": list, "metric": custom_metrics}
    nash_options["envelope"] = envelope == "always"
    if market.distributions:
        from posauc.markets.private import solve_private

        _refuse(nash_options | {"concept": concept != "nash"}, "a market with private values")
        solution: Solution = solve_private(market, applied, effort)
    elif concept == "nash":
        solution = solve_known(
            market, applied, by, solver, effort, seed, only, list, custom_metrics, envelope
        )
    else:
        _refuse(
            nash_options | {"effort": effort and concept == "logit"},
            f"{concepts.WORDS[concept]} equilibria",
        )
        solution = concepts.solve_concept(market, applied, concept, precision, effort)
    save_plot(solution, plot)
    return solution


def _mechanism_names(
    market: Market, mechanisms: Sequence[str | Mechanism] | None, rules: RuleOptions
) -> list[str]:
    """Return the names of the mechanisms to compare. A user's that share a name get numbers."""
    if isinstance(mechanisms, str | Mechanism):
        mechanisms = [mechanisms]
    elif not mechanisms:
        mechanisms = ["GFP", "uGSP", "wGSP", "wGFP"]
        if market.setting.continuation is not None:
            mechanisms.append("cwGSP")
    names: list[str] = []
    for mechanism in mechanisms:
        if isinstance(mechanism, Mechanism):
            check_own_name(mechanism.name)
            if mechanism.name in names:
                mechanism = replace(mechanism, name=f"{mechanism.name} {len(names) + 1}")
        names.append(rules_for(market, mechanism, **rules).mechanism)
    return names


@progress.in_notebook
def compare(
    market: Market | Source,
    mechanisms: Sequence[str | Mechanism] | None = None,
    *,
    plot: str | os.PathLike[str] | None = None,
    solver: str | None = None,
    effort: int | None = None,
    seed: int = 0,
    only: Filter | None = None,
    utility: Utility = None,
    metrics: Metrics = None,
    concept: str = "nash",
    precision: float | None = None,
    envelope: str = "auto",
    **rules: Unpack[RuleOptions],
) -> Comparison:
    """Solve one market under each of several mechanisms.

    Parameters
    ----------
    mechanisms
        By default GFP, uGSP, wGSP and wGFP, and also cwGSP if the market has continuations.
    market, plot, solver, effort, seed, only, utility, metrics, concept, precision, envelope
    **rules
        As in `solve`.

    Returns
    -------
    Comparison
        A `Solution` by mechanism. Under broad match, each is followed by its exact match.

    Examples
    --------
    >>> import posauc
    >>> posauc.compare("examples/shoes.yaml", ["uGSP", "wGSP"])["uGSP"].earnings()
    'uGSP earns 0.073 to 0.213'
    """
    market = as_market(market, takes_private=True)
    rules_for(market, "wGSP", **rules)  # This reports a bad rule without blaming a mechanism.
    names = _mechanism_names(market, mechanisms, rules)
    check_plot_name(plot)
    solve_under = partial(
        solve,
        solver=solver,
        effort=checked_effort(effort),
        seed=seed,
        only=only,
        utility=utility,
        concept=concept,
        precision=precision,
        envelope=envelope,
        **rules,
    )
    has_both_prices = len({Rules(name).first_price for name in names}) > 1
    if has_both_prices and not solver and AuctionGame(market.setting, Rules()).large:
        rehearse_apart("logit")  # These compile while the second prices are being solved.
        rehearse_apart("gnm")
    solutions = {}
    for name in sorted(names, key=lambda name: Rules(name).first_price):  # The quick ones go first.
        solutions[name] = solve_under(market, name, metrics=metrics)
        progress.so_far(solutions[name].earnings())
    comparison = Comparison()
    for name in names:
        comparison[name] = solutions[name]
        # A user's filter judges a whole outcome, so it does not split into one for each query.
        if market.queries and concept == "nash" and only in (None, "no-overbidding"):
            applied = rules_for(market, name, **rules)
            exact = exact_match(market, applied, partial(solve_under, mechanism=name))
            comparison[exact.mechanism] = exact
    save_plot(comparison, plot)
    return comparison


@progress.in_notebook
def check(
    market: Market | Source,
    bids: Sequence[float] | None = None,
    mechanism: str | Mechanism = "wGSP",
    *,
    utility: Utility = None,
    **rules: Unpack[RuleOptions],
) -> Check:
    """Work out who pays what at given bids, and whether they are an equilibrium.

    Parameters
    ----------
    bids
        One amount of money per bidder, in the market's order. By default, those of its file.
    market, mechanism, utility, **rules
        As in `solve`. A market without values gives only slots and prices.

    Returns
    -------
    Check

    Examples
    --------
    >>> import posauc
    >>> result = posauc.check("examples/shoes.yaml", [2.4, 1.6, 1, 1.4, 0.5])
    >>> result.equilibrium, result.bidders[0].best_bid
    (False, 0.7)
    """
    if isinstance(bids, str):
        raise PosaucError(f"bids is {bids!r}; it must be a list of amounts")
    market = with_utility(as_market(market, needs_values=False), utility)
    return check_bids(market, rules_for(market, mechanism, **rules), bids)


@progress.in_notebook
def worst(
    mechanism: str | Mechanism = "wGSP",
    *,
    bidders: int = 3,
    slots: int = 2,
    increments: int = 20,
    increment: float = 1,
    starts: int = 20,
    seed: int = 0,
    market: str | os.PathLike[str] | None = None,
    **rules: Unpack[RuleOptions],
) -> WorstCase:
    """Search over markets for a high price of anarchy.

    Parameters
    ----------
    mechanism, **rules
        As in `solve`, except that there is no reserve unless one is given.
    bidders, slots
        The size of the markets, up to 6 each.
    increments, increment
        The highest value is `increments` steps of `increment`.
    starts, seed
        The number of random starts, and their seed.
    market
        A .json or .yaml file to which to write the worst market found.

    Returns
    -------
    WorstCase

    Examples
    --------
    >>> import posauc
    >>> posauc.worst("uGSP", bidders=2, increments=4, starts=1).price_of_anarchy > 1
    True
    """
    sizes = (bidders, slots, increments, starts)
    for (name, limit), size in zip(_WORST_LIMITS.items(), sizes, strict=True):
        if size not in range(1, limit + 1):
            raise PosaucError(f"{name} is {size}; it must be a whole number from 1 to {limit:,}")
    if market is not None:
        check_market_name(Path(market))
    # Rules in money are read against a market, of which only the increment matters.
    empty = {
        "increment": increment,
        "position_effects": [1],
        "bidders": [{"name": "A", "value": 0}],
    }
    applied = rules_for(make_market(empty), mechanism, **rules)
    if applied.mechanism in AUCTIONS and rules.get("reserve") is None:
        applied = replace(applied, reserve=0)
    space = MarketSpace(applied, bidders, slots, increments, Decimal(str(increment)))
    result = worst_case(space, starts, seed)
    if market is not None and result.market:
        write_market(Path(market), result.market)
    return result
