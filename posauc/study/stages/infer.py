"""Infer the values of a log's bidders."""

import itertools
from pathlib import Path
from typing import Any

import polars as pl

from posauc.logs.inference import bounds_of
from posauc.logs.sales import Sales
from posauc.study.config.keywords import open_log, place_of
from posauc.study.storage.parquet import write_tables


def run(output: Path, sources: Path, definition: dict[str, Any], seed: int) -> None:
    record = open_log(sources, definition)
    unit, scale = record.terms.unit, record.terms.unit / definition["increment"]

    def placed(sales: Sales) -> Any:
        values = bounds_of(sales, definition["allow_regret"] / unit)
        values = values.with_columns(pl.col("low", "high", "regret", "payment", "top_bid") * scale)
        places = {keyword: place_of(seed, keyword) for keyword in values["keyword"].unique()}
        place = pl.col("keyword").replace_strict(places, return_dtype=pl.Int64)
        return values.with_columns(place=place).to_arrow()

    tables = map(placed, record.sales())
    first = next(tables)
    about = {"notes": record.notes, "currency": record.log.currency, "rows": record.summary.bids}
    write_tables(output, "values", about, first.schema, itertools.chain([first], tables))
