"""Play a block of rounds: settle each auction, tally every other bid, and let bidders update."""

from typing import NamedTuple

import numpy as np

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
from posauc.extensions.learning.memory import Memory, Turn, add_round, read_tally
from posauc.extensions.learning.strategies import update
from posauc.runtime.arrays import Array, Floats, Ints
from posauc.runtime.jit import inlined, kernel

EVERYONE = -1


class Table(NamedTuple):
    """All that lasts from round to round."""

    kind: Ints  # [bidder]: its strategy
    replies: Replies
    memory: Memory
    outcome: ProfileOutcome
    following: Ints  # [bidder]: its action in the next round
    tally: Floats  # of every bid's payoff over the whole run
    earned: Floats  # [bidder]: over the whole run
    later: Floats  # [bidder]: its worth, payment, clicks and bid over the later rounds


class Block(NamedTuple):
    mover: Ints  # [round]: who updates after it
    chance: Floats  # [round, bidder]
    later_from: int
    action: Array  # [round, bidder]: filled in, as are the totals
    totals: Floats  # [round]: worth, payment, clicks and, in the later rounds, envy


@inlined
def _serve(arrays: AuctionArrays, table: Table, block: Block, t: int, i: int) -> None:
    replies, outcome, action = table.replies, table.outcome, table.replies.action[i]
    runs = fill_replies(arrays, replies, i)
    run = run_of(replies, action)
    worth, payment = replies.terms[run, WORTH], run_payment(replies, run, action)
    outcome.worth[i], outcome.payment[i], block.action[t, i] = worth, payment, action
    add_round(replies, runs, table.tally)
    table.earned[i] += worth - payment
    amounts = (worth, payment, replies.terms[run, CLICKS])
    for k in range(3):
        block.totals[t, k] += amounts[k]
        table.later[i, k] += amounts[k] * (t >= block.later_from)
    table.later[i, 3] += arrays.grid.bid[action] * (t >= block.later_from)
    if block.mover[t] == i or block.mover[t] == EVERYONE:
        table.memory.turns[i] += 1
        turn = Turn(i, runs, worth - payment, block.chance[t, i])
        table.following[i] = update(table.kind[i], arrays, replies, table.memory, turn)


@kernel
def play_block(arrays: AuctionArrays, table: Table, block: Block) -> None:
    replies, outcome = table.replies, table.outcome
    for t in range(len(block.mover)):
        for i in range(len(table.kind)):
            replies.action[i] = table.following[i]
        rank_profile(arrays, replies)
        for i in range(len(table.kind)):
            _serve(arrays, table, block, t, i)
        if t >= block.later_from and not arrays.externalities:
            fill_places(replies, outcome.position, outcome.places)
            block.totals[t, 3] = total_envy(arrays, replies.order, outcome)


@kernel
def last_payoffs(arrays: AuctionArrays, replies: Replies, i: int, payoff: Floats) -> None:
    """What each of i's bids would have earned in the round just played."""
    for run in range(fill_replies(arrays, replies, i)):
        for action in range(replies.edge[run + 1], replies.edge[run]):
            payoff[action - arrays.grid.start[i]] = run_payoff(replies, run, action)


@kernel
def _best_totals(arrays: AuctionArrays, tally: Floats, score: Floats, best: Floats) -> None:
    for i in range(len(best)):
        best[i] = read_tally(arrays, i, tally, score)


def total_regret(arrays: AuctionArrays, tally: Floats, earned: Floats) -> Floats:
    """What each bidder's best fixed bid would have earned, less what it did."""
    best = np.zeros(len(earned))
    _best_totals(arrays, tally, np.zeros(len(tally)), best)
    return best - earned
