"""What a log is like, and whether it can support an answer."""

import datetime
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from posauc.extensions.logs.readers.logs import Batch, Log
from posauc.runtime.errors import PosaucError
from posauc.runtime.words import plural

# Of the auctions of keywords with several bidders, at most this share may have only one.
_MOST_ALONE = 0.75
_AS_IS = "If the log is right as it is, add --as-is"


@dataclass(frozen=True)
class LogSummary:
    """`first` and `last` are dates or numbers of rounds. `skipped` counts rows by cause."""

    keywords: int
    auctions: int
    bids: int
    searches: float
    bidders_an_auction: float
    first: str | None
    last: str | None
    skipped: dict[str, int]

    def __str__(self) -> str:
        span = f", from {self.first} to {self.last}" if self.first != self.last else ""
        searches = (
            f", weighted by {self.searches:,.0f} searches" if self.searches != self.auctions else ""
        )
        causes = ", ".join(f"{count:,} that {why}" for why, count in self.skipped.items())
        return (
            f"The log has {plural(self.keywords, 'keyword')} and {plural(self.auctions, 'auction')}"
            f"{span}, with {self.bidders_an_auction:.3g} bidders an auction{searches}. "
            f"Rows skipped: {causes or 'none'}."
        )


@dataclass
class Survey:
    """Counts, gathered batch by batch."""

    keywords: int = 0
    auctions: int = 0
    bids: int = 0
    searches: float = 0.0
    contested: int = 0  # auctions of keywords that have several bidders ...
    alone: int = 0  # ... and those of them with one
    seats: int = 0  # the bids that there would be with every bidder in each auction of its keyword
    kept_bids: int = 0  # that repeat their bidder's last
    names: set[str] = field(default_factory=set)  # the first few
    by_size: list[pl.DataFrame] = field(default_factory=list)  # auctions by bidders and lowest slot

    def add(self, batch: Batch) -> None:
        bids, bidders = batch
        sizes = np.bincount(bids["auction"].to_numpy())
        first, number = sizes.cumsum() - sizes, bidders["number"].to_numpy()
        rivals = np.bincount(number)[number[bids["bidder"].to_numpy()[first]]]
        self.keywords += int(number[-1]) + 1
        self.auctions, self.bids = self.auctions + len(sizes), self.bids + len(bids)
        self.searches += float(bids["weight"].to_numpy()[first].sum())
        self.contested += int((rivals > 1).sum())
        self.alone += int(((rivals > 1) & (sizes == 1)).sum())
        self.seats += int(rivals.sum())
        self.names.update(bidders["name"].unique().head(2))
        if self.seats > 2 * self.bids:
            kept = pl.col("bid") == pl.col("bid").shift().over("bidder")
            self.kept_bids += bids.select(kept.sum()).item()
        if "slot" in bids:
            pages = bids.group_by("auction").agg(
                size=pl.len(), shown=pl.count("slot"), lowest=pl.max("slot")
            )
            self.by_size.append(pages.group_by("size", "shown", "lowest").len())

    def check(self, log: Log) -> None:
        if log.how.as_is:
            return
        if len(self.names) == 1:
            raise PosaucError(
                f"{log.name}: it has one advertiser's bids only, as in an advertiser's own report, "
                f"and a bid means nothing without its rivals'. Use the auction's own log, or give "
                f"the reports of all bidders together. {_AS_IS}"
            )
        if not self.contested or self.alone > _MOST_ALONE * self.contested:
            alone = self.alone + self.auctions - self.contested
            raise PosaucError(
                f"{log.name}: {alone:,} of its {self.auctions:,} auctions have one bidder. If rows "
                "are changes of bid, add --standing; if each bid has its own time, group them with "
                "--round-length, such as 1h or 1d; or name the right keyword and round with "
                f"--columns. {_AS_IS}"
            )
        if (
            self.seats > 2 * self.bids
            and self.kept_bids < 0.02 * self.bids
            and log.dated
            and not log.has("auction")
        ):
            log.table.note(
                "most bidders are absent from most rounds, and hardly a row repeats a bid. If "
                "rows are changes of bid, add --standing"
            )

    def shows_winners_only(self, slots: int) -> bool:
        """Whether full pages are common, and yet no row lost."""
        if not self.by_size:
            return False
        pages = pl.concat(self.by_size)
        losers = pages.filter((pl.col("shown") < pl.col("size")) | (pl.col("lowest") > slots))
        return losers.is_empty() and pages.filter(size=slots)["len"].sum() > self.auctions / 2

    def summary(self, log: Log) -> LogSummary:
        def shown(time: float) -> str | None:
            if not log.dated:
                return f"round {time:.15g}" if log.ordered else None
            moment = datetime.datetime(1970, 1, 1) + datetime.timedelta(
                seconds=round(time + log.zone)
            )
            return str(moment).removesuffix(" 00:00:00")

        searches = self.searches if log.has("searches") else self.auctions
        counts = self.keywords, self.auctions, self.bids, searches, self.bids / self.auctions
        return LogSummary(*counts, shown(log.ends[0]), shown(log.ends[1]), dict(log.table.skipped))
