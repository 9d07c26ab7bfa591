"""Join a log to the rules that were in force, and check that it can support an answer.

1. Read the log once, count what it holds, and keep its batches on disk.
2. Refuse it if its auctions lack rivals.
3. Settle the increment, the rules, and the position effects, which may have to be estimated.
4. Prepare to repair what many logs lack: qualities free of position, and the best losing bid.
5. Compare the logged slots and prices with the rules.
"""

import datetime
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from decimal import Decimal
from typing import Any

import numpy as np
import polars as pl

from posauc.auctions.rules import Rules, parse_rules
from posauc.extensions.logs.agreement import agreement_of
from posauc.extensions.logs.auctions import Auctions, AuctionTerms
from posauc.extensions.logs.effects import (
    PositionEffect,
    estimate_effects,
    exposures,
    without_position,
)
from posauc.extensions.logs.readers.logs import Log, LogBatch, LogReading
from posauc.readers.frames import Source
from posauc.readers.market_files import check_page
from posauc.readers.spool import Shelf
from posauc.runtime.errors import PosaucError
from posauc.runtime.words import CAUTION, plural

# Below this share of agreement, with better rules at hand, no advice is given.
_WRONG_RULES = 0.75
# A position effect is vague if the ends of its interval differ by this factor.
_VAGUE = 1.5
# Of the auctions of keywords with several bidders, at most this share may have only one.
_MOST_ALONE = 0.75
_AS_IS = "If the log is right as it is, add --as-is"


def _with_price_setters(batch: LogBatch, terms: AuctionTerms) -> LogBatch:
    """Add to a log of winners the best losing bid, which the last slot's price reveals.

    That bid gets a `row` of -1, and belongs to a nameless bidder on each keyword.
    """
    bids, bidders = batch
    reserve = pl.col("reserve") if "reserve" in bids else pl.lit(terms.money(terms.rules.reserve))
    last = bids.filter(pl.col("slot") == len(terms.effects), pl.col("price") > reserve + 1e-12)
    # A price that adds an increment would be set by a bid of one less.
    less = terms.unit if terms.rules.rounding.endswith("plus-one") else 0
    number = bidders["number"].gather(last["bidder"])
    setters = last.with_columns(
        pl.lit(None, pl.Float64).alias(name)
        for name in ("slot", "price", "clicks", "budget", "target_roas")
        if name in bids
    ).with_columns(
        row=pl.lit(-1, pl.Int64),
        bid=pl.min_horizontal(last["price"] - less, pl.col("bid") - terms.unit),
        bidder=len(bidders) + number.rank("dense").cast(pl.Int64) - 1,
    )
    unseen = bidders.filter(pl.col("number").is_in(number.implode())).unique(
        "number", keep="first", maintain_order=True
    )
    unseen = unseen.with_columns(row=pl.lit(-1, pl.Int64), name=pl.lit(""))
    return LogBatch(
        pl.concat([bids, setters]).sort("auction", maintain_order=True),
        pl.concat([bidders, unseen]),
    )


def _first_reserves(batch: LogBatch) -> pl.Series:
    """Return the first reserve that the log states for each keyword."""
    bids = batch.bids.drop_nulls("reserve")
    keyword = batch.bidders["number"].gather(bids["bidder"])
    return bids.group_by(keyword).agg(pl.first("reserve"))["reserve"]


