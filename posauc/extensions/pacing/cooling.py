"""Follow the equilibrium of a smoothed market, from a heat at which no limit binds down to none.

Heat adds noise to the bids, loosens every limit, and rounds the corner in "at the cap, or at a
limit" (Fischer and Burmeister's function). The path is followed by its length, so it may turn back
for a while. A point holds the log multipliers, and then the heat.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import LinAlgWarning, lu_factor, lu_solve

from posauc.extensions.pacing.market import PacedMarket
from posauc.extensions.pacing.smooth import SPEND, VALUE, Smoothed, new_page, smoothed
from posauc.runtime import progress
from posauc.runtime.arrays import Floats

_MOST_NOISE, _COLD, _SOME_SPEND = 0.25, 1e-8, 1e-3
_COLD_ENOUGH = 1e-6  # Below this, rounding can end a path.
_ON_PATH, _CORNER, _MOST_STUCK = 0.003, 1e-4, 20


class Cooled(NamedTuple):
    multiplier: Floats
    noise: float
    shares: Floats  # as in `Smoothed`
    trace: Floats  # [bidder]: value that the noise alone may bring it


def _noise(heat: float) -> float:
    return _MOST_NOISE * heat / (_MOST_NOISE + heat)


class _System:
    def __init__(self, market: PacedMarket, looseness: Floats, softness: float = 0) -> None:
        self.softness = softness
        own, self.market, self.looseness = market.campaigns, market, looseness
        self.entries, self.cap = market.entered(own.start, slice(None)), np.log(market.highest)
        self.page = new_page(int(np.diff(own.start).max()), len(market.pricing.effect))
        self.budgeted = np.isfinite(own.budget) & (own.budget > 0)
        self.targeted = (own.target > 0) & (own.budget > 0) & (not market.pricing.first_price)
        self.budget = np.where(self.budgeted, own.budget, 1)
        self.limited = self.budgeted | self.targeted
        worth = own.by_bidder(own.value * own.quality * own.row_searches)
        self.worth, self.passes = np.minimum(worth, own.budget).clip(1e-200), 0

    def multipliers(self, x: Floats) -> Floats:
        return np.exp(x - self.cap) * self.market.highest * (self.market.campaigns.budget > 0)

    def trace(self, noise: float) -> Floats:
        """Of value. A larger one is less exact, but rounds the corner where a first win comes."""
        return self.worth * noise * (noise + self.softness)

    def served(self, point: Floats, slopes: bool = False, shares: int = 0) -> Smoothed:
        n, market = len(self.cap), self.market
        out = Smoothed(
            np.zeros((2, n)),
            np.zeros((2 * slopes, n, n)),
            np.zeros((shares, 3 + len(market.pricing.effect))),
            np.zeros(2, np.int64),
        )
        given = self.multipliers(point[:-1]), _noise(point[-1]), self.page, out
        smoothed(market.pricing, self.entries, market.campaigns.searches, *given)
        self.passes += 1
        return out

    def at(self, point: Floats, slopes: bool = True, sharp: bool = False) -> tuple[Floats, Any]:
        """The equations, and their slopes by the log multipliers over the noise."""
        heat, noise, out = point[-1], _noise(point[-1]), self.served(point, slopes)
        round_by = 1e-15 if sharp else 0.1 * heat / (1 + heat)
        # A trace of value, had for less, keeps the return of one who wins nothing defined.
        trace, target = self.trace(noise), self.market.campaigns.target
        spend = out.totals[SPEND].clip(0) + _SOME_SPEND * self.budget
        cost = target * out.totals[SPEND].clip(0) + trace
        value = out.totals[VALUE].clip(0) + 2 * trace
        first, second = np.log(spend / self.budget / (1 + _SOME_SPEND)), np.log(cost / value)
        both, apart = self.budgeted & self.targeted, np.hypot(first - second, round_by)
        by_budget = np.where(both, (1 + (first - second) / apart) / 2, self.budgeted)
        over = np.where(both, (first + second + apart) / 2, np.where(self.budgeted, first, second))
        # Some looseness lasts, since a return at the reserve's price is often exactly on target.
        room, slack = (self.cap - point[:-1]) / noise, self.looseness * heat * (0.3 + heat) - over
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
    miss: float
    change: Floats  # Newton's, across the direction that it was given
    tangent: Floats
    orientation: float


def _step(system: _System, point: Floats, units: Floats, along: Floats) -> _Step:
    (equations, jacobian), last = system.at(point), np.eye(1, len(point), len(point) - 1)[0]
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
    """The point on the path, the last step to it, and their count, if each is shorter."""
    limit, steps = max(0.6 * stride, 2 * _ON_PATH), 0
    while point[-1] > units[-1] / 10:
        step = _step(system, point, units, along)
        if not (size := np.abs(step.change).max()) < limit:
            return None
        point, limit, steps = point + step.change * units, 0.6 * size, steps + 1
        if step.miss < _ON_PATH and size < max(_ON_PATH * min(stride, 1), 1e-6, 1e-3 * stride):
            return point, step, steps
        limit = max(limit, 1e-6) if steps < 8 else 0
    return None


def _follow(system: _System, most: int) -> Floats:
    """The coldest point that is reached within `most` passes over the keywords."""
    point = np.append(system.cap, 5.0)
    while np.abs(system.at(point, False)[0]).max() > _ON_PATH and point[-1] < 1e3:
        point[-1] *= 1.5
    direction = -np.eye(1, len(point), len(point) - 1)[0]
    stride = 0.1
    orientation = 0.0
    coldest = point
    stuck, corner = 0, np.inf
    while _COLD < point[-1] < 1e4 and system.passes < most:
        progress.report(f"sharing ties within {_noise(coldest[-1]):.0e}")
        units = np.append(np.full(len(system.cap), _noise(point[-1])), point[-1])
        along = direction / units / np.abs(direction / units).max()
        stride = min(stride, 0.8 / max(abs(along[-1]), 1e-300), 0.5 / units[0])
        found = _corrected(system, point + stride * along * units, units, along, stride)
        if found is None and stride < _CORNER:
            stuck, corner = (stuck + 1) * (abs(point[-1] / corner - 1) < 0.01), point[-1]
            if point[-1] < _COLD_ENOUGH or stuck > _MOST_STUCK:
                break
            # Where two ads at their reserves swap chances, the path has a corner. Look round it.
            beyond = _step(system, point + 3 * stride * along * units, units, along)
            direction = beyond.tangent * units * (beyond.orientation * orientation or 1)
            point, stride = point + 3 * stride * along * units, 100 * _CORNER
            continue
        # A flip of orientation is a jump to another branch, unless it survives a short stride.
        if found is None or (found[1].orientation * orientation < 0 and stride > _CORNER):
            stride /= 2
            continue
        point, direction, orientation = found[0], found[1].tangent * units, found[1].orientation
        stride *= 2 if found[2] <= 3 else 1.2 if found[2] == 4 else 0.8
        coldest = point if point[-1] < coldest[-1] else coldest
    return coldest


def _sharpened(system: _System, point: Floats) -> Floats:
    """Newton's method without the rounding, while it gains."""
    best, kept = np.inf, point
    while True:
        equations, jacobian = system.at(point, sharp=True)
        if not (miss := np.abs(equations).max()) < 0.9 * best:
            return kept
        change = lu_solve(lu_factor(jacobian, check_finite=False), -equations, check_finite=False)
        best, kept, point = miss, point, point + np.append(change * _noise(point[-1]), 0)
        if not np.isfinite(point).all():
            return kept


def cool(market: PacedMarket, rng: np.random.Generator, most: int, softness: float = 0) -> Cooled:
    """`rng` decides whose limits bind first. The result still needs its check."""
    system = _System(market, np.exp(rng.uniform(-1, 2, len(market.cap))), softness)
    with (
        np.errstate(all="ignore"),
        warnings.catch_warnings(action="ignore", category=LinAlgWarning),
    ):
        point = _sharpened(system, _follow(system, most))
    point[:-1] = np.where(system.limited, np.minimum(point[:-1], system.cap), system.cap)
    shares = system.served(point, shares=int(system.served(point).counts[1])).shares
    return Cooled(
        system.multipliers(point[:-1]), noise := _noise(point[-1]), shares, system.trace(noise)
    )
