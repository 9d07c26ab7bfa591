"""The least and the greatest revenue of the pacing equilibria of a small market with one slot.

The mixed-integer program is that of Conitzer, Kroer, Sodomka and Stier-Moses (2022). HiGHS solves
it in floating point, so each answer is checked as an equilibrium in the market's own money, and
HiGHS's bound counts only where every bid is large enough for its tolerances.
"""

from typing import Any, NamedTuple

import numpy as np

from posauc.extensions.pacing.market import PacedMarket
from posauc.extensions.pacing.programs import Bounds, silenced
from posauc.runtime.arrays import Floats, Ints

_MOST_ROWS, _MOST_NODES = 40, 20_000
_TOLERANCE = 1e-6  # of each amount that is checked
_SMALLEST_BID = 1e-5  # as a share of its keyword's highest; HiGHS's tolerance is a tenth of this


class RevenueExtremes(NamedTuple):
    reached: list[float]  # the revenues of the equilibria that passed the check
    bounds: Bounds | None  # No equilibrium passes these.
    proved: bool  # Both bounds are reached.


class _Contest(NamedTuple):
    """The rows of the keywords that can have a price.

    The seller is the last bidder. It bids the reserve, and what it wins stays unsold.
    """

    keyword: Ints
    bidder: Ints
    score: Floats  # at a multiplier of 1, as a share of the keyword's highest
    cost: Floats  # the money paid for all of the keyword's searches, at a price of 1
    budget: Floats  # [bidder]; infinite if it could never be spent


def _contest(market: PacedMarket) -> _Contest | None:
    """Return None where the program would not be linear, or would be too large."""
    campaigns, pricing, weight = market.campaigns, market.pricing, market.entries.weight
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
    bidder, score, cost = bidder[rows], score[rows], cost[rows]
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
    rows, bidders, keywords = len(score), len(budget), keyword.max() + 1
    real = {"multiplier": bidders, "top": keywords, "price": keywords, "paid": rows}
    sizes = real | {"at_budget": bidders, "may_win": rows, "winner": rows, "second": rows}
    edges = np.cumsum(list(sizes.values()))
    x = dict(zip(sizes, np.split(np.eye(edges[-1]), edges[:-1]), strict=True))
    bid = score[:, None] * x["multiplier"][bidder]
    top, price = x["top"][keyword], x["price"][keyword]
    of_keyword, of_bidder = np.eye(keywords)[keyword].T, np.eye(bidders)[bidder].T
    used = of_bidder @ (cost[:, None] * x["paid"]) / budget[:, None]
    conditions = [
        (used, 0, 1),
        (used - x["at_budget"], 0, np.inf),
        (x["multiplier"] + x["at_budget"], 1, np.inf),
        (of_keyword @ x["paid"] - x["price"], 0, 0),
        (x["may_win"] - x["paid"], 0, np.inf),
        (top - bid, 0, np.inf),
        (top - bid + x["may_win"], -np.inf, 1),
        (x["may_win"] - x["winner"], 0, np.inf),
        (price - bid + x["winner"], 0, np.inf),
        (price - bid + x["second"], -np.inf, 1),
        (x["winner"] + x["second"], 0, 1),
        (of_keyword @ x["winner"], 1, 1),
        (of_keyword @ x["second"], 1, 1),
    ]
    whole = np.arange(edges[-1]) >= sum(real.values())
    return x, [LinearConstraint(*condition) for condition in conditions], whole


def _is_well_scaled(contest: _Contest) -> bool:
    """An advertiser that paces spends its budget, which puts a floor under its multiplier."""
    _, bidder, score, cost, budget = contest
    most_spend = np.bincount(bidder, cost * score, len(budget))
    least_multiplier = 1 / np.maximum(most_spend / budget, 1)
    return bool((score * least_multiplier[bidder]).min() >= _SMALLEST_BID)


@silenced()
def revenue_extremes(market: PacedMarket) -> RevenueExtremes:
    """Say what the program shows, which is nothing for a market that it does not fit."""
    from scipy.optimize import milp

    contest = _contest(market)
    if contest is None:
        return RevenueExtremes([], None, False)
    if not len(contest.score):
        return RevenueExtremes([0.0], Bounds(0.0, 0.0), True)
    x, constraints, whole = _program(contest)
    # HiGHS stops within 1e-6 units of the optimum. In a well-scaled market, the dearest keyword
    # alone earns about a unit or more.
    unit = _SMALLEST_BID * contest.cost.max()
    reached, bounds = [], []
    for sign in (1, -1):
        objective = sign * contest.cost @ x["paid"] / unit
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
            revenue = _checked_revenue(contest, x["multiplier"] @ exact.x, x["paid"] @ exact.x)
            if revenue is not None:
                reached.append(revenue)
    if len(bounds) < 2 or not np.isfinite(bounds).all() or not _is_well_scaled(contest):
        return RevenueExtremes(reached, None, False)
    proved = len(reached) == 2 and np.allclose(reached, bounds, rtol=10 * _TOLERANCE, atol=0)
    return RevenueExtremes(reached, Bounds(*sorted(reached if proved else bounds)), proved)
