"""How each bidder's bids move, which rules some kinds of bidder out."""

from typing import NamedTuple

import numpy as np

from posauc.auctions.clearing import clear
from posauc.extensions.logs.auctions import Auctions
from posauc.runtime.arrays import Array, Floats

# A bid moves if it changes in this share of its auctions.
_MOVING = 0.2
# Von Neumann's ratio is 1 for independent draws, and near 0 for a smooth path.
_SCATTERED, _DRIFTING = 0.6, 0.15
_FEWEST_BIDS = 4
# Elasticities are from cutting one bid at a time to this share, for so many rows of each auction.
_CUT, _CUT_RANKS = 2 / 3, 10


class Patterns(NamedTuple):
    """[bidder]. With too few bids to tell, it is `unknown`, and none of the others."""

    unknown: Array
    steady: Array
    drifting: Array
    scattered: Array


def patterns_of(auctions: Auctions) -> Patterns:
    rows, start = auctions.histories.row, auctions.histories.start[:-1]
    count, level = np.diff(auctions.histories.start), np.log1p(auctions.bid[rows])
    step = np.diff(level, prepend=0.0)
    step[start] = 0
    mean = np.add.reduceat(level, start) / count
    spread = np.add.reduceat((level - np.repeat(mean, count)) ** 2, start)
    ratio = np.add.reduceat(step**2, start) / (2 * spread).clip(1e-12)
    changes = np.add.reduceat(step != 0, start) / (count - 1).clip(1)
    known, moves = count >= _FEWEST_BIDS, changes >= _MOVING
    return Patterns(
        ~known,
        known & ~moves,
        known & moves & (ratio < _DRIFTING),
        known & (changes > 0.5) & (ratio > _SCATTERED),
    )


def first_price_shares(auctions: Auctions) -> Floats:
    """[bidder]: bid over value, if it pays its bid and replies best (Guerre, Perrigne and Vuong).

    The share is e / (1 + e), where e is the elasticity of clicks to the own bid on that keyword.
    """
    rank = np.arange(len(auctions.bid)) - auctions.start[auctions.auction]
    entries, kept = auctions.entered(auctions.terms), np.zeros(len(rank))
    for own in (rank == k for k in range(min(rank.max() + 1, _CUT_RANKS))):
        entries.bid[:] = auctions.bid * np.where(own, _CUT, 1)
        kept[own] = clear(auctions.terms.pricing, entries).clicks[own]
    after, before = (
        np.bincount(auctions.keyword, auctions.total(auctions.bid * (rank < _CUT_RANKS) * clicks))
        for clicks in (kept, auctions.today[1].clicks)
    )
    # One keyword's worth of the whole batch steadies a keyword with few auctions.
    left = (after + after.mean()) / (before + before.mean()).clip(1e-300)
    elasticity = np.log(left.clip(1e-3, 1)) / np.log(_CUT)
    return (elasticity / (1 + elasticity)).clip(0.2, 1)[auctions.keyword]
