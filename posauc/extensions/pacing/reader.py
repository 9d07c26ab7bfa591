"""Read advertisers' values on many keywords, with their budgets and return targets."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from posauc.extensions.pacing.market import Campaigns
from posauc.readers.bidder_table import NO_SEARCHES, is_score, score_note
from posauc.readers.big_tables import BigTable, Reading, is_blank
from posauc.readers.frames import Source
from posauc.readers.spellings import Spellings, folded
from posauc.runtime.arrays import offsets
from posauc.runtime.errors import PosaucError
from posauc.runtime.words import CAUTION

MAX_ROWS, MAX_ON_KEYWORD = 20_000_000, 10_000
_LARGEST = 1e30
_LIMITS = ("budget", "target_roas")


class NamedCampaigns(NamedTuple):
    """This holds campaigns with the names, currency and notes of their file."""

    campaigns: Campaigns
    names: list[str]  # in the order of the file
    keywords: pl.Series
    currency: str
    notes: list[str]


def _limits_in(table: BigTable, block: pl.DataFrame, key: pl.Series) -> list[pl.DataFrame]:
    """Return each distinct budget and target in the block, with its place in the file."""
    limits = []
    for field in _LIMITS:
        if field in block:
            amounts = block.select(
                "row", "name", key=key, field=pl.lit(field), amount=table.numbers(block, field)
            )
            given = amounts.drop_nulls("amount").unique(
                ["key", "amount"], keep="first", maintain_order=True
            )
            out_of_range = (pl.col("amount") > _LARGEST) | pl.col("amount").is_between(
                0, 1 / _LARGEST, "none"
            )
            why = f"it must be from {1 / _LARGEST:g} to {_LARGEST:g}, or empty for none"
            table.refuse(given.filter(out_of_range).rename({"amount": field}), field, why)
            if field == "target_roas":
                zeros = given.filter(amount=0).rename({"amount": field})
                table.refuse(
                    zeros, field, "it must be above 0, such as 4 or 400%, or empty for none"
                )
            limits.append(
                given.with_columns(
                    place=pl.Series([*map(table.place, given["row"])], dtype=pl.String)
                )
            )
    return limits


def _one_each(parts: list[pl.DataFrame], keys: pl.Series, field: str, default: float) -> np.ndarray:
    """Return each advertiser's budget or target, and refuse one that has two."""
    if not parts:
        return np.full(len(keys), default)
    given = (
        pl.concat(parts)
        .filter(field=field)
        .unique(["key", "amount"], keep="first", maintain_order=True)
    )
    twice = given.filter(pl.col("key").is_duplicated())
    if len(twice):
        first, second = twice.filter(key=twice["key"][0]).head(2).rows(named=True)
        raise PosaucError(
            f"{second['place']}: {second['name']!r} has a {field} of {second['amount']:g}, but "
            f"{first['amount']:g} at {first['place']}; an advertiser has one for all its keywords"
        )
    return np.array(
        keys.replace_strict(given["key"], given["amount"], default=default, return_dtype=pl.Float64)
    )


def _second_table(
    source: Source, how: Reading, known: pl.Series, first: BigTable
) -> list[pl.DataFrame]:
    """Read budgets and targets from a table of their own. Its notes join those of `first`."""
    columns = {
        field: heading
        for field, heading in (how.columns or {}).items()
        if field in ("name", *_LIMITS)
    }
    table = BigTable(source, replace(how, columns=columns, sheet=None), ("name",), _LIMITS)
    table.units = first.units
    limits = []
    for block in table.blocks():
        key = folded(block["name"], False).hash()
        table.refuse(
            block.filter(~key.is_in(known.implode())), "name", "no keyword has that advertiser"
        )
        limits += _limits_in(table, block, key)
    if not limits:
        raise PosaucError(f"{table.name}: it has no column budget or target_roas")
    first.notes += table.notes + table.skip_notes()
    return limits


def _rows(table: BigTable, block: pl.DataFrame) -> pl.DataFrame:
    """Return the block's usable rows with their numbers parsed, and count those skipped."""
    block = table.skip(block, block["paused"], "are paused")
    block = table.skip(block, block["no_amount"], "have no value")
    if "quality" in block:
        block = table.skip(block, is_blank(block["quality"]), "have no quality")
    block = block.with_columns(
        table.numbers(block, column)
        for column in ("value", "quality", "searches")
        if column in block
    )
    for field in {"value", "quality", "searches"} & set(block.columns):
        out_of_range = (pl.col(field) > _LARGEST) | pl.col(field).is_between(
            0, 1 / _LARGEST, "none"
        )
        table.refuse(
            block.filter(out_of_range),
            field,
            f"it must be 0, or from {1 / _LARGEST:g} to {_LARGEST:g}",
        )
    if "value_source" in block and block["value_source"].str.contains("(?i)estimate").any():
        table.notes.append(
            f"{CAUTION}the values in {table.name} are estimates, and all that follows takes them "
            "as exact."
        )
    if "quality" in block:
        block = table.skip(block, block["quality"] == 0, "have a quality of 0")
    return block.select("row", "keyword", "name", pl.col("^(value|quality|searches)$"))


def _qualities(table: BigTable, rows: pl.DataFrame) -> np.ndarray:
    """Return each row's click probability. A quality score out of 10 is divided by 10."""
    if "quality" not in rows:
        table.note("no column gives the quality, so every advertiser's is 1")
        return np.ones(len(rows))
    quality = np.array(rows["quality"])
    heading = table.headings["quality"]
    if is_score(heading, quality.min(), quality.max()):
        table.notes.append(score_note(table.name, heading))
        return quality / 10
    table.refuse(
        rows.filter(pl.col("quality") > 1),
        "quality",
        "it is a click probability, so it must be above 0 and at most 1",
    )
    return quality


