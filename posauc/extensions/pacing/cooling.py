"""Find a pacing equilibrium by following that of a smoothed market as the smoothing vanishes.

One number, the heat, sets the smoothing. It adds noise to the bids, loosens every limit, and rounds
the corner in "at the cap, or at a limit" (Fischer and Burmeister's function). A point holds the log
multipliers, and then the heat.

1. Start at a heat at which no limit binds, so that every multiplier is at its cap.
2. Step along the path's tangent, and return to the path by Newton's method. The path is followed by
   its length, so the heat may rise again for a while.
3. At the coldest point, remove the rounding and take a few more Newton steps.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import LinAlgWarning, lu_factor, lu_solve

from posauc.extensions.pacing.market import PacedMarket
from posauc.extensions.pacing.smooth import SPEND, VALUE, Smoothed, new_scratch, smoothed
from posauc.runtime import progress
from posauc.runtime.arrays import Floats

_MOST_NOISE, _COLD, _SOME_SPEND = 0.25, 1e-8, 1e-3
_COLD_ENOUGH = 1e-6  # Below this, rounding can end a path.
_ON_PATH, _CORNER, _MOST_STUCK = 0.003, 1e-4, 20


class Cooled(NamedTuple):
    """This is the end of a path: the multipliers, and how tied ads share the slots."""

    multiplier: Floats
    noise: float
    shares: Floats  # as in `Smoothed`
    trace: Floats  # [bidder]: value that the noise alone may bring it


def _noise(heat: float) -> float:
    """Return the scale of the noise in log scores at this heat."""
    return _MOST_NOISE * heat / (_MOST_NOISE + heat)


class _System:
    """This is the system of equilibrium equations, one for each advertiser."""

    def __init__(self, market: PacedMarket, looseness: Floats, softness: float = 0) -> None:
        self.softness = softness
        campaigns = market.campaigns
        self.market = market
        self.looseness = looseness
        self.entries = market.entered(campaigns.start, slice(None))
        self.cap = np.log(market.highest)
        self.scratch = new_scratch(int(np.diff(campaigns.start).max()), len(market.pricing.effect))
        self.budgeted = np.isfinite(campaigns.budget) & (campaigns.budget > 0)
        self.targeted = (
            (campaigns.target > 0) & (campaigns.budget > 0) & (not market.pricing.first_price)
        )
        self.budget = np.where(self.budgeted, campaigns.budget, 1)
        self.limited = self.budgeted | self.targeted
        worth = campaigns.by_bidder(campaigns.value * campaigns.quality * campaigns.row_searches)
        self.worth = np.minimum(worth, campaigns.budget).clip(1e-200)
        self.passes = 0

    def multipliers(self, log_multiplier: Floats) -> Floats:
        """Return the multipliers. An advertiser with a budget of 0 does not bid."""
        return (
            np.exp(log_multiplier - self.cap)
            * self.market.highest
            * (self.market.campaigns.budget > 0)
        )

    def trace(self, noise: float) -> Floats:
        """Return the small value that each advertiser is credited with even if it wins nothing.

        A larger trace is less exact, but rounds the corner at an advertiser's first win.
        """
        return self.worth * noise * (noise + self.softness)

    def served(self, point: Floats, slopes: bool = False, shares: int = 0) -> Smoothed:
        """Evaluate the smoothed market, with room for `shares` rows of slot shares."""
        bidders = len(self.cap)
        market = self.market
        out = Smoothed(
            np.zeros((2, bidders)),
            np.zeros((2 * slopes, bidders, bidders)),
            np.zeros((shares, 3 + len(market.pricing.effect))),
            np.zeros(2, np.int64),
        )
        arguments = self.multipliers(point[:-1]), _noise(point[-1]), self.scratch, out
        smoothed(market.pricing, self.entries, market.campaigns.searches, *arguments)
        self.passes += 1
        return out

    def at(self, point: Floats, slopes: bool = True, sharp: bool = False) -> tuple[Floats, Any]:
        """Return the equations' values, and the noise times their Jacobian by log multipliers."""
        heat = point[-1]
        noise = _noise(heat)
        out = self.served(point, slopes)
        round_by = 1e-15 if sharp else 0.1 * heat / (1 + heat)
        # A trace of value, had for less, keeps the return of one who wins nothing defined.
        trace = self.trace(noise)
        target = self.market.campaigns.target
        spend = out.totals[SPEND].clip(0) + _SOME_SPEND * self.budget
        cost = target * out.totals[SPEND].clip(0) + trace
        value = out.totals[VALUE].clip(0) + 2 * trace
        over_budget = np.log(spend / self.budget / (1 + _SOME_SPEND))
        over_target = np.log(cost / value)
        both = self.budgeted & self.targeted
        apart = np.hypot(over_budget - over_target, round_by)
        by_budget = np.where(both, (1 + (over_budget - over_target) / apart) / 2, self.budgeted)
        over = np.where(
            both,
            (over_budget + over_target + apart) / 2,
            np.where(self.budgeted, over_budget, over_target),
        )
        # Some looseness lasts, since a return at the reserve's price is often exactly on target.
        room = (self.cap - point[:-1]) / noise
        slack = self.looseness * heat * (0.3 + heat) - over
        root = np.sqrt(room**2 + slack**2 + 2 * round_by)
        # The second form of room + slack - root loses no digits where one of them is large.
        corner = np.where(
            room + slack > 0,
            2 * (room * slack - round_by) / (np.abs(room + slack) + root),
            room + slack - root,
        )
        equations = np.where(self.limited, corner, room)
        if not slopes:
            return equations, None
        by_over = -noise * (1 - slack / root) * self.limited
        by_spend = by_over * (by_budget / spend + (1 - by_budget) * target / cost)
        jacobian = by_spend[:, None] * out.slopes[SPEND]
        if self.targeted.any():
            jacobian -= (by_over * (1 - by_budget) / value)[:, None] * out.slopes[VALUE]
        jacobian.flat[:: len(room) + 1] -= np.where(self.limited, 1 - room / root, 1)
        return equations, jacobian


