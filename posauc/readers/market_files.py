"""Read markets from JSON, YAML, tables and dictionaries, and write them as JSON or YAML."""

import json
import numbers
import re
import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from posauc.readers.frames import FRAME_NAME, Source, is_path
from posauc.readers.text_files import read_document, refuse_gambit_file
from posauc.runtime.atomic import write_text
from posauc.runtime.errors import PosaucError, unknown
from posauc.settings.distributions import MAX_LISTED, Distribution, listed
from posauc.settings.market import BidderEntry, Market, market_of
from posauc.settings.setting import MAX_BIDDERS, MAX_BIDDERS_WITH_FACTORS, MAX_SLOTS, Setting

MARKET_VERSION = 1
SUFFIXES = (".json", ".yaml", ".yml")
_TABLES = (".csv", ".tsv", ".tab", ".txt", ".xlsx", ".xls", ".parquet", ".gz", ".zip")
_PARAMETERS = {"lognormal": ("median", "sd"), "exponential": ("mean",)}
_MOST_IMPLIED_SLOTS = 16
_NUMBER = re.compile(r"[-+]?(\d{1,40}\.?\d{0,60}|\.\d{1,60})([eE][-+]?\d{1,3})?")


def _entry(data: Any, place: str, required: Sequence[str], optional: Sequence[str]) -> Any:
    """Check that `data` is a mapping with the required keys and no unknown ones, and return it."""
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
    """Check that `data` is a list of up to `limit` items, and return it."""
    if not _is_list(data):
        raise PosaucError(f"{place} is {reprlib.repr(data)}; it must be a list")
    if len(data) > limit:
        raise PosaucError(f"{place} has {len(data):,} entries; the limit is {limit:,}")
    return list(data)


def _number(data: Any, place: str) -> Decimal:
    """Return a number, or the text of one, as an exact decimal."""
    if not (isinstance(data, str | numbers.Number) and _NUMBER.fullmatch(str(data).strip())):
        raise PosaucError(f"{place} is {reprlib.repr(data)}; it must be a finite number")
    return Decimal(str(data))


def _numbers(data: Any, place: str, limit: int) -> list[Decimal]:
    return [_number(item, place) for item in _list(data, place, limit)]


def _optional(entry: Mapping[str, Any], key: str, place: str) -> Decimal | None:
    return None if entry.get(key) is None else _number(entry[key], f"{place}: {key}")


def read_effects(data: Any, place: str = "position_effects") -> list[Decimal]:
    """Read a list of position effects, each of which may be a percentage."""
    effects = []
    for item in _list(data, place, MAX_SLOTS):
        if isinstance(item, str) and item.rstrip().endswith("%"):
            effects.append(_number(item.strip()[:-1], place) / 100)
        else:
            effects.append(_number(item, place))
    return effects


def _name(data: Any, place: str) -> str:
    """Return a name as text that can be written out as UTF-8."""
    if isinstance(data, bool) or not isinstance(data, str | int):
        raise PosaucError(f"{place} is {reprlib.repr(data)}; it must be text")
    return str(data).encode(errors="replace").decode()


def _externality(data: Any, place: str) -> tuple[list[str], Decimal]:
    """Return the names of the rivals above, and the factor by which they scale clicks."""
    entry = _entry(data, f"{place}: externalities", ("above", "factor"), ())
    above = _list(entry["above"], f"{place}: above", 2 * MAX_BIDDERS_WITH_FACTORS)
    names = [_name(name, f"{place}: above") for name in above]
    return names, _number(entry["factor"], f"{place}: factor")


def _distribution(data: Mapping[str, Any], place: str) -> Distribution:
    """Read and check the distribution of a private value."""

    def amounts(items: Any, key: str) -> tuple[Decimal, ...]:
        return tuple(_numbers(items, f"{place}: {key}", MAX_LISTED))

    _entry(data, place, (), ("uniform", *_PARAMETERS, "values", "probabilities"))
    kind = next(iter(data)) if len(data) == 1 else ""
    if kind == "uniform":
        distribution = Distribution(kind, amounts(data[kind], kind))
    elif kind in _PARAMETERS:
        entry = _entry(data[kind], f"{place}: {kind}", _PARAMETERS[kind], ())
        distribution = Distribution(kind, amounts([entry[key] for key in _PARAMETERS[kind]], kind))
    elif set(data) - {"probabilities"} == {"values"}:
        chances = data.get("probabilities")
        distribution = listed(
            amounts(data["values"], "values"),
            None if chances is None else amounts(chances, "probabilities"),
        )
    else:
        raise PosaucError(
            f"{place} needs one of uniform, lognormal, exponential, or values with probabilities"
        )
    distribution.check(place)
    return distribution


