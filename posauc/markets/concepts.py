"""Solve a market for correlated, coarse correlated or logit equilibria.

A correlated equilibrium is a distribution over bid profiles that meets linear constraints. So each
end of the range of welfare, revenue or clicks is a linear program, whose duals prove a bound. The
logit equilibrium is the end of a path that starts from uniform play.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from posauc.agg.by_profile import check_profiles
from posauc.agg.games import AnyAuction, as_tabulated, stored_form
from posauc.agg.scored import CLICKS, PAYMENT, UTILITY, VALUE
from posauc.agg.tabulated import TabulatedGame
from posauc.auctions.allocation import Optimum, optimum_of
from posauc.auctions.rules import Rules
from posauc.markets import outcomes
from posauc.markets.solution import Range, Solution
from posauc.metrics.names import METRICS
from posauc.metrics.totals import mixed_totals
from posauc.runtime.arrays import Floats
from posauc.runtime.errors import PosaucError, check_choice
from posauc.settings.market import Market

WORDS = {"correlated": "correlated", "coarse": "coarse correlated", "logit": "logit"}
MAX_PROFILES = {"correlated": 100_000, "coarse": 2_000_000}
_COARSE_EFFORT = 30_000_000_000
_BLOCK = 20_000  # the profiles whose outcomes are computed at once
_PROVED = 1e-6  # An end is proved if it is within this share of its bound.
_FIRST_ON_PATH = (
    "This is the first logit equilibrium at that precision on the path from uniform play."
)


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


def check_concept(concept: str, precision: float | None) -> None:
    """Refuse an unknown concept, and a precision that is missing or has no use."""
    check_choice("concept", concept, ("nash", *WORDS))
    if concept != "logit":
        if precision is not None:
            raise PosaucError("--precision belongs to --concept logit")
    elif precision is None or not (math.isfinite(precision) and precision >= 0):
        raise PosaucError(
            "the logit equilibrium needs a --precision of at least 0: each bid is played in "
            "proportion to exp(precision x its profit per search)"
        )


def ends_by_profile(
    auction: AnyAuction, concept: str, effort: int | None = None
) -> tuple[Floats, Floats]:
    """Return the ends and their bounds, as `correlated.ends` does, from a table of all profiles."""
    from posauc.solvers import correlated

    sizes = np.diff(auction.start)
    check_profiles(sizes.tolist(), f"{WORDS[concept]} equilibria take", MAX_PROFILES[concept])
    game = as_tabulated(auction)
    strides = np.append(np.cumprod(sizes[:0:-1])[::-1], 1)
    profile_count = int(sizes.prod())
    blocks = []
    for first in range(0, profile_count, _BLOCK):
        actions = np.arange(first, min(first + _BLOCK, profile_count))[:, None] // strides % sizes
        served = game.served(actions)[..., : UTILITY + 1].sum(axis=1)
        sums = served.sum(axis=1)[:, [VALUE, PAYMENT, CLICKS]]
        blocks.append(np.hstack((sums, served[..., UTILITY])).T)
    table = np.hstack(blocks)
    effort = effort or correlated.EFFORT
    return correlated.ends(sizes, table[3:], table[:3], concept == "coarse", effort)


def _correlated_ends(auction: AnyAuction, concept: str, effort: int) -> tuple[Floats, Floats]:
    """Use paths where the game has them, and otherwise a table of all profiles."""
    from posauc.solvers import envelope

    if concept == "coarse":
        reason = envelope.why_out_of_reach(auction, effort, coarse=True)
        if not reason:
            return envelope.coarse_ends(auction, effort)[:2]
        if envelope.has_paths(auction) and auction.setting.bidders <= envelope.MAX_BIDDERS:
            raise PosaucError(
                f"the search for coarse correlated equilibria is refused, as {reason}; use a "
                "coarser increment, or a higher --effort"
            )
    return ends_by_profile(auction, concept, effort)


def proved_ends(ends: Floats, bounds: Floats) -> tuple[Floats, list[str]]:
    """Put its bound in place of each end that is not proved. Return a note if there is one."""
    reached = np.abs(ends - bounds) <= _PROVED * np.abs(bounds).max(axis=1)[:, None]
    note = (
        "The linear programs ran out of effort or of precision. No equilibrium lies outside this "
        "range, but its ends may not be reached."
    )
    return np.where(reached, ends, bounds), [] if reached.all() else [note]


def _share_ranges(optimum: Optimum, ends: Floats) -> dict[str, Range]:
    """Turn the ends of total value, payment and clicks into ranges of the metrics."""
    if optimum.welfare <= 0:
        return {}
    wholes = (optimum.welfare, optimum.welfare, optimum.clicks)
    return {
        metric: Range(float(totals.min() / whole), None, float(totals.max() / whole))
        for metric, totals, whole in zip(METRICS, ends, wholes, strict=False)
    }


class ConceptEnds(NamedTuple):
    """The least and greatest total value, payment and clicks under a concept, by [total, end].

    The `ends` are empty if the path to the logit equilibrium was lost.
    """

    ends: Floats
    notes: list[str]  # what limits them
    bounds: Floats | None = None  # which no correlated equilibrium passes
    profile: Floats | None = None  # the logit equilibrium


def concept_ends(
    auction: AnyAuction, concept: str, precision: float, effort: int | None = None
) -> ConceptEnds:
    """Solve a game under a concept. The logit equilibrium's `precision` is per increment."""
    if concept == "logit":
        from posauc.solvers.paths.logit import logit_equilibrium

        profile = logit_equilibrium(auction, precision)
        if profile is None:
            return ConceptEnds(np.zeros((0, 1)), ["Try a lower --precision."])
        totals = np.array(mixed_totals(auction, profile))[:3, None]
        note = (
            "This is the first logit equilibrium at that precision on the path from uniform play."
        )
        return ConceptEnds(totals, [note], profile=profile)
    ends, bounds = _correlated_ends(auction, concept, effort or _COARSE_EFFORT)
    if isinstance(auction, TabulatedGame) and auction.saturating:
        ends[:] = np.nan  # Such a utility hides gains, so a solution may be no equilibrium.
    return ConceptEnds(*proved_ends(ends, bounds), bounds)


