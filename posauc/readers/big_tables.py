"""Read a table of any size by its fields: skip the rows that are no data, and parse its numbers."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal

import polars as pl

from posauc.readers import wide
from posauc.readers.blocks import MAX_ROWS, TEXT_FIELDS, Blocks, Opened, open_all, reading
from posauc.readers.frames import Source, name_of
from posauc.readers.headings import (
    Columns,
    Header,
    MissingColumnError,
    by_field,
    find_header,
    unused,
)
from posauc.readers.units import (
    AUTOMATIC,
    COULD_BE_THOUSANDS,
    DECIMAL_MARKS,
    MONEY,
    TYPED,
    Unit,
    Units,
    decimal_mark,
    parse_cell,
    text_of,
)
from posauc.runtime import progress
from posauc.runtime.errors import PosaucError, check_choice
from posauc.runtime.threads import one_ahead
from posauc.settings.market import MAX_NAME

# These mark the rows of an ad platform's export that are no data. They suit both Python and polars,
# and are matched against a cell in lower case.
_SCOPE = r"(grand|sub|overall|all|account|campaigns?|keywords?|ad groups?|report|filtered|search)"
TOTALS = (
    rf"^(({_SCOPE}[ -]?)?totals?( {_SCOPE})*|sum|summe|gesamt(summe)?|totale|totaal|total général"
    r"|合計|总计)\s*($|:|\(|[-–—]\s)"
)
NO_VALUE = r"^(-{1,3}|–|—|n/?a|#n/a)$"
PAUSED = r"^((ad group |campaign |keyword )?(paused|removed|deleted)|disabled|inactive|archived)$"
FOOTER = (
    r"^(©|\(c\) |copyright |\* |(source|notes?): |end of report"
    r"|(report )?(generated|exported|downloaded|created)( on | at | by |: ))"
)

# From here on, a bare target is more likely a percentage than a multiple.
_DOUBTFUL_TARGET = 50
_SPACES = " \t\xa0\x1a\ufeff\u200b\r"
_PART = 1 << 40  # A row's number counts the files before its own in these.
_SHOWN_ROWS = 5
_FEW_BLOCKS = 3
_PAST_HEADER = "a cell past the header"
_YES_OR_NO = dict.fromkeys(("true", "t", "yes", "y"), "1") | dict.fromkeys(
    ("false", "f", "no", "n"), "0"
)


@dataclass(frozen=True)
class Reading:
    """The user's answers to what a table leaves open, such as its decimal mark and headings."""

    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    columns: Columns | None = None
    wide: bool = False
    micros: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", by_field(self.columns or {}))

    @property
    def mark(self) -> str | None:
        """Return the decimal mark that the user named, if any."""
        if self.decimal is None:
            return None
        check_choice("decimal mark", self.decimal, DECIMAL_MARKS)
        return DECIMAL_MARKS[self.decimal]


def matching(cells: pl.Series, pattern: str) -> pl.Series:
    """Tell which cells match a pattern in lower case. Only the distinct cells are searched."""
    if cells.dtype == pl.String:
        distinct = cells.unique()
        matches = distinct.filter(distinct.str.to_lowercase().str.contains(pattern))
        if len(matches):
            return cells.is_in(matches.implode())
    return pl.repeat(False, len(cells), eager=True)


def is_blank(cells: pl.Series) -> pl.Series:
    """Tell which cells are empty, NaN, or a placeholder such as `--`."""
    if cells.dtype == pl.String:
        return (cells == "") | matching(cells, NO_VALUE)
    return cells.cast(pl.Float64).is_nan().fill_null(True)


def _scaled(numbers: pl.Series, scale: Decimal) -> pl.Series:
    """Scale numbers. It divides by 100 rather than multiply by 0.01, which no float holds."""
    if scale == 1:
        return numbers
    return numbers * int(scale) if scale > 1 else numbers / int(1 / scale)


def _cleaned(block: pl.DataFrame, column: int, as_text: bool) -> pl.Expr:
    """Return a column with its text trimmed, and its numbers as floats or, if asked, as text."""
    cells = pl.col(str(column))
    kind = block.schema[str(column)]
    if kind == pl.String:
        cells = cells.str.strip_chars(_SPACES).fill_null("")
        return cells.str.strip_prefix(TYPED) if as_text else cells
    if not as_text:
        return cells.cast(pl.Float64)
    text = (cells.fill_nan(None) if kind.is_float() else cells).cast(pl.String)
    return text.str.strip_suffix(".0").fill_null("")


