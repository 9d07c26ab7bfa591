"""Read a wide log, which has a column for each bidder, as blocks with a row for each bid."""

import re
from typing import NamedTuple

import polars as pl

from posauc.readers.headings import Columns, Header, header_in, plain
from posauc.readers.sheets import Sheet
from posauc.readers.units import text_of, without_unit, words_of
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
    """The columns of a wide log."""

    header: Header  # of the columns that all bidders share
    bids: dict[str, int]  # by name
    qualities: dict[str, int]


def _has_rounds(header: Header) -> bool:
    return "round" in header.columns or "auction" in header.columns


def _marked(word: str, free: dict[int, str]) -> dict[str, int]:
    """Return the columns that a word marks, by bidder: `bid_A` and `A bid` belong to A."""
    matches = {k: re.match(_MARKED.format(word), heading) for k, heading in free.items()}
    return {match[1] or match[2]: k for k, match in matches.items() if match}


def _unnamed(header: Header) -> int | None:
    """Return the column of an unnamed index, which is first in a file and last in a data frame."""
    place = 0 if header.sheet.delimiter or header.sheet.title else len(header.headings) - 1
    return place if header.headings and not header.headings[place] else None


def find_wide(sheets: list[Sheet], named: Columns, asked: bool) -> Wide | None:
    """Return the columns of a wide log, or None if the table is not one.

    Unless it is `asked` for, a table is wide only if it has no other reading.
    """
    first_rows = [(sheet, *next(sheet.filled_rows(), (0, []))) for sheet in sheets]
    sheet, row, cells = max(first_rows, key=lambda first: len(first[2]))
    shared = {field: name for field, name in named.items() if field in _SHARED}
    header = header_in(sheet, row, [*map(text_of, cells)], _SHARED, shared)
    used = header.used
    free = {
        k: heading
        for k, heading in enumerate(header.headings)
        if heading and k not in used and not re.search(_SETTING, plain(heading))
    }
    index = _unnamed(header)
    if index is not None and not _has_rounds(header):
        header.candidates["round"] = [index]
    names = {k: without_unit(heading)[0] for k, heading in free.items()}
    if len(set(names.values())) == len(names):
        free = names
    bids = _marked("bid", free)
    qualities = _marked("quality|ctr", free)
    if len(bids) < 2 or (not asked and any(re.search(_NO_BIDDER, plain(name)) for name in bids)):
        # No word marks the bids, so each free heading is a bidder's name.
        bids = {heading: k for k, heading in free.items() if k not in qualities.values()}
        looks_long = any(
            re.search(_NO_BIDDER, re.sub(r"(bidder|advertiser) ?\w+", "", plain(name)))
            for name in bids
        )
        if not asked and (looks_long or not _has_rounds(header) or named != shared):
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
    """Return the header of the blocks that `lengthened` makes.

    The name, the bid and any quality follow the file's columns and the one past them. If the file
    has no rounds, its row numbers follow as the rounds.
    """
    header = wide.header
    added = {"name": "name"}
    headings = [*header.headings, ""]
    for field, columns in (("bid", wide.bids), ("quality", wide.qualities)):
        if columns:
            added[field] = _shared_heading(field, [headings[k] for k in columns.values()], path)
    if not _has_rounds(header):
        added["round"] = "round"
    for k in (*wide.bids.values(), *wide.qualities.values()):
        headings[k] = ""
    places = {field: [k] for k, field in enumerate(added, len(headings))}
    return header._replace(
        headings=[*headings, *added.values()], candidates=header.candidates | places
    )


def lengthened(wide: Wide, block: pl.DataFrame) -> pl.DataFrame:
    """Turn each row of a block into one row for each bidder."""
    shared = sorted({0, *wide.header.used})
    amounts = (*wide.bids.values(), *wide.qualities.values())
    kind = pl.Float64 if all(block[str(k)].dtype.is_numeric() for k in amounts) else pl.String
    parts = []
    for name, bid_column in wide.bids.items():
        columns = [pl.lit(name), pl.col(str(bid_column)).cast(kind)]
        if wide.qualities:
            columns.append(pl.col(str(wide.qualities[name])).cast(kind))
        if not _has_rounds(wide.header):
            columns.append(pl.col("row"))
        added = {str(k): column for k, column in enumerate(columns, len(wide.header.headings) + 1)}
        parts.append(block.select("row", *map(str, shared), **added))
    return pl.concat(parts).sort("row", maintain_order=True)
