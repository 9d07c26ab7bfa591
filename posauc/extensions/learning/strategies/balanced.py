"""Balanced bidding (Cary et al. 2007), whose fixed point has VCG's payments.

Aim for the slot with the most profit at the last round's prices, and bid so as to be indifferent to
getting the slot above at the own bid. Above the top is a slot with twice its clicks. A bidder with
no profit anywhere bids its value. Bids go to the nearest increment, and never above the value.
"""

import numpy as np

from posauc.auctions.arrays import AuctionArrays
from posauc.auctions.profile import Replies
from posauc.extensions.learning.memory import Memory, Turn
from posauc.runtime.jit import inlined


def unfit(arrays: AuctionArrays) -> str | None:
    """Why the strategy is not defined here, if it is not."""
    if arrays.first_price:
        return "it needs a second price"
    if arrays.externalities:
        return "it needs clicks that do not depend on the ads above"
    if np.ptp(arrays.value, axis=1).any():
        return "it needs one value a click for each bidder"
    rising = (np.diff(arrays.position_clicks[0]) > 0).any()
    return "it needs position effects that do not rise down the page" if rising else None


@inlined
def _price(arrays: AuctionArrays, i: int, level: int) -> float:
    """Before rounding, whose errors would add up from slot to slot."""
    grid = arrays.grid
    base = grid.reserve[i] - (grid.first[i] - grid.zero_action[i])
    return max(base + grid.rough_score[level] / grid.rough_weight[i], 1.0 * grid.reserve[i])


@inlined
def update(arrays: AuctionArrays, replies: Replies, memory: Memory, turn: Turn) -> int:
    i, grid, place = turn.bidder, arrays.grid, 0
    value, clicks = arrays.value[i, 0], arrays.position_clicks[i]
    best, bid = 0.0, value  # The best profit so far includes its slack.
    for slot in range(arrays.slots):
        place += place < len(replies.order) and replies.order[place] == i
        level = replies.level[replies.order[place]] if place < len(replies.order) else 0
        profit = clicks[slot] * (value - _price(arrays, i, level))
        if profit - arrays.slack[i] * clicks[slot] > best:
            best = profit + arrays.slack[i] * clicks[slot]
            bid = value - profit / (clicks[slot - 1] if slot else 2 * clicks[0])
        place += 1
    action = grid.first[i] + int(min(bid + 0.5 + 1e-9, value + 1e-9)) - grid.reserve[i]
    return grid.start[i] if action < grid.first[i] else min(action, grid.start[i + 1] - 1)
