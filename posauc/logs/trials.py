"""Plan a trial of a new reserve, and measure one that a log holds."""

import math
from dataclasses import dataclass

import numpy as np
import polars as pl

from posauc.logs.crowd import Crowd
from posauc.logs.forecasts import Change, draws_for, outlook, padded, student_margin, units_of
from posauc.logs.record import Record
from posauc.logs.replay import Replayer, stable_draws
from posauc.logs.sales import Sales, renumbered
from posauc.runtime.arrays import Floats
from posauc.runtime.seeds import stream
from posauc.runtime.words import percent, plural

# The normal scores of a two-sided test at 5% and of a power of 80%, added.
_POWER = 2.8
_FEWEST_ROUNDS, _RESAMPLES, _GROUPS = 7, 1_000, 2_000


@dataclass(frozen=True)
class Trial:
    """Change so many keywords for so many `rounds`, or None if no length would show the gain."""

    changed: int
    unchanged: int
    rounds: int | None
    days: float | None
    gain: float

    def __str__(self) -> str:
        plan = (
            f"To test it, change {plural(self.changed, 'keyword')} and leave {self.unchanged:,}, "
            "drawn at random within pairs of like revenue"
        )
        if self.rounds is None:
            return (
                f"{plan}. Revenue varies too much for any length of trial to be likely to show a "
                f"gain of {percent(self.gain)}."
            )
        length = plural(math.ceil(self.days), "day") if self.days else plural(self.rounds, "round")
        return (
            f"{plan}. Once bids have settled, {length} give an 80% chance of showing a gain of "
            f"{percent(self.gain)}."
        )


@dataclass(frozen=True)
class Measured:
    """The change in revenue a search on the keywords whose reserve changed, as a share, with a 90%
    interval. `forecast` is what their rounds before the change would have led to expect.
    """

    estimate: float
    low: float | None
    high: float | None
    changed: int
    unchanged: int
    forecast: Change

    def __str__(self) -> str:
        against = (
            f"against {self.unchanged:,} where it did not"
            if self.unchanged
            else "with none left unchanged to rule out a trend"
        )
        interval = (
            "too few for an interval"
            if self.low is None
            else f"90% interval {percent(self.low)} to {percent(self.high)}"
        )
        ours = self.forecast
        return (
            f"The reserve changed on {plural(self.changed, 'keyword')}, {against}. Measured, "
            f"revenue changed by {percent(self.estimate)} ({interval}). The forecast from before "
            f"the change would have been {percent(ours.estimate)} ({percent(ours.low)} to "
            f"{percent(ours.high)})."
        )


def _auctions(sales: Sales) -> pl.DataFrame:
    first = sales.start[:-1]
    revenue = np.add.reduceat(sales.today[1].payment, first) * sales.searches
    columns = {"number": sales.auction_keyword, "time": sales.time, "searches": sales.searches}
    return pl.DataFrame(columns | {"revenue": revenue, "reserve": sales.logged_reserve()[first]})


def keyword_noise(sales: Sales) -> pl.DataFrame:
    """For each keyword: its `rounds`, and the mean and long-run variance of a round's revenue."""
    rounds = _auctions(sales).group_by("number", "time", maintain_order=True).agg(pl.sum("revenue"))
    revenue = pl.col("revenue")
    carried = pl.corr(revenue, revenue.shift()).fill_nan(0).fill_null(0).clip(0, 0.9)
    variance = revenue.var().fill_null(revenue.mean() ** 2) * (1 + carried) / (1 - carried)
    found = rounds.group_by("number").agg(
        rounds=pl.len(), revenue=revenue.mean(), variance=variance
    )
    return found.sort("number").drop("number").with_columns(keyword=sales.keywords)


def plan_trial(
    noise: pl.DataFrame, gain: float, days: float | None, seed: int
) -> tuple[Trial, pl.DataFrame]:
    """From `keyword_noise`, over a log of so many `days`. Also each keyword's stratum and group."""
    ranked = noise.sort("revenue", "keyword", descending=True).with_columns(
        stratum=pl.int_range(pl.len()) // 2 + 1
    )
    ranked = ranked.with_columns(draw=stable_draws(("trial " + ranked["keyword"]).to_list(), seed))
    changed = (pl.col("draw") == pl.min("draw").over("stratum")) & (pl.len().over("stratum") > 1)
    table = ranked.select(
        "keyword",
        "stratum",
        group=pl.when(changed).then(pl.lit("change")).otherwise(pl.lit("keep")),
    )
    # Each half has half the revenue and half the variance, before the change and after it.
    spread = 4 * float(ranked["variance"].sum()) / max(float(ranked["revenue"].sum()), 1e-150) ** 2
    before = float(np.median(ranked["rounds"]))
    room = (math.log1p(gain) / _POWER) ** 2 - spread / before
    rounds = max(math.ceil(spread / room), _FEWEST_ROUNDS) if room > 0 else None
    length = max(rounds * days / max(before - 1, 1), _FEWEST_ROUNDS) if rounds and days else None
    count = len(ranked) // 2
    return Trial(count, len(ranked) - count, rounds, length, gain), table


