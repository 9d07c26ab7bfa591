"""Take one step of the pure search over an auction: choose the next group up, and check it.

`next_group` proposes a group and its level. `place` checks the deviations to that level and below
it. `open_gap` checks those to just above it, and so limits the level of the group after.
"""

import numpy as np

from posauc.agg.auction import at
from posauc.runtime.jit import inlined
from posauc.solvers.sem.state import (
    ALONE,
    FLOOR,
    LEVEL,
    LIMIT,
    NEVER,
    OPEN_UNTIL,
    TRY_GROUP,
    TRY_LEVEL,
    UNPLACED,
    WILLING,
    WORK,
    DeviationBounds,
    SearchStack,
    all_but_first,
    first_of,
    gap_payoff,
    next_subset,
    only_first,
    several,
    size_of,
    take_first,
    tie_payoff,
    without,
)
from posauc.solvers.sem.worth import (
    SearchTables,
    least_worth,
    lifted,
    worth,
)


@inlined
def _sure_payoff(
    game: SearchTables, bounds: DeviationBounds, i: int, action: int, above: int
) -> float:
    """Bound from below the payoff of `action`, wherever it lands among the bidders `above`.

    The bound holds only if it is positive.
    """
    margin = least_worth(game, bounds.least_value, i, action, size_of(game, above))
    return bounds.least_clicks[i, at(above)] * margin


@inlined
def _known_deterred(game: SearchTables, stack: SearchStack, depth: int, group: int) -> int:
    """Return the placed bidders known not to want to pass `group` at the level being tried."""
    unplaced = stack.node[at(depth), UNPLACED]
    if game.markup or (group != unplaced and several(group)):
        return 0
    return ~unplaced if group == unplaced else stack.deterred[at(depth), first_of(game, group)]


@inlined
def _tempting_level(
    game: SearchTables, bounds: DeviationBounds, stack: SearchStack, depth: int, group: int
) -> int:
    """Return the lowest level in the gap above `group` to which a placed bidder wants to move.

    Return 0 if one gains whatever the unplaced bid, and NEVER if none is tempted.
    """
    node = stack.node[at(depth)]
    tempting = NEVER
    unplaced = node[UNPLACED]
    level = at(node[LEVEL])
    alone = node[ALONE] >= 0 and not game.markup
    deterred = 0
    if depth:
        deterred = _known_deterred(game, stack, depth - 1, group) | (group if alone else 0)
    rest = without(bounds.reaching[level], unplaced | deterred)
    while rest:
        i, singleton, rest = take_first(game, rest)
        action = at(game.last_action[level, i] + 1)
        if gap_payoff(game, stack, depth, i, action) <= stack.utility[i]:
            deterred |= singleton
        elif not unplaced or _sure_payoff(game, bounds, i, action, unplaced) > stack.utility[i]:
            return 0
        else:  # Only a rival at or below this bid can spoil the deviation.
            tempting = min(tempting, game.level[action])
    if alone:
        stack.deterred[at(depth - 1), at(node[ALONE])] = deterred
    return tempting


@inlined
def deterring_top_level(
    game: SearchTables, bounds: DeviationBounds, stack: SearchStack, i: int
) -> int:
    """Return the lowest level of the top group at which the placed bidder i will not pass it."""
    if stack.floors[i, 0] != stack.utility[i]:
        low, high = 0, bounds.top_level[i]
        while low < high:
            middle = (low + high) >> 1
            margin = worth(game, i, game.last_action[at(middle), i] + 1, middle, 0, 0.0)
            wants = game.clicks[i, 0] * margin > stack.utility[i]
            if wants:
                low = middle + 1
            else:
                high = middle
        stack.floors[i, 0] = stack.utility[i]
        stack.floors[i, 1] = low
    return int(stack.floors[i, 1])


@inlined
def open_gap(
    game: SearchTables, bounds: DeviationBounds, stack: SearchStack, depth: int, group: int
) -> bool:
    """Price the gap above `group`, which was just placed, and bound the next group's level.

    Return whether the ranking can still become an equilibrium.
    """
    node = stack.node[at(depth)]
    tempting = _tempting_level(game, bounds, stack, depth, group)
    unplaced = node[UNPLACED]
    level = at(node[LEVEL])
    limit = NEVER
    willing = 0
    if not (tempting and unplaced):
        return tempting > 0
    rest = unplaced
    while rest:
        i, singleton, rest = take_first(game, rest)
        payoff = gap_payoff(game, stack, depth, i, at(game.last_action[level, i] + 1))
        stack.gap_payoff[at(depth), i] = payoff
        stack.deterred[at(depth), i] = 0
        wanted = max(stack.best_lower[at(depth), i], bounds.secured[at(unplaced ^ singleton), i])
        utility = lifted(game, payoff, stack.rounding[i] * game.clicks[i, at(unplaced ^ singleton)])
        willing |= singleton if utility >= wanted else 0
        limit = min(limit, bounds.top_level[i])
    rest = 0 if game.markup else group
    while rest:
        node[FLOOR] = max(
            node[FLOOR], deterring_top_level(game, bounds, stack, first_of(game, rest))
        )
        rest = all_but_first(rest)
    node[LIMIT] = min(limit, tempting)
    node[OPEN_UNTIL] = min(limit, tempting - 1)
    below_top = max(node[LEVEL], node[FLOOR] - 1)
    node[TRY_LEVEL] = node[LEVEL] if several(unplaced) else below_top
    node[WILLING] = willing
    node[TRY_GROUP] = 0
    return (bounds.reaching[at(below_top)] & unplaced) != 0


