"""Compute an auction's expected payoffs and their Jacobian, straight from the factored form.

Give the bidder a tie-break number x, uniform on (0, 1). Each rival is then above it independently,
with probability P(higher) + x P(tied), so the payoff is a polynomial in x. For each bid:

1. Take enough Gauss-Legendre points x to integrate that polynomial exactly.
2. At each, pass backward over the rivals, for the expected payoff if it pays its bid.
3. Under second price, add a discount for each level at which the price falls. Each is one more
   expectation of the same form.
4. Pass forward over the rivals, for the derivatives by all their probabilities at once.

Only the actions in play matter: those with a probability, and those whose derivatives are wanted.
Step 3 visits only their levels, and a bidder's bids between the same two of them share one payoff.
"""

from typing import NamedTuple

import numpy as np

from posauc.agg.auction import PayoffTables, at, paid
from posauc.runtime.arrays import Floats, Ints
from posauc.runtime.jit import allocating_kernel, inlined, kernel

_ABOVE, _TIED, _BELOW = range(3)


class AuctionScratch(NamedTuple):
    """This is scratch space. A state counts the rivals above or, outside product form, lists
    them.
    """

    at_most: Floats  # [level, bidder]: the probability of that level or a lower one
    chance: Floats  # [_ABOVE or _BELOW, rival]
    backward: Floats  # [rivals passed, state]: the expectation over the remaining rivals
    forward: Floats  # [rivals passed, state]: its probability
    slope: Floats  # [side, rival]: the payoff when that rival is surely on that side
    discount: Floats  # [column]: what to add to `slope` from this column down
    column: Ints  # the actions in play, in order
    first_column: Ints  # [bidder], and then the number of columns
    last_column: Ints  # [level, bidder]: its highest at that level or below, or its first - 1
    in_play: Ints  # [level]: the set of bidders with an action in play there
    lower: Ints  # [level]: the next one below at which a rival has an action in play, or 0


@allocating_kernel
def new_scratch(game: PayoffTables) -> AuctionScratch:
    n, levels = game.price.shape
    states = n if game.product_form else 1 << n - 1
    return AuctionScratch(
        np.empty((levels, n)),
        np.empty((3, n)),
        np.empty((n, states)),
        np.empty((n, states)),
        np.zeros((3, n)),
        np.zeros(len(game.level)),
        np.empty(len(game.level), np.int64),
        np.empty(n + 1, np.int64),
        np.empty((levels, n), np.int64),
        np.empty(levels, np.int64),
        np.empty(levels, np.int64),
    )


@inlined
def _states(game: PayoffTables, passed: int) -> int:
    """Return the number of states once that many rivals have been passed."""
    return passed + 1 if game.product_form else 1 << passed


