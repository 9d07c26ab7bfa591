"""Define the linear system that logit and gnm solve at each step, and solve it for any game.

For each action a of player i, with q the change in probabilities and du the change in payoffs:

    stiffness * q[a] = gain[a] * (precision * du[a] - level[i] + drift[a] * t + residual[a])

and each player's q add up to its `excess`. Here t is the change in the path's parameter. An action
with no gain keeps its probability; the others are "active". There is one more unknown than there
are equations, so a row of arbitrary weights picks a `PARTICULAR` solution and scales the `TANGENT`,
which solves the equations without residuals. A step along a path combines the two.
"""

from typing import NamedTuple

import numpy as np

from posauc.runtime.arrays import Floats, Ints
from posauc.runtime.jit import inlined, kernel
from posauc.solvers.algebra.linear import factorise, substitute

PARTICULAR, TANGENT = range(2)


class System(NamedTuple):
    """A system holds the coefficients of the equations above, and their two solutions."""

    owner: Ints  # [action], as are the next five
    utility: Floats
    gain: Floats
    drift: Floats
    residual: Floats
    wanted: Floats  # not 0 where the derivatives by that action may be needed
    excess: Floats  # [player]
    arbitrary: Floats  # [action]: the weight of q in the last row; that of t is 1
    q: Floats  # [solution, action]
    du: Floats  # [solution, action]
    tail: Floats  # [solution]: each player's level, and then t


class Dense(NamedTuple):
    """This is the workspace for solving a `System` through the game's full Jacobian.

    The unknowns are the q of the active actions, then the players' levels, and then t.
    """

    jacobian: Floats
    active: Ints  # [row]: its action
    matrix: Floats
    pivots: Ints
    vector: Floats


def new_system(start: Ints) -> System:
    """Return a system of zeros for a game whose players' actions begin at `start`."""
    players = len(start) - 1
    actions = int(start[-1])
    owner = np.repeat(np.arange(players), np.diff(start))
    utility, gain, drift, residual = np.zeros((4, actions))
    # These weights follow no pattern that a game has, so no tangent is orthogonal to them.
    arbitrary = np.sin(np.arange(1.0, actions + 1) ** 2)
    q, du = np.zeros((2, 2, actions))
    tail = np.zeros((2, players + 1))
    wanted = np.ones(actions)
    return System(
        owner, utility, gain, drift, residual, wanted, np.zeros(players), arbitrary, q, du, tail
    )


def new_dense(start: Ints) -> Dense:
    """Return a workspace with room for all actions to be active."""
    actions = int(start[-1])
    order = actions + len(start)
    active, pivots = np.zeros((2, order), np.int64)
    matrix = np.zeros((order, order))
    return Dense(np.zeros((actions, actions)), active, matrix, pivots, np.zeros(order))


@inlined
def _fill(system: System, dense: Dense, count: int, stiffness: float, precision: float) -> None:
    """Write the matrix of the equations for `count` active actions."""
    matrix = dense.matrix
    last = count + len(system.excess)
    for row in range(last + 1):
        for column in range(last + 1):
            matrix[row, column] = 0.0
    for row in range(count):
        a = dense.active[row]
        player = count + system.owner[a]
        # Dividing a row by its gain would drown the others in those of unlikely actions.
        gain = system.gain[a]
        for column in range(count):
            matrix[row, column] = -gain * precision * dense.jacobian[a, dense.active[column]]
        matrix[row, row] = stiffness
        matrix[row, player] = gain
        matrix[row, last] = -gain * system.drift[a]
        matrix[player, row] = 1.0
        matrix[last, row] = system.arbitrary[a]
    matrix[last, last] = 1.0


@inlined
def _store_solution(system: System, dense: Dense, count: int, solution: int) -> None:
    """Copy the solved vector into the system, with the changes in payoffs that it causes."""
    for k in range(len(system.excess) + 1):
        system.tail[solution, k] = dense.vector[count + k]
    for a in range(len(system.owner)):
        system.q[solution, a] = change = 0.0
        for row in range(count):
            change += dense.jacobian[a, dense.active[row]] * dense.vector[row]
        system.du[solution, a] = change
    for row in range(count):
        system.q[solution, dense.active[row]] = dense.vector[row]


@kernel
def solve_dense(system: System, dense: Dense, stiffness: float, precision: float) -> int:
    """Solve the system, and return the sign of its determinant, which is 0 if it is singular."""
    players = len(system.excess)
    count = 0
    for a in range(len(system.owner)):
        dense.active[count] = a
        count += system.gain[a] != 0
    _fill(system, dense, count, stiffness, precision)
    order = count + players + 1
    sign = factorise(dense.matrix, order, dense.pivots)
    if not sign:
        return 0
    for solution in range(2):
        with_residuals = solution == PARTICULAR
        for row in range(count):
            a = dense.active[row]
            dense.vector[row] = system.gain[a] * system.residual[a] * with_residuals
        for i in range(players):
            dense.vector[count + i] = system.excess[i] * with_residuals
        dense.vector[order - 1] = solution == TANGENT
        substitute(dense.matrix, order, dense.pivots, dense.vector)
        _store_solution(system, dense, count, solution)
    return sign
