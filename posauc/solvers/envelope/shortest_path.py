"""Find the profile of least reduced cost, as a shortest path. This proves the envelope's bounds.

Give each deviation "always bid a" a weight of at least 0. A profile's reduced cost is its total
plus the weighted gains of all deviations. No deviation gains in a coarse correlated equilibrium, so
its total is at least the least reduced cost, whatever the weights.

The search runs over the sets of bidders above, from the largest set to the empty one:

1. For a set and a level, try each group that can come next there, and each next level after it.
   That fixes the payoffs of the group's members, and of the deviations that tie with it.
2. Add the deviations into the gap above that level, which it prices.
3. One case needs a correction. A bidder who is alone at that level leaves it empty by deviating, so
   the level after it sets the price.

Steps 2 and 3 depend on where the group above stands among the deviations that have a weight, and on
its size if it ties with one. That is the context, and few deviations have a weight.
"""

from typing import NamedTuple

import numpy as np

from posauc.agg.auction import at
from posauc.runtime.arrays import Array, Floats, Ints, offsets
from posauc.runtime.jit import inlined, kernel, vectorised
from posauc.solvers.envelope.paths import ABSENT, PathGame, before_last

_IMPOSSIBLE = 1e100  # A vectorised sum or minimum may assume that there is no infinity.


class _Deviations(NamedTuple):
    """The deviations that have a weight and take part, by rising level."""

    action: Ints
    weight: Floats
    first: Ints  # [level]: the first at that level or above
    context: Ints  # [level]: of a group just under it; one of size s that ties there has s more


class _Onward(NamedTuple):
    """The best way to finish a path, given the set above, the context and the next level."""

    cost: Floats  # [set above, context, level]
    group: Array  # [set above, level, context]
    next_level: Array
    by_next_level: Floats  # scratch space
    by_context: Floats  # scratch space: the costs of the set and level at hand


@inlined
def _context_of(game: PathGame, deviations: _Deviations, level: int, group: int) -> int:
    ties_with_one = deviations.first[level + 1] > deviations.first[level]
    return deviations.context[level] + ties_with_one * game.set_size[game.members[group]]


@inlined
def _add_as_last(
    game: PathGame, per_click: Floats, action: int, ahead: int, weight: float, costs: Floats
) -> None:
    """Add what a bid right under the set `ahead` brings, to the cost of each next level."""
    position = game.set_size[at(ahead)]
    if position < per_click.shape[1]:
        weight *= game.clicks[at(game.owner[at(action)]), at(ahead)]
        amounts = per_click[at(action), at(position)]
        for next_level in range(len(costs)):
            costs[next_level] += weight * amounts[next_level]


@vectorised
def _least(costs: Floats) -> float:
    least = _IMPOSSIBLE
    for k in range(len(costs)):
        least = costs[k] if costs[k] < least else least
    return least


@inlined
def _cheapest(costs: Floats) -> tuple[float, int]:
    least, where = _least(costs), 0
    while where + 1 < len(costs) and costs[at(where)] != least:
        where += 1
    return least, where


@inlined
def _place_group(
    game: PathGame,
    per_click: Floats,
    deviations: _Deviations,
    onward: _Onward,
    above: int,
    level: int,
    group: int,
) -> float:
    """Do step 1. Write each next level's cost, and return the part that all of them share."""
    members = game.members[group]
    placed, costs = above | members, onward.by_next_level[0, :level]
    rest = onward.cost[at(placed), at(_context_of(game, deviations, level, group))]
    for next_level in range(level):
        costs[next_level] = rest[next_level]
    shared = 0.0
    for i in range(len(game.staying_out)):
        action = game.group_action[at(group), i]
        if action != ABSENT:
            shared += before_last(game, per_click, action, above, members ^ 1 << i)
            chance = 1 / game.set_size[at(members)]
            _add_as_last(game, per_click, action, placed ^ 1 << i, chance, costs)
    for k in range(deviations.first[level], deviations.first[level + 1]):
        action, weight = deviations.action[k], deviations.weight[k]
        rivals = ~(1 << game.owner[action])
        shared += weight * before_last(game, game.utility, action, above & rivals, members & rivals)
        chance = 1 / (game.set_size[at(members & rivals)] + 1)
        _add_as_last(game, game.utility, action, placed & rivals, weight * chance, costs)
    return shared


