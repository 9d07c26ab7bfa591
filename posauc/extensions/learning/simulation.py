"""Let a market's bidders bid round after round, and say where they end up."""

import contextlib
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import InitVar, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from posauc.agg.auction import AuctionGame
from posauc.agg.games import MAX_SCORED_BIDDERS, AnyAuction
from posauc.agg.outcomes import actions_at
from posauc.agg.tabulated import TabulatedGame
from posauc.auctions.arrays import AuctionArrays
from posauc.auctions.bid_grid import is_tabulated
from posauc.auctions.mechanisms import as_played
from posauc.extensions.learning.histories import LogWriter, Series
from posauc.extensions.learning.names import MYOPIC, STRATEGIES
from posauc.extensions.learning.own_strategies import Turn, own_strategy
from posauc.extensions.learning.play import Observer, OwnStrategy, Run, play, unfit, usual_updates
from posauc.extensions.learning.steadiness import is_steady
from posauc.extensions.learning.tabulated import arrays_of
from posauc.markets.checking import given_bids
from posauc.markets.concepts import solve_correlated
from posauc.markets.outcomes import game_for, optimum_for, pure_bids, shares_of
from posauc.markets.solution import Range, Solution
from posauc.runtime.answer import Answer, frame_of
from posauc.runtime.atomic import atomic
from posauc.runtime.errors import PosaucError, check_choice
from posauc.runtime.seeds import stream
from posauc.runtime.user_code import load_function
from posauc.runtime.words import amount, places_for, plural
from posauc.settings.market import Market
from posauc.settings.setting import MAX_TABULATED_INCREMENTS

if TYPE_CHECKING:
    import polars as pl
    from plotnine import ggplot

from posauc.auctions.rules import Rules
from posauc.markets.solving import solve_known

_CHEAP_PROFILES, _CHEAP_BIDS = 20_000, 100

Strategy = str | Callable[[Turn], float]


@dataclass(frozen=True)
class Learner:
    """Means a round over the later rounds, in money. `regret` is over the whole run."""

    name: str
    strategy: str
    regret: float
    bid: float
    last_bid: float
    clicks: float
    payment: float
    profit: float


@dataclass(frozen=True, repr=False)
class Simulation(Answer):
    """One run. docs/bidding.md describes each field."""

    mechanism: str
    rounds: int
    updates: str
    ending: str
    period: int | None
    metrics: dict[str, float | None]
    money: dict[str, float]
    bidders: list[Learner]
    equilibrium_range: dict[str, Range | None]
    pure: bool
    position: dict[str, float | None]
    optimum: dict[str, float]
    vcg: dict[str, Any]
    vcg_with_reserve: dict[str, Any]
    notes: list[str]
    currency: str = ""
    history: InitVar[Any] = None  # what its plot is drawn from
    steady: bool = True
    coarse_range: dict[str, Range | None] | None = None

    def __post_init__(self, history: Any) -> None:
        vars(self)["history"] = history

    def headline(self) -> str:
        earned, vcg = (
            amount(own["revenue"], self.currency, places_for(self.optimum["welfare"]))
            for own in (self.money, self.vcg["money"])
        )
        ending = "neither settled nor cycled" if self.ending == "neither" else self.ending
        return (
            f"{as_played(self.mechanism)} earns {earned} a search over the later half of "
            f"{plural(self.rounds, 'round')}; VCG earns {vcg}. The bidding {ending}."
        )

    def to_frame(self) -> "pl.DataFrame":
        return frame_of(Learner, self.bidders)

    def plot(self) -> "ggplot":
        from posauc.extensions.learning.plots import history_plot

        return history_plot(*vars(self)["history"])


def _each(market: Market, given: Any) -> list[Strategy]:
    """From one for all, a list in the market's order, or a mapping with "*" for the rest."""
    if isinstance(given, Mapping):
        for name in given:
            check_choice("bidder", name, (*market.names, "*"))
        if missing := [name for name in market.names if name not in given and "*" not in given]:
            raise PosaucError(f"{missing[0]} has no strategy; name one for it, or one for the rest")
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
) -> str | OwnStrategy:
    if isinstance(strategy, str) and not {":", "."} & set(strategy):
        check_choice("strategy", strategy, STRATEGIES)
        tabulated = strategy == "balanced" and isinstance(auction, TabulatedGame)
        if why := "it needs GSP's own prices" * tabulated or unfit(strategy, arrays):
            raise PosaucError(f"{strategy} is not defined here: {why}; best-response always is")
        return strategy
    function = load_function(strategy, "strategy") if isinstance(strategy, str) else strategy
    return own_strategy(function, market, arrays, i, seed)


