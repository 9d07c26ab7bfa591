"""Find multipliers at which every advertiser is at its cap or at a limit, in a large market.

The unknowns are the log multipliers. An advertiser's excess is how far it is past its nearest
limit, so in equilibrium every excess is 0.

1. Come close by steps that grow while an excess keeps its sign, and halve when it flips.
2. Share ties by a lottery (see `sweep`), and take damped Newton steps on the excesses.
3. Narrow the lottery, and repeat step 2 until the last width of the schedule.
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
_UNCHANGED = 0.02  # An excess has stalled if a step changes it by less than this share.
_USUAL_PASSES = 20  # Most markets settle within these, and longer steps would only disturb them.
_LONGEST_STEP, _LOWEST = 0.7, -60.0


class Schedule(NamedTuple):
    """This sets the lottery's widths, and how many passes over the keywords each may take."""

    rough_passes: int
    widths: tuple[float, ...]
    early_passes: int  # at most, for each width but the last
    passes: int
    tolerance: float  # what the result must meet; the solver aims lower
    retreats: int = 0  # how often it may go back, to shrink the width by less


ROUGH = Schedule(8, (0.02, 0.005, 0.0015, LOTTERY_WIDTH), 10, 80, 1e-3)
PATIENT = Schedule(20, tuple(np.geomspace(0.3, LOTTERY_WIDTH, 10)), 120, 300, 1e-3, 4)


class LotterySolution(NamedTuple):
    """This holds multipliers, and the width of the lottery that shares their ties."""

    multiplier: Floats
    width: float


class _Excess(NamedTuple):
    """This holds each excess, and its slopes by spend, value and the own log multiplier."""

    amount: Floats
    by_spend: Floats
    by_value: Floats
    by_own: Floats
    blocked: Array  # whether `by_own` also holds, negated, for the multiplier of its blocker


class _Slopes(NamedTuple):
    """This is the sparse Jacobian of the excesses by the log multipliers."""

    diagonal: Floats
    pair: Array  # [entry, whose excess or whose multiplier]; a pair may have several
    slope: Floats

    @property
    def strong(self) -> Array:
        """Mark the entries that are large beside their diagonal, as those of a tie are."""
        return np.abs(self.slope / self.diagonal[self.pair[:, 0]]) > 0.3


def schedule_for(market: PacedMarket) -> Schedule:
    """Return the schedule to try first.

    With one slot at first price, a small budget may depend on one tie, which is lost if the lottery
    narrows too fast.
    """
    is_delicate = market.pricing.first_price and len(market.pricing.effect) == 1
    return PATIENT._replace(rough_passes=ROUGH.rough_passes) if is_delicate else ROUGH


def _over(amount: Floats, limit: Floats) -> tuple[Floats, Floats, Floats]:
    """Return a measure from -2 to 2 of `amount` over `limit`, and its slopes by each."""
    total = (amount + limit).clip(1e-150)
    return 2 * (amount - limit) / total, 4 * limit / total**2, -4 * amount / total**2


def _excess(market: PacedMarket, log_multiplier: Floats, totals: Floats, width: float) -> _Excess:
    """Return each advertiser's largest excess over its cap, its budget and its target."""
    campaigns = market.campaigns
    spend = totals[:, SPEND]
    value = totals[:, VALUE]
    has_budget = np.isfinite(campaigns.budget)
    has_target = (campaigns.target > 0) & (not market.pricing.first_price)
    budget, by_spend, _ = _over(spend, np.where(has_budget, campaigns.budget, 1))
    target, by_cost, by_value = _over(campaigns.target * spend, value)
    # One with a target that wins nothing rises until it would win, at a price that breaks it.
    with np.errstate(divide="ignore"):
        safe = log_multiplier + np.log(campaigns.target)
        short = (
            2.5 * width - np.log(totals[:, ENTRY]) if width else np.full(len(log_multiplier), -2.0)
        )
    idle = has_target & (value == 0)
    target = np.where(idle, np.minimum(safe, short).clip(-2), target)
    options = np.array(
        [
            log_multiplier - np.log(market.highest),
            np.where(has_budget, budget, -np.inf),
            np.where(has_target, target, -np.inf),
        ]
    )
    nearest_limit = options.argmax(axis=0)
    winning = (nearest_limit == 2) & ~idle
    waiting = (nearest_limit == 2) & idle
    return _Excess(
        np.where(campaigns.budget > 0, options.max(axis=0), 0.0),
        (nearest_limit == 1) * by_spend + winning * by_cost * campaigns.target,
        winning * by_value,
        1.0 * ((nearest_limit == 0) | waiting | (campaigns.budget == 0)),
        waiting & (short < safe) & (totals[:, BLOCKER] >= 0) & np.isfinite(totals[:, ENTRY]),
    )


