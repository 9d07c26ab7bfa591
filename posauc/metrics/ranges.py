"""The range of each metric over a game's equilibria, and how much of it is proved."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from posauc.agg.by_profile import ProfileGame
from posauc.agg.games import AnyAuction
from posauc.agg.scored import CLICKS, PAYMENT, VALUE
from posauc.agg.tabulated import ScoredGame
from posauc.auctions.allocation import Optimum, optimum_of
from posauc.metrics.equilibria import Equilibria
from posauc.metrics.long_lists import spreads
from posauc.metrics.names import METRICS, SELECTIONS
from posauc.metrics.selection import spread
from posauc.metrics.totals import has_envy, position_worth, totals
from posauc.runtime.arrays import Floats
from posauc.solvers.boxes import Boxes
from posauc.solvers.registry import PURE
from posauc.solvers.result import NO_ENVY

_LONG_LIST = 50_000


class Span(NamedTuple):
    """One metric. There is no median where a search was cut short."""

    min: float
    median: float | None
    max: float
    interval: tuple[float, float] | None  # at 95%, if the median is an estimate
    bounds: tuple[float, float] | None  # which no pure equilibrium passes, if any are known


def _defined(auction: AnyAuction) -> tuple[str, ...]:
    return METRICS[: 4 if has_envy(auction) else 3]


def metric_values(auction: AnyAuction, found: Equilibria, optimum: Optimum) -> dict[str, Floats]:
    """Each metric that is defined, for each entry of `found.weights()`."""
    if optimum.welfare <= 0 or not found.solved:
        return {}
    values = optimum.shares(totals(auction, found.pure.low, found.mixed))
    return dict(zip(_defined(auction), values, strict=False))


def spans(found: Equilibria, values: dict[str, Floats], optimum: Optimum) -> dict[str, Span]:
    result, weights, rows = {}, found.weights(), found.pure.rows
    for k, (metric, column) in enumerate(values.items()):
        low, middle, high = spread(column, weights)
        median, interval, bounds = None if found.cut_short else middle, None, None
        unit = optimum.clicks if metric == "relevance" else optimum.welfare
        ends = (low, high) if not found.mixed or not rows else _ends(column[:rows])
        if metric not in METRICS:  # A search for the extremes knows nothing of a user's own.
            median = median if not found.extremes else None
            bounds = ends if found.complete and rows else None
        elif extremes := found.extremes:
            proved = extremes.bound[k] == extremes.total[k]
            bounds = _ends(np.where(proved, ends, extremes.bound[k] / unit))
            if extremes.sample:
                median, *around = np.clip(extremes.sample.median[k] / unit, low, high).tolist()
                interval = around[0], around[1]
        elif found.complete and rows:
            bounds = ends
        result[metric] = Span(low, median, high, interval, bounds)
    return result


def _ends(values: Floats) -> tuple[float, float]:
    return float(values.min()), float(values.max())


def _slot_ends(game: ScoredGame, per_click: Floats) -> tuple[float, float]:
    """Bound the sum over all slots of an amount per click, given by [query, any, position]."""
    tables, positions = game.tables, range(per_click.shape[-1])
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


def is_proved(found: Equilibria) -> bool:
    """Whether the ranges of efficiency, revenue and relevance are those of all pure equilibria.

    No search covers all mixed equilibria, so a range that rests on one is never proved.
    """
    sought_mixed = any(run["solver"] not in PURE for run in found.runs)
    if found.mixed or (sought_mixed and not found.pure.rows):
        return False
    extremes = found.extremes
    return found.complete or bool(extremes and (extremes.bound == extremes.total)[:3].all())


def _ranges(
    auction: AnyAuction, found: Equilibria, optimum: Optimum
) -> tuple[dict[str, Span], float, float]:
    """With the number of pure equilibria, and of those that have no envy."""
    rows = found.pure.rows
    if rows < _LONG_LIST or found.mixed or found.extremes or optimum.welfare <= 0:
        values = metric_values(auction, found, optimum)
        envy_free = values.get("envy", np.zeros(rows))[:rows] <= NO_ENVY
        sizes = found.pure.sizes
        return spans(found, values, optimum), sizes.sum(), float(sizes @ envy_free)
    amounts, count, envy_free_count = spreads(auction, found.pure, NO_ENVY * optimum.welfare)
    shares = zip(_defined(auction), optimum.shares(amounts).tolist(), strict=False)
    ranges = {
        metric: Span(low, None if found.cut_short else middle, high, None, None)
        for metric, (low, middle, high) in shares
    }
    return ranges, count, envy_free_count


def without_envy(auction: AnyAuction, found: Equilibria, optimum: Optimum) -> Equilibria:
    kept = totals(auction, found.pure.low, [])[3] <= NO_ENVY * max(optimum.welfare, 1e-300)
    return replace(found, pure=Boxes(*(part[kept] for part in found.pure)), mixed=[])


def describe(auction: AnyAuction, found: Equilibria) -> dict[str, Any]:
    """One row of a metric table. A metric that is undefined, or has no equilibrium, is absent."""
    optimum = optimum_of(auction.setting)
    ranges, rough_count, envy_free_count = _ranges(auction, found, optimum)
    count = int(rough_count) if rough_count < 2**53 else found.pure.total()
    row: dict[str, Any] = {
        "pure_count": count if count < 2**63 else None,
        "mixed_count": len(found.mixed),
        "solved": found.solved,
        "complete": found.complete,
        "proved": is_proved(found),
        "max_regret": found.max_regret,
        "welfare": optimum.welfare,
        "actions": int(auction.start[-1]),
        "runs": found.runs,
    }
    if found.extremes and found.extremes.sample:
        names = ("log10_count", "log10_count_low", "log10_count_high")
        row.update(zip(names, found.extremes.sample.log10_count.tolist(), strict=True))
    for metric, span in ranges.items():
        row.update(zip((f"{metric}_{name}" for name in SELECTIONS), span, strict=False))
        row[f"{metric}_interval"] = span.interval
        row[f"{metric}_bounds"] = span.bounds if found.extremes else None
    if optimum.welfare <= 0:
        return row
    loosest = loosest_bounds(auction, optimum)
    if not found.solved:
        row.update({f"{metric}_bounds": ends for metric, ends in loosest.items()})
    if has_envy(auction):
        row["envy_bound"] = loosest["envy"][1]
        if ranges and not found.extremes:
            row["envy_free_count"] = envy_free_count
    return row
