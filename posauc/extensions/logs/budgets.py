"""Find the advertisers that a budget holds back, from a log's budgets or from their spend.

A budget is for one day, or for one round if rounds are not dates. It covers all of an advertiser's
keywords.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import polars as pl

from posauc.extensions.logs.auctions import Auctions
from posauc.extensions.logs.readers.times import DAY
from posauc.runtime.arrays import Array, Floats, Ints
from posauc.runtime.threads import in_parallel
from posauc.runtime.words import plural

# An advertiser that spends this share of its budget is taken to be held back by it.
BINDING = 0.9
# Spend looks capped if it varies by less than this share, over at least so many periods.
_FLAT, _FEWEST_PERIODS = 0.04, 7
_MOST_SPENDS = 2_000_000  # With more advertiser-periods than this, no caps are sought.


class Budgets(NamedTuple):
    """Holds one batch's budgets. An advertiser's budget is split among batches as its spend is."""

    advertiser: Ints  # [bidder]
    room: Floats  # [advertiser]: the most that it can spend, over what it spent

    @property
    def binding(self) -> Array:
        """Tell, for each bidder, whether its advertiser's budget holds it back."""
        return self.room[self.advertiser] <= 1 / BINDING


def _spends(auctions: Auctions, period: float | None) -> pl.DataFrame:
    """Total one batch by advertiser and period. A `period` of None is one round."""
    bids = auctions.batch.bids
    weight = auctions.searches[auctions.auction]
    names = auctions.batch.bidders["name"].hash().gather(bids["bidder"])
    rows = pl.DataFrame(
        {"key": names, "period": bids["time"] // period if period else bids["time"]}
    ).with_columns(
        spend=auctions.today[1].payment * weight * auctions.terms.unit,
        bid=auctions.bid * weight,
        searches=weight,
        budget=bids.get_column("budget", default=None),
    )
    return _summed(rows)


def _summed(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.group_by("key", "period").agg(pl.sum("spend", "bid", "searches"), pl.max("budget"))


def survey_spend(batches: Iterable[Auctions], dated: bool) -> tuple[dict[str, float], str | None]:
    """Return each advertiser's ratio of budget to spend, if it has a budget, and a note."""
    rows = None
    names = []
    has_column = False
    for spends, batch in in_parallel(
        lambda part: (_spends(part, DAY if dated else None), part.batch), batches
    ):
        has_column = "budget" in batch.bids
        rows = spends if rows is None else _summed(pl.concat([rows, spends]))
        names.append(batch.bidders["name"].unique())
        if len(rows) > _MOST_SPENDS and not has_column:
            return {}, None
    assert rows is not None
    known = pl.concat(names).unique().to_frame().with_columns(key=pl.col("name").hash())
    rows = rows.join(known, "key").filter(pl.col("name") != "")
    period = "day" if dated else "round"
    if not has_column:
        return {}, _capped_note(rows, period)
    budget = pl.col("budget").cast(pl.Float64)
    rooms = rows.group_by("name").agg(room=budget.fill_null(budget.mean()).sum() / pl.sum("spend"))
    rooms = rooms.filter(pl.col("room").is_finite(), pl.col("room") > 0).sort("name")
    held, over = (int((rooms["room"] <= limit).sum()) for limit in (1 / BINDING, 0.5))
    note = (
        f"Budgets are taken to be for one {period}, over all of an advertiser's keywords, and they "
        f"hold back {plural(held, 'advertiser')}. Those cannot pay more under new rules, and their "
        "bids say little about their values."
    )
    if over:
        note += f" {over:,} spent over twice the budget, so check its period and the searches."
    return dict(rooms.with_columns(pl.col("room").clip(1)).rows()), note


def _capped_note(rows: pl.DataFrame, period: str) -> str | None:
    """Return a note on advertisers whose spend stays flat while their bids or searches move."""

    def swing(amount: pl.Expr) -> pl.Expr:
        return (amount - amount.median()).abs().quantile(0.75) / amount.median()

    moves = pl.max_horizontal(swing(pl.col("bid") / pl.col("searches")), swing(pl.col("searches")))
    advertisers = rows.group_by("name").agg(
        periods=pl.len(), flat=swing(pl.col("spend")), moves=moves, spend=pl.sum("spend")
    )
    capped = advertisers.filter(
        pl.col("periods") >= _FEWEST_PERIODS,
        pl.col("flat") < _FLAT,
        pl.col("moves") > 2 * pl.col("flat") + 0.01,
    )
    if capped.is_empty():
        return None
    examples = ", ".join(capped.sort("spend", "name", descending=True)["name"].head(3))
    share = float(capped["spend"].sum()) / float(advertisers["spend"].sum())
    return (
        f"Spend per {period} looks capped for {plural(len(capped), 'advertiser')} "
        f"(such as {examples}), with {share:.0%} of the revenue. An "
        "advertiser at its budget cannot pay more, so gains may be overstated; add a budget column."
    )


def budgets_of(auctions: Auctions, rooms: dict[str, float]) -> Budgets:
    """Look up the budgets of one batch in the ratios from `survey_spend`."""
    names = auctions.batch.bidders["name"]
    room = names.unique().sort().replace_strict(rooms, default=np.inf, return_dtype=pl.Float64)
    return Budgets(names.rank("dense").to_numpy().astype(np.int64) - 1, room.to_numpy())
