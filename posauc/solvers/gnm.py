"""Govindan and Wilson's global Newton method (2003).

Add a bonus of `size * ray[a]` to each action's payoff. With a large size the only equilibrium is
pure, and the method follows it as the size goes to 0. The path is smooth while the support holds:
there, each action in it pays its owner's `level`. Euler steps follow each piece and Newton's
method corrects them; a piece ends where a probability, or another action's shortfall, reaches 0.

A point holds the probabilities, then the players' levels, then the size. Constraint a is action
a's probability or shortfall, and the last constraint is the size.
"""

from typing import NamedTuple

import numpy as np

from posauc.agg.payoffs import Game, payoffs
from posauc.arrays import Array, Floats, Ints
from posauc.jit import hot, kernel, step
from posauc.solvers.linear import factorise, substitute
from posauc.solvers.newton import GOAL, copy_into, normalise, polish
from posauc.solvers.result import FAILED, OUT_OF_BUDGET, SOLVED, Result

_INTERIOR = -1
_CORRECTIONS = 6
_LONGEST_STRIDE = 0.5
_POLISH_RADIUS = 0.05
# Degenerate games are singular at size 0, so the path ends just short of it.
_LAST_SIZE = 0.1 * GOAL


class _Path(NamedTuple):
    ray: Floats
    owner: Ints
    supported: Array
    utility: Floats
    jacobian: Floats
    unknowns: Ints  # the coordinates of a point that vary on this piece
    border: Floats  # the gradient of the one equation that picks a point on the path
    matrix: Floats
    pivots: Ints
    vector: Floats


@hot
def _constraint(path: _Path, point: Floats, which: int) -> float:
    actions = len(path.ray)
    if which == actions:
        return point[-1] - _LAST_SIZE
    if path.supported[which]:
        return point[which]
    return point[actions + path.owner[which]] - path.utility[which] - point[-1] * path.ray[which]


@hot
def _set_gradient(path: _Path, which: int, gradient: Floats) -> None:
    actions = len(path.ray)
    for k in range(len(gradient)):
        gradient[k] = 0.0
    if which == actions:
        gradient[-1] = 1.0
    elif path.supported[which]:
        gradient[which] = 1.0
    else:
        for other in range(actions):
            gradient[other] = -path.jacobian[which, other]
        gradient[actions + path.owner[which]] = 1.0
        gradient[-1] = -path.ray[which]


@kernel
def _solve(path: _Path, point: Floats, correcting: bool, target: float, out: Floats) -> int:
    """The Newton correction, or else the tangent, with `border . out = target`.

    Returns the orientation, or 0 if the system is singular.
    """
    actions, size = len(path.ray), 0
    for k in range(len(point)):
        out[k] = 0.0
        if k >= actions or path.supported[k]:
            path.unknowns[size] = k
            size += 1
    count = size - (len(point) - actions)
    for row in range(size):
        path.vector[row] = 1.0 if correcting else 0.0
        for column in range(size):
            path.matrix[row, column] = 0.0
    for row in range(count):
        a = path.unknowns[row]
        player = count + path.owner[a]
        for column in range(count):
            path.matrix[row, column] = path.jacobian[a, path.unknowns[column]]
        path.matrix[row, player], path.matrix[row, size - 1] = -1.0, path.ray[a]
        path.matrix[player, row] = 1.0
        if correcting:
            bonus = point[-1] * path.ray[a]
            path.vector[row] = point[actions + path.owner[a]] - path.utility[a] - bonus
            path.vector[player] -= point[a]
    for column in range(size):
        path.matrix[size - 1, column] = path.border[path.unknowns[column]]
    path.vector[size - 1] = target
    orientation = factorise(path.matrix, size, path.pivots)
    if orientation:
        substitute(path.matrix, size, path.pivots, path.vector)
        for row in range(size):
            out[path.unknowns[row]] = path.vector[row]
    return orientation


@hot
def _length(path: _Path, change: Floats) -> float:
    total = change[-1] ** 2
    for a in range(len(path.ray)):
        total += change[a] ** 2
    return np.sqrt(total)


@kernel
def _next_boundary(path: _Path, point: Floats, tangent: Floats) -> tuple[int, float]:
    """The first constraint that the tangent runs into, and how far off it is."""
    actions = len(path.ray)
    first, nearest = _INTERIOR, np.inf
    for which in range(actions + 1):
        if which == actions:
            rate = tangent[-1]
        elif path.supported[which]:
            rate = tangent[which]
        else:
            rate = tangent[actions + path.owner[which]] - path.ray[which] * tangent[-1]
            for other in range(actions):
                rate -= path.jacobian[which, other] * tangent[other]
        if rate < -1e-14 and _constraint(path, point, which) / -rate < nearest:
            first, nearest = which, _constraint(path, point, which) / -rate
    return first, max(nearest, 0.0)