@inlined
def _offer(
    onward: _Onward,
    above: int,
    contexts: range,
    level: int,
    cost: float,
    group: int,
    next_level: int,
) -> None:
    """Keep that way to go on, in each of the `contexts` in which it is the best so far."""
    groups, next_levels = (
        onward.group[at(above), at(level)],
        onward.next_level[at(above), at(level)],
    )
    for context in contexts:
        if cost < onward.by_context[at(context)]:
            onward.by_context[at(context)] = cost
            groups[at(context)] = group
            next_levels[at(context)] = next_level


@inlined
def _offer_lone_bidder(
    game: PathGame,
    deviations: _Deviations,
    onward: _Onward,
    above: int,
    level: int,
    group: int,
    shared: float,
) -> None:
    """Do step 3: price the lone bidder's deviations by its next level, and not by its own."""
    costs, in_tie = onward.by_next_level[0, :level], onward.by_next_level[1, :level]
    position, context = game.set_size[at(above)], deviations.context[level + 1]
    least, next_level = _cheapest(costs)
    for k in range(deviations.first[level + 1], len(deviations.action)):
        action = deviations.action[k]
        if 1 << game.owner[action] != game.members[group]:
            continue
        first_tie = deviations.context[game.level[action]] + 1
        _offer(onward, above, range(context, first_tie), level, shared + least, group, next_level)
        weight = deviations.weight[k] * game.clicks[game.owner[action], at(above)]
        utility = game.utility[at(action), at(position)]
        context = first_tie
        for size in range(1, game.largest_group[game.level[action]] + 1):
            for lower in range(level):
                in_tie[lower] = costs[lower] + weight / (size + 1) * utility[lower]
            cost, chosen = _cheapest(in_tie)
            cost += shared - weight / (size + 1) * utility[level]
            _offer(onward, above, range(context, context + 1), level, cost, group, chosen)
            context += 1
        _add_as_last(game, game.utility, action, above, deviations.weight[k], costs)
        shared -= weight * utility[level]
        least, next_level = _cheapest(costs)
    _offer(
        onward,
        above,
        range(context, onward.cost.shape[1]),
        level,
        shared + least,
        group,
        next_level,
    )


@inlined
def _add_gap(
    game: PathGame, deviations: _Deviations, onward: _Onward, above: int, level: int
) -> None:
    """Do step 2: each context gets the deviations that lie between its group and `level`."""
    gains, k = 0.0, deviations.first[level + 1]
    for context in range(deviations.context[level + 1], onward.cost.shape[1]):
        while k < len(deviations.action):
            action = deviations.action[k]
            if deviations.context[game.level[action] + 1] > context:
                break
            i = game.owner[action]
            ahead = above & ~(1 << i)
            position = game.set_size[at(ahead)]
            if position < game.utility.shape[1]:
                utility = game.utility[at(action), at(position), at(level)]
                gains += deviations.weight[k] * game.clicks[at(i), at(ahead)] * utility
            k += 1
        onward.cost[at(above), at(context), at(level)] = onward.by_context[at(context)] + gains


