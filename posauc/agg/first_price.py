"""Compute the expected payoffs of a first-price auction, with their slopes in banded form.

A bid's payoff depends only on each rival's chance of bidding below it and of tying with it, so it
has two slopes per rival. The expectation is that of `auction_payoffs`, taken for eight bids at
once, side by side in lanes that the processor can work on together. For each group of bids:

1. Look up each rival's chances of being below, tied and above.
2. At each Gauss-Legendre point, pass backward over the rivals for the payoff.
3. Pass forward over them for the slopes.
"""

from typing import NamedTuple

import numpy as np

from posauc.agg.auction import PayoffTables, at
from posauc.runtime.arrays import Floats, Ints, offsets
from posauc.runtime.jit import inlined, kernel
from posauc.runtime.numba_internals import WIDTH, new_packs, pack, unpack

BELOW, TIED = range(2)
_UNDER, _UP_TO, _TOTAL = range(3)


class Lanes(NamedTuple):
    """The lanes hold the bids that take part, by level, in groups of `WIDTH`.

    The last bid is repeated to fill its group. The k-th rival is the k-th bidder other than the
    bid's owner. A state counts the rivals above or, outside product form, lists them. The fields up
    to `reward` hold for the whole game, and the rest are scratch space.
    """

    level_start: Ints  # [level]: its first bid, counted through all groups
    action: Ints  # [group, lane]
    scale: Floats  # [group, lane]: its owner's
    rival: Ints  # [group, k, lane]
    ends: Ints  # [group, k, end, lane]: the rival's last action under the bid, up to it, and of all
    passing: Floats  # [group, k, lane]: the rival's continuation
    reward: Floats  # [group, state, lane]
    at_most: Floats  # [action]: its owner's probability up to it; the entry past the last is 0
    chance: Floats  # [k, end, lane]: `at_most` at the `ends`
    points: Floats  # [point, tie-break number or its weight, lane]
    sides: Floats  # [k, below or above, lane]: the rival's chances, given the tie-break number
    backward: Floats  # [rivals passed, state, lane]: the expectation over the remaining rivals
    forward: Floats  # [rivals passed % 2, state, lane]: its probability
    slope: Floats  # [k, BELOW or TIED, lane]; one more k holds the payoff


def _rewards(game: PayoffTables, owner: Ints, action: Ints) -> Floats:
    """Return the payoff of each bid in each final state, by [group, state, lane]."""
    n, i = len(game.scale), owner[:, None]
    if game.product_form:
        position = np.arange(min(n, game.slots))[:, None]
        clicks = game.position_clicks[i, position]
    else:
        state = np.arange(1 << n - 1)[:, None]
        earlier = state & (1 << i) - 1
        position, clicks = game.set_size[state], game.clicks[i, earlier | state - earlier << 1]
    return clicks * (game.value[i, position] - game.bid[action][:, None])


def new_lanes(game: PayoffTables) -> Lanes:
    """Lay out the game's bids in lanes, and allocate the scratch space."""
    n = len(game.scale)
    counts = np.bincount(game.level, minlength=len(game.holders))
    bids = game.level.argsort(kind="stable")[counts[0] :]
    counts[0] = 0
    padded = len(bids) + -len(bids) % WIDTH
    action = bids.take(np.arange(padded), mode="clip").reshape(-1, WIDTH)
    owner = game.start.searchsorted(action, "right") - 1
    k = np.arange(n - 1)[:, None]
    rival = k + (k >= owner[:, None])
    level = game.level[action][:, None, None]
    # A rival with no action that low points at the last entry of `at_most`, which is 0.
    last = np.where(game.last_action < game.start[:-1], len(game.level), game.last_action)
    ends = last[np.concatenate((level - 1, level, np.full_like(level, -1)), 2), rival[:, :, None]]
    passing = game.continuation[rival] if game.product_form else np.ones(rival.shape)
    states = n + 1 if game.product_form else 1 << n - 1
    reward = _rewards(game, owner, action)
    fixed = offsets(counts), action, game.scale[owner], rival, ends, passing, reward
    shapes = (n, 3), (n, 2), (n, 2), (n, states), (2, states), (n, 2)
    at_most = np.zeros(len(game.level) + 1)
    return Lanes._make([*map(np.ascontiguousarray, fixed), at_most, *new_packs(*shapes)])


@inlined
def _states(game: PayoffTables, passed: int) -> int:
    """Count the states that can still get clicks. In product form, the next one always holds 0."""
    return min(passed + 1, game.slots) if game.product_form else 1 << passed


@inlined
def _fill_lane(game: PayoffTables, lanes: Lanes, group: int, lane: int) -> int:
    """Look up one bid's rivals, and return how many Gauss-Legendre points it needs.

    That is enough for the rivals that tie, and for the slope of one that may. Further points have
    no weight in this lane.
    """
    degree = absent = 0
    for k in range(len(game.scale) - 1):
        lower, upper = lanes.ends[group, k, _UNDER, lane], lanes.ends[group, k, _UP_TO, lane]
        under, upto = lanes.at_most[at(lower)], lanes.at_most[at(upper)]
        lanes.chance[k, _UNDER, lane], lanes.chance[k, _UP_TO, lane] = under, upto
        lanes.chance[k, _TOTAL, lane] = lanes.at_most[at(lanes.ends[group, k, _TOTAL, lane])]
        degree += upto != under
        absent |= (upto == under) & (upper != lower)
    points = (degree + absent) // 2 + 1
    rule = game.quadrature
    for point in range(rule.shape[2]):
        lanes.points[point, 0, lane] = rule[at(points), 0, point]
        lanes.points[point, 1, lane] = rule[at(points), 1, point]
    return points


