"""Hold any auction by score and price as tables, and find its outcomes and pure equilibria.

Nothing is assumed of the tables: a score need not rise with the bid, and a price may depend on the
bid, the next score and the slot in any way. One bid may enter the auctions of several queries. Sets
of bidders are bit masks. The search for pure equilibria is therefore exhaustive:

1. Call the bidder with the most actions the lead, and go through every profile of the others.
2. Find the lead's best replies to it.
3. Keep each at which no other bidder gains. Their best payoffs are remembered in a hash table.
"""

from typing import NamedTuple

import numpy as np

from posauc.agg.auction import at
from posauc.auctions.arrays import ROUNDING_SLACK
from posauc.runtime.arrays import Array, Floats, Ints
from posauc.runtime.jit import allocating_kernel, inlined, kernel

VALUE, CLICKS, PAYMENT, UTILITY = range(4)
_REMEMBERED, _ABOVE_ALL = 1 << 18, 1 << 62


class ScoreTables(NamedTuple):
    """Bidder i owns the actions from `start[i]` up to `start[i + 1]`. Money is in increments."""

    start: Ints
    scale: Floats  # [bidder]: its largest payoff, the unit of regret
    slack: Floats  # [bidder]: the rounding that each click may carry, beside that of its utility
    level: Ints  # [query, action]: the rank of its score, or 0 if it takes no part
    price: Floats  # [query, action, next level, position]: per click; a tie's level is next
    utility: Floats  # the same: what a click is worth to its bidder, net of that price
    value: Floats  # [query, bidder, position]: per click
    clicks: Floats  # [query, bidder, set above]: times the query's share of the searches
    set_size: Ints
    tie_chance: Floats  # [t, s]: that a given s of t tied rivals come out above, and no other


@inlined
def _rivals(
    game: ScoreTables, query: int, actions: Ints, i: int, bid_level: int
) -> tuple[int, int, int]:
    """Return the sets of rivals above that level and tied at it, and the next level below."""
    above = tied = below = 0
    for j in range(len(actions)):
        rival_level = game.level[query, at(actions[j])] if j != i else 0
        above |= (rival_level > bid_level) << j
        tied |= (rival_level == bid_level) << j
        below = max(below, rival_level if rival_level < bid_level else 0)
    return above, tied, below


@inlined
def _leaning(game: ScoreTables, i: int, worth: float, side: float) -> float:
    """Move the utility of a click to the low (-1) or the high (1) end of its rounding."""
    return worth + side * (game.slack[i] + ROUNDING_SLACK * abs(worth))


@inlined
def _utility_in(
    game: ScoreTables, query: int, actions: Ints, i: int, action: int, side: float
) -> float:
    """Return that action's payoff against the others' `actions`, leaning to one `side`."""
    total = 0.0
    level = game.level[query, at(action)]
    above, tied, below = _rivals(game, query, actions, i, level)
    ahead = tied
    while level:
        position = game.set_size[at(above | ahead)]
        if position < game.price.shape[3]:
            chance = game.tie_chance[at(game.set_size[at(tied)]), at(game.set_size[at(ahead)])]
            next_level = below if ahead == tied else level
            worth = game.utility[query, at(action), at(next_level), at(position)]
            total += (
                chance * game.clicks[query, i, at(above | ahead)] * _leaning(game, i, worth, side)
            )
        if not ahead:
            break
        ahead = (ahead - 1) & tied
    return total


@inlined
def _add(
    game: ScoreTables, query: int, actions: Ints, i: int, action: int, weight: float, out: Floats
) -> None:
    """Add `weight` times the action's outcome to `out`.

    Its entries are `VALUE`, `CLICKS`, `PAYMENT`, `UTILITY`, and then the chance of each position.
    """
    level = game.level[query, action]
    above, tied, below = _rivals(game, query, actions, i, level)
    ahead = tied
    while level:
        position = game.set_size[above | ahead]
        next_level = below if ahead == tied else level
        if position < game.price.shape[3]:
            chance = weight * game.tie_chance[game.set_size[tied], game.set_size[ahead]]
            clicks = chance * game.clicks[query, i, above | ahead]
            out[VALUE] += clicks * game.value[query, i, position]
            out[CLICKS] += clicks
            out[PAYMENT] += clicks * game.price[query, action, next_level, position]
            out[UTILITY] += clicks * game.utility[query, action, next_level, position]
            out[UTILITY + 1 + position] += chance
        if not ahead:
            break
        ahead = (ahead - 1) & tied


