"""Let a market's bidders bid round after round, by built-in strategies or by the user's."""

import contextlib
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from posauc.agg.auction import AuctionGame
from posauc.agg.games import MAX_SCORED_BIDDERS, AnyAuction
from posauc.agg.outcomes import actions_at
from posauc.agg.tabulated import TabulatedGame
from posauc.api.options import (
    Utility,
    as_market,
    check_plot_name,
    rules_for,
    save_plot,
    with_utility,
)
from posauc.auctions.arrays import AuctionArrays
from posauc.auctions.bid_grid import is_tabulated
from posauc.auctions.mechanisms import Mechanism
from posauc.auctions.rules import RuleOptions
from posauc.extensions.learning.histories import LogWriter, Series
from posauc.extensions.learning.names import MYOPIC, STRATEGIES, UPDATES
from posauc.extensions.learning.play import (
    Observer,
    Run,
    UsersStrategy,
    is_steady,
    play,
    usual_updates,
)
from posauc.extensions.learning.rounds import tabulated_arrays
from posauc.extensions.learning.simulation import Learner, Simulation
from posauc.extensions.learning.strategies import why_undefined
from posauc.markets.checking import given_bids
from posauc.markets.concepts import solve_concept
from posauc.markets.outcomes import game_for, optimum_for, pure_bids, shares_of
from posauc.markets.solution import ONE_FOUND, TRUTHFUL, Range
from posauc.markets.solving import solve_known
from posauc.readers.frames import Source
from posauc.runtime import progress
from posauc.runtime.arrays import Floats
from posauc.runtime.atomic import atomic
from posauc.runtime.errors import PosaucError, check_choice
from posauc.runtime.seeds import stream
from posauc.runtime.user_code import load_function
from posauc.settings.market import Market
from posauc.settings.setting import MAX_TABULATED_INCREMENTS

MAX_BIDS = 10**9  # rounds times bidders
# The coarse correlated equilibria are computed only for games up to this size.
_COARSE_PROFILES, _COARSE_BIDS = 20_000, 100


@dataclass(frozen=True)
class Turn:
    """This is what a user's strategy knows after a round. Amounts are in the market's money.

    Attributes
    ----------
    name, round
        The bidder's name, and the number of the round just played.
    values
        Its value per click in each slot.
    bids, profits
        Every bid that it may place, and what each would have earned in that round.
    bid, profit
        What it did bid and earn.
    rng, memory
        A seeded generator, and a dictionary that the bidder keeps from round to round.
    """

    name: str
    round: int
    values: Floats
    bids: Floats
    profits: Floats
    bid: float
    profit: float
    rng: np.random.Generator
    memory: dict[str, Any]


Strategy = str | Callable[[Turn], float]


def _on_the_grid(
    function: Callable[[Turn], float], market: Market, arrays: AuctionArrays, i: int, seed: int
) -> UsersStrategy:
    """Turn a user's function, which deals in money, into bidder i's choice among its bids."""
    increment = float(market.increment)
    name = market.names[i]
    grid = arrays.grid
    bids = np.array([market.money(bid) for bid in grid.bid[grid.start[i] : grid.start[i + 1]]])
    bids.setflags(write=False)
    values = market.setting.value[i] * increment
    rng = stream(seed, "own", i)
    memory: dict[str, Any] = {}

    def choose(number: int, played: int, payoffs: Floats) -> int:
        profits = payoffs * increment
        bid, profit = float(bids[played]), float(profits[played])
        turn = Turn(name, number, values, bids, profits, bid, profit, rng, memory)
        try:
            wanted = float(function(turn))
            if not math.isfinite(wanted):
                raise ValueError(f"it returned {wanted}")
        except Exception as error:
            raise PosaucError(
                f"{name}'s strategy failed after round {number} ({type(error).__name__}: {error})"
            ) from None
        return max(int(np.searchsorted(bids, wanted + 1e-6 * increment, "right")) - 1, 0)

    return choose


