"""Find a table's header row, and which column gives each field."""

import itertools
import re
import shlex
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from posauc.readers.sheets import Cell, Sheet
from posauc.readers.units import TRAILING_UNIT
from posauc.runtime.errors import PosaucError, check_choice
from posauc.runtime.words import CAUTION

Columns = Mapping[str, str]  # the user's own heading for a field

_HEADINGS = {
    "name": ("name", "bidder", "advertiser", "bidder name", "advertiser name"),
    "value": ("value", "value per click", "valuation"),
    "quality": ("quality", "ctr", "click through rate"),
    "continuation": ("continuation", "continuation probability"),
    "bid": ("bid", "bid per click"),
    "round": ("round",),
    "auction": ("auction id", "impression id", "request id", "search id"),
    "keyword": ("keyword",),
    "category": (),  # Only ever named, by --by.
    "status": ("status",),
    "searches": ("searches",),
    "slot": ("slot",),
    "price": ("price", "price per click"),
    "clicks": ("clicks",),
    "reserve": ("reserve", "reserve price"),
    "budget": ("budget",),
    "target_roas": ("target roas",),
    "value_low": ("value low", "value min", "low", "min value"),
    "value_high": ("value high", "value max", "high", "max value"),
    "value_median": ("value median", "median", "median value"),
    "value_sd": ("value sd", "sd"),
    "value_mean": ("value mean", "exponential mean"),
    "risk_aversion": ("risk aversion",),
    "query": ("query",),
    "value_source": ("value source",),
    "values": ("values",),
    "probabilities": ("probabilities",),
}
# These count only where no column has one of the headings above.
_SECOND_CHOICE = {
    "name": r"(advertiser|bidder|account|customer|agent) (id|name|number)|account",
    "quality": r"qual(ity)? score|(p|e|pred|predicted) ?ctr|predicted click through rate",
    "bid": r"(default |current )?max(imum)? (cpc|bid)( bid)?|(cpc )?bid( amount| price| value)?",
    "round": r"date|day|period|auction|time|time ?stamp|date ?time|time period|hour|week",
    "auction": r"auction( number)?|impression",
    "keyword": r"query|search term|phrase( id)?|keyword (id|text)",
    "status": r"(keyword|ad|bidder|advertiser) (status|state)|state",
    "searches": r"impressions|impr|(search )?volume",
    "slot": r"(ad )?(slot|position)|pos|rank",
    "price": r"(actual |avg |average )?cpc|price paid|cost per click",
    "clicks": r"click(ed)?",
    "reserve": r"floor( price)?",
    "budget": r"((campaign|account|avg|average|daily|total) )*budget( amount| per day)?",
    "target_roas": r"t ?roas|roas target|target",
}
# A second column for these is an error. Of the others, the first counts.
_SINGLE = ("name", "value", "quality", "continuation", "round", "keyword")
_TIME_OF_DAY = r"time|hour|(time|hour) of day"
# An unused heading with such a word may hold a field that changes the answer.
_TELLING = {
    "quality": r"[pe]?ctr|quality|qs|click (through )?(rate|probability)",
    "budget": r"budgets?|spend (cap|limit)",
    "target_roas": r"t?roas",
    "reserve": r"reserve|floor",
    "round": r"date|time|timestamp|ts|day|round",
    "keyword": r"keywords?|kw|query",
    "searches": r"searches|impressions|volume",
    "status": r"status|paused|active|enabled",
}
_HEADER_WITHIN = 50


class MissingColumnError(PosaucError):
    """No row names all the columns that are needed."""


class Header(NamedTuple):
    sheet: Sheet
    row: int
    headings: list[str]
    found: dict[str, list[int]]  # the columns that could give each field
    more_of_round: tuple[int, ...] = ()  # the other columns of a round that is spread over several
    is_data: bool = False  # whether the file has no header, so that `row` is its first of data

    @property
    def columns(self) -> dict[str, int]:
        return {field: places[0] for field, places in self.found.items() if places}


