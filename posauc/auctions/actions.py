"""Convert between bids, actions, score levels and prices inside a kernel.

Each function works whether the `BidGrid` holds tables or a formula. An action is bidder i's.
"""

from posauc.auctions.bid_grid import BidGrid
from posauc.runtime.arrays import Ints
from posauc.runtime.jit import inlined, step

ABOVE_ANY_LEVEL = 1 << 62


@inlined
def bid_of(grid: BidGrid, i: int, action: int) -> int:
    """Return the action's bid, in increments."""
    above_reserve = action - grid.first[i]
    return grid.reserve[i] + above_reserve if above_reserve >= 0 else 0


@inlined
def level_of(grid: BidGrid, i: int, action: int) -> int:
    """Return the rank of the action's score, which is 0 if it stays out."""
    if len(grid.level):
        return int(grid.level[action])
    score = (action - grid.zero_action[i]) * grid.formula.weight[i]
    turns = grid.formula.turns
    return (score + 1) * turns - (i if turns > 1 else 0) if action >= grid.first[i] else 0


@inlined
def _covers(grid: BidGrid, i: int, action: int) -> int:
    """Return the highest next level at which the second price is at most the action's bid."""
    if len(grid.level):
        return int(grid.covers[action])
    formula = grid.formula
    limit = ((action - grid.zero_action[i]) * formula.parts + formula.reach) * formula.weight[i]
    return max((limit - 1 + formula.inclusive) // formula.parts + 1, 0) * formula.turns


@inlined
def same_score(grid: BidGrid, level: int, lower: int) -> bool:
    """Return whether two levels have one score, as they can under lexicographic ties."""
    if len(grid.level):
        return lower >= grid.same_from[level]
    return lower > (level - 1) // grid.formula.turns * grid.formula.turns


@inlined
def _hint(grid: BidGrid, i: int, level: int) -> int:
    """Return an action near `level`, from which a short walk reaches the exact one."""
    if len(grid.level):
        units = int(min(grid.rough_score[level] / grid.rough_weight[i], 1e6))
    else:
        units = level // (grid.formula.weight[i] * grid.formula.turns)
    return max(min(grid.zero_action[i] + units, grid.start[i + 1] - 1), grid.start[i])


@inlined
def last_action(grid: BidGrid, i: int, level: int) -> int:
    """Return the highest action at `level` or below, or `start[i] - 1` if there is none."""
    action = _hint(grid, i, level)
    while action + 1 < grid.start[i + 1] and level_of(grid, i, action + 1) <= level:
        action += 1
    while action >= grid.start[i] and level_of(grid, i, action) > level:
        action -= 1
    return action


@inlined
def action_above(grid: BidGrid, i: int, level: int) -> int:
    """Return the lowest action that takes part above `level`, or else `start[i + 1]`."""
    return max(last_action(grid, i, level) + 1, grid.first[i])


@step
def holds(grid: BidGrid, i: int, level: int) -> bool:
    """Return whether i has a bid at exactly that level."""
    action = last_action(grid, i, level)
    return action >= grid.start[i] and level_of(grid, i, action) == level


@inlined
def second_price(grid: BidGrid, i: int, below: int) -> int:
    """Return i's price per click above an ad at level `below`, up to its top bid plus one."""
    action = max(_hint(grid, i, below), grid.first[i])
    while action > grid.first[i] and _covers(grid, i, action - 1) >= below:
        action -= 1
    while action < grid.start[i + 1] and _covers(grid, i, action) < below:
        action += 1
    return bid_of(grid, i, action)


@inlined
def tie_saving(grid: BidGrid) -> int:
    """Return how far a tied bid is below the second price at its level: 1 under a "plus one"."""
    return int(grid.formula.reach + grid.formula.inclusive <= 0)


@inlined
def level_of_bid(grid: BidGrid, i: int, bid: int) -> int:
    """Return the level of i's highest bid up to `bid`, or 0 if that takes no part."""
    action = min(grid.first[i] + bid - grid.reserve[i], grid.start[i + 1] - 1)
    return level_of(grid, i, action) if action >= grid.first[i] else 0


@inlined
def covered(grid: BidGrid, i: int, price: int) -> int:
    """Return the highest next level at which i's second price is at most `price`, or -1."""
    action = grid.first[i] + price - grid.reserve[i]
    if action >= grid.start[i + 1]:
        return ABOVE_ANY_LEVEL
    return _covers(grid, i, action) if action >= grid.first[i] else -1


@step
def tie_period(grid: BidGrid, members: Ints) -> int:
    """Return a number p such that every level that all `members` hold is 1 more than a multiple
    of p. Under a formula, it is the least common multiple of their weights.
    """
    period = 1
    if not len(grid.formula.weight):
        return period
    for i in members:
        weight = divisor = grid.formula.weight[i]
        rest = period
        while rest:
            divisor, rest = rest, divisor % rest
        period = min(period // divisor, ABOVE_ANY_LEVEL // weight) * weight
    return period
