"""Solve a market for correlated, coarse correlated or logit equilibria.

A correlated equilibrium is a distribution over bid profiles that meets linear constraints. So each
end of the range of welfare, revenue or clicks is a linear program, whose duals prove a bound. The
logit equilibrium is the end of a path that starts from uniform play.
"""

import math
from dataclasses import dataclass

import numpy as np

from posauc.agg.by_profile import check_profiles
from posauc.agg.games import AnyAuction, as_tabulated
from posauc.agg.scored import CLICKS, PAYMENT, UTILITY, VALUE
from posauc.agg.tabulated import TabulatedGame
from posauc.auctions.allocation import Optimum
from posauc.auctions.bid_grid import top_bids
from posauc.auctions.rules import Rules
from posauc.markets import outcomes
from posauc.markets.solution import Range, Solution
from posauc.metrics.names import METRICS
from posauc.metrics.totals import mixed_totals
from posauc.runtime.arrays import Floats
from posauc.runtime.errors import PosaucError
from posauc.settings.market import Market

WORDS = {"correlated": "correlated", "coarse": "coarse correlated", "logit": "logit"}
MAX_PROFILES = {"correlated": 100_000, "coarse": 2_000_000}
_BLOCK = 20_000  # the profiles whose outcomes are computed at once
_PROVED = 1e-6  # An end is proved if it is within this share of its bound.


@dataclass(frozen=True, repr=False, kw_only=True)
class ConceptSolution(Solution):
    """A `Solution` under another `concept` than Nash's: correlated, coarse or logit.

    Pure equilibria are not counted, and ranges have no median. `bounds` holds the shares that no
    equilibrium of the concept passes, and `precision` is that of a logit equilibrium.
    """

    pure_count: None = None  # type: ignore[assignment]
    concept: str
    precision: float | None = None
    bounds: dict[str, Range] | None = None

    def basis(self) -> str:
        if self.concept == "logit":
            return f"the logit equilibrium at precision {self.precision:g}"
        return f"all {self.covers}"

    def census(self) -> str:
        return self.unanswered.capitalize() if self.unanswered else f"Over {self.basis()}"


def correlated_ends(
    auction: AnyAuction, coarse: bool, slack: Floats | None = None
) -> tuple[Floats, Floats]:
    """Return the ends that the linear programs reach, and the bounds that their duals prove.

    Both are indexed by [value, payment or clicks; least or greatest]. With `slack`, each bidder may
    gain that much by a deviation.
    """
    from posauc.solvers.correlated import Program, undominated

    game = as_tabulated(auction)
    sizes = np.diff(game.start)
    strides = np.append(np.cumprod(sizes[:0:-1])[::-1], 1)
    profile_count = int(sizes.prod())
    blocks = []
    for first in range(0, profile_count, _BLOCK):
        actions = np.arange(first, min(first + _BLOCK, profile_count))[:, None] // strides % sizes
        served = game.served(actions)[..., : UTILITY + 1].sum(axis=1)
        sums = served.sum(axis=1)[:, [VALUE, PAYMENT, CLICKS]]
        blocks.append(np.hstack((sums, served[..., UTILITY])).T)
    table = np.hstack(blocks)  # The three totals and then each bidder's utility, by profile.
    # A bidder with a single action gets no axis, since an array can have only so many.
    choosers = np.flatnonzero(sizes > 1)
    if not len(choosers):
        return table[:3].repeat(2, 1), table[:3].repeat(2, 1)
    table = table[[0, 1, 2, *(3 + choosers)]].reshape(-1, *sizes[choosers])
    if not coarse and slack is None:
        table = table[np.ix_(np.arange(len(table)), *undominated(list(table[3:])))]
    program = Program(list(table[3:]), coarse, None if slack is None else slack[choosers])
    ends = np.array(
        [
            [np.multiply(sign, program.least(sign * total)) for sign in (1, -1)]
            for total in table[:3]
        ]
    )
    ends += 0.0  # This turns -0.0 into 0.0.
    return ends[..., 0], ends[..., 1]


