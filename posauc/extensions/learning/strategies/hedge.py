"""Hedge (Freund and Schapire 1997): bid in proportion to exp(rate x what each bid would have won).

With K bids, T turns and payoffs in a range R, the rate is sqrt(8 ln K / T) / R, at which the
expected regret a round is at most R sqrt(ln K / 2T).
"""

import numpy as np

from posauc.auctions.arrays import AuctionArrays
from posauc.auctions.profile import AT_BID, Replies, run_payoff
from posauc.extensions.learning.memory import Memory, Turn, add_round, draw, read_tally, reweigh
from posauc.runtime.jit import inlined

# Weights are multiplied from round to round, and set from the exact totals this often, or sooner
# if they could move by a factor of exp(_MOST_DRIFT).
_REFRESH, _MOST_DRIFT = 256, 100


@inlined
def _multiply(replies: Replies, memory: Memory, runs: int, rate: float) -> float:
    total = 0.0
    for run in range(runs):
        first, at_bid = replies.edge[run + 1], replies.terms[run, AT_BID]
        payoff, weight = run_payoff(replies, run, first), memory.weight[first:]
        factor = np.exp(rate * payoff) if payoff else 1.0
        count = replies.edge[run] - first
        decay = np.exp(-rate * at_bid) if at_bid and count > 1 else 1.0
        for k in range(count):
            weight[k] *= factor
            total += weight[k]
            factor *= decay
    return total


@inlined
def update(arrays: AuctionArrays, replies: Replies, memory: Memory, turn: Turn) -> int:
    i = turn.bidder
    first, stop = arrays.grid.start[i], arrays.grid.start[i + 1]
    pace = memory.step * np.sqrt(8 * np.log(stop - first) / memory.horizon)
    rate = pace / memory.span[i]
    add_round(replies, turn.runs, memory.tally)
    if int(memory.turns[i]) % max(1, int(min(_REFRESH, _MOST_DRIFT / pace))):
        total = _multiply(replies, memory, turn.runs, rate)
    else:
        best = read_tally(arrays, i, memory.tally, memory.score)
        total = reweigh(memory, first, stop, rate, best)
    return first + draw(memory.weight[first:stop], turn.chance * total)
