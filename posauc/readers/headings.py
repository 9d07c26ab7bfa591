"""Find a table's header row, and which column gives each field."""

import itertools
import re
import shlex
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from posauc.readers.sheets import Sheet
from posauc.readers.units import TRAILING_UNIT, text_of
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
    """A table's header row, with the fields that its columns give."""

    sheet: Sheet
    row: int
    headings: list[str]
    candidates: dict[str, list[int]]  # the columns that could give each field
    more_of_round: tuple[int, ...] = ()  # the other columns of a round that is spread over several
    is_data: bool = False  # whether the file has no header, so that `row` is its first of data

    @property
    def columns(self) -> dict[str, int]:
        """Return the number, from 0, of the column that gives each field."""
        return {field: places[0] for field, places in self.candidates.items() if places}

    @property
    def used(self) -> set[int]:
        """Return the numbers of the columns that are read."""
        return {*self.columns.values(), *self.more_of_round}

    def heading(self, field: str) -> str:
        """Return the heading of the column that gives a field."""
        return self.headings[self.candidates[field][0]]


def plain(heading: str) -> str:
    """Reduce a heading to its words, so that `Value_Per_Click ($)` is `value per click`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|\(.*\)|\[.*\]", " ", heading[:100])
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def by_field(named: Columns) -> dict[str, str]:
    """Key the user's headings by field. A key may be a usual heading, such as `auction id`."""
    fields = {words: field for field, usual in _HEADINGS.items() for words in usual}
    return {fields.get(plain(key), key): heading for key, heading in named.items()}


def _named(name: str, headings: list[str]) -> list[int]:
    """Return the columns that the user means by a heading, or by a number from 1."""
    name = name.strip()
    # pandas numbers the columns of a frame without headings from 0, and those numbers come first.
    counted = headings == [*map(str, range(len(headings)))]
    if name.isascii() and name.isdigit() and 0 < int(name) <= len(headings) and not counted:
        return [int(name) - 1]
    exact = [k for k, heading in enumerate(headings) if heading == name]
    return exact or [k for k, h in enumerate(headings) if plain(h) and plain(h) == plain(name)]


def _round_columns(name: str, headings: list[str]) -> list[int]:
    """Return the columns that a name such as `date+hour` joins, or none."""
    parts = [_named(part, headings)[:1] for part in name.split("+")]
    return [part[0] for part in parts] if "+" in name and all(parts) else []


def header_in(
    sheet: Sheet, row: int, headings: list[str], fields: Sequence[str], named: Columns
) -> Header:
    """Match the headings of one row to fields. The columns that the user `named` come first."""
    words = [re.sub(TRAILING_UNIT, "", plain(heading)) for heading in headings]
    candidates = {field: _named(name, headings) for field, name in named.items()}
    round_parts = []
    if not candidates.get("round"):
        round_parts = _round_columns(named.get("round", ""), headings)
    if round_parts:
        candidates["round"] = round_parts[:1]
    # A bid column can be named as the value too. No other column serves twice.
    taken = {*round_parts, *itertools.chain(*candidates.values())}
    for field in fields:
        if field not in named:
            free = [k for k in range(len(words)) if k not in taken or field == "bid"]
            first_choice = [k for k in free if words[k] in _HEADINGS[field]]
            second_choice = [
                k for k in free if re.fullmatch(_SECOND_CHOICE.get(field, "-"), words[k])
            ]
            candidates[field] = first_choice or second_choice[:1]
            taken.update(candidates[field][:1])
    # A date and a time of day in two columns make one round.
    day = [k for k, word in enumerate(words) if word in ("date", "day")][:1]
    time = [k for k, word in enumerate(words) if re.fullmatch(_TIME_OF_DAY, word)][:1]
    if "round" not in named and day and time and candidates.get("round") in (day, time):
        round_parts = day + time
        candidates["round"] = day
    return Header(sheet, row, headings, candidates, tuple(round_parts[1:]))


