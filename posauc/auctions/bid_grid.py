"""Rank every possible bid into integer levels, and say which levels each bid can pay for.

Nothing after this module compares scores. Up to 10,000 increments the answers are tables as long as
the list of bids, at any number of bidders. Past that, a level is the score itself in whole numbers,
so that nothing grows with the increments; most levels are then nobody's.
"""

import math
from typing import NamedTuple

import numpy as np

from posauc.auctions.rules import ROUNDINGS, Rules
from posauc.auctions.scores import (
    Weight,
    as_typed,
    rank_multiples,
    rough_weights,
    weights_of,
    whole_weights,
)
from posauc.runtime.arrays import Array, Floats, Ints, offsets
from posauc.runtime.errors import PosaucError
from posauc.settings.setting import MAX_INCREMENTS, MAX_TABULATED_INCREMENTS, Setting

ABOVE_ANY_BID = MAX_INCREMENTS + 2


class Formula(NamedTuple):
    """Levels in closed form. Each increment adds `weight` to a score, and a score spans `turns`
    levels, starting from 1 + score x turns.
    """

    weight: Ints  # [bidder], or empty where there are tables
    turns: int  # the number of bidders where ties are lexicographic, and else 1
    reach: int  # The next three are the `Rounding`.
    parts: int
    inclusive: bool
    error: float  # the share by which the weights are off, where they had to be rounded


class BidGrid(NamedTuple):
    """All bidders' actions end to end, each bidder's in rising order.

    Bidder i owns the actions from `start[i]` up to `start[i + 1]`. A higher `level` ranks higher,
    and equal levels tie at random. Level 0 stays out, and stands for "nobody" as the next ad.
    With a `formula`, the five tables from `bid` to `rough_score` are empty.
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
    formula: Formula


def reserves_of(setting: Setting, rules: Rules) -> Ints:
    """Return each bidder's lowest bid that takes part."""
    if rules.reserve_kind != "quality-weighted":
        return np.full(setting.bidders, min(rules.reserve, ABOVE_ANY_BID))
    wanted = (math.ceil(rules.reserve / as_typed(q)) for q in setting.quality.tolist())
    return np.array([min(reserve, ABOVE_ANY_BID) for reserve in wanted])


def top_bids(setting: Setting, rules: Rules) -> Ints:
    """Return each bidder's highest bid: `max_bid`, or else its value, rounded up."""
    if not rules.reserve and (setting.value < 0).any():
        raise PosaucError(
            "a value is negative, and with a reserve of 0 nobody can stay out; use a reserve of "
            "at least one increment"
        )
    if rules.max_bid:
        return np.full(setting.bidders, rules.max_bid)
    return np.ceil(setting.value.max(axis=1, initial=0)).astype(np.int64)


def is_tabulated(setting: Setting, rules: Rules) -> bool:
    """Return whether the grid holds tables, and not a formula."""
    return (rules.max_bid or setting.value.max()) <= MAX_TABULATED_INCREMENTS


def _owners(grid: BidGrid, actions: Array) -> Ints:
    return grid.start.searchsorted(actions, "right") - 1


def bids_of(grid: BidGrid, actions: Array) -> Ints:
    """Return the bid of each action, in increments."""
    owner = _owners(grid, actions)
    above_reserve = actions - grid.first[owner]
    return np.where(above_reserve < 0, 0, grid.reserve[owner] + above_reserve)


def levels_of(grid: BidGrid, actions: Array) -> Ints:
    """Return the score level of each action."""
    weight, turns = grid.formula[:2]
    if not len(weight):
        return grid.level[actions].astype(np.int64)
    owner = _owners(grid, actions)
    score = (actions - grid.zero_action[owner]) * weight[owner]
    return np.where(actions < grid.first[owner], 0, (score + 1) * turns - owner % turns)


def lowest_alike(grid: BidGrid, levels: Ints) -> Array:
    """Return for each level the lowest one with the same score."""
    if len(grid.same_from):
        return grid.same_from[levels]
    return levels - (levels - 1).clip(0) % grid.formula.turns


def actions_near(grid: BidGrid, i: int, levels: Ints) -> Ints:
    """Return i's lowest actions, and those on either side of each level. This needs a formula."""
    units = levels // (grid.formula.weight[i] * grid.formula.turns)
    near = np.append(grid.zero_action[i] + units, grid.start[i])[:, None] + np.arange(-1, 3)
    return np.unique(near.clip(grid.start[i], grid.start[i + 1] - 1))


