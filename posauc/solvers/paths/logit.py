"""Trace the logit quantal response equilibria from uniform play to a Nash equilibrium.

In a logit equilibrium (McKelvey and Palfrey 1995), better actions are played more often:

    log p[a] = precision * u[a](p) - c[owner of a]

At precision 0 play is uniform, and as the precision grows it tends to a Nash equilibrium. As in
Turocy (2005), the path is followed in log probabilities:

1. Predict the next point by a step along the tangent.
2. Correct it by Newton's method. If that fails or the path turns sharply, halve the step.
3. At high precision, try to finish by Newton's method on the game itself.
4. If the path is lost, start again and stay closer to it.

A point holds the log probabilities and then the precision.
"""

from typing import Any, NamedTuple

import numpy as np

from posauc.agg.auction import AuctionGame
from posauc.agg.games import AnyAuction
from posauc.agg.general import GeneralGame
from posauc.agg.payoffs import Game, payoffs
from posauc.agg.tabulated import ScoredGame
from posauc.runtime.arrays import Floats, Ints
from posauc.runtime.errors import PosaucError
from posauc.runtime.jit import inlined, kernel
from posauc.solvers.algebra.linear import copy_into
from posauc.solvers.algebra.newton import GOAL, MOST_POLISHED, largest_regret, normalise, polish
from posauc.solvers.algebra.path_system import PARTICULAR, TANGENT, System, new_system
from posauc.solvers.needs import MAX_DENSE_ACTIONS, Traits
from posauc.solvers.paths.linearised import Workspace, evaluate, new_workspace, solve_system
from posauc.solvers.result import FAILED, MIXED_TOLERANCE, OUT_OF_BUDGET, SOLVED, Result

TRAITS = Traits(random=False, banded=True, restricts=True, any_scores=True)

# An action's effect on the equations is about probability x precision, and near-ties can
# magnify it by the precision again. Below this, it is left out of the linear system and follows
# by substitution. Tighter traces leave out next to nothing.
_NEGLIGIBLE = 1e-4
_CORRECTIONS = 5
_FIRST_POLISH = 300.0
_POLISH_RADIUS = 0.05
_PAUSED = -1  # This status says that the trace has passed the precision at which to pause.
_STRIDE, _ORIENTATION, _PAUSE_AT = range(3)
# These apply to the logit equilibrium at a given precision.
_LONGEST_TRACE = 20_000
_MOST_NEWTON_STEPS = 100
_SETTLED = 1e-9


class _LogitPath(NamedTuple):
    """This is a position on the path, with the scratch space for the next step."""

    profile: Floats  # the probabilities at the trial point
    point: Floats
    tangent: Floats
    trial: Floats
    weight: Floats  # each coordinate's weight in distances along the path
    change: Floats  # [solution]: the two solutions of the system, as changes of a point
    best: Floats  # the profile of least regret so far, and then that regret
    state: Floats  # indexed by _STRIDE, _ORIENTATION and _PAUSE_AT


@inlined
def _set_profile(start: Ints, point: Floats, profile: Floats) -> None:
    """Normalise the point's log probabilities, and set `profile` to the probabilities."""
    for i in range(len(start) - 1):
        peak = -np.inf
        for a in range(start[i], start[i + 1]):
            peak = max(peak, point[a])
        total = 0.0
        for a in range(start[i], start[i + 1]):
            profile[a] = np.exp(point[a] - peak) if point[a] - peak > -100 else 0.0
            total += profile[a]
        shift = peak + np.log(total)
        unit = 1 / total
        for a in range(start[i], start[i + 1]):
            point[a] -= shift
            profile[a] *= unit


@kernel
def _linearise(start: Ints, path: _LogitPath, system: System, negligible: float) -> None:
    """Set up the system at the trial point. Its t is the change in precision over 1 + precision."""
    point = path.trial
    precision = point[-1]
    size = 1 + abs(precision)
    for i in range(len(start) - 1):
        mean_payoff = mean_log = 0.0
        for a in range(start[i], start[i + 1]):
            mean_payoff += path.profile[a] * system.utility[a]
            mean_log += path.profile[a] * point[a]
        for a in range(start[i], start[i + 1]):
            advantage = system.utility[a] - mean_payoff
            effect = path.profile[a] * size
            system.drift[a] = advantage * size
            system.residual[a] = precision * advantage - (point[a] - mean_log)
            system.gain[a] = path.profile[a] if effect * size > negligible else 0.0
            path.weight[a] = effect / (10 + effect)
    path.weight[-1] = 1 / size**2


