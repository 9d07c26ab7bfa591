"""Bound the best liquid welfare, and the revenue of all equilibria, by mathematical programs.

HiGHS solves them in floating point, so each of its answers is checked in the market's own money.
"""

import contextlib
import ctypes
import os
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from posauc.auctions.rules import Rules
from posauc.extensions.pacing.equilibrium import sign_steps
from posauc.extensions.pacing.market import Campaigns, PacedMarket
from posauc.extensions.pacing.sweep import VALUE
from posauc.runtime.arrays import Floats, Ints

_MOST_VARIABLES, _DUAL_PASSES = 20_000, 14
_CLOSED_GAP = 1e-9
_MOST_ROWS, _MOST_NODES = 40, 20_000
_TOLERANCE = 1e-6  # of each amount that is checked
_SMALLEST_BID = 1e-5  # as a share of its keyword's highest; HiGHS's tolerance is a tenth of this


class OptimumBounds(NamedTuple):
    """This holds a lower and an upper bound, which are equal once an optimum is proved."""

    low: float
    high: float


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """Discard standard output, to which HiGHS writes some lines whatever its options say."""
    sys.stdout.flush()
    kept = os.dup(1)
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), 1)
    try:
        yield
    finally:
        ctypes.CDLL(None).fflush(None)
        os.dup2(kept, 1)
        os.close(kept)


@silenced()
def _by_program(campaigns: Campaigns, worth: Floats, effects: Floats) -> OptimumBounds | None:
    """Bound the optimum from a linear program's solution, or return None if HiGHS fails.

    A variable is a row's share of a slot, as a part of the largest share that its advertiser could
    pay for. Every limit is then 1, whatever the amounts. HiGHS's objective is not trusted: its
    allocation gives the lower bound, and its prices the upper one.
    """
    from scipy import optimize, sparse

    slots = len(effects)
    row, slot = np.nonzero(np.outer(worth, effects))
    keyword = campaigns.start.searchsorted(row, "right") - 1
    bidder = campaigns.bidder[row]
    slot_value = worth[row] * effects[slot]
    gain = np.minimum(slot_value, campaigns.budget[bidder])
    if not len(gain):
        return OptimumBounds(0.0, 0.0)
    share = gain / slot_value
    # Each slot is filled once, each ad is shown once, and each budget is spent once.
    uses = [
        (keyword * slots + slot, share),
        (row, share),
        (bidder, gain / campaigns.budget[bidder]),
    ]
    variables = np.arange(len(gain))
    matrix = sparse.vstack([sparse.coo_array((used, (limit, variables))) for limit, used in uses])
    unit = gain.max() / 1e3  # HiGHS ignores gains under 1e-7 units.
    result = optimize.linprog(-gain / unit, matrix, np.ones(matrix.shape[0]), bounds=(0, 1))
    if not result.success:
        return None
    allocation = result.x.clip(0, 1)
    low = float(gain @ allocation / max((matrix @ allocation).max(), 1))
    prices = (-result.ineqlin.marginals * unit).clip(0)
    high = float(prices.sum() + (gain - matrix.T @ prices).clip(0).sum())
    return OptimumBounds(high if high - low <= _CLOSED_GAP * high else low, high)


def _by_duality(campaigns: Campaigns, liquid: Floats, effects: Floats) -> OptimumBounds:
    """Bound the optimum by descending on the Lagrangian dual.

    For any weights from 0 to 1, the best weighted value plus the sum of (1 - weight) x budget is an
    upper bound. The allocation with that value gives a lower one.
    """
    market = PacedMarket(campaigns._replace(value=liquid), Rules("wGFP", reserve=0), effects, 1)
    budget = np.where(np.isinf(campaigns.budget), 0, campaigns.budget)
    best = [0.0, np.inf]

    def excess_at(log_weight: Floats) -> Floats:
        weight = np.exp(log_weight)
        value = market.sweep(weight).totals[:, VALUE]
        best[0] = max(best[0], np.minimum(value, campaigns.budget).sum())
        best[1] = min(best[1], weight @ value + (1 - weight) @ budget)
        return np.where(
            np.isinf(campaigns.budget), -1, 2 * (value - budget) / (value + budget + 1e-300)
        )

    sign_steps(
        excess_at, np.zeros(len(budget)), np.zeros(len(budget)), _DUAL_PASSES if budget.any() else 1
    )
    return OptimumBounds(float(best[0]), float(max(best)))