def _multipliers(market: PacedMarket, log_multiplier: Floats) -> Floats:
    """Return the capped multipliers. An advertiser with a budget of 0 does not bid."""
    return np.where(
        market.campaigns.budget > 0, np.minimum(np.exp(log_multiplier), market.highest), 0.0
    )


def sign_steps(
    excess_at: Callable[[Floats], Floats], log_multiplier: Floats, top: Floats, passes: int
) -> Floats:
    """Move against each excess, by a step that halves when its sign flips and else grows."""
    step = np.full(len(log_multiplier), 0.4)
    last_excess = np.zeros(len(log_multiplier))
    for _ in range(passes):
        excess = excess_at(log_multiplier)
        step = np.where(
            excess * last_excess < 0, step / 2, np.minimum(step * 1.2, 2 * _LONGEST_STEP)
        )
        log_multiplier = (log_multiplier - np.clip(2 * excess, -step, step)).clip(_LOWEST, top)
        last_excess = excess
    return log_multiplier


def rough(market: PacedMarket, start: Floats, passes: int) -> Floats:
    """Return multipliers near an equilibrium, with no tie shared."""

    def excess_at(log_multiplier: Floats) -> Floats:
        return _excess(
            market, log_multiplier, market.sweep(_multipliers(market, log_multiplier)).totals, 0.0
        ).amount

    return _multipliers(
        market, sign_steps(excess_at, np.log(start), np.log(market.highest), passes)
    )


def _solved(slopes: _Slopes, right: Floats) -> Floats:
    """Solve the Newton system, directly if it is small and otherwise by GMRES."""
    size = len(right)
    (diagonal, pair, slope) = slopes
    if size <= _DENSE_BIDDERS:  # LAPACK's idle threads would spin on the cores that sweep.
        matrix = np.diag(diagonal)
        pivots = np.empty(size, np.int64)
        matrix += np.bincount(pair[:, 0] * size + pair[:, 1], slope, size * size).reshape(
            size, size
        )
        if not factorise(matrix, size, pivots):
            return right / diagonal
        solution = right.copy()
        substitute(matrix, size, pivots, solution)
        return solution
    from scipy import sparse
    from scipy.sparse import linalg

    # The strong pairs are solved exactly, as a guide for the rest.
    scaled = slope / diagonal[pair[:, 0]]
    identity = sparse.eye_array(size)
    strong = slopes.strong
    guide = linalg.splu(
        (
            1.0001 * identity + sparse.coo_array((scaled[strong], pair[strong].T), (size, size))
        ).tocsc()
    )
    rest = sparse.coo_array((scaled, pair.T), (size, size))
    product = linalg.LinearOperator((size, size), lambda v: v + rest @ v)
    return linalg.gmres(
        product,
        right / diagonal,
        rtol=0.02,
        restart=20,
        maxiter=1,
        M=linalg.LinearOperator((size, size), guide.solve),
    )[0]


def _linearised(
    swept: Swept, excess: _Excess, radius: Floats, tolerance: float, stalled: Array
) -> _Slopes:
    """Return the Jacobian, damped so that an advertiser with no slope steps by at most `radius`."""
    totals = swept.totals
    whose = swept.pair[:, 0]
    diagonal = (
        excess.by_own
        + excess.by_spend * totals[:, SPEND_SLOPE]
        + excess.by_value * totals[:, VALUE_SLOPE]
    )
    slope = (
        excess.by_spend[whose] * swept.slope[:, SPEND]
        + excess.by_value[whose] * swept.slope[:, VALUE]
    )
    blocked = np.flatnonzero(excess.blocked)
    kept = slope != 0
    pair = np.concatenate(
        (swept.pair[kept], np.column_stack((blocked, totals[blocked, BLOCKER])).astype(np.int32))
    )
    # Far under its budget, an advertiser's nearest limit is its cap. Undamped, it would leap there
    # over the tie that spends the budget, and cycle.
    damping = np.abs(excess.amount) / radius
    damping += (0.3 * tolerance / radius + _USUAL_SLOPE * ~stalled) * (excess.by_own == 0)
    damping[blocked] = 0
    return _Slopes(np.abs(diagonal) + damping, pair, np.append(slope[kept], -np.ones(len(blocked))))


def _with_partners(chosen: Array, slopes: _Slopes) -> Array:
    """Return the chosen advertisers, and all whom a chain of ties binds to them."""
    one, other = slopes.pair[slopes.strong].T
    while True:
        joining = chosen[one] != chosen[other]
        if not joining.any():
            return chosen
        chosen[one[joining]] = chosen[other[joining]] = True


