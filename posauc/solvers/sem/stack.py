"""The state of the pure search over an auction, and what a bid pays in it."""

from typing import NamedTuple

import numpy as np

from posauc.agg.auction import PayoffTables, paid
from posauc.agg.pure import at
from posauc.runtime.arrays import Floats, Ints
from posauc.runtime.jit import inlined
from posauc.solvers.sem.sets import next_subset

# Columns of `Search.node`, which describes the page once some groups are placed.
UNPLACED = 0  # the set of bidders still to come
LEVEL = 1  # of the last group placed
ALONE = 2  # its only member, or -1
LIMIT = 3  # the highest level that the next group can have
OPEN_UNTIL = 4  # the highest at which it tempts nobody
WILLING = 5  # the unplaced bidders that would be content to come next, alone
TRY_LEVEL, TRY_GROUP = 6, 7  # the next group that was last tried
FLOOR = 8  # the lowest level of the top group at which no placed bidder wants to pass it
# Entries of `Search.progress`.
DEPTH, ROOT, WORK, ROWS = range(4)


class Search(NamedTuple):
    """The stack, one row per placed group. It holds all state, so that a search can resume."""

    node: Ints
    best_lower: Floats  # [depth, unplaced bidder]: the payoff of its best bid up to the last group
    gap_payoff: Floats  # of its lowest bid above the last group, if all the other unplaced pass it
    refusing: Ints  # [depth, size]: who is known to leave any group of that size at TRY_LEVEL
    calm: Ints  # [depth, bidder]: the placed who did not want to pass it at a lower level
    floors: Floats  # [bidder]: the last `bar` whose own FLOOR was sought, and that
    lift: Floats  # [bidder]: the rounding on each click of two payoffs that are compared
    bar: Floats  # [placed bidder]: its utility, with each click lifted
    action: Ints  # [placed bidder]
    progress: Ints


def new_search(lift: Floats) -> Search:
    n = len(lift)
    node, sets = np.zeros((n + 1, FLOOR + 1), np.int64), np.zeros((2, n + 1, n + 1), np.int64)
    payoffs, progress = np.zeros((2, n + 1, n)), np.array([-1, (1 << n) - 1, 0, 0])
    floors = np.full((n, 2), np.nan)
    (lower, gap), (refusing, calm), action = payoffs, sets, np.zeros(n, np.int64)
    return Search(node, lower, gap, refusing, calm, floors, lift, np.zeros(n), action, progress)


@inlined
def _level_below(search: Search, depth: int, i: int) -> int:
    """The highest level at which a rival of i is placed."""
    return search.node[at(depth - (search.node[at(depth), ALONE] == np.int64(i))), LEVEL]


@inlined
def tie_payoff(
    game: PayoffTables, search: Search, depth: int, i: int, group: int, lift: float
) -> float:
    """The payoff of joining `group` at the level being tried, with `lift` added to each click.
    Only the last of a tie pays less than its bid.
    """
    node, others = search.node[at(depth)], ~(1 << np.int64(i))
    action = at(game.last_action[at(node[TRY_LEVEL]), i])
    above, tied = (node[UNPLACED] ^ group) & others, group & others
    rivals, position = game.set_size[at(tied)], game.set_size[at(above)]
    price = paid(game, i, action, _level_below(search, depth, i)) - lift
    payoff = game.clicks[i, at(above | tied)] * (game.value[i, at(position + rivals)] - price)
    if not tied:
        return payoff
    chance, bid = game.tie_chance[at(rivals)], game.bid[action] - lift
    if not game.externalities:
        for place in range(position, position + rivals):
            payoff += game.position_clicks[i, at(place)] * (game.value[i, at(place)] - bid)
        return payoff * chance[0]
    payoff, ahead = payoff * chance[0], int(tied)
    while ahead:
        ahead = next_subset(ahead, int(tied))
        count = game.set_size[at(ahead)]
        margin = game.value[i, at(position + count)] - bid
        payoff += chance[at(count)] * game.clicks[i, at(above | ahead)] * margin
    search.progress[WORK] += (1 << rivals) >> 3
    return payoff


@inlined
def gap_payoff(game: PayoffTables, search: Search, depth: int, i: int, action: int) -> float:
    """Of a bid above all placed rivals and below all unplaced ones."""
    above = at(search.node[at(depth), UNPLACED] & ~(1 << np.int64(i)))
    price = paid(game, i, action, _level_below(search, depth, i))
    return game.clicks[i, above] * (game.value[i, at(game.set_size[above])] - price)