@inlined
def _next_level(game: SearchTables, bounds: DeviationBounds, level: int, willing: int) -> int:
    """Return the next level at which a willing bidder can stand alone, or two bidders can tie."""
    following = bounds.next_shared[at(level)]
    while willing and following > level + 1:
        following = min(following, bounds.next_level[at(level), first_of(game, willing)])
        willing = all_but_first(willing)
    return following


@inlined
def next_group(game: SearchTables, bounds: DeviationBounds, stack: SearchStack, depth: int) -> int:
    """Advance to the next set of unplaced bidders that could tie next. Return it, or else 0."""
    node = stack.node[at(depth)]
    refusing = stack.refusing[at(depth)]
    unplaced = node[UNPLACED]
    level = node[TRY_LEVEL]
    group = node[TRY_GROUP]
    while True:
        if group:
            stuck = without(unplaced, bounds.reaching[at(level)])  # They cannot go higher.
            free = without(game.holders[at(level)] & unplaced, stuck)
            group = stuck | next_subset(group & free, free) if group & free else 0
        while not group:
            level = _next_level(game, bounds, level, node[WILLING])
            if level > node[LIMIT]:
                return 0
            group = game.holders[at(level)] & unplaced
            refusing[1] = ~node[WILLING]
            for size in range(2, size_of(game, group) + 1):
                refusing[at(size)] = 0
            stack.progress[WORK] += not group
        stack.progress[WORK] += 1
        above = unplaced ^ group
        unwilling = group & refusing[at(size_of(game, group))]
        outbid = without(above, bounds.reaching[at(level)])
        too_low = not above and level < node[FLOOR]
        if not (unwilling | outbid | too_low) and size_of(game, above) <= game.slots:
            node[TRY_LEVEL] = level
            node[TRY_GROUP] = group
            return group


@inlined
def best_lower_bid(bounds: DeviationBounds, stack: SearchStack, depth: int, i: int) -> float:
    """Return an unplaced bidder's best payoff below the level being tried."""
    node = stack.node[at(depth)]
    best = stack.best_lower[at(depth), i]
    in_gap = bounds.next_level[at(node[LEVEL]), i] < node[TRY_LEVEL]
    return max(best, stack.gap_payoff[at(depth), i] if in_gap else best)


@inlined
def _refuse(game: SearchTables, stack: SearchStack, depth: int, group: int, bidders: int) -> None:
    """Note that `bidders` can be in no group of this size at the level being tried.

    That holds only without externalities, where a tie pays the same whoever is in it.
    """
    if not game.externalities:
        stack.refusing[at(depth), at(size_of(game, group))] |= bidders


@inlined
def _members_stay(
    game: SearchTables, bounds: DeviationBounds, stack: SearchStack, depth: int, group: int
) -> bool:
    """Return whether no member of `group` prefers a lower bid, or surely gains by a higher one."""
    node = stack.node[at(depth)]
    rest = group
    while rest:
        i = first_of(game, rest)
        utility = tie_payoff(game, stack, depth, i, group, stack.rounding[i])
        if utility < best_lower_bid(bounds, stack, depth, i):
            _refuse(game, stack, depth, group, only_first(rest))
            return False
        if utility < bounds.secured[at(node[UNPLACED] ^ group), i]:
            return False
        stack.utility[i] = utility
        stack.action[i] = game.last_action[at(node[TRY_LEVEL]), i]
        rest = all_but_first(rest)
    return True


@inlined
def _placed_stay(
    game: SearchTables, bounds: DeviationBounds, stack: SearchStack, depth: int, group: int
) -> bool:
    """Return whether nobody below wants to join `group`, or is sure to gain by passing it."""
    unplaced = stack.node[at(depth), UNPLACED]
    level = stack.node[at(depth), TRY_LEVEL]
    rest = without(bounds.reaching[at(level - 1)], unplaced)
    if depth:
        rest = without(
            rest, without(_known_deterred(game, stack, depth, group), game.holders[at(level)])
        )
    while rest:
        i, singleton, rest = take_first(game, rest)
        if bounds.secured[at(unplaced ^ group), i] > stack.utility[i]:
            return False
        if not depth and game.last_action[at(level - 1), i] < game.start[i]:
            return False  # It has no bid that loses.
        can_join = game.holders[at(level)] & singleton
        if can_join and tie_payoff(game, stack, depth, i, group, 0.0) > stack.utility[i]:
            _refuse(game, stack, depth, group, unplaced)
            return False
    return True


@inlined
def place(
    game: SearchTables, bounds: DeviationBounds, stack: SearchStack, depth: int, group: int
) -> bool:
    """Put `group` at the level being tried. Return False if a placed bidder would then deviate."""
    if not _members_stay(game, bounds, stack, depth, group):
        return False
    if not _placed_stay(game, bounds, stack, depth, group):
        return False
    node = stack.node[at(depth)]
    child = stack.node[at(depth + 1)]
    rest = child[UNPLACED] = node[UNPLACED] ^ group
    child[LEVEL] = node[TRY_LEVEL]
    child[FLOOR] = node[FLOOR]
    child[ALONE] = -1 if several(group) else np.int64(first_of(game, group))
    while rest:  # Those still to come could have joined it.
        i, singleton, rest = take_first(game, rest)
        best = best_lower_bid(bounds, stack, depth, i)
        if game.holders[at(node[TRY_LEVEL])] & singleton:
            best = max(best, tie_payoff(game, stack, depth, i, group, 0.0))
        stack.best_lower[at(depth + 1), i] = best
    return True
