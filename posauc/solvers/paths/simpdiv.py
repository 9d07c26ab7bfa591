"""Find an equilibrium by simplicial subdivision (van der Laan, Talman and van der Heyden 1987).

Profiles lie on a grid, and each is labelled with the action of greatest regret. A small simplex
whose labels cover all the actions that one player uses is near an equilibrium. The steps are:

1. Start at a random pure profile.
2. Pivot through simplices of varying dimension whose vertices carry all the labels in a set T. A
   label's direction raises its action's probability at the cost of a "donor": the next action, in
   a ring of the player's actions, that is not in the set U of those held at 0.
3. Once T and U cover a player's actions, try to finish from there by Newton's method.
4. Otherwise restart there, on a grid twice as fine.

Each vertex keeps its payoffs. A new one updates its neighbour's, which is two probabilities away.
"""

from typing import NamedTuple

import numpy as np

from posauc.agg.auction import PayoffTables
from posauc.agg.first_price import Lanes, new_lanes
from posauc.agg.general_payoffs import GeneralTables
from posauc.agg.payoffs import PROFILE, UTILITY, payoffs, update_payoffs
from posauc.runtime.arrays import Floats, Ints
from posauc.runtime.jit import inlined, kernel, step
from posauc.solvers.algebra.linear import copy_into
from posauc.solvers.algebra.newton import GOAL, polish
from posauc.solvers.needs import Traits
from posauc.solvers.result import FAILED, OUT_OF_BUDGET, SOLVED, Result

Game = PayoffTables | GeneralTables
TRAITS = Traits(restricts=True)

_FREE, _IN_T, _IN_U = range(3)
_COMPLETE = -1  # In place of a vertex or a status, this says that T and U cover a player.
_FINEST_GRID = 1 << 50
_FIRST_POLISH = 16
_POLISH_RADIUS = 0.1


class _Simplex(NamedTuple):
    """Vertex k is `base` moved along the first k directions of `order`."""

    ring: Ints  # [action]: the owner's next action
    base: Ints  # grid units on each action
    steps: Ints  # [action]: how far `base` is from the starting point, in that action's direction
    role: Ints  # [action]: _FREE, _IN_T or _IN_U
    order: Ints  # the actions of T
    label: Ints  # [vertex]
    dimension: Ints  # one entry: the size of T
    place: Ints  # [vertex]: its row of `points`; the rows of no vertex come after
    points: Floats  # [row, PROFILE or UTILITY, action]


@inlined
def _donor(simplex: _Simplex, action: int) -> int:
    """Return the action that loses probability when `action` gains it."""
    action = simplex.ring[action]
    while simplex.role[action] == _IN_U:
        action = simplex.ring[action]
    return action


@inlined
def _move_base(simplex: _Simplex, action: int, sign: int) -> None:
    """Move the base one grid unit along the action's direction, or back if `sign` is -1."""
    donor = _donor(simplex, action)
    simplex.base[action] += sign
    simplex.base[donor] -= sign
    while action != donor:
        simplex.steps[action] += sign
        action = simplex.ring[action]


@inlined
def _remove(items: Ints, length: int, index: int) -> None:
    for k in range(index, length - 1):
        items[k] = items[k + 1]


@inlined
def _insert(items: Ints, length: int, index: int, item: int) -> None:
    for k in range(length, index, -1):
        items[k] = items[k - 1]
    items[index] = item


@inlined
def _drop_vertex(simplex: _Simplex, vertices: int, k: int) -> None:
    """Remove vertex k, and free its row of `points`."""
    freed = simplex.place[k]
    _remove(simplex.label, vertices, k)
    _remove(simplex.place, vertices, k)
    simplex.place[vertices - 1] = freed


@inlined
def _add_vertex(simplex: _Simplex, vertices: int, k: int) -> None:
    """Insert an unlabelled vertex k, and give it a free row of `points`."""
    _insert(simplex.label, vertices, k, -1)
    _insert(simplex.place, vertices, k, simplex.place[vertices])


