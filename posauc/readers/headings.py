"""Find a table's header row, and which column gives each field."""

import itertools
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from posauc.errors import PosaucError, check_choice
from posauc.readers.sheets import Cell, Sheet

Columns = Mapping[str, str]  # the user's own heading for a field

_HEADINGS = {
    "name": ("name", "bidder", "advertiser", "bidder name", "advertiser name"),
    "value": ("value", "value per click", "valuation"),
    "quality": ("quality", "ctr", "click through rate"),
    "continuation": ("continuation", "continuation probability"),
    "bid": ("bid", "bid per click"),
    "round": ("round",),
    "keyword": ("keyword",),
    "status": ("status",),
}
# These count only where no column has one of the headings above.
_SECOND_CHOICE = {
    "quality": r"qual(ity)? score",
    "bid": r"(default )?max(imum)? (cpc|bid)|current maximum cpc",
    "round": r"date|day|period|auction|time",
    "keyword": r"query|search term",
    "status": r"(keyword|ad|bidder|advertiser) (status|state)|state",
}
_HEADER_WITHIN = 50


class Header(NamedTuple):
    sheet: Sheet
    row: int
    headings: list[str]
    found: dict[str, list[int]]  # the columns that could give each field

    @property
    def columns(self) -> dict[str, int]:
        return {field: places[0] for field, places in self.found.items() if places}


def plain(heading: str) -> str:
    """`Value_Per_Click ($)` and `valuePerClick` are `value per click`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|\(.*\)|\[.*\]", " ", heading[:100])
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def text_of(cell: Cell) -> str:
    return cell if isinstance(cell, str) else str(cell.number)


def _places(field: str, headings: list[str], named: Columns) -> list[int]:
    words = [plain(heading) for heading in headings]
    if field in named:
        exact = [k for k, heading in enumerate(headings) if heading == named[field].strip()]
        return exact or [k for k, word in enumerate(words) if word and word == plain(named[field])]
    second = [k for k, w in enumerate(words) if re.fullmatch(_SECOND_CHOICE.get(field, "-"), w)]
    found = [k for k, word in enumerate(words) if word in _HEADINGS[field]] or second[:1]
    # A bid column can be named as the value too. No other column serves twice.
    taken = {plain(heading) for heading in named.values()}
    return [k for k in found if field == "bid" or words[k] not in taken]


def _check_header(header: Header, path: Path, required: Sequence[str], named: Columns) -> None:
    if not header.row:
        raise PosaucError(f"{path}: found no header row with the columns {' and '.join(required)}")
    place, listed = f"{path}, row {header.row}", ", ".join(filter(None, header.headings))[:300]
    if missing := [field for field in (*named, *required) if not header.found[field]]:
        flag = ",".join(f"{field}=HEADING" for field in dict.fromkeys(missing))
        raise PosaucError(
            f"{place}: the header has no column {named.get(missing[0], missing[0])!r}; its "
            f"columns are {listed}; name yours with --columns '{flag}'"
        )
    for field, places in header.found.items():
        if len(places) > 1 and field not in ("status", *{"bid"} - set(required)):
            raise PosaucError(
                f"{place}: more than one column gives the {field}; keep one, or name it with "
                f"--columns '{field}=HEADING'"
            )


def find_header(
    sheets: list[Sheet], path: Path, required: Sequence[str], more: Sequence[str], named: Columns
) -> Header:
    """The first row that names every required column. The sheet's rows go on from below it."""
    for field in named:
        check_choice("field in --columns", field, (*required, *more))

    def lacks(header: Header) -> tuple[int, int]:
        absent = sum(not header.found[field] for field in {*required, *named})
        return absent, -len(header.headings) * bool(absent)

    def best(sheet: Sheet) -> Header:
        closest = Header(sheet, 0, [], {field: [] for field in (*required, *more)})
        for number, cells in itertools.islice((r for r in sheet.rows if any(r[1])), _HEADER_WITHIN):
            headings = [*map(text_of, cells)]
            found = {field: _places(field, headings, named) for field in closest.found}
            closest = min(closest, Header(sheet, number, headings, found), key=lacks)
            if not lacks(closest)[0]:
                break
        return closest

    if not sheets:
        raise PosaucError(f"{path}: the workbook has no worksheet")
    headers = sorted(map(best, sheets), key=lambda h: (*lacks(h), -len(h.columns)))
    _check_header(headers[0], path, required, named)
    fullest = [h for h in headers if not lacks(h)[0] and h.sheet.delimiter is None]
    fullest = [h for h in fullest if "quality" in h.columns] or fullest
    if len(titles := [h.sheet.title for h in fullest]) > 1:
        raise PosaucError(f"{path}: the sheets {titles} all hold bidders; choose one with --sheet")
    return (fullest or headers)[0]


def unused(header: Header, path: Path) -> list[str]:
    """A note on the columns that give no field."""
    used = header.columns.values()
    idle = [repr(h[:60]) for k, h in enumerate(header.headings) if h and k not in used]
    what = f"columns {', '.join(idle[:20])} are" if idle[1:] else f"column {''.join(idle)} is"
    return [f"{path}: the {what} not used"] * bool(idle)