class _Step(NamedTuple):
    """This holds what one factorisation gives: a Newton step and the path's direction."""

    miss: float
    change: Floats  # Newton's, across the direction that it was given
    tangent: Floats
    orientation: float


def _step(system: _System, point: Floats, units: Floats, along: Floats) -> _Step:
    """Linearise the equations at `point`, and solve for a step orthogonal to `along`."""
    equations, jacobian = system.at(point)
    last = np.eye(1, len(point), len(point) - 1)[0]  # the direction of the heat
    warmer = system.at(point + 1e-6 * point[-1] * last, False)[0]
    by_heat = (warmer - equations) * 1e6 * units[-1] / point[-1]
    jacobian *= units[0] / _noise(point[-1])
    rows = np.abs(jacobian).max(axis=1).clip(1e-300)
    matrix = np.vstack((np.column_stack((jacobian, by_heat)) / rows[:, None], along))
    factors = lu_factor(matrix, overwrite_a=True, check_finite=False)
    right = np.column_stack((np.append(-equations / rows, 0), last))
    change, tangent = lu_solve(factors, right, check_finite=False).T
    flips = (factors[0].diagonal() < 0).sum() + (factors[1] != np.arange(len(point))).sum()
    return _Step(np.abs(equations).max(), change, tangent, (-1.0) ** flips)