def _share_ranges(optimum: Optimum, ends: Floats) -> dict[str, Range]:
    """Turn the ends of total value, payment and clicks into ranges of the metrics."""
    if optimum.welfare <= 0:
        return {}
    wholes = (optimum.welfare, optimum.welfare, optimum.clicks)
    return {
        metric: Range(float(totals.min() / whole), None, float(totals.max() / whole))
        for metric, totals, whole in zip(METRICS, ends, wholes, strict=False)
    }


def _money_ranges(market: Market, ends: Floats) -> dict[str, Range]:
    return {
        name: Range(market.money(totals.min()), None, market.money(totals.max()))
        for name, totals in zip(("welfare", "revenue"), ends, strict=False)
    }


def solve_correlated(market: Market, rules: Rules, concept: str) -> ConceptSolution:
    """Return the ranges over all correlated, or all coarse correlated, equilibria."""
    subject, limit = f"{WORDS[concept]} equilibria take", MAX_PROFILES[concept]
    if rules.reserve_kind == "per-click":  # Then too large a game is refused before it is built.
        sizes = top_bids(market.setting, rules) + 1 - max(rules.reserve - 1, 0)
        check_profiles(sizes.clip(1).tolist(), subject, limit)
    auction = outcomes.game_for(market, rules)
    check_profiles(np.diff(auction.start).tolist(), subject, limit)
    ends, bounds = correlated_ends(auction, concept == "coarse")
    reached = np.abs(ends - bounds) <= _PROVED * np.abs(bounds).max(axis=1)[:, None]
    # A saturated utility hides gains from the program, so its solution may be no equilibrium.
    reached &= not (isinstance(auction, TabulatedGame) and auction.saturating)
    ends = np.where(reached, ends, bounds)
    covers, notes = f"{WORDS[concept]} equilibria", []
    if not reached.all():
        covers += " (outer bounds)"
        notes.append(
            "The payoffs span more digits than the linear programs resolve. No equilibrium lies "
            "outside this range, but its ends may not be reached."
        )
    optimum = outcomes.optimum_for(market)
    return ConceptSolution.of(
        market,
        rules,
        outcomes.benchmarks_of(market, rules, optimum),
        concept=concept,
        metrics=_share_ranges(optimum, ends),
        money=_money_ranges(market, ends),
        bounds=_share_ranges(optimum, bounds),
        proved=bool(reached.all()),
        covers=covers,
        notes=notes,
    )


def solve_logit(market: Market, rules: Rules, precision: float | None) -> ConceptSolution:
    """Return the first logit equilibrium at `precision` on the path from uniform play."""
    from posauc.solvers.paths.logit import logit_equilibrium

    if precision is None or not (math.isfinite(precision) and precision >= 0):
        raise PosaucError(
            "the logit equilibrium needs a --precision of at least 0: each bid is played in "
            "proportion to exp(precision x its profit per search)"
        )
    auction = outcomes.game_for(market, rules)
    optimum = outcomes.optimum_for(market)
    benchmarks = outcomes.benchmarks_of(market, rules, optimum)
    profile = logit_equilibrium(auction, precision * float(market.increment))
    if profile is None:
        return ConceptSolution.of(
            market,
            rules,
            benchmarks,
            concept="logit",
            precision=precision,
            money=dict.fromkeys(("welfare", "revenue")),
            unanswered="the path was lost before that precision",
            notes=["Try a lower --precision."],
        )
    totals = np.array(mixed_totals(auction, profile))[:3, None]
    metrics = _share_ranges(optimum, totals)
    shares = {metric: ends.min for metric, ends in metrics.items()}
    equilibrium = outcomes.mixed_outcome(market, auction, profile, shares)
    return ConceptSolution.of(
        market,
        rules,
        benchmarks,
        concept="logit",
        precision=precision,
        metrics=metrics,
        money=_money_ranges(market, totals),
        mixed=[outcomes.mixed_bids(market, auction, profile)],
        equilibria=dict.fromkeys(("worst", "median", "best"), equilibrium),
        covers="the logit equilibrium found",
        notes=[
            "This is the first logit equilibrium at that precision on the path from uniform play."
        ],
    )
