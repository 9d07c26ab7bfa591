"""The totals of many pure profiles, side by side in lanes that the processor works on together.

Profiles in which a shown ad ties are marked, and left to `posauc.metrics.totals`.
"""

from typing import NamedTuple

import numpy as np

from posauc.agg.auction import Auction, paid
from posauc.arrays import Array, Floats
from posauc.jit import firm, hot

LANES = 128


class Lanes(NamedTuple):
    level: Array  # [bidder, lane]
    above: Array  # [lane]: for the bidder at hand, the set of those above it
    below: Array  # [lane]: and the highest level below it
    tied: Array  # [lane]
    utility: Floats  # [bidder, lane]
    charge: Floats  # [position, lane]: what its ad pays; infinite where it is empty
    most: Floats  # [lane]


def new_lanes(n: int) -> Lanes:
    level, (above, below, tied) = np.zeros((n, LANES), np.int32), np.zeros((3, LANES), np.int32)
    utility, charge = np.zeros((n, LANES)), np.zeros((n + 1, LANES))
    return Lanes(level, above, below, tied, utility, charge, np.zeros(LANES))


@hot
def _rank(lanes: Lanes, i: int) -> None:
    """`above` has its sign bit set where a rival ties."""
    own, above, below = lanes.level[i], lanes.above, lanes.below
    for lane in range(len(own)):
        above[lane] = below[lane] = 0
    for j in range(len(lanes.level)):
        other, bit, tie = lanes.level[j], np.int32(1 << j), np.int32(-(j != i) << 31)
        for lane in range(len(own)):
            mine, theirs = own[lane], other[lane]
            above[lane] |= bit if theirs > mine else tie if theirs == mine else np.int32(0)
            below[lane] = max(below[lane], theirs if theirs < mine else np.int32(0))


@hot
def _serve(game: Auction, lanes: Lanes, i: int, actions: Array, out: Floats) -> None:
    clicks, value, utility = game.clicks[i], game.value[i], lanes.utility[i]
    worth, payments, total_clicks = out[0], out[1], out[2]
    for lane in range(len(actions)):
        utility[lane] = 0.0
        if lanes.level[i, lane]:
            above = np.uint64(lanes.above[lane] & 0x7FFFFFFF)
            position, action = np.uint64(game.set_size[above]), game.start[i] + actions[lane]
            payment = clicks[above] * paid(game, i, np.uint64(action), lanes.below[lane])
            lanes.tied[lane] |= (lanes.above[lane] < 0) & (game.set_size[above] < game.slots)
            worth[lane] += clicks[above] * value[position]
            payments[lane] += payment
            total_clicks[lane] += clicks[above]
            utility[lane] = clicks[above] * value[position] - payment
            lanes.charge[position, lane] = payment


@hot
def _add_envy(game: Auction, lanes: Lanes, i: int, envy: Floats) -> None:
    most, utility = lanes.most, lanes.utility[i]
    for lane in range(len(envy)):
        most[lane] = utility[lane]
    for position in range(len(game.scale) + 1):
        shown = position < len(game.scale)
        worth = game.position_clicks[i, position] * game.value[i, position] if shown else 0.0
        charge = lanes.charge[position]
        for lane in range(len(envy)):
            theirs = worth - charge[lane]
            most[lane] = theirs if theirs > most[lane] else most[lane]
    for lane in range(len(envy)):
        envy[lane] += most[lane] - utility[lane]


@firm
def add_totals(game: Auction, lanes: Lanes, actions: Array, first: int, out: Floats) -> None:
    """`actions` is by [bidder, profile]. Fills `out`, (4, LANES), for the profiles from `first`."""
    n, count = len(game.scale), min(LANES, actions.shape[1] - first)
    for lane in range(LANES):
        lanes.tied[lane], lanes.charge[n, lane] = 0, np.inf
    for i in range(n):
        own, level, charge = actions[i, first:], game.level[game.start[i] :], lanes.charge[i]
        for lane in range(count):
            lanes.level[i, lane], charge[lane] = level[own[lane]], np.inf
        for lane in range(count * (level[0] == 0)):  # One who stays out can be envied too.
            lanes.charge[n, lane] = 0.0 if own[lane] == 0 else lanes.charge[n, lane]
    for i in range(n):
        _rank(lanes, i)
        _serve(game, lanes, i, actions[i, first : first + count], out)
    for i in range(n * (not game.externalities)):
        _add_envy(game, lanes, i, out[3, :count])
