"""Infer the values of a log's bidders."""

import itertools
from pathlib import Path
from typing import Any

import polars as pl

from posauc.extensions.logs.auctions import Auctions
from posauc.extensions.logs.intervals import bounds_of
from posauc.extensions.logs.study.keywords import open_log, place_of
from posauc.workflow.storage.parquet import write_tables


def run(output: Path, sources: Path, definition: dict[str, Any], seed: int) -> None:
    """Write each bidder's interval of values, in increments, with its keyword's `place`."""
    bid_log = open_log(sources, definition)
    unit = bid_log.terms.unit
    scale = unit / definition["increment"]

    def values_of(auctions: Auctions) -> Any:
        values = bounds_of(auctions, definition["allow_regret"] / unit)
        values = values.with_columns(pl.col("low", "high", "regret", "payment", "top_bid") * scale)
        places = {keyword: place_of(seed, keyword) for keyword in values["keyword"].unique()}
        place = pl.col("keyword").replace_strict(places, return_dtype=pl.Int64)
        return values.with_columns(place=place).to_arrow()

    tables = map(values_of, bid_log.auctions())
    first = next(tables)
    about = {"notes": bid_log.notes, "currency": bid_log.log.currency, "rows": bid_log.summary.bids}
    write_tables(output, "values", about, first.schema, itertools.chain([first], tables))
