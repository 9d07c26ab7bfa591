"""Find the values that explain a bidder's bids with the least regret.

This follows Varian (2007) and Nekipelov, Syrgkanis and Tardos (2015). Value v explains the bids at
regret e if v x more_clicks(b) - more_cost(b) <= e for every fixed bid b. Each b gives a line in v,
and their upper envelope is convex, so the values at any e form an interval.

1. Compute each fixed bid's line from the bidder's curve.
2. Walk down the envelope to its minimum, which is the least regret.
3. Intersect the half-lines of values that each bid allows at that regret.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from posauc.auctions.clearing import Entries, Pricing
from posauc.extensions.logs.auctions import Auctions
from posauc.extensions.logs.curves import Curve, Histories, fill_curve, new_curve
from posauc.runtime.arrays import Floats
from posauc.runtime.jit import inlined, kernel

# Bids are flagged if their least regret is over this share of what the best fixed bid would earn.
POOR_FIT = 0.2


class Lines(NamedTuple):
    """Holds what each fixed bid would add to the bidder's clicks and cost per search."""

    clicks: Floats
    cost: Floats


@inlined
def _fill_lines(curve: Curve, count: int, top: float, actual: Floats, lines: Lines) -> int:
    """Fill a line for each step of the curve up to the bid `top`, and return their number.

    `actual` holds the bidder's real clicks and cost. A step's lowest bid is its cheapest, so it
    alone is tried.
    """
    for k in range(count):
        if curve.bid[k] > top:
            return k
        more = curve.clicks[k] - actual[0]
        lines.clicks[k] = more if abs(more) > 1e-10 * max(curve.clicks[k], actual[0]) else 0.0
        lines.cost[k] = curve.at_bid[k] * curve.bid[k] + curve.fixed[k] - actual[1]
    return count


@inlined
def _least_regret(lines: Lines, count: int) -> float:
    """Walk down the upper envelope from a value of 0, and return its minimum, or 0 if lower."""
    at = 0  # the line that is highest at `value`
    value = 0.0
    for k in range(count):
        at = k if lines.cost[k] < lines.cost[at] else at
    while lines.clicks[at] < 0:
        following, crossing = -1, np.inf
        for k in range(count):
            if lines.clicks[k] > lines.clicks[at]:
                meets = (lines.cost[k] - lines.cost[at]) / (lines.clicks[k] - lines.clicks[at])
                if meets < crossing:
                    following, crossing = k, meets
        if following < 0:
            return 0.0
        at, value = following, max(crossing, value)
    return max(value * lines.clicks[at] - lines.cost[at], 0.0)


@inlined
def _ends(lines: Lines, count: int, regret: float) -> tuple[float, float]:
    """Return the lowest and the highest value at which no fixed bid gains more than `regret`."""
    low, high = 0.0, np.inf
    for k in range(count):
        if lines.clicks[k] > 0:
            high = min(high, (lines.cost[k] + regret) / lines.clicks[k])
        elif lines.clicks[k] < 0:
            low = max(low, (lines.cost[k] + regret) / lines.clicks[k])
    return low, max(low, high)


@kernel
def _fill_intervals(
    pricing: Pricing,
    entries: Entries,
    histories: Histories,
    actual: Floats,
    max_bid: float,
    more_regret: float,
    curve: Curve,
    lines: Lines,
    out: Floats,
) -> None:
    """Fill each bidder's row of `out` with its lowest value, highest value and least regret."""
    for bidder in range(len(out)):
        count = fill_curve(pricing, entries, histories, bidder, curve)
        count = _fill_lines(curve, count, max_bid, actual[bidder], lines)
        regret = _least_regret(lines, count)
        if regret <= 1e-10 * actual[bidder, 1]:  # This much is rounding error.
            regret = 0.0
        out[bidder, 0], out[bidder, 1] = _ends(lines, count, regret + more_regret)
        out[bidder, 2] = regret


def bounds_of(auctions: Auctions, more_regret: float = 0) -> pl.DataFrame:
    """Return a row for each bidder, with its interval at `more_regret` than its least `regret`.

    Amounts are in increments, per click or per search. `high` is null if there is no upper bound.
    """
    entries, outcome = auctions.today
    pricing, histories = auctions.terms.pricing, auctions.histories
    actual = np.column_stack((auctions.mean(outcome.clicks), auctions.mean(outcome.payment)))
    max_bid = float(auctions.terms.rules.max_bid or np.inf)
    curve = new_curve(pricing, entries, histories)
    lines = Lines(*np.zeros((2, len(curve.bid))))
    intervals = np.zeros((len(actual), 3))
    _fill_intervals(
        pricing, entries, histories, actual, max_bid, float(more_regret), curve, lines, intervals
    )
    names = ("low", "high", "regret", "clicks", "payment")
    values = auctions.batch.bidders.drop("number").with_columns(
        **dict(zip(names, (*intervals.T, *actual.T), strict=True)),
        quality=pl.Series(auctions.mean(auctions.quality)).round_sig_figs(12),
        top_bid=auctions.top_bid,
    )
    high = pl.when(pl.col("high").is_finite()).then(pl.col("high").round(9))
    profit = (high * pl.col("clicks") - pl.col("payment")).clip(0)
    poor = pl.col("regret") > POOR_FIT * (profit + pl.col("regret"))
    return values.with_columns(pl.col("low").round(9), high=high, flagged=poor.fill_null(False))


def value_at(point: str) -> pl.Expr:
    """Pick that `point` of each interval as the `value`, in increments.

    The bidder's highest bid stands in for a missing upper end.
    """
    high = pl.col("high").fill_null(pl.max_horizontal("low", "top_bid"))
    points = {"middle": (pl.col("low") + high) / 2, "high": high}
    return points.get(point, pl.col(point)).clip(0).round(6).alias("value")