class BidLog:
    """Reads a log when it is made, or refuses it. `terms` are the rules in force.

    `effects` holds the position effects if they were estimated, and is otherwise empty.
    """

    def __init__(
        self,
        source: Source,
        how: LogReading,
        increment: float | None,
        effects: Sequence[float | str] | None,
        options: Mapping[str, Any],
    ) -> None:
        given_effects = check_page(increment, effects)
        step = None if increment is None else Decimal(repr(float(increment))).normalize()
        parse_rules(options, step).check_for_given_bids()
        self.log = log = Log(source, how)
        self._shelf = Shelf()
        self._counts = LogCounts()
        exposed = []
        for batch in log.batches():
            self._counts.add(batch)
            self._shelf.put(batch)
            if (
                log.has("slot")
                and given_effects is None
                and (log.observed_ctr or log.has("clicks"))
            ):
                exposed.append(exposures(batch, log.has("quality"), log.observed_ctr))
        if not self._counts.bids:
            raise PosaucError(f"{log.name}: no round had a search")
        self._counts.check(log)
        self.searches = self._counts.searches
        self.summary = self._counts.summary(log)
        self.effects: list[PositionEffect] = []
        try:
            self.terms = self._terms(step, given_effects or self._estimated(exposed), options)
        except PosaucError as error:
            raise PosaucError(f"{log.name}: {error}") from None
        self._observed = self._holds_position()
        self._winners_only = self._lacks_losers()
        self.agreement = None
        if log.has("slot") or log.has("price"):
            self.agreement = agreement_of(self.auctions(), log.table.place)
        self._note_zeros()

    def _estimated(self, exposed: list[pl.DataFrame]) -> tuple[float, ...]:
        """Estimate the position effects from the clicks, and note how well they are known."""
        if not exposed:
            raise PosaucError(
                "a log needs each slot's effect on clicks, such as --position-effects 1,0.6,0.4, "
                "or the columns slot and clicks to estimate them from"
            )
        rate_per_bidder = self.log.observed_ctr or not self.log.has("quality")
        self.effects = estimate_effects(
            exposed, rate_per_bidder, self.log.has("clicks") or self.log.has("searches")
        )
        lower_slots = [
            f"{effect.estimate:.3g} ({effect.low:.3g} to {effect.high:.3g})"
            for effect in self.effects[1:]
        ]
        self.log.table.note(
            "the position effects are estimated from its clicks, with 90% intervals: "
            f"{', '.join(['1', *lower_slots])}. Results take them as exact"
        )
        for slot, effect in enumerate(self.effects, 1):
            if effect.high > _VAGUE * effect.low:
                self.log.table.notes.append(
                    f"{CAUTION}the log can hardly tell the position effects: slot {slot}'s is from "
                    f"{effect.low:.2g} to {effect.high:.2g}. Give --position-effects, if you know "
                    "them"
                )
                break
        return tuple(effect.estimate for effect in self.effects)

    def _terms(
        self,
        given: Decimal | None,
        effects: tuple[float, ...],
        options: Mapping[str, Any],
    ) -> AuctionTerms:
        """Settle the increment, which the user may have `given`, and the rules in force."""
        amounts = [options[key] for key in ("reserve", "max_bid") if options.get(key)]
        step, note = self.log.amounts.grid(given, amounts)
        if note:
            self.log.table.note(note)
        usual = Rules(reserve=max(int((given or step) / step), 1))
        rules = parse_rules(options, step, usual)
        if rules.max_bid and self.log.amounts.highest > (rules.max_bid + 0.5) * float(step):
            raise PosaucError(
                f"it has a bid of {self.log.amounts.highest:g}, above the highest allowed"
            )
        if self.log.has("reserve") and options.get("reserve") is None:
            # Today's rules are those before any trial: the most common of the first reserves.
            firsts = pl.concat(map(_first_reserves, self._batches()))
            if len(firsts):
                rules = replace(rules, reserve=round(firsts.mode().sort()[0] / float(step)))
        return AuctionTerms(rules, effects, step)

    def _holds_position(self) -> bool:
        """Tell whether the qualities are click rates from which position must be taken out."""
        log, effects = self.log, self.terms.effects
        if not log.observed_ctr:
            return False
        heading = log.table.headings["quality"]
        if not log.has("slot"):
            log.table.note(
                f"if {heading!r} is an observed rate of clicks, it holds the position effect, "
                "which cannot be taken out without a slot column; values can then be off by a "
                "factor of two. If it is free of position, say so with --columns "
                f"'quality={heading}'"
            )
            return False
        shown = next(self._batches()).bids.drop_nulls("slot")
        distinct = shown.group_by("bidder").agg(pl.n_unique("quality", "slot"))
        moving = distinct.filter(pl.col("slot") > 1)
        if len(moving) and (moving["quality"] == 1).all() and min(effects) < max(effects):
            log.table.note(
                f"{heading!r} does not change with the slot, so it is taken as the quality"
            )
            return not all(batch.bids["quality"].fill_null(0).min() for batch in self._batches())
        log.table.note(
            f"{heading!r} is taken as an observed rate of clicks, so the position effect is taken "
            "out of it, and each bidder gets one quality; an ad never shown gets its keyword's "
            "median"
        )
        return True

    def _lacks_losers(self) -> bool:
        """Tell whether the log lists only winners. Refuse it if prices cannot make up for that."""
        log, rules = self.log, self.terms.rules
        if not self._counts.shows_winners_only(len(self.terms.effects)) or log.how.as_is:
            return False
        if not log.has("price") or rules.first_price:
            raise PosaucError(
                f"{log.name}: it has winners only, so the bid that the last slot must beat is "
                "missing. Add the losing bids, or under a second price a price column. If nobody "
                "ever lost, add --as-is"
            )
        log.table.note(
            "it has winners only, so the best losing bid is read from the last slot's price. Other "
            "losers are unknown, which matters if slots are added or winners leave"
        )
        return True

    def _note_zeros(self) -> None:
        zeros = self.log.amounts.zeros
        if zeros and self.log.how.zeros is None:
            self.log.table.note(
                f"{zeros:,} of its bids are 0, and count as choices to stay out. If those ads were "
                "paused, add --zeros absent"
            )

    def check_fit_for_advice(self) -> None:
        """Refuse a log that other rules explain much better than the stated ones."""
        fit = self.agreement
        if fit and fit.better and fit.least < _WRONG_RULES and not self.log.how.as_is:
            raise PosaucError(
                f"{self.log.name}: the stated rules do not seem to be those in force. {fit} "
                "Correct them, or add --as-is"
            )

    @property
    def notes(self) -> list[str]:
        if self.agreement is None:
            return self.log.notes
        return [str(self.agreement), *map(str, self.agreement.differences), *self.log.notes]

    def _batches(self) -> Iterator[LogBatch]:
        return (LogBatch(*frames) for frames in self._shelf)

    def auctions(self) -> Iterator[Auctions]:
        """Yield the log's batches, repaired and ready to be cleared."""
        for batch in self._batches():
            if self._observed:
                batch = without_position(batch, self.terms.effects)
            if self._winners_only:
                batch = _with_price_setters(batch, self.terms)
            yield Auctions(batch, self.terms)