@kernel
def _directions(path: _LogitPath, system: System) -> tuple[float, float, float]:
    """Turn the system's solutions into a correction and a new tangent, in `path.change`.

    The correction is at right angles to the last tangent, and the new tangent advances by 1 along
    it. Return their two lengths, and the sign of the factor that scaled the tangent.
    """
    precision = path.trial[-1]
    for solution in range(2):
        change = path.change[solution]
        t = system.tail[solution, -1]
        for a in range(len(system.owner)):
            change[a] = precision * system.du[solution, a] - system.tail[solution, system.owner[a]]
            change[a] += system.drift[a] * t + system.residual[a] * (solution == PARTICULAR)
        change[-1] = t * (1 + abs(precision))
    correction, tangent = path.change[PARTICULAR], path.change[TANGENT]
    offset = along = distance = length = 0.0
    for k in range(len(tangent)):
        offset += path.weight[k] * path.tangent[k] * correction[k]
        along += path.weight[k] * path.tangent[k] * tangent[k]
    unit = 1 / along
    for k in range(len(tangent)):
        tangent[k] *= unit
        correction[k] -= offset * tangent[k]
        distance += path.weight[k] * correction[k] ** 2
        length += path.weight[k] * tangent[k] ** 2
    return np.sqrt(distance), np.sqrt(length), np.sign(along)


@inlined
def _safe_stride(point: Floats, tangent: Floats, stride: float) -> float:
    """Shorten a stride so that no unlikely action leaps into play, unseen by the predictor."""
    relevant_log = 1.5 - np.log1p(abs(point[-1]))
    for a in range(len(point) - 1):
        if tangent[a] > 0:
            stride = min(stride, max(1.5, relevant_log - point[a]) / tangent[a])
    return stride


@inlined
def _note_regret(start: Ints, path: _LogitPath, system: System) -> float:
    """Return the regret of the trial profile, and keep that profile if it is the best so far."""
    regret = largest_regret(start, path.profile, system.utility)
    if regret < path.best[-1]:
        copy_into(path.best, path.profile)
        path.best[-1] = regret
    return regret


@inlined
def _correct(
    game: Game, space: Workspace, system: System, path: _LogitPath, slack: float
) -> tuple[int, float, float, float]:
    """Pull the trial point onto the path.

    Return the work, the orientation or 0 on failure, the length of the first correction, and the
    length of the new tangent.
    """
    point = path.trial
    first_distance = 0.0
    limit = slack
    for work in range(1, _CORRECTIONS + 1):
        _set_profile(game.start, point, path.profile)
        evaluate(game, space, path.profile, system)
        _linearise(game.start, path, system, _NEGLIGIBLE * slack**12)
        sign = solve_system(system, space, 1.0, point[-1])
        if not sign:
            break
        distance, length, tangent_sign = _directions(path, system)
        if work == 1:
            first_distance = distance
        if not distance < limit or _safe_stride(point, path.change[PARTICULAR], 1.0) < 1:
            break
        for k in range(len(point)):
            point[k] += path.change[PARTICULAR, k]
        if distance < 0.05 * slack:
            return work, sign * tangent_sign, first_distance, length
        limit = 0.6 * distance
    return work, 0.0, first_distance, np.inf


@kernel
def _trace(
    game: Game, space: Workspace, system: System, path: _LogitPath, budget: int, slack: float
) -> tuple[int, int]:
    """Follow the path, straying at most `slack` from it, and return the status and the work."""
    point, tangent, trial = path.point, path.tangent, path.trial
    stride = path.state[_STRIDE]
    orientation = path.state[_ORIENTATION]  # It is 0 before the first step.
    work = 0
    while work < budget:
        stride = _safe_stride(point, tangent, stride)
        for k in range(len(point)):
            trial[k] = point[k] + stride * tangent[k]
        spent, sign, miss, length = _correct(game, space, system, path, slack)
        work += spent
        if _note_regret(game.start, path, system) <= GOAL:
            return SOLVED, work
        # The length is 1 / cos(turn). A flip of orientation is a jump to another branch, unless it
        # survives a short stride: then it is a bifurcation, and the path goes straight on.
        if orientation and not (length < 1.5 and (sign == orientation or stride < 0.02 * slack)):
            stride /= 2
            if stride < 1e-9:
                return FAILED, work
            continue
        if trial[-1] < -1e-9 or not sign:
            return FAILED, work
        for k in range(len(point)):
            point[k] = trial[k]
            tangent[k] = path.change[TANGENT, k] / length
        # The predictor's miss grows with the square of the stride, and should be 0.4 of the slack.
        stride = max(stride, 1e-9) * min(2.0, np.sqrt(0.4 * slack / miss)) if orientation else slack
        orientation = sign
        if point[-1] > path.state[_PAUSE_AT]:
            path.state[_STRIDE] = stride
            path.state[_ORIENTATION] = orientation
            path.state[_PAUSE_AT] = 2 * point[-1]
            return _PAUSED, work
    return OUT_OF_BUDGET, work


def _new_path(actions: int) -> _LogitPath:
    point, tangent, trial, weight = np.zeros((4, actions + 1))
    change = np.zeros((2, actions + 1))
    best = np.full(actions + 1, np.inf)
    return _LogitPath(np.zeros(actions), point, tangent, trial, weight, change, best, np.zeros(3))


