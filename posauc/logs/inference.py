"""The values of a batch's bidders: bounds that any regret allows, and estimates by habit."""

import numpy as np
import polars as pl

from posauc.logs.habits import HIGH, KINDS, LOW, MIDDLE, Beliefs
from posauc.logs.intervals import FOUND, value_intervals
from posauc.logs.sales import Sales

# Bids are flagged if their least regret is over this share of what the best fixed bid would earn.
POOR_FIT = 0.2


def bounds_of(sales: Sales, more_regret: float = 0) -> pl.DataFrame:
    """A row for each bidder, in increments. `high` is null without a bound."""
    (entries, out), searches, terms = sales.today, sales.total(1.0), sales.terms
    actual = (
        np.column_stack((sales.total(out.clicks), sales.total(out.payment))) / searches[:, None]
    )
    found = value_intervals(
        terms.pricing, entries, sales.histories, actual, terms.rules.max_bid or np.inf, more_regret
    )
    values = sales.batch.bidders.drop("number").with_columns(
        **dict(zip((*FOUND, "clicks", "payment"), (*found.T, *actual.T), strict=True)),
        quality=pl.Series(sales.total(sales.quality) / searches).round_sig_figs(12),
        top_bid=sales.top_bid,
    )
    high = pl.when(pl.col("high").is_finite()).then(pl.col("high").round(9))
    profit = (high * pl.col("clicks") - pl.col("payment")).clip(0)
    poor = pl.col("regret") > POOR_FIT * (profit + pl.col("regret"))
    return values.with_columns(pl.col("low").round(9), high=high, flagged=poor.fill_null(False))


def with_estimates(
    values: pl.DataFrame, beliefs: Beliefs, paced: np.ndarray | None
) -> pl.DataFrame:
    habit = pl.Series([*KINDS, "held by budget"]).gather(
        np.where(False if paced is None else paced, len(KINDS), beliefs.kind.argmax(axis=1))
    )
    ends = {"estimate": MIDDLE, "likely_low": LOW, "likely_high": HIGH}
    found = {name: pl.Series(beliefs.value[:, k]).round_sig_figs(6) for name, k in ends.items()}
    return values.with_columns(**found, habit=habit)
