"""One step of the pure search over an auction: choose the next group up the page, and check it."""

import numpy as np

from posauc.agg.auction import PayoffTables, paid
from posauc.agg.pure import at
from posauc.runtime.jit import inlined
from posauc.solvers.sem.bounds import NEVER, Bounds
from posauc.solvers.sem.sets import (
    all_but_first,
    first_of,
    next_subset,
    only_first,
    several,
    size_of,
    take_first,
    without,
)
from posauc.solvers.sem.stack import (
    ALONE,
    FLOOR,
    LEVEL,
    LIMIT,
    OPEN_UNTIL,
    TRY_GROUP,
    TRY_LEVEL,
    UNPLACED,
    WILLING,
    WORK,
    Search,
    gap_payoff,
    tie_payoff,
)


@inlined
def _sure_payoff(game: PayoffTables, bounds: Bounds, i: int, action: int, above: int) -> float:
    """Of that bid wherever it lands among the bidders `above`, if it is positive."""
    margin = bounds.least_value[i, at(size_of(game, above))] - game.bid[action] - game.markup
    return bounds.least_clicks[i, at(above)] * margin


@inlined
def _calm(game: PayoffTables, search: Search, depth: int, group: int) -> int:
    """The placed who are known not to want to pass `group`, at the level being tried."""
    unplaced = search.node[at(depth), UNPLACED]
    if game.markup or (group != unplaced and several(group)):
        return 0
    return ~unplaced if group == unplaced else search.calm[at(depth), first_of(game, group)]


@inlined
def _tempting_level(
    game: PayoffTables, bounds: Bounds, search: Search, depth: int, group: int
) -> int:
    """The lowest in the gap above `group` at which a placed bidder gains; 0 if that is certain."""
    node, tempting = search.node[at(depth)], NEVER
    unplaced, level, alone = node[UNPLACED], at(node[LEVEL]), node[ALONE] >= 0 and not game.markup
    calm = (_calm(game, search, depth - 1, group) | (group if alone else 0)) if depth else 0
    rest = without(bounds.reaching[level], unplaced | calm)
    while rest:
        i, own, rest = take_first(game, rest)
        action = at(game.last_action[level, i] + 1)
        if gap_payoff(game, search, depth, i, action) <= search.bar[i]:
            calm |= own
        elif not unplaced or _sure_payoff(game, bounds, i, action, unplaced) > search.bar[i]:
            return 0
        else:  # Only a rival at or below this bid can spoil the deviation.
            tempting = min(tempting, game.level[action])
    if alone:
        search.calm[at(depth - 1), at(node[ALONE])] = calm
    return tempting


@inlined
def own_floor(game: PayoffTables, bounds: Bounds, search: Search, i: int) -> int:
    """The lowest level of the top group at which a placed bidder does not want to pass it."""
    if search.floors[i, 0] != search.bar[i]:
        low, high = 0, bounds.top_level[i]
        while low < high:
            middle = (low + high) >> 1
            price = paid(game, i, at(game.last_action[at(middle), i] + 1), middle)
            wants = game.clicks[i, 0] * (game.value[i, 0] - price) > search.bar[i]
            low, high = (middle + 1, high) if wants else (low, middle)
        search.floors[i, 0], search.floors[i, 1] = search.bar[i], low
    return int(search.floors[i, 1])


@inlined
def open_gap(game: PayoffTables, bounds: Bounds, search: Search, depth: int, group: int) -> bool:
    """Price the gap above `group`, which was just placed, and bound the next group's level."""
    node, tempting = search.node[at(depth)], _tempting_level(game, bounds, search, depth, group)
    unplaced, level, limit, willing = node[UNPLACED], at(node[LEVEL]), NEVER, 0
    if not (tempting and unplaced):
        return tempting > 0
    rest = unplaced
    while rest:
        i, own, rest = take_first(game, rest)
        payoff = gap_payoff(game, search, depth, i, at(game.last_action[level, i] + 1))
        search.gap_payoff[at(depth), i], search.calm[at(depth), i] = payoff, 0
        wanted = max(search.best_lower[at(depth), i], bounds.secured[at(unplaced ^ own), i])
        bar = payoff + search.lift[i] * game.clicks[i, at(unplaced ^ own)]
        willing |= own if bar >= wanted else 0
        limit = min(limit, bounds.top_level[i])
    rest = 0 if game.markup else group
    while rest:
        node[FLOOR] = max(node[FLOOR], own_floor(game, bounds, search, first_of(game, rest)))
        rest = all_but_first(rest)
    node[LIMIT], node[OPEN_UNTIL] = min(limit, tempting), min(limit, tempting - 1)
    below_top = max(node[LEVEL], node[FLOOR] - 1)
    node[TRY_LEVEL] = node[LEVEL] if several(unplaced) else below_top
    node[WILLING], node[TRY_GROUP] = willing, 0
    return (bounds.reaching[at(below_top)] & unplaced) != 0


