"""The totals of a list of pure profiles, each worked out from the one before.

Neighbours in a list differ only near the top of the page, so sums over the rest are kept.
Profiles in which a shown ad ties are left to `posauc.metrics.totals`.
"""

from typing import NamedTuple

import numpy as np

from posauc.agg.auction import Auction, paid
from posauc.arrays import Array, Floats, Ints
from posauc.jit import hot

# Columns of `Ranking.sums`. From _BEST on, one for each bidder: the most it makes of any place.
_VALUE, _PAYMENT, _CLICKS, _TIES, _BEST = range(5)
_ONE = np.uint64(1)


class Ranking(NamedTuple):
    """By position, with one more for the end of the page."""

    bidder: Array
    action: Ints  # the bidder's own number for it
    level: Ints
    above: Ints  # the set of bidders
    sums: Floats  # over this position and those below
    worth: Floats  # [position, bidder]


def new_ranking(worth: Floats) -> Ranking:
    n = len(worth)
    (action, level, above), sums = np.zeros((3, n + 1), np.int64), np.zeros((n + 1, _BEST + n))
    action[:], above[n], sums[n, _BEST:] = -1, (1 << n) - 1, -np.inf
    return Ranking(np.arange(n, dtype=np.uint64), action, level, above, sums, worth.T.copy())


@hot
def _rank(game: Auction, ranking: Ranking, actions: Array, row: int) -> int:
    """Returns how many positions from the top have changed."""
    bidder, action, level = ranking.bidder, ranking.action, ranking.level
    changed = len(bidder)
    last = np.uint64(changed - 1)
    while changed and actions[bidder[last], row] == action[last]:
        changed, last = changed - 1, last - _ONE
    for position in range(changed - 1, -1, -1):
        at, i = np.uint64(position), bidder[np.uint64(position)]
        own = np.int64(actions[i, row])
        height = game.level[np.uint64(game.start[i] + own)]
        while height < level[at + _ONE]:
            bidder[at], action[at] = bidder[at + _ONE], action[at + _ONE]
            level[at] = level[at + _ONE]
            at += _ONE
        bidder[at], action[at], level[at] = i, own, height
        changed = max(changed, int(np.int64(at)) + 1)
    return changed


@hot
def _add_position(game: Auction, ranking: Ranking, at: np.uint64) -> None:
    i, sums, level, below = ranking.bidder[at], ranking.sums, ranking.level[at], at + _ONE
    above = ranking.above[at] = ranking.above[below] ^ 1 << np.int64(i)
    clicks, action = (
        game.clicks[i, np.uint64(above)] * (level > 0),
        game.start[i] + ranking.action[at],
    )
    charge = clicks * paid(game, i, np.uint64(action), ranking.level[below])
    tied = (level > 0) & (level == ranking.level[below]) & (np.int64(at) < game.slots)
    sums[at, _VALUE] = sums[below, _VALUE] + clicks * game.value[i, at]
    sums[at, _PAYMENT] = sums[below, _PAYMENT] + charge
    sums[at, _CLICKS], sums[at, _TIES] = sums[below, _CLICKS] + clicks, sums[below, _TIES] + tied
    shown = 1.0 * (level > 0)  # One who stays out can be envied too.
    for j in range(len(ranking.bidder) * (not game.externalities)):
        here, best = (
            shown * ranking.worth[at, np.uint64(j)] - charge,
            sums[below, np.uint64(_BEST + j)],
        )
        sums[at, np.uint64(_BEST + j)] = here if here > best else best


@hot
def set_totals(game: Auction, ranking: Ranking, actions: Array, row: int, out: Floats) -> bool:
    """`actions` is by [bidder, row], and `out` by [total, row]. False if a shown ad ties."""
    for position in range(_rank(game, ranking, actions, row) - 1, -1, -1):
        _add_position(game, ranking, np.uint64(position))
    sums, most = ranking.sums[0], 0.0
    if sums[_TIES]:
        return False
    out[0, row], out[1, row], out[2, row] = sums[_VALUE], sums[_PAYMENT], sums[_CLICKS]
    if not game.externalities:
        for j in range(len(ranking.bidder)):
            most += sums[np.uint64(_BEST + j)]
        envy = most - (sums[_VALUE] - sums[_PAYMENT])
        out[3, row] = envy if envy > 1e-14 * (abs(most) + sums[_PAYMENT]) else 0.0
    return True
