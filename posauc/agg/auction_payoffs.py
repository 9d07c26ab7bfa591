"""Compute an auction's expected payoffs and their Jacobian, straight from the factored form.

Give the bidder a tie-break number x, uniform on (0, 1). Each rival is then above it independently,
with probability P(higher) + x P(tied), so the payoff is a polynomial in x. For each bid:

1. Take enough Gauss-Legendre points x to integrate that polynomial exactly.
2. At each, pass backward over the rivals, for the expected payoff if it pays its bid.
3. Under second price, add a discount for each level at which the price falls. Each is one more
   expectation of the same form.
4. Pass forward over the rivals, for the derivatives by all their probabilities at once.
"""

from typing import NamedTuple

import numpy as np

from posauc.agg.auction import PayoffTables, paid
from posauc.runtime.arrays import Floats
from posauc.runtime.jit import allocating_kernel, inlined

_ABOVE, _TIED, _BELOW = range(3)


class _AuctionScratch(NamedTuple):
    """This is scratch space. A state counts the rivals above or, outside product form, lists
    them.
    """

    at_most: Floats  # [level, bidder]: the probability of that level or a lower one
    chance: Floats  # [_ABOVE or _BELOW, rival]
    backward: Floats  # [rivals passed, state]: the expectation over the remaining rivals
    forward: Floats  # [rivals passed, state]: its probability
    slope: Floats  # [side, rival]: the payoff when that rival is surely on that side
    discount: Floats  # [action]: what to add to `slope` from this action down


@inlined
def _states(game: PayoffTables, passed: int) -> int:
    """Return the number of states once that many rivals have been passed."""
    return passed + 1 if game.product_form else 1 << passed


@inlined
def _set_rewards(
    game: PayoffTables, work: _AuctionScratch, i: int, value_share: float, cost: float
) -> None:
    """Make the reward of each final state its clicks x (value_share x value - cost)."""
    rivals = len(game.scale) - 1
    for state in range(_states(game, rivals)):
        if game.product_form:
            position, clicks = state, game.position_clicks[i, state]
        else:
            earlier = state & (1 << i) - 1  # A state has no bit for bidder i, so insert one.
            position, clicks = game.set_size[state], game.clicks[i, earlier | state - earlier << 1]
        work.backward[rivals, state] = clicks * (value_share * game.value[i, position] - cost)


@inlined
def _expectation(game: PayoffTables, work: _AuctionScratch, i: int) -> float:
    """Return the expected reward, by a backward pass over bidder i's rivals."""
    for k in range(len(game.scale) - 2, -1, -1):
        j = k + (k >= i)
        shift = 1 if game.product_form else 1 << k
        above = work.chance[_ABOVE, j] * (game.continuation[j] if game.product_form else 1.0)
        below = work.chance[_BELOW, j]
        for state in range(_states(game, k)):
            work.backward[k, state] = (
                below * work.backward[k + 1, state] + above * work.backward[k + 1, state + shift]
            )
    return work.backward[0, 0]


@inlined
def _add_slopes(
    game: PayoffTables, work: _AuctionScratch, i: int, x: float, weight: float, ceiling: int
) -> None:
    """Differentiate the last `_expectation`. If `ceiling` >= 0, "below" means up to that level."""
    work.forward[0, 0] = weight
    for k in range(len(game.scale) - 1):
        j = k + (k >= i)
        shift = 1 if game.product_form else 1 << k
        passing = game.continuation[j] if game.product_form else 1.0
        if_above = if_below = 0.0
        for state in range(_states(game, k + 1)):
            work.forward[k + 1, state] = 0.0
        for state in range(_states(game, k)):
            mass = work.forward[k, state]
            if_above += mass * passing * work.backward[k + 1, state + shift]
            if_below += mass * work.backward[k + 1, state]
            work.forward[k + 1, state] += mass * work.chance[_BELOW, j]
            work.forward[k + 1, state + shift] += mass * passing * work.chance[_ABOVE, j]
        work.slope[_ABOVE, j] += if_above
        work.slope[_TIED, j] += x * if_above
        if ceiling < 0:
            work.slope[_TIED, j] += (1 - x) * if_below
            work.slope[_BELOW, j] += if_below
        elif game.last_action[ceiling, j] >= game.start[j]:
            work.discount[game.last_action[ceiling, j]] += if_below


