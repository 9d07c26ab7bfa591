"""Store polars frames as stamped Parquet and CSV files.

A CSV file has its version in its last column, and its text stays text in a spreadsheet.
"""

from pathlib import Path
from typing import Any

import polars as pl
import polars.selectors as cs

from posauc.readers.table_files import csv_text
from posauc.runtime.atomic import write_text
from posauc.workflow.storage.parquet import read_table, write_tables
from posauc.workflow.storage.stamps import FORMAT_VERSION, VERSION_COLUMN, check_file, damaged


def read_frame(path: Path, kind: str, identity: Any = None) -> pl.DataFrame:
    return pl.DataFrame(read_table(path, kind, identity)).rechunk()


def write_frame(path: Path, kind: str, frame: pl.DataFrame, identity: Any = None) -> None:
    table = frame.rechunk().to_arrow()
    write_tables(path, kind, identity, table.schema, [table])


_TEXT_COLUMNS = ("distribution", "fitted_distribution", "ours")


def write_csv(path: Path, table: pl.DataFrame) -> None:
    """Write a table with its version, and with no cell that a spreadsheet would run."""
    write_text(path, csv_text(table.with_columns(pl.lit(FORMAT_VERSION).alias(VERSION_COLUMN))))


def read_csv(path: Path) -> pl.DataFrame:
    """Read back a table of `write_csv`. An empty column counts as numbers."""
    check_file(path)
    try:
        data = path.read_bytes()
        header = pl.read_csv(data, n_rows=0, infer_schema=False).columns
        text = {name: pl.String for name in _TEXT_COLUMNS if name in header}
        table = pl.read_csv(data, infer_schema_length=None, schema_overrides=text)
    except (OSError, pl.exceptions.PolarsError):
        raise damaged(path, "it is missing or damaged") from None
    empty = [
        column.name
        for column in table
        if column.null_count() == len(column) and column.name not in (*text, VERSION_COLUMN)
    ]
    return table.drop(VERSION_COLUMN).with_columns(
        pl.col(empty).cast(pl.Float64), (cs.string() - cs.by_name(empty)).str.strip_prefix("'")
    )
