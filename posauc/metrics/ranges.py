"""Find the range of each metric over a game's equilibria, and how much of it is proved."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from posauc.agg.by_profile import ProfileGame
from posauc.agg.games import AnyAuction
from posauc.agg.lazy import LazyGame
from posauc.agg.scored import CLICKS, PAYMENT, VALUE
from posauc.agg.tabulated import ScoredGame
from posauc.auctions.allocation import Optimum, optimum_of
from posauc.metrics.equilibria import Equilibria
from posauc.metrics.names import METRICS, SELECTIONS
from posauc.metrics.own import OwnMetrics, own_values
from posauc.metrics.selection import spread, spreads
from posauc.metrics.totals import has_envy, position_worth, totals
from posauc.runtime.arrays import Floats
from posauc.solvers.registry import PURE
from posauc.solvers.result import NO_ENVY

_LONG_LIST = 50_000  # From this many rows on, a list is measured in blocks.
_SAME_END = 1e-6  # A mixed equilibrium widens a range if it passes an end by more than this.


class Span(NamedTuple):
    """One metric's range. There is no median where a search was cut short."""

    min: float
    median: float | None
    max: float
    interval: tuple[float, float] | None  # at 95%, if the median is an estimate
    bounds: tuple[float, float] | None  # which no pure equilibrium passes, if any are known


def _defined(auction: AnyAuction) -> tuple[str, ...]:
    return METRICS[: 4 if has_envy(auction) else 3]


def metric_values(
    auction: AnyAuction, equilibria: Equilibria, optimum: Optimum
) -> dict[str, Floats]:
    """Return each metric that is defined, for each entry of `equilibria.weights()`."""
    if optimum.welfare <= 0 or not equilibria.solved:
        return {}
    values = optimum.shares(totals(auction, equilibria.pure.low, equilibria.mixed))
    return dict(zip(_defined(auction), values, strict=False))


def spans(equilibria: Equilibria, values: dict[str, Floats], optimum: Optimum) -> dict[str, Span]:
    """Return the range of each metric in `values`, with what is known beyond those values."""
    weights = equilibria.weights()
    rows = equilibria.pure.rows
    extremes = equilibria.extremes
    ranges = {}
    for k, (metric, column) in enumerate(values.items()):
        low, middle, high = spread(column, weights)
        pure_ends = _ends(column[:rows]) if equilibria.mixed and rows else (low, high)
        median = None if equilibria.cut_short else middle
        bounds = pure_ends if equilibria.complete and rows else None
        interval = None
        if extremes and metric not in METRICS:  # The search knew nothing of a user's metric.
            median = None
        elif extremes:
            unit = optimum.clicks if metric == "relevance" else optimum.welfare
            is_tight = extremes.bound[k] == extremes.total[k]
            bounds = _ends(np.where(is_tight, pure_ends, extremes.bound[k] / unit))
            if extremes.sample:
                median, lower, upper = np.clip(extremes.sample.median[k] / unit, low, high).tolist()
                interval = lower, upper
        ranges[metric] = Span(low, median, high, interval, bounds)
    return ranges


def measure(
    auction: AnyAuction,
    equilibria: Equilibria,
    optimum: Optimum,
    custom: OwnMetrics,
    increment: float,
) -> tuple[Equilibria, dict[str, Floats], dict[str, Span]]:
    """Return the values and the ranges of the built-in metrics, and of the user's `custom` ones.

    Those see money in steps of `increment`, and may tell apart the bids of one row. So the first
    result is the equilibria in the rows that the values belong to.
    """
    equilibria, custom_values = own_values(auction, equilibria, custom, optimum.welfare, increment)
    values = metric_values(auction, equilibria, optimum) | custom_values
    return equilibria, values, spans(equilibria, values, optimum)


def _ends(values: Floats) -> tuple[float, float]:
    return float(values.min()), float(values.max())


def _slot_ends(game: ScoredGame, per_click: Floats) -> tuple[float, float]:
    """Bound the sum over all slots of an amount per click, given by [query, any, position]."""
    tables = game.tables
    positions = range(per_click.shape[-1])
    clicks = np.array(
        [tables.clicks[..., tables.set_size == k].max(axis=(1, 2)) for k in positions]
    )
    least, most = per_click.min(axis=1, initial=0), per_click.max(axis=1, initial=0)
    return float((clicks.T * least).sum()), float((clicks.T * most).sum())


def loosest_bounds(auction: AnyAuction, optimum: Optimum) -> dict[str, tuple[float, float]]:
    """Return bounds on each metric that no equilibrium passes, pure or mixed, without a search.

    In a built-in auction nobody is paid, and no risk-neutral bidder loses in equilibrium. Neither
    need hold in a tabulated game, whose bounds therefore come from its tables.
    """
    worth = paid = (0.0, optimum.welfare)
    most_clicks = optimum.clicks
    envy = float(position_worth(auction).max(axis=1).clip(0).sum())
    if isinstance(auction, LazyGame):
        return dict(
            zip(
                _defined(auction),
                map(tuple, optimum.shares(auction.loosest_totals())),
                strict=False,
            )
        )
    if isinstance(auction, ProfileGame | ScoredGame):
        if isinstance(auction, ProfileGame):
            worth, paid = (_ends(auction.outcomes[..., k].sum(axis=1)) for k in (VALUE, PAYMENT))
            most_clicks = float(auction.outcomes[..., CLICKS].sum(axis=1).max())
            subsidy = -float(auction.outcomes[..., PAYMENT].min(initial=0))
        else:
            prices = auction.tables.price
            worth = _slot_ends(auction, auction.tables.value)[0], optimum.welfare
            paid = _slot_ends(auction, prices.reshape(len(prices), -1, prices.shape[-1]))
            subsidy = -paid[0]
        # A bidder may envy another's subsidy too, and may itself make a loss.
        envy += auction.setting.bidders * subsidy + paid[1] - worth[0]
    amounts = np.array([worth, paid, (0.0, most_clicks), (0.0, envy)])
    shares = zip(_defined(auction), optimum.shares(amounts).tolist(), strict=False)
    return {metric: (low, high) for metric, (low, high) in shares}