@inlined
def _set_rewards(
    game: PayoffTables, work: AuctionScratch, i: int, value_share: float, cost: float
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
def _expectation(game: PayoffTables, work: AuctionScratch, i: int) -> float:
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
    game: PayoffTables, work: AuctionScratch, i: int, x: float, weight: float, ceiling: int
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
        elif work.last_column[at(ceiling), j] >= work.first_column[j]:
            work.discount[at(work.last_column[at(ceiling), j])] += if_below


@inlined
def _can_clear(work: AuctionScratch, i: int, ceiling: int, level: int) -> bool:
    """Return whether every rival has an action in play up to `ceiling`, or from `level` on."""
    for j in range(len(work.first_column) - 1):
        none_under = work.last_column[at(ceiling), j] < work.first_column[j]
        none_over = work.last_column[at(level - 1), j] == work.first_column[j + 1] - 1
        if j != i and none_under and none_over:
            return False
    return True


@inlined
def _payoff_at(
    game: PayoffTables,
    work: AuctionScratch,
    i: int,
    action: int,
    x: float,
    weight: float,
    slopes: bool,
) -> float:
    """Return `weight` times the payoff of `action`, given the tie-break number x."""
    n = len(game.scale)
    level = game.level[action]
    ceiling = work.lower[at(level)]
    price = game.bid[action]
    if not (game.first_price or work.in_play[at(level)] & ~(1 << i)):  # It cannot tie.
        price = paid(game, i, action, ceiling)
    for j in range(n):
        tied = work.at_most[at(level), j] - work.at_most[at(level - 1), j]
        work.chance[_ABOVE, j] = work.at_most[-1, j] - work.at_most[at(level), j] + x * tied
        work.chance[_BELOW, j] = work.at_most[at(level), j] - x * tied
    _set_rewards(game, work, i, 1.0, price)
    payoff = weight * _expectation(game, work, i)
    if slopes:
        _add_slopes(game, work, i, x, weight, -1)
    if game.first_price:
        return payoff
    counts_clicks = False
    while _can_clear(work, i, ceiling, level):
        saving = price - paid(game, i, action, ceiling)
        if saving:
            if not counts_clicks:
                _set_rewards(game, work, i, 0.0, -1.0)
                counts_clicks = True
            price -= saving
            for j in range(n):
                work.chance[_BELOW, j] = work.at_most[at(ceiling), j]
            payoff += weight * saving * _expectation(game, work, i)
            if slopes:
                _add_slopes(game, work, i, x, weight * saving, ceiling)
        if not ceiling:
            break
        ceiling = work.lower[at(ceiling)]
    return payoff


@inlined
def _write_row(game: PayoffTables, work: AuctionScratch, i: int, level: int, row: Floats) -> None:
    """Spread the slopes over the rivals' actions in play, and clear them for the next action."""
    unit = 1 / game.scale[i]
    for j in range(len(game.scale)):
        if j == i:
            continue
        lower, upper = work.last_column[at(level - 1), j], work.last_column[at(level), j]
        for k in range(upper + 1, work.first_column[j + 1]):
            row[at(work.column[at(k)])] = unit * work.slope[_ABOVE, j]
        if upper > lower:
            row[at(work.column[at(upper)])] = unit * work.slope[_TIED, j]
        running = work.slope[_BELOW, j]
        for k in range(lower, work.first_column[j] - 1, -1):
            running += work.discount[at(k)]
            work.discount[at(k)] = 0.0
            row[at(work.column[at(k)])] = unit * running
        for side in range(3):
            work.slope[side, j] = 0.0


@inlined
def _index_columns(
    game: PayoffTables, work: AuctionScratch, profile: Floats, wanted: Floats
) -> None:
    """List the actions in play, and add up each bidder's probability level by level."""
    n, count = len(game.scale), 0
    for level in range(len(work.in_play)):
        work.in_play[level] = 0
    for j in range(n):
        work.first_column[j] = count
        for action in range(game.start[j], game.start[j + 1]):
            if profile[at(action)] != 0 or wanted[at(action)] != 0:
                work.column[at(count)] = action
                work.in_play[at(game.level[at(action)])] |= 1 << j
                count += 1
        last, total = work.first_column[j] - 1, 0.0
        for level in range(len(work.in_play)):
            if work.in_play[level] >> j & 1:
                last += 1
                total += profile[at(work.column[at(last)])]
            work.last_column[level, j] = last
            work.at_most[level, j] = total
    work.first_column[n] = count


@inlined
def _is_like_previous(game: PayoffTables, work: AuctionScratch, i: int, action: int) -> bool:
    """Return whether the bid below gets the same slots at the same prices, whatever happens."""
    level, previous = game.level[at(action)], game.level[at(action - 1)]
    if game.first_price or action == game.start[i] or work.in_play[at(level)] & ~(1 << i):
        return False
    ceiling = work.lower[at(level)]
    return ceiling < previous and paid(game, i, action, ceiling) == paid(
        game, i, action - 1, ceiling
    )


@inlined
def _integrate(
    game: PayoffTables, work: AuctionScratch, profile: Floats, i: int, action: int, slopes: bool
) -> float:
    """Return an action's payoff. Each rival that ties adds 1 to its degree, as does a slope."""
    level, degree, absent = game.level[at(action)], 0, 0
    for j in range(len(game.scale)):
        if j != i and work.in_play[at(level)] >> j & 1:
            if profile[at(game.last_action[at(level), j])] != 0:
                degree += 1
            else:
                absent = 1
    points, payoff = (degree + absent) // 2 + 1, 0.0
    for point in range(points):
        x, weight = game.quadrature[points, 0, point], game.quadrature[points, 1, point]
        payoff += _payoff_at(game, work, i, action, x, weight, slopes)
    return payoff


@kernel
def support_payoffs(
    game: PayoffTables,
    work: AuctionScratch,
    profile: Floats,
    wanted: Floats,
    utility: Floats,
    jacobian: Floats,
) -> None:
    """Set each action's payoff, and the Jacobian's columns that are `wanted` or in the support."""
    _index_columns(game, work, profile, wanted)
    slopes = len(jacobian) > 0
    for i in range(len(game.scale)):
        ceiling = 0
        for level in range(len(work.lower)):
            work.lower[level] = ceiling
            ceiling = level if work.in_play[level] & ~(1 << i) else ceiling
        utility[game.start[i]] = 0.0
        for action in range(game.last_action[0, i] + 1, game.start[i + 1]):
            if _is_like_previous(game, work, i, action):
                utility[at(action)] = utility[at(action - 1)]
                if slopes:
                    for column in work.column[: work.first_column[-1]]:
                        jacobian[at(action), at(column)] = jacobian[at(action - 1), at(column)]
                continue
            utility[at(action)] = _integrate(game, work, profile, i, action, slopes) / game.scale[i]
            if slopes:
                _write_row(game, work, i, game.level[at(action)], jacobian[at(action)])


@allocating_kernel
def auction_payoffs(game: PayoffTables, profile: Floats, utility: Floats, jacobian: Floats) -> None:
    """Set each action's payoff and the Jacobian, as `posauc.agg.payoffs.payoffs` describes."""
    wanted = np.full(len(profile), 1.0 if len(jacobian) else 0.0)
    support_payoffs(game, new_scratch(game), profile, wanted, utility, jacobian)