@inlined
def _find(items: Ints, item: int, skipped: int) -> int:
    """Return the first index of `item` other than `skipped`. There must be one."""
    k = 0
    while items[k] != item or k == skipped:
        k += 1
    return k


@inlined
def _covered(simplex: _Simplex, action: int) -> bool:
    """Return whether all the owner's actions are in T or U."""
    other = simplex.ring[action]
    while other != action and simplex.role[other] != _FREE:
        other = simplex.ring[other]
    return other == action and simplex.role[action] != _FREE


@inlined
def _append(simplex: _Simplex, action: int) -> int:
    """End the simplex with `action`'s direction, and return the new vertex or `_COMPLETE`.

    Donors with nothing to give are held at 0.
    """
    t = simplex.dimension[0]
    last = simplex.place[t]
    simplex.role[action] = _IN_T
    while not _covered(simplex, action):
        donor = _donor(simplex, action)
        if simplex.points[last, PROFILE, donor] > 0:
            simplex.order[t] = action
            simplex.dimension[0] = t + 1
            return t + 1
        simplex.role[donor] = _IN_U
    return _COMPLETE


@inlined
def _release(simplex: _Simplex, action: int) -> int:
    """Move `action` from U to T, split the direction that skipped it, and return the new vertex."""
    t = simplex.dimension[0]
    simplex.role[action] = _IN_T
    split = 0
    while _donor(simplex, simplex.order[split]) != action:
        split += 1
    _insert(simplex.order, t, split, action)
    _add_vertex(simplex, t + 1, split + 1)
    simplex.dimension[0] = t + 1
    return split + 1


@inlined
def _replace(simplex: _Simplex, k: int) -> int:
    """Replace vertex k with the one across the opposite facet, and return the new vertex.

    If that facet is on a boundary, the simplex loses a dimension. The vertex with the label that
    left T is then replaced in turn.
    """
    while True:
        t = simplex.dimension[0]
        if k == 0:
            action = simplex.order[0]
            _move_base(simplex, action, 1)
            _remove(simplex.order, t, 0)
            _drop_vertex(simplex, t + 1, 0)
            simplex.dimension[0] = t - 1
            return _append(simplex, action)
        action = simplex.order[k - 1]
        if k < t:
            following = simplex.order[k]
            if _donor(simplex, following) != action or simplex.base[action] > 0:
                simplex.order[k - 1], simplex.order[k] = following, action
                return k
            simplex.role[action] = _IN_U  # The facet has no probability on it.
        else:
            # Stepping back must not pass the starting point, for any action of the direction.
            while True:
                end = action
                while simplex.role[simplex.ring[end]] == _IN_U:
                    end = simplex.ring[end]
                if simplex.steps[end] > 0:
                    _move_base(simplex, action, -1)
                    _insert(simplex.order, t - 1, 0, action)
                    _add_vertex(simplex, t, 0)
                    return 0
                simplex.role[end] = _FREE
                if end == action:
                    break
        _remove(simplex.order, t, k - 1)
        _drop_vertex(simplex, t + 1, k)
        simplex.dimension[0] = t - 1
        k = _find(simplex.label, action, -1)


@step
def _pivot(simplex: _Simplex, k: int, label: int) -> int:
    """Give the new vertex k its label, and return the next new vertex or `_COMPLETE`."""
    simplex.label[k] = label
    if simplex.role[label] == _FREE:
        return _append(simplex, label)
    if simplex.role[label] == _IN_U:
        return _release(simplex, label)
    return _replace(simplex, _find(simplex.label, label, k))


