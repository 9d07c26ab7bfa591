"""Markets from JSON, YAML, tables and Python dictionaries."""

import numbers
import re
import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from posauc.readers.documents import read_document
from posauc.readers.frames import FRAME_NAME, Source, is_path
from posauc.readers.headings import MissingColumnError
from posauc.readers.text_files import refuse_gambit_file
from posauc.readers.value_columns import LEADING
from posauc.runtime.errors import PosaucError, unknown
from posauc.settings.distributions import MAX_LISTED, Distribution, listed
from posauc.settings.market import BidderEntry, Market, market_of
from posauc.settings.setting import MAX_BIDDERS, MAX_BIDDERS_WITH_FACTORS, MAX_SLOTS

MARKET_VERSION = 1
_DOCUMENTS = (".json", ".yaml", ".yml")
_TABLES = (".csv", ".tsv", ".tab", ".txt", ".xlsx", ".xls")
_BESIDES = ("risk_aversion", "query", "searches")
_MOST_IMPLIED_SLOTS = 16
_NUMBER = re.compile(r"[-+]?(\d{1,40}\.?\d{0,60}|\.\d{1,60})([eE][-+]?\d{1,3})?")


def _entry(data: Any, place: str, required: Sequence[str], optional: Sequence[str]) -> Any:
    if not isinstance(data, Mapping):
        raise PosaucError(f"{place}: expected an entry with the keys {', '.join(required)}")
    for key in data:
        if key not in (*required, *optional):
            raise PosaucError(f"{place}: {unknown('key', key, (*required, *optional))}")
    for key in required:
        if data.get(key) is None:
            raise PosaucError(f"{place}: {key} is missing")
    return data


def _is_list(data: Any) -> bool:
    return isinstance(data, list | tuple | np.ndarray)


def _list(data: Any, place: str, limit: int) -> list[Any]:
    if not _is_list(data):
        raise PosaucError(f"{place} is {reprlib.repr(data)}; it must be a list")
    if len(data) > limit:
        raise PosaucError(f"{place} has {len(data):,} entries; the limit is {limit:,}")
    return list(data)


def _number(data: Any, place: str) -> Decimal:
    if not (isinstance(data, str | numbers.Number) and _NUMBER.fullmatch(str(data).strip())):
        raise PosaucError(f"{place} is {reprlib.repr(data)}; it must be a finite number")
    return Decimal(str(data))


def _numbers(data: Any, place: str) -> list[Decimal]:
    return [_number(item, place) for item in _list(data, place, MAX_SLOTS)]


def read_effects(data: Any, place: str = "position_effects") -> list[Decimal]:
    """Each may be a percentage."""
    items = [
        item.strip() if isinstance(item, str) else item for item in _list(data, place, MAX_SLOTS)
    ]
    return [
        _number(item[:-1], place) / 100 if str(item).endswith("%") else _number(item, place)
        for item in items
    ]


def _name(data: Any, place: str) -> str:
    if isinstance(data, bool) or not isinstance(data, str | int):
        raise PosaucError(f"{place} is {reprlib.repr(data)}; it must be text")
    return str(data).encode(errors="replace").decode()


def _externality(data: Any, place: str) -> tuple[list[str], Decimal]:
    entry = _entry(data, f"{place}: externalities", ("above", "factor"), ())
    above = _list(entry["above"], f"{place}: above", 2 * MAX_BIDDERS_WITH_FACTORS)
    names = [_name(name, f"{place}: above") for name in above]
    return names, _number(entry["factor"], f"{place}: factor")


def _distribution(data: Mapping[str, Any], place: str) -> Distribution:
    def amounts(items: Any, name: str) -> tuple[Decimal, ...]:
        return tuple(
            _number(item, f"{place}: {name}")
            for item in _list(items, f"{place}: {name}", MAX_LISTED)
        )

    entry = _entry(
        data, place, (), ("uniform", "lognormal", "exponential", "values", "probabilities")
    )
    if set(entry) == {"uniform"}:
        found = Distribution("uniform", amounts(entry["uniform"], "uniform"))
    elif set(entry) == {"lognormal"}:
        own = _entry(entry["lognormal"], f"{place}: lognormal", ("median", "sd"), ())
        found = Distribution("lognormal", amounts([own["median"], own["sd"]], "lognormal"))
    elif set(entry) == {"exponential"}:
        own = _entry(entry["exponential"], f"{place}: exponential", ("mean",), ())
        found = Distribution("exponential", amounts([own["mean"]], "exponential"))
    elif set(entry) - {"probabilities"} == {"values"}:
        chances = entry.get("probabilities")
        found = listed(
            amounts(entry["values"], "values"),
            None if chances is None else amounts(chances, "probabilities"),
        )
    else:
        raise PosaucError(
            f"{place} needs one of uniform, lognormal, exponential, or values with probabilities"
        )
    found.check(place)
    return found


