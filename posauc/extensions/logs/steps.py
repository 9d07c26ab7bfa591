"""Find a trial's steps in a log's reserve column, and add up each keyword's takings in them."""

import math
from typing import NamedTuple

import numpy as np
import polars as pl

from posauc.extensions.logs.auctions import Auctions
from posauc.extensions.logs.bid_log import BidLog
from posauc.extensions.logs.readers.logs import Log
from posauc.extensions.logs.readers.times import DAY
from posauc.runtime.arrays import Floats, Ints, sums_by
from posauc.runtime.threads import in_parallel

# Changes this close together are one upload. A step changes at least this share of the keywords.
_ROLL_OUT, _LEAST_CHANGED = 3, 0.02
# Reserves that change in more of their rounds than this move by themselves.
_RESTLESS = 0.2
QUARTERS = 4


class Calendar(NamedTuple):
    rounds: Floats  # the time of each
    starts: Ints  # the first round of the baseline and of each step, and then the number of rounds

    @property
    def baseline_ends(self) -> float | None:
        return float(self.rounds[self.starts[1]]) if len(self.starts) > 2 else None

    def quarter_lengths(self) -> Floats:
        """[period, quarter], in rounds."""
        period, quarter = self.place(self.rounds)
        counts = np.bincount(period * QUARTERS + quarter, None, (len(self.starts) - 1) * QUARTERS)
        return counts.reshape(-1, QUARTERS).astype(float)

    def place(self, times: Floats) -> tuple[Ints, Ints]:
        """The period of each time, where the baseline is 0, and the quarter of that period."""
        number = self.rounds.searchsorted(times, "right") - 1
        period = self.starts.searchsorted(number, "right") - 1
        to_go, length = self.starts[period + 1] - 1 - number, np.diff(self.starts)[period]
        return period, QUARTERS - 1 - to_go * QUARTERS // length


def _round_times(log: Log, auctions: Auctions) -> Floats:
    """[auction]. Times of day fall into days, unless the user gave a length."""
    if not log.dated or log.length:
        return auctions.time if log.ordered else np.zeros(len(auctions.time))
    return (auctions.time + log.zone) // DAY * DAY - log.zone


def _auction_reserves(auctions: Auctions) -> Floats:
    return np.minimum.reduceat(auctions.logged_reserve(), auctions.start[:-1])


def _changes(log: Log, auctions: Auctions) -> tuple[Floats, pl.DataFrame, int]:
    """Its rounds; each change of reserve, which came `after` one time and `by` another; and the
    chances that there were for one.
    """
    rows = pl.DataFrame(
        {
            "number": auctions.auction_keyword,
            "by": _round_times(log, auctions),
            "reserve": _auction_reserves(auctions),
        }
    ).unique(["number", "by"], keep="last", maintain_order=True)
    same = pl.col("number") == pl.col("number").shift()
    changes = rows.with_columns(after=pl.col("by").shift()).filter(
        same & (pl.col("reserve") != pl.col("reserve").shift())
    )
    return rows["by"].unique().to_numpy(), changes.group_by("after", "by").len(), len(rows)


def calendar_of(bid_log: BidLog) -> Calendar:
    """A keyword may be absent when its reserve changes, so a step starts in the earliest round
    that explains the changes seen from then on.
    """
    log = bid_log.log
    times, parts, chances = zip(*(_changes(log, own) for own in bid_log.auctions()), strict=True)
    rounds, changes = np.unique(np.concatenate(times)), pl.concat(parts).sort("by", "after")
    if changes["len"].sum() > _RESTLESS * sum(chances):
        log.table.note("its reserves change all the time, so they are taken as today's rules")
        changes = changes.clear()
    counts: dict[int, int] = {}
    start = -_ROLL_OUT
    for after, by, count in zip(
        *(rounds.searchsorted(changes[end]).tolist() for end in ("after", "by")),
        changes["len"],
        strict=True,
    ):
        if after >= start + _ROLL_OUT - 1 or (after >= start and by >= start + _ROLL_OUT):
            start = by
        counts[start] = counts.get(start, 0) + count
    least = _LEAST_CHANGED * bid_log.summary.keywords
    starts = [start for start, count in counts.items() if count >= least]
    return Calendar(rounds, np.array([0, *starts, len(rounds)]))


