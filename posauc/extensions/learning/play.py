"""Play one run of repeated bidding, and tell how it ended.

The rounds are played in blocks, so that memory does not grow with their number. The later half
of the run gives its means, and shows whether the bidding settled or cycled.
"""

import heapq
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from posauc.agg.tabulated import TabulatedGame
from posauc.auctions.arrays import AuctionArrays
from posauc.auctions.profile import new_outcome, new_replies
from posauc.extensions.learning.names import MYOPIC, STRATEGIES
from posauc.extensions.learning.rounds import (
    EVERYONE,
    PlayState,
    RoundBlock,
    last_payoffs,
    play_block,
    play_tabulated,
    tabulated_state,
    total_regret,
)
from posauc.extensions.learning.strategies import USERS_STRATEGY, new_memory
from posauc.runtime import progress
from posauc.runtime.arrays import Array, Floats, Ints
from posauc.runtime.jit import kernel

_BIDS_PER_BLOCK = 1 << 17
# A run has settled if welfare and revenue are the same in this share of its later rounds.
_SETTLED_SHARE = 0.99
_MAX_DRIFT = 0.02  # of the optimal welfare
_MAX_REGRET = 0.05  # of a bidder's largest payoff
# These are the counters of `_watch_ending`.
_ROUNDS, _LEAD, _ANCHOR_AGE, _ANCHOR_LIFE, _HAS_MOVED, _PERIOD = range(6)

# Given the round, the index of the bid played and each bid's payoff, it returns the next index.
UsersStrategy = Callable[[int, int, Floats], int]
# It is given a block's first round, its actions [round, bidder] and its totals [round, 4].
Observer = Callable[[int, Array, Floats], None]


class Run(NamedTuple):
    """This is the summary of a run. Amounts are means per round, in increments."""

    totals: Floats  # welfare, revenue, clicks and envy, over the later half
    bidders: Floats  # [bidder]: value, payment, clicks and bid, over the later half
    regret: Floats  # [bidder]: over the whole run
    later_regret: Floats  # [bidder]: over the later half
    last: Ints  # the actions of the last round
    ending: str
    period: int | None
    quarters: Floats  # the revenue in each quarter of the run


@kernel
def _watch_ending(
    action: Array, totals: Floats, counters: Ints, usual: Floats, anchor: Ints
) -> None:
    """Look for a usual outcome and for a cycle in these rounds, in constant memory.

    Boyer and Moore's majority vote keeps the `usual` welfare and revenue, and its lead. Brent's
    method waits for the bids to return to an `anchor`, which it renews at doubling intervals.
    """
    for t in range(len(action)):
        counters[_ROUNDS] += 1
        if counters[_LEAD] == 0:
            usual[0], usual[1] = totals[t, 0], totals[t, 1]
        gap = abs(usual[0] - totals[t, 0]) + abs(usual[1] - totals[t, 1])
        counters[_LEAD] += 1 if gap <= 1e-12 * abs(usual[0]) else -1

        counters[_ANCHOR_AGE] += 1
        for i in range(len(anchor)):
            if action[t, i] != anchor[i]:
                counters[_HAS_MOVED] = 1
                break
        else:
            if counters[_HAS_MOVED] and not counters[_PERIOD]:
                counters[_PERIOD] = counters[_ANCHOR_AGE]
        if counters[_ANCHOR_AGE] > counters[_ANCHOR_LIFE]:
            counters[_ANCHOR_LIFE] = 2 * counters[_ANCHOR_AGE]
            counters[_ANCHOR_AGE] = counters[_HAS_MOVED] = 0
            for i in range(len(anchor)):
                anchor[i] = action[t, i]


def _ending(counters: Ints, myopic: bool) -> tuple[str, int | None]:
    """Return the ending, and a cycle's length. Random bids that recur are no cycle."""
    if myopic and counters[_PERIOD]:
        return "cycled", int(counters[_PERIOD])
    rounds = counters[_ROUNDS]
    settled = rounds > 1 and counters[_LEAD] >= (2 * _SETTLED_SHARE - 1) * rounds
    return "settled" if settled else "neither", None


def usual_updates(strategies: Sequence[object]) -> str:
    """Return the default order of updates. Myopic bidders overshoot if they all move at once."""
    return "random" if all(strategy in MYOPIC for strategy in strategies) else "together"


def _first_actions(arrays: AuctionArrays, myopic: Array, rng: np.random.Generator) -> Ints:
    """Start myopic bidders at the reserve, and learners at a random bid."""
    start = arrays.grid.start
    drawn = start[:-1] + (rng.random(len(myopic)) * np.diff(start)).astype(np.int64)
    return np.where(myopic, np.minimum(arrays.grid.first, start[1:] - 1), drawn)


def _new_block(
    first: int, count: int, later_from: int, updates: str, bidders: int, rng: np.random.Generator
) -> RoundBlock:
    """Draw the random numbers and the movers of `count` rounds."""
    uniform = rng.random((count, bidders + 1))
    if updates == "together":
        mover = np.full(count, EVERYONE)
    elif updates == "random":
        mover = uniform[:, bidders] * bidders
    else:
        mover = np.arange(first, first + count) % bidders
    action = np.empty((count, bidders), np.int32)
    return RoundBlock(
        mover.astype(np.int64), uniform, later_from - first, action, np.zeros((count, 4))
    )


