"""Q-learning (Watkins 1989) with one state, on the own payoff alone.

Each bid's Q starts at the most that it could be. The bidder takes the lowest bid with the greatest
Q, or explores at random, with a chance that falls from 1 to exp(-10) over the run.
"""

import numpy as np

from posauc.auctions.arrays import AuctionArrays
from posauc.auctions.profile import Replies
from posauc.extensions.learning.memory import Memory, Turn
from posauc.runtime.jit import inlined

RATE, DISCOUNT, COOLING = 0.1, 0.5, 10.0


@inlined
def best_of(score: np.ndarray) -> int:
    best, chosen = -np.inf, 0
    for k in range(len(score)):
        if score[k] > best:
            best, chosen = score[k], k
    return chosen


@inlined
def update(arrays: AuctionArrays, replies: Replies, memory: Memory, turn: Turn) -> int:
    i = turn.bidder
    first, stop = arrays.grid.start[i], arrays.grid.start[i + 1]
    # Scores are Q less its start, most / (1 - DISCOUNT).
    score, played = memory.score[first:stop], replies.action[i] - first
    best = int(memory.arms[i, 0, 0])  # the greedy bid, kept from the last turn
    change = turn.payoff - memory.most[i] + DISCOUNT * score[best] - score[played]
    score[played] += min(1.0, RATE * memory.step) * change
    if (change < 0) if played == best else score[played] >= score[best]:
        best = memory.arms[i, 0, 0] = best_of(score)
    exploring = np.exp(-COOLING * memory.turns[i] / memory.horizon)
    if turn.chance < exploring:
        return first + int(turn.chance / exploring * len(score))
    return first + best
