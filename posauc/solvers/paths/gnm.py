"""Find an equilibrium by Govindan and Wilson's global Newton method (2003).

Add a bonus of `size * ray[a]` to each action's payoff. With a large size the only equilibrium is
pure, and the method follows it as the size goes to 0. The path is smooth while the support holds,
and there each action of the support pays its owner's `level`. The steps are:

1. Draw a ray, and start at the least size at which its best actions are an equilibrium.
2. Take an Euler step along the tangent, and correct it by Newton's method.
3. Where a probability reaches 0, drop that action. Where another action's shortfall from the level
   reaches 0, add it to the support.
4. Once the size is small, try to finish by Newton's method on the game itself.

A point holds the probabilities, then the players' levels, then the size. Constraint a is action
a's probability or shortfall, and the last constraint is the size. None may fall below 0.
"""

from typing import NamedTuple

import numpy as np

from posauc.agg.payoffs import Game, payoffs
from posauc.runtime.arrays import Array, Floats
from posauc.runtime.jit import inlined, kernel
from posauc.solvers.algebra.linear import copy_into
from posauc.solvers.algebra.newton import GOAL, MOST_POLISHED, normalise, polish
from posauc.solvers.algebra.path_system import PARTICULAR, TANGENT, System, new_system
from posauc.solvers.needs import Traits
from posauc.solvers.paths.linearised import Workspace, evaluate, new_workspace, solve_system
from posauc.solvers.result import FAILED, OUT_OF_BUDGET, SOLVED, Result

TRAITS = Traits(banded=True, restricts=True, any_scores=True, shares_set_up=True)

_INTERIOR = -1  # No constraint binds.
_CORRECTIONS = 6
_LONGEST_STRIDE = 0.5
_POLISH_RADIUS = 0.05
# Degenerate games are singular at size 0, so the path ends just short of it.
_LAST_SIZE = 0.1 * GOAL
_STRIDE, _ORIENTATION, _POLISH_SIZE, _FIRST_SIZE = range(4)


class _RayPath(NamedTuple):
    """This is a position on the path. The system holds the ray as its `drift`, and the support as
    the actions that have a `gain`.
    """

    point: Floats
    trial: Floats
    tangent: Floats
    state: Floats  # indexed by the four constants above
    boundary: Array  # one entry: the constraint that binds at the point


@inlined
def _constraint(system: System, point: Floats, index: int) -> float:
    """Return the value of a constraint at the point."""
    actions = len(system.owner)
    if index == actions:
        return point[-1] - _LAST_SIZE
    if system.gain[index]:
        return point[index]
    bonus = point[-1] * system.drift[index]
    return point[actions + system.owner[index]] - system.utility[index] - bonus


@inlined
def _rate(system: System, solution: int, index: int) -> float:
    """Return the change in a constraint under one of the system's solutions."""
    tail = system.tail[solution]
    if index == len(system.owner):
        return tail[-1]
    if system.gain[index]:
        return system.q[solution, index]
    return tail[system.owner[index]] - system.du[solution, index] - tail[-1] * system.drift[index]


@inlined
def _set_residuals(system: System, point: Floats) -> None:
    """Record how far each payoff is from its level, and each player's total probability from 1."""
    actions = len(system.owner)
    for i in range(len(system.excess)):
        system.excess[i] = 1.0
    for a in range(actions):
        bonus = point[-1] * system.drift[a]
        system.residual[a] = system.utility[a] + bonus - point[actions + system.owner[a]]
        system.excess[system.owner[a]] -= point[a]


@kernel
def _newton_step(system: System, path: _RayPath, boundary: int, reach: float) -> float:
    """Move the trial point onto `boundary`, or else at right angles to the last tangent.

    Return the distance moved, or infinity if that is beyond `reach`.
    """
    actions = len(system.owner)
    point = path.trial
    tail = system.tail
    if boundary != _INTERIOR:
        offset = _constraint(system, point, boundary) + _rate(system, PARTICULAR, boundary)
        along = _rate(system, TANGENT, boundary)
    else:
        offset = path.tangent[-1] * tail[PARTICULAR, -1]
        along = path.tangent[-1] * tail[TANGENT, -1]
        for a in range(actions):
            offset += path.tangent[a] * system.q[PARTICULAR, a]
            along += path.tangent[a] * system.q[TANGENT, a]
    # The step is the particular solution plus this multiple of the tangent.
    multiple = -offset / along
    squared_distance = (tail[PARTICULAR, -1] + multiple * tail[TANGENT, -1]) ** 2
    for a in range(actions):
        change = system.q[PARTICULAR, a] + multiple * system.q[TANGENT, a]
        squared_distance += change**2
        point[a] += change
        # This is right to first order, which at the last step is all that the constraints need.
        system.utility[a] += system.du[PARTICULAR, a] + multiple * system.du[TANGENT, a]
    for k in range(tail.shape[1]):
        point[actions + k] += tail[PARTICULAR, k] + multiple * tail[TANGENT, k]
    return np.sqrt(squared_distance) if squared_distance <= reach**2 else np.inf


@kernel
def _set_tangent(system: System, path: _RayPath, direction: float) -> tuple[int, float]:
    """Store the tangent at length 1, and return the first constraint ahead and its distance."""
    actions = len(system.owner)
    squared_length = system.tail[TANGENT, -1] ** 2
    for a in range(actions):
        squared_length += system.q[TANGENT, a] ** 2
    unit = direction / np.sqrt(squared_length)
    for a in range(actions):
        path.tangent[a] = unit * system.q[TANGENT, a]
    for k in range(system.tail.shape[1]):
        path.tangent[actions + k] = unit * system.tail[TANGENT, k]
    first, nearest = _INTERIOR, np.inf
    for index in range(actions + 1):
        rate = unit * _rate(system, TANGENT, index)
        if rate < -1e-14 and _constraint(system, path.point, index) < -rate * nearest:
            first, nearest = index, _constraint(system, path.point, index) / -rate
    return first, max(nearest, 0.0)


