"""Read a table with one row per bidder, as spreadsheets save it and ad platforms export it."""

import difflib
import re
from decimal import Decimal
from typing import Any, NamedTuple

import polars as pl

from posauc.readers import value_columns
from posauc.readers.blocks import Opened, open_all, reading, rows_below
from posauc.readers.export_rows import AUTOMATIC, FOOTER, NO_VALUE, PAUSED, TOTALS, matches
from posauc.readers.frames import Source, name_of
from posauc.readers.headings import Columns, Header, by_field, find_header, plain, text_of, unused
from posauc.readers.numbers import DECIMAL_MARKS, Amount, decimal_mark, parse_amount
from posauc.readers.sheets import MAX_ROWS, Cell, Row
from posauc.readers.spellings import Spellings
from posauc.readers.text_files import MAX_USER_FILE
from posauc.readers.units import Unit, Units
from posauc.runtime.errors import PosaucError, check_choice
from posauc.settings.distributions import Distribution
from posauc.settings.market import BidderEntry, check_bidders

_NUMBERS = ("value", "quality", "continuation")
# Rows that are skipped count too, against this multiple of the limit on bidders.
_MOST_SKIPPED = 5
_NAMED_SKIPS = 10
NO_SEARCHES = "no row of its {} gives them, though others have theirs; fill in the number"


class _Table(NamedTuple):
    path: object
    header: Header
    rows: list[Row]
    mark: str | None
    notes: list[str]
    units: Units
    named: Columns

    def unit(self, field: str) -> Unit:
        heading = self.header.headings[self.header.columns[field]]
        return self.units.of_column(field, heading, self.path, field in self.named)

    def place(self, number: int) -> str:
        return f"{self.path}, row {number}"


def _why_skipped(header: Header, cells: list[Cell]) -> str | None:
    own = {field: cells[k] for field, k in header.columns.items()}
    label, nameless = next(filter(None, cells)), not own["name"] or matches(NO_VALUE, own["name"])
    if matches(TOTALS, own["name"]) or (matches(TOTALS, label) and (nameless or ":" in label)):
        return "it looks like a row of totals (rename it if it is a bidder)"
    if matches(PAUSED, own.get("status")):
        return f"its status is {own['status']}"
    for field in _NUMBERS:
        if matches(NO_VALUE, own.get(field)):
            return f"its {field} is {own[field]!r}"
    if "quality" in own and plain(header.headings[header.columns["quality"]]) == "ctr":
        return (
            None if text_of(own["quality"]).strip("0.,% ") or not own["quality"] else "its CTR is 0"
        )
    return None


def _is_footer(cells: list[Cell], after_gap: bool) -> bool:
    first, *others = filter(None, cells)
    lone = not others and isinstance(first, str) and (after_gap or len(first.split()) > 2)
    return lone or matches(FOOTER, first)


def _body(file: Opened, header: Header, limit: int, skipped: list[tuple[Row, str]]) -> list[Row]:
    path, rows = file.name, list[Row]()
    for number, cells in rows_below(file, header):
        if not any(cells) or cells[: len(header.headings)] == header.headings:
            continue
        row = number, cells + [""] * (len(header.headings) - len(cells))
        if why := _why_skipped(header, row[1]):
            skipped.append((row, why))
        else:
            rows.append(row)
        if len(rows) > limit + _NAMED_SKIPS or len(skipped) > _MOST_SKIPPED * limit:
            break
    while rows[1:] and _is_footer(rows[-1][1], rows[-1][0] > rows[-2][0] + 1):
        skipped.append((rows.pop(), "it looks like a footer"))
    if len(rows) > limit:
        raise PosaucError(f"{path}, row {rows[limit][0]}: more bidders than the limit of {limit:,}")
    if len(skipped) > _MOST_SKIPPED * limit:
        raise PosaucError(
            f"{path}: over {_MOST_SKIPPED * limit:,} rows are no bidders; remove them"
        )
    if not rows:
        why = f"; row {skipped[0][0][0]} is skipped, as {skipped[0][1]}" if skipped else ""
        raise PosaucError(f"{path}: there are no bidders below the header{why}")
    width = max(k for k, heading in enumerate(header.headings) if heading) + 1
    for number, cells in rows:
        if header.sheet.delimiter and any(cells[width:]):
            raise PosaucError(
                f"{path}, row {number}: it has more cells than the header; put quotes round a "
                f"name or number that holds {header.sheet.delimiter!r}"
            )
    return rows


def _is_plainly_a_fraction(number: Decimal, least: Decimal, most: Decimal) -> bool:
    """As it stands it is like the percentages, and as a percentage it would be far below them."""
    return least / 4 <= number <= min(most, 4 * least)