def _corrected(
    system: _System, point: Floats, units: Floats, along: Floats, stride: float
) -> tuple[Floats, _Step, int] | None:
    """Return to the path by Newton's method, or return None if the steps do not shrink.

    The result is the point on the path, the last step, and the number of steps.
    """
    limit = max(0.6 * stride, 2 * _ON_PATH)
    steps = 0
    while point[-1] > units[-1] / 10:
        step = _step(system, point, units, along)
        size = np.abs(step.change).max()
        if not size < limit:
            return None
        point = point + step.change * units
        limit = 0.6 * size
        steps += 1
        if step.miss < _ON_PATH and size < max(_ON_PATH * min(stride, 1), 1e-6, 1e-3 * stride):
            return point, step, steps
        limit = max(limit, 1e-6) if steps < 8 else 0
    return None


def _follow(system: _System, max_passes: int) -> Floats:
    """Return the coldest point that is reached within `max_passes` over the keywords."""
    point = np.append(system.cap, 5.0)
    while np.abs(system.at(point, False)[0]).max() > _ON_PATH and point[-1] < 1e3:
        point[-1] *= 1.5
    direction = -np.eye(1, len(point), len(point) - 1)[0]
    stride = 0.1
    orientation = 0.0
    coldest = point
    stuck = 0
    corner = np.inf
    while _COLD < point[-1] < 1e4 and system.passes < max_passes:
        progress.report(f"sharing ties within {_noise(coldest[-1]):.0e}")
        units = np.append(np.full(len(system.cap), _noise(point[-1])), point[-1])
        along = direction / units / np.abs(direction / units).max()
        stride = min(stride, 0.8 / max(abs(along[-1]), 1e-300), 0.5 / units[0])
        corrected = _corrected(system, point + stride * along * units, units, along, stride)
        if corrected is None and stride < _CORNER:
            stuck = (stuck + 1) * (abs(point[-1] / corner - 1) < 0.01)
            corner = point[-1]
            if point[-1] < _COLD_ENOUGH or stuck > _MOST_STUCK:
                break
            # Where two ads at their reserves swap chances, the path has a corner. Look round it.
            beyond = _step(system, point + 3 * stride * along * units, units, along)
            direction = beyond.tangent * units * (beyond.orientation * orientation or 1)
            point = point + 3 * stride * along * units
            stride = 100 * _CORNER
            continue
        # A flip of orientation is a jump to another branch, unless it survives a short stride.
        if corrected is None or (corrected[1].orientation * orientation < 0 and stride > _CORNER):
            stride /= 2
            continue
        point, step, newton_steps = corrected
        direction = step.tangent * units
        orientation = step.orientation
        stride *= 2 if newton_steps <= 3 else 1.2 if newton_steps == 4 else 0.8
        coldest = point if point[-1] < coldest[-1] else coldest
    return coldest


def _sharpened(system: _System, point: Floats) -> Floats:
    """Apply Newton's method without the rounding, for as long as the residual falls."""
    best, kept = np.inf, point
    while True:
        equations, jacobian = system.at(point, sharp=True)
        miss = np.abs(equations).max()
        if not miss < 0.9 * best:
            return kept
        change = lu_solve(lu_factor(jacobian, check_finite=False), -equations, check_finite=False)
        best, kept = miss, point
        point = point + np.append(change * _noise(point[-1]), 0)
        if not np.isfinite(point).all():
            return kept


def cool(
    market: PacedMarket, rng: np.random.Generator, max_passes: int, softness: float = 0
) -> Cooled:
    """Follow one path. `rng` decides whose limits bind first, and `outcome_of` checks the end."""
    system = _System(market, np.exp(rng.uniform(-1, 2, len(market.cap))), softness)
    with (
        np.errstate(all="ignore"),
        warnings.catch_warnings(action="ignore", category=LinAlgWarning),
    ):
        point = _sharpened(system, _follow(system, max_passes))
    point[:-1] = np.where(system.limited, np.minimum(point[:-1], system.cap), system.cap)
    shares = system.served(point, shares=int(system.served(point).counts[1])).shares
    noise = _noise(point[-1])
    return Cooled(system.multipliers(point[:-1]), noise, shares, system.trace(noise))