def _position(value: float | None, found: Range | None) -> float | None:
    if value is None or found is None or found.max - found.min < 1e-9:
        return None
    return (value - found.min) / (found.max - found.min)


def _learners(
    market: Market, auction: AnyAuction, strategies: list[Strategy], run: Run
) -> list[Learner]:
    last, money = pure_bids(market, auction, run.last - auction.start[:-1]), market.money
    names = [s if isinstance(s, str) else getattr(s, "__name__", "own") for s in strategies]
    return [
        Learner(
            name, own, money(regret), money(bid), final, clicks, money(paid), money(worth - paid)
        )
        for name, own, regret, final, (worth, paid, clicks, bid) in zip(
            market.names, names, run.regret, last, run.bidders.tolist(), strict=True
        )
    ]


def _range_notes(solution: Solution) -> list[str]:
    if solution.unanswered:
        return [f"There is no range of equilibria to compare with: {solution.unanswered}."]
    cut = solution.pure_count and not solution.proved
    return ["The search for equilibria ran out of budget, so their range may be wider."] * bool(cut)


def simulated(
    market: Market,
    applied: Rules,
    strategy: Any,
    rounds: int,
    updates: str | None,
    step: float,
    bids: Sequence[float] | None,
    seed: int,
    log: str | os.PathLike[str] | None,
) -> Simulation:
    notes, start = list(market.notes), None
    if bids is not None or any(bid is not None for bid in market.bids):
        notes += ["The run starts from the file's bids."] * (bids is None)
        applied, start = given_bids(market, applied, bids, notes)
    if not is_tabulated(market.setting, applied):
        raise PosaucError(
            f"learners try every bid, so values and bids can be at most "
            f"{MAX_TABULATED_INCREMENTS:,} increments; use a coarser increment"
        )
    auction, strategies, rounds = game_for(market, applied), _each(market, strategy), int(rounds)
    game = None if isinstance(auction, AuctionGame) else auction
    arrays = auction.arrays if isinstance(auction, AuctionGame) else arrays_of(auction)
    players = [_player(market, auction, arrays, i, own, seed) for i, own in enumerate(strategies)]
    grid, updates = arrays.grid, updates or usual_updates(players)
    series = Series(grid.bid, len(players), rounds)
    with contextlib.ExitStack() as stack:
        observers: list[Observer] = [series]
        if log is not None:
            file, suffix = stack.enter_context(atomic(Path(log))), Path(log).suffix.lower()
            writer = contextlib.closing(LogWriter(file, suffix, market, grid.bid))
            observers.append(stack.enter_context(writer))
        first = None if start is None else auction.start[:-1] + actions_at(auction, start)
        rng = stream(seed, "simulate")
        run = play(arrays, players, rounds, rng, updates, step, first, observers, game)
    solution = solve_known(market, applied)
    optimum, myopic = optimum_for(market), all(player in MYOPIC for player in players)
    metrics, (worth, paid) = shares_of(market, optimum, run.totals), run.totals[:2]
    if not (steady := is_steady(arrays, run, optimum.welfare, myopic)):
        notes.append(
            "The run is not steady: revenue is still moving, or the bidders are still learning. "
            "Try more --rounds or, among hundreds of bids, --strategy zoom-weights."
        )
    cheap = auction.small and math.prod(np.diff(auction.start).tolist()) <= _CHEAP_PROFILES
    cheap = (
        cheap
        and len(market.names) <= MAX_SCORED_BIDDERS
        and np.diff(auction.start).max() <= _CHEAP_BIDS
    )
    amounts = {"welfare": worth, "revenue": paid, "profit": worth - paid}
    return Simulation(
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
        position={m: _position(value, solution.metrics[m]) for m, value in metrics.items()},
        optimum=solution.optimum,
        vcg=solution.vcg,
        vcg_with_reserve=solution.vcg_with_reserve,
        notes=notes + _range_notes(solution),
        currency=market.currency,
        history=(market, series.means(), solution),
        steady=steady,
        coarse_range=solve_correlated(market, applied, "coarse").metrics if cheap else None,
    )
