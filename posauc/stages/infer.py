"""Infer the values of a log's bidders."""

import itertools
from pathlib import Path
from typing import Any

import polars as pl

from posauc.bidding.inference import infer_values
from posauc.storage.parquet import write_tables
from posauc.study.keywords import open_log, place_of, rules_in_force


def run(output: Path, sources: Path, definition: dict[str, Any], seed: int) -> None:
    log, more = open_log(sources, definition), definition["allow_regret"] / definition["increment"]
    rules, effects = rules_in_force(definition), definition["position_effects"]

    def placed(values: pl.DataFrame) -> Any:
        places = {keyword: place_of(seed, keyword) for keyword in values["keyword"].unique()}
        place = pl.col("keyword").replace_strict(places, return_dtype=pl.Int64)
        return values.with_columns(place=place).to_arrow()

    tables = map(placed, infer_values(log.groups(), rules, effects, more))
    first = next(tables)
    about = {"notes": log.notes, "currency": log.units.get("bid", ""), "rows": log.rows}
    write_tables(output, "values", about, first.schema, itertools.chain([first], tables))