def plain(heading: str) -> str:
    """`Value_Per_Click ($)` and `valuePerClick` are `value per click`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|\(.*\)|\[.*\]", " ", heading[:100])
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def text_of(cell: Cell) -> str:
    return cell if isinstance(cell, str) else str(cell.number)


def by_field(named: Columns) -> dict[str, str]:
    """A field may go by any of its usual headings, as `auction id` does for `auction`."""
    fields = {words: field for field, own in _HEADINGS.items() for words in own}
    return {fields.get(plain(key), key): heading for key, heading in named.items()}


def _named(name: str, headings: list[str]) -> list[int]:
    """The columns that the user means: by heading, by number from 1, or several joined by +."""
    name, counted = name.strip(), headings == [*map(str, range(len(headings)))]
    if name.isascii() and name.isdigit() and 0 < int(name) <= len(headings) and not counted:
        return [int(name) - 1]
    exact = [k for k, heading in enumerate(headings) if heading == name]
    return exact or [k for k, h in enumerate(headings) if plain(h) and plain(h) == plain(name)]


def _round_columns(name: str, headings: list[str]) -> list[int]:
    parts = [_named(part, headings)[:1] for part in name.split("+")]
    return [part[0] for part in parts] if "+" in name and all(parts) else []


def header_in(
    sheet: Sheet, row: int, headings: list[str], fields: Sequence[str], named: Columns
) -> Header:
    words = [re.sub(TRAILING_UNIT, "", plain(heading)) for heading in headings]
    found = {field: _named(name, headings) for field, name in named.items()}
    spread = [] if found.get("round") else _round_columns(named.get("round", ""), headings)
    if spread:
        found["round"] = spread[:1]
    # A bid column can be named as the value too. No other column serves twice.
    taken = {*spread, *itertools.chain(*found.values())}
    for field in fields:
        if field not in named:
            free = [(k, w) for k, w in enumerate(words) if k not in taken or field == "bid"]
            second = [k for k, w in free if re.fullmatch(_SECOND_CHOICE.get(field, "-"), w)]
            found[field] = [k for k, w in free if w in _HEADINGS[field]] or second[:1]
            taken.update(found[field][:1])
    days = [k for k, word in enumerate(words) if word in ("date", "day")]
    times = [k for k, word in enumerate(words) if re.fullmatch(_TIME_OF_DAY, word)]
    if "round" not in named and days and times and found.get("round") in (days[:1], times[:1]):
        spread, found["round"] = [days[0], times[0]], days[:1]
    return Header(sheet, row, headings, found, tuple(spread[1:]))


def _without_header(header: Header, cells: list[Cell], amount: str) -> Header:
    """If columns are named by number, the first row may be data: then its amount is a number."""
    if not re.fullmatch(r"\W{0,3}[\d.,]+\W{0,3}", header.headings[header.columns[amount]]):
        return header
    sheet = header.sheet._replace(rows=itertools.chain([(header.row, cells)], header.sheet.rows))
    headings = [f"column {k}" for k in range(1, len(cells) + 1)]
    return header._replace(sheet=sheet, headings=headings, is_data=True)


def _check_header(header: Header, path: object, required: Sequence[str], named: Columns) -> None:
    if not header.row:
        raise MissingColumnError(
            f"{path}: found no header row with the columns {' and '.join(required)}"
        )
    place, listed = f"{path}, row {header.row}", ", ".join(filter(None, header.headings))[:300]
    if missing := [field for field in (*named, *required) if not header.found[field]]:
        flag = ",".join(f"{field}=HEADING" for field in dict.fromkeys(missing))
        raise MissingColumnError(
            f"{place}: the header has no column {named.get(missing[0], missing[0])!r}; its "
            f"columns are {listed}; name yours with --columns '{flag}', or by number from 1"
        )
    for field, places in header.found.items():
        if len(places) > 1 and field in (*_SINGLE, *required):
            raise PosaucError(
                f"{place}: more than one column gives the {field}; keep one, or name it with "
                f"--columns '{field}=HEADING'"
            )


def find_header(
    sheets: list[Sheet], path: object, required: Sequence[str], more: Sequence[str], named: Columns
) -> Header:
    """The first row that names every required column, of which the last holds amounts.

    The sheet's rows go on from below it.
    """
    for field in (named := by_field(named)):
        check_choice("field in --columns", field, (*required, *more))
    named = {field: str(name) for field, name in named.items()}

    def lacks(header: Header) -> tuple[int, int]:
        absent = sum(not header.found[field] for field in {*required, *named})
        return absent, -len(header.headings) * bool(absent)

    def best(sheet: Sheet) -> Header:
        closest = Header(sheet, 0, [], {field: [] for field in (*required, *more)})
        for number, cells in itertools.islice((r for r in sheet.rows if any(r[1])), _HEADER_WITHIN):
            header = header_in(sheet, number, [*map(text_of, cells)], (*required, *more), named)
            if not lacks(header)[0]:
                by_number = named.get(required[-1], "").strip() == str(
                    header.columns[required[-1]] + 1
                )
                return _without_header(header, cells, required[-1]) if by_number else header
            closest = min(closest, header, key=lacks)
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


def unused(header: Header, path: object) -> list[str]:
    """Notes on the columns that give no field."""
    used = {*header.columns.values(), *header.more_of_round}
    idle = [repr(h[:60]) for k, h in enumerate(header.headings) if h and k not in used]
    lacking = [field for field in _TELLING if header.found.get(field) == []]
    cautions = [
        f"{CAUTION}the column {heading} of {path} is not used. If it gives the {field}, add "
        f"--columns {shlex.quote(f'{field}={heading[1:-1]}')}"
        for heading in idle
        for field in lacking
        if re.search(rf"\b({_TELLING[field]})\b", plain(heading))
    ]
    what = f"columns {', '.join(idle[:20])} are" if idle[1:] else f"column {''.join(idle)} is"
    return [f"{path}: the {what} not used"] * bool(idle) + cautions[:5]