def _amounts(table: _Table, field: str) -> list[Amount]:
    """One column, in one unit."""
    column, column_unit, amounts = table.header.columns[field], table.unit(field), []
    for number, cells in table.rows:
        cell, place = cells[column], f"{table.place(number)}: {field}"
        # Where commas divide the cells, a point is a decimal point unless shown otherwise.
        usual = "." if table.header.sheet.delimiter == "," and "," not in text_of(cell) else None
        if isinstance(cell, str):
            cell = parse_amount(re.sub(AUTOMATIC, "", cell, flags=re.I), table.mark or usual, place)
        amounts.append(table.units.of_cell(field, column_unit, cell, place))
    unit = next((amount.unit for amount in amounts if amount.unit), "")
    marked = [amount.number for amount in amounts if amount.unit]
    least, most = min(marked, default=Decimal(0)), max(marked, default=Decimal(0))
    for (number, cells), amount in zip(table.rows, amounts, strict=True):
        place = f"{table.place(number)}: {field}"
        if unit == "%" and not amount.unit and amount.number:
            mixed = f"{place} is {text_of(cells[column])!r}, but others in its column have %"
            if not _is_plainly_a_fraction(amount.number, least, most):
                raise PosaucError(f"{mixed}; write all of them as percentages, or none")
            table.notes.append(f"{mixed}; it is read as {(amount.number * 100).normalize():f}%")
    return [Amount(amount.number, unit) for amount in amounts]


def is_score(heading: str, least: float, most: float) -> bool:
    """Whether a column of qualities holds an ad platform's scores from 1 to 10."""
    return "score" in plain(heading) and least >= 1 and 1 < most <= 10


def score_note(path: object, heading: str) -> str:
    return (
        f"{path}: {heading!r} runs from 1 to 10, so a tenth of it is taken as a relative quality; "
        "clicks and money a search are then only relative. A CTR column gives real ones"
    )


def _qualities(table: _Table, notes: list[str]) -> list[Decimal]:
    if "quality" not in table.header.columns:
        notes.append(f"{table.path}: no column gives the quality, so every bidder's is 1")
        return [Decimal(1)] * len(table.rows)
    heading = table.header.headings[table.header.columns["quality"]]
    numbers = [amount.number for amount in _amounts(table, "quality")]
    if is_score(heading, float(min(numbers)), float(max(numbers))):
        notes.append(score_note(table.path, heading))
        return [number / 10 for number in numbers]
    if "score" not in plain(heading) and "quality score" in map(plain, table.header.headings):
        notes.append(f"{table.path}: {heading!r} gives the quality, and not the quality score")
    return numbers


def _bids(table: _Table) -> list[Decimal | str | None]:
    """Only some commands use bids, so a fault in them is kept as its message."""
    try:
        if "bid" in table.header.columns:
            return [amount.number for amount in _amounts(table, "bid")]
    except PosaucError as error:
        return [str(error)] * len(table.rows)
    return [None] * len(table.rows)


def _values(table: _Table, amount: str) -> tuple[list[Amount], list[Distribution | None]]:
    """A row without a known value may give a distribution, whose top then stands for it."""
    columns = table.header.columns
    if not set(value_columns.FIELDS) & set(columns):
        return _amounts(table, amount), [None] * len(table.rows)

    def in_whole_units(field: str, cell: Amount, place: str) -> Amount:
        return table.units.of_cell(field, table.unit(field), cell, place)

    values, private = [], list[Distribution | None]()
    for row in table.rows:
        cells = {field: row[1][k] for field, k in columns.items()}
        own, unit = None, ""
        if not cells.get("value"):
            place = table.place(row[0])
            own, unit = value_columns.distribution_in(cells, table.mark, place, in_whole_units)
        values += [Amount(own.top, unit)] if own else _amounts(table._replace(rows=[row]), "value")
        private.append(own)
    return values, private


def _spelt_alike(
    bidders: list[BidderEntry], field: str, path: str, notes: list[str]
) -> list[BidderEntry]:
    """Under broad match a name or query has several rows, which may spell it differently."""
    spellings = Spellings(marks=field == "query")
    cells = pl.Series([getattr(bidder, field) for bidder in bidders], dtype=pl.String)
    keys = spellings.encode(cells)[0]
    if note := spellings.note(field):
        notes.append(f"{path}: {note}")
    texts: dict[int, Any] = dict(spellings.texts().rows())
    return [own._replace(**{field: texts[key]}) for own, key in zip(bidders, keys, strict=True)]


def _check_blanks(bidders: list[BidderEntry], field: str, owner: str, advice: str) -> None:
    """The `field` may stand on one row of each `owner`. If one owner has it, all must."""
    given = {getattr(bidder, owner) for bidder in bidders if getattr(bidder, field) is not None}
    for bidder in bidders:
        if given and getattr(bidder, owner) not in given:
            raise PosaucError(f"{bidder.place}: {field} is blank; {advice}")


