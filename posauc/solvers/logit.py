"""Trace the logit quantal response equilibria from uniform play to a Nash equilibrium.

McKelvey and Palfrey (1995) define the path; Turocy (2005) follows it by predictor and corrector in
log probabilities. The equations are `log p[a] = precision * u[a](p) - c[owner of a]`. A point holds
the log probabilities and then the precision.
"""

from typing import NamedTuple

import numpy as np

from posauc.agg.payoffs import Game, payoffs
from posauc.arrays import Floats, Ints
from posauc.jit import hot, kernel, step
from posauc.solvers.linear import factorise, substitute
from posauc.solvers.newton import GOAL, own_regret, polish
from posauc.solvers.result import FAILED, OUT_OF_BUDGET, SOLVED, Result

# An action's effect on the equations is about probability x precision, and near-ties can
# magnify it by the precision again. Below this, it is left out of the linear system and follows
# by substitution. Tighter traces leave out next to nothing.
_NEGLIGIBLE = 1e-4
_CORRECTIONS = 5
_FIRST_POLISH = 300.0
_POLISH_RADIUS = 0.05


class _Linear(NamedTuple):
    """The equations, linearised at one point."""

    owner: Ints
    profile: Floats
    utility: Floats
    jacobian: Floats
    advantage: Floats  # utility less the owner's mean
    residual: Floats
    weight: Floats  # of each coordinate in distances along the path
    active: Ints
    matrix: Floats
    pivots: Ints
    vector: Floats


@hot
def _set_profile(start: Ints, point: Floats, profile: Floats) -> None:
    for i in range(len(start) - 1):
        peak, total = -np.inf, 0.0
        for a in range(start[i], start[i + 1]):
            peak = max(peak, point[a])
        for a in range(start[i], start[i + 1]):
            profile[a] = np.exp(point[a] - peak) if point[a] - peak > -100 else 0.0
            total += profile[a]
        for a in range(start[i], start[i + 1]):
            point[a] -= peak + np.log(total)
            profile[a] /= total


@kernel
def _linearise(
    start: Ints, point: Floats, heading: Floats, lin: _Linear, negligible: float
) -> tuple[int, int]:
    """Factorise the equations, bordered by `heading`. Returns (active actions, orientation)."""
    n, precision, count = len(start) - 1, point[-1], 0
    for i in range(n):
        mean = mean_log = 0.0
        for a in range(start[i], start[i + 1]):
            mean += lin.profile[a] * lin.utility[a]
            mean_log += lin.profile[a] * point[a]
        for a in range(start[i], start[i + 1]):
            lin.advantage[a] = lin.utility[a] - mean
            lin.residual[a] = precision * lin.advantage[a] - (point[a] - mean_log)
            effect = lin.profile[a] * (1 + abs(precision))
            lin.weight[a] = effect / (10 + effect)
            if effect * (1 + abs(precision)) > negligible:
                lin.active[count] = a
                count += 1
    lin.weight[-1] = 1 / (1 + abs(precision)) ** 2
    last = count + n
    for row in range(last + 1):
        for column in range(last + 1):
            lin.matrix[row, column] = 0.0
    for row in range(count):
        a = lin.active[row]
        for column in range(count):
            b = lin.active[column]
            lin.matrix[row, column] = -precision * lin.jacobian[a, b] * lin.profile[b]
        lin.matrix[row, row] = lin.matrix[row, count + lin.owner[a]] = 1.0
        lin.matrix[row, last] = -lin.advantage[a]
        lin.matrix[count + lin.owner[a], row] = lin.profile[a]
        lin.matrix[last, row] = lin.weight[a] * heading[a]
    lin.matrix[last, last] = lin.weight[-1] * heading[-1]
    return count, factorise(lin.matrix, last + 1, lin.pivots)


@kernel
def _direction(lin: _Linear, count: int, precision: float, along: float, out: Floats) -> float:
    """Solve for the tangent (`along` = 1) or the correction (0), and return its length."""
    last = count + lin.owner[-1] + 1
    for row in range(last):
        lin.vector[row] = (1 - along) * lin.residual[lin.active[row]] if row < count else 0.0
    lin.vector[last] = along
    substitute(lin.matrix, last + 1, lin.pivots, lin.vector)
    out[-1] = lin.vector[last]
    for row in range(count):
        lin.vector[row] *= precision * lin.profile[lin.active[row]]
    length = lin.weight[-1] * out[-1] ** 2
    for a in range(len(lin.owner)):
        change = (1 - along) * lin.residual[a] + lin.advantage[a] * out[-1]
        for row in range(count):
            change += lin.jacobian[a, lin.active[row]] * lin.vector[row]
        out[a] = change - lin.vector[count + lin.owner[a]]
        length += lin.weight[a] * out[a] ** 2
    return np.sqrt(length)


