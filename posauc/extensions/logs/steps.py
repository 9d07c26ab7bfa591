"""Find a trial's steps in a log's reserve column, and add up each keyword's revenue in them.

The log's rounds fall into periods: first the baseline, and then one period for each step. Each
period has four quarters, which show whether bids have settled.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from posauc.auctions.clearing import reserves_of
from posauc.extensions.logs.auctions import Auctions
from posauc.extensions.logs.bid_log import BidLog
from posauc.extensions.logs.readers.logs import Log
from posauc.extensions.logs.readers.times import DAY
from posauc.runtime.arrays import Floats, Ints, sums_by
from posauc.runtime.threads import in_parallel

# Changes of reserve within this many rounds come from one upload.
_ROLL_OUT_ROUNDS = 3
# A step changes at least this share of the keywords.
LEAST_CHANGED = 0.02
# Reserves that change in more than this share of their rounds are dynamic, and no trial.
_DYNAMIC_SHARE = 0.2
_QUARTERS = 4


class Calendar(NamedTuple):
    """The log's rounds, and the periods into which they fall. The baseline is period 0."""

    rounds: Floats  # the time of each round
    starts: Ints  # the first round of each period, and then the number of rounds

    @property
    def periods(self) -> int:
        return len(self.starts) - 1

    def quarter_lengths(self) -> Floats:
        """Count the rounds by [period, quarter]."""
        period, quarter = self.locate(self.rounds)
        counts = np.bincount(period * _QUARTERS + quarter, minlength=self.periods * _QUARTERS)
        return counts.reshape(-1, _QUARTERS).astype(float)

    def locate(self, times: Floats) -> tuple[Ints, Ints]:
        """Return the period of each time, and its quarter of that period."""
        round_number = self.rounds.searchsorted(times, "right") - 1
        period = self.starts.searchsorted(round_number, "right") - 1
        rounds_left = self.starts[period + 1] - 1 - round_number
        return period, _QUARTERS - 1 - rounds_left * _QUARTERS // np.diff(self.starts)[period]


def _round_times(log: Log, auctions: Auctions) -> Floats:
    """Return the time of each auction's round. A dated log has days, unless a length was given."""
    if not log.dated or log.length:
        return auctions.time if log.ordered else np.zeros(len(auctions.time))
    return (auctions.time + log.zone) // DAY * DAY - log.zone


def _auction_reserves(auctions: Auctions) -> Floats:
    return np.minimum.reduceat(auctions.logged_reserve(), auctions.start[:-1])


def _reserve_changes(log: Log, auctions: Auctions) -> tuple[Floats, pl.DataFrame, int]:
    """Return a batch's rounds, its changes of reserve, and its number of keyword-rounds.

    The table counts the changes that came `after` one time and `by` another.
    """
    rows = pl.DataFrame(
        {
            "keyword": auctions.auction_keyword,
            "by": _round_times(log, auctions),
            "reserve": _auction_reserves(auctions),
        }
    ).unique(["keyword", "by"], keep="last", maintain_order=True)
    same_keyword = pl.col("keyword") == pl.col("keyword").shift()
    new_reserve = pl.col("reserve") != pl.col("reserve").shift()
    changes = rows.with_columns(after=pl.col("by").shift()).filter(same_keyword & new_reserve)
    return rows["by"].unique().to_numpy(), changes.group_by("after", "by").len(), len(rows)


