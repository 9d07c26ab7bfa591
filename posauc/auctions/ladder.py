"""Rank every possible bid into integer levels, and say which levels each bid can pay for.

Nothing after this module compares scores. Its size is that of the list of bids, at any number of
bidders.
"""

import math
from typing import NamedTuple

import numpy as np

from posauc.auctions.rules import ROUNDINGS, Rules
from posauc.auctions.scores import as_typed, rank_multiples, rough_weights, weights_of
from posauc.runtime.arrays import Array, Floats, Ints, offsets
from posauc.runtime.errors import PosaucError
from posauc.settings.setting import MAX_INCREMENTS, Setting

ABOVE_ANY_BID = MAX_INCREMENTS + 2


class Ladder(NamedTuple):
    """All bidders' actions end to end, each bidder's in rising order.

    Bidder i owns the actions from `start[i]` up to `start[i + 1]`. A higher `level` ranks higher,
    and equal levels tie at random. Level 0 stays out, and stands for "nobody" as the next ad.
    """

    start: Ints
    first: Ints  # [bidder]: its lowest action that takes part, a bid of its reserve
    reserve: Ints  # [bidder]
    bid: Array
    level: Array
    covers: Array  # [action]: the highest next level whose second price is at most this bid
    same_from: Array  # [level]: the lowest level with the same score
    rough_score: Floats  # [level]: with `rough_weight`, a hint of where to look, and no more
    rough_weight: Floats  # [bidder]
    zero_action: Ints  # [bidder]: the action, real or not, with a score of 0


def reserves_of(setting: Setting, rules: Rules) -> Ints:
    if rules.reserve_kind != "quality-weighted":
        return np.full(setting.bidders, min(rules.reserve, ABOVE_ANY_BID))
    wanted = (math.ceil(rules.reserve / as_typed(q)) for q in setting.quality.tolist())
    return np.array([min(reserve, ABOVE_ANY_BID) for reserve in wanted])


def top_bids(setting: Setting, rules: Rules) -> Ints:
    if not rules.reserve and (setting.value < 0).any():
        raise PosaucError(
            "a value is negative, and with a reserve of 0 nobody can stay out; use a reserve of "
            "at least one increment"
        )
    if rules.max_bid:
        return np.full(setting.bidders, rules.max_bid)
    return np.ceil(setting.value.max(axis=1)).clip(0).astype(np.int64)


def actions_for(ladder: Ladder, bids: Ints) -> Ints:
    """Each bidder's highest action that bids at most that much, or else its first."""
    action = np.minimum(ladder.first + bids - ladder.reserve, ladder.start[1:] - 1)
    return np.where(action < ladder.first, ladder.start[:-1], action)


def build_ladder(setting: Setting, rules: Rules) -> Ladder:
    n, out = setting.bidders, int(rules.reserve > 0)
    reserve, top = reserves_of(setting, rules), top_bids(setting, rules)
    base = rules.reserve if rules.reserve_kind == "anchored" else 0
    start = offsets((top - reserve + 1).clip(0) + out)
    owner = np.repeat(np.arange(n, dtype=np.int32), np.diff(start))
    zero_action = start[:-1] + out - reserve + base
    units = np.arange(len(owner), dtype=np.int32) - zero_action.astype(np.int32)[owner]
    bidding = np.ones(len(owner), bool)
    bidding[start[:-1]] = not out
    owner, units = owner[bidding], units[bidding]

    weights = weights_of(setting, rules)
    distinct = {weight: k for k, weight in enumerate(dict.fromkeys(weights))}
    kind = np.array([distinct[weight] for weight in weights])
    rounding = ROUNDINGS[rules.rounding]
    counts = np.zeros(len(distinct), np.int64)
    np.maximum.at(counts, kind, ((top - base).clip(0) + 2) * rounding.parts)
    rank = rank_multiples(list(distinct), counts, rules.squashing != int(rules.squashing))
    place = offsets(counts).astype(np.int32)[kind][owner] + units * rounding.parts
    score = rank[place]

    if rules.ties == "lexicographic":  # Every action gets a level of its own.
        order = np.lexsort((-owner, score))
        level = np.empty(len(score), np.int32)
        level[order] = np.arange(1, len(score) + 1)
        levels_up_to = np.bincount(score, minlength=len(rank)).cumsum()
    else:
        levels_up_to = (np.bincount(score, minlength=len(rank)) > 0).cumsum()
        level = levels_up_to[score]
    levels_below = np.concatenate(([0], levels_up_to)).astype(np.int32)
    limit = rank[(place + rounding.reach).clip(0)] + rounding.inclusive
    covers = np.where(units * rounding.parts + rounding.reach < 0, 0, levels_below[limit])

    rough = rough_weights(weights)
    same_from = np.zeros(levels_below[-1] + 1, np.int32)
    rough_score = np.zeros(len(same_from))
    same_from[level], rough_score[level] = levels_below[score] + 1, units * rough[owner]
    by_action = np.zeros((3, len(bidding)), np.int32)
    for row, values in zip(by_action, (units + base, level, covers), strict=True):
        row[bidding] = values
    (bid, level, covers), first = by_action, start[:-1] + out
    return Ladder(
        start, first, reserve, bid, level, covers, same_from, rough_score, rough, zero_action
    )
