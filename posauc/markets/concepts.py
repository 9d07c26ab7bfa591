"""Beyond Nash: correlated and coarse correlated equilibria, and the logit equilibrium."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from posauc.agg.by_profile import check_profiles
from posauc.agg.games import AnyAuction, as_tabulated
from posauc.agg.scored import CLICKS, PAYMENT, UTILITY, VALUE
from posauc.agg.tabulated import TabulatedGame
from posauc.auctions.bid_grid import top_bids
from posauc.auctions.rules import Rules
from posauc.markets import outcomes
from posauc.markets.games import game_for, optimum_for
from posauc.markets.solution import Equilibrium, Range, Solution
from posauc.metrics.names import METRICS
from posauc.metrics.totals import mixed_totals
from posauc.runtime.arrays import Floats
from posauc.runtime.errors import PosaucError
from posauc.settings.market import Market

WORDS = {"correlated": "correlated", "coarse": "coarse correlated", "logit": "logit"}
MAX_PROFILES = {"correlated": 100_000, "coarse": 2_000_000}
_BLOCK, _PROVED = 20_000, 1e-6


@dataclass(frozen=True, repr=False)
class ConceptSolution(Solution):
    """Under another `concept` than Nash's. No pure equilibria are counted, and ranges have no
    median. `bounds` are shares that no equilibrium of the concept passes.
    """

    pure_count: None  # type: ignore[assignment]
    concept: str = "coarse"
    precision: float | None = None
    bounds: dict[str, Range] | None = None


def correlated_ends(
    auction: AnyAuction, coarse: bool, slack: Floats | None = None
) -> tuple[Floats, Floats]:
    """Values and bounds, by [worth, payment or clicks; least or greatest]. A bidder may gain its
    `slack` by a deviation.
    """
    from posauc.solvers.correlated import Program, undominated

    game, parts = as_tabulated(auction), []
    sizes = np.diff(game.start)
    strides, count = np.append(np.cumprod(sizes[:0:-1])[::-1], 1), int(sizes.prod())
    for first in range(0, count, _BLOCK):
        actions = np.arange(first, min(first + _BLOCK, count))[:, None] // strides % sizes
        served = game.served(actions)[..., : UTILITY + 1].sum(axis=1)
        sums = served.sum(axis=1)[:, [VALUE, PAYMENT, CLICKS]]
        parts.append(np.hstack((sums, served[..., UTILITY])).T)
    # A bidder with one action has no axis, since numpy has few.
    choosing, table = np.flatnonzero(sizes > 1), np.hstack(parts)
    if not len(choosing):
        return table[:3].repeat(2, 1), table[:3].repeat(2, 1)
    table = table[[0, 1, 2, *(3 + choosing)]].reshape(-1, *sizes[choosing])
    if not coarse and slack is None:
        table = table[np.ix_(np.arange(len(table)), *undominated(list(table[3:])))]
    program = Program(list(table[3:]), coarse, None if slack is None else slack[choosing])
    ends = np.array([[np.multiply(s, program.least(s * x)) for s in (1, -1)] for x in table[:3]])
    return ends[..., 0] + 0.0, ends[..., 1] + 0.0


def _shared(market: Market, rules: Rules, concept: str) -> dict[str, Any]:
    optimum = optimum_for(market)
    return {
        "mechanism": rules.mechanism,
        "concept": concept,
        "pure_count": None,
        "complete": False,
        "vcg": outcomes.truthful(market, optimum),
        "vcg_with_reserve": outcomes.truthful(market, optimum, rules),
        "optimum": outcomes.optimum_in_money(market, optimum),
        "currency": market.currency,
        "extremes": dict.fromkeys(METRICS),
    }


def _ranges(market: Market, ends: Floats) -> dict[str, Any]:
    optimum = optimum_for(market)
    shares = zip(METRICS, ends, (optimum.welfare, optimum.welfare, optimum.clicks), strict=False)
    return {
        "metrics": dict.fromkeys(METRICS)
        | {
            metric: Range(float(own.min() / whole), None, float(own.max() / whole))
            for metric, own, whole in shares
            if optimum.welfare > 0
        },
        "money": {
            name: Range(market.money(own.min()), None, market.money(own.max()))
            for name, own in zip(("welfare", "revenue"), ends, strict=False)
        },
    }


def solve_correlated(market: Market, rules: Rules, concept: str) -> ConceptSolution:
    sizes = (top_bids(market.setting, rules) + 1 - max(rules.reserve - 1, 0)).clip(1).tolist()
    what, limit = f"{WORDS[concept]} equilibria take", MAX_PROFILES[concept]
    if rules.reserve_kind == "per-click":  # Otherwise only the game knows its actions.
        check_profiles(sizes, what, limit)
    check_profiles(np.diff((auction := game_for(market, rules)).start).tolist(), what, limit)
    values, bounds = correlated_ends(auction, concept == "coarse")
    reached = np.abs(values - bounds) <= _PROVED * np.abs(bounds).max(axis=1)[:, None]
    # A saturated utility hides gains from the program, so its solution may be no equilibrium.
    reached &= not (isinstance(auction, TabulatedGame) and auction.saturating)
    values, proved = np.where(reached, values, bounds), bool(reached.all())
    doubt = (
        "The payoffs span more digits than the linear programs resolve. No equilibrium lies "
        "outside this range, but its ends may not be reached."
    )
    return ConceptSolution(
        **_shared(market, rules, concept),
        **_ranges(market, values),
        bounds={k: x for k, x in _ranges(market, bounds)["metrics"].items() if x},
        mixed=[],
        equilibria={},
        proved=proved,
        covers=f"{WORDS[concept]} equilibria{'' if proved else ' (outer bounds)'}",
        notes=[*market.notes, *[doubt] * (not proved)],
    )


def solve_logit(market: Market, rules: Rules, precision: float | None) -> ConceptSolution:
    from posauc.solvers.paths.quantal import logit_equilibrium

    if precision is None or not (math.isfinite(precision) and precision >= 0):
        raise PosaucError(
            "the logit equilibrium needs a --precision of at least 0: each bid is played in "
            "proportion to exp(precision x its profit a search)"
        )
    auction, shared = game_for(market, rules), _shared(market, rules, "logit")
    if (profile := logit_equilibrium(auction, precision * float(market.increment))) is None:
        return ConceptSolution(
            **shared,
            metrics=dict.fromkeys(METRICS),
            money=dict.fromkeys(("welfare", "revenue")),
            mixed=[],
            equilibria={},
            unanswered="the path was lost before that precision",
            notes=[*market.notes, "Try a lower --precision."],
            precision=precision,
        )
    ranges = _ranges(market, np.array(mixed_totals(auction, profile))[:3, None])
    bidders = outcomes.mixed_placements(market, auction, profile)
    shares = {metric: own.min for metric, own in ranges["metrics"].items() if own}
    each = outcomes.by_query(market, auction, profile)
    one = Equilibrium(shares, bidders, outcomes.money_of(bidders), each)
    path = "This is the first logit equilibrium at that precision on the path from uniform play."
    return ConceptSolution(
        **shared,
        **ranges,
        mixed=[outcomes.mixed_bids(market, auction, profile)],
        equilibria=dict.fromkeys(("worst", "median", "best"), one),
        notes=[*market.notes, path],
        covers="the logit equilibrium found",
        precision=precision,
    )