def best_liquid_welfare(campaigns: Campaigns, effects: Floats) -> OptimumBounds:
    """Bound the best liquid welfare over all ways to share the slots, with no reserve."""
    liquid = campaigns.value / np.where(campaigns.target > 0, campaigns.target, 1)[campaigns.bidder]
    liquid = liquid * (campaigns.budget > 0)[campaigns.bidder]
    if not liquid.any():
        return OptimumBounds(0.0, 0.0)
    effects = np.sort(effects)[::-1]
    effects = effects[: int(np.diff(campaigns.start).max())].copy()
    if len(liquid) * len(effects) <= _MOST_VARIABLES and np.isfinite(campaigns.budget).any():
        bounds = _by_program(
            campaigns, liquid * campaigns.quality * campaigns.row_searches, effects
        )
        if bounds is not None:
            return bounds
    return _by_duality(campaigns, liquid, effects)


class RevenueExtremes(NamedTuple):
    """This holds what the mixed-integer program shows about the revenue of all equilibria."""

    reached: list[float]  # the revenues of the equilibria that passed the check
    bounds: OptimumBounds | None  # No equilibrium passes these.
    proved: bool  # Both bounds are reached.


class _Contest(NamedTuple):
    """This holds the rows of the keywords that can have a price.

    The seller is the last bidder. It bids the reserve, and what it wins stays unsold.
    """

    keyword: Ints
    bidder: Ints
    score: Floats  # at a multiplier of 1, as a share of the keyword's highest
    cost: Floats  # the money paid for all of the keyword's searches, at a price of 1
    budget: Floats  # [bidder]; infinite if it could never be spent


def _contest(market: PacedMarket) -> _Contest | None:
    """Return the program's data, or None where it would not be linear or would be too large."""
    campaigns = market.campaigns
    pricing = market.pricing
    weight = market.entries.weight
    if campaigns.target.any() or pricing.first_price or len(pricing.effect) != 1:
        return None
    if len(campaigns.value) > _MOST_ROWS or (market.rules.reserve and pricing.anchored):
        return None
    keyword = np.repeat(np.arange(len(campaigns.searches)), np.diff(campaigns.start))
    reserves = market.entries.reserve * weight if market.rules.reserve else np.zeros(len(weight))
    reserve = reserves[campaigns.start[:-1]]
    if not np.allclose(reserves, reserve[keyword], rtol=1e-12, atol=0):
        return None
    cost = campaigns.row_searches * pricing.effect[0] * campaigns.quality / weight
    cost = np.append(cost, np.zeros(len(reserve)))
    keyword = np.append(keyword, np.arange(len(reserve)))
    bidder = np.append(campaigns.bidder, np.full(len(reserve), len(campaigns.budget)))
    score = np.append(campaigns.value * weight, reserve)
    budget = np.append(campaigns.budget, np.inf)

    bids = (score > 0) & (score >= reserve[keyword] * (1 - 1e-12)) & (budget[bidder] > 0)
    contested = (np.bincount(keyword, bids) > 1) & (campaigns.searches > 0)
    rows = bids & contested[keyword]
    keyword = np.unique(keyword[rows], return_inverse=True)[1]
    bidder = bidder[rows]
    score = score[rows]
    cost = cost[rows]
    top = _ranked(keyword, score)[keyword, 0]
    most_spend = np.bincount(bidder, cost * score, len(budget))
    budget[(budget > most_spend * (1 + _TOLERANCE)) | (budget == 0)] = np.inf
    return _Contest(keyword, bidder, score / top, cost * top, budget)


def _ranked(keyword: Ints, bid: Floats) -> Floats:
    """Return each keyword's highest and second highest bid."""
    return np.reshape([np.sort(bid[keyword == k])[:-3:-1] for k in np.unique(keyword)], (-1, 2))


def _checked_revenue(contest: _Contest, multiplier: Floats, paid: Floats) -> float | None:
    """Clear the auctions afresh, and return their revenue if this is an equilibrium.

    `paid` only says in what proportion tied bidders share a keyword.
    """
    keyword, bidder, score, cost, budget = contest
    bid = score * multiplier[bidder]
    top, price = _ranked(keyword, bid)[keyword].T
    share = np.where(bid >= top * (1 - _TOLERANCE), paid.clip(1e-300), 0)
    share /= np.bincount(keyword, share)[keyword]
    spend = np.bincount(bidder, share * price * cost, len(budget))
    nearest_limit = np.maximum(multiplier, spend / budget)
    return float(spend.sum()) if np.abs(nearest_limit - 1).max() <= _TOLERANCE else None