def _searches(table: BigTable, rows: pl.DataFrame, start: np.ndarray) -> np.ndarray:
    """Return each keyword's searches, which may stand on just one of its rows."""
    if "searches" not in rows or not rows["searches"].count():
        return np.ones(len(start) - 1)
    counts = rows["searches"].to_numpy()
    most = np.fmax.reduceat(counts, start[:-1])
    if np.isnan(most).any():
        blank = rows.filter(np.repeat(np.isnan(most), np.diff(start)))
        place = table.place(blank["row"].sort()[0])
        raise PosaucError(f"{place}: searches is blank; {NO_SEARCHES.format('keyword')}")
    table.refuse(
        rows.filter(counts < np.repeat(most, np.diff(start))),
        "searches",
        "another row of that keyword says more; give one number for each keyword",
    )
    return most


def _without_repeats(table: BigTable, rows: pl.DataFrame, names: pl.DataFrame) -> pl.DataFrame:
    """Skip rows that repeat another, and refuse two values of an advertiser on one keyword."""

    def as_before(*columns: str) -> pl.Series:
        return rows.select(
            pl.all_horizontal(pl.col(c).eq_missing(pl.col(c).shift()) for c in columns)
        ).to_series()

    again = as_before("keyword", "name")
    if not again.any():
        return rows
    clash = rows.filter(again & ~as_before(*rows.drop("row").columns)).head(1)
    clash = clash.with_columns(
        pl.col("name").replace_strict(names["key"], names["text"], return_dtype=pl.String)
    )
    table.refuse(clash, "name", "it already has a value on that keyword")
    return table.skip(rows, again, "repeat another")


def _sorted(columns: list[pl.Series]) -> pl.DataFrame:
    """Sort by keyword and name, which are hashes.

    It orders a sixteenth of the rows at a time, and moves a column at a time, so that no second
    copy of the table is held.
    """
    keys = pl.DataFrame(columns).select("keyword", "name").with_row_index()
    part = (keys["keyword"] // (1 << 60)).cast(pl.UInt8)
    order = pl.concat(
        keys.filter(part == k).sort("keyword", "name", "index")["index"] for k in range(16)
    )
    del keys
    for k in range(len(columns)):
        columns[k] = columns[k].rechunk().gather(order)
    return pl.DataFrame(columns)


def read_campaigns(source: Source, how: Reading, limits: Source | None = None) -> NamedCampaigns:
    """Read a table of campaigns, and perhaps a second table of `limits`."""
    table = BigTable(
        source,
        how,
        ("name", "value"),
        ("keyword", "quality", "searches", "status", "value_source", *_LIMITS),
    )
    spellings = {"keyword": Spellings(marks=True), "name": Spellings(marks=False)}
    parts = []
    limit_parts = []
    for block in table.blocks():
        block = block if "keyword" in block else block.with_columns(keyword=pl.lit(""))
        keys = {field: spelling.encode(block[field])[0] for field, spelling in spellings.items()}
        limit_parts += _limits_in(table, block, keys["name"])
        parts.append(_rows(table, block.with_columns(**keys)))
        if sum(map(len, parts)) > MAX_ROWS:
            raise PosaucError(f"{table.name}: it has more rows than the limit of {MAX_ROWS:,}")
    if not sum(map(len, parts)):
        raise PosaucError(f"{table.name}: there are no values below the header")
    columns = pl.concat(parts).get_columns()
    del parts
    bidders = pl.DataFrame(columns)["name"].unique(maintain_order=True)
    rows = _sorted(columns)
    del columns
    texts = {field: spelling.texts() for field, spelling in spellings.items()}
    rows = _without_repeats(table, rows, texts["name"])
    keyword_runs = rows["keyword"].rle().struct.unnest()
    if keyword_runs["len"].max() > MAX_ON_KEYWORD:  # type: ignore[operator]
        raise PosaucError(
            f"{table.name}: a keyword has more advertisers than the limit of {MAX_ON_KEYWORD:,}"
        )
    for field, spelling in spellings.items():
        note = spelling.note(field)
        if note:
            table.note(note)
    if limits is not None:
        limit_parts += _second_table(limits, how, bidders, table)
    budget_period, search_period = map(table.units.periods.get, ("budget", "searches"))
    if budget_period and search_period and budget_period != search_period:
        raise PosaucError(
            f"{table.name}: budgets are per {budget_period}, but searches are per "
            f"{search_period}; give both for one period"
        )
    rows.drop_in_place("keyword")
    start = offsets(keyword_runs["len"].to_numpy().astype(np.int64))
    searches = _searches(table, rows, start)
    rows = rows.drop("searches", strict=False)
    numbers = pl.int_range(len(bidders), eager=True)
    campaigns = Campaigns(
        start,
        searches,
        np.array(rows.drop_in_place("name").replace_strict(bidders, numbers)),
        np.array(rows.drop_in_place("value")),
        _qualities(table, rows),
        _one_each(limit_parts, bidders, "budget", np.inf),
        _one_each(limit_parts, bidders, "target_roas", 0.0),
    )
    names, keywords = (
        keys.replace_strict(texts[field_name]["key"], texts[field_name]["text"])
        for field_name, keys in (("name", bidders), ("keyword", keyword_runs["value"]))
    )
    return NamedCampaigns(
        campaigns,
        names.to_list(),
        keywords,
        table.units.currency,
        [*dict.fromkeys(table.notes + table.skip_notes())],
    )