@inlined
def _pull_back(game: PayoffTables, lanes: Lanes, group: int, point: int) -> None:
    """Pass backward over the rivals at one point, which leaves the payoff in `backward[0]`."""
    tie_break = pack(lanes.points[point, 0])
    for passed in range(len(game.scale) - 2, -1, -1):
        k = at(passed)
        shift = 1 if game.product_form else 1 << passed
        upto = pack(lanes.chance[k, _UP_TO])
        below = upto - tie_break * (upto - pack(lanes.chance[k, _UNDER]))
        above = pack(lanes.chance[k, _TOTAL]) - below
        unpack(below, lanes.sides[k, 0])
        unpack(above, lanes.sides[k, 1])
        above = pack(lanes.passing[group, k]) * above
        here, after = lanes.backward[k], lanes.backward[at(passed + 1)]
        for state in range(_states(game, passed)):
            stays, drops = pack(after[at(state)]), pack(after[at(state + shift)])
            unpack(below * stays + above * drops, here[at(state)])


@inlined
def _push_on(game: PayoffTables, lanes: Lanes, group: int, point: int, k: int) -> None:
    """Pass the k-th rival, and add what its being below and not above is worth to its slopes."""
    shift = 1 if game.product_form else 1 << k
    passing = pack(lanes.passing[group, k])
    below, above = pack(lanes.sides[k, 0]), pack(lanes.sides[k, 1])
    after = lanes.backward[k + 1]
    before, passed = lanes.forward[k % 2], lanes.forward[at(1 - k % 2)]
    gain = 0.0 * above  # This is 0 in every lane.
    for state in range(_states(game, k) - 1, -1, -1):
        mass, lower = pack(before[at(state)]), at(state + shift)
        gain = gain + mass * (pack(after[at(state)]) - passing * pack(after[lower]))
        carried = 1.0 * (state + shift < _states(game, k))
        unpack(mass * below, passed[at(state)])
        unpack(carried * pack(passed[lower]) + passing * mass * above, passed[lower])
    slope = lanes.slope[k]
    sharing = 1.0 - pack(lanes.points[point, 0])
    unpack(pack(slope[BELOW]) + gain, slope[BELOW])
    unpack(pack(slope[TIED]) + sharing * gain, slope[TIED])


@inlined
def _set_at_most(game: PayoffTables, lanes: Lanes, profile: Floats) -> None:
    """Accumulate each bidder's probabilities, from its lowest action up."""
    for i in range(len(game.scale)):
        total = 0.0
        for action in range(at(game.start[i]), at(game.start[i + 1])):
            total = lanes.at_most[action] = total + profile[action]


@inlined
def _run_group(
    game: PayoffTables, lanes: Lanes, group: int, used: range, utility: Floats, slopes: bool
) -> None:
    """Set the payoffs of the `used` lanes' bids, and leave their `slopes` in the lanes."""
    rivals = at(len(game.scale) - 1)
    points = 0
    for lane in used:
        points = max(points, _fill_lane(game, lanes, group, at(lane)))
    for state in range(lanes.reward.shape[1]):
        unpack(pack(lanes.reward[group, state]), lanes.backward[rivals, state])
    for k in range(0 if slopes else len(game.scale) - 1, len(game.scale)):
        for lane in range(WIDTH):
            lanes.slope[at(k), BELOW, lane] = lanes.slope[at(k), TIED, lane] = 0.0
    payoff = lanes.slope[rivals, 0]
    for point in range(points):
        _pull_back(game, lanes, group, point)
        weight = pack(lanes.points[point, 1]) / pack(lanes.scale[group])
        unpack(weight, lanes.forward[0, 0])
        unpack(pack(payoff) + weight * pack(lanes.backward[0, 0]), payoff)
        if slopes:
            for k in range(len(game.scale) - 1):
                _push_on(game, lanes, group, point, k)
    for lane in used:
        utility[at(lanes.action[group, at(lane)])] = payoff[at(lane)]


@kernel
def first_price_payoffs(
    game: PayoffTables, lanes: Lanes, profile: Floats, utility: Floats, slopes: Floats
) -> None:
    """Set each action's payoff, as a share of its owner's largest, and its slopes.

    `slopes[action, side, j]` is the derivative as rival j's probability moves from above the bid to
    `BELOW` it or `TIED` with it. Slopes that are always 0 are left alone.
    """
    _set_at_most(game, lanes, profile)
    for action in game.start[:-1]:
        utility[action] = 0.0
    for group in range(len(lanes.action)):
        _run_group(game, lanes, group, range(WIDTH), utility, True)
        for lane in range(WIDTH):
            action = at(lanes.action[group, lane])
            for k in range(len(game.scale) - 1):
                j = at(lanes.rival[group, k, lane])
                slopes[action, BELOW, j] = lanes.slope[k, BELOW, lane]
                slopes[action, TIED, j] = lanes.slope[k, TIED, lane]


@inlined
def mend_payoffs(
    game: PayoffTables, lanes: Lanes, profile: Floats, utility: Floats, low: int, high: int
) -> None:
    """Update the payoffs after one bidder's actions `low` < `high` have traded probability.

    Only the bids between their levels change.
    """
    _set_at_most(game, lanes, profile)
    first, stop = lanes.level_start[game.level[low]], lanes.level_start[game.level[high] + 1]
    for group in range(first // WIDTH, (stop + WIDTH - 1) // WIDTH):
        used = range(max(first - group * WIDTH, 0), min(stop - group * WIDTH, WIDTH))
        _run_group(game, lanes, at(group), used, utility, False)