def _program(contest: _Contest) -> tuple[dict[str, Floats], list[Any], Any]:
    """Return the matrix that picks each kind of variable, the constraints, and which are whole."""
    from scipy.optimize import LinearConstraint

    keyword, bidder, score, cost, budget = contest
    rows = len(score)
    bidders = len(budget)
    keywords = keyword.max() + 1
    real = {"multiplier": bidders, "top": keywords, "price": keywords, "paid": rows}
    sizes = real | {"at_budget": bidders, "may_win": rows, "winner": rows, "second": rows}
    edges = np.cumsum(list(sizes.values()))
    pick = dict(zip(sizes, np.split(np.eye(edges[-1]), edges[:-1]), strict=True))
    bid = score[:, None] * pick["multiplier"][bidder]
    top = pick["top"][keyword]
    price = pick["price"][keyword]
    of_keyword = np.eye(keywords)[keyword].T
    of_bidder = np.eye(bidders)[bidder].T
    used = of_bidder @ (cost[:, None] * pick["paid"]) / budget[:, None]
    conditions = [
        (used, 0, 1),
        (used - pick["at_budget"], 0, np.inf),
        (pick["multiplier"] + pick["at_budget"], 1, np.inf),
        (of_keyword @ pick["paid"] - pick["price"], 0, 0),
        (pick["may_win"] - pick["paid"], 0, np.inf),
        (top - bid, 0, np.inf),
        (top - bid + pick["may_win"], -np.inf, 1),
        (pick["may_win"] - pick["winner"], 0, np.inf),
        (price - bid + pick["winner"], 0, np.inf),
        (price - bid + pick["second"], -np.inf, 1),
        (pick["winner"] + pick["second"], 0, 1),
        (of_keyword @ pick["winner"], 1, 1),
        (of_keyword @ pick["second"], 1, 1),
    ]
    whole = np.arange(edges[-1]) >= sum(real.values())
    return pick, [LinearConstraint(*condition) for condition in conditions], whole


def _is_well_scaled(contest: _Contest) -> bool:
    """Return whether every paced bid is large enough for HiGHS's tolerances.

    An advertiser that paces spends its budget, which puts a floor under its multiplier.
    """
    _, bidder, score, cost, budget = contest
    most_spend = np.bincount(bidder, cost * score, len(budget))
    least_multiplier = 1 / np.maximum(most_spend / budget, 1)
    return bool((score * least_multiplier[bidder]).min() >= _SMALLEST_BID)


@silenced()
def revenue_extremes(market: PacedMarket) -> RevenueExtremes:
    """Seek the least and the greatest revenue of the equilibria of a small one-slot market.

    The mixed-integer program is that of Conitzer, Kroer, Sodomka and Stier-Moses (2022). Each
    answer is checked as an equilibrium in the market's own money, and HiGHS's bound counts only in
    a well-scaled market. For a market that the program does not fit, the result is empty.
    """
    from scipy.optimize import milp

    contest = _contest(market)
    if contest is None:
        return RevenueExtremes([], None, False)
    if not len(contest.score):
        return RevenueExtremes([0.0], OptimumBounds(0.0, 0.0), True)
    pick, constraints, whole = _program(contest)
    # HiGHS stops within 1e-6 units of the optimum. In a well-scaled market, the dearest keyword
    # alone earns about a unit or more.
    unit = _SMALLEST_BID * contest.cost.max()
    reached, bounds = [], []
    for sign in (1, -1):
        objective = sign * contest.cost @ pick["paid"] / unit
        options = {"node_limit": _MOST_NODES, "mip_rel_gap": 1e-9}
        result = milp(
            objective, constraints=constraints, integrality=whole, bounds=(0, 1), options=options
        )
        if result.x is None:  # An equilibrium exists, so even "infeasible" is a failure.
            continue
        if result.success or result.mip_node_count >= _MOST_NODES:
            bounds.append(max(0.0, float(sign * unit * result.mip_dual_bound)))
        # With the choices made whole, the prices come out far more exact.
        choices = np.where(whole, result.x.round(), 0), np.where(whole, result.x.round(), 1)
        exact = milp(objective, constraints=constraints, bounds=choices)
        if exact.success:
            revenue = _checked_revenue(
                contest, pick["multiplier"] @ exact.x, pick["paid"] @ exact.x
            )
            if revenue is not None:
                reached.append(revenue)
    if len(bounds) < 2 or not np.isfinite(bounds).all() or not _is_well_scaled(contest):
        return RevenueExtremes(reached, None, False)
    proved = len(reached) == 2 and np.allclose(reached, bounds, rtol=10 * _TOLERANCE, atol=0)
    return RevenueExtremes(reached, OptimumBounds(*sorted(reached if proved else bounds)), proved)