def _sums_up(bidder: BidderEntry, bidders: list[BidderEntry]) -> bool:
    """A row that speaks of a total, and whose value is the sum of the others'."""
    if not {"total", "totals", "sum"} & set(plain(bidder.name).split()) or len(bidders) < 3:
        return False
    return 2 * bidder.value == sum(other.value for other in bidders)  # type: ignore[misc]


def _skip_notes(path: object, skipped: list[tuple[Row, str]]) -> list[str]:
    notes, rest = [], dict[str, list[str]]()
    for k, ((number, cells), why) in enumerate(sorted(skipped, key=lambda skip: skip[0][0])):
        label = ", ".join([text_of(c)[:40] for c in cells if c and not matches(NO_VALUE, c)][:2])
        if k < _NAMED_SKIPS:
            notes.append(f"{path}, row {number} ({label}) is skipped: {why}")
        else:
            rest.setdefault(why, []).append(str(number))
    return notes + [f"{path}, rows {', '.join(n)} are each skipped: {w}" for w, n in rest.items()]


def read_bidder_table(
    source: Source,
    notes: list[str],
    limit: int = MAX_ROWS,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    columns: Columns | None = None,
    amount: str = "value",
    besides: tuple[str, ...] = (),
) -> list[BidderEntry]:
    """The checked bidders. What was guessed or ignored on the way is added to `notes`.

    `amount` is the column that the header must have. If it is "bid", bids stand in for values.
    `besides` are those of risk_aversion, query and searches that the caller can use.
    """
    path = name_of(source)
    file = next(files := open_all(source, notes, encoding, sheet, MAX_USER_FILE))
    more = [
        field
        for field in (*_NUMBERS, "bid", "status", *value_columns.FIELDS, *besides)
        if field != amount and (field, amount) != ("value", "bid")
    ]
    with reading(file.name):
        header = find_header(file.sheets(), path, ("name", amount), more, columns or {})
    for k, heading in enumerate(header.headings):
        for field in ("continuation", "quality"):
            near = difflib.get_close_matches(plain(heading), [field], cutoff=0.8)
            if near and field not in header.columns and k not in header.columns.values():
                raise PosaucError(
                    f"{path}, row {header.row}: unknown column {heading!r} "
                    f"(did you mean {field!r}?)"
                )
    skipped: list[tuple[Row, str]] = []
    rows = _body(file, header, limit, skipped)
    if next(files, None):
        raise PosaucError(f"{path}: it holds several tables, and a market is one")
    if amount not in value_columns.LEADING and all(
        cells[header.columns[amount]] for _, cells in rows
    ):
        header = header._replace(found=header.found | {field: [] for field in value_columns.FIELDS})
    if "query" not in header.columns:
        header = header._replace(found={k: x for k, x in header.found.items() if k != "searches"})
    notes += unused(header, path)
    if decimal is not None:
        check_choice("decimal mark", decimal, DECIMAL_MARKS)
    mark = DECIMAL_MARKS.get(decimal or "") or decimal_mark(
        (f"{path}, row {number}: {field}", cell)
        for number, cells in rows
        for field, k in header.columns.items()
        if field in (*_NUMBERS, amount, *value_columns.FIELDS[:5], "risk_aversion", "searches")
        and isinstance(cell := cells[k], str)
    )
    table = _Table(path, header, rows, mark, notes, Units(notes), by_field(columns or {}))
    cascade = "continuation" in header.columns
    (values, private), qualities = _values(table, amount), _qualities(table, notes)
    passing = [a.number for a in _amounts(table, "continuation")] if cascade else [None] * len(rows)
    names = [text_of(cells[header.columns["name"]]) for _, cells in rows]
    bidders = [
        BidderEntry(
            table.place(row[0]), name, value.number, quality, chance, (), bid, value.unit, own
        )
        for row, name, value, quality, chance, bid, own in zip(
            rows, names, values, qualities, passing, _bids(table), private, strict=True
        )
    ]
    for field in set(besides) & set(header.columns):
        given = [row for row in rows if row[1][header.columns[field]]]
        found: Any = (
            [text_of(cells[header.columns[field]]) for _, cells in given]
            if field == "query"
            else [amount.number for amount in _amounts(table._replace(rows=given), field)]
        )
        for row, item in zip(given, found, strict=True):
            bidders[rows.index(row)] = bidders[rows.index(row)]._replace(**{field: item})
    if "query" in header.columns:
        for field in ("name", "query"):
            bidders = _spelt_alike(bidders, field, path, notes)
    sums = [k for k, bidder in enumerate(bidders) if _sums_up(bidder, bidders)]
    skipped += [(rows[k], "its value is the sum of the others'") for k in sums]
    bidders = [bidder for k, bidder in enumerate(bidders) if k not in sums]
    notes += _skip_notes(path, skipped)
    check_bidders(bidders)
    _check_blanks(bidders, "searches", "query", NO_SEARCHES.format("query"))
    _check_blanks(bidders, "risk_aversion", "name", "write 0 for a bidder that is risk neutral")
    return bidders