def open_bid_log(log: Source, options: Mapping[str, Any]) -> BidLog:
    """Open a log, from a public function's mixed options for reading it and for its rules."""
    rules = dict(options)
    how = LogReading(**{f.name: rules.pop(f.name) for f in fields(LogReading) if f.name in rules})
    return BidLog(
        log, how, rules.pop("increment", None), rules.pop("position_effects", None), rules
    )


@dataclass(frozen=True)
class LogSummary:
    """Describes a log. `first` and `last` are dates or rounds. `skipped` counts rows by cause."""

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
            f"{span}, with {self.bidders_an_auction:.3g} bidders per auction{searches}. "
            f"Rows skipped: {causes or 'none'}."
        )


@dataclass
class LogCounts:
    """Counts a log's auctions and bids, batch by batch."""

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

    def add(self, batch: LogBatch) -> None:
        """Count one more batch."""
        bids, bidders = batch
        sizes = np.bincount(bids["auction"].to_numpy())
        first = sizes.cumsum() - sizes
        number = bidders["number"].to_numpy()
        rivals = np.bincount(number)[number[bids["bidder"].to_numpy()[first]]]
        self.keywords += int(number[-1]) + 1
        self.auctions += len(sizes)
        self.bids += len(bids)
        self.searches += float(bids["weight"].to_numpy()[first].sum())
        self.contested += int((rivals > 1).sum())
        self.alone += int(((rivals > 1) & (sizes == 1)).sum())
        self.seats += int(rivals.sum())
        self.names.update(bidders["name"].unique().head(2))
        if self.seats > 2 * self.bids:
            kept = pl.col("bid") == pl.col("bid").shift().over("bidder")
            self.kept_bids += bids.select(kept.sum()).item()
        if "slot" in bids:
            auctions = bids.group_by("auction").agg(
                size=pl.len(), shown=pl.count("slot"), lowest=pl.max("slot")
            )
            self.by_size.append(auctions.group_by("size", "shown", "lowest").len())

    def check(self, log: Log) -> None:
        """Refuse a log whose bids have no rivals, and note one that looks like changes of bid."""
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
        """Tell whether most auctions fill every slot, and yet no bid ever lost."""
        if not self.by_size:
            return False
        sizes = pl.concat(self.by_size)
        losers = sizes.filter((pl.col("shown") < pl.col("size")) | (pl.col("lowest") > slots))
        return losers.is_empty() and sizes.filter(size=slots)["len"].sum() > self.auctions / 2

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