@step
def _correct(
    game: Game, path: _Path, point: Floats, boundary: int, reach: float, change: Floats
) -> tuple[int, bool]:
    """Pull `point` onto the path, at `boundary` if there is one. Returns (work, success)."""
    actions = len(path.ray)
    for work in range(1, _CORRECTIONS + 1):
        payoffs(game, point[:actions], path.utility, path.jacobian)
        target = 0.0
        if boundary != _INTERIOR:
            _set_gradient(path, boundary, path.border)
            target = -_constraint(path, point, boundary)
        if not _solve(path, point, True, target, change):
            break
        distance = _length(path, change)
        if not distance <= reach:
            break
        for k in range(len(point)):
            point[k] += change[k]
        if distance < 1e-6:
            # To first order, which at this distance is as exact as the constraints need.
            for a in range(actions):
                for other in range(actions):
                    path.utility[a] += path.jacobian[a, other] * change[other]
            for which in range(actions + 1):
                if _constraint(path, point, which) < -1e-11:
                    return work, False
            return work, True
        reach = 0.5 * distance
    return work, False


@step
def _start(game: Game, path: _Path, point: Floats) -> int:
    """Go to the least size at which the ray's best actions are an equilibrium.

    Returns the constraint that binds there.
    """
    actions = len(path.ray)
    payoffs(game, point[:actions], path.utility, path.jacobian)
    binding, point[-1] = actions, _LAST_SIZE
    for best in range(actions):
        if path.supported[best]:
            for a in range(game.start[path.owner[best]], game.start[path.owner[best] + 1]):
                gain, lead = path.utility[a] - path.utility[best], path.ray[best] - path.ray[a]
                if gain > point[-1] * lead:
                    binding, point[-1] = a, gain / lead
    for best in range(actions):
        if path.supported[best]:
            point[actions + path.owner[best]] = path.utility[best] + point[-1] * path.ray[best]
    return binding


@kernel
def _follow(game: Game, path: _Path, point: Floats, budget: int) -> tuple[int, int]:
    actions = len(path.ray)
    tangent, trial, change = np.zeros(len(point)), np.zeros(len(point)), np.zeros(len(point))
    boundary = _start(game, path, point)
    work, stride, next_polish, largest_size = 1, _LONGEST_STRIDE, 1e-4, point[-1]
    orientation = 0
    while work < budget:
        if boundary == actions or point[-1] < next_polish:
            next_polish = 0.1 * point[-1]
            found, spent = polish(game, point[:actions], _POLISH_RADIUS)
            work += spent
            if found or boundary == actions:
                normalise(game.start, point)
                return SOLVED, work
        if boundary != _INTERIOR:
            path.supported[boundary] = not path.supported[boundary]
            point[boundary] = 0.0
            _set_gradient(path, boundary, path.border)
        sign = _solve(path, point, False, 1.0, tangent)
        if not sign or point[-1] > 2 * largest_size:
            return FAILED, work
        # Along one piece the orientation is fixed, even where a sharp turn misleads the border.
        orientation = orientation if boundary == _INTERIOR else sign
        length = _length(path, tangent) * sign * orientation
        for k in range(len(point)):
            tangent[k] /= length
        ahead, distance = _next_boundary(path, point, tangent)
        # A step in the size alone is exact however long it is.
        bending = np.sqrt(max(1 - tangent[-1] ** 2, 1e-12))
        while True:
            taken = min(distance, stride / bending)
            boundary = ahead if taken == distance else _INTERIOR
            for k in range(len(point)):
                trial[k] = point[k] + taken * tangent[k]
                path.border[k] = tangent[k] if k < actions or k == len(point) - 1 else 0.0
            spent, landed = _correct(game, path, trial, boundary, 0.5 * taken + 1e-9, change)
            work += spent
            if landed or work >= budget:
                break
            stride = 0.5 * taken * bending
            if stride < 1e-13:
                return FAILED, work
        copy_into(point, trial)
        stride = min(_LONGEST_STRIDE, 2 * stride if boundary == _INTERIOR else max(2 * stride, 0.1))
    return OUT_OF_BUDGET, work


def solve(game: Game, budget: int, rng: np.random.Generator) -> Result:
    """Follow one random ray to its first equilibrium, in about `budget` payoff Jacobians."""
    n, actions = len(game.scale), int(game.start[-1])
    order = actions + n + 1
    ray = rng.random(actions)
    owner = np.repeat(np.arange(n), np.diff(game.start))
    supported = ray == np.maximum.reduceat(ray, game.start[:-1])[owner]
    path = _Path(
        ray,
        owner,
        supported,
        np.zeros(actions),
        np.zeros((actions, actions)),
        np.zeros(order, np.int64),
        np.zeros(order),
        np.zeros((order, order)),
        np.zeros(order, np.int64),
        np.zeros(order),
    )
    point = np.concatenate((supported, np.zeros(n + 1)))
    status, work = _follow(game, path, point, budget)
    return Result.of_path(status, work, point[:actions])
