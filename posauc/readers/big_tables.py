"""Read a table of any size by its fields: skip the rows that are no data, and parse its numbers."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal

import polars as pl

from posauc.readers import wide
from posauc.readers.blocks import MAX_ROWS, TEXT_FIELDS, TYPED, Blocks, Opened, open_all, reading
from posauc.readers.export_rows import AUTOMATIC, FOOTER, NO_VALUE, PAUSED, TOTALS
from posauc.readers.frames import Source, name_of
from posauc.readers.headings import (
    Columns,
    Header,
    MissingColumnError,
    by_field,
    find_header,
    unused,
)
from posauc.readers.numbers import (
    COULD_BE_THOUSANDS,
    DECIMAL_MARKS,
    Amount,
    decimal_mark,
    parse_amount,
)
from posauc.readers.units import MONEY, Unit, Units
from posauc.runtime import progress
from posauc.runtime.errors import PosaucError, check_choice
from posauc.runtime.threads import one_ahead
from posauc.settings.market import MAX_NAME

# From here on, a bare target is more likely a percentage than a multiple.
_DOUBTFUL_TARGET = 50
_SPACES = " \t\xa0\x1a\ufeff\u200b\r"
_PART = 1 << 40  # A row's number counts the files before its own in these.
_SHOWN_ROWS, _FEW_BLOCKS = 5, 3
_YES_OR_NO = dict.fromkeys(("true", "t", "yes", "y"), "1") | dict.fromkeys(
    ("false", "f", "no", "n"), "0"
)


@dataclass(frozen=True)
class Reading:
    """What a table leaves open."""

    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    columns: Columns | None = None
    wide: bool = False
    micros: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", by_field(self.columns or {}))


def matching(cells: pl.Series, pattern: str) -> pl.Series:
    """In lower case. Most columns have few different cells, so only those are searched."""
    if cells.dtype == pl.String:
        distinct = cells.unique()
        if len(found := distinct.filter(distinct.str.to_lowercase().str.contains(pattern))):
            return cells.is_in(found.implode())
    return pl.repeat(False, len(cells), eager=True)


def is_blank(cells: pl.Series) -> pl.Series:
    if cells.dtype == pl.String:
        return (cells == "") | matching(cells, NO_VALUE)
    return cells.cast(pl.Float64).is_nan().fill_null(True)


def _scaled(numbers: pl.Series, scale: Decimal) -> pl.Series:
    """Divide by 100 rather than multiply by 0.01, which no float holds exactly."""
    if scale == 1:
        return numbers
    return numbers * int(scale) if scale > 1 else numbers / int(1 / scale)


def _cleaned(block: pl.DataFrame, column: int, as_text: bool) -> pl.Expr:
    cells, kind = pl.col(str(column)), block.schema[str(column)]
    if kind == pl.String:
        cells = cells.str.strip_chars(_SPACES).fill_null("")
        return cells.str.strip_prefix(TYPED) if as_text else cells
    if not as_text:
        return cells.cast(pl.Float64)
    text = (cells.fill_nan(None) if kind.is_float() else cells).cast(pl.String)
    return text.str.strip_suffix(".0").fill_null("")


class BigTable:
    """The first `required` field labels a row, and the last is its amount.

    `notes`, `units` and `skipped` are whole once every block has been read.
    """

    def __init__(
        self,
        source: Source,
        how: Reading,
        required: Sequence[str],
        optional: Sequence[str],
        vet: Callable[[Opened], None] = lambda file: None,
    ) -> None:
        if how.decimal is not None:
            check_choice("decimal mark", how.decimal, DECIMAL_MARKS)
        self.source, self.how, self.required, self.optional = source, how, required, optional
        self._vet = vet  # It may refuse a file before its header is sought.
        self.name, self.notes = name_of(source), list[str]()
        self.headings: dict[str, str] = {}  # by field
        self.units = Units(self.notes)
        self._quality_sign: str | None = None
        self.skipped = Counter[str]()
        self._examples: dict[str, list[int]] = {}
        self._files: list[str] = []
        self._above: dict[str, str] = {}
        self._mark, self._mark_sought = DECIMAL_MARKS.get(how.decimal or ""), False
        self._points_by_default, self._unreadable = True, set[str]()

    def place(self, row: int) -> str:
        return f"{self._files[row // _PART]}, row {row % _PART}"

    def note(self, words: str) -> None:
        if (note := f"{self.name}: {words}") not in self.notes:
            self.notes.append(note)

    def refuse(self, bad: pl.DataFrame, column: str, why: str) -> None:
        if len(bad):
            row, found = bad.select("row", column).row(0)
            shown = f"{found:.12g}" if isinstance(found, float) else str(found).lstrip(TYPED)[:60]
            raise PosaucError(f"{self.place(row)}: {column} is {shown!r}; {why}")

    def skip(self, block: pl.DataFrame, test: pl.Series, why: str) -> pl.DataFrame:
        """`why` follows "rows that"."""
        if not test.any():
            return block
        self.skipped[why] += int(test.sum())
        rows = self._examples.get(why, []) + block["row"].filter(test)[:_SHOWN_ROWS].to_list()
        self._examples[why] = sorted(set(rows))[:_SHOWN_ROWS]
        return block.filter(~test)

    def skip_notes(self) -> list[str]:
        notes = []
        for why, count in self.skipped.items():
            rows = [
                row % _PART
                for row in self._examples[why]
                if row // _PART == self._examples[why][0] // _PART
            ]
            where = f"{self._files[self._examples[why][0] // _PART]}: "
            listed = f"row{'s' if rows[1:] else ''} {', '.join(map(str, rows))}"
            notes.append(
                f"{where}skipped {count:,} of the rows, which {why} "
                f"({'such as ' if count > len(rows) else ''}{listed})"
            )
        return notes

    def _header(self, file: Opened) -> tuple[Header, Iterator[pl.DataFrame]]:
        named, may_be_wide = self.how.columns or {}, "bid" in self.required
        try:
            if self.how.wide:
                raise MissingColumnError(f"{file.name}: found no columns for two or more bidders")
            header = find_header(file.sheets(), file.name, self.required, self.optional, named)
        except MissingColumnError as error:
            if not (found := may_be_wide and wide.find_wide(file.sheets(), named, self.how.wide)):
                if may_be_wide and not self.how.wide:
                    raise PosaucError(f"{error}; --wide reads a column for each bidder") from None
                raise
            self.note(f"each of {len(found.bids):,} columns is taken as one bidder's bids")
            blocks = file.blocks(found.header, list(range(len(found.header.headings))))
            return wide.long_header(found, file.name), (
                wide.lengthened(found, block) for block in blocks
            )
        wanted = sorted({*header.columns.values(), *header.more_of_round})
        return header, file.blocks(header, wanted)

    def _describe(self, header: Header, file: Opened) -> None:
        headings = {field: header.headings[k] for field, k in header.columns.items()}
        if header.more_of_round:
            more = (header.headings[k] for k in header.more_of_round)
            headings["round"] = " + ".join([headings["round"], *more])
        if self.headings and (odd := sorted(headings.keys() ^ self.headings.keys())):
            raise PosaucError(
                f"{file.name}: of it and {self._files[0]}, only one has a column for the {odd[0]}"
            )
        if not self.headings:
            self.notes += unused(header, self.name)
            for field, heading in headings.items():
                if field[:5] not in heading.lower() and field not in (self.how.columns or {}):
                    self.note(f"the column {heading[:60]!r} is taken as the {field}")
        self.headings, self._points_by_default = headings, header.sheet.delimiter in (",", None)

    def _fields(self, header: Header, cells: pl.DataFrame) -> pl.DataFrame:
        own = {
            field: _cleaned(cells, k, field in TEXT_FIELDS) for field, k in header.columns.items()
        }
        for k in header.more_of_round:
            own["round"] = joined(own["round"], _cleaned(cells, k, True))
        for field in {"name", "keyword", "category", "auction"} & set(own):
            ids = cells[str(header.columns[field])]
            if ids.dtype.is_float() and (ids.fill_nan(None).abs() > 2**53).any():
                raise PosaucError(
                    f"{self._files[-1]}: {self.headings[field]!r} holds ids as floats, which have "
                    "lost their last digits; export them as text or whole numbers"
                )
        first = pl.col("0") if cells.schema.get("0") == pl.String else own[self.required[0]]
        own["first"] = first.fill_null("")
        if str(extra := len(header.headings)) in cells:
            own["a cell past the header"] = _cleaned(cells, extra, True)
        return cells.select(**own, row=pl.col("row") + _PART * (len(self._files) - 1))

    def _by_field(self, name: str, header: Header, blocks: Blocks) -> Blocks:
        while True:
            with reading(name):
                if (cells := next(blocks, None)) is None:
                    return
            yield self._fields(header, cells)

    def _data_rows(self, block: pl.DataFrame) -> pl.DataFrame:
        label, amount = self.required[0], self.required[-1]
        no_amount, nameless = is_blank(block[amount]), is_blank(block[label])
        block = block.with_columns(no_amount=no_amount, nameless=nameless)
        if (empty := no_amount & nameless).any():
            block = block.filter(~(empty & (block["first"].str.strip_chars(_SPACES) == "")))
        if block[amount].dtype == pl.String:
            block = self.skip(block, block[amount] == self.headings[amount], "repeat the header")
        totals = matching(block[label], TOTALS)
        if (block["nameless"] | block["no_amount"]).any():
            first = block["first"].str.strip_chars(_SPACES)
            totals |= matching(first, TOTALS) & block["nameless"]
            footer = matching(first, FOOTER) & (block["no_amount"] | block["nameless"]) & ~totals
            block, totals = self.skip(block, footer, "look like a footer"), totals.filter(~footer)
        block = self.skip(block, totals, "look like totals")
        if (extra := "a cell past the header") in block:
            self.refuse(
                block.filter(pl.col(extra) != ""), extra, "put quotes round cells with a delimiter"
            )
        odd = ~block[label].str.len_chars().is_between(1, MAX_NAME) & ~block["no_amount"]
        self.refuse(block.filter(odd), label, f"each {amount} needs a short one")
        # An apostrophe keeps a spreadsheet from running a name, and is no part of it.
        for field in {"name", "keyword", "category"} & set(block.columns):
            if block[field].str.starts_with("'").any():
                block = block.with_columns(pl.col(field).str.replace(r"^'([=+\-@'])", "$1"))
        paused = matching(block["status"], PAUSED) if "status" in block else False
        return block.with_columns(paused=paused).drop(
            "first", "nameless", "status", extra, strict=False
        )

    def _filled_down(self, block: pl.DataFrame) -> pl.DataFrame:
        """As in a pivot table or under merged cells, a blank label repeats the one above."""
        for field in ("keyword", "round", "auction"):
            if field in block and len(block):
                if (block[field] == "").any():
                    filled = block[field].replace("", None).forward_fill()
                    filled = filled.fill_null(self._above.get(field, ""))
                    if (filled != block[field]).any():
                        self.note(f"a blank {field} is taken as the one above it")
                    block = block.with_columns(filled)
                self._above[field] = block[field][-1]
        return block

    def blocks(self) -> Iterator[pl.DataFrame]:
        """Each field, `row`, and whether the row is `paused` or has `no_amount`."""
        rows = 0
        for file in open_all(self.source, self.notes, self.how.encoding, self.how.sheet):
            self._files.append(file.name)
            with reading(file.name):
                self._vet(file)
                header, blocks = self._header(file)
            self._describe(header, file)
            for block in one_ahead(self._by_field(file.name, header, blocks), _FEW_BLOCKS):
                if (rows := rows + len(block)) > MAX_ROWS:
                    raise PosaucError(
                        f"{self.name}: it has more rows than the limit of {MAX_ROWS:,}"
                    )
                progress.report(f"reading row {rows:,}")
                if len(block := self._filled_down(self._data_rows(block))):
                    yield block

    def _mark_in(self, block: pl.DataFrame, fields: Sequence[str]) -> str | None:
        cells = []
        for field in fields:
            if field in block and block[field].dtype == pl.String:
                text = pl.col(field)
                telling = ~text.str.contains(rf"^[^\d.,]*{COULD_BE_THOUSANDS}\D*$|^{TYPED}")
                for mark in ".,":
                    found = block.filter(text.str.contains(mark, literal=True)).filter(telling)
                    cells += [(r, field, t) for r, t in found.select("row", field).head(20).rows()]
        return decimal_mark((f"{self.place(r)}: {field}", t) for r, field, t in sorted(cells))

    def _settle_mark(self, block: pl.DataFrame, field: str) -> None:
        """A number such as 1,250 waits for one that proves the mark, however late that comes."""
        fields = [*dict.fromkeys([field, self.required[-1], "quality"])]
        self._mark = self._mark or self._mark_in(block, fields)
        if (
            self._mark
            or self._mark_sought
            or not block[field].str.contains(f"^[^{TYPED}]*[.,]").any()
        ):
            return
        self._mark_sought = True
        ahead = BigTable(self.source, self.how, self.required, self.optional)
        self._mark = next(filter(None, (ahead._mark_in(b, fields) for b in ahead.blocks())), None)

    def _parsed(self, text: str, field: str, place: str) -> Amount:
        mark = self._mark or ("." if self._points_by_default and "," not in text else None)
        if text.startswith(TYPED):
            text, mark = text[1:], "."
        elif automatic := re.match(AUTOMATIC, text, re.IGNORECASE):
            self.note(f"the label {automatic[0].strip()!r} before a {field} is left out")
            text = text[automatic.end() :]
        if mark and decimal_mark([(place, text)]) not in (None, mark):
            raise PosaucError(
                f"{place} is {text!r}, but the decimal mark is {mark!r}; use one throughout"
            )
        return parse_amount(text, mark, place)

    def _from_text(self, block: pl.DataFrame, field: str, unit: Unit, strict: bool) -> pl.Series:
        """Plain numbers are left to polars. Other text is read as in a market's table."""
        if self._mark is None:
            self._settle_mark(block, field)
        text = block[field]
        if self._mark == ",":
            text = text.str.replace(".", "?", literal=True).str.replace(",", ".", literal=True)
        elif self._mark is None and not self._points_by_default:
            text = text.str.replace(".", "?", literal=True)
        numbers = _scaled(text.cast(pl.Float64, strict=False), unit.scale)
        others = block.select("row", field).filter(numbers.is_null())
        others = others.filter(~is_blank(others[field])).unique(
            field, keep="first", maintain_order=True
        )
        plain = block.select("row", field).filter(numbers.is_not_null() & (numbers != 0)).head(1)
        parsed = {}
        for row, cell in sorted([*plain.rows(), *others.rows()]):
            place = f"{self.place(row)}: {field}"
            try:
                amount = self._parsed(cell, field, place)
            except PosaucError as error:
                if strict:
                    raise
                if field not in self._unreadable:
                    self.notes.append(f"{error}. Such cells are taken as blank")
                self._unreadable.add(field)
                continue
            number, sign = self.units.of_cell(field, unit, amount, place)
            parsed[cell] = float(number)
            if number and field == "quality":
                if self._quality_sign not in (None, sign):
                    raise PosaucError(
                        f"{place} is {cell.lstrip(TYPED)!r}, unlike others in its column; "
                        "use one unit"
                    )
                self._quality_sign = sign
        if others.is_empty():
            return numbers
        return numbers.fill_null(
            block[field].replace_strict(parsed, default=None, return_dtype=pl.Float64)
        )

    def _unit(self, field: str) -> Unit:
        if field == "slot":
            return Unit()
        is_named = field in (self.how.columns or {})
        unit = self.units.of_column(field, self.headings[field], self.name, is_named)
        if self.how.micros and field in MONEY and unit.scale == 1:
            self.note("amounts are read as millionths")
            return unit._replace(scale=Decimal("1e-6"))
        return unit

    def numbers(self, block: pl.DataFrame, field: str, strict: bool = True) -> pl.Series:
        """Null where a cell is blank, or, unless `strict`, where it is no number of at least 0."""
        typed = block[field].dtype != pl.String
        if field == "clicks" and not typed:
            words = block[field].str.to_lowercase().replace_strict(_YES_OR_NO, default=None)
            block = block.with_columns(words.fill_null(block[field]))
        unit = self._unit(field)
        if typed:
            numbers = _scaled(block[field].fill_nan(None), unit.scale)
        else:
            numbers = self._from_text(block, field, unit, strict)
        bad = (~numbers.is_finite() | (numbers < 0)).fill_null(False)
        if strict:
            self.refuse(block.filter(bad), field, "it must be a finite number, and at least 0")
        elif bad.any():
            numbers = numbers.set(bad, None)
        if field == "target_roas" and unit == Unit():
            self.refuse(
                block.filter((numbers >= _DOUBTFUL_TARGET) & ~matching(block[field], "%")),
                field,
                "that could be a percentage or a multiple of spend. Head the column "
                "'target_roas (%)' if 125 means 125%, or 'target_roas (x)' if it means 125 times",
            )
        return numbers


def joined(date: pl.Expr, clock: pl.Expr) -> pl.Expr:
    """A spreadsheet gives a date its midnight, and a time a day, or else a fraction of one."""
    seconds = (clock.cast(pl.Float64, strict=False) * 86_400).round().cast(pl.Int64, strict=False)
    of_day = (seconds % 86_400 * 10**9).cast(pl.Time).cast(pl.String)
    clock = pl.when(clock.str.contains(r"^0\.\d+$")).then(of_day).otherwise(clock)
    date = date.str.replace(r"[ T]00:00:00(\.0+)?$", "").str.replace(
        r"^((?:19|20)\d\d)(\d\d)(\d\d)$", "$1-$2-$3"
    )
    return (
        date + " " + clock.str.replace(r"^(1899|1900|1970)-\d\d-\d\d[ T]", "")
    ).str.strip_chars()
