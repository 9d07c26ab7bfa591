"""Keep a bid that is best against the last round's bids. Otherwise, move to the lowest that is."""

from posauc.auctions.arrays import AuctionArrays
from posauc.auctions.profile import Replies, best_reply
from posauc.extensions.learning.memory import Memory, Turn
from posauc.runtime.jit import inlined


@inlined
def update(arrays: AuctionArrays, replies: Replies, memory: Memory, turn: Turn) -> int:
    last_action = replies.action[turn.bidder]
    action, gain = best_reply(replies, turn.runs, last_action, arrays.slack[turn.bidder])
    return action if gain > 0 else last_action