class BigTable:
    """A table that is read a block at a time, with its columns named by field.

    The first `required` field labels a row, and the last is its amount.
    `notes`, `units` and `skipped` are complete once every block has been read.
    """

    def __init__(
        self,
        source: Source,
        how: Reading,
        required: Sequence[str],
        optional: Sequence[str],
        vet: Callable[[Opened], None] = lambda file: None,
    ) -> None:
        self.source = source
        self.how = how
        self.required = required
        self.optional = optional
        self.name = name_of(source)
        self.notes: list[str] = []
        self.headings: dict[str, str] = {}  # by field
        self.units = Units(self.notes)
        self.skipped = Counter[str]()  # by reason
        self._vet = vet  # It may refuse a file before its header is sought.
        self._named = how.columns or {}
        self._examples: dict[str, list[int]] = {}  # of the rows skipped for each reason
        self._files: list[str] = []
        self._above: dict[str, str] = {}  # the labels in the last row of the block before
        self._mark = how.mark
        self._mark_sought = False
        self._points_by_default = True
        self._quality_sign: str | None = None
        self._unreadable: set[str] = set()  # the fields that have a note on unreadable cells

    def place(self, row: int) -> str:
        """Return the file and row that a block's `row` stands for."""
        return f"{self._files[row // _PART]}, row {row % _PART}"

    def note(self, words: str) -> None:
        """Add a note on the table, once."""
        note = f"{self.name}: {words}"
        if note not in self.notes:
            self.notes.append(note)

    def refuse(self, bad: pl.DataFrame, column: str, why: str) -> None:
        """Raise an error that names the first of the `bad` rows, if there are any."""
        if len(bad):
            row, cell = bad.select("row", column).row(0)
            shown = f"{cell:.12g}" if isinstance(cell, float) else text_of(str(cell))[:60]
            raise PosaucError(f"{self.place(row)}: {column} is {shown!r}; {why}")

    def skip(self, block: pl.DataFrame, test: pl.Series, why: str) -> pl.DataFrame:
        """Drop and count the rows where `test` holds. `why` follows the words "rows that"."""
        if not test.any():
            return block
        self.skipped[why] += int(test.sum())
        rows = self._examples.get(why, []) + block["row"].filter(test)[:_SHOWN_ROWS].to_list()
        self._examples[why] = sorted(set(rows))[:_SHOWN_ROWS]
        return block.filter(~test)

    def skip_notes(self) -> list[str]:
        """Return a note for each reason why rows were skipped, with the first such rows."""
        notes = []
        for why, count in self.skipped.items():
            file = self._examples[why][0] // _PART
            rows = [str(row % _PART) for row in self._examples[why] if row // _PART == file]
            listed = f"rows {', '.join(rows)}" if len(rows) > 1 else f"row {rows[0]}"
            if count > len(rows):
                listed = f"such as {listed}"
            notes.append(
                f"{self._files[file]}: skipped {count:,} of the rows, which {why} ({listed})"
            )
        return notes

    def _header(self, file: Opened) -> tuple[Header, Blocks]:
        """Return a file's header and its blocks. A wide log is made long."""
        missing = f"{file.name}: found no columns for two or more bidders"
        if not self.how.wide:
            try:
                header = find_header(
                    file.sheets(), file.name, self.required, self.optional, self._named
                )
                return header, file.blocks(header, sorted(header.used))
            except MissingColumnError as error:
                if "bid" not in self.required:
                    raise
                missing = f"{error}; --wide reads a column for each bidder"
        layout = wide.find_wide(file.sheets(), self._named, self.how.wide)
        if not layout or "bid" not in self.required:
            raise MissingColumnError(missing) if self.how.wide else PosaucError(missing)
        self.note(f"each of {len(layout.bids):,} columns is taken as one bidder's bids")
        blocks = file.blocks(layout.header, list(range(len(layout.header.headings))))
        return wide.long_header(layout, file.name), (wide.lengthened(layout, b) for b in blocks)

    def _describe(self, header: Header, file: Opened) -> None:
        """Note how the first file's columns are read, and check that later files have the same."""
        headings = {field: header.heading(field) for field in header.columns}
        for k in header.more_of_round:
            headings["round"] += f" + {header.headings[k]}"
        if not self.headings:
            self.notes += unused(header, self.name)
            for field, heading in headings.items():
                if field[:5] not in heading.lower() and field not in self._named:
                    self.note(f"the column {heading[:60]!r} is taken as the {field}")
        elif headings.keys() != self.headings.keys():
            field = min(headings.keys() ^ self.headings.keys())
            raise PosaucError(
                f"{file.name}: of it and {self._files[0]}, only one has a column for the {field}"
            )
        self.headings = headings
        self._points_by_default = header.sheet.delimiter in (",", None)

    def _fields(self, header: Header, cells: pl.DataFrame) -> pl.DataFrame:
        """Name a block's columns by field, and keep each row's `first` cell, which shows totals."""
        fields = {
            field: _cleaned(cells, k, field in TEXT_FIELDS) for field, k in header.columns.items()
        }
        for k in header.more_of_round:
            fields["round"] = joined(fields["round"], _cleaned(cells, k, True))
        for field in {"name", "keyword", "category", "auction"} & set(fields):
            ids = cells[str(header.columns[field])]
            if ids.dtype.is_float() and (ids.fill_nan(None).abs() > 2**53).any():
                raise PosaucError(
                    f"{self._files[-1]}: {self.headings[field]!r} holds ids as floats, which have "
                    "lost their last digits; export them as text or whole numbers"
                )
        first = pl.col("0") if cells.schema.get("0") == pl.String else fields[self.required[0]]
        fields["first"] = first.fill_null("")
        width = len(header.headings)
        if str(width) in cells:
            fields[_PAST_HEADER] = _cleaned(cells, width, True)
        return cells.select(**fields, row=pl.col("row") + _PART * (len(self._files) - 1))

    def _by_field(self, name: str, header: Header, blocks: Blocks) -> Blocks:
        with reading(name):
            for cells in blocks:
                yield self._fields(header, cells)

    def _data_rows(self, block: pl.DataFrame) -> pl.DataFrame:
        """Skip empty rows, repeated headers, totals and footers, and check the other rows."""
        label = self.required[0]
        amount = self.required[-1]
        block = block.with_columns(
            no_amount=is_blank(block[amount]), nameless=is_blank(block[label])
        )
        empty = block["no_amount"] & block["nameless"]
        if empty.any():
            block = block.filter(~(empty & (block["first"].str.strip_chars(_SPACES) == "")))
        if block[amount].dtype == pl.String:
            block = self.skip(block, block[amount] == self.headings[amount], "repeat the header")
        totals = matching(block[label], TOTALS)
        if (block["nameless"] | block["no_amount"]).any():
            first = block["first"].str.strip_chars(_SPACES)
            totals |= matching(first, TOTALS) & block["nameless"]
            footer = matching(first, FOOTER) & (block["no_amount"] | block["nameless"]) & ~totals
            block = self.skip(block, footer, "look like a footer")
            totals = totals.filter(~footer)
        block = self.skip(block, totals, "look like totals")
        if _PAST_HEADER in block:
            too_long = block.filter(pl.col(_PAST_HEADER) != "")
            self.refuse(too_long, _PAST_HEADER, "put quotes round cells with a delimiter")
        odd = ~block[label].str.len_chars().is_between(1, MAX_NAME) & ~block["no_amount"]
        self.refuse(block.filter(odd), label, f"each {amount} needs a short one")
        # An apostrophe keeps a spreadsheet from running a name, and is no part of it.
        for field in {"name", "keyword", "category"} & set(block.columns):
            if block[field].str.starts_with("'").any():
                block = block.with_columns(pl.col(field).str.replace(r"^'([=+\-@'])", "$1"))
        paused = matching(block["status"], PAUSED) if "status" in block else False
        return block.with_columns(paused=paused).drop(
            "first", "nameless", "status", _PAST_HEADER, strict=False
        )

    def _filled_down(self, block: pl.DataFrame) -> pl.DataFrame:
        """Fill a blank label with the one above it, as in a pivot table or under merged cells."""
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
        """Yield blocks with each field, the `row`, and the flags `paused` and `no_amount`."""
        rows = 0
        for file in open_all(self.source, self.notes, self.how.encoding, self.how.sheet):
            self._files.append(file.name)
            with reading(file.name):
                self._vet(file)
                header, blocks = self._header(file)
            self._describe(header, file)
            for block in one_ahead(self._by_field(file.name, header, blocks), _FEW_BLOCKS):
                rows += len(block)
                if rows > MAX_ROWS:
                    raise PosaucError(
                        f"{self.name}: it has more rows than the limit of {MAX_ROWS:,}"
                    )
                progress.report(f"reading row {rows:,}")
                data = self._filled_down(self._data_rows(block))
                if len(data):
                    yield data

    def _mark_in(self, block: pl.DataFrame, fields: Sequence[str]) -> str | None:
        """Return the decimal mark that the block's numbers prove, if they do."""
        cells = []
        for field in fields:
            if field in block and block[field].dtype == pl.String:
                text = pl.col(field)
                telling = ~text.str.contains(rf"^[^\d.,]*{COULD_BE_THOUSANDS}\D*$|^{TYPED}")
                for mark in ".,":
                    marked = block.filter(text.str.contains(mark, literal=True)).filter(telling)
                    for row, cell in marked.select("row", field).head(20).rows():
                        cells.append((row, field, cell))
        return decimal_mark(
            (f"{self.place(row)}: {field}", cell) for row, field, cell in sorted(cells)
        )

    def _settle_mark(self, block: pl.DataFrame, field: str) -> None:
        """Find the decimal mark. If this block does not prove it, read ahead for one that does."""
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

    def _from_text(self, block: pl.DataFrame, field: str, unit: Unit, strict: bool) -> pl.Series:
        """Parse a column of text. polars reads plain numbers, and `parse_cell` the others."""
        if self._mark is None:
            self._settle_mark(block, field)
        text = block[field]
        # A "?" keeps polars from reading a point that may not be the decimal mark.
        if self._mark == ",":
            text = text.str.replace(".", "?", literal=True).str.replace(",", ".", literal=True)
        elif self._mark is None and not self._points_by_default:
            text = text.str.replace(".", "?", literal=True)
        numbers = _scaled(text.cast(pl.Float64, strict=False), unit.scale)
        others = block.select("row", field).filter(numbers.is_null())
        others = others.filter(~is_blank(others[field])).unique(
            field, keep="first", maintain_order=True
        )
        # One plain number is read in full too, so that its unit is compared with the others'.
        plain = block.select("row", field).filter(numbers.is_not_null() & (numbers != 0)).head(1)
        parsed = {}
        for row, cell in sorted([*plain.rows(), *others.rows()]):
            place = f"{self.place(row)}: {field}"
            automatic = AUTOMATIC.match(cell)
            if automatic:
                self.note(f"the label {automatic[0].strip()!r} before a {field} is left out")
            try:
                amount = parse_cell(cell, self._mark, self._points_by_default, place)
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
                        f"{place} is {text_of(cell)!r}, unlike others in its column; use one unit"
                    )
                self._quality_sign = sign
        if others.is_empty():
            return numbers
        return numbers.fill_null(
            block[field].replace_strict(parsed, default=None, return_dtype=pl.Float64)
        )

    def _unit(self, field: str) -> Unit:
        """Return the unit of a field, from its heading or from --micros."""
        if field == "slot":
            return Unit()
        unit = self.units.of_column(field, self.headings[field], self.name, field in self._named)
        if self.how.micros and field in MONEY and unit.scale == 1:
            self.note("amounts are read as millionths")
            return unit._replace(scale=Decimal("1e-6"))
        return unit

    def numbers(self, block: pl.DataFrame, field: str, strict: bool = True) -> pl.Series:
        """Return a field's numbers in whole units, with null for a blank cell.

        A cell that is no number of at least 0 is refused if `strict`, and is otherwise null too.
        """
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
    """Join a date and a time of day into one text.

    A spreadsheet adds midnight to a date. It adds a day to a time, or gives it as a share of one.
    """
    seconds = (clock.cast(pl.Float64, strict=False) * 86_400).round().cast(pl.Int64, strict=False)
    of_day = (seconds % 86_400 * 10**9).cast(pl.Time).cast(pl.String)
    clock = pl.when(clock.str.contains(r"^0\.\d+$")).then(of_day).otherwise(clock)
    date = date.str.replace(r"[ T]00:00:00(\.0+)?$", "").str.replace(
        r"^((?:19|20)\d\d)(\d\d)(\d\d)$", "$1-$2-$3"
    )
    return (
        date + " " + clock.str.replace(r"^(1899|1900|1970)-\d\d-\d\d[ T]", "")
    ).str.strip_chars()


# Rows of an ad platform's export that are no bidders: totals, paused ads, gaps and footers.
#
# The patterns suit both Python and polars, and are matched against a cell in lower case.
#