@hot
def _safe_stride(point: Floats, tangent: Floats, stride: float) -> float:
    """Shorten a stride so that no dormant action leaps into play, unseen by the predictor."""
    waking = 1.5 - np.log1p(abs(point[-1]))
    for a in range(len(point) - 1):
        if tangent[a] > 0:
            stride = min(stride, max(1.5, waking - point[a]) / tangent[a])
    return stride


@step
def _correct(
    game: Game, lin: _Linear, point: Floats, heading: Floats, change: Floats, slack: float
) -> tuple[int, int, int, float]:
    """Pull `point` onto the path. Returns (work, active, orientation or 0, first distance)."""
    first, limit = 0.0, slack
    for work in range(1, _CORRECTIONS + 1):
        _set_profile(game.start, point, lin.profile)
        payoffs(game, lin.profile, lin.utility, lin.jacobian)
        count, orientation = _linearise(game.start, point, heading, lin, _NEGLIGIBLE * slack**12)
        if not orientation:
            break
        distance = _direction(lin, count, point[-1], 0.0, change)
        if work == 1:
            first = distance
        if not distance < limit or _safe_stride(point, change, 1.0) < 1:
            break
        for k in range(len(point)):
            point[k] += change[k]
        if distance < 0.05 * slack:
            return work, count, orientation, first
        limit = 0.6 * distance
    return work, 0, 0, first


@kernel
def _trace(game: Game, lin: _Linear, budget: int, slack: float) -> tuple[int, int]:
    """Follow the path, straying at most `slack` from it. The answer is left in `lin.profile`."""
    size = len(lin.owner) + 1
    point, tangent = np.zeros(size), np.zeros(size)
    trial, change = np.zeros(size), np.zeros(size)
    tangent[-1] = 1.0
    work, orientation, stride, next_polish = 0, 0, 0.0, _FIRST_POLISH
    while work < budget:
        stride = _safe_stride(point, tangent, stride)
        for k in range(size):
            trial[k] = point[k] + stride * tangent[k]
        spent, count, sign, miss = _correct(game, lin, trial, tangent, change, slack)
        work += spent
        length = _direction(lin, count, trial[-1], 1.0, change) if sign else np.inf
        # The length is 1 / cos(turn). A flip of orientation is a jump to another branch, unless it
        # survives a short stride: then it is a bifurcation, and the path goes straight on.
        if orientation and not (length < 1.5 and (sign == orientation or stride < 0.02 * slack)):
            stride /= 2
            if stride < 1e-9:
                return FAILED, work
            continue
        if trial[-1] < 0 or not sign:
            return FAILED, work
        for k in range(size):
            point[k], tangent[k] = trial[k], change[k] / length
        stride = max(stride, 1e-9) * min(2.0, np.sqrt(0.4 * slack / miss)) if orientation else slack
        orientation = sign
        close = own_regret(game.start, lin.profile, lin.utility) <= GOAL
        if close or point[-1] > next_polish:
            next_polish = 2 * point[-1]
            found, spent = polish(game, lin.profile, _POLISH_RADIUS)
            work += spent
            if found or close:
                return SOLVED, work
    return OUT_OF_BUDGET, work


def solve(game: Game, budget: int, rng: np.random.Generator) -> Result:
    """Find one equilibrium in about `budget` payoff Jacobians. The path has no random part."""
    size = int(game.start[-1])
    order = size + len(game.scale) + 1
    lin = _Linear(
        np.repeat(np.arange(len(game.scale)), np.diff(game.start)),
        np.zeros(size),
        np.zeros(size),
        np.zeros((size, size)),
        np.zeros(size),
        np.zeros(size),
        np.zeros(size + 1),
        np.zeros(size, np.int64),
        np.zeros((order, order)),
        np.zeros(order, np.int64),
        np.zeros(order),
    )
    work = 0
    # A loose trace can leave the path for a closed loop, so each gets a share of the budget.
    for slack, share in ((1.0, 0.1), (0.25, 0.3), (0.05, 0.6), (0.005, 1.0)):
        status, spent = _trace(game, lin, int(share * budget) - work, slack)
        work += spent
        if status == SOLVED:
            break
    return Result.of_path(status, work, lin.profile)
