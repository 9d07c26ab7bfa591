"""Simplicial subdivision with restarts (van der Laan, Talman and van der Heyden 1987).

Profiles lie on a grid, and each is labelled with the action of greatest regret. From a starting
point, the algorithm pivots through simplices of varying dimension whose vertices carry all the
labels in a set T. A label raises its action's probability at the cost of the next action, in a
ring, that is not in the set U of those held at 0. Once T and U cover a player's actions, the
simplex is near an equilibrium, and the search restarts there on a grid twice as fine. After each
restart, Newton's method tries to finish from close by.
"""

from typing import NamedTuple

import numpy as np

from posauc.agg.payoffs import Game, payoffs
from posauc.arrays import Floats, Ints
from posauc.jit import hot, kernel
from posauc.solvers.newton import GOAL, own_regret, polish
from posauc.solvers.result import FAILED, OUT_OF_BUDGET, SOLVED, Result

_FREE, _IN_T, _IN_U = range(3)
_COMPLETE = -1
_FINEST_GRID = 1 << 50
_FIRST_POLISH = 16
_POLISH_RADIUS = 0.1


class _Simplex(NamedTuple):
    """Vertex k is `base` moved along the first k directions of `order`."""

    ring: Ints  # [action]: the owner's next action
    base: Ints  # grid units on each action
    steps: Ints  # [action]: how far `base` is from the starting point, in that action's direction
    role: Ints
    order: Ints
    label: Ints  # [vertex]
    dimension: Ints  # one entry: the size of T
    vertex: Ints


@hot
def _donor(simplex: _Simplex, action: int) -> int:
    action = simplex.ring[action]
    while simplex.role[action] == _IN_U:
        action = simplex.ring[action]
    return action


@hot
def _move_base(simplex: _Simplex, action: int, sign: int) -> None:
    donor = _donor(simplex, action)
    simplex.base[action] += sign
    simplex.base[donor] -= sign
    while action != donor:
        simplex.steps[action] += sign
        action = simplex.ring[action]


@hot
def _locate(simplex: _Simplex, k: int) -> None:
    for action in range(len(simplex.base)):
        simplex.vertex[action] = simplex.base[action]
    for action in simplex.order[:k]:
        simplex.vertex[action] += 1
        simplex.vertex[_donor(simplex, action)] -= 1


@hot
def _remove(items: Ints, length: int, at: int) -> None:
    for k in range(at, length - 1):
        items[k] = items[k + 1]


@hot
def _insert(items: Ints, length: int, at: int, item: int) -> None:
    for k in range(length, at, -1):
        items[k] = items[k - 1]
    items[at] = item


@hot
def _find(items: Ints, item: int, skipped: int) -> int:
    k = 0
    while items[k] != item or k == skipped:
        k += 1
    return k


@hot
def _covered(simplex: _Simplex, action: int) -> bool:
    """Whether all the owner's actions are in T or U."""
    other = simplex.ring[action]
    while other != action and simplex.role[other] != _FREE:
        other = simplex.ring[other]
    return other == action and simplex.role[action] != _FREE


@hot
def _append(simplex: _Simplex, action: int) -> int:
    """End the simplex with `action`'s direction, holding at 0 the donors with nothing to give."""
    t = simplex.dimension[0]
    _locate(simplex, t)
    simplex.role[action] = _IN_T
    while not _covered(simplex, action):
        donor = _donor(simplex, action)
        if simplex.vertex[donor] > 0:
            simplex.order[t] = action
            simplex.dimension[0] = t + 1
            return t + 1
        simplex.role[donor] = _IN_U
    return _COMPLETE


@hot
def _release(simplex: _Simplex, action: int) -> int:
    """Move `action` from U to T, which splits the direction that skipped over it."""
    t, at = simplex.dimension[0], 0
    simplex.role[action] = _IN_T
    while _donor(simplex, simplex.order[at]) != action:
        at += 1
    _insert(simplex.order, t, at, action)
    _insert(simplex.label, t + 1, at + 1, -1)
    simplex.dimension[0] = t + 1
    return at + 1


@hot
def _replace(simplex: _Simplex, k: int) -> int:
    """Pivot away from vertex k. Returns the place of the new vertex."""
    while True:
        t = simplex.dimension[0]
        if k == 0:
            action = simplex.order[0]
            _move_base(simplex, action, 1)
            _remove(simplex.order, t, 0)
            _remove(simplex.label, t + 1, 0)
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
                    _insert(simplex.label, t, 0, -1)
                    return 0
                simplex.role[end] = _FREE
                if end == action:
                    break
        _remove(simplex.order, t, k - 1)
        _remove(simplex.label, t + 1, k)
        simplex.dimension[0] = t - 1
        k = _find(simplex.label, action, -1)


@kernel
def _pivot(simplex: _Simplex, k: int, label: int) -> int:
    """Take the label of the new vertex k, and locate the next one. Returns its place."""
    simplex.label[k] = label
    if simplex.role[label] == _FREE:
        k = _append(simplex, label)
    elif simplex.role[label] == _IN_U:
        k = _release(simplex, label)
    else:
        k = _replace(simplex, _find(simplex.label, label, k))
    if k != _COMPLETE:
        _locate(simplex, k)
    return k


@hot
def _greatest_regret(start: Ints, profile: Floats, utility: Floats) -> int:
    label, greatest = 0, -np.inf
    for i in range(len(start) - 1):
        mean = 0.0
        for action in range(start[i], start[i + 1]):
            mean += profile[action] * utility[action]
        for action in range(start[i], start[i + 1]):
            if utility[action] - mean > greatest:
                label, greatest = action, utility[action] - mean
    return label


@kernel
def _subdivide(game: Game, simplex: _Simplex, profile: Floats, budget: int) -> tuple[int, int]:
    actions = len(profile)
    utility, no_jacobian = np.zeros(actions), np.zeros((0, 0))
    grid, work = 1, 0
    while grid < _FINEST_GRID:
        grid *= 2
        for action in range(actions):
            simplex.vertex[action] *= 2
            simplex.base[action] = simplex.vertex[action]
            simplex.steps[action], simplex.role[action] = 0, _FREE
        k = simplex.dimension[0] = 0
        while k != _COMPLETE:
            if work >= budget:
                return OUT_OF_BUDGET, work
            for action in range(actions):
                profile[action] = simplex.vertex[action] / grid
            payoffs(game, profile, utility, no_jacobian)
            work += 1
            if own_regret(game.start, profile, utility) <= GOAL:
                return SOLVED, work + polish(game, profile, _POLISH_RADIUS)[1]
            k = _pivot(simplex, k, _greatest_regret(game.start, profile, utility))
        if grid >= _FIRST_POLISH:
            found, spent = polish(game, profile, _POLISH_RADIUS)
            work += spent
            if found:
                return SOLVED, work
    return FAILED, work


def solve(game: Game, budget: int, rng: np.random.Generator) -> Result:
    """Search from a random pure profile, in about `budget` pivots."""
    actions = int(game.start[-1])
    ring = np.arange(1, actions + 1)
    ring[game.start[1:] - 1] = game.start[:-1]
    base, steps, role, order, vertex = np.zeros((5, actions), np.int64)
    vertex[rng.integers(game.start[:-1], game.start[1:])] = 1
    label, dimension = np.zeros(actions + 1, np.int64), np.zeros(1, np.int64)
    simplex = _Simplex(ring, base, steps, role, order, label, dimension, vertex)
    profile = np.zeros(actions)
    status, work = _subdivide(game, simplex, profile, budget)
    return Result.of_path(status, work, profile)