def concept_columns(auction: AnyAuction, concept: str, precision: float) -> dict[str, Any]:
    """Return what a concept gives a game's row of a metric table. Only logit has a median."""
    result = concept_ends(auction, concept, precision)
    solved = len(result.ends) > 0
    row: dict[str, Any] = {"solved": solved, "complete": solved, "proved": not result.notes}
    for metric, ends in _share_ranges(optimum_of(auction.setting), result.ends).items():
        median = ends.min if concept == "logit" else None
        row |= {f"{metric}_min": ends.min, f"{metric}_median": median, f"{metric}_max": ends.max}
    return row | {"pure_count": None, "mixed_count": None, "envy_bound": None}


def solve_concept(
    market: Market,
    rules: Rules,
    concept: str,
    precision: float | None = None,
    effort: int | None = None,
) -> ConceptSolution:
    """Return the ranges over all (coarse) correlated equilibria, or the logit equilibrium."""
    auction = stored_form(outcomes.game_for(market, rules))
    optimum = outcomes.optimum_for(market)
    result = concept_ends(auction, concept, (precision or 0) * float(market.increment), effort)
    metrics = _share_ranges(optimum, result.ends)
    money: dict[str, Range | None] = {"welfare": None, "revenue": None}
    for name, totals in zip(money, result.ends, strict=False):
        money[name] = Range(market.money(totals.min()), None, market.money(totals.max()))
    details: dict[str, Any] = {"unanswered": "the path was lost before that precision"}
    if result.bounds is not None:
        details = {
            "metrics": metrics,
            "bounds": _share_ranges(optimum, result.bounds),
            "proved": not result.notes,
            "covers": f"{WORDS[concept]} equilibria{' (outer bounds)' if result.notes else ''}",
        }
    elif result.profile is not None:
        shares = {metric: ends.min for metric, ends in metrics.items()}
        equilibrium = outcomes.mixed_outcome(market, auction, result.profile, shares)
        details = {
            "metrics": metrics,
            "mixed": [outcomes.mixed_bids(market, auction, result.profile)],
            "equilibria": dict.fromkeys(("worst", "median", "best"), equilibrium),
            "covers": "the logit equilibrium found",
        }
    return ConceptSolution.of(
        market,
        rules,
        outcomes.benchmarks_of(market, rules, optimum),
        concept=concept,
        precision=precision,
        money=money,
        notes=result.notes,
        **details,
    )
