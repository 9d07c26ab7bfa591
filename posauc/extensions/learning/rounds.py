"""Play a block of rounds.

Each round clears the auction, adds what every other bid would have earned to a tally for the
regret, and lets the bidders whose turn it is choose their next bids. A position auction is
cleared in a kernel. A tabulated game is cleared from its table, one round at a time.
"""

from typing import NamedTuple

import numpy as np

from posauc.agg import scored
from posauc.agg.auction import AuctionGame
from posauc.agg.tabulated import TabulatedGame
from posauc.auctions.arrays import AuctionArrays
from posauc.auctions.profile import (
    CLICKS,
    WORTH,
    ProfileOutcome,
    Replies,
    fill_places,
    fill_replies,
    rank_profile,
    run_of,
    run_payment,
    run_payoff,
    total_envy,
)
from posauc.auctions.rules import Rules
from posauc.extensions.learning.strategies import (
    Feedback,
    Memory,
    add_round,
    next_action,
    read_tally,
)
from posauc.metrics.totals import totals
from posauc.runtime.arrays import Array, Floats, Ints
from posauc.runtime.jit import inlined, kernel

EVERYONE = -1


class PlayState(NamedTuple):
    """This is all that lasts from round to round."""

    strategy: Ints  # [bidder]
    replies: Replies
    memory: Memory
    outcome: ProfileOutcome
    next_actions: Ints  # [bidder]
    tally: Floats  # every bid's payoff over the whole run: see `add_round`
    earned: Floats  # [bidder]: its payoff over the whole run
    later_sums: Floats  # [bidder]: its value, payment, clicks and bid over the later half


class RoundBlock(NamedTuple):
    """These are consecutive rounds. Playing them fills in `action` and `totals`."""

    mover: Ints  # [round]: the bidder who updates after it, or EVERYONE
    uniform: Floats  # [round, bidder]: random numbers
    later_from: int  # the round of this block at which the later half of the run starts
    action: Array  # [round, bidder]
    totals: Floats  # [round]: welfare, revenue, clicks and, in the later half, envy


@inlined
def _learn(
    arrays: AuctionArrays,
    state: PlayState,
    block: RoundBlock,
    t: int,
    i: int,
    runs: int,
    payoff: float,
) -> None:
    """Tally bidder i's payoffs in round t, and let it choose its next bid if it is its turn."""
    add_round(state.replies, runs, state.tally)
    state.earned[i] += payoff
    if block.mover[t] == i or block.mover[t] == EVERYONE:
        feedback = Feedback(i, runs, payoff, block.uniform[t, i])
        state.next_actions[i] = next_action(
            state.strategy[i], arrays, state.replies, state.memory, feedback
        )


@inlined
def _settle(arrays: AuctionArrays, state: PlayState, block: RoundBlock, t: int, i: int) -> None:
    """Record what bidder i gets and pays in round t, and let it learn from that."""
    replies = state.replies
    action = replies.action[i]
    runs = fill_replies(arrays, replies, i)
    run = run_of(replies, action)
    value = replies.terms[run, WORTH]
    payment = run_payment(replies, run, action)
    state.outcome.worth[i] = value
    state.outcome.payment[i] = payment
    block.action[t, i] = action
    is_later = t >= block.later_from
    amounts = (value, payment, replies.terms[run, CLICKS])
    for k in range(3):
        block.totals[t, k] += amounts[k]
        state.later_sums[i, k] += amounts[k] * is_later
    state.later_sums[i, 3] += arrays.grid.bid[action] * is_later
    _learn(arrays, state, block, t, i, runs, value - payment)


@kernel
def play_block(arrays: AuctionArrays, state: PlayState, block: RoundBlock) -> None:
    """Play a block of rounds of a position auction."""
    replies, outcome = state.replies, state.outcome
    for t in range(len(block.mover)):
        for i in range(len(state.strategy)):
            replies.action[i] = state.next_actions[i]
        rank_profile(arrays, replies)
        for i in range(len(state.strategy)):
            _settle(arrays, state, block, t, i)
        if t >= block.later_from and not arrays.externalities:
            fill_places(replies, outcome.position, outcome.places)
            block.totals[t, 3] = total_envy(arrays, replies.order, outcome)


