"""Take a profile from near an equilibrium onto it, by Newton's method on its support.

In equilibrium every action in a player's support earns the same payoff, called its `level`, and
the probabilities sum to 1. `polish` repeats three steps:

1. Guess the support: the actions whose probability exceeds their loss against the level.
2. Linearise those equations with the Jacobian of the payoffs.
3. Take a damped Newton step in the probabilities and the levels.
"""

import numpy as np

from posauc.agg.payoffs import Game, payoffs
from posauc.runtime.arrays import Floats, Ints
from posauc.runtime.jit import allocating_kernel, inlined, kernel
from posauc.solvers.algebra.linear import copy_into, factorise, substitute

# Solvers stop at this regret, a tenth of what the check accepts.
GOAL = 1e-8
# Newton's method on the support is dense, so with more actions the paths go all the way.
MOST_POLISHED = 400
_EXACT = 1e-13
_ITERATIONS = 12


@inlined
def largest_regret(start: Ints, profile: Floats, utility: Floats) -> float:
    """Return the largest regret of any player, by the solver's own payoffs."""
    worst = 0.0
    for i in range(len(start) - 1):
        best, mean = -np.inf, 0.0
        for action in range(start[i], start[i + 1]):
            best = max(best, utility[action])
            mean += profile[action] * utility[action]
        if not best - mean <= worst:  # This form also lets NaN through.
            worst = best - mean
    return worst


@allocating_kernel
def owners(start: Ints) -> Ints:
    """Return the player who owns each action."""
    owner = np.empty(start[-1], np.int64)
    for i in range(len(start) - 1):
        for action in range(start[i], start[i + 1]):
            owner[action] = i
    return owner


@kernel
def normalise(start: Ints, profile: Floats) -> None:
    """Drop negative probabilities and rounding dust, and rescale the rest."""
    for i in range(len(start) - 1):
        total = 0.0
        for action in range(start[i], start[i + 1]):
            if profile[action] < 1e-14:
                profile[action] = 0.0
            total += profile[action]
        for action in range(start[i], start[i + 1]):
            profile[action] /= total


@allocating_kernel
def _damped_solution(matrix: Floats, residual: Floats) -> Floats:
    """Return the Levenberg-Marquardt step, which stays short where equilibria are not isolated."""
    size = len(residual)
    normal = np.zeros((size, size))
    solution = np.zeros(size)
    damping = 1e-15
    for row in range(size):
        damping += 1e-2 * residual[row] ** 2
        for j in range(size):
            entry = matrix[row, j]
            if entry != 0:
                solution[j] += entry * residual[row]
                for k in range(size):
                    normal[j, k] += entry * matrix[row, k]
    for j in range(size):
        normal[j, j] += damping
    pivots = np.empty(size, np.int64)
    if factorise(normal, size, pivots):
        substitute(normal, size, pivots, solution)
    return solution


@allocating_kernel
def newton_step(
    start: Ints, support: Ints, profile: Floats, level: Floats, utility: Floats, jacobian: Floats
) -> float:
    """Move towards paying `level[i]` on all of i's part of `support`, with no mass elsewhere.

    Update `profile` and `level`, and return the largest error before the step.
    """
    owner = owners(start)
    count = len(support)
    # There is one equation for each action of the support, and then one for each player's sum.
    order = count + len(level)
    matrix = np.zeros((order, order))
    residual = np.ones(order)
    kept = np.zeros(len(profile))
    for action in support:
        kept[action] = profile[action]
    for row in range(count):
        action = support[row]
        residual[row] = level[owner[action]] - utility[action]
        for other in range(len(profile)):
            residual[row] += jacobian[action, other] * (profile[other] - kept[other])
        for column in range(count):
            matrix[row, column] = jacobian[action, support[column]]
        matrix[row, count + owner[action]] = -1.0
        matrix[count + owner[action], row] = 1.0
        residual[count + owner[action]] -= kept[action]
    change = _damped_solution(matrix, residual)
    error = 0.0
    for row in range(order):
        error = max(error, abs(residual[row]))
        if row < count:
            kept[support[row]] += change[row]
        else:
            level[row - count] += change[row]
    copy_into(profile, kept)
    return error


@allocating_kernel
def polish(game: Game, near: Floats, radius: float) -> tuple[bool, int]:
    """Replace `near` with an equilibrium within `radius` of it, if Newton's method finds one.

    Return whether it did, and the number of payoff evaluations.
    """
    size = len(near)
    owner = owners(game.start)
    profile = near.copy()
    utility = np.empty(size)
    jacobian = np.zeros((size, size))
    level = np.zeros(len(game.scale))
    support = np.empty(size, np.int64)
    work = 0
    while work < _ITERATIONS:
        payoffs(game, profile, utility, jacobian)
        work += 1
        if work == 1:
            for action in range(size):
                level[owner[action]] += profile[action] * utility[action]
        count = 0
        for action in range(size):
            if profile[action] > level[owner[action]] - utility[action] + _EXACT:
                support[count] = action
                count += 1
        error = newton_step(game.start, support[:count], profile, level, utility, jacobian)
        for action in range(size):
            if not abs(profile[action] - near[action]) <= 3 * radius:
                return False, work
        if error < _EXACT:
            break
    normalise(game.start, profile)
    payoffs(game, profile, utility, np.zeros((0, 0)))
    converged = largest_regret(game.start, profile, utility) <= 1e-3 * GOAL
    for action in range(size):
        converged &= abs(profile[action] - near[action]) <= radius
    if converged:
        copy_into(near, profile)
    return converged, work + 1
