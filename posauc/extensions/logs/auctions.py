"""A batch of a log as arrays, under the rules in force, and what those rules made of it."""

from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from posauc.auctions.clearing import (
    Cleared,
    Entries,
    Pricing,
    clear,
    enter,
    pricing_of,
    reserves_of,
)
from posauc.auctions.rules import Rules
from posauc.extensions.logs.curves import Histories, histories_of
from posauc.extensions.logs.readers.logs import Batch
from posauc.runtime.arrays import Array, Floats, Ints, offsets, sums_by


class Terms(NamedTuple):
    """Rules on a page. `keeps_logged_reserves` puts a log's column in place of their reserve."""

    rules: Rules
    effects: tuple[float, ...]
    increment: Decimal
    keeps_logged_reserves: bool = True

    @property
    def unit(self) -> float:
        return float(self.increment)

    @property
    def pricing(self) -> Pricing:
        return pricing_of(self.rules, self.effects)

    def money(self, increments: float) -> float:
        return float(Decimal(repr(float(increments))) * self.increment)


@dataclass
class Auctions:
    """Amounts are in increments. Arrays are by row of `batch.bids`, unless they say otherwise."""

    batch: Batch
    terms: Terms

    def __post_init__(self) -> None:
        bids = self.batch.bids
        self.auction: Ints = np.array(bids["auction"])
        self.start = offsets(np.bincount(self.auction))
        self.bidder: Ints = np.array(bids["bidder"])
        self.bid: Floats = np.rint(bids["bid"].to_numpy() / self.terms.unit)
        self.quality: Floats = np.array(bids["quality"])
        self.searches: Floats = bids["weight"].to_numpy()[self.start[:-1]]  # [auction]
        self.time: Floats = bids["time"].to_numpy()[self.start[:-1]]  # [auction]
        self.keyword: Ints = np.array(self.batch.bidders["number"])  # [bidder]

    @property
    def auction_keyword(self) -> Ints:
        return self.keyword[self.bidder[self.start[:-1]]]

    @cached_property
    def keywords(self) -> pl.DataFrame:
        """Each one's `keyword` and `category`."""
        firsts = self.batch.bidders.unique("number", keep="first", maintain_order=True)
        return firsts.select("keyword", "category")

    def only(self, kept: Array, factor: Floats | None = None) -> tuple["Auctions", Ints]:
        """The auctions that are `kept`, and the numbers here of the bidders that they have.

        A `factor` for each auction scales its weight.
        """
        if kept.all():
            return self, np.arange(len(self.keyword))
        bids = self.batch.bids
        if factor is not None:
            bids = bids.with_columns(pl.col("weight") * factor[self.auction])
        bids = bids.filter(kept[self.auction])
        numbers = bids["bidder"].unique().sort()
        bidders = self.batch.bidders[numbers].with_columns(_dense("number"))
        batch = Batch(bids.with_columns(_dense("auction"), _dense("bidder")), bidders)
        return Auctions(batch, self.terms), numbers.to_numpy()

    @cached_property
    def turn(self) -> Ints:
        """[auction]: how many of its keyword's come before it."""
        counts = np.bincount(self.auction_keyword)
        return np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts)

    def logged_reserve(self) -> Floats:
        """As the log states it, before any weighting by quality."""
        if "reserve" not in self.batch.bids:
            return np.full(len(self.bid), float(self.terms.rules.reserve))
        logged = (self.batch.bids["reserve"] / self.terms.unit).round()
        return logged.fill_null(self.terms.rules.reserve).to_numpy()

    def entered(self, terms: Terms, reserve: Floats | None = None) -> Entries:
        """The logged bids under other `terms`, perhaps with a `reserve` for each row."""
        entries = enter(terms.rules, self.start, self.bidder, self.bid, self.quality)
        if reserve is None and terms.keeps_logged_reserves and "reserve" in self.batch.bids:
            reserve = self.logged_reserve()
        if reserve is not None:
            entries.reserve[:] = reserves_of(terms.rules.reserve_kind, reserve, self.quality)
        return entries

    @cached_property
    def today(self) -> tuple[Entries, Cleared]:
        entries = self.entered(self.terms)
        return entries, clear(self.terms.pricing, entries)

    @cached_property
    def histories(self) -> Histories:
        return histories_of(self.today[0], self.searches)

    def total(self, amounts: Array | float) -> Floats:
        """By bidder, over its searches."""
        return sums_by(self.bidder, self.searches[self.auction] * amounts)

    def mean(self, amounts: Floats) -> Floats:
        """By bidder, over its searches."""
        return self.total(amounts) / self.total(1.0)

    @cached_property
    def top_bid(self) -> Floats:
        """[bidder]"""
        return np.maximum.reduceat(self.bid[self.histories.row], self.histories.start[:-1])


def _dense(name: str) -> pl.Expr:
    return pl.col(name).rank("dense").cast(pl.Int64) - 1