def _only(moving: Array, excess: _Excess) -> _Excess:
    """Return the excesses in which all but the `moving` advertisers count as settled at a cap."""
    return _Excess(*(part * moving for part in excess))._replace(
        by_own=np.where(moving, excess.by_own, 1)
    )


def _settle(
    market: PacedMarket,
    log_multiplier: Floats,
    width: float,
    tolerance: float,
    passes: int,
    moving: Array | None = None,
) -> tuple[Floats, float]:
    """Take damped Newton steps at one width, and return the best point and its largest excess.

    Most passes are for the sake of a few advertisers. Those alone are then `moving`, on their own
    keywords, and the next pass over all checks what that has done to the others.
    """
    top = np.log(market.highest)
    keywords = None if moving is None else market.keywords_of(moving)
    radius = np.full(len(log_multiplier), width)
    last_excess = np.zeros(len(log_multiplier))
    last_step = np.zeros(len(log_multiplier))
    best = (np.inf, log_multiplier)
    narrows = moving is None and len(market.lean) >= _ROWS_EACH * max(
        len(log_multiplier), _DENSE_BIDDERS
    )
    for passes_done in range(passes):
        swept = market.sweep(
            _multipliers(market, log_multiplier), width, slopes=True, keywords=keywords
        )
        excess = _excess(market, log_multiplier, swept.totals, width)
        excess = excess if moving is None else _only(moving, excess)
        worst = np.abs(excess.amount).max()
        if worst < best[0]:
            best = worst, log_multiplier
        if worst < tolerance:
            break
        flipped = excess.amount * last_excess < 0
        radius = np.where(flipped, radius / 2, radius * 1.3)
        # On a long flat stair, a small excess would only creep. So its steps grow instead.
        size = np.abs(excess.amount)
        unchanged = np.abs(excess.amount - last_excess) < _UNCHANGED * size
        stalled = unchanged & (size > tolerance) & (passes_done >= _USUAL_PASSES)
        radius = np.where(stalled, np.minimum(radius, 2 * np.abs(last_step)), radius)
        radius = radius.clip(width / 30, _LONGEST_STEP)
        slopes = _linearised(swept, excess, radius, tolerance, stalled)
        if narrows:
            few = _with_partners(size >= tolerance, slopes)
            if few.mean() < _FEW:
                log_multiplier, miss = _settle(
                    market, log_multiplier, width, tolerance / 2, _PASSES_OF_FEW, few
                )
                narrows = miss < tolerance
                continue
        step = np.nan_to_num(_solved(slopes, -excess.amount))
        reach = np.where(excess.by_own > 0, _LONGEST_STEP, np.minimum(4 * radius, _LONGEST_STEP))
        last_step = step.clip(-reach, reach)
        log_multiplier = (log_multiplier + last_step).clip(_LOWEST, top)
        last_excess = excess.amount
    return best[1], best[0]


def find(market: PacedMarket, start: Floats, schedule: Schedule) -> LotterySolution:
    """Follow the schedule from `start`. `outcome_of` checks whether the end is an equilibrium."""
    log_multiplier = np.log(rough(market, start, schedule.rough_passes).clip(1e-300)).clip(_LOWEST)
    market.set_leans()
    top = np.log(market.highest)
    path: list[tuple[float, Floats]] = []  # the widths settled in a row, with their solutions
    widths = list(schedule.widths[::-1])
    retreats = schedule.retreats
    tolerance = schedule.tolerance
    settled = False
    while widths:
        width = widths.pop()
        start = log_multiplier
        progress.report(f"sharing ties within {width:.1g}")
        if path[1:]:  # While the ties stay the same, the solution is linear in the width.
            (wider, before), (wide, _) = path[-2:]
            start = (
                log_multiplier + (log_multiplier - before) * (width - wide) / (wide - wider)
            ).clip(_LOWEST, top)
        aim = max(3 * tolerance, min(width / 10, 1e-3)) if widths else tolerance / 3
        passes = schedule.early_passes if widths else schedule.passes
        candidate, miss = _settle(market, start, width, aim, passes)
        if miss >= 30 * aim and settled and retreats:  # The width shrank too fast.
            widths += [width, math.sqrt(width * path[-1][0])]
            retreats -= 1
            continue
        log_multiplier = candidate
        settled = miss < 30 * aim
        path = [*path, (width, log_multiplier)] if settled else [(width, log_multiplier)]
    return LotterySolution(_multipliers(market, log_multiplier), float(width))
