"""Read a `Ladder` from a kernel, whether it has tables or a formula. Actions are bidder i's."""

from posauc.auctions.ladder import Ladder
from posauc.runtime.arrays import Ints
from posauc.runtime.jit import firm, hot

ABOVE_ANY_LEVEL = 1 << 62


@hot
def bid_of(ladder: Ladder, i: int, action: int) -> int:
    above_reserve = action - ladder.first[i]
    return ladder.reserve[i] + above_reserve if above_reserve >= 0 else 0


@hot
def level_of(ladder: Ladder, i: int, action: int) -> int:
    if len(ladder.level):
        return int(ladder.level[action])
    score = (action - ladder.zero_action[i]) * ladder.formula.weight[i]
    turns = ladder.formula.turns
    return (score + 1) * turns - (i if turns > 1 else 0) if action >= ladder.first[i] else 0


@hot
def _covers(ladder: Ladder, i: int, action: int) -> int:
    if len(ladder.level):
        return int(ladder.covers[action])
    weight, turns, reach, parts, inclusive, _ = ladder.formula
    limit = ((action - ladder.zero_action[i]) * parts + reach) * weight[i]
    return max((limit - 1 + inclusive) // parts + 1, 0) * turns


@hot
def same_score(ladder: Ladder, level: int, lower: int) -> bool:
    if len(ladder.level):
        return lower >= ladder.same_from[level]
    return lower > (level - 1) // ladder.formula.turns * ladder.formula.turns


@hot
def _hint(ladder: Ladder, i: int, level: int) -> int:
    if len(ladder.level):
        units = int(min(ladder.rough_score[level] / ladder.rough_weight[i], 1e6))
    else:
        units = level // (ladder.formula.weight[i] * ladder.formula.turns)
    return max(min(ladder.zero_action[i] + units, ladder.start[i + 1] - 1), ladder.start[i])


@hot
def last_action(ladder: Ladder, i: int, level: int) -> int:
    """The highest at `level` or below; `start[i] - 1` if there is none."""
    action = _hint(ladder, i, level)
    while action + 1 < ladder.start[i + 1] and level_of(ladder, i, action + 1) <= level:
        action += 1
    while action >= ladder.start[i] and level_of(ladder, i, action) > level:
        action -= 1
    return action


@hot
def action_above(ladder: Ladder, i: int, level: int) -> int:
    """The lowest that takes part above `level`; `start[i + 1]` if there is none."""
    return max(last_action(ladder, i, level) + 1, ladder.first[i])


@firm
def holds(ladder: Ladder, i: int, level: int) -> bool:
    action = last_action(ladder, i, level)
    return action >= ladder.start[i] and level_of(ladder, i, action) == level


@hot
def second_price(ladder: Ladder, i: int, below: int) -> int:
    """The price for i above an ad at level `below`. One past i's top bid stands for any more."""
    action = max(_hint(ladder, i, below), ladder.first[i])
    while action > ladder.first[i] and _covers(ladder, i, action - 1) >= below:
        action -= 1
    while action < ladder.start[i + 1] and _covers(ladder, i, action) < below:
        action += 1
    return bid_of(ladder, i, action)


@hot
def tie_saving(ladder: Ladder) -> int:
    """How far a tied bid is below the second price at its own level: 1 with a "plus one"."""
    return int(ladder.formula.reach + ladder.formula.inclusive <= 0)


@hot
def level_of_bid(ladder: Ladder, i: int, bid: int) -> int:
    """Of i's highest bid up to `bid`; 0 if that takes no part."""
    action = min(ladder.first[i] + bid - ladder.reserve[i], ladder.start[i + 1] - 1)
    return level_of(ladder, i, action) if action >= ladder.first[i] else 0


@hot
def covered(ladder: Ladder, i: int, price: int) -> int:
    """The highest next level at which i's second price is at most `price`, or -1."""
    action = ladder.first[i] + price - ladder.reserve[i]
    if action >= ladder.start[i + 1]:
        return ABOVE_ANY_LEVEL
    return _covers(ladder, i, action) if action >= ladder.first[i] else -1


@firm
def tie_period(ladder: Ladder, members: Ints) -> int:
    """Levels that all `members` hold are 1 more than a multiple of this."""
    period = 1
    for i in members if len(ladder.formula.weight) else members[:0]:
        weight = divisor = ladder.formula.weight[i]
        rest = period
        while rest:
            divisor, rest = rest, divisor % rest
        period = min(period // divisor, ABOVE_ANY_LEVEL // weight) * weight
    return period
