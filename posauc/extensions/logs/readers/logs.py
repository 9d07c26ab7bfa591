"""Read a log of bids, and give it back in batches of whole keywords, in bounded memory.

1. Each block of rows is parsed, its text is replaced by numeric keys, and it is spooled to disk by
   keyword.
2. What only the whole log can tell is settled: the meaning of its times, the unit of its qualities,
   and which keywords are so large that they must be sampled.
3. `Log.batches` reads groups of keywords back, keeps one row for each bidder of each auction, fills
   in standing bids, and numbers the auctions and bidders.
"""

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import polars as pl

from posauc.extensions.logs.readers import log_rounds
from posauc.extensions.logs.readers.log_amounts import Amounts
from posauc.extensions.logs.readers.log_rounds import AUCTION
from posauc.extensions.logs.readers.times import DATE_ORDERS, DAY, Timeline, auction_keys
from posauc.readers.bidder_table import NO_SEARCHES, is_score, score_note
from posauc.readers.big_tables import BigTable, Reading, is_blank
from posauc.readers.blocks import Opened
from posauc.readers.frames import Source
from posauc.readers.headings import Columns, header_in, plain
from posauc.readers.spellings import Spellings, natural
from posauc.readers.spool import Spool
from posauc.readers.units import text_of
from posauc.runtime.errors import PosaucError, check_choice

MAX_KEYWORD_ROWS, MAX_FILLED_ROWS = 3_000_000, 100_000_000
ZEROS = ("bids", "absent")
_GROUP_ROWS, _SAMPLED_ROWS = 250_000, 1_500_000
_STATES_STOOD = pl.col("until") - pl.col("state")  # the rows that one standing bid fills
_EXTRAS = ("searches", "slot", "price", "clicks", "reserve", "budget", "target_roas")
_OPTIONAL = (
    "quality",
    "round",
    "auction",
    "keyword",
    "category",
    "status",
    "continuation",
    *_EXTRAS,
)


@dataclass(frozen=True)
class LogReading(Reading):
    """Holds the options for reading a log. docs/logs.md describes the flags of the same names."""

    standing: bool = False
    round_length: str | None = None
    dates: str | None = None
    zeros: str | None = None
    as_is: bool = False
    by: str | None = None


class LogBatch(NamedTuple):
    """Holds some whole keywords, in an order that is independent of the file's."""

    # By keyword and time: `auction` and `bidder` numbered from 0, `bid` in money, `quality`, the
    # auction's `time` and `weight` in searches, the `row`, and the log's further columns.
    bids: pl.DataFrame
    # [bidder]: its `keyword` and `category`, which together have a `number`; its `name`, `rounds`,
    # and first `row`.
    bidders: pl.DataFrame


