"""Record a run as it is played: a log of its bids, and a series of fixed length for its plot."""

import math
from typing import BinaryIO

import numpy as np

from posauc.runtime.arrays import Array, Floats
from posauc.settings.market import Market

_POINTS = 1_000


class Series:
    """This averages the bids and the revenue, in increments, over up to 1,000 stretches."""

    def __init__(self, bid: Array, bidders: int, rounds: int) -> None:
        self.bid = bid
        self.width = math.ceil(rounds / _POINTS)
        # The columns sum the count of rounds, their numbers, the revenue and each bid.
        self.sums = np.zeros((math.ceil(rounds / self.width), bidders + 3))

    def __call__(self, first: int, action: Array, totals: Floats) -> None:
        number = np.arange(first, first + len(action))
        columns = np.column_stack(
            (np.ones(len(action)), number + 1, totals[:, 1], self.bid[action])
        )
        stretch, starts = np.unique(number // self.width, return_index=True)
        self.sums[stretch] += np.add.reduceat(columns, starts)

    def means(self) -> Floats:
        """Return each stretch's mean round and revenue, and then each bidder's mean bid."""
        return self.sums[:, 1:] / self.sums[:, :1]


class LogWriter:
    """This writes a row for every bidder in every round, as CSV, Parquet or xlsx."""

    def __init__(self, stream: BinaryIO, suffix: str, market: Market, bid: Array) -> None:
        import polars as pl

        from posauc.readers.table_files import TableWriter

        self.writer = TableWriter(stream, suffix, "bids")
        self.quality = market.setting.quality
        self.bid = bid
        self.money = np.array([market.money(count) for count in range(bid.max() + 1)])
        self.names = pl.Series(market.names)

    def __call__(self, first: int, action: Array, totals: Floats) -> None:
        import polars as pl

        bidder = np.tile(np.arange(action.shape[1]), len(action))
        rows = pl.DataFrame(
            {
                "round": np.arange(first + 1, first + len(action) + 1).repeat(action.shape[1]),
                "name": self.names.gather(bidder),
                "bid": self.money[self.bid[action.ravel()]],
                "quality": self.quality[bidder],
            }
        )
        self.writer.write(rows)

    def close(self) -> None:
        self.writer.close()