@inlined
def _want_support(system: System, boundary: int) -> None:
    """Ask only for the derivatives by the support, and by an action that is about to enter it."""
    for a in range(len(system.owner)):
        system.wanted[a] = system.gain[a] != 0 or a == boundary


@inlined
def _correct(
    game: Game, space: Workspace, system: System, path: _RayPath, boundary: int, reach: float
) -> tuple[int, int]:
    """Pull the trial point onto the path. Return the work, and the system's sign or 0 on failure.

    It fails unless each Newton step is at most half as long as the one before.
    """
    actions = len(system.owner)
    _want_support(system, boundary)
    for work in range(1, _CORRECTIONS + 1):
        evaluate(game, space, path.trial[:actions], system)
        _set_residuals(system, path.trial)
        sign = solve_system(system, space, 0.0, 1.0)
        if not sign:
            break
        distance = _newton_step(system, path, boundary, reach)
        if distance < 1e-6:
            for index in range(actions + 1):
                if _constraint(system, path.trial, index) < -1e-11:
                    return work, 0
            return work, sign
        if not distance <= reach:
            break
        reach = 0.5 * distance
    return work, 0


@kernel
def _follow(
    game: Game, space: Workspace, system: System, path: _RayPath, budget: int
) -> tuple[int, int]:
    """Follow the path, and return the status and the work. `SOLVED` means that it is time to
    polish.
    """
    actions = len(system.owner)
    point = path.point
    boundary = path.boundary[0]
    stride = path.state[_STRIDE]
    orientation = path.state[_ORIENTATION]
    _want_support(system, boundary)
    evaluate(game, space, point[:actions], system)
    sign = solve_system(system, space, 0.0, 1.0)
    work = 1
    while work < budget:
        if boundary == actions or point[-1] < path.state[_POLISH_SIZE]:
            path.state[_STRIDE] = stride
            path.state[_ORIENTATION] = orientation
            path.boundary[0] = boundary
            return SOLVED, work
        if boundary != _INTERIOR:
            # The action enters or leaves the support.
            system.gain[boundary] = 1 - system.gain[boundary]
            point[boundary] = 0.0
            sign = solve_system(system, space, 0.0, 1.0)
            # Along one piece the orientation is fixed, however sharply the path turns.
            orientation = sign * np.sign(_rate(system, TANGENT, boundary))
        if not sign * orientation or point[-1] > 2 * path.state[_FIRST_SIZE]:
            return FAILED, work
        ahead, distance = _set_tangent(system, path, sign * orientation)
        # A step in the size alone is exact however long it is.
        bending = np.sqrt(max(1 - path.tangent[-1] ** 2, 1e-12))
        sign = 0
        while not sign and work < budget:
            taken = min(distance, stride / bending)
            boundary = ahead if taken == distance else _INTERIOR
            for k in range(len(point)):
                path.trial[k] = point[k] + taken * path.tangent[k]
            spent, sign = _correct(game, space, system, path, boundary, 0.5 * taken + 1e-9)
            work += spent
            if not sign:
                stride = 0.5 * taken * bending
            if stride < 1e-13:
                return FAILED, work
        copy_into(point, path.trial)
        stride = min(_LONGEST_STRIDE, 2 * stride if boundary == _INTERIOR else max(2 * stride, 0.1))
    return OUT_OF_BUDGET, work


def _start(game: Game, system: System, ray: Floats) -> _RayPath:
    """Return the path at the least size at which the ray's best actions are an equilibrium."""
    owner = system.owner
    best = np.flatnonzero(ray == np.maximum.reduceat(ray, game.start[:-1])[owner])
    system.drift[:] = ray
    system.gain[best] = 1.0
    profile = system.gain
    payoffs(game, profile, system.utility, np.zeros((0, 0)))
    advantage = system.utility - system.utility[best][owner]
    lead = ray[best][owner] - ray
    # Adding the profile avoids 0 / 0 at the best actions themselves.
    break_even_sizes = np.append(advantage / (lead + profile), _LAST_SIZE)
    size = break_even_sizes.max()
    point = np.concatenate((profile, system.utility[best] + size * ray[best], [size]))
    state = np.array([_LONGEST_STRIDE, 0.0, 1e-4, size])
    boundary = np.array([break_even_sizes.argmax() if size > _LAST_SIZE else len(ray)])
    trial, tangent = np.zeros((2, len(point)))
    return _RayPath(point, trial, tangent, state, boundary)


def solve(
    game: Game, budget: int, rng: np.random.Generator, set_up: dict[str, Workspace] | None = None
) -> Result:
    """Follow one random ray to its first equilibrium, in about `budget` payoff Jacobians."""
    actions = int(game.start[-1])
    set_up = {} if set_up is None else set_up
    if not set_up:
        set_up["workspace"] = new_workspace(game)
    space = set_up["workspace"]
    system = new_system(game.start)
    path = _start(game, system, rng.random(actions))
    profile = path.point[:actions]
    work = 0
    while True:
        status, spent = _follow(game, space, system, path, budget - work)
        work += spent
        if status != SOLVED:
            return Result.of_path(status, work, profile)
        path.state[_POLISH_SIZE] = 0.1 * path.point[-1]
        converged = False
        if actions <= MOST_POLISHED:
            converged, spent = polish(game, profile, _POLISH_RADIUS)
            work += spent
        if converged or path.boundary[0] == actions:
            normalise(game.start, profile)
            return Result.of_path(SOLVED, work, profile)