def calendar_of(bid_log: BidLog) -> Calendar:
    """Find the rounds in which steps start.

    A keyword may be absent when its reserve changes, so a step starts in the earliest round that
    explains the changes seen from then on.
    """
    by_batch = (_reserve_changes(bid_log.log, auctions) for auctions in bid_log.auctions())
    times, tables, keyword_rounds = zip(*by_batch, strict=True)
    rounds = np.unique(np.concatenate(times))
    changes = pl.concat(tables).sort("by", "after")
    if changes["len"].sum() > _DYNAMIC_SHARE * sum(keyword_rounds):
        bid_log.log.table.note(
            "its reserves change all the time, so they are taken as today's rules"
        )
        changes = changes.clear()
    changed_at: dict[int, int] = {}
    start = -_ROLL_OUT_ROUNDS
    windows = (rounds.searchsorted(changes[end]).tolist() for end in ("after", "by"))
    for after, by, count in zip(*windows, changes["len"], strict=True):
        rolled_out = start + _ROLL_OUT_ROUNDS
        if after >= rolled_out - 1 or (after >= start and by >= rolled_out):
            start = by
        changed_at[start] = changed_at.get(start, 0) + count
    fewest = LEAST_CHANGED * bid_log.summary.keywords
    starts = [start for start, count in changed_at.items() if count >= fewest]
    return Calendar(rounds, np.array([0, *starts, len(rounds)]))


class KeywordHistory(NamedTuple):
    """What each keyword earned in each period, in increments. Keywords follow the batches."""

    # Each one's `keyword`, `category` and `batch`, and its `top_bid` and `bids` in the baseline.
    keywords: pl.DataFrame
    # By [keyword, period]: the last reserve seen, or NaN if the keyword has no row.
    reserve: Floats
    # By [keyword, period, quarter]: revenue, clicks, and the index of `_bid_index`.
    sums: Floats
    # For each `name` on each keyword `number`: its `spend` and `clicks` in the baseline, whether it
    # `bid` there, and `spend_after` and `clicks_after` in the second half of the last period.
    # `bid_at_start` and `bids_now` are for the last quarters of the baseline and of the log. From
    # the baseline come its `usual_bid` and `bid_deviation`, its `stake`, and its least price
    # `per_reserve` of 1.
    # `reserve_met` is the highest that its bids have met, and `bid_growth` is in the last period.
    pairs: pl.DataFrame


def _auction_weights(log: Log, auctions: Auctions) -> Floats:
    """Return the number of searches for which each auction counts.

    A reserve does not change the searches, so their swings are noise, and a keyword's mean takes
    their place. But impressions may well change, and a standing bid's weight is its duration.
    """
    heading = log.table.headings.get("searches", "impressions").lower()
    if "impr" in heading or log.how.standing or log.has("auction"):
        return auctions.searches
    keyword = auctions.auction_keyword
    return (np.bincount(keyword, auctions.searches) / np.bincount(keyword))[keyword]


def _bid_index(auctions: Auctions, quarter: Ints, spend: Floats, periods: int) -> Floats:
    """Return a spend-weighted index of bids, by [bidder, period, quarter].

    In a period's second quarter it is the bidder's spend in that period. In the last quarter it is
    that spend times the growth of the bidder's bid. It is 0 for a bidder absent from either. Each
    bidder is set against itself, so a slow drift shows long before it does in revenue.

    `quarter` is each row's, counted from the start of the log.
    """
    shape = len(auctions.batch.bidders), periods, _QUARTERS
    cell = auctions.bidder * periods * _QUARTERS + quarter
    placed = auctions.bid > 0
    log_bids, counts, spent = (
        sums_by(cell, amount, math.prod(shape)).reshape(shape)
        for amount in (np.log(np.where(placed, auctions.bid, 1)), placed, spend)
    )
    means = log_bids / counts.clip(1)
    index = np.zeros(shape)
    index[..., 1] = spent.sum(axis=2) * (counts[..., 1] > 0) * (counts[..., -1] > 0)
    index[..., -1] = index[..., 1] * (1 + (means[..., -1] - means[..., 1]).clip(-1, 1))
    return index


def _stakes(auctions: Auctions, spend: Floats) -> Floats:
    """Return what each row holds up: its spend or, if more, that of the ad whose price it sets."""
    if auctions.terms.rules.first_price:
        return spend
    order = auctions.today[0].order
    above = np.roll(spend[order], 1)
    above[auctions.start[:-1]] = 0
    stakes = spend.copy()
    stakes[order] = np.maximum(spend[order], above)
    return stakes