def _strategy_of_each(market: Market, given: Any) -> list[Strategy]:
    """Expand one strategy, a list, or a mapping with "*" for the rest, to one per bidder."""
    if isinstance(given, Mapping):
        for name in given:
            check_choice("bidder", name, (*market.names, "*"))
        for name in market.names:
            if name not in given and "*" not in given:
                raise PosaucError(f"{name} has no strategy; name one for it, or one for the rest")
        return [given.get(name, given.get("*")) for name in market.names]
    listed = [given] if isinstance(given, str) or callable(given) else list(given)
    if len(listed) not in (1, len(market.names)):
        raise PosaucError(
            f"there are {len(listed)} strategies for {len(market.names)} bidders; give one for "
            "all, or one for each in the file's order"
        )
    return listed * (len(market.names) // len(listed))


def _player(
    market: Market,
    auction: AnyAuction,
    arrays: AuctionArrays,
    i: int,
    strategy: Strategy,
    seed: int,
) -> str | UsersStrategy:
    """Check bidder i's strategy, and return it in the form that `play` takes."""
    if isinstance(strategy, str) and not {":", "."} & set(strategy):
        check_choice("strategy", strategy, STRATEGIES)
        reason = why_undefined(strategy, arrays)
        if strategy == "balanced" and isinstance(auction, TabulatedGame):
            reason = "it needs GSP's own prices, risk-neutral bidders, and one quality for each"
        if reason:
            raise PosaucError(f"{strategy} is not defined here: {reason}; best-response always is")
        return strategy
    function = load_function(strategy, "strategy") if isinstance(strategy, str) else strategy
    return _on_the_grid(function, market, arrays, i, seed)


def _check_run(market: Market, rounds: int, updates: str | None, step: float, log: Any) -> None:
    """Refuse options that would fail, before any round is played."""
    most = MAX_BIDS // len(market.names)
    if not 1 <= rounds <= most or rounds != int(rounds):
        raise PosaucError(
            f"rounds is {rounds}; for this market it must be a whole number from 1 to {most:,}"
        )
    if not (math.isfinite(step) and step > 0):
        raise PosaucError(f"step is {step}; it must be above 0")
    check_choice("kind of updates", updates or UPDATES[0], UPDATES)
    if log is not None:
        from posauc.readers.table_files import MAX_SHEET_ROWS, check_table_name

        check_table_name(log)
        if Path(log).suffix.lower() == ".xlsx" and rounds * len(market.names) > MAX_SHEET_ROWS:
            raise PosaucError(f"{log}: over {MAX_SHEET_ROWS:,} rows need .csv or .parquet")


def _position(value: float | None, ends: Range | None) -> float | None:
    """Return where a value lies in a range, from 0 to 1, or None if the range has no width."""
    if value is None or ends is None or ends.max - ends.min < 1e-9:
        return None
    return (value - ends.min) / (ends.max - ends.min)


def _learners(
    market: Market, auction: AnyAuction, strategies: list[Strategy], run: Run
) -> list[Learner]:
    """Return how each bidder fared, in money."""
    last_bids = pure_bids(market, auction, run.last - auction.start[:-1])
    learners = []
    for i, strategy in enumerate(strategies):
        value, payment, clicks, bid = run.bidders[i].tolist()
        label = strategy if isinstance(strategy, str) else getattr(strategy, "__name__", "own")
        regret, bid, payment, profit = map(
            market.money, (run.regret[i], bid, payment, value - payment)
        )
        learners.append(
            Learner(market.names[i], label, regret, bid, last_bids[i], clicks, payment, profit)
        )
    return learners


def _has_quick_coarse_range(auction: AnyAuction) -> bool:
    counts = np.diff(auction.start).tolist()
    return (
        auction.small
        and math.prod(counts) <= _COARSE_PROFILES
        and len(counts) <= MAX_SCORED_BIDDERS
        and max(counts) <= _COARSE_BIDS
    )


@progress.in_notebook
def simulate(
    market: Market | Source,
    strategy: Strategy | Sequence[Strategy] | Mapping[str, Strategy] = "hedge",
    rounds: int = 10_000,
    *,
    mechanism: str | Mechanism = "wGSP",
    updates: str | None = None,
    step: float = 1.0,
    bids: Sequence[float] | None = None,
    seed: int = 0,
    log: str | os.PathLike[str] | None = None,
    plot: str | os.PathLike[str] | None = None,
    utility: Utility = None,
    **rules: Unpack[RuleOptions],
) -> Simulation:
    """Let the bidders learn over repeated auctions, and set the outcome beside the equilibria.

    Parameters
    ----------
    market
        A market, or anything that `read_market` reads.
    strategy
        The name of a built-in strategy, "module:function", or a function from a `Turn` to the
        next bid. A list gives one for each bidder. A mapping gives them by the bidder's name,
        with "*" for the rest.
    rounds
        The number of auctions.
    mechanism, utility, **rules
        These are as for `solve`.
    updates
        "together", or one bidder per round, at "random" or in "turns". The default is "random"
        if every strategy is "best-response" or "balanced", and otherwise "together".
    step
        A factor on the learners' step sizes.
    bids
        The first round's bids. The default is the market's bids, if it has any.
    seed
        The same seed gives the same run.
    log
        A .csv, .parquet or .xlsx file to write every bid to.
    plot
        An image file to draw the bids and the revenue in.

    Returns
    -------
    Simulation
        The means over the later half of the run, and how the bidding ended.

    Examples
    --------
    >>> import posauc
    >>> posauc.simulate("examples/shoes.yaml", "balanced", rounds=1000).ending
    'settled'
    """
    market = with_utility(as_market(market), utility)
    applied = rules_for(market, mechanism, **rules)
    _check_run(market, rounds, updates, step, log)
    check_plot_name(plot)
    rounds = int(rounds)
    notes = list(market.notes)
    first_bids = None
    if bids is not None or any(bid is not None for bid in market.bids):
        if bids is None:
            notes.append("The run starts from the file's bids.")
        applied, first_bids = given_bids(market, applied, bids, notes)
    if not is_tabulated(market.setting, applied):
        raise PosaucError(
            f"learners try every bid, so values and bids can be at most "
            f"{MAX_TABULATED_INCREMENTS:,} increments; use a coarser increment"
        )

    auction = game_for(market, applied)
    game = None if isinstance(auction, AuctionGame) else auction
    arrays = auction.arrays if isinstance(auction, AuctionGame) else tabulated_arrays(auction)
    strategies = _strategy_of_each(market, strategy)
    players = [
        _player(market, auction, arrays, i, given, seed) for i, given in enumerate(strategies)
    ]
    updates = updates or usual_updates(players)
    start = None if first_bids is None else auction.start[:-1] + actions_at(auction, first_bids)
    series = Series(arrays.grid.bid, len(players), rounds)
    with contextlib.ExitStack() as stack:
        observers: list[Observer] = [series]
        if log is not None:
            file = stack.enter_context(atomic(Path(log)))
            writer = LogWriter(file, Path(log).suffix.lower(), market, arrays.grid.bid)
            observers.append(stack.enter_context(contextlib.closing(writer)))
        rng = stream(seed, "simulate")
        run = play(arrays, players, rounds, rng, updates, step, start, observers, game)

    optimum = optimum_for(market)
    steady = is_steady(arrays, run, optimum.welfare, all(player in MYOPIC for player in players))
    if not steady:
        notes.append(
            "The run is not steady: revenue is still moving, or the bidders are still learning. "
            "Try more --rounds or, among hundreds of bids, --strategy zoom-weights."
        )
    solution = solve_known(market, applied)
    if solution.unanswered:
        notes.append(f"There is no range of equilibria to compare with: {solution.unanswered}.")
    elif solution.approximate or solution.covers in (ONE_FOUND, TRUTHFUL):
        notes.append(f"{applied.mechanism} has no range here, only {solution.covers}.")
    elif solution.pure_count and not solution.proved:
        notes.append("The search for equilibria ran out of budget, so their range may be wider.")
    coarse_range = None
    if _has_quick_coarse_range(auction):
        coarse_range = solve_concept(market, applied, "coarse").metrics

    metrics = shares_of(market, optimum, run.totals)
    welfare, revenue = run.totals[:2]
    amounts = {"welfare": welfare, "revenue": revenue, "profit": welfare - revenue}
    result = Simulation(
        mechanism=applied.mechanism,
        rounds=rounds,
        updates=updates,
        ending=run.ending,
        period=run.period,
        metrics=metrics,
        money={name: market.money(amount) for name, amount in amounts.items()},
        bidders=_learners(market, auction, strategies, run),
        equilibrium_range=solution.metrics,
        pure=solution.pure_count > 0,
        position={name: _position(metrics[name], solution.metrics[name]) for name in metrics},
        optimum=solution.optimum,
        vcg=solution.vcg,
        vcg_with_reserve=solution.vcg_with_reserve,
        notes=notes,
        currency=market.currency,
        history=(market, series.means(), solution),
        steady=steady,
        coarse_range=coarse_range,
    )
    save_plot(result, plot)
    return result