def _optional(entry: Mapping[str, Any], key: str, place: str) -> Decimal | None:
    return None if entry.get(key) is None else _number(entry[key], f"{place}: {key}")


def _bidder(data: Any, place: str) -> BidderEntry:
    more = ("quality", "continuation", "externalities", "bid", "risk_aversion")
    entry = _entry(data, place, ("name", "value"), more)
    value, continuation = entry["value"], entry.get("continuation")
    if isinstance(continuation, str) and continuation in ("", "~", "null"):  # Even in quotes.
        continuation = None
    private = _distribution(value, f"{place}: value") if isinstance(value, Mapping) else None
    value = value if private is None else private.top
    sets = _list(
        entry.get("externalities") or [], f"{place}: externalities", 1 << MAX_BIDDERS_WITH_FACTORS
    )
    return BidderEntry(
        place,
        _name(entry["name"], f"{place}: name"),
        _numbers(value, f"{place}: value")
        if _is_list(value)
        else _number(value, f"{place}: value"),
        _number(1 if entry.get("quality") is None else entry["quality"], f"{place}: quality"),
        None if continuation is None else _number(continuation, f"{place}: continuation"),
        [_externality(item, place) for item in sets],
        _optional(entry, "bid", place),
        distribution=private,
        risk_aversion=_optional(entry, "risk_aversion", place),
    )


def _by_query(data: Any, place: str) -> Mapping[str, Any]:
    if not (isinstance(data, Mapping) and data):
        raise PosaucError(
            f"{place}: queries is {reprlib.repr(data)}; it must map each query's name"
        )
    return {_name(name, f"{place}: a query's name"): own for name, own in data.items()}


def _matches(data: Any, place: str, searches: Mapping[str, Any]) -> list[BidderEntry]:
    """A row for each query that a bidder matches."""
    entry, rows = dict(_entry(data, place, ("name", "queries"), ("bid", "risk_aversion"))), []
    for query, own in _by_query(entry.pop("queries"), place).items():
        if query not in searches:
            raise PosaucError(f"{place}: {unknown('query', query, searches)}")
        own = _entry(own, where := f"{place}: {query}", ("value",), ("quality",))
        count = _number(searches[query], f"{where}: its searches")
        rows.append(_bidder({**entry, **own}, where)._replace(query=query, searches=count))
    return rows


def _rules(data: Any, place: str) -> tuple[tuple[str, str | float], ...]:
    """Read the rules that hold unless an option says otherwise. Using them checks their values."""
    words, amounts = ("ties", "rounding", "reserve_kind"), ("reserve", "squashing", "max_bid")
    if not isinstance(data, Mapping):
        raise PosaucError(f"{place} is {reprlib.repr(data)}; write it like {{squashing: 0.5}}")
    return tuple(
        (key, _name(x, f"{place}: {key}") if key in words else float(_number(x, f"{place}: {key}")))
        for key, x in _entry(data, place, (), (*words, *amounts)).items()
    )


def _market(data: Any, source: str, notes: Sequence[str]) -> Market:
    version = data.get("version", MARKET_VERSION) if isinstance(data, Mapping) else MARKET_VERSION
    if _number(version, f"{source}: version") != MARKET_VERSION:
        raise PosaucError(
            f"{source}: version is {version}, but this posauc reads version {MARKET_VERSION}; "
            "upgrade posauc"
        )
    entry = _entry(
        data, source, ("bidders", "position_effects", "increment"), ("version", "queries", "rules")
    )
    bidders = _list(entry["bidders"], f"{source}: bidders", MAX_BIDDERS)
    placed = [(bidder, f"{source}, bidder {k}") for k, bidder in enumerate(bidders, 1)]
    if "queries" in entry:
        searches = _by_query(entry["queries"], source)
        rows = [row for own in placed for row in _matches(*own, searches)]
        if unmatched := [query for query in searches if all(row.query != query for row in rows)]:
            raise PosaucError(f"{source}: no bidder matches {unmatched[0]!r}; remove that query")
        if len(names := {row.name for row in rows}) < len(bidders):
            raise PosaucError(f"{source}: {len(bidders)} bidders have only {len(names)} names")
    else:
        rows = [_bidder(*own) for own in placed]
    market = market_of(
        source,
        rows,
        read_effects(entry["position_effects"], f"{source}: position_effects"),
        _number(entry["increment"], f"{source}: increment"),
        notes,
    )
    return replace(market, rules=_rules(entry.get("rules") or {}, f"{source}: rules"))