def _marked(sales: Sales) -> pl.DataFrame:
    """Auctions, with whether each comes `after` a change from its keyword's first reserve."""
    after = pl.col("reserve") != pl.first("reserve").over("number")
    return _auctions(sales).with_columns(after=after, changed=after.any().over("number"))


def _effect(sums: Floats, weights: Floats) -> Floats:
    """`sums` is by [group, changed or not, before or after]; `weights` by [draw, group]."""
    totals = np.tensordot(weights, sums, 1)
    with np.errstate(all="ignore"):
        growth = totals[..., 1] / totals[..., 0]
    return growth[:, 1] / (growth[:, 0] if sums[:, 0].any() else 1) - 1


def _forecast_before(
    sales: Sales, marked: pl.DataFrame, crowd: Crowd, record: Record, seed: int
) -> tuple[Floats, float]:
    """Totals of the changed keywords' earlier rounds, under the old and the new reserves."""
    early = (marked["changed"] & ~marked["after"]).gather(sales.auction)
    own = Sales(renumbered(sales.batch, early), sales.terms)
    new = (
        marked.filter("after")
        .group_by("number")
        .agg(pl.last("reserve"))
        .sort("number")["reserve"]
        .to_numpy()
    )
    unit = units_of(own, record.summary.keywords, seed)
    replayer = Replayer(own, *crowd.judge(own), unit, draws_for(record.summary.bids), seed)
    reserves = (None, new[own.keyword[own.bidder]])
    return np.array(
        [padded(replayer.totals(own.terms, reserve)) for reserve in reserves]
    ), own.searches.sum()


def measure_change(record: Record, crowd: Crowd, seed: int) -> Measured | None:
    """A difference in differences, with keywords resampled. None if no reserve changed."""
    if not record.log.has("reserve"):
        return None
    starts = pl.concat(
        _marked(s).filter("after").group_by("number").agg(pl.min("time"))["time"]
        for s in record.sales()
    )
    if starts.is_empty():
        return None
    keywords, replays = [], []
    for sales in record.sales():
        marked = _marked(sales)
        if marked["after"].any():
            replays.append(_forecast_before(sales, marked, crowd, record, seed))
        later = pl.when("changed").then("after").otherwise(pl.col("time") >= starts.median())
        rates = [
            (
                pl.col("revenue").filter(part).sum()
                / pl.col("searches").filter(part).sum()
                * pl.sum("searches")
            ).alias(name)
            for name, part in (("before", ~later), ("later", later))
        ]
        keywords.append(
            marked.group_by("number").agg(pl.first("changed"), *rates).sort("number").drop_nans()
        )
    rows = pl.concat(keywords)
    changed = rows["changed"].to_numpy().astype(int)
    sums = np.zeros((min(len(rows), _GROUPS), 2, 2))
    np.add.at(
        sums, (np.arange(len(rows)) % _GROUPS, changed), rows.select("before", "later").to_numpy()
    )
    if not np.isfinite(estimate := float(_effect(sums, np.ones((1, len(sums))))[0])):
        return None
    counts = int(changed.sum()), int((1 - changed).sum())
    fewest, ends = min(count for count in counts if count), [None, None]
    if fewest >= 3:
        draws = _effect(sums, stream(seed, "measured").exponential(size=(_RESAMPLES, len(sums))))
        margin = (
            student_margin(fewest) * float(draws.std()) * math.sqrt((fewest + 1) / (fewest - 1))
        )
        ends = [estimate - margin, estimate + margin]  # type: ignore[list-item]
    (before, after) = np.sum([totals for totals, _ in replays], axis=0)
    searches = sum(n for _, n in replays)
    return Measured(
        estimate,
        ends[0],
        ends[1],
        *counts,
        outlook(record.terms, record.terms, before, after, searches).revenue,
    )
