"""One strategy a file. Each takes the round just played, and returns its bidder's next action."""

from posauc.auctions.contest import Contest
from posauc.auctions.profile import Replies
from posauc.learning.memory import Memory, Turn
from posauc.learning.strategies import balanced, best_response, exp3, hedge, q_learning
from posauc.runtime.jit import firm

OWN = -1  # a user's strategy, which runs in Python


@firm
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
    return replies.action[turn.bidder]
