"""Hold advertisers' campaigns under a set of auction rules, and evaluate them on every core."""

from typing import NamedTuple

import numpy as np

from posauc.auctions.clearing import Entries, enter, pricing_of
from posauc.auctions.rules import Rules
from posauc.extensions.pacing.sweep import BLOCKER, DRAWS, ENTRY, SLOPES, Pass, Sums, Tie, sweep
from posauc.runtime.arrays import Array, Floats, Ints, offsets
from posauc.runtime.threads import cores, in_parallel

SMALL_ROWS, MOST_COOLED = 20_000, 1_000  # The second counts advertisers.
LOTTERY_WIDTH = 0.0006
_SHARED_FROM, _GOLDEN = 20_000, 0.6180339887498949


class Campaigns(NamedTuple):
    """This holds a row for each advertiser on each keyword, in order of keyword."""

    start: Ints  # [keyword]: its first row; and then the number of rows
    searches: Floats  # [keyword]
    bidder: Ints  # [row]
    value: Floats  # [row]: per click
    quality: Floats  # [row]
    budget: Floats  # [bidder]: infinite without one
    target: Floats  # [bidder]: the least value over spend; 0 without one

    @property
    def row_searches(self) -> Floats:
        """Return the number of searches of each row's keyword."""
        return np.repeat(self.searches, np.diff(self.start))

    def by_bidder(self, amounts: Floats) -> Floats:
        """Sum an amount over each advertiser's rows."""
        return np.bincount(self.bidder, amounts, len(self.budget)).astype(float, copy=False)

    def liquid_welfare(self, value: Floats) -> float:
        """Return what the advertisers could pay for `value`, each within its limits."""
        return float(
            np.minimum(self.budget, value / np.where(self.target > 0, self.target, 1)).sum()
        )


class Swept(NamedTuple):
    """This holds the `Sums` of one pass, joined over the threads."""

    totals: Floats
    pair: Array
    slope: Array
    draws: Floats


class PacedMarket:
    """This holds campaigns under a set of rules, whose reserve is in money.

    `cap` is each advertiser's highest multiplier. `highest` is lower than that where a first price
    would break the advertiser's target.
    """

    def __init__(
        self, campaigns: Campaigns, rules: Rules, effects: Floats, max_multiplier: float
    ) -> None:
        self.campaigns = campaigns
        self.rules = rules
        self.pricing = pricing_of(rules, np.trim_zeros(effects, "b"), whole=False)
        self.cap = np.where(campaigns.target > 0, max_multiplier, 1.0)
        self.is_small = len(campaigns.value) <= SMALL_ROWS and len(self.cap) <= MOST_COOLED
        # At first price, an advertiser's return is 1 / multiplier, whatever it wins.
        most = 1 / campaigns.target.clip(1e-300) if self.pricing.first_price else np.inf
        self.highest = np.minimum(self.cap, most)
        self.entries = self.entered(campaigns.start, slice(None), not self.is_small)
        self.lean = np.ones(len(campaigns.value), np.float32)
        start = campaigns.start
        threads = cores() if len(campaigns.value) > _SHARED_FROM else 1
        self._every = self._dealt(np.arange(len(start) - 1), threads)
        self._room = [np.array([256, 64]) for _ in range(threads)]
        self._ties = [self._new_tie(int(np.diff(start).max())) for _ in range(threads)]

    def entered(self, start: Array, rows: Array | slice, swayed: bool = False) -> Entries:
        """Enter those rows in their auctions, bidding their values. A bid of 0 stays out.

        If they will be `swayed` by a lottery, reserves are lower by its width, so that a bid at the
        reserve always takes part.
        """
        campaigns = self.campaigns
        entries = enter(
            self.rules,
            start,
            campaigns.bidder[rows],
            campaigns.value[rows],
            campaigns.quality[rows],
            whole=False,
        )
        np.maximum(entries.reserve * (1 - swayed * LOTTERY_WIDTH), 1e-300, out=entries.reserve)
        return entries

    def _new_tie(self, size: int) -> Tie:
        """Allocate one thread's scratch space for a keyword of up to `size` rows."""
        entries = enter(
            self.rules, np.array([0, size]), np.zeros(size), np.zeros(size), np.ones(size)
        )
        return Tie(entries, np.zeros(size, np.int64), np.zeros((2, 2, size)))

    def set_leans(self) -> None:
        """Set how far the lottery moves each row, so that neighbours in the last ranking differ."""
        start = self.campaigns.start
        place = np.arange(start[-1], dtype=np.int32) - np.repeat(
            start[:-1].astype(np.int32), np.diff(start)
        )
        leans = 0.2 + 0.8 * ((0.05 + _GOLDEN * np.arange(place.max() + 1)) % 1)
        self.lean[self.entries.order] = leans.astype(np.float32)[place]

    def _dealt(self, keywords: Ints, threads: int) -> list[Ints]:
        """Split the keywords among the threads, with about as many rows for each."""
        rows = offsets(np.diff(self.campaigns.start)[keywords])
        return np.split(keywords, rows.searchsorted(np.linspace(0, rows[-1], threads + 1))[1:-1])

    def keywords_of(self, bidders: Array) -> list[Ints]:
        """Return the keywords on which any bidder in the mask has a row, split for `sweep`."""
        rows = np.flatnonzero(bidders[self.campaigns.bidder])
        keywords = np.unique(self.campaigns.start.searchsorted(rows, "right") - 1)
        return self._dealt(keywords, len(self._every))

    def _part(self, given: Pass, keywords: Ints, thread: int, keeps_draws: bool) -> Sums:
        """Sweep one thread's keywords, and repeat with more room if its lists overflow."""
        while True:
            slopes, draws = self._room[thread] * [given.slopes, keeps_draws]
            totals = np.zeros((len(self.cap), BLOCKER + 1))
            totals[:, ENTRY] = np.inf
            sums = Sums(
                totals,
                np.empty((slopes, 2), np.int32),
                np.empty((slopes, 2)),
                np.empty((draws, 3)),
                np.zeros(2, np.int64),
            )
            sweep(self.pricing, self.entries, given, keywords, self._ties[thread], sums)
            needed = sums.counts * [1, keeps_draws]
            if (needed <= self._room[thread]).all():
                return sums
            self._room[thread] = np.maximum(self._room[thread], needed * 3 // 2)

    def sweep(
        self,
        multiplier: Floats,
        width: float = 0.0,
        slopes: bool = False,
        draws: bool = False,
        keywords: list[Ints] | None = None,
    ) -> Swept:
        """Run every auction at these multipliers, and return each advertiser's totals.

        If `keywords` is given, the totals are complete only for those who bid on no other.
        """
        given = Pass(
            self.campaigns.value,
            self.lean,
            self.campaigns.searches,
            multiplier,
            float(width),
            slopes,
            slopes and self.pricing.first_price,
        )
        threads = range(len(self._ties))
        parts = [
            *(in_parallel if len(threads) > 1 else map)(
                lambda k: self._part(given, (keywords or self._every)[k], k, draws), threads
            )
        ]
        totals = parts[0].totals
        for part in parts[1:]:
            totals[:, :ENTRY] += part.totals[:, :ENTRY]
            nearer = part.totals[:, ENTRY] < totals[:, ENTRY]
            totals[nearer, ENTRY:] = part.totals[nearer, ENTRY:]
        lists = (("pair", SLOPES), ("slope", SLOPES), ("draws", DRAWS))
        return Swept(
            totals,
            *(
                np.concatenate([getattr(p, name)[: p.counts[k]] for p in parts])
                for name, k in lists
            ),
        )
