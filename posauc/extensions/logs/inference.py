"""The values of a batch's bidders: the bounds that their regret allows."""

import numpy as np
import polars as pl

from posauc.extensions.logs.auctions import Auctions
from posauc.extensions.logs.intervals import FOUND, value_intervals

# Bids are flagged if their least regret is over this share of what the best fixed bid would earn.
POOR_FIT = 0.2


def bounds_of(auctions: Auctions, more_regret: float = 0) -> pl.DataFrame:
    """A row for each bidder, in increments. `high` is null without a bound."""
    (entries, out), searches, terms = auctions.today, auctions.total(1.0), auctions.terms
    actual = (
        np.column_stack((auctions.total(out.clicks), auctions.total(out.payment)))
        / searches[:, None]
    )
    found = value_intervals(
        terms.pricing,
        entries,
        auctions.histories,
        actual,
        terms.rules.max_bid or np.inf,
        more_regret,
    )
    values = auctions.batch.bidders.drop("number").with_columns(
        **dict(zip((*FOUND, "clicks", "payment"), (*found.T, *actual.T), strict=True)),
        quality=pl.Series(auctions.total(auctions.quality) / searches).round_sig_figs(12),
        top_bid=auctions.top_bid,
    )
    high = pl.when(pl.col("high").is_finite()).then(pl.col("high").round(9))
    profit = (high * pl.col("clicks") - pl.col("payment")).clip(0)
    poor = pl.col("regret") > POOR_FIT * (profit + pl.col("regret"))
    return values.with_columns(pl.col("low").round(9), high=high, flagged=poor.fill_null(False))