class Takings(NamedTuple):
    """Keywords are in the order of the batches. Money is in increments."""

    keywords: (
        pl.DataFrame
    )  # `keyword`, `category`, `batch`, and its `top_bid` and `bids` in the baseline
    reserve: Floats  # [keyword, period]: the last one seen, or NaN if it has no row
    sums: Floats  # [keyword, period, quarter, `TAKEN`]
    # For each `name` on each keyword `number`: its `spend` and `clicks` in the baseline, whether it
    # `bid` there, and `spend_after` and `clicks_after` in the second half of the last period.
    pairs: pl.DataFrame


# `bids` is an index, for a period's second and last quarter alone: see `_bid_index`.
TAKEN = ("revenue", "clicks", "bids")


def _weights(log: Log, auctions: Auctions) -> Floats:
    """[auction]. A reserve does not change the searches, so their swings are only noise.

    Impressions may well change, and a standing bid's weight is its duration.
    """
    heading = log.table.headings.get("searches", "impressions").lower()
    if "impr" in heading or log.how.standing or log.has("auction"):
        return auctions.searches
    keyword = auctions.auction_keyword
    return (np.bincount(keyword, auctions.searches) / np.bincount(keyword))[keyword]


def _bid_index(auctions: Auctions, period: Ints, quarter: Ints, spend: Floats, size: int) -> Floats:
    """[bidder, period, quarter]: its spend in the period, and in the last quarter that times the
    growth of its own bid since the second. Who is absent from either has none. Each bidder is set
    against itself, so a slow drift shows long before it does in revenue.
    """
    cell, placed = (auctions.bidder * size + period) * QUARTERS + quarter, auctions.bid > 0
    shape = len(auctions.batch.bidders), size, QUARTERS
    logs, counts, spent = (
        sums_by(cell, amount, math.prod(shape)).reshape(shape)
        for amount in (np.log(np.where(placed, auctions.bid, 1)), placed, spend)
    )
    means, index = logs / counts.clip(1), np.zeros(shape)
    index[..., 1] = spent.sum(axis=2) * (counts[..., 1] > 0) * (counts[..., -1] > 0)
    index[..., -1] = index[..., 1] * (1 + (means[..., -1] - means[..., 1]).clip(-1, 1))
    return index


def _takings(log: Log, calendar: Calendar, auctions: Auctions) -> Takings:
    out, keyword = auctions.today[1], auctions.auction_keyword
    period, quarter = calendar.place(_round_times(log, auctions))
    count, periods = len(auctions.keywords), len(calendar.starts) - 1
    reserve = np.full((count, periods), np.nan)
    reserve[keyword, period] = _auction_reserves(auctions)
    weight, row = _weights(log, auctions)[auctions.auction], auctions.auction
    cell = ((keyword * periods + period) * QUARTERS + quarter)[row]
    sums = [
        sums_by(cell, weight * amount, count * periods * QUARTERS)
        for amount in (out.payment, out.clicks)
    ]
    index = _bid_index(auctions, period[row], quarter[row], weight * out.payment, periods)
    cells = auctions.keyword[:, None] * (size := periods * QUARTERS)
    sums.append(sums_by((cells + np.arange(size)).ravel(), index.ravel(), count * size))
    early, late = (period == 0)[row], ((period == periods - 1) & (quarter >= 2))[row]
    pairs = auctions.batch.bidders.select(
        "name",
        "number",
        bid=np.bincount(auctions.bidder, early) > 0,
        **{
            f"{name}{suffix}": np.bincount(auctions.bidder, weight * amount * when)
            for suffix, when in (("", early), ("_after", late))
            for name, amount in (("spend", out.payment), ("clicks", out.clicks))
        },
    )
    top = np.zeros(count)
    np.maximum.at(top, keyword[row], auctions.bid * early)
    return Takings(
        auctions.keywords.with_columns(top_bid=top, bids=sums_by(keyword[row], early, count)),
        reserve,
        np.stack(sums, axis=-1).reshape(count, periods, QUARTERS, -1),
        pairs.filter(pl.col("name") != ""),
    )


def takings_of(bid_log: BidLog, calendar: Calendar) -> Takings:
    """An auction that the log lacks earned nothing, as when nobody bid the reserve."""
    parts = [*in_parallel(lambda own: _takings(bid_log.log, calendar, own), bid_log.auctions())]
    firsts = np.cumsum([0, *(len(part.keywords) for part in parts)])
    return Takings(
        pl.concat(part.keywords.with_columns(batch=k) for k, part in enumerate(parts)),
        np.concatenate([part.reserve for part in parts]),
        np.concatenate([part.sums for part in parts]),
        pl.concat(
            part.pairs.with_columns(pl.col("number") + int(first))
            for part, first in zip(parts, firsts, strict=False)
        ),
    )