@step
def _locate(simplex: _Simplex, k: int, unit: float) -> tuple[int, int]:
    """Make vertex k from its neighbour, and return the two actions where they differ, in order."""
    neighbour, sign = (k - 1, 1.0) if k else (1, -1.0)
    action = simplex.order[min(k, neighbour)]
    donor = _donor(simplex, action)
    point = simplex.points[simplex.place[k]]
    for row in range(len(point)):
        copy_into(point[row], simplex.points[simplex.place[neighbour], row])
    point[PROFILE, action] += sign * unit
    point[PROFILE, donor] -= sign * unit
    return min(action, donor), max(action, donor)


@step
def _greatest_regret(start: Ints, point: Floats) -> tuple[int, float]:
    """Return the point's label, which is the action of greatest regret, and that regret."""
    label, greatest = 0, -np.inf
    for i in range(len(start) - 1):
        profile = point[PROFILE, start[i] : start[i + 1]]
        utility = point[UTILITY, start[i] :]
        mean = 0.0
        best, best_payoff = 0, -np.inf
        for k in range(len(profile)):
            mean += profile[k] * utility[k]
            if utility[k] > best_payoff:
                best, best_payoff = k, utility[k]
        if best_payoff - mean > greatest:
            label, greatest = start[i] + best, best_payoff - mean
    return label, greatest


@kernel
def _walk(
    game: Game, simplex: _Simplex, lanes: Lanes | None, unit: float, budget: int
) -> tuple[int, int, int]:
    """Pivot from vertex 0 on one grid, whose probabilities are multiples of `unit`.

    Return the status or `_COMPLETE`, the number of pivots, and the last vertex's row of `points`.
    """
    k = 0
    row = simplex.place[0]
    for work in range(1, budget + 1):
        label, regret = _greatest_regret(game.start, simplex.points[row])
        if regret <= GOAL:
            return SOLVED, work, row
        k = _pivot(simplex, k, label)
        if k == _COMPLETE:
            return _COMPLETE, work, row
        low, high = _locate(simplex, k, unit)
        row = simplex.place[k]
        update_payoffs(game, simplex.points[row], lanes, low, high)
    return OUT_OF_BUDGET, max(budget, 0), row


def _restart(game: Game, simplex: _Simplex, profile: Floats, grid: int) -> None:
    """Shrink the simplex to the one vertex `profile`, on a grid with that many units."""
    simplex.base[:] = profile * grid
    simplex.role[:] = _FREE
    simplex.steps[:] = simplex.dimension[:] = 0
    point = simplex.points[simplex.place[0]]
    point[PROFILE] = profile
    payoffs(game, point[PROFILE], point[UTILITY], np.zeros((0, 0)))


def solve(game: Game, budget: int, rng: np.random.Generator) -> Result:
    """Search from a random pure profile, in about `budget` pivots."""
    actions = int(game.start[-1])
    ring = np.arange(1, actions + 1)
    ring[game.start[1:] - 1] = game.start[:-1]
    base, steps, role, order = np.zeros((4, actions), np.int64)
    label = np.zeros(actions + 1, np.int64)
    dimension = np.zeros(1, np.int64)
    place = np.arange(actions + 1)
    points = np.empty((actions + 1, 2, actions))
    simplex = _Simplex(ring, base, steps, role, order, label, dimension, place, points)
    lanes = new_lanes(game) if isinstance(game, PayoffTables) else None
    profile = np.zeros(actions)
    profile[rng.integers(game.start[:-1], game.start[1:])] = 1
    work = 0
    grid = 1
    while grid < _FINEST_GRID:
        grid *= 2
        _restart(game, simplex, profile, grid)
        status, pivots, row = _walk(game, simplex, lanes, 1 / grid, budget - work)
        work += pivots
        profile = points[row, PROFILE].copy()
        if status == SOLVED or (status == _COMPLETE and grid >= _FIRST_POLISH):
            converged, spent = polish(game, profile, _POLISH_RADIUS)
            work += spent
            if converged:
                status = SOLVED
        if status != _COMPLETE:
            return Result.of_path(status, work, profile)
    return Result.of_path(FAILED, work, profile)
