"""Expected payoffs of a first-price auction, with their slopes in banded form.

A bid's payoff depends only on each rival's chance of bidding below it and of tying with it, so it
has two slopes a rival. The expectation is that of `auction_payoffs`, taken for many bids at once,
side by side in lanes that the processor can work on together.
"""

from typing import NamedTuple

import numpy as np

from posauc.agg.auction import Auction
from posauc.runtime.arrays import Floats, Ints
from posauc.runtime.jit import firm, hot, kernel

BELOW, TIED = range(2)
_LANES = 96


class Lanes(NamedTuple):
    """A lane is one action of a bidder at one tie-break number. A state counts the rivals above
    or, outside product form, lists them.
    """

    at_most: Floats  # [level, bidder]: the probability of that level or a lower one
    action: Ints  # [lane]
    number: Floats  # [lane]
    weight: Floats  # [lane]: of the number, over the bidder's scale
    bid: Floats  # [lane]
    above: Floats  # [rival, lane]
    below: Floats
    backward: Floats  # [rivals passed, state, lane]: the expectation over the remaining rivals
    forward: Floats  # [rivals passed % 2, state, lane]: its probability
    gain: Floats  # [lane]: from one rival's being below and not above


def new_lanes(game: Auction) -> Lanes:
    n, levels = game.price.shape
    states = n + 1 if game.product_form else 1 << n - 1
    (number, weight, bid), (above, below) = np.zeros((3, _LANES)), np.zeros((2, n, _LANES))
    return Lanes(
        np.zeros((levels, n)),
        np.zeros(_LANES, np.int64),
        number,
        weight,
        bid,
        above,
        below,
        np.zeros((n, states, _LANES)),
        np.zeros((2, states, _LANES)),
        np.zeros(_LANES),
    )


@hot
def _states(game: Auction, passed: int) -> int:
    """Those that can still get clicks. In product form, the next one always holds 0."""
    return min(passed + 1, game.slots) if game.product_form else 1 << passed


@hot
def _set_rewards(game: Auction, lanes: Lanes, i: int, used: int) -> None:
    rivals = len(game.scale) - 1
    for state in range(_states(game, rivals)):
        if game.product_form:
            position, clicks = state, game.position_clicks[i, state]
        else:
            earlier = state & (1 << i) - 1
            position, clicks = game.set_size[state], game.clicks[i, earlier | state - earlier << 1]
        value, reward = game.value[i, position], lanes.backward[rivals, state]
        for lane in range(used):
            reward[lane] = clicks * (value - lanes.bid[lane])


@hot
def _pull_back(game: Auction, lanes: Lanes, i: int, used: int) -> None:
    for k in range(len(game.scale) - 2, -1, -1):
        j = k + (k >= i)
        shift, passing = (1, game.continuation[j]) if game.product_form else (1 << k, 1.0)
        above, below = lanes.above[j], lanes.below[j]
        for state in range(_states(game, k)):
            here, stays = lanes.backward[k, state], lanes.backward[k + 1, state]
            drops = lanes.backward[k + 1, state + shift]
            for lane in range(used):
                here[lane] = below[lane] * stays[lane] + passing * above[lane] * drops[lane]


@hot
def _push_on(game: Auction, lanes: Lanes, k: int, j: int, used: int) -> None:
    """Pass rival j, the k-th, and leave what its side is worth in `gain`."""
    shift, passing = (1, game.continuation[j]) if game.product_form else (1 << k, 1.0)
    above, below, gain = lanes.above[j], lanes.below[j], lanes.gain
    for lane in range(used):
        gain[lane] = 0.0
    for state in range(_states(game, k) - 1, -1, -1):
        mass, stays = lanes.forward[k % 2, state], lanes.backward[k + 1, state]
        drops = lanes.backward[k + 1, state + shift]
        for lane in range(used):
            gain[lane] += mass[lane] * (stays[lane] - passing * drops[lane])
        same, lower = lanes.forward[1 - k % 2, state], lanes.forward[1 - k % 2, state + shift]
        carried = 1.0 * (state + shift < _states(game, k))
        for lane in range(used):
            same[lane] = mass[lane] * below[lane]
            lower[lane] = carried * lower[lane] + passing * mass[lane] * above[lane]


@firm
def _run_lanes(
    game: Auction, lanes: Lanes, i: int, used: int, utility: Floats, slopes: Floats
) -> None:
    _set_rewards(game, lanes, i, used)
    _pull_back(game, lanes, i, used)
    for lane in range(used):
        utility[lanes.action[lane]] += lanes.weight[lane] * lanes.backward[0, 0, lane]
        lanes.forward[0, 0, lane] = lanes.weight[lane]
    for k in range(len(game.scale) - 1):
        j = k + (k >= i)
        _push_on(game, lanes, k, j, used)
        for lane in range(used):
            action = np.uint64(lanes.action[lane])
            slopes[action, BELOW, j] += lanes.gain[lane]
            slopes[action, TIED, j] += (1 - lanes.number[lane]) * lanes.gain[lane]


@hot
def _add_lanes(game: Auction, lanes: Lanes, i: int, action: int, used: int) -> int:
    """Enough Gauss-Legendre points for the rivals that tie, and the slope of one that may."""
    n, level, degree, absent = len(game.scale), game.level[action], 0, 0
    upto, under, total = lanes.at_most[level], lanes.at_most[level - 1], lanes.at_most[-1]
    for j in range(n):
        degree += (j != i) & (upto[j] != under[j])
        absent |= (j != i) & (upto[j] == under[j]) & game.holders[level] >> j
    points = (degree + absent) // 2 + 1
    for point in range(points):
        lane, number = np.uint64(used + point), game.quadrature[points, 0, point]
        lanes.action[lane], lanes.number[lane], lanes.bid[lane] = action, number, game.bid[action]
        lanes.weight[lane] = game.quadrature[points, 1, point] / game.scale[i]
        for j in range(n):
            lanes.below[j, lane] = upto[j] - number * (upto[j] - under[j])
            lanes.above[j, lane] = total[j] - lanes.below[j, lane]
    return used + points


@kernel
def first_price_payoffs(
    game: Auction, lanes: Lanes, profile: Floats, utility: Floats, slopes: Floats
) -> None:
    """Set each action's payoff, as a share of its owner's largest, and `slopes[action, side, j]`:
    its derivative as probability moves from above the bid to `BELOW` it or `TIED` with it.
    """
    n, levels = game.price.shape
    for level in range(levels):
        for j in range(n):
            before = lanes.at_most[level - 1, j] if level else 0.0
            held = game.holders[level] >> j & 1
            lanes.at_most[level, j] = before + held * profile[game.last_action[level, j]]
    for action in range(len(profile)):
        utility[action] = 0.0
        for j in range(n):
            slopes[action, BELOW, j] = slopes[action, TIED, j] = 0.0
    for i in range(n):
        used = 0
        for action in range(game.last_action[0, i] + 1, game.start[i + 1]):
            used = _add_lanes(game, lanes, i, action, used)
            if used + n > _LANES or action + 1 == game.start[i + 1]:
                _run_lanes(game, lanes, i, used, utility, slopes)
                used = 0