def actions_for(grid: BidGrid, bids: Ints) -> Ints:
    """Return each bidder's highest action that bids at most that much, or else its first."""
    action = np.minimum(grid.first + bids - grid.reserve, grid.start[1:] - 1)
    return np.where(action < grid.first, grid.start[:-1], action)


def _ranks_of_multiples(weights: list[Weight], counts: Ints, rules: Rules) -> tuple[Array, Array]:
    """Rank the first `counts` multiples of each bidder's weight, once for each distinct weight.

    Return the ranks, and the place among them of each bidder's multiple 0.
    """
    keys = [(weight.unbounded, *weight.size.as_integer_ratio()) for weight in weights]
    distinct = dict(zip(keys, weights, strict=True))  # Keys hash faster than fractions.
    number = {key: k for k, key in enumerate(distinct)}
    kind = np.array([number[key] for key in keys])
    most = np.zeros(len(distinct), np.int64)
    np.maximum.at(most, kind, counts)
    rank = rank_multiples([*distinct.values()], most, rules.squashing != int(rules.squashing))
    return rank, offsets(most).astype(np.int32)[kind]


def _number_levels(score: Array, owner: Array, ranks: int, rules: Rules) -> tuple[Array, Array]:
    """Return each bid's level, from the rank of its score, and the levels below each rank."""
    bids_at_rank = np.bincount(score, minlength=ranks)
    if rules.ties == "lexicographic":  # Every bid gets a level of its own.
        level = np.empty(len(score), np.int32)
        level[np.lexsort((-owner, score))] = np.arange(1, len(score) + 1)
        levels_up_to = bids_at_rank.cumsum()
    else:
        levels_up_to = (bids_at_rank > 0).cumsum()
        level = levels_up_to[score]
    return level, np.append(0, levels_up_to).astype(np.int32)


def build_grid(setting: Setting, rules: Rules) -> BidGrid:
    """List every bidder's bids, and give each bid its level and the prices that it covers."""
    reserve, top = reserves_of(setting, rules), top_bids(setting, rules)
    can_stay_out = int(rules.reserve > 0)
    anchor = rules.reserve if rules.reserve_kind == "anchored" else 0
    sizes = np.maximum(top - reserve + 1, 0) + can_stay_out
    start = offsets(sizes)
    first = start[:-1] + can_stay_out
    zero_action = first - reserve + anchor
    weights, rounding = weights_of(setting, rules), ROUNDINGS[rules.rounding]
    rough = rough_weights(weights)
    if not is_tabulated(setting, rules):
        turns = setting.bidders if rules.ties == "lexicographic" else 1
        whole, error = whole_weights(weights, 4 * turns * (int(top.max()) + 2))
        formula = Formula(whole, turns, *rounding, error)
        none = np.zeros(0, np.int32)
        return BidGrid(
            start, first, reserve, none, none, none, none, np.zeros(0), rough, zero_action, formula
        )

    # A score is `units` times the owner's weight. Only the bids that take part have one.
    owner = np.arange(setting.bidders, dtype=np.int32).repeat(sizes)
    units = np.arange(len(owner), dtype=np.int32) - zero_action.astype(np.int32)[owner]
    takes_part = np.ones(len(owner), bool)
    takes_part[start[:-1]] = not can_stay_out
    owner, units = owner[takes_part], units[takes_part]

    # Multiples are counted in parts of an increment, since rounding can turn at a half.
    counts = (np.maximum(top - anchor, 0) + 2) * rounding.parts
    rank, zero_place = _ranks_of_multiples(weights, counts, rules)
    place = zero_place[owner] + units * rounding.parts
    score = rank[place]
    level, levels_below = _number_levels(score, owner, len(rank), rules)
    limit = rank[np.maximum(place + rounding.reach, 0)] + rounding.inclusive
    covers = np.where(units * rounding.parts + rounding.reach < 0, 0, levels_below[limit])

    same_from = np.zeros(levels_below[-1] + 1, np.int32)
    same_from[level] = levels_below[score] + 1
    rough_score = np.zeros(len(same_from))
    rough_score[level] = units * rough[owner]
    by_action = np.zeros((3, len(takes_part)), np.int32)
    for row, values in zip(by_action, (units + anchor, level, covers), strict=True):
        row[takes_part] = values
    tables = (by_action[0], by_action[1], by_action[2], same_from, rough_score)
    formula = Formula(np.zeros(0, np.int64), 1, *rounding, 0.0)
    return BidGrid(start, first, reserve, *tables, rough, zero_action, formula)
