"""What bidders keep between rounds, and the sums that learners and the regret share."""

from typing import NamedTuple

import numpy as np

from posauc.auctions.arrays import AuctionArrays
from posauc.auctions.profile import AT_BID, FIXED, WORTH, Replies
from posauc.runtime.arrays import Floats
from posauc.runtime.jit import inlined

ARMS = 12


class Memory(NamedTuple):
    """A strategy uses its own bidder's part of each array as it likes."""

    score: Floats  # [action]
    weight: Floats  # [action]
    tally: Floats  # [action, 2], for `add_round`
    arms: Floats  # [bidder, 4, ARMS], for those who try a few bids at a time
    total: Floats  # [bidder]
    turns: Floats  # [bidder]: how often it has updated
    most: Floats  # [bidder]: its greatest payoff in a round
    span: Floats  # [bidder]: that, less its least
    horizon: float  # the turns that a bidder can expect
    step: float  # a factor on each learner's usual step size


class Turn(NamedTuple):
    """The round just played, for the bidder whose bids `Replies` holds."""

    bidder: int
    runs: int
    payoff: float
    chance: float  # uniform on [0, 1)


def new_memory(arrays: AuctionArrays, horizon: float, step: float) -> Memory:
    start, n = arrays.grid.start, len(arrays.scale)
    dearest = arrays.grid.bid[start[1:] - 1] + arrays.markup
    loss = (arrays.position_clicks * (dearest[:, None] - arrays.value)).max(axis=1).clip(0)
    return Memory(
        np.zeros(start[-1]),
        np.ones(start[-1]),
        np.zeros((start[-1], 2)),
        np.zeros((n, 4, ARMS)),
        np.diff(start).astype(np.float64),
        np.zeros(n),
        arrays.scale,
        arrays.scale + loss,
        float(horizon),
        float(step),
    )


@inlined
def add_round(replies: Replies, runs: int, tally: Floats) -> None:
    """Add what every bid would have earned, as steps at the top of each run."""
    earned = at_bid = 0.0
    for run in range(runs):
        terms, top = replies.terms[run], replies.edge[run] - 1
        tally[top, 0] += terms[WORTH] - terms[FIXED] - earned
        tally[top, 1] += terms[AT_BID] - at_bid
        earned, at_bid = terms[WORTH] - terms[FIXED], terms[AT_BID]


@inlined
def read_tally(arrays: AuctionArrays, i: int, tally: Floats, score: Floats) -> float:
    """Set each of i's bids' `score` to its total payoff, and return the greatest."""
    earned = at_bid = 0.0
    best = -np.inf
    for action in range(arrays.grid.start[i + 1] - 1, arrays.grid.start[i] - 1, -1):
        earned, at_bid = earned + tally[action, 0], at_bid + tally[action, 1]
        score[action] = earned - at_bid * arrays.grid.bid[action]
        best = max(best, score[action])
    return best


@inlined
def reweigh(memory: Memory, first: int, stop: int, rate: float, best: float) -> float:
    """Make weights exponential in the scores, and return their sum."""
    total = 0.0
    for action in range(first, stop):
        power = rate * (memory.score[action] - best)
        memory.weight[action] = np.exp(power) if power > -400 else 0.0
        total += memory.weight[action]
    return total


@inlined
def draw(weight: Floats, target: float) -> int:
    """The first place at which the running sum of `weight` passes `target`."""
    last = 0
    for k in range(len(weight)):
        target -= weight[k]
        if target < 0:
            return k
        last = k if weight[k] > 0 else last
    return last
