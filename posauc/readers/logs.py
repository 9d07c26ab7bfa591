"""Read a log with a row for each bid, in groups of whole keywords, in memory that stays flat."""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path

import polars as pl

from posauc import progress
from posauc.errors import PosaucError, check_choice
from posauc.readers.bidder_table import is_score, score_note
from posauc.readers.export_rows import FOOTER, NO_VALUE, PAUSED, TOTALS
from posauc.readers.headings import Columns, Header, unused
from posauc.readers.log_blocks import log_blocks
from posauc.readers.numbers import DECIMAL_MARKS, decimal_mark, parse_amount
from posauc.settings.bidders import MAX_NAME
from posauc.settings.setting import MAX_INCREMENTS

MAX_KEYWORD_ROWS = 3_000_000
_GROUP_ROWS, _BUCKETS = 250_000, 256
_GAPS = (
    ("status", PAUSED, "are paused"),
    ("bid", NO_VALUE, "have no bid"),
    ("quality", NO_VALUE, "have no quality"),
)
_PLAIN = r"^[0-9]{1,20}(\.[0-9]{1,30})?(e-?[0-9]{1,2})?$"


@dataclass
class Log:
    """`notes`, `units` and `rows` are whole once every row has been read."""

    path: Path
    increment: Decimal
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    columns: Columns | None = None
    notes: list[str] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)
    rows: int = 0
    _skipped: dict[str, tuple[int, list[int]]] = field(default_factory=dict)
    _scores: bool | None = None

    def _refuse(self, bad: pl.DataFrame, column: str, why: str) -> None:
        if len(bad):
            row, found = bad.select("row", column).row(0)
            raise PosaucError(f"{self.path}, row {row}: {column} is {str(found)[:60]!r}; {why}")

    def _kept(self, header: Header, block: pl.DataFrame) -> pl.DataFrame:
        cells = pl.exclude("row").str.strip_chars(" \t\xa0\x1a\ufeff\u200b\r").fill_null("")
        block = block.with_columns(cells).filter(pl.any_horizontal(pl.exclude("row") != ""))
        own = {name: pl.col(str(k)) for name, k in header.columns.items()}
        first = pl.col(block.columns[0])

        def has(cell: pl.Expr, pattern: str) -> pl.Expr:
            return cell.str.to_lowercase().str.contains(pattern)

        nameless = (own["name"] == "") | has(own["name"], NO_VALUE)
        tests = {
            "repeat the header": own["bid"] == header.headings[header.columns["bid"]],
            "look like totals": has(own["name"], TOTALS) | (has(first, TOTALS) & nameless),
            "look like a footer": has(first, FOOTER) & ((own["bid"] == "") | nameless),
        }
        tests |= {why: has(own[name], pattern) for name, pattern, why in _GAPS if name in own}
        for why, test in tests.items():
            if len(rows := block.filter(test)["row"]):
                count, some = self._skipped.get(why, (0, []))
                self._skipped[why] = count + len(rows), (some + rows[:5].to_list())[:5]
                block = block.filter(~test)
        if (extra := str(len(header.headings))) in block.columns:
            spilt = block.filter(pl.col(extra) != "").rename({extra: "a cell past the header"})
            self._refuse(spilt, "a cell past the header", "put quotes round cells with a delimiter")
        # An apostrophe keeps a spreadsheet from running a name, and is no part of it.
        own["name"] = own["name"].str.replace(r"^'([=+\-@'])", "$1")
        given = {"round": pl.lit(""), "keyword": pl.lit("")} | own
        return block.select("row", **given).drop("status", strict=False)

    def _mark(self, header: Header, block: pl.DataFrame) -> str | None:
        if self.decimal is None:
            sample = block.head(2000).select("row", pl.col("^(bid|quality)$")).unpivot(index="row")
            cells = ((f"{self.path}, row {row}: {name}", text) for row, name, text in sample.rows())
            shown = {mark: name for name, mark in DECIMAL_MARKS.items()}
            self.decimal = shown.get(decimal_mark(cells) or "")
        return DECIMAL_MARKS.get(self.decimal or "") or (
            "." if header.sheet.delimiter in (",", None) else None
        )

    def _numbers(self, block: pl.DataFrame, column: str, mark: str | None, heading: str) -> pl.Expr:
        """Plain numbers are left to polars. Other text is read as in a market's table."""
        plain = pl.col(column).str.contains(_PLAIN) & (mark == ".")
        others = block.filter(~plain).unique(column, keep="first", maintain_order=True)
        numbers, implied = {}, "%" * (column == "quality" and "%" in heading)
        for row, text in [
            *block.filter(plain).head(1).select("row", column).rows(),
            *others.select("row", column).rows(),
        ]:
            place = f"{self.path}, row {row}: {column}"
            number, unit = parse_amount(text, mark, place)
            if unit and (unit == "%") == (column == "bid"):
                raise PosaucError(f"{place} is given in {unit}, which does not suit a {column}")
            numbers[text] = float(number / 100 if implied and not unit else number)
            unit = unit or implied
            if (unit or column == "quality") and unit != self.units.setdefault(column, unit):
                raise PosaucError(f"{place} is {text!r}, unlike others in its column; use one unit")
        usual = pl.col(column).cast(pl.Float64, strict=False) / (100 if implied else 1)
        return pl.col(column).replace_strict(numbers, default=usual, return_dtype=pl.Float64)

    def _checked(self, header: Header, block: pl.DataFrame) -> pl.DataFrame:
        mark, length = self._mark(header, block), pl.col("name").str.len_chars()
        self._refuse(
            block.filter(~length.is_between(1, MAX_NAME)), "name", "each bid needs a short one"
        )
        count = self._numbers(block, "bid", mark, "") / float(self.increment)
        uneven = ((count - count.round()).abs() > 1e-6) | ~count.round().is_between(
            0, MAX_INCREMENTS
        )
        why = f"it must be from 0 to {MAX_INCREMENTS:,} whole increments of {self.increment:f}"
        self._refuse(block.filter(uneven), "bid", why)
        quality = pl.lit(1.0)
        if "quality" in block.columns:
            heading = header.headings[header.columns["quality"]]
            quality = self._numbers(block, "quality", mark, heading)
            if self._scores is None:
                ends = block.select(least=quality.min(), most=quality.max()).row(0)
                self._scores = is_score(heading, *ends)
                self.notes += [score_note(self.path, heading)] * self._scores
            quality = quality / 10 if self._scores else quality
            why = "it is a click probability, so it must be above 0 and at most 1"
            self._refuse(block.filter(~quality.is_between(0, 1, "right")), "quality", why)
        return block.with_columns(bid=count.round().cast(pl.Int64), quality=quality)

    def blocks(self) -> Iterator[pl.DataFrame]:
        """In file order: `row`, `keyword`, `round`, `name`, `quality`, `bid` in increments."""
        if self.decimal is not None:
            check_choice("decimal mark", self.decimal, DECIMAL_MARKS)
        options = self.encoding, self.sheet, self.columns or {}
        for header, cells in log_blocks(self.path, self.notes, *options):
            if "continuation" in header.columns:
                raise PosaucError(
                    f"{self.path}: it has continuations, but values can be inferred only where "
                    "clicks do not depend on the ads above; drop that column to assume so"
                )
            if len(block := self._kept(header, cells)):
                self.rows += len(block)
                progress.report(f"reading row {self.rows:,}")
                yield self._checked(header, block)
        if not self.rows:
            raise PosaucError(f"{self.path}: there are no bids below the header")
        self.notes += unused(header, self.path)
        for name in ("round", "keyword"):
            if (
                name in header.columns
                and name not in (heading := header.headings[header.columns[name]]).lower()
            ):
                self.notes.append(
                    f"{self.path}: the column {heading[:60]!r} is taken as the {name}"
                )
        if "quality" not in header.columns:
            self.notes.append(f"{self.path}: no column gives the quality, so every bidder's is 1")
        for why, (count, some) in self._skipped.items():
            rows = ", ".join(map(str, some)) + f" and {count - 5:,} more" * (count > 5)
            self.notes.append(f"{self.path}: rows that {why} are skipped: {rows}")

    def _whole(self, parts: list[pl.DataFrame]) -> pl.DataFrame:
        bids = pl.concat(parts, rechunk=True).sort("row")
        repeated = bids.filter(~pl.struct("keyword", "round", "name").is_first_distinct())
        why = "it already has a bid in that round; name the round and keyword with --columns"
        self._refuse(repeated, "name", why)
        return bids

    def groups(self) -> Iterator[pl.DataFrame]:
        """The rows go through a temporary file, in buckets by keyword."""
        with tempfile.TemporaryFile() as spool:
            held: list[pl.DataFrame] = []
            pieces: list[list[tuple[int, int, int]]] = [[] for _ in range(_BUCKETS)]
            for block in self.blocks():
                bucket = (pl.col("keyword").hash() % _BUCKETS).alias("bucket")
                parts = block.with_columns(bucket).partition_by(
                    "bucket", as_dict=True, include_key=False
                )
                for (number,), part in parts.items():
                    data = part.write_ipc_stream(
                        None, compression="lz4", compat_level=pl.CompatLevel.oldest()
                    ).getvalue()
                    pieces[number].append((spool.tell(), spool.write(data), len(part)))
            for own in pieces:
                if sum(rows for _, _, rows in own) > MAX_KEYWORD_ROWS:
                    raise PosaucError(
                        f"{self.path}: a keyword has more rows than the limit of "
                        f"{MAX_KEYWORD_ROWS:,}; use fewer rounds"
                    )
                for offset, size, _ in own:
                    spool.seek(offset)
                    held.append(pl.read_ipc_stream(spool.read(size)))
                if sum(map(len, held)) >= _GROUP_ROWS:
                    yield self._whole(held)
                    held = []
            if held:
                yield self._whole(held)