def _rewind(path: _LogitPath, pause_at: float) -> None:
    """Go back to uniform play, from where the next trace runs to the precision `pause_at`."""
    path.point[:] = path.tangent[:] = 0.0
    path.tangent[-1] = 1.0
    path.state[:] = 0, 0, pause_at


def _follow(
    game: Game, space: Workspace, system: System, path: _LogitPath, budget: int, slack: float
) -> tuple[int, int]:
    """Trace from uniform play into `path.profile`, and return the status and the work."""
    can_polish = len(path.profile) <= MOST_POLISHED
    _rewind(path, _FIRST_POLISH if can_polish else np.inf)
    status = _PAUSED
    work = 0
    while status == _PAUSED:
        status, spent = _trace(game, space, system, path, budget - work, slack)
        work += spent
        if can_polish and status in (_PAUSED, SOLVED):
            converged, spent = polish(game, path.profile, _POLISH_RADIUS)
            work += spent
            if converged:
                status = SOLVED
    return status, work


def solve(game: Game, budget: int, rng: np.random.Generator) -> Result:
    """Find one equilibrium in about `budget` payoff Jacobians. The path has no random part."""
    space = new_workspace(game)
    system = new_system(game.start)
    path = _new_path(int(game.start[-1]))
    work = 0
    # A loose trace can leave the path for a closed loop, so each gets a share of the budget.
    for slack, share in ((1.0, 0.1), (0.25, 0.3), (0.05, 0.6), (0.005, 1.0)):
        status, spent = _follow(game, space, system, path, int(share * budget) - work, slack)
        work += spent
        if status != SOLVED and path.best[-1] < MIXED_TOLERANCE:
            status = SOLVED
            path.profile[:] = path.best[:-1]
        if status == SOLVED:
            normalise(game.start, path.profile)
            break
    return Result.of_path(status, work, path.profile)


def _trace_to(game: Game, precision: float, slack: float) -> Floats | None:
    """Return log probabilities near the path's first point at that precision, or None if lost."""
    path = _new_path(int(game.start[-1]))
    _rewind(path, precision)
    space = new_workspace(game)
    status, _ = _trace(game, space, new_system(game.start), path, _LONGEST_TRACE, slack)
    if status == _PAUSED:
        overshoot = (path.point[-1] - precision) / path.tangent[-1]
        return (path.point - overshoot * path.tangent)[:-1]
    return path.trial[:-1] if status == SOLVED else None


def _settle(game: Game, logs: Floats, precision: float) -> Floats | None:
    """Return the logit equilibrium near the log probabilities `logs`, or None.

    This is Newton's method at a fixed precision. Each step is halved until the residual falls.
    """
    size = len(logs)
    owner = np.arange(len(game.scale)).repeat(np.diff(game.start))
    same_owner = 1.0 * (owner[:, None] == owner)
    identity = np.eye(size)
    utility, step = np.zeros((2, size))
    jacobian = np.zeros((size, size))

    def normalised(logs: Floats) -> Floats:
        return logs - np.logaddexp.reduceat(logs, game.start[:-1])[owner]

    least_residual = np.inf
    for _ in range(_MOST_NEWTON_STEPS):
        trial = normalised(logs + step)
        profile = np.exp(trial)
        payoffs(game, profile, utility, jacobian)
        response = normalised(precision * utility)
        if np.abs(np.exp(response) - profile).max() <= _SETTLED:
            return profile
        residual = float(np.linalg.norm(response - trial))
        if not residual < least_residual:
            step /= 2
            continue
        slopes = (identity - same_owner * np.exp(response)) @ (precision * jacobian * profile)
        slopes = slopes @ (identity - same_owner * profile)
        logs, least_residual = trial, residual
        step = np.linalg.lstsq(identity - slopes, response - trial)[0]
    return None


def logit_equilibrium(auction: AnyAuction | GeneralGame, precision: float) -> Floats | None:
    """Return the path's first logit equilibrium at `precision`, or None if the path is lost.

    The precision is per increment of payoff, and is the same for all bidders.
    """
    if isinstance(auction, GeneralGame):
        return _logit_point(auction.compiled, precision)
    if not auction.small or auction.start[-1] > MAX_DENSE_ACTIONS:
        raise PosaucError(
            f"the logit equilibrium takes at most {MAX_DENSE_ACTIONS:,} bids in all, and few "
            "bidders; use a coarser increment"
        )
    if not isinstance(auction, AuctionGame | ScoredGame):
        raise PosaucError("the logit equilibrium takes a mechanism with a score and a price")
    return _logit_point(auction.tables, precision)


def _logit_point(game: Any, precision: float) -> Floats | None:
    """Trace the path with one unit for all players' payoffs, ever more closely until it holds."""
    unit = float(game.scale.max())
    game = game._replace(scale=np.full(len(game.scale), unit))
    for slack in (0.25, 0.02, 0.002):
        logs = _trace_to(game, precision * unit, slack)
        profile = None if logs is None else _settle(game, logs, precision * unit)
        if profile is not None:
            return profile
    return None