class Log:
    """Reads a whole source when it is made. One pass of `batches` completes its `notes`."""

    def __init__(self, source: Source, how: LogReading) -> None:
        check_choice("order of dates", how.dates or DATE_ORDERS[0], DATE_ORDERS)
        check_choice("meaning of zeros", how.zeros or ZEROS[0], ZEROS)
        if how.by is not None:
            how = replace(how, columns={**(how.columns or {}), "category": how.by})
        self.how = how
        self.table = BigTable(source, how, ("name", "bid"), _OPTIONAL, self._vet)
        self.name = self.table.name
        self.amounts = Amounts()
        self._timeline = times = Timeline(self.table, how.round_length)
        self._spool = Spool()
        self._sizes: list[pl.DataFrame] = []  # the rows of each block's larger keywords
        self._spellings = {"keyword": Spellings(marks=True), "name": Spellings(marks=False)}
        self._categories = Spellings(marks=False)
        self._counted = self._weighed = False  # Whether a pass has counted the rows it skips.
        self._with_numbers = set[str]()  # A column that is all blank is as good as none.
        self._blank_reserves: list[int] = []
        for block in self.table.blocks():
            rows = self._parsed(block)
            if len(rows):
                self._spool.add(self._encoded(rows))
        if not self.amounts.count:
            why = "".join(f"; {count:,} rows {why}" for why, count in self.table.skipped.items())
            raise PosaucError(f"{self.name}: there are no bids below the header{why}")
        self._texts = {field: spellings.texts() for field, spellings in self._spellings.items()}
        if self.has("category"):
            self._texts["category"] = self._categories.texts()
        self._settle_qualities()
        times.settle(how.standing, how.dates)
        self.length, self.ends, self.zone = times.length, times.ends, times.zone
        self.dated, self.ordered = times.dated, times.ordered
        self._check_reserves_and_budgets()
        self._thinning = self._settle_sizes()

    def _check_reserves_and_budgets(self) -> None:
        """Refuse a blank among reserves, and a dated log's budget for more than a day."""
        if self._blank_reserves and "reserve" in self._with_numbers:
            place = self.table.place(self._blank_reserves[0])
            raise PosaucError(f"{place}: reserve is blank or no number; write 0 if there was none")
        period = self.table.units.periods.get("budget", "day")
        if self.dated and period != "day":
            raise PosaucError(
                f"{self.name}: the column {self.table.headings['budget']!r} is per {period}, but "
                "a log's budget is for one day; convert its numbers and its heading"
            )

    def _vet(self, file: Opened) -> None:
        if not self.how.as_is:
            _refuse_advertiser_report(file, self.how.columns or {})

    def has(self, field: str) -> bool:
        return field in self.table.headings

    @property
    def currency(self) -> str:
        return self.table.units.currency

    @property
    def notes(self) -> list[str]:
        return self.table.notes + self.table.skip_notes()

    @property
    def observed_ctr(self) -> bool:
        """Tell whether the heading of the qualities says that they are measured click rates."""
        heading = plain(self.table.headings.get("quality", ""))
        return heading in ("ctr", "click through rate") and "quality" not in (
            self.how.columns or {}
        )

    def _absent(self, block: pl.DataFrame, test: pl.Series, why: str) -> pl.DataFrame:
        """Skip the rows that `test` marks. Where bids stand, let them end their bidder's bid."""
        if not self.how.standing:
            return self.table.skip(block, test, why)
        if test.any():
            self.table.note(f"rows that {why} end that bidder's standing bid")
        return block.with_columns(no_amount=block["no_amount"] | test)

    def _parsed(self, block: pl.DataFrame) -> pl.DataFrame:
        """Convert a block's amounts to numbers, and skip the rows that hold no usable bid."""
        table = self.table
        if self.has("continuation"):
            raise PosaucError(
                f"{self.name}: it has continuations, but values can be inferred only where "
                "clicks do not depend on the ads above; drop that column to assume so"
            )
        block = self._absent(block, block["paused"], "are paused")
        block = self._absent(block, block["no_amount"] & ~block["paused"], "have no bid")
        block = block.with_columns(table.numbers(block, "bid"))
        if self.how.zeros == "absent":
            block = self._absent(block, (block["bid"] == 0).fill_null(False), "bid 0")
        block = block.with_columns(bid=pl.when(~pl.col("no_amount")).then("bid"))
        if self.has("quality"):
            # An ad that was not shown has no rate of clicks, and still sets a price.
            needed = not (self.observed_ctr and self.has("slot"))
            blank = is_blank(block["quality"]) & ~block["no_amount"] & needed
            block = table.skip(block, blank, "have no quality")
            block = block.with_columns(table.numbers(block, "quality"))
            zero = (block["quality"] == 0).fill_null(False) & ~block["no_amount"] & needed
            block = table.skip(block, zero, "have a quality of 0")
        block = block.with_columns(
            table.numbers(block, f, strict=False) for f in _EXTRAS if self.has(f)
        )
        self._with_numbers.update(f for f in _EXTRAS if self.has(f) and block[f].count())
        if self.has("reserve") and not self._blank_reserves:
            blank = block["reserve"].is_null() & block["bid"].is_not_null()
            self._blank_reserves = block["row"].filter(blank).head(1).to_list()
        self.amounts.add(block)
        return block.drop("paused", "no_amount")

    def _encoded(self, block: pl.DataFrame) -> pl.DataFrame:
        """Replace a block's text by numeric keys, which take less room and sort faster."""
        for field, spellings in self._spellings.items():
            key, exact = spellings.encode(
                block[field] if field in block else pl.repeat("", len(block), eager=True)
            )
            block = block.with_columns(key.alias(field), exact.alias(f"{field}_as"))
        if self.has("category"):
            block = block.with_columns(category=self._categories.encode(block["category"])[0])
        block = self._timeline.read(block)
        if self.has("auction"):
            block = block.with_columns(auction_keys(block["auction"]))
        self._sizes.append(block.group_by("keyword").len().filter(pl.col("len") > 100))
        return block

    def _settle_qualities(self) -> None:
        """Tell quality scores out of 10 from click probabilities, and refuse anything else."""
        self._quality_unit = 1.0
        if not self.has("quality"):
            return self.table.note("no column gives the quality, so every bidder's is 1")
        heading, best = self.table.headings["quality"], self.amounts.best_quality
        if is_score(heading, self.amounts.least_quality, best["quality"].max() or 0):  # type: ignore[arg-type]
            self._quality_unit = 10.0
            return self.table.notes.append(score_note(self.name, heading))
        why = "it is a click probability, so it must be above 0 and at most 1"
        return self.table.refuse(best.filter(pl.col("quality") > 1), "quality", why)

    def _settle_sizes(self) -> dict[int, int]:
        """Return, for each keyword that is too large to hold, one in how many auctions is kept."""
        sizes = pl.concat(self._sizes).group_by("keyword").agg(pl.sum("len"))
        large = sizes.filter(pl.col("len") > MAX_KEYWORD_ROWS).rows()
        if self.how.standing and (large or self._too_large_when_filled()):
            raise PosaucError(
                f"{self.name}: with standing bids filled in, it is over the limit of "
                f"{MAX_KEYWORD_ROWS:,} rows per keyword or {MAX_FILLED_ROWS:,} in all; "
                "group the changes with a longer --round-length, such as 1d"
            )
        thinning = {key: math.ceil(rows / _SAMPLED_ROWS) for key, rows in large}
        if thinning:
            self.table.note(
                f"{len(thinning):,} of the keywords have over {MAX_KEYWORD_ROWS:,} rows, so their "
                f"results are estimates from a sample of 1 in {max(thinning.values())} auctions"
            )
        return thinning

    def _too_large_when_filled(self) -> bool:
        """Count the rows that filling in standing bids would make, without making them."""
        total = 0
        for changes in map(log_rounds.stays, self._groups({})):
            sizes = changes.group_by("keyword").agg(rows=_STATES_STOOD.sum())["rows"]
            total += int(sizes.sum())
            if (sizes > MAX_KEYWORD_ROWS).any() or total > MAX_FILLED_ROWS:
                return True
        return False

    def _timed(self, rows: pl.DataFrame, thinning: dict[int, int]) -> pl.DataFrame:
        """Give rows their auction's `time` and `label`, and sample the keywords in `thinning`."""
        rows = self._timeline.timed(rows)
        if self.has("auction") and not (self.length or self.how.standing):
            # An id may start again each day, and the rows of one auction may be moments apart.
            day = (pl.col("time") // DAY * DAY) if self.dated else pl.col("time")
            rows = rows.with_columns(time=day, label=pl.col("label") ^ pl.col("auction"))
        rows = rows.drop("auction", strict=False)
        if thinning:
            share = rows["keyword"].replace_strict(thinning, default=1, return_dtype=pl.UInt64)
            drawn = pl.struct("time", "label").hash() % pl.col("stands_for") == 0
            rows = rows.with_columns(stands_for=share).filter(drawn)
        return rows

    def _distinct(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Keep one row for each bidder of each auction, and refuse contradictory rows."""
        rows, table = log_rounds.in_order(rows), self.table
        for field, spellings in self._spellings.items():
            varied = spellings.varied()
            if len(varied):
                rows, parted = log_rounds.apart_by_spelling(rows, field, varied)
                table.note(str(spellings.note(field)))
                if parted:
                    table.note(
                        f"spellings of a {field} that bid differently in one round are kept apart"
                    )
        # In header bidding, a bidder may send several bids to one auction.
        keeps_highest = self.has("auction") and not (self.how.standing or self.length)
        if keeps_highest and log_rounds.repeats(rows)[0].any():
            rows = rows.sort(*log_rounds.SEAT, "bid", "row")
        followed, same = log_rounds.repeats(rows)
        may_replace = (
            keeps_highest
            or self.how.standing
            or (rows["stamp"] != rows["stamp"].shift(-1)) & bool(self.length)
        )
        clash = followed & ~same & ~(followed & may_replace)
        if clash.any():
            second = rows.filter(clash.shift(fill_value=False)).sort("row").head(1)
            why = (
                "it already has a bid in that round; name the round and keyword with --columns, "
                "or add --standing if rows are changes of bid"
            )
            table.refuse(second.with_columns(name=self._text("name", second["name"])), "name", why)
        if not self._counted:
            table.skip(rows, same, "repeat another")
            why = "are not their bidder's highest in the auction"
            table.skip(
                rows,
                followed & ~same,
                why if keeps_highest else "a later bid replaces within the round",
            )
        return rows.filter(~followed).drop("keyword_as", "name_as")

    def _by_category(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Make each keyword a separate market in each category, as on each kind of device."""
        auctions = rows.group_by(AUCTION).agg(
            split=pl.n_unique("category") > 1, twice=pl.n_unique("name") < pl.len()
        )
        if auctions["split"].sum() > 2 * auctions["twice"].sum():
            raise PosaucError(
                f"{self.name}: {self.table.headings['category']!r} differs between the bidders of "
                "one auction, so it cannot have a reserve of its own; --by takes a column that "
                "describes the keyword or the search"
            )
        return rows.with_columns(phrase="keyword", keyword=pl.struct("keyword", "category").hash())

    def _groups(self, thinning: dict[int, int]) -> Iterator[pl.DataFrame]:
        """Yield the spooled rows in groups of whole keywords, with one row for each seat."""
        for pieces in self._spool.groups(_GROUP_ROWS):
            rows = pl.concat([self._timed(piece, thinning) for piece in pieces], rechunk=True)
            yield self._distinct(self._by_category(rows) if self.has("category") else rows)
        self._counted = True

    def _filled(self, changes: pl.DataFrame) -> Iterator[pl.DataFrame]:
        """Fill in standing bids, a few keywords at a time so that memory stays bounded."""
        changes = log_rounds.stays(changes)
        end = pl.select(self._timeline.floored(pl.lit(self.ends[1]))).item()
        parts = changes.with_columns(part=_STATES_STOOD.cum_sum())
        parts = parts.with_columns(pl.first("part").over("keyword") // _GROUP_ROWS)
        for part in parts.partition_by("part", include_key=False):
            yield log_rounds.filled_in(part, end, self.length)

    def _text(self, field: str, keys: pl.Series) -> pl.Series:
        """Turn the numeric keys of a field back into text."""
        known = self._texts[field].filter(pl.col("key").is_in(keys.unique().implode()))
        return keys.replace_strict(known["key"], known["text"], return_dtype=pl.String)

    def _weighted(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Add each auction's `weight` in searches, and skip the auctions that had none."""
        rows = rows.with_columns(auction=log_rounds.numbered(rows, AUCTION))
        weight = pl.lit(1.0)
        if "searches" in self._with_numbers:
            weight = pl.max("searches").over("auction")
            if rows["searches"].has_nulls():
                blank = rows.filter(weight.is_null())
                if len(blank):
                    place = self.table.place(blank["row"].sort()[0])
                    remedy = NO_SEARCHES.format("auction")
                    raise PosaucError(f"{place}: searches is blank; {remedy}")
                rows = rows.with_columns(pl.col("searches").fill_null(weight))
        for factor in {"lasts", "stands_for"} & set(rows.columns):
            weight *= pl.col(factor)
        rounds = pl.col("lasts") if self.length and "lasts" in rows else 1.0
        rows = rows.with_columns(weight=weight, rounds=rounds)
        idle = rows["weight"] == 0
        if not idle.any():
            return rows
        if not self._weighed:
            self.table.skip(rows, idle, "had no searches")
        rows = rows.filter(~idle)
        return rows.with_columns(auction=log_rounds.numbered(rows, AUCTION))

    def _bidders(self, rows: pl.DataFrame) -> pl.DataFrame:
        """List and number the rows' bidders, by keyword and then in the natural order of names."""
        bidders = rows.group_by("keyword", "name").agg(
            pl.min("row"),
            pl.sum("rounds").round().cast(pl.Int64),
            pl.col("^(phrase|category)$").first(),
        )
        keys = bidders.with_columns(keyword="phrase") if self.has("category") else bidders
        texts = {"category_text": pl.lit("")} | {
            f"{field}_text": self._text(field, keys[field]) for field in self._texts
        }
        bidders = bidders.with_columns(**texts)
        bidders = bidders.sort("keyword", natural(pl.col("name_text")), "name_text")
        return bidders.with_columns(
            bidder=pl.int_range(pl.len()), number=log_rounds.numbered(bidders, ("keyword",))
        )

    def _batch(self, rows: pl.DataFrame) -> LogBatch:
        """Split weighted rows into a table of bids and a table of bidders."""
        bidders = self._bidders(rows)
        keys = ["keyword", "name"]
        rows = rows.join(bidders.select(*keys, "bidder"), keys, maintain_order="left")
        if self.has("slot"):  # Slots count from 1, and an ad that was not shown has none.
            slot = pl.col("slot") + int(self.amounts.slots_from_zero)
            rows = rows.with_columns(slot=pl.when(slot > 0).then(slot))
        quality = pl.col("quality") / self._quality_unit if self.has("quality") else 1.0
        extras = filter(self.has, _EXTRAS)
        texts = {field: f"{field}_text" for field in ("keyword", "category", "name")}
        return LogBatch(
            rows.select(
                "row", "auction", "bidder", "time", "weight", "bid", *extras, quality=quality
            ),
            bidders.select("row", "rounds", "number", **texts),
        )

    def batches(self) -> Iterator[LogBatch]:
        """Yield the whole log. Keywords fall into batches at random."""
        for group in self._groups(self._thinning):
            for part in self._filled(group) if self.how.standing else [group]:
                rows = self._weighted(part) if len(part) else part
                if len(rows):
                    yield self._batch(rows)
        self._weighed = True


# Headings that mark one advertiser's own report, whose campaigns and keywords are not rivals.
_ACCOUNT_PARTS = r"campaign|ad ?group|ad ?set|match type"
_MEASURES = r"cost|spend|impr|impressions|conversions"


def _refuse_advertiser_report(file: Opened, named: Columns) -> None:
    """Refuse a file that lists the parts of an account and their costs, but no advertisers."""
    given = {"name": str(named["name"])} if "name" in named else {}
    for sheet in file.sheets():
        for number, cells in itertools.islice(sheet.rows, 10):
            headings = [*map(text_of, cells)]
            words = [*map(plain, headings)]
            matches = (re.match(_ACCOUNT_PARTS, word) for word in words)
            parts = {match[0] for match in matches if match}
            if len(parts) + any(re.fullmatch(_MEASURES, word) for word in words) < 2:
                continue
            name = header_in(sheet, number, headings, ["name"], given).columns.get("name")
            if name is None or re.match(f"{_ACCOUNT_PARTS}|keyword", words[name]):
                raise PosaucError(
                    f"{file.name}: this looks like one advertiser's own report. Its campaigns and "
                    "keywords do not bid against each other, and it lacks the rivals' bids and "
                    "qualities. Use the auction's own log, with a column of advertisers. If its "
                    "rows are rivals, add --as-is"
                )