@kernel
def _fill_onward(
    game: PathGame, per_click: Floats, deviations: _Deviations, onward: _Onward
) -> None:
    for above in range(len(game.set_size) - 1, -1, -1):
        has_slot = game.set_size[above] < game.utility.shape[1]
        for level in range(len(game.largest_group)):
            if above & ~game.can_be_above[level]:
                break
            contexts = range(deviations.context[level + 1], onward.cost.shape[1])
            can_end = level == 0 and not game.must_bid & ~above
            for context in contexts:
                onward.by_context[at(context)] = 0.0 if can_end else _IMPOSSIBLE
            # The best of the groups that need no correction serves every context.
            best, best_group, best_next = _IMPOSSIBLE, 0, 0
            for group in range(game.first_group[level], game.first_group[level + 1]):
                if game.members[group] & above:
                    continue
                shared = _place_group(game, per_click, deviations, onward, above, level, group)
                if has_slot and game.set_size[game.members[group]] == 1:
                    _offer_lone_bidder(game, deviations, onward, above, level, group, shared)
                    continue
                costs = onward.by_next_level[0, :level]
                if shared + _least(costs) < best:
                    least, best_next = _cheapest(costs)
                    best, best_group = shared + least, group
            if best < _IMPOSSIBLE:
                _offer(onward, above, contexts, level, best, best_group, best_next)
            _add_gap(game, deviations, onward, above, level)


@kernel
def _trace(
    game: PathGame, deviations: _Deviations, onward: _Onward, tops: Ints, profiles: Ints
) -> None:
    """Write the bids of the shortest path that starts at each of the levels `tops`."""
    for row in range(len(tops)):
        above, context, level = 0, onward.cost.shape[1] - 1, tops[row]
        while level:
            group = onward.group[above, level, context]
            next_level = onward.next_level[above, level, context]
            for i in range(profiles.shape[1]):
                if game.group_action[group, i] != ABSENT:
                    profiles[row, i] = game.group_action[group, i]
            above |= game.members[group]
            context = _context_of(game, deviations, level, group)
            level = np.int64(next_level)


class ShortestPaths:
    """Searches one game under many weights, and reuses its memory."""

    MOST_STATES = 40_000_000

    def __init__(self, game: PathGame) -> None:
        self.game = game
        self._by_level = np.argsort(game.level, kind="stable")[(game.level == 0).sum() :]
        self._costs, self._choices = np.zeros(0), np.zeros((2, 0), np.int32)

    def cheapest(self, total: Floats, weights: Floats, count: int) -> tuple[float, Ints]:
        """Return the least reduced cost, and up to `count` cheap profiles, the cheapest first.

        `total` is per click, and `weights` are by action. It raises `MemoryError` if too many
        deviations have a weight.
        """
        game, levels = self.game, len(self.game.largest_group)
        actions = self._by_level[weights[self._by_level] > 0]
        first = game.level[actions].searchsorted(np.arange(levels + 1))
        context = offsets((np.diff(first) > 0) * (game.largest_group + 1))
        deviations = _Deviations(actions, weights[actions], first, context)
        shape = len(game.set_size), int(context[-1]) + 1, levels
        size = shape[0] * shape[1] * shape[2]
        if size > self.MOST_STATES:
            raise MemoryError
        if size > len(self._costs):
            self._costs, self._choices = np.empty(2 * size), np.empty((2, 2 * size), np.int32)
        group, next_level = (row[:size].reshape(shape[0], levels, -1) for row in self._choices)
        scratch = np.empty((2, levels)), np.empty(shape[1])
        onward = _Onward(self._costs[:size].reshape(shape), group, next_level, *scratch)
        # A bidder's own payoff is subtracted from each of its deviations.
        own_weight = np.add.reduceat(weights, game.start[:-1])[game.owner]
        _fill_onward(game, total - own_weight[:, None, None] * game.utility, deviations, onward)
        by_top = onward.cost[0, -1]
        tops = by_top.argsort()[:count]
        tops = tops[by_top[tops] < _IMPOSSIBLE / 2]
        profiles = game.staying_out[None].repeat(len(tops), axis=0)
        _trace(game, deviations, onward, tops, profiles)
        return float(by_top[tops[0]]), profiles