def _without_header(header: Header, cells: list[str], amount: str) -> Header:
    """Take the row as data if its amount is a number, as columns named by number allow."""
    if not re.fullmatch(r"\W{0,3}[\d.,]+\W{0,3}", header.heading(amount)):
        return header
    sheet = header.sheet._replace(rows=itertools.chain([(header.row, cells)], header.sheet.rows))
    headings = [f"column {k}" for k in range(1, len(cells) + 1)]
    return header._replace(sheet=sheet, headings=headings, is_data=True)


def _check_header(header: Header, path: object, required: Sequence[str], named: Columns) -> None:
    """Refuse a header that lacks a required field, or that gives a field twice."""
    if not header.row:
        raise MissingColumnError(
            f"{path}: found no header row with the columns {' and '.join(required)}"
        )
    place = f"{path}, row {header.row}"
    missing = [field for field in (*named, *required) if not header.candidates[field]]
    if missing:
        listed = ", ".join(filter(None, header.headings))[:300]
        flag = ",".join(f"{field}=HEADING" for field in dict.fromkeys(missing))
        raise MissingColumnError(
            f"{place}: the header has no column {named.get(missing[0], missing[0])!r}; its "
            f"columns are {listed}; name yours with --columns '{flag}', or by number from 1"
        )
    for field, places in header.candidates.items():
        if len(places) > 1 and field in (*_SINGLE, *required):
            raise PosaucError(
                f"{place}: more than one column gives the {field}; keep one, or name it with "
                f"--columns '{field}=HEADING'"
            )


def find_header(
    sheets: list[Sheet], path: object, required: Sequence[str], more: Sequence[str], named: Columns
) -> Header:
    """Return the first row that names every required column, of which the last holds amounts.

    The sheet's rows go on from below it.
    """
    named = {field: str(name) for field, name in by_field(named).items()}
    fields = (*required, *more)
    amount = required[-1]
    for field in named:
        check_choice("field in --columns", field, fields)

    def shortfall(header: Header) -> tuple[int, int]:
        """Count the missing fields. Of rows that miss equally many, the widest ranks first."""
        missing = sum(not header.candidates[field] for field in {*required, *named})
        return missing, -len(header.headings) if missing else 0

    def best_row(sheet: Sheet) -> Header:
        closest = Header(sheet, 0, [], {field: [] for field in fields})
        for number, cells in itertools.islice(sheet.filled_rows(), _HEADER_WITHIN):
            header = header_in(sheet, number, [*map(text_of, cells)], fields, named)
            if shortfall(header) == (0, 0):
                is_numbered = named.get(amount, "").strip() == str(header.columns[amount] + 1)
                return _without_header(header, cells, amount) if is_numbered else header
            closest = min(closest, header, key=shortfall)
        return closest

    if not sheets:
        raise PosaucError(f"{path}: the workbook has no worksheet")
    headers = sorted(map(best_row, sheets), key=lambda h: (shortfall(h), -len(h.columns)))
    _check_header(headers[0], path, required, named)
    worksheets = [h for h in headers if shortfall(h) == (0, 0) and h.sheet.delimiter is None]
    worksheets = [h for h in worksheets if "quality" in h.columns] or worksheets
    if len(worksheets) > 1:
        titles = [header.sheet.title for header in worksheets]
        raise PosaucError(f"{path}: the sheets {titles} all hold bidders; choose one with --sheet")
    return (worksheets or headers)[0]


def unused(header: Header, path: object) -> list[str]:
    """Return notes on the columns that give no field, and on those that perhaps should."""
    used = header.used
    idle = [repr(h[:60]) for k, h in enumerate(header.headings) if h and k not in used]
    if not idle:
        return []
    lacking = [field for field in _TELLING if header.candidates.get(field) == []]
    cautions = [
        f"{CAUTION}the column {heading} of {path} is not used. If it gives the {field}, add "
        f"--columns {shlex.quote(f'{field}={heading[1:-1]}')}"
        for heading in idle
        for field in lacking
        if re.search(rf"\b({_TELLING[field]})\b", plain(heading))
    ]
    subject = f"columns {', '.join(idle[:20])} are" if len(idle) > 1 else f"column {idle[0]} is"
    return [f"{path}: the {subject} not used", *cautions[:5]]
