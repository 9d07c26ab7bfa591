"""Narrow a box of scores in any auction whose payoffs are monotone.

The conditions are that a score rises with the bid, a price does not fall as the bid or the next
score rises, and a utility does not rise with the price. Then, for a ranking with an interval of
levels for each group:

- A bidder's payoff is greatest where its own level and the next one are lowest.
- A deviation is surely worth what it pays where the other levels are highest.

A box is impossible if some deviation surely beats the greatest payoff. That test is exact on a
point. Narrowing shaves from each end of an interval as much as the test rules out, by bisection, so
it never needs to invert a price or a utility. As in `ranking`, the last interval is that of the
highest bidder who is not placed.
"""

from typing import NamedTuple

import numpy as np

from posauc.agg.auction import at
from posauc.agg.compiled import call_at
from posauc.agg.lazy import PriceRule, price_of
from posauc.agg.tabulated import WORST_EXPONENT
from posauc.auctions.arrays import ROUNDING_SLACK
from posauc.runtime.arrays import Array, Floats, Ints
from posauc.runtime.jit import inlined, kernel, step
from posauc.runtime.numba_internals import by_reference

LOW, HIGH = range(2)
UNPLACED = -1
GROUPS, FLOOR, WORK = range(3)  # entries of `Placed.state`
HOLDS, PRICE_FALLS, UTILITY_RISES = range(3)
_ROUNDS = 12
_NOISE = 1e-13  # A price or a utility may move the wrong way by this share of its size.


class MonotoneGame(NamedTuple):
    """Bidder i owns the actions from `start[i]` up to `start[i + 1]`, and its first stays out."""

    start: Ints
    level: Ints  # [action]
    last_action: Array  # [bidder, level]: its highest action at that level or below
    holders: Ints  # [level]: how many bidders have a bid there
    strongest: Ints  # the bidders by falling highest level
    prices: PriceRule
    clicks: Floats  # [bidder, position]
    value: Floats  # [bidder, position]: per click
    aversion: Floats  # [bidder]
    utility_address: int  # of a user's utility, or 0
    increment: float  # in money, which that utility works in
    slack: Floats  # [bidder]: the rounding that each click may carry


class Placed(NamedTuple):
    """The top of a ranking, as groups of tied bidders."""

    member: Ints  # [position]
    first: Ints  # [group]: its first position
    group_of: Ints  # [bidder]
    state: Ints  # the number of groups, the last slot's least level, and the work done
    trial: Ints  # scratch space for a box


@inlined
def _utility(game: MonotoneGame, i: int, position: int, price: float) -> float:
    value, aversion = game.value[at(i), at(position)], game.aversion[at(i)]
    if game.utility_address:
        unit = game.increment
        return call_at(game.utility_address, value * unit, price * unit, 0.0, 0) / unit
    if aversion:
        return -np.expm1(min(aversion * (price - value), WORST_EXPONENT)) / aversion
    return value - price


@step
def _payoff(
    game: MonotoneGame, i: int, action: int, next_level: int, position: int, side: float
) -> float:
    """Return the payoff in one position, at the low (-1) or the high (1) end of its rounding."""
    if position >= game.clicks.shape[1]:
        return 0.0
    utility = _utility(game, i, position, price_of(game.prices, action, next_level, position))
    utility += side * (game.slack[at(i)] + ROUNDING_SLACK * abs(utility))
    return game.clicks[at(i), at(position)] * utility


@step
def _tie_payoff(
    game: MonotoneGame, i: int, action: int, next_level: int, first: int, size: int, side: float
) -> float:
    """Return the expected payoff in a tie of `size` bidders, from position `first` on."""
    total = _payoff(game, i, action, next_level, first + size - 1, side)
    for position in range(first, min(first + size - 1, game.clicks.shape[1])):
        total += _payoff(game, i, action, game.level[at(action)], position, side)
    return total / size


@inlined
def _worst_landing(game: MonotoneGame, i: int, action: int, first: int, last: int) -> float:
    """Return the least that an action pays in any position from `first` to `last`."""
    least = np.inf
    for position in range(first, last + 1):
        least = min(least, _payoff(game, i, action, game.level[at(action)], position, -1.0))
    return least


@kernel
def check_conditions(game: MonotoneGame, before: Floats) -> int:
    """Test the conditions on every bid, next level and position. Return HOLDS, or what fails.

    `before` is scratch space for the prices of the bid below, by level.
    """
    game = by_reference(game)
    for i in range(len(game.aversion)):
        for position in range(game.clicks.shape[1]):
            noise = _NOISE * max(abs(game.value[i, position]), 1.0)
            for action in range(game.start[i] + 1, game.start[i + 1]):
                known = game.level[action - 1] + 1 if action > game.start[i] + 1 else 0
                lower = -np.inf
                for next_level in range(game.level[action] + 1):
                    price = price_of(game.prices, action, next_level, position)
                    by_lower_bid = before[at(next_level)] if next_level < known else -np.inf
                    if not max(lower, by_lower_bid) - noise <= price < np.inf:
                        return PRICE_FALLS
                    for cheaper in (lower, by_lower_bid):
                        if game.utility_address and -np.inf < cheaper < price:
                            utility = _utility(game, i, position, price)
                            most = _utility(game, i, position, cheaper) + _NOISE * abs(utility)
                            if not -np.inf < utility <= most + game.slack[i]:
                                return UTILITY_RISES
                    before[at(next_level)] = lower = price
    return HOLDS


