"""One strategy a file. Each takes the round just played, and returns its bidder's next action."""

from posauc.auctions.contest import Contest
from posauc.auctions.profile import Replies
from posauc.learning.memory import Memory, Turn
from posauc.learning.strategies import balanced, best_response, exp3, hedge, q_learning, zooming
from posauc.runtime.jit import hot

OWN = -1  # a user's strategy, which runs in Python


@hot
def update(kind: int, contest: Contest, replies: Replies, memory: Memory, turn: Turn) -> int:
    """`kind` is a place in `names.STRATEGIES`."""
    if kind == 0:
        return best_response.update(contest, replies, memory, turn)
    if kind == 1:
        return balanced.update(contest, replies, memory, turn)
    if kind == 2:
        return hedge.update(contest, replies, memory, turn)
    if kind == 3:
        return exp3.update(contest, replies, memory, turn)
    if kind == 4:
        return q_learning.update(contest, replies, memory, turn)
    if kind == 5:
        return zooming.weights(contest, replies, memory, turn)
    if kind == 6:
        return zooming.greedy(contest, replies, memory, turn)
    return replies.action[turn.bidder]
