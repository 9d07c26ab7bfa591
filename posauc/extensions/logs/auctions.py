"""Hold a batch of a log as arrays, and clear its auctions under the rules in force."""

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
from posauc.extensions.logs.readers.logs import LogBatch
from posauc.runtime.arrays import Array, Floats, Ints, offsets, sums_by


class AuctionTerms(NamedTuple):
    """Holds all that clearing an auction needs: rules, position effects and the increment.

    With `keeps_logged_reserves`, a log's column of reserves takes the place of the rules' reserve.
    """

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
        """Convert increments to money, in decimal so that 30 cents come out as 0.3."""
        return float(Decimal(repr(float(increments))) * self.increment)


@dataclass
class Auctions:
    """Holds the auctions of one batch.

    Amounts are in increments. Arrays are by row of `batch.bids`, unless they say otherwise.
    """

    batch: LogBatch
    terms: AuctionTerms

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
        """Return the number of each auction's keyword."""
        return self.keyword[self.bidder[self.start[:-1]]]

    @cached_property
    def keywords(self) -> pl.DataFrame:
        """Return each keyword's text and category."""
        firsts = self.batch.bidders.unique("number", keep="first", maintain_order=True)
        return firsts.select("keyword", "category")

    def only(self, kept: Array, factor: Floats | None = None) -> tuple["Auctions", Ints]:
        """Return the auctions that are `kept`, and the numbers that their bidders have here.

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
        batch = LogBatch(bids.with_columns(_dense("auction"), _dense("bidder")), bidders)
        return Auctions(batch, self.terms), numbers.to_numpy()

    @cached_property
    def turn(self) -> Ints:
        """Return, for each auction, how many auctions of its keyword come before it."""
        counts = np.bincount(self.auction_keyword)
        return np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts)

    def logged_reserve(self) -> Floats:
        """Return each row's reserve as the log states it, before any weighting by quality."""
        if "reserve" not in self.batch.bids:
            return np.full(len(self.bid), float(self.terms.rules.reserve))
        logged = (self.batch.bids["reserve"] / self.terms.unit).round()
        return logged.fill_null(self.terms.rules.reserve).to_numpy()

    def entered(self, terms: AuctionTerms, reserve: Floats | None = None) -> Entries:
        """Enter the logged bids under `terms`, perhaps with another `reserve` for each row."""
        entries = enter(terms.rules, self.start, self.bidder, self.bid, self.quality)
        if reserve is None and terms.keeps_logged_reserves and "reserve" in self.batch.bids:
            reserve = self.logged_reserve()
        if reserve is not None:
            entries.reserve[:] = reserves_of(terms.rules.reserve_kind, reserve, self.quality)
        return entries

    @cached_property
    def today(self) -> tuple[Entries, Cleared]:
        """Return the ranked entries and their outcome under the rules in force."""
        entries = self.entered(self.terms)
        return entries, clear(self.terms.pricing, entries)

    @cached_property
    def histories(self) -> Histories:
        return histories_of(self.today[0], self.searches)

    def total(self, amounts: Array | float) -> Floats:
        """Sum each bidder's amounts, weighted by the searches of their auctions."""
        return sums_by(self.bidder, self.searches[self.auction] * amounts)

    def mean(self, amounts: Floats) -> Floats:
        """Return each bidder's mean amount per search."""
        return self.total(amounts) / self.total(1.0)

    @cached_property
    def top_bid(self) -> Floats:
        """Return each bidder's highest bid."""
        return np.maximum.reduceat(self.bid[self.histories.row], self.histories.start[:-1])


def _dense(name: str) -> pl.Expr:
    """Renumber that column from 0, without gaps."""
    return pl.col(name).rank("dense").cast(pl.Int64) - 1
