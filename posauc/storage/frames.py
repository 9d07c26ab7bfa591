"""Stamped Parquet files as polars frames."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import polars as pl

from posauc.storage.parquet import read_table, write_tables


def read_frame(path: Path, kind: str, identity: Any = None) -> pl.DataFrame:
    return pl.DataFrame(read_table(path, kind, identity)).rechunk()


def write_frame(path: Path, kind: str, frame: pl.DataFrame) -> None:
    table = frame.rechunk().to_arrow()
    write_tables(path, kind, None, table.schema, [table])


def gather(kind: str, parts: Iterable[Mapping[str, Any]]) -> pl.DataFrame:
    """The rows of each part's (file, identity) pairs, with the part's labels in front."""
    frames = []
    for part in parts:
        labels = [
            pl.lit(value, pl.Int64 if isinstance(value, int) else None).alias(name)
            for name, value in part["labels"].items()
        ]
        frames += [
            read_frame(Path(path), kind, identity).select(*labels, pl.all())
            for path, identity in part["files"]
        ]
    return pl.concat(frames, rechunk=True)