@kernel
def certainty_equivalents(
    game: ScoreTables, profiles: Ints, i: int, aversion: float, out: Floats
) -> None:
    """Give each profile bidder i's clicks, and the sure profit per click that it likes as much.

    The sum of exponentials is kept as a logarithm, so no amount is too large for it.
    """
    for row in range(len(profiles)):
        action = profiles[row, i]
        all_clicks = 0.0
        log_sum = -np.inf
        for query in range(len(game.level)):
            level = game.level[query, action]
            above, tied, below = _rivals(game, query, profiles[row], i, level)
            ahead = tied
            while level:
                chance = game.tie_chance[game.set_size[tied], game.set_size[ahead]]
                clicks = chance * game.clicks[query, i, above | ahead]
                if clicks > 0:
                    position = game.set_size[above | ahead]
                    price = game.price[query, action, below if ahead == tied else level, position]
                    exponent = np.log(clicks) - aversion * (game.value[query, i, position] - price)
                    log_sum = np.logaddexp(log_sum, exponent)
                    all_clicks += clicks
                if not ahead:
                    break
                ahead = (ahead - 1) & tied
        out[row, 0] = all_clicks
        out[row, 1] = (np.log(all_clicks) - log_sum) / aversion if all_clicks else 0.0


@kernel
def serve_profiles(game: ScoreTables, profiles: Ints, out: Floats) -> None:
    """Add each pure profile's outcome to `out`, which is by [profile, query, bidder, column]."""
    for row in range(len(profiles)):
        for query in range(len(game.level)):
            for i in range(profiles.shape[1]):
                _add(game, query, profiles[row], i, profiles[row, i], 1.0, out[row, query, i])


@allocating_kernel
def serve_actions(
    game: ScoreTables, played: Ints, start: Ints, profile: Floats, out: Floats
) -> None:
    """Add each action's expected outcome to `out[query, action]`.

    It goes through every combination of the rivals' supports, which are the parts of `played`. The
    regret check uses this, so it shares nothing with the solvers' payoffs.
    """
    n = len(game.scale)
    place, actions = start[:-1].copy(), np.zeros(n, np.int64)
    for i in range(n):
        j = 0
        while j < n:
            weight = 1.0
            for k in range(n):
                actions[k] = played[place[k]]
                weight *= profile[actions[k]] if k != i else 1.0
            for query in range(len(game.level)):
                for action in range(game.start[i], game.start[i + 1]):
                    _add(game, query, actions, i, action, weight, out[query, action])
            j = 0  # Step to the rivals' next combination, as an odometer does.
            while j < n and (j == i or place[j] + 1 == start[j + 1]):
                place[j] = start[j]
                j += 1
            if j < n:
                place[j] += 1


class Sweep(NamedTuple):
    """This is the state of a search for pure equilibria, so that it can resume."""

    actions: Ints
    order: Ints  # of the bidders, the one with the most actions first
    stride: Ints  # [bidder]: of its action, in a profile's number
    known: Ints  # [bidder, place]: the number of the rivals' profile whose best payoff is ...
    best: Floats  # ... here
    payoff: Floats  # [the lead or another, own action number]
    work: Ints
    screen: float  # A bid of the lead that pays this much less than its best is surely worse.


def new_sweep(game: ScoreTables) -> Sweep:
    """Return a search that starts at the first profile."""
    n = len(game.scale)
    sizes = np.diff(game.start)
    order = np.argsort(-sizes, kind="stable")
    stride = np.ones(n, np.int64)
    stride[order[1:]] = np.cumprod(sizes[order[:-1]])
    room = min(_REMEMBERED, 1 << int(np.log2(np.prod(sizes, dtype=float)) + 1))
    lead = order[0]
    most_clicks = game.clicks[:, lead].max(axis=1).sum()
    return Sweep(
        actions=game.start[:-1].copy(),
        order=order,
        stride=stride,
        known=np.full((n, room), -1),
        best=np.zeros((n, room)),
        payoff=np.zeros((2, sizes.max())),
        work=np.zeros(1, np.int64),
        screen=float(4 * game.slack[lead] * most_clicks + 1e-9 * game.scale[lead]),
    )