def play(
    arrays: AuctionArrays,
    strategies: Sequence[str | UsersStrategy],
    rounds: int,
    rng: np.random.Generator,
    updates: str | None = None,
    step: float = 1.0,
    start: Ints | None = None,
    observers: Sequence[Observer] = (),
    game: TabulatedGame | None = None,
) -> Run:
    """Play a run with one strategy for each bidder, from the actions `start` if they are given.

    A bidder learns only from the rounds just before its turns. A tabulated `game` clears the
    rounds in place of `arrays`.
    """
    bidders = len(strategies)
    updates = updates or usual_updates(strategies)
    functions = {i: strategy for i, strategy in enumerate(strategies) if callable(strategy)}
    numbers = [USERS_STRATEGY if callable(name) else STRATEGIES.index(name) for name in strategies]
    myopic = np.array([strategy in MYOPIC for strategy in strategies])
    default_start = _first_actions(arrays, myopic, rng)
    turns = rounds if updates == "together" else max(rounds / bidders, 1)
    state = PlayState(
        strategy=np.array(numbers),
        replies=new_replies(arrays),
        memory=new_memory(arrays, turns, step),
        outcome=new_outcome(bidders),
        next_actions=default_start if start is None else start.astype(np.int64),
        tally=np.zeros((arrays.grid.start[-1], 2)),
        earned=np.zeros(bidders),
        later_sums=np.zeros((bidders, 4)),
    )
    if game:
        state = tabulated_state(game, state)

    # No block straddles two quarters. A user's function is called after every round.
    # A game without a table is slow enough to report its progress as often.
    block_size = 1 if functions or (game and game.large) else max(_BIDS_PER_BLOCK // bidders, 1)
    quarter_edges = rounds * np.arange(5) // 4
    edges = heapq.merge(range(0, rounds, block_size), quarter_edges.tolist())
    later_from = rounds // 2
    later_totals, quarters = np.zeros(4), np.zeros(4)
    counters = np.zeros(6, np.int64)
    usual_outcome = np.zeros(2)
    anchor = np.full(bidders, -1)
    for first, stop in itertools.pairwise(edge for edge, _ in itertools.groupby(edges)):
        if first == later_from:
            early_tally, early_earned = state.tally.copy(), state.earned.copy()
        progress.report(f"round {first + 1:,} of {rounds:,}")
        block = _new_block(first, stop - first, later_from, updates, bidders, rng)
        if game:
            play_tabulated(game, arrays, state, block)
        else:
            play_block(arrays, state, block)
        for i, function in functions.items():
            if block.mover[0] in (i, EVERYONE):
                lowest = arrays.grid.start[i]
                payoffs = last_payoffs(arrays, game, state.replies, i)
                played = state.replies.action[i] - lowest
                state.next_actions[i] = lowest + function(first + 1, played, payoffs)
        if first >= later_from:
            _watch_ending(block.action, block.totals, counters, usual_outcome, anchor)
            later_totals += np.ones(stop - first) @ block.totals
        quarters[quarter_edges.searchsorted(first, "right") - 1] += block.totals[:, 1].sum()
        for observe in observers:
            observe(first, block.action, block.totals)

    later_rounds = rounds - later_from
    later_regret = total_regret(arrays, state.tally - early_tally, state.earned - early_earned)
    ending, period = _ending(counters, bool(myopic.all()))
    return Run(
        totals=later_totals / later_rounds,
        bidders=state.later_sums / later_rounds,
        regret=total_regret(arrays, state.tally, state.earned) / rounds,
        later_regret=later_regret / later_rounds,
        last=state.replies.action,
        ending=ending,
        period=period,
        quarters=quarters / np.diff(quarter_edges).clip(1),
    )


def is_steady(arrays: AuctionArrays, run: Run, welfare: float, myopic: bool) -> bool:
    """Tell whether revenue has stopped moving, and the bidders have stopped learning.

    Revenue must agree over the last two quarters, or three for myopic bidders, who can climb
    slowly. Learners who still bid at random have a steady revenue too, but a high regret. That
    test is skipped at first price, where few games have a point of rest and some regret remains.
    """
    drift = np.ptp(run.quarters[1 if myopic else 2 :])
    regret_should_vanish = not (myopic or arrays.first_price)
    if regret_should_vanish and (run.later_regret > _MAX_REGRET * arrays.scale).any():
        return False
    return bool(run.ending == "settled" or drift <= _MAX_DRIFT * welfare)


def play_until_steady(
    arrays: AuctionArrays,
    strategy: str,
    rounds: int,
    doublings: int,
    welfare: float,
    rng: np.random.Generator,
    step: float = 1.0,
) -> tuple[Run, int, bool]:
    """Double the run until it is steady. Return the last run, its rounds, and whether it is.

    Myopic bidders go on from their last bids. Learners start again, as their step sizes depend
    on the length of the run.
    """
    strategies = [strategy] * len(arrays.scale)
    myopic = strategy in MYOPIC
    start = None
    for doubled in range(doublings + 1):
        run = play(arrays, strategies, rounds << doubled, rng, step=step, start=start)
        steady = is_steady(arrays, run, welfare, myopic)
        if steady:
            break
        start = run.last if myopic else None
    return run, rounds << doubled, steady
