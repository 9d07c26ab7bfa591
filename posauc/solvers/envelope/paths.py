"""Describe a profile of bids as a path down the score levels.

A step of the path is a group: the bids that share one level. Its state is the set of bidders above
it. A bid's payoff depends only on that state, its group and the next level in use, so the payoffs
of a profile add up along its path. Sets of bidders are bit masks.
"""

import itertools
from typing import NamedTuple

import numpy as np

from posauc.agg.auction import at
from posauc.agg.tabulated import ScoredGame
from posauc.runtime.arrays import Floats, Ints, offsets
from posauc.runtime.jit import inlined

ABSENT = -1  # in place of an action


class PathGame(NamedTuple):
    """An auction by score and price. Amounts per click are by [action, position, next level]."""

    start: Ints  # Bidder i owns the actions from `start[i]` up to `start[i + 1]`.
    owner: Ints  # [action]
    level: Ints  # [action]; level 0 stays out
    utility: Floats  # per click, as a share of the owner's largest payoff
    clicks: Floats  # [bidder, set above]
    set_size: Ints
    tie_chance: Floats  # [t, s]: that a given s of t tied rivals come out above, and no other
    first_group: Ints  # [level], and then the number of groups
    members: Ints  # [group]: its set of bidders
    group_action: Ints  # [group, bidder], or ABSENT
    largest_group: Ints  # [level]: the number of bidders with a bid there
    can_be_above: Ints  # [level]: the set of bidders with a higher bid
    staying_out: Ints  # [bidder]: its action at level 0, or ABSENT
    must_bid: int  # the set of bidders who cannot stay out
    externalities: bool


def path_game(game: ScoredGame) -> tuple[PathGame, Floats]:
    """Return the game as paths, and what each click adds to welfare, revenue and clicks."""
    tables, n = game.tables, game.setting.bidders
    level, owner = tables.level[0], np.arange(n).repeat(np.diff(game.start))
    bits = 1 << np.arange(n)
    choices = [[[ABSENT] for _ in range(n)] for _ in range(tables.price.shape[2])]
    for action in np.flatnonzero(level).tolist():
        choices[level[action]][owner[action]].append(action)
    # The first combination at each level is the empty group.
    groups = [list(itertools.product(*at_level))[1:] for at_level in choices]
    group_action = np.array([*itertools.chain(*groups)], np.int64).reshape(-1, n)
    staying_out = np.full(n, ABSENT)
    staying_out[owner[level == 0]] = np.flatnonzero(level == 0)
    top_level = np.maximum.reduceat(level, game.start[:-1])
    price, utility = (table[0].transpose(0, 2, 1) for table in (tables.price, tables.utility))
    paths = PathGame(
        start=game.start,
        owner=owner,
        level=level,
        utility=np.ascontiguousarray(utility / game.scale[owner, None, None]),
        clicks=tables.clicks[0],
        set_size=tables.set_size,
        tie_chance=tables.tie_chance,
        first_group=offsets([len(at_level) for at_level in groups]),
        members=(group_action != ABSENT) @ bits,
        group_action=group_action,
        largest_group=np.array([sum(len(x) > 1 for x in at_level) for at_level in choices]),
        can_be_above=(top_level > np.arange(len(choices))[:, None]) @ bits,
        staying_out=staying_out,
        must_bid=int((staying_out == ABSENT) @ bits),
        externalities=game.setting.has_externalities,
    )
    value = tables.value[0][owner, :, None]
    return paths, np.array(np.broadcast_arrays(value, price, 1.0), order="C")


@inlined
def before_last(game: PathGame, per_click: Floats, action: int, above: int, tied: int) -> float:
    """Return a bid's expected amount from the orders of its tie in which it is not last.

    The next level is then its own, so this part does not depend on the rest of the path.
    """
    i, rivals = game.owner[at(action)], game.set_size[at(tied)]
    total, ahead = 0.0, tied
    while ahead:
        if game.externalities:
            ahead = (ahead - 1) & tied
            chance = game.tie_chance[at(rivals), at(game.set_size[at(ahead)])]
        else:  # One subset of each size stands for all of them.
            ahead &= ahead - 1
            chance = game.tie_chance[at(rivals), 0]
        position = game.set_size[at(above | ahead)]
        if position < per_click.shape[1]:
            amount = per_click[at(action), at(position), at(game.level[at(action)])]
            total += chance * game.clicks[at(i), at(above | ahead)] * amount
    return total


@inlined
def expected(
    game: PathGame, per_click: Floats, action: int, above: int, tied: int, next_level: int
) -> float:
    """Return a bid's expected amount, given the rivals above it, those tied, and the next level."""
    total = before_last(game, per_click, action, above, tied)
    position = game.set_size[at(above | tied)]
    if position < per_click.shape[1]:
        clicks = game.clicks[at(game.owner[at(action)]), at(above | tied)]
        amount = per_click[at(action), at(position), at(next_level)]
        total += clicks * amount / (game.set_size[at(tied)] + 1)
    return total
