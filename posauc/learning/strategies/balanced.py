"""Balanced bidding (Cary et al. 2007), whose fixed point has VCG's payments.

Aim for the slot with the most profit at the last round's prices, and bid so as to be indifferent to
getting the slot above at the own bid. Above the top is a slot with twice its clicks. A bidder with
no profit anywhere bids its value. Bids go to the nearest increment, and never above the value.
"""

import numpy as np

from posauc.auctions.contest import Contest
from posauc.auctions.profile import Replies
from posauc.learning.memory import Memory, Turn
from posauc.runtime.jit import hot
from posauc.solvers.result import PURE_TOLERANCE


def unfit(contest: Contest) -> str | None:
    """Why the strategy is not defined here, if it is not."""
    if contest.first_price:
        return "it needs a second price"
    if contest.externalities:
        return "it needs clicks that do not depend on the ads above"
    if np.ptp(contest.value, axis=1).any():
        return "it needs one value a click for each bidder"
    rising = (np.diff(contest.position_clicks[0]) > 0).any()
    return "it needs position effects that do not rise down the page" if rising else None


@hot
def _price(contest: Contest, i: int, level: int) -> float:
    """Before rounding, whose errors would add up from slot to slot."""
    ladder = contest.ladder
    base = ladder.reserve[i] - (ladder.first[i] - ladder.zero_action[i])
    return max(base + ladder.rough_score[level] / ladder.rough_weight[i], 1.0 * ladder.reserve[i])


@hot
def update(contest: Contest, replies: Replies, memory: Memory, turn: Turn) -> int:
    i, ladder, place = turn.bidder, contest.ladder, 0
    value, clicks = contest.value[i, 0], contest.position_clicks[i]
    best, bid = 0.0, value
    for slot in range(contest.slots):
        place += place < len(replies.order) and replies.order[place] == i
        level = replies.level[replies.order[place]] if place < len(replies.order) else 0
        profit = clicks[slot] * (value - _price(contest, i, level))
        if profit > best + PURE_TOLERANCE * contest.scale[i]:
            best, bid = profit, value - profit / (clicks[slot - 1] if slot else 2 * clicks[0])
        place += 1
    action = ladder.first[i] + int(min(bid + 0.5 + 1e-9, value + 1e-9)) - ladder.reserve[i]
    return ladder.start[i] if action < ladder.first[i] else min(action, ladder.start[i + 1] - 1)