def _batch_history(log: Log, calendar: Calendar, auctions: Auctions) -> KeywordHistory:
    """Add up the auctions of one batch."""
    keywords = len(auctions.keywords)
    quarters = calendar.periods * _QUARTERS
    period, quarter = calendar.locate(_round_times(log, auctions))
    reserve = np.full((keywords, calendar.periods), np.nan)
    reserve[auctions.auction_keyword, period] = _auction_reserves(auctions)

    # From here on, arrays have an entry for each row of the log.
    keyword = auctions.auction_keyword[auctions.auction]
    quarter = (period * _QUARTERS + quarter)[auctions.auction]
    weight = _auction_weights(log, auctions)[auctions.auction]
    cleared = auctions.today[1]
    spend = weight * cleared.payment
    clicks = weight * cleared.clicks
    sums = [sums_by(keyword * quarters + quarter, x, keywords * quarters) for x in (spend, clicks)]
    index = _bid_index(auctions, quarter, spend, calendar.periods)
    index_cell = auctions.keyword[:, None] * quarters + np.arange(quarters)
    sums.append(sums_by(index_cell.ravel(), index.ravel(), keywords * quarters))

    in_baseline = quarter < _QUARTERS
    in_last_half = quarter >= quarters - 2
    by_bidder = partial(np.bincount, auctions.bidder)
    placed = auctions.bid > 0
    first_bids = placed & in_baseline
    bid_count = by_bidder(first_bids).clip(1)
    usual_bid = by_bidder(auctions.bid * first_bids) / bid_count
    # Reserves are rounded to increments, so a large one gives the ratio.
    large = np.full(len(placed), 1e6)
    per_reserve = reserves_of(auctions.terms.rules.reserve_kind, large, auctions.quality) / large
    eligible = auctions.bid >= auctions.today[0].reserve
    reserve_met = np.zeros(len(auctions.keyword))
    np.maximum.at(reserve_met, auctions.bidder, auctions.logged_reserve() * eligible)
    early, late = index[:, -1, 1], index[:, -1, -1]
    pairs = auctions.batch.bidders.select(
        "name",
        "number",
        bid=by_bidder(in_baseline) > 0,
        spend=by_bidder(spend * in_baseline),
        clicks=by_bidder(clicks * in_baseline),
        spend_after=by_bidder(spend * in_last_half),
        clicks_after=by_bidder(clicks * in_last_half),
        bid_at_start=by_bidder(placed & (quarter == _QUARTERS - 1)) > 0,
        bids_now=by_bidder(placed & (quarter == quarters - 1)) > 0,
        usual_bid=usual_bid,
        bid_deviation=by_bidder(abs(auctions.bid - usual_bid[auctions.bidder]) * first_bids)
        / bid_count,
        reserve_met=reserve_met,
        bid_growth=np.divide(late, early, out=np.ones(len(early)), where=early > 0),
        stake=by_bidder(_stakes(auctions, spend) * in_baseline),
        per_reserve=by_bidder(np.where(first_bids, per_reserve, 0)) / bid_count,
    )
    top_bid = np.zeros(keywords)
    np.maximum.at(top_bid, keyword, auctions.bid * in_baseline)
    return KeywordHistory(
        auctions.keywords.with_columns(
            top_bid=top_bid, bids=sums_by(keyword, in_baseline, keywords)
        ),
        reserve,
        np.stack(sums, axis=-1).reshape(keywords, calendar.periods, _QUARTERS, -1),
        pairs.filter(pl.col("name") != ""),
    )


def history_of(bid_log: BidLog, calendar: Calendar) -> KeywordHistory:
    """Add up the log. An auction that it lacks earned nothing, as when nobody bid the reserve."""
    parts = list(in_parallel(partial(_batch_history, bid_log.log, calendar), bid_log.auctions()))
    offsets = np.cumsum([0, *(len(part.keywords) for part in parts)])
    return KeywordHistory(
        pl.concat(part.keywords.with_columns(batch=k) for k, part in enumerate(parts)),
        np.concatenate([part.reserve for part in parts]),
        np.concatenate([part.sums for part in parts]),
        pl.concat(
            part.pairs.with_columns(pl.col("number") + int(offset))
            for part, offset in zip(parts, offsets, strict=False)
        ),
    )