@inlined
def _next_level(game: PayoffTables, bounds: Bounds, level: int, willing: int) -> int:
    """At which a willing bidder can stand alone, or two can tie."""
    following = bounds.next_shared[at(level)]
    while willing and following > level + 1:
        following = min(following, bounds.next_level[at(level), first_of(game, willing)])
        willing = all_but_first(willing)
    return following


@inlined
def next_group(game: PayoffTables, bounds: Bounds, search: Search, depth: int) -> int:
    """Advance to the next set of unplaced bidders that could share the next level, or 0."""
    node, refusing = search.node[at(depth)], search.refusing[at(depth)]
    unplaced, level, group = node[UNPLACED], node[TRY_LEVEL], node[TRY_GROUP]
    while True:
        if group:
            stuck = without(unplaced, bounds.reaching[at(level)])  # They cannot go higher.
            free = without(game.holders[at(level)] & unplaced, stuck)
            group = stuck | next_subset(group & free, free) if group & free else 0
        while not group:
            level = _next_level(game, bounds, level, node[WILLING])
            if level > node[LIMIT]:
                return 0
            group, refusing[1] = game.holders[at(level)] & unplaced, ~node[WILLING]
            for size in range(2, size_of(game, group) + 1):
                refusing[at(size)] = 0
            search.progress[WORK] += not group
        search.progress[WORK] += 1
        above = unplaced ^ group
        unwilling = group & refusing[at(size_of(game, group))]
        outbid = without(above, bounds.reaching[at(level)])
        too_low = not above and level < node[FLOOR]
        if not (unwilling | outbid | too_low) and size_of(game, above) <= game.slots:
            node[TRY_LEVEL], node[TRY_GROUP] = level, group
            return group


@inlined
def best_lower_bid(bounds: Bounds, search: Search, depth: int, i: int) -> float:
    """An unplaced bidder's best payoff below the level being tried."""
    node, best = search.node[at(depth)], search.best_lower[at(depth), i]
    in_gap = bounds.next_level[at(node[LEVEL]), i] < node[TRY_LEVEL]
    return max(best, search.gap_payoff[at(depth), i] if in_gap else best)


@inlined
def _refuse(game: PayoffTables, search: Search, depth: int, group: int, who: int) -> None:
    """Without externalities, a tie pays the same whoever is in it."""
    if not game.externalities:
        search.refusing[at(depth), at(size_of(game, group))] |= who


@inlined
def _members_stay(
    game: PayoffTables, bounds: Bounds, search: Search, depth: int, group: int
) -> bool:
    node, rest = search.node[at(depth)], group
    while rest:
        i = first_of(game, rest)
        bar = tie_payoff(game, search, depth, i, group, search.lift[i])
        if bar < best_lower_bid(bounds, search, depth, i):
            _refuse(game, search, depth, group, only_first(rest))
            return False
        if bar < bounds.secured[at(node[UNPLACED] ^ group), i]:
            return False
        search.bar[i], search.action[i] = bar, game.last_action[at(node[TRY_LEVEL]), i]
        rest = all_but_first(rest)
    return True


@inlined
def _placed_stay(
    game: PayoffTables, bounds: Bounds, search: Search, depth: int, group: int
) -> bool:
    """Nobody below may want to join `group`, or be sure to gain by passing it."""
    unplaced, level = search.node[at(depth), UNPLACED], search.node[at(depth), TRY_LEVEL]
    rest = without(bounds.reaching[at(level - 1)], unplaced)
    if depth:
        rest = without(rest, without(_calm(game, search, depth, group), game.holders[at(level)]))
    while rest:
        i, own, rest = take_first(game, rest)
        if bounds.secured[at(unplaced ^ group), i] > search.bar[i]:
            return False
        if not depth and game.last_action[at(level - 1), i] < game.start[i]:
            return False  # It has no bid that loses.
        can_join = game.holders[at(level)] & own
        if can_join and tie_payoff(game, search, depth, i, group, 0.0) > search.bar[i]:
            _refuse(game, search, depth, group, unplaced)
            return False
    return True


@inlined
def place(game: PayoffTables, bounds: Bounds, search: Search, depth: int, group: int) -> bool:
    """Put `group` at the level being tried, unless someone placed would then deviate."""
    if not _members_stay(game, bounds, search, depth, group):
        return False
    if not _placed_stay(game, bounds, search, depth, group):
        return False
    node, child = search.node[at(depth)], search.node[at(depth + 1)]
    rest = child[UNPLACED] = node[UNPLACED] ^ group
    child[LEVEL], child[FLOOR] = node[TRY_LEVEL], node[FLOOR]
    child[ALONE] = -1 if several(group) else np.int64(first_of(game, group))
    while rest:  # Those still to come could have joined it.
        i, own, rest = take_first(game, rest)
        best = best_lower_bid(bounds, search, depth, i)
        if game.holders[at(node[TRY_LEVEL])] & own:
            best = max(best, tie_payoff(game, search, depth, i, group, 0.0))
        search.best_lower[at(depth + 1), i] = best
    return True