@kernel
def fill_insisting_levels(game: MonotoneGame, levels: Ints) -> None:
    """Give each bidder the level of the last slot below which it surely has a slot to itself.

    A loser could outbid the last slot. A member of a tie that runs past the last slot, from
    position p on, could bid one step more, and land no lower than p.
    """
    game, slots = by_reference(game), game.clicks.shape[1]
    for i in range(len(levels)):
        action, insists = game.start[i], True
        while insists and action + 1 < game.start[i + 1]:
            shared = 0.0
            for first in range(slots - 1, -1, -1):
                if action > game.start[i]:
                    shared += max(_payoff(game, i, action, game.level[action], first, 1.0), 0.0)
                higher = _worst_landing(game, i, action + 1, 0, first)
                insists &= higher > shared / (slots - first + 1)
            action += insists
        levels[i] = game.level[action]


@inlined
def _holds(game: MonotoneGame, i: int, level: int) -> bool:
    return game.level[at(game.last_action[at(i), at(level)])] == level


@step
def setters(game: MonotoneGame, placed: Placed, level: int) -> int:
    """Count the unplaced bidders who can bid that level."""
    count = game.holders[at(level)]
    for k in range(placed.first[placed.state[GROUPS]]):
        count -= _holds(game, placed.member[k], level)
    return count


@step
def _snap_end(game: MonotoneGame, placed: Placed, box: Ints, g: int, end: int) -> bool:
    """Move an end inwards to a level that the whole group can bid. Return whether there is one."""
    while box[LOW, g] <= box[HIGH, g]:
        level = box[end, g]
        if g == placed.state[GROUPS]:
            if not level or setters(game, placed, level):
                return True
            box[end, g] += 1 if end == LOW else -1
            continue
        for k in range(placed.first[g], placed.first[g + 1]):
            i = placed.member[k]
            action = game.last_action[at(i), at(box[end, g])]
            if end == LOW and game.level[at(action)] < box[end, g]:
                action += 1
                if action == game.start[i + 1]:
                    return False
            box[end, g] = game.level[at(action)]
        if box[end, g] == level:
            return True
    return False


@step
def _snap(game: MonotoneGame, placed: Placed, box: Ints) -> bool:
    """Keep the groups in order, on levels that they can bid. Return whether that can be done."""
    groups = placed.state[GROUPS]
    for g in range(groups + 1):
        if g:
            box[HIGH, g] = min(box[HIGH, g], box[HIGH, g - 1] - 1)
        if not _snap_end(game, placed, box, g, HIGH):
            return False
    for g in range(groups, -1, -1):
        if g < groups:
            box[LOW, g] = max(box[LOW, g], box[LOW, g + 1] + 1)
        if not _snap_end(game, placed, box, g, LOW):
            return False
    return True


@inlined
def _greatest_payoff(game: MonotoneGame, placed: Placed, box: Ints, i: int) -> float:
    g, groups, slots = placed.group_of[i], placed.state[GROUPS], game.clicks.shape[1]
    if g != UNPLACED:
        action, size = (
            game.last_action[at(i), at(box[LOW, g])],
            placed.first[g + 1] - placed.first[g],
        )
        return _tie_payoff(game, i, action, box[LOW, g + 1], placed.first[g], size, 1.0)
    floor, most = placed.state[FLOOR], 0.0
    action = game.last_action[at(i), at(max(floor - 1, 0))] + 1
    if box[HIGH, groups] and action < game.start[i + 1]:  # It may yet get an open slot.
        for position in range(placed.first[groups], slots):
            next_level = floor if position < slots - 1 else 0
            most = max(most, _payoff(game, i, action, next_level, position, 1.0))
    return most


@step
def _is_tempted(game: MonotoneGame, placed: Placed, box: Ints, i: int) -> bool:
    """Return whether some deviation surely pays bidder i more than it can have in the box."""
    groups, slots, home = placed.state[GROUPS], game.clicks.shape[1], placed.group_of[i]
    most = _greatest_payoff(game, placed, box, i)
    if most < 0:
        return True
    alone = home != UNPLACED and placed.first[home + 1] == placed.first[home] + 1
    vacated = home if alone else UNPLACED
    for g in range(groups + 1):
        position = placed.first[g] - (UNPLACED < home < g)
        if g == vacated or position >= slots:
            continue
        action = game.last_action[at(i), at(box[HIGH, g])] + 1
        if action < game.start[i + 1]:  # Pass the group.
            payoff = _payoff(game, i, action, box[HIGH, g], position, -1.0)
            highest = position
            for upper in range(g - 1, -1, -1):
                if upper != vacated and box[LOW, upper] <= game.level[at(action)]:
                    highest = placed.first[upper] - (UNPLACED < home < upper)
            if payoff > most and (
                highest == position or _worst_landing(game, i, action, highest, position) > most
            ):
                return True
        level = box[LOW, g]
        if g == home or not 0 < level == box[HIGH, g] or not _holds(game, i, level):
            continue
        if g < groups:  # Join the group.
            size = placed.first[g + 1] - placed.first[g] + 1
            next_level = box[HIGH, g + 2 if g + 1 == vacated else g + 1]
        elif placed.first[groups] == slots:  # The more losers tie there, the less it pays to join.
            size, next_level = setters(game, placed, level) + 1, 0
        else:
            continue
        if _tie_payoff(game, i, action - 1, next_level, position, size, -1.0) > most:
            return True
    return False


