"""Find multipliers at which every advertiser is at its cap or at a limit, in a large market.

Steps that grow while an advertiser's slack keeps its sign, and halve when it flips, come close.
Then ties are shared over a width that shrinks in stages, with damped Newton steps at each. Unknowns
are the logarithms of the multipliers.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from posauc.extensions.pacing.market import LOTTERY_WIDTH, PacedMarket, Swept
from posauc.extensions.pacing.sweep import BLOCKER, ENTRY, SPEND, SPEND_SLOPE, VALUE, VALUE_SLOPE
from posauc.runtime import progress
from posauc.runtime.arrays import Array, Floats
from posauc.solvers.algebra.linear import factorise, substitute

_DENSE_BIDDERS = 300
_FEW = 0.03  # of the advertisers: at 8 a keyword, they bid on a fifth of the keywords
_ROWS_EACH = 500  # With fewer for an advertiser, a pass costs less than its linear system.
_PASSES_OF_FEW = 40  # If they have not settled by then, all move together again.
# Under a second price, spend is a staircase in the own multiplier. This is its rough mean slope.
_USUAL_SLOPE = 1.0
_LONGEST_STEP, _LOWEST = 0.7, -60.0


class Schedule(NamedTuple):
    rough_passes: int
    widths: tuple[float, ...]
    early_passes: int  # at most, for each width but the last
    passes: int
    tolerance: float  # what the result must meet; the solver aims lower
    retreats: int = 0  # how often it may go back, to shrink the width by less


ROUGH = Schedule(8, (0.02, 0.005, 0.0015, LOTTERY_WIDTH), 10, 80, 1e-3)
PATIENT = Schedule(20, tuple(np.geomspace(0.3, LOTTERY_WIDTH, 10)), 120, 300, 1e-3, 4)


class Found(NamedTuple):
    multiplier: Floats
    width: float


class _Excess(NamedTuple):
    """By advertiser: how far it is past its nearest limit, and that by spend, value and entry."""

    amount: Floats
    by_spend: Floats
    by_value: Floats
    by_own: Floats
    blocked: Array  # whether `by_own` also holds, negated, for the multiplier of its blocker


class _Slopes(NamedTuple):
    """Of the excesses, by the log multipliers."""

    diagonal: Floats
    pair: Array  # [entry, whose excess or whose multiplier]; a pair may have several
    slope: Floats

    @property
    def strong(self) -> Array:
        """Ties bind a few pairs tightly."""
        return np.abs(self.slope / self.diagonal[self.pair[:, 0]]) > 0.3


def schedule_for(market: PacedMarket) -> Schedule:
    """With one slot at first price, a small budget may live on one tie, which a leap would lose."""
    is_delicate = market.pricing.first_price and len(market.pricing.effect) == 1
    return PATIENT._replace(rough_passes=ROUGH.rough_passes) if is_delicate else ROUGH


def _over(amount: Floats, limit: Floats) -> tuple[Floats, Floats, Floats]:
    """A measure of `amount` over `limit` from -2 to 2, and its slopes by each."""
    total = (amount + limit).clip(1e-150)
    return 2 * (amount - limit) / total, 4 * limit / total**2, -4 * amount / total**2


def _excess(market: PacedMarket, x: Floats, totals: Floats, width: float) -> _Excess:
    own, spend, value = market.campaigns, totals[:, SPEND], totals[:, VALUE]
    has_budget = np.isfinite(own.budget)
    has_target = (own.target > 0) & (not market.pricing.first_price)
    budget, by_spend, _ = _over(spend, np.where(has_budget, own.budget, 1))
    target, by_cost, by_value = _over(own.target * spend, value)
    # One with a target that wins nothing rises until it would win, at a price that breaks it.
    with np.errstate(divide="ignore"):
        safe = x + np.log(own.target)
        short = 2.5 * width - np.log(totals[:, ENTRY]) if width else np.full(len(x), -2.0)
    idle = has_target & (value == 0)
    target = np.where(idle, np.minimum(safe, short).clip(-2), target)
    options = np.array(
        [
            x - np.log(market.highest),
            np.where(has_budget, budget, -np.inf),
            np.where(has_target, target, -np.inf),
        ]
    )
    which = options.argmax(axis=0)
    winning, waiting = (which == 2) & ~idle, (which == 2) & idle
    return _Excess(
        np.where(own.budget > 0, options.max(axis=0), 0.0),
        (which == 1) * by_spend + winning * by_cost * own.target,
        winning * by_value,
        1.0 * ((which == 0) | waiting | (own.budget == 0)),
        waiting & (short < safe) & (totals[:, BLOCKER] >= 0) & np.isfinite(totals[:, ENTRY]),
    )


def _multipliers(market: PacedMarket, x: Floats) -> Floats:
    return np.where(market.campaigns.budget > 0, np.minimum(np.exp(x), market.highest), 0.0)


def sign_steps(
    excess_at: Callable[[Floats], Floats], x: Floats, top: Floats, passes: int
) -> Floats:
    step, last = np.full(len(x), 0.4), np.zeros(len(x))
    for _ in range(passes):
        excess = excess_at(x)
        step = np.where(excess * last < 0, step / 2, np.minimum(step * 1.2, 2 * _LONGEST_STEP))
        x, last = (x - np.clip(2 * excess, -step, step)).clip(_LOWEST, top), excess
    return x


def rough(market: PacedMarket, start: Floats, passes: int) -> Floats:
    """Multipliers near an equilibrium, with no tie shared."""

    def excess_at(x: Floats) -> Floats:
        return _excess(market, x, market.sweep(_multipliers(market, x)).totals, 0.0).amount

    return _multipliers(
        market, sign_steps(excess_at, np.log(start), np.log(market.highest), passes)
    )


def _solved(slopes: _Slopes, right: Floats) -> Floats:
    n, (diagonal, pair, slope) = len(right), slopes
    if n <= _DENSE_BIDDERS:  # LAPACK's idle threads would spin on the cores that sweep.
        matrix, pivots = np.diag(diagonal), np.empty(n, np.int64)
        matrix += np.bincount(pair[:, 0] * n + pair[:, 1], slope, n * n).reshape(n, n)
        if not factorise(matrix, n, pivots):
            return right / diagonal
        substitute(matrix, n, pivots, solution := right.copy())
        return solution
    from scipy import sparse
    from scipy.sparse import linalg

    # The strong pairs are solved exactly, as a guide for the rest.
    scaled, whole = slope / diagonal[pair[:, 0]], sparse.eye_array(n)
    strong = slopes.strong
    guide = linalg.splu(
        (1.0001 * whole + sparse.coo_array((scaled[strong], pair[strong].T), (n, n))).tocsc()
    )
    rest = sparse.coo_array((scaled, pair.T), (n, n))
    product = linalg.LinearOperator((n, n), lambda v: v + rest @ v)
    return linalg.gmres(
        product,
        right / diagonal,
        rtol=0.02,
        restart=20,
        maxiter=1,
        M=linalg.LinearOperator((n, n), guide.solve),
    )[0]


def _linearised(swept: Swept, excess: _Excess, radius: Floats, tolerance: float) -> _Slopes:
    """Where nothing moves with its multiplier, an advertiser steps by up to its `radius`."""
    totals, whose = swept.totals, swept.pair[:, 0]
    own = (
        excess.by_own
        + excess.by_spend * totals[:, SPEND_SLOPE]
        + excess.by_value * totals[:, VALUE_SLOPE]
    )
    slope = (
        excess.by_spend[whose] * swept.slope[:, SPEND]
        + excess.by_value[whose] * swept.slope[:, VALUE]
    )
    blocked, kept = np.flatnonzero(excess.blocked), slope != 0
    pair = np.concatenate(
        (swept.pair[kept], np.column_stack((blocked, totals[blocked, BLOCKER])).astype(np.int32))
    )
    damping = ((np.abs(excess.amount) + 0.3 * tolerance) / radius + _USUAL_SLOPE) * (
        excess.by_own == 0
    )
    return _Slopes(np.abs(own) + damping, pair, np.append(slope[kept], -np.ones(len(blocked))))


def _with_partners(chosen: Array, slopes: _Slopes) -> Array:
    """Those advertisers, and all whom a chain of ties binds to them."""
    one, other = slopes.pair[slopes.strong].T
    while (joining := chosen[one] != chosen[other]).any():
        chosen[one[joining]] = chosen[other[joining]] = True
    return chosen


def _only(moving: Array, excess: _Excess) -> _Excess:
    """The others count as settled at a cap."""
    return _Excess(*(part * moving for part in excess))._replace(
        by_own=np.where(moving, excess.by_own, 1)
    )


def _settle(
    market: PacedMarket,
    x: Floats,
    width: float,
    tolerance: float,
    passes: int,
    moving: Array | None = None,
) -> tuple[Floats, float]:
    """The best point met, and its largest excess.

    Most passes are for the sake of a few advertisers. Those alone are then `moving`, on their own
    keywords, and the next pass over all checks what that has done to the others.
    """
    top, keywords = np.log(market.highest), None if moving is None else market.keywords_of(moving)
    radius = np.full(len(x), width)
    last = np.zeros(len(x))
    best = (np.inf, x)
    narrows = moving is None and len(market.lean) >= _ROWS_EACH * max(len(x), _DENSE_BIDDERS)
    for _ in range(passes):
        swept = market.sweep(_multipliers(market, x), width, slopes=True, keywords=keywords)
        excess = _excess(market, x, swept.totals, width)
        excess = excess if moving is None else _only(moving, excess)
        if (worst := np.abs(excess.amount).max()) < best[0]:
            best = worst, x
        if worst < tolerance:
            break
        flipped = excess.amount * last < 0
        radius = np.where(flipped, radius / 2, radius * 1.3).clip(width / 30, _LONGEST_STEP)
        slopes = _linearised(swept, excess, radius, tolerance)
        if narrows:
            few = _with_partners(np.abs(excess.amount) >= tolerance, slopes)
            if few.mean() < _FEW:
                x, miss = _settle(market, x, width, tolerance / 2, _PASSES_OF_FEW, few)
                narrows = miss < tolerance
                continue
        step = np.nan_to_num(_solved(slopes, -excess.amount))
        reach = np.where(excess.by_own > 0, _LONGEST_STEP, np.minimum(4 * radius, _LONGEST_STEP))
        x, last = (x + step.clip(-reach, reach)).clip(_LOWEST, top), excess.amount
    return best[1], best[0]


def find(market: PacedMarket, start: Floats, schedule: Schedule) -> Found:
    """The result still needs its check."""
    x = np.log(rough(market, start, schedule.rough_passes).clip(1e-300)).clip(_LOWEST)
    market.set_leans()
    top, path = np.log(market.highest), list[tuple[float, Floats]]()
    widths, retreats, tolerance = list(schedule.widths[::-1]), schedule.retreats, schedule.tolerance
    settled = False
    while widths:
        width, start = widths.pop(), x
        progress.report(f"sharing ties within {width:.1g}")
        if path[1:]:  # While the ties stay the same, the solution is linear in the width.
            (wider, before), (wide, _) = path[-2:]
            start = (x + (x - before) * (width - wide) / (wide - wider)).clip(_LOWEST, top)
        aim = max(3 * tolerance, min(width / 10, 1e-3)) if widths else tolerance / 3
        passes = schedule.early_passes if widths else schedule.passes
        found, miss = _settle(market, start, width, aim, passes)
        if miss >= 30 * aim and settled and retreats:  # The width shrank too fast.
            widths += [width, math.sqrt(width * path[-1][0])]
            retreats -= 1
            continue
        x, settled = found, miss < 30 * aim
        path = [*path, (width, x)] if settled else [(width, x)]
    return Found(_multipliers(market, x), float(width))