def _bidder(data: Any, place: str) -> BidderEntry:
    """Read a bidder, whose value is one amount, one for each slot, or a distribution."""
    optional = ("quality", "continuation", "externalities", "bid", "risk_aversion")
    entry = dict(_entry(data, place, ("name", "value"), optional))
    if str(entry.get("continuation")) in ("", "~", "null"):  # These mean none, even in quotes.
        del entry["continuation"]
    value = entry["value"]
    distribution = None
    if isinstance(value, Mapping):
        distribution = _distribution(value, f"{place}: value")
        value = distribution.top
    if _is_list(value):
        value = _numbers(value, f"{place}: value", MAX_SLOTS)
    else:
        value = _number(value, f"{place}: value")
    slot_quality = []
    if _is_list(entry.get("quality")) and len(entry["quality"]):
        slot_quality = _numbers(entry["quality"], f"{place}: quality", MAX_SLOTS)
    quality = slot_quality[0] if slot_quality else _optional(entry, "quality", place)
    externalities = _list(
        entry.get("externalities") or [], f"{place}: externalities", 1 << MAX_BIDDERS_WITH_FACTORS
    )
    return BidderEntry(
        place,
        _name(entry["name"], f"{place}: name"),
        value,
        Decimal(1) if quality is None else quality,
        _optional(entry, "continuation", place),
        [_externality(item, place) for item in externalities],
        _optional(entry, "bid", place),
        distribution=distribution,
        risk_aversion=_optional(entry, "risk_aversion", place),
        slot_quality=slot_quality,
    )


def _by_query(data: Any, place: str) -> Mapping[str, Any]:
    """Check that `queries` is a mapping, and return it with its names as text."""
    if not (isinstance(data, Mapping) and data):
        raise PosaucError(
            f"{place}: queries is {reprlib.repr(data)}; it must map each query's name"
        )
    return {_name(name, f"{place}: a query's name"): item for name, item in data.items()}


def _matches(data: Any, place: str, searches: Mapping[str, Any]) -> list[BidderEntry]:
    """Return a row for each query that a bidder matches."""
    entry = dict(_entry(data, place, ("name", "queries"), ("bid", "risk_aversion")))
    rows = []
    for query, match in _by_query(entry.pop("queries"), place).items():
        if query not in searches:
            raise PosaucError(f"{place}: {unknown('query', query, searches)}")
        where = f"{place}: {query}"
        _entry(match, where, ("value",), ("quality",))
        count = _number(searches[query], f"{where}: its searches")
        rows.append(_bidder({**entry, **match}, where)._replace(query=query, searches=count))
    return rows


def _rules(data: Any, place: str) -> tuple[tuple[str, str | float], ...]:
    """Read the rules that hold unless an option says otherwise. Using them checks their values."""
    words = ("ties", "rounding", "reserve_kind")
    amounts = ("reserve", "squashing", "max_bid")
    if not isinstance(data, Mapping):
        raise PosaucError(f"{place} is {reprlib.repr(data)}; write it like {{squashing: 0.5}}")
    return tuple(
        (key, _name(x, f"{place}: {key}") if key in words else float(_number(x, f"{place}: {key}")))
        for key, x in _entry(data, place, (), (*words, *amounts)).items()
    )


def _market(data: Any, source: str, notes: Sequence[str]) -> Market:
    """Build a market from the entries of a market file. `source` names it in messages."""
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
        rows = [row for bidder, place in placed for row in _matches(bidder, place, searches)]
        for query in searches:
            if all(row.query != query for row in rows):
                raise PosaucError(f"{source}: no bidder matches {query!r}; remove that query")
        names = {row.name for row in rows}
        if len(names) < len(bidders):
            raise PosaucError(f"{source}: {len(bidders)} bidders have only {len(names)} names")
    else:
        rows = [_bidder(bidder, place) for bidder, place in placed]
    market = market_of(
        source,
        rows,
        read_effects(entry["position_effects"], f"{source}: position_effects"),
        _number(entry["increment"], f"{source}: increment"),
        notes,
    )
    return replace(market, rules=_rules(entry.get("rules") or {}, f"{source}: rules"))


def make_market(description: Mapping[str, Any]) -> Market:
    """Build a market from a dictionary with the keys of a market file.

    Parameters
    ----------
    description : dict
        It has `bidders`, `position_effects` and `increment`, and may have `queries` and `rules`.
        Each bidder has a `name` and a `value` per click, and may have a `quality`.

    Returns
    -------
    Market
        The checked market.

    Examples
    --------
    >>> import posauc
    >>> bidders = [{"name": "A", "value": 3}, {"name": "B", "value": 2, "quality": 0.5}]
    >>> market = posauc.make_market(
    ...     {"bidders": bidders, "position_effects": [1, 0.5], "increment": 0.5}
    ... )
    >>> market.names
    ('A', 'B')
    """
    return _market(description, "the market", ())