@inlined
def _set_payoffs(game: ScoreTables, actions: Ints, i: int, payoff: Floats) -> float:
    """Set the low end of each of bidder i's payoffs, and return the best.

    A run of its actions between the same two rivals shares its position and clicks.
    """
    first = game.start[i]
    count = game.start[i + 1] - first
    best = -np.inf
    for k in range(count):
        payoff[k] = 0.0
    for query in range(len(game.level)):
        levels = game.level[query, first : first + count]
        k = 0
        while k < count:
            level, next_up = levels[at(k)], _ABOVE_ALL
            above, tied, below = _rivals(game, query, actions, i, level)
            if tied or not level:
                payoff[at(k)] += _utility_in(game, query, actions, i, first + k, -1.0)
                k += 1
                continue
            for j in range(len(actions)):
                theirs = game.level[query, at(actions[j])]
                next_up = min(next_up, theirs if above >> j & 1 else _ABOVE_ALL)
            position, clicks = game.set_size[at(above)], game.clicks[query, i, at(above)]
            while k < count and below < levels[at(k)] < next_up:
                if position < game.price.shape[3]:
                    worth = game.utility[query, at(first + k), at(below), at(position)]
                    payoff[at(k)] += clicks * _leaning(game, i, worth, -1.0)
                k += 1
    for k in range(count):
        best = payoff[k] if payoff[k] > best else best
    return best


@inlined
def _reaches(game: ScoreTables, actions: Ints, i: int, best: float) -> bool:
    """Return whether the high end of i's payoff is at least `best`."""
    utility = 0.0
    for query in range(len(game.level)):
        utility += _utility_in(game, query, actions, i, actions[i], 1.0)
    return utility >= best


@inlined
def _is_content(game: ScoreTables, sweep: Sweep, i: int, number: int) -> bool:
    """Return whether bidder i plays a best reply in the profile with that number."""
    actions, first = sweep.actions, game.start[i]
    rivals = number - (actions[i] - first) * sweep.stride[i]
    place = at((rivals * 0x9E3779B1 >> 13) & (sweep.known.shape[1] - 1))
    if sweep.known[i, place] != rivals:
        sweep.known[i, place] = rivals
        sweep.best[i, place] = _set_payoffs(game, actions, i, sweep.payoff[1])
        sweep.work[0] += game.start[i + 1] - first
    sweep.work[0] += 1
    return _reaches(game, actions, i, sweep.best[i, place])


@kernel
def sweep_on(game: ScoreTables, sweep: Sweep, budget: int, rows: Array) -> tuple[int, bool]:
    """Take the lead's best replies to each profile of the others, and check the rest.

    Goes on until `rows` is nearly full or the budget is spent. Returns (rows written, finished).
    """
    actions = sweep.actions
    n = len(game.scale)
    lead = sweep.order[0]
    written = 0
    first, count = game.start[lead], game.start[lead + 1] - game.start[lead]
    while written + count <= len(rows) and sweep.work[0] < budget:
        best = _set_payoffs(game, actions, lead, sweep.payoff[0])
        number = 0
        for i in sweep.order[1:]:
            number += (actions[i] - game.start[i]) * sweep.stride[i]
        sweep.work[0] += count
        for k in range(count):
            # This screen is looser than `_reaches`, which comes last as it seldom differs.
            if not sweep.payoff[0, k] >= best - sweep.screen:
                continue
            actions[lead] = first + k
            turn = 1
            while turn < n and _is_content(game, sweep, sweep.order[turn], number + k):
                turn += 1
            if turn == n and _reaches(game, actions, lead, best):
                for i in range(n):
                    rows[written, i] = actions[i] - game.start[i]
                written += 1
        turn = 1
        while turn < n and actions[sweep.order[turn]] + 1 == game.start[sweep.order[turn] + 1]:
            actions[sweep.order[turn]] = game.start[sweep.order[turn]]
            turn += 1
        if turn == n:
            return written, True
        actions[sweep.order[turn]] += 1
    return written, False
