"""Two learners for hundreds of bids, who see only their own payoff and go from coarse to fine.

A bidder tries only a dozen bids, its arms. They start evenly spread. Each sixteenth of the run,
five are put around the best so far, and take over the scores of the nearest old arms. Every other
time, their distance halves, down to one increment. The others stay spread, so that a distant bid is
still noticed.

`greedy` takes the arm with the best recent mean payoff, or explores as `q_learning` does. `weights`
draws arms with exponential weights on their estimated advantage over its own mean payoff, at a rate
that adapts to the size of those estimates.
"""

import numpy as np

from posauc.auctions.arrays import AuctionArrays
from posauc.auctions.profile import Replies
from posauc.extensions.learning.memory import ARMS, Memory, Turn, draw
from posauc.extensions.learning.strategies.q_learning import COOLING, RATE, best_of
from posauc.runtime.arrays import Floats
from posauc.runtime.jit import inlined, step

_NEAR, _EPOCHS = 5, 16
_SPREAD = ARMS - _NEAR
# Rows of a bidder's `Memory.arms`, and entries of the last.
_BID, _SCORE, _CHANCE, _STATE = range(4)
_PLAYED, _EPOCH, _MEAN, _VARIATION = range(4)
_LEAST_EXPLORING = 0.01


@step
def _zoom(arms: Floats, bids: int, epoch: int) -> None:
    """`_CHANCE` serves as scratch space."""
    centre, distance = arms[_BID, best_of(arms[_SCORE])], max((bids // ARMS) >> epoch // 2, 1)
    for scoring in (True, False):
        for k in range(ARMS):
            if not epoch:
                bid = np.rint((bids - 1) * k / (ARMS - 1))
            elif k < _NEAR:
                bid = min(max(centre + (k - _NEAR // 2) * distance, 0), bids - 1)
            else:
                bid = np.rint((bids - 1) * (k - _NEAR + 1) / _SPREAD)
            nearest = 0
            for old in range(ARMS):
                if abs(arms[_BID, old] - bid) < abs(arms[_BID, nearest] - bid):
                    nearest = old
            if scoring:
                arms[_CHANCE, k] = arms[_SCORE, nearest]
            else:
                arms[_BID, k], arms[_SCORE, k] = bid, arms[_CHANCE, k]


@inlined
def _keep_up(arrays: AuctionArrays, memory: Memory, i: int) -> None:
    state, epoch = memory.arms[i, _STATE], int(_EPOCHS * memory.turns[i] / (memory.horizon + 1))
    while state[_EPOCH] <= min(epoch, _EPOCHS):
        bids = arrays.grid.start[i + 1] - arrays.grid.start[i]
        _zoom(memory.arms[i], bids, int(state[_EPOCH]))
        state[_EPOCH] += 1


@inlined
def _play(arrays: AuctionArrays, memory: Memory, i: int, arm: int) -> int:
    memory.arms[i, _STATE, _PLAYED] = arm
    return arrays.grid.start[i] + int(memory.arms[i, _BID, arm])


@inlined
def greedy(arrays: AuctionArrays, replies: Replies, memory: Memory, turn: Turn) -> int:
    i = turn.bidder
    score, played = memory.arms[i, _SCORE], int(memory.arms[i, _STATE, _PLAYED])
    if memory.turns[i] > 1:  # Scores count from the most that a bid could pay, so they start high.
        score[played] += min(1.0, RATE * memory.step) * (
            turn.payoff - memory.most[i] - score[played]
        )
    _keep_up(arrays, memory, i)
    exploring = np.exp(-COOLING * memory.turns[i] / memory.horizon)
    arm = int(turn.chance / exploring * ARMS) if turn.chance < exploring else best_of(score)
    return _play(arrays, memory, i, arm)


@inlined
def weights(arrays: AuctionArrays, replies: Replies, memory: Memory, turn: Turn) -> int:
    i = turn.bidder
    score, chance, state = memory.arms[i, _SCORE], memory.arms[i, _CHANCE], memory.arms[i, _STATE]
    advantage, played, epoch = turn.payoff - state[_MEAN], int(state[_PLAYED]), state[_EPOCH]
    state[_MEAN] += RATE * advantage
    if epoch:
        score[played] += advantage / chance[played]
        state[_VARIATION] += advantage**2 / chance[played]
    _keep_up(arrays, memory, i)
    if state[_EPOCH] != epoch or int(memory.turns[i]) % 8 == 0:  # The weights move slowly.
        rate = memory.step * np.sqrt(8 * np.log(ARMS) / (state[_VARIATION] + 1e-300))
        best, total = score[best_of(score)], 0.0
        for k in range(ARMS):
            chance[k] = np.exp(max(rate * (score[k] - best), -50.0))
            total += chance[k]
        exploring = max(np.exp(-COOLING * memory.turns[i] / memory.horizon), _LEAST_EXPLORING)
        for k in range(ARMS):
            chance[k] = (1 - exploring) * chance[k] / total + exploring / ARMS
    return _play(arrays, memory, i, draw(chance, turn.chance))