def is_proved(equilibria: Equilibria) -> bool:
    """Return whether the ranges of efficiency, revenue and relevance cover all pure equilibria.

    No search covers all mixed equilibria, so a range that rests on one is never proved.
    """
    sought_mixed = any(run["solver"] not in PURE for run in equilibria.runs)
    if equilibria.mixed or (sought_mixed and not equilibria.pure.rows):
        return False
    extremes = equilibria.extremes
    return equilibria.complete or bool(extremes and (extremes.bound == extremes.total)[:3].all())


def _is_pure_range(equilibria: Equilibria, ranges: dict[str, Span]) -> bool:
    """Return whether the range of the pure equilibria is proved, and no mixed one widens it."""
    if not (equilibria.mixed and equilibria.pure.rows):
        return is_proved(equilibria)
    return is_proved(replace(equilibria, mixed=[])) and all(
        span.bounds and max(span.bounds[0] - span.min, span.max - span.bounds[1]) <= _SAME_END
        for span in list(ranges.values())[:3]
    )


def _ranges(
    auction: AnyAuction,
    equilibria: Equilibria,
    optimum: Optimum,
    custom: OwnMetrics,
    increment: float,
) -> tuple[dict[str, Span], float, float]:
    """Return the ranges, the number of pure equilibria, and the number that are envy-free."""
    rows = equilibria.pure.rows
    if rows < _LONG_LIST or custom or equilibria.extremes or optimum.welfare <= 0:
        equilibria, values, ranges = measure(auction, equilibria, optimum, custom, increment)
        rows = equilibria.pure.rows
        envy_free = values.get("envy", np.zeros(rows))[:rows] <= NO_ENVY
        sizes = equilibria.pure.sizes
        return ranges, sizes.sum(), float(sizes @ envy_free)
    no_envy = NO_ENVY * optimum.welfare
    amounts, count, envy_free_count = spreads(auction, equilibria.pure, no_envy, equilibria.mixed)
    shares = zip(_defined(auction), optimum.shares(amounts).tolist(), strict=False)
    ranges = {
        metric: Span(low, middle, high, None, (pure_low, pure_high))
        if equilibria.complete
        else Span(low, None, high, None, None)
        for metric, (low, middle, high, pure_low, pure_high) in shares
    }
    return ranges, count, envy_free_count


def envelope_shares(
    equilibria: Equilibria, ranges: dict[str, Span], optimum: Optimum
) -> dict[str, tuple[float, float]]:
    """Return the envelope of efficiency, revenue and relevance, or nothing if there is none.

    An equilibrium that was found can pass it by rounding, or by the regret that a mixed one is
    allowed. The envelope is then widened to hold it.
    """
    if equilibria.envelope is None or optimum.welfare <= 0:
        return {}
    wholes = np.array([[optimum.welfare], [optimum.welfare], [optimum.clicks]])
    envelope = {}
    for metric, (low, high) in zip(METRICS, (equilibria.envelope / wholes).tolist(), strict=False):
        span = ranges.get(metric)
        envelope[metric] = (min(low, span.min), max(high, span.max)) if span else (low, high)
    return envelope


def describe(
    auction: AnyAuction,
    equilibria: Equilibria,
    custom: OwnMetrics | None = None,
    increment: float = 1,
) -> dict[str, Any]:
    """Return a game's row of a metric table, without the metrics that have no value."""
    optimum = optimum_of(auction.setting)
    ranges, rough_count, envy_free_count = _ranges(
        auction, equilibria, optimum, custom or {}, increment
    )
    count = int(rough_count) if rough_count < 2**53 else equilibria.pure.total()
    row: dict[str, Any] = {
        "pure_count": count if count < 2**63 else None,
        "mixed_count": len(equilibria.mixed),
        "solved": equilibria.solved,
        "complete": equilibria.complete,
        "proved": _is_pure_range(equilibria, ranges),
        "max_regret": equilibria.max_regret,
        "welfare": optimum.welfare,
        "actions": int(auction.start[-1]),
        "runs": equilibria.runs,
    }
    if equilibria.extremes and equilibria.extremes.sample:
        names = ("log10_count", "log10_count_low", "log10_count_high")
        row.update(zip(names, equilibria.extremes.sample.log10_count.tolist(), strict=True))
    for metric, span in ranges.items():
        row.update(zip((f"{metric}_{name}" for name in SELECTIONS), span, strict=False))
        row[f"{metric}_interval"] = span.interval
        row[f"{metric}_bounds"] = span.bounds if equilibria.extremes else None
    for metric, ends in envelope_shares(equilibria, ranges, optimum).items():
        row[f"{metric}_envelope_min"], row[f"{metric}_envelope_max"] = ends
    if optimum.welfare <= 0:
        return row
    loosest = loosest_bounds(auction, optimum)
    if not equilibria.solved:
        row.update({f"{metric}_bounds": ends for metric, ends in loosest.items()})
    if has_envy(auction):
        row["envy_bound"] = loosest["envy"][1]
        if ranges and not equilibria.extremes:
            row["envy_free_count"] = envy_free_count
    return row
