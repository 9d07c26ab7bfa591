"""A wide log, with a column for each bidder, as blocks with a row for each bid."""

import itertools
import re
from typing import NamedTuple

import polars as pl

from posauc.readers.headings import Columns, Header, header_in, plain, text_of
from posauc.readers.sheets import Sheet
from posauc.readers.units import without_unit, words_of
from posauc.runtime.errors import PosaucError

_SHARED = ("round", "auction", "keyword", "searches", "reserve")
_MARKED = r"(?i)^(?:{0})s?[ _.:-]+(.+)$|^(.+?)[ _.:-]+(?:{0})s?$"
# A table with such a heading is more likely a long one under unusual names.
_NO_BIDDER = (
    r"\b(bids?|name|advertiser|bidder|id|index|number|clicks?|cost|spend|impressions?|ctr|cpc|cpm|"
    r"price|value|budget|slot|position|conversions?|revenue|quality|score|amount|total|rate)\b"
)
_SETTING = r"\bbid(ding)? (strategy|type|adj|adjustment|modifier|status)\b"


class Wide(NamedTuple):
    header: Header  # of the columns that all bidders share
    bids: dict[str, int]  # by name
    qualities: dict[str, int]


def _marked(word: str, free: dict[int, str]) -> dict[str, int]:
    """`bid_A` and `A bid` belong to A."""
    matches = {k: re.match(_MARKED.format(word), heading) for k, heading in free.items()}
    return {found[1] or found[2]: k for k, found in matches.items() if found}


def _unnamed(header: Header) -> int | None:
    """An index without a name is the first column of a file, and the last of a data frame."""
    place = 0 if header.sheet.delimiter or header.sheet.title else len(header.headings) - 1
    return place if header.headings and not header.headings[place] else None


def find_wide(sheets: list[Sheet], named: Columns, asked: bool) -> Wide | None:
    """Unless it is `asked` for, a table is wide only if it has rounds and no other reading."""
    firsts = (
        (s, next(itertools.islice((r for r in s.rows if any(r[1])), 1), (0, []))) for s in sheets
    )
    sheet, (row, cells) = max(firsts, key=lambda first: len(first[1][1]))
    shared = {field: name for field, name in named.items() if field in _SHARED}
    header = header_in(sheet, row, [*map(text_of, cells)], _SHARED, shared)
    used = {*header.columns.values(), *header.more_of_round}
    free = {k: heading for k, heading in enumerate(header.headings) if heading and k not in used}
    if not {"round", "auction"} & set(header.columns) and (blank := _unnamed(header)) is not None:
        header = header._replace(found=header.found | {"round": [blank]})
    free = {k: heading for k, heading in free.items() if not re.search(_SETTING, plain(heading))}
    names = {k: without_unit(heading)[0] for k, heading in free.items()}
    if len(set(names.values())) == len(names):
        free = names
    bids, qualities = _marked("bid", free), _marked("quality|ctr", free)
    if len(bids) < 2 or (not asked and any(re.search(_NO_BIDDER, plain(name)) for name in bids)):
        bids = {heading: k for k, heading in free.items() if k not in qualities.values()}
        has_rounds = bool({"round", "auction"} & set(header.columns))
        doubt = any(
            re.search(_NO_BIDDER, re.sub(r"(bidder|advertiser) ?\w+", "", plain(h))) for h in bids
        )
        if not asked and (doubt or not has_rounds or named.keys() - shared.keys()):
            return None
    if len(bids) < 2:
        return None
    return Wide(header, bids, qualities if qualities.keys() == bids.keys() else {})


def _shared_heading(field: str, headings: list[str], path: object) -> str:
    """Return a heading for the bidders' columns together, which keeps their unit."""
    units = {without_unit(heading)[1]: heading for heading in headings}
    if len(units) > 1:
        first, second, *_ = units.values()
        raise PosaucError(
            f"{path}: the columns {first!r} and {second!r} state different units; give every "
            f"bidder's {field} in one unit, and say so in each heading"
        )
    shared = set.intersection(*(set(words_of(heading)) for heading in headings))
    return " ".join(dict.fromkeys([field, *(w for w in words_of(headings[0]) if w in shared)]))


def long_header(wide: Wide, path: object) -> Header:
    """The name, the bid and any quality follow the file's columns and the one past them. Without
    rounds, each row is one.
    """
    header, width = wide.header, len(wide.header.headings)
    added = ["name", "bid", "quality"][: 3 if wide.qualities else 2]
    added += [] if {"round", "auction"} & set(header.columns) else ["round"]
    found = header.found | {field: [width + 1 + k] for k, field in enumerate(added)}
    own = {*wide.bids.values(), *wide.qualities.values()}
    headings = ["" if k in own else heading for k, heading in enumerate(header.headings)]
    for field, columns in (("bid", wide.bids), ("quality", wide.qualities)):
        if columns:
            given = [header.headings[k] for k in columns.values()]
            added[added.index(field)] = _shared_heading(field, given, path)
    return header._replace(headings=[*headings, "", *added], found=found)


def lengthened(wide: Wide, block: pl.DataFrame) -> pl.DataFrame:
    width, parts = len(wide.header.headings), []
    shared = sorted({0, *wide.header.columns.values(), *wide.header.more_of_round})
    kinds = {
        block[str(k)].dtype.is_numeric() for k in (*wide.bids.values(), *wide.qualities.values())
    }
    kind = pl.Float64 if kinds == {True} else pl.String
    for name, k in wide.bids.items():
        own = [pl.lit(name), pl.col(str(k)).cast(kind)]
        own += [pl.col(str(wide.qualities[name])).cast(kind)] if wide.qualities else []
        own += [] if {"round", "auction"} & set(wide.header.columns) else [pl.col("row")]
        added = {str(width + 1 + place): column for place, column in enumerate(own)}
        parts.append(block.select("row", *map(str, shared), **added))
    return pl.concat(parts).sort("row", maintain_order=True)
