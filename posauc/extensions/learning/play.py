"""One run of repeated bidding, in blocks, so that memory does not grow with the rounds."""

import heapq
import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from posauc.agg.tabulated import TabulatedGame
from posauc.auctions.arrays import AuctionArrays
from posauc.auctions.profile import new_outcome, new_replies
from posauc.extensions.learning.ending import Watch
from posauc.extensions.learning.memory import new_memory
from posauc.extensions.learning.names import MYOPIC, STRATEGIES
from posauc.extensions.learning.rounds import (
    EVERYONE,
    Block,
    Table,
    last_payoffs,
    play_block,
    total_regret,
)
from posauc.extensions.learning.strategies import OWN, balanced
from posauc.extensions.learning.tabulated import fitted, payoffs_against, play_tabulated
from posauc.runtime import progress
from posauc.runtime.arrays import Array, Floats, Ints

_BIDS_A_BLOCK = 1 << 17

# (round, own action number, the payoff of each of its actions) -> its next action number
OwnStrategy = Callable[[int, int, Floats], int]
# (first round, actions [round, bidder], totals [round, 4])
Observer = Callable[[int, Array, Floats], None]


class Run(NamedTuple):
    """Means over the later half of the rounds, but for the regret, which is over all."""

    totals: Floats  # worth, payment, clicks and envy
    bidders: Floats  # [bidder]: worth, payment, clicks and bid
    regret: Floats
    last: Ints  # the actions of the last round
    ending: str
    period: int | None
    quarters: Floats  # the mean revenue in each quarter of the run
    later_regret: Floats  # over the later half


def unfit(strategy: str, arrays: AuctionArrays) -> str | None:
    """Why a strategy is not defined for this auction, if it is not."""
    return balanced.unfit(arrays) if strategy == "balanced" else None


def usual_updates(strategies: Sequence[object]) -> str:
    """Myopic bidders who all move at once overshoot, so they take random turns."""
    return "random" if all(strategy in MYOPIC for strategy in strategies) else "together"


def _first_actions(arrays: AuctionArrays, myopic: Array, rng: np.random.Generator) -> Ints:
    """Myopic bidders start at the reserve, and learners anywhere."""
    start = arrays.grid.start
    drawn = start[:-1] + (rng.random(len(myopic)) * np.diff(start)).astype(np.int64)
    return np.where(myopic, np.minimum(arrays.grid.first, start[1:] - 1), drawn)


def _new_block(
    first: int, count: int, later_from: int, updates: str, n: int, rng: np.random.Generator
) -> Block:
    chance = rng.random((count, n + 1))
    if updates == "together":
        mover = np.full(count, EVERYONE)
    else:
        mover = chance[:, n] * n if updates == "random" else np.arange(first, first + count) % n
    action, totals = np.empty((count, n), np.int32), np.zeros((count, 4))
    return Block(mover.astype(np.int64), chance, later_from - first, action, totals)


def _ask_own(
    arrays: AuctionArrays,
    game: TabulatedGame | None,
    table: Table,
    i: int,
    strategy: OwnStrategy,
    number: int,
) -> None:
    first, stop = arrays.grid.start[i : i + 2]
    if game:
        payoffs = payoffs_against(game, table.replies.action)[first:stop]
    else:
        last_payoffs(arrays, table.replies, i, payoffs := np.zeros(stop - first))
    table.following[i] = first + strategy(number, table.replies.action[i] - first, payoffs)


def play(
    arrays: AuctionArrays,
    strategies: Sequence[str | OwnStrategy],
    rounds: int,
    rng: np.random.Generator,
    updates: str | None = None,
    step: float = 1.0,
    start: Ints | None = None,
    observers: Sequence[Observer] = (),
    game: TabulatedGame | None = None,
) -> Run:
    """With a strategy for each bidder. A bidder learns only from the rounds before its turns.

    A tabulated `game` clears the rounds in place of `arrays`.
    """
    n, updates, later_from = len(strategies), updates or usual_updates(strategies), rounds // 2
    own = {i: strategy for i, strategy in enumerate(strategies) if not isinstance(strategy, str)}
    myopic = np.array([strategy in MYOPIC for strategy in strategies])
    usual = _first_actions(arrays, myopic, rng)
    table = Table(
        np.array([STRATEGIES.index(s) if isinstance(s, str) else OWN for s in strategies]),
        new_replies(arrays),
        new_memory(arrays, rounds if updates == "together" else max(rounds / n, 1), step),
        new_outcome(n),
        usual if start is None else start.astype(np.int64),
        np.zeros((arrays.grid.start[-1], 2)),
        np.zeros(n),
        np.zeros((n, 4)),
    )
    table = fitted(game, table) if game else table
    watch, totals, size = Watch(n), np.zeros(4), 1 if own else max(_BIDS_A_BLOCK // n, 1)
    ends = rounds * np.arange(5) // 4
    firsts = heapq.merge(range(0, rounds, size), ends.tolist())
    quarters, early = np.zeros(4), (table.tally, table.earned)
    for first, stop in itertools.pairwise(number for number, _ in itertools.groupby(firsts)):
        if first == later_from:
            early = table.tally.copy(), table.earned.copy()
        progress.report(f"round {first + 1:,} of {rounds:,}")
        block = _new_block(first, stop - first, later_from, updates, n, rng)
        (partial(play_tabulated, game) if game else play_block)(arrays, table, block)
        for i, strategy in own.items():
            if block.mover[0] in (i, EVERYONE):
                _ask_own(arrays, game, table, i, strategy, first + 1)
        later = slice(max(block.later_from, 0), None)
        watch.see(block.action[later], block.totals[later])
        totals += np.ones(len(block.totals[later])) @ block.totals[later]
        quarters[ends.searchsorted(first, "right") - 1] += block.totals[:, 1].sum()
        for observe in observers:
            observe(first, block.action, block.totals)
    count, regret = rounds - later_from, total_regret(arrays, table.tally, table.earned) / rounds
    later_regret = total_regret(arrays, table.tally - early[0], table.earned - early[1]) / count
    return Run(
        totals / count,
        table.later / count,
        regret,
        table.replies.action,
        *watch.ending(bool(myopic.all())),
        quarters / np.diff(ends).clip(1),
        later_regret,
    )