@kernel
def _fill_payoffs(arrays: AuctionArrays, replies: Replies, i: int, payoff: Floats) -> None:
    for run in range(fill_replies(arrays, replies, i)):
        for action in range(replies.edge[run + 1], replies.edge[run]):
            payoff[action - arrays.grid.start[i]] = run_payoff(replies, run, action)


def last_payoffs(
    arrays: AuctionArrays, game: TabulatedGame | None, replies: Replies, i: int
) -> Floats:
    """Return what each of bidder i's bids would have earned in the round just played."""
    first, stop = arrays.grid.start[i : i + 2]
    if game:
        return _payoffs_and_clicks(game, replies.action)[first:stop, 0]
    payoffs = np.zeros(stop - first)
    _fill_payoffs(arrays, replies, i, payoffs)
    return payoffs


@kernel
def _best_totals(arrays: AuctionArrays, tally: Floats, score: Floats, best: Floats) -> None:
    for i in range(len(best)):
        best[i] = read_tally(arrays, i, tally, score)


def total_regret(arrays: AuctionArrays, tally: Floats, earned: Floats) -> Floats:
    """Return what each bidder's best fixed bid would have earned, less what it did earn."""
    best = np.zeros(len(earned))
    _best_totals(arrays, tally, np.zeros(len(tally)), best)
    return best - earned


def tabulated_arrays(game: TabulatedGame) -> AuctionArrays:
    """Return arrays with the game's actions and scales, which are all that strategies read."""
    arrays = AuctionGame(game.setting, Rules("uGSP")).arrays
    bid = game.bid.astype(arrays.grid.bid.dtype)
    first = game.start[:-1] + bool(game.rules.reserve)
    grid = arrays.grid._replace(start=game.start, first=first, bid=bid)
    return arrays._replace(
        grid=grid, scale=game.scale, slack=game.slack, first_price=game.rules.first_price
    )


def tabulated_state(game: TabulatedGame, state: PlayState) -> PlayState:
    """Return the state with room for one run per bid, and with the game's range of payoffs."""
    runs = int(np.diff(game.start).max())
    replies = state.replies._replace(edge=np.zeros(runs + 1, np.int64), terms=np.zeros((runs, 4)))
    memory = state.memory._replace(span=game.scale + game.loss)
    return state._replace(replies=replies, memory=memory)


def _payoffs_and_clicks(game: TabulatedGame, actions: Ints) -> Floats:
    """Return each action's payoff and clicks against the others' `actions`, as two columns."""
    profile = np.zeros(game.start[-1])
    profile[actions] = 1
    return game.by_action(profile).sum(axis=0)[:, [scored.UTILITY, scored.CLICKS]].copy()


@kernel
def _learn_from_table(
    arrays: AuctionArrays, state: PlayState, block: RoundBlock, t: int, table: Floats
) -> None:
    """Let each bidder learn from `_payoffs_and_clicks`, with every bid as a run by itself."""
    replies, start = state.replies, arrays.grid.start
    for i in range(len(state.strategy)):
        runs = start[i + 1] - start[i]
        for run in range(runs):
            action = start[i + 1] - run - 1
            replies.edge[run] = action + 1
            replies.terms[run, WORTH] = table[action, 0]
            replies.terms[run, CLICKS] = table[action, 1]
        replies.edge[runs] = start[i]
        _learn(arrays, state, block, t, i, runs, table[replies.action[i], 0])


def play_tabulated(
    game: TabulatedGame, arrays: AuctionArrays, state: PlayState, block: RoundBlock
) -> None:
    """Play a block of rounds of a tabulated game."""
    for t in range(len(block.mover)):
        block.action[t] = state.replies.action[:] = state.next_actions
        _learn_from_table(arrays, state, block, t, _payoffs_and_clicks(game, state.next_actions))
    profiles = block.action - game.start[:-1]
    block.totals[:] = totals(game, profiles, []).T
    later = slice(max(block.later_from, 0), None)
    served = game.served(profiles[later]).sum(axis=(0, 1))
    state.later_sums[:, :3] += served[:, [scored.VALUE, scored.PAYMENT, scored.CLICKS]]
    state.later_sums[:, 3] += game.bid[block.action[later]].sum(axis=0)
