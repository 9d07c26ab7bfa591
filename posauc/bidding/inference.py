"""Infer the values of a log's bidders, a group of whole keywords at a time."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import polars as pl

from posauc import progress
from posauc.auctions.rules import ROUNDINGS, Rules
from posauc.bidding.deviations import CLOSE, Rows, Terms
from posauc.bidding.intervals import FOUND, value_intervals
from posauc.errors import PosaucError
from posauc.settings.setting import MAX_INCREMENTS

# Bids are flagged if their least regret is over this share of what the best fixed bid would earn.
POOR_FIT = 0.2


def terms_of(rules: Rules, effects: Sequence[float]) -> Terms:
    if rules.weighting == "cascade":
        raise PosaucError(
            "cwGSP ranks by continuations, which bids cannot tell apart from values; values can "
            "be inferred under GFP, wGFP, uGSP and wGSP"
        )
    rounding = ROUNDINGS[rules.rounding]
    return Terms(
        np.array(effects, np.float64),
        rules.reserve if rules.reserve_kind == "anchored" else 0,
        rules.max_bid or MAX_INCREMENTS,
        rounding.reach / rounding.parts,
        not rounding.inclusive,
        rules.first_price,
        rules.ties == "lexicographic",
    )


def _ranked(bids: pl.DataFrame, rules: Rules, base: int) -> pl.DataFrame:
    quality, reserve = pl.col("quality"), pl.lit(rules.reserve)
    if rules.reserve_kind == "quality-weighted":
        reserve = (reserve / quality * (1 - CLOSE)).ceil().clip(0, MAX_INCREMENTS + 2)
    weight = pl.lit(1.0) if rules.weighting == "none" else quality**rules.squashing
    score = pl.when(pl.col("bid") >= reserve).then((pl.col("bid") - base) * weight).otherwise(-1.0)
    place = pl.int_range(pl.len())
    return (
        bids.with_columns(
            bidder=pl.col("row").min().over("keyword", "name").rank("dense") - 1,
            page=pl.col("row").min().over("keyword", "round"),
            reserve=reserve,
            weight=weight,
            score=score,
        )
        .sort("page", "score", descending=[False, True])
        .with_columns(place=place)
        .with_columns(
            round_first=pl.col("place").min().over("page"),
            round_stop=pl.col("place").max().over("page") + 1,
        )
    )


def _values(bids: pl.DataFrame, rules: Rules, terms: Terms, more_regret: float) -> pl.DataFrame:
    ranked = _ranked(bids, rules, terms.base)
    kinds = dict.fromkeys(("quality", "weight", "score"), np.float64)
    rows = Rows._make(np.array(ranked[name], kinds.get(name, np.int64)) for name in Rows._fields)
    found = pl.DataFrame(value_intervals(terms, rows, more_regret), list(FOUND), orient="row")
    bidders = ranked.group_by("bidder").agg(
        pl.first("keyword", "name"),
        row=pl.min("row"),
        rounds=pl.len().cast(pl.Int64),
        quality=pl.mean("quality").round_sig_figs(12),
        top_bid=pl.max("bid"),
    )
    high = pl.when(pl.col("high").is_finite()).then(pl.col("high").round(9))
    profit = (high * pl.col("clicks") - pl.col("payment")).clip(0)
    poor = pl.col("regret") > POOR_FIT * (profit + pl.col("regret"))
    both = bidders.sort("bidder").drop("bidder").hstack(found)
    return both.with_columns(pl.col("low").round(9), high=high, flagged=poor.fill_null(False))


def infer_values(
    groups: Iterable[pl.DataFrame], rules: Rules, effects: Sequence[float], more_regret: float = 0
) -> Iterator[pl.DataFrame]:
    """A row for each bidder of each keyword, in increments. `high` is null without a bound."""
    terms, done = terms_of(rules, effects), 0
    for bids in groups:
        if (top := bids.select(pl.max("bid")).item()) > terms.top:
            row = bids.filter(bid=top)["row"][0]
            raise PosaucError(f"row {row} of the log has a bid above the highest allowed")
        progress.report(f"inferring values, after {done:,} rows")
        yield _values(bids, rules, terms, more_regret)
        done += len(bids)
