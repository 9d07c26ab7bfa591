"""Keep a bid that is best against the last round's bids. Otherwise, move to the lowest that is."""

from posauc.auctions.contest import Contest
from posauc.auctions.profile import Replies, best_reply
from posauc.learning.memory import Memory, Turn
from posauc.runtime.jit import hot
from posauc.solvers.result import PURE_TOLERANCE


@hot
def update(contest: Contest, replies: Replies, memory: Memory, turn: Turn) -> int:
    slack = PURE_TOLERANCE * contest.scale[turn.bidder]
    action, payoff = best_reply(replies, turn.runs, slack)
    return action if payoff > turn.payoff + slack else replies.action[turn.bidder]
