"""One strategy a file. Each takes the round just played, and returns its bidder's next action."""

from posauc.auctions.arrays import AuctionArrays
from posauc.auctions.profile import Replies
from posauc.extensions.learning.memory import Memory, Turn
from posauc.extensions.learning.strategies import (
    balanced,
    best_response,
    exp3,
    hedge,
    q_learning,
    zooming,
)
from posauc.runtime.jit import inlined

OWN = -1  # a user's strategy, which runs in Python


@inlined
def update(kind: int, arrays: AuctionArrays, replies: Replies, memory: Memory, turn: Turn) -> int:
    """`kind` is a place in `names.STRATEGIES`."""
    if kind == 0:
        return best_response.update(arrays, replies, memory, turn)
    if kind == 1:
        return balanced.update(arrays, replies, memory, turn)
    if kind == 2:
        return hedge.update(arrays, replies, memory, turn)
    if kind == 3:
        return exp3.update(arrays, replies, memory, turn)
    if kind == 4:
        return q_learning.update(arrays, replies, memory, turn)
    if kind == 5:
        return zooming.weights(arrays, replies, memory, turn)
    if kind == 6:
        return zooming.greedy(arrays, replies, memory, turn)
    return replies.action[turn.bidder]