@inlined
def _payoff_at(
    game: PayoffTables,
    work: _AuctionScratch,
    i: int,
    action: int,
    x: float,
    weight: float,
    slopes: bool,
) -> float:
    """Return `weight` times the payoff of `action`, given the tie-break number x."""
    n = len(game.scale)
    level = game.level[action]
    price = game.bid[action]
    for j in range(n):
        tied = work.at_most[level, j] - work.at_most[level - 1, j]
        work.chance[_ABOVE, j] = work.at_most[-1, j] - work.at_most[level, j] + x * tied
        work.chance[_BELOW, j] = work.at_most[level, j] - x * tied
    _set_rewards(game, work, i, 1.0, price)
    payoff = weight * _expectation(game, work, i)
    if slopes:
        _add_slopes(game, work, i, x, weight, -1)
    if game.first_price:
        return payoff
    _set_rewards(game, work, i, 0.0, -1.0)
    clicks = np.nan
    for ceiling in range(level - 1, -1, -1):
        saving = price - paid(game, i, action, ceiling)
        if saving:
            price -= saving
            changed = np.isnan(clicks)
            for j in range(n):
                changed |= (j != i) & (work.chance[_BELOW, j] != work.at_most[ceiling, j])
                work.chance[_BELOW, j] = work.at_most[ceiling, j]
            clicks = _expectation(game, work, i) if changed else clicks
            payoff += weight * saving * clicks
            if slopes:
                _add_slopes(game, work, i, x, weight * saving, ceiling)
    return payoff


@inlined
def _write_row(game: PayoffTables, work: _AuctionScratch, i: int, level: int, row: Floats) -> None:
    """Spread the slopes over the rivals' actions, and clear them for the next action."""
    for j in range(len(game.scale)):
        if j == i:
            continue
        unit = 1 / game.scale[i]
        lower, upper = game.last_action[level - 1, j], game.last_action[level, j]
        for action in range(upper + 1, game.start[j + 1]):
            row[action] = unit * work.slope[_ABOVE, j]
        if upper > lower:
            row[upper] = unit * work.slope[_TIED, j]
        running = work.slope[_BELOW, j]
        for action in range(lower, game.start[j] - 1, -1):
            running += work.discount[action]
            work.discount[action] = 0.0
            row[action] = unit * running
        for side in range(3):
            work.slope[side, j] = 0.0


@allocating_kernel
def auction_payoffs(game: PayoffTables, profile: Floats, utility: Floats, jacobian: Floats) -> None:
    """Set each action's payoff and the Jacobian, as `posauc.agg.payoffs.payoffs` describes."""
    n, levels = game.price.shape
    states = _states(game, n - 1)
    work = _AuctionScratch(
        np.zeros((levels, n)),
        np.empty((3, n)),
        np.empty((n, states)),
        np.empty((n, states)),
        np.zeros((3, n)),
        np.zeros(len(profile)),
    )
    for j in range(n):
        for action in range(game.start[j], game.start[j + 1]):
            work.at_most[game.level[action], j] = profile[action]
    for level in range(1, levels):
        for j in range(n):
            work.at_most[level, j] += work.at_most[level - 1, j]
    slopes = len(jacobian) > 0
    for i in range(n):
        utility[game.start[i]] = 0.0
        for action in range(game.last_action[0, i] + 1, game.start[i + 1]):
            level = game.level[action]
            # Each rival that ties adds 1 to the degree, as does the slope of one that could.
            degree = absent = 0
            for j in range(n):
                if j != i and game.holders[level] >> j & 1:
                    if profile[game.last_action[level, j]] != 0:
                        degree += 1
                    elif slopes:
                        absent = 1
            points = (degree + absent) // 2 + 1
            payoff = 0.0
            for point in range(points):
                x, weight = game.quadrature[points, 0, point], game.quadrature[points, 1, point]
                payoff += _payoff_at(game, work, i, action, x, weight, slopes)
            utility[action] = payoff / game.scale[i]
            if slopes:
                _write_row(game, work, i, level, jacobian[action])