def check_page(
    increment: float | None, effects: Sequence[float | str] | None
) -> tuple[float, ...] | None:
    """Check an increment and position effects as a market's, and return the effects as floats."""
    make_market(
        {
            "increment": 1 if increment is None else increment,
            "position_effects": [1] if effects is None else effects,
            "bidders": [{"name": "nobody", "value": 0}],
        }
    )
    if effects is None:
        return None
    amounts = read_effects(effects)
    if not any(amounts):
        raise PosaucError("every position effect is 0, so no ad is ever clicked")
    return tuple(map(float, amounts))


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

    Parameters
    ----------
    path : path or data frame
        A market file, or a table with one row for each bidder.
    increment : float, optional
        The step between bids, in money. A table needs it. For JSON and YAML it replaces the file's.
    position_effects : sequence of float, optional
        Each slot's effect on clicks. A table needs them unless it has continuations. For JSON and
        YAML they replace the file's.
    decimal : {"point", "comma"}, optional
        The decimal mark, where a table leaves it ambiguous.
    encoding : str, optional
        The encoding of a file that is not Unicode.
    sheet : str, optional
        The worksheet, where several hold bidders.
    columns : dict, optional
        Your own heading for a field, such as ``{"value": "Max. CPC"}``.

    Returns
    -------
    Market
        The checked market. Its `notes` say what was guessed or skipped.

    Examples
    --------
    >>> import posauc
    >>> market = posauc.read_market("examples/shoes.csv", increment=0.1, position_effects=[1, 0.6])
    >>> market.names[:2]
    ('Fleet Feet', 'Trail & Peak')
    """
    file = Path(path if is_path(path) else FRAME_NAME)
    notes: list[str] = []
    given = {"increment": increment, "position_effects": position_effects}
    if file.suffix.lower() in SUFFIXES:
        with read_document(file, encoding, notes) as data:
            if isinstance(data, dict):
                data |= {key: value for key, value in given.items() if value is not None}
            return _market(data, str(file), notes)
    refuse_gambit_file(file)
    if is_path(path) and file.suffix.lower() not in _TABLES:
        raise PosaucError(f"{file}: a market file ends in .json, .yaml, .csv, .tsv or .xlsx")

    # Only a table pays for importing polars.
    from posauc.readers.bidder_table import read_market_table
    from posauc.readers.big_tables import Reading

    how = Reading(decimal, encoding, sheet, columns)
    table, no_values = read_market_table(path, how, MAX_BIDDERS)
    bidders = table.bidders
    notes = table.notes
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


# Write a market file.


def described(setting: Setting, increment: Decimal = Decimal(1)) -> dict[str, Any]:
    """Return a setting as a dictionary with the keys of a market file."""
    names = [f"bidder {i + 1}" for i in range(setting.bidders)]
    bidders = []
    for i, name in enumerate(names):
        value = [float(Decimal(repr(x)) * increment) for x in setting.value[i].tolist()]
        bidder: dict[str, Any] = {"name": name, "quality": float(setting.quality[i])}
        if setting.slot_quality is not None:
            bidder["quality"] = setting.slot_quality[i].tolist()
        # A negative value is allowed only in a list by slot.
        bidder["value"] = value[0] if len(set(value)) == 1 and value[0] >= 0 else value
        if setting.continuation is not None:
            bidder["continuation"] = float(setting.continuation[i])
        if setting.factor is not None:
            # Each set of rivals above is a bit mask.
            bidder["externalities"] = [
                {
                    "above": [other for j, other in enumerate(names) if above >> j & 1],
                    "factor": float(setting.factor[i, above]),
                }
                for above in range(1, 1 << len(names))
                if not above >> i & 1
            ]
        bidders.append(bidder)
    return {
        "version": MARKET_VERSION,
        "increment": float(increment),
        "position_effects": setting.effect.tolist(),
        "bidders": bidders,
    }


def check_market_name(path: Path) -> None:
    """Refuse a name under which no market can be written."""
    if path.suffix.lower() not in SUFFIXES:
        raise PosaucError(f"{path}: a market's name ends in .json or .yaml")


def write_market(path: Path, entries: dict[str, Any], comment: str = "") -> None:
    """Write a market as JSON or YAML, by the file's name. YAML opens with the `comment`."""
    import yaml

    check_market_name(path)
    if path.suffix.lower() == ".json":
        text = json.dumps(entries, indent=1, ensure_ascii=False) + "\n"
    else:
        text = yaml.safe_dump(entries, sort_keys=False, allow_unicode=True)
        text = f"# {comment}\n{text}" if comment else text
    write_text(path, text)