@step
def _is_possible(game: MonotoneGame, placed: Placed, box: Ints) -> bool:
    """Snap the box, and return whether it may hold an equilibrium."""
    placed.state[WORK] += 1
    if not _snap(game, placed, box):
        return False
    groups = placed.state[GROUPS]
    entry = box[LOW, groups - (placed.first[groups] >= game.clicks.shape[1])]
    for i in game.strongest:
        if game.level[game.start[i + 1] - 1] < entry:
            break
        placed.state[WORK] += groups + 1
        if _is_tempted(game, placed, box, i):
            return False
    return True


@inlined
def _copy(target: Ints, source: Ints, groups: int) -> None:
    for g in range(groups + 1):
        target[LOW, g], target[HIGH, g] = source[LOW, g], source[HIGH, g]


@step
def _shave(game: MonotoneGame, placed: Placed, box: Ints, g: int, end: int) -> bool:
    """Cut ever longer pieces from one end while they are impossible. Return whether any was."""
    inwards, before, length, growing = 1 if end == LOW else -1, box[end, g], 1, True
    while length and box[LOW, g] < box[HIGH, g]:
        length = min(length, box[HIGH, g] - box[LOW, g])
        _copy(placed.trial, box, placed.state[GROUPS])
        placed.trial[HIGH - end, g] = box[end, g] + inwards * (length - 1)
        if _is_possible(game, placed, placed.trial):
            growing = False
        else:
            box[end, g] += inwards * length
        length = 4 * length if growing else length // 2
    return box[end, g] != before


@step
def _narrow(game: MonotoneGame, placed: Placed, box: Ints) -> bool:
    groups = placed.state[GROUPS]
    for _ in range(_ROUNDS):
        if not _is_possible(game, placed, box):
            return False
        moved = False
        for g in range(groups, -1, -1):
            moved |= _shave(game, placed, box, g, LOW)
            moved |= _shave(game, placed, box, g, HIGH)
        if not moved:
            return True
    return _is_possible(game, placed, box)


@kernel
def narrow(game: MonotoneGame, placed: Placed, box: Ints) -> bool:
    """Narrow `box` in place, and return whether it may still hold an equilibrium."""
    return _narrow(by_reference(game), by_reference(placed), box)


@step
def _revenue(game: MonotoneGame, placed: Placed, levels: Ints) -> float:
    total = 0.0
    for g in range(placed.state[GROUPS]):
        first, stop = placed.first[g], placed.first[g + 1]
        for i in placed.member[first:stop]:
            action = game.last_action[at(i), at(levels[g])]
            for position in range(first, min(stop, game.clicks.shape[1])):
                next_level = levels[g + 1] if position == stop - 1 else levels[g]
                price = price_of(game.prices, action, next_level, position)
                total += game.clicks[i, position] * price / (stop - first)
    return total


@kernel
def seek_revenue(
    game: MonotoneGame,
    placed: Placed,
    boxes: Ints,
    end: int,
    to_beat: float,
    any_one: bool,
    budget: int,
    point: Ints,
) -> bool:
    """Search `boxes[0]` of a settled ranking for an extreme of revenue beyond `to_beat`.

    Revenue is monotone, so it is most extreme at a corner. If that is no equilibrium, halve the
    lowest open interval, and try the half with that corner first. The other `boxes` are a stack.
    Return whether an equilibrium was written to `point`. With `any_one`, stop at the first.
    """
    game, placed = by_reference(game), by_reference(placed)
    groups, sign, depth, improved = placed.state[GROUPS], 1 - 2 * end, 0, False
    while depth >= 0 and placed.state[WORK] < budget:
        box = boxes[depth]
        depth -= 1
        if not _narrow(game, placed, box):
            continue
        revenue = _revenue(game, placed, box[end])
        if sign * (to_beat - revenue) <= _NOISE * abs(revenue):
            continue
        for g in range(groups + 1):
            placed.trial[LOW, g] = placed.trial[HIGH, g] = box[end, g]
        if _is_possible(game, placed, placed.trial):
            to_beat, improved = revenue, True
            for g in range(groups + 1):
                point[g] = box[end, g]
            if any_one:
                break
            continue
        g = groups
        while g >= 0 and box[LOW, g] == box[HIGH, g]:
            g -= 1
        if g >= 0:
            depth += 2
            _copy(boxes[depth], box, groups)
            middle = (box[LOW, g] + box[HIGH, g] + end) // 2
            boxes[depth, HIGH - end, g] = middle
            box[end, g] = middle + sign
    return improved