def make_market(description: Mapping[str, Any]) -> Market:
    """A market from a dictionary with the keys of a market file."""
    return _market(description, "the market", ())


def check_page(
    increment: float | None, effects: Sequence[float | str] | None
) -> tuple[float, ...] | None:
    """By the checks of a market. Returns the effects as numbers."""
    nobody = [{"name": "nobody", "value": 0}]
    page = {
        "increment": 1 if increment is None else increment,
        "position_effects": [1] if effects is None else effects,
    }
    make_market(page | {"bidders": nobody})
    if effects is not None and not any(read_effects(effects)):
        raise PosaucError("every position effect is 0, so no ad is ever clicked")
    return None if effects is None else tuple(map(float, read_effects(effects)))


def _table_bidders(source: Source, *how: Any) -> tuple[list[BidderEntry], list[str], str]:
    """With values, distributions or bids alone. In the last case, also why values are missing."""
    from posauc.readers.bidder_table import read_bidder_table  # Only a table pays for polars.

    missing = None
    for amount in ("value", *LEADING, "bid"):
        notes: list[str] = []
        try:
            bidders = read_bidder_table(source, notes, *how, amount=amount, besides=_BESIDES)  # type: ignore[misc]
        except MissingColumnError as error:
            missing = missing or error
        else:
            return bidders, notes, str(missing) if amount == "bid" else ""
    raise missing or AssertionError


def read_market(
    path: Source,
    *,
    increment: float | None = None,
    position_effects: Sequence[float] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    columns: Mapping[str, str] | None = None,
) -> Market:
    """Read a JSON, YAML, CSV, TSV, xlsx or Parquet file, or a data frame.

    A table needs `increment` and, unless it has continuations, `position_effects`. For JSON and
    YAML these replace the file's own. `decimal` ("point" or "comma"), `encoding` and `sheet` settle
    what a file leaves ambiguous, and `columns` gives your own heading for a field.
    """
    file, notes = Path(path if is_path(path) else FRAME_NAME), list[str]()
    given = {"increment": increment, "position_effects": position_effects}
    if file.suffix.lower() in _DOCUMENTS:
        with read_document(file, encoding, notes) as data:
            if isinstance(data, dict):
                data |= {key: value for key, value in given.items() if value is not None}
            return _market(data, str(file), notes)
    refuse_gambit_file(file)
    if is_path(path) and file.suffix.lower() not in (*_TABLES, ".parquet", ".gz", ".zip"):
        raise PosaucError(f"{file}: a market file ends in .json, .yaml, .csv, .tsv or .xlsx")
    bidders, notes, no_values = _table_bidders(path, MAX_BIDDERS, decimal, encoding, sheet, columns)
    if no_values:
        if increment is None or position_effects is None:
            notes.append(
                "Unless --increment and --position-effects say otherwise, the increment is 0.01, "
                "and every bidder has a slot as good as the first"
            )
        increment = 0.01 if increment is None else increment
        if position_effects is None:
            position_effects = [1] * min(len(bidders), MAX_SLOTS)
    if increment is None:
        raise PosaucError(f"{file}: a table needs the bid increment, such as --increment 0.10")
    if position_effects is None:
        if bidders[0].continuation is None:
            raise PosaucError(
                f"{file}: a table needs each slot's effect on clicks, "
                "such as --position-effects 1,0.6,0.4"
            )
        if len(bidders) > _MOST_IMPLIED_SLOTS:
            raise PosaucError(
                f"{file}: with over {_MOST_IMPLIED_SLOTS} bidders, say how many slots there are, "
                "such as --position-effects 1,1,1,1"
            )
        position_effects = [1] * len(bidders)
    effects = read_effects(position_effects)
    market = market_of(str(file), bidders, effects, _number(increment, "increment"), notes)
    return replace(market, no_values=no_values)
