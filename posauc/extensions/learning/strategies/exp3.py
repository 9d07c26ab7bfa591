"""Exp3 (Auer et al. 2002), in its form on losses: Hedge for a bidder who sees only its own payoff.

A bid's loss, from 0 to 1, counts divided by its probability. With K bids, T turns and payoffs in a
range R, the rate is sqrt(2 ln K / KT), at which the expected regret a round is at most
R sqrt(2 K ln K / T).
"""

import numpy as np

from posauc.auctions.arrays import AuctionArrays
from posauc.auctions.profile import Replies
from posauc.extensions.learning.memory import Memory, Turn, draw, reweigh
from posauc.runtime.jit import inlined


@inlined
def update(arrays: AuctionArrays, replies: Replies, memory: Memory, turn: Turn) -> int:
    i, played = turn.bidder, replies.action[turn.bidder]
    first, stop = arrays.grid.start[i], arrays.grid.start[i + 1]
    rate = memory.step * np.sqrt(2 * np.log(stop - first) / ((stop - first) * memory.horizon))
    loss = (memory.most[i] - turn.payoff) / memory.span[i]
    estimate = loss * memory.total[i] / memory.weight[played]
    memory.score[played] -= estimate
    memory.weight[played] *= np.exp(-rate * estimate)
    total, best = 0.0, -np.inf
    for weight in memory.weight[first:stop]:
        total += weight
    if total < 1e-20:
        for score in memory.score[first:stop]:
            best = max(best, score)
        total = reweigh(memory, first, stop, rate, best)
    memory.total[i] = total
    return first + draw(memory.weight[first:stop], turn.chance * total)
