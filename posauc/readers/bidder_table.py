"""Read a table with one row per bidder, as spreadsheets save it."""

import difflib
import itertools
import re
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from posauc.errors import PosaucError, check_choice
from posauc.readers.numbers import Amount, decimal_mark, parse_amount
from posauc.readers.sheets import MAX_ROWS, Cell, Row, Sheet, read_sheets
from posauc.settings.bidders import Bidder, check_bidders

DECIMAL_MARKS = {"point": ".", "comma": ","}
_HEADINGS = {
    "name": ("name", "bidder", "advertiser", "bidder name", "advertiser name"),
    "value": ("value", "value per click", "valuation"),
    "quality": ("quality", "quality score", "ctr"),
    "continuation": ("continuation", "continuation probability"),
}
_REQUIRED = ("name", "value", "quality")
_HEADER_WITHIN = 50


class _Header(NamedTuple):
    sheet: Sheet
    row: int
    headings: list[str]

    @property
    def fields(self) -> list[str | None]:
        plain = (_plain(heading) for heading in self.headings)
        return [next((f for f, names in _HEADINGS.items() if p in names), None) for p in plain]

    @property
    def missing(self) -> list[str]:
        return [field for field in _REQUIRED if field not in self.fields]


def _plain(heading: str) -> str:
    """`Value_Per_Click ($)` and `valuePerClick` are `value per click`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|\(.*\)|\[.*\]", " ", heading[:100])
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def _text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else str(cell.number)


def _best_header(sheet: Sheet) -> _Header:
    """The first row that names every required column, else the one that comes closest."""
    best = _Header(sheet, 0, [])
    for number, cells in itertools.islice((r for r in sheet.rows if any(r[1])), _HEADER_WITHIN):
        best = min(best, _Header(sheet, number, [*map(_text, cells)]), key=lambda h: len(h.missing))
        if not best.missing:
            break
    return best


def _find_header(sheets: list[Sheet], path: Path, notes: list[str]) -> _Header:
    headers = sorted(map(_best_header, sheets), key=lambda header: len(header.missing))
    if not headers or not headers[0].row:
        raise PosaucError(f"{path}: found no header row with the columns name, value and quality")
    header = headers[0]
    place = f"{path}, row {header.row}"
    if header.missing:
        raise PosaucError(
            f"{place}: the header has no column {header.missing[0]!r}; "
            "it needs name, value and quality"
        )
    titles = [h.sheet.title for h in headers if not h.missing and h.sheet.delimiter is None]
    if len(titles) > 1:
        raise PosaucError(f"{path}: the sheets {titles} all hold bidders; choose one with --sheet")
    for heading, field in zip(header.headings, header.fields, strict=True):
        if field and header.fields.count(field) > 1:
            raise PosaucError(f"{place}: more than one column gives the {field}; keep one")
        if not field and difflib.get_close_matches(_plain(heading), ["continuation"], cutoff=0.8):
            raise PosaucError(f"{place}: unknown column {heading!r} (did you mean 'continuation'?)")
        if heading and not field:
            notes.append(f"{path}: the column {heading[:60]!r} is not used")
    return header


def _body(header: _Header, path: Path, limit: int) -> list[Row]:
    rows, width = [], max(k for k, heading in enumerate(header.headings) if heading) + 1
    for number, cells in header.sheet.rows:
        if not any(cells) or cells == header.headings:
            continue
        if header.sheet.delimiter and any(cells[width:]):
            raise PosaucError(
                f"{path}, row {number}: it has more cells than the header; put quotes round a "
                f"name or number that holds {header.sheet.delimiter!r}"
            )
        rows.append((number, cells + [""] * (len(header.headings) - len(cells))))
        if len(rows) > limit:
            raise PosaucError(f"{path}, row {number}: more bidders than the limit of {limit:,}")
    if not rows:
        raise PosaucError(f"{path}: there are no bidders below the header")
    return rows


def _number(cell: Cell, field: str, heading: str, mark: str | None, place: str) -> Amount:
    amount = parse_amount(cell, mark, place) if isinstance(cell, str) else cell
    if amount.unit and (amount.unit == "%") == (field == "value"):
        kind = "money per click" if field == "value" else "a probability"
        raise PosaucError(f"{place} is given in {amount.unit}; it must be {kind}")
    if field != "value" and "%" in heading and not amount.unit:
        return Amount(amount.number / 100, "%")
    return amount


def read_bidder_table(
    path: Path,
    notes: list[str],
    limit: int = MAX_ROWS,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> list[Bidder]:
    """The checked bidders. What was guessed or ignored on the way is added to `notes`."""
    header = _find_header(read_sheets(path, encoding, sheet, notes), path, notes)
    rows = _body(header, path, limit)
    columns = {field: k for k, field in enumerate(header.fields) if field}
    name_column = columns.pop("name")
    if decimal is not None:
        check_choice("decimal mark", decimal, DECIMAL_MARKS)
    mark = DECIMAL_MARKS.get(decimal or "") or decimal_mark(
        (f"{path}, row {number}: {field}", cell)
        for number, cells in rows
        for field, k in columns.items()
        if isinstance(cell := cells[k], str)
    )
    bidders, currency = [], ""
    for number, cells in rows:
        place, name = f"{path}, row {number}", _text(cells[name_column])
        if number == rows[-1][0] and _plain(name) in ("total", "totals", "grand total", "sum"):
            raise PosaucError(f"{place}: {name!r} looks like a row of totals; remove or rename it")
        numbers: dict[str, Decimal] = {}
        for field, k in columns.items():
            # Where commas divide the cells, a point is a decimal point unless shown otherwise.
            usual = "." if header.sheet.delimiter == "," and "," not in _text(cells[k]) else None
            amount = _number(
                cells[k], field, header.headings[k], mark or usual, f"{place}: {field}"
            )
            numbers[field] = amount.number
            if field == "value" and amount.unit not in ("", currency := currency or amount.unit):
                raise PosaucError(f"{place}: value is in {amount.unit}, but others in {currency}")
        bidders.append(
            Bidder(place, name, numbers["value"], numbers["quality"], numbers.get("continuation"))
        )
    check_bidders(bidders)
    return bidders
