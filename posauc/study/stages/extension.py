"""The tables of `autobidders` or of `private-values`."""

from pathlib import Path
from typing import Any

import polars as pl

from posauc.study.analysis import extensions
from posauc.study.config.experiments import cells_of
from posauc.study.planning.batch_files import gather
from posauc.study.storage.csv_tables import write_csv
from posauc.study.storage.frames import read_frame, write_frame


def run(
    games: Path,
    summary: Path,
    comparisons: Path,
    batches: list[Path],
    metrics: list[Path],
    entry: dict[str, Any],
    seed: int,
) -> None:
    """`metrics` are those of the same games with known values, if there are any."""
    rows = pl.concat(read_frame(path, "extension") for path in batches)
    rows = rows.unique(
        [*extensions.point_of(rows), "mechanism", "instance"], keep="first", maintain_order=True
    )
    if metrics:
        keys = ["distribution", "mechanism", "instance"]
        known = gather("metrics", cells_of(entry), metrics).select(*keys, *extensions.KNOWN)
        rows = rows.join(known, keys, "left", maintain_order="left")
    write_frame(games, "extension", rows)
    write_csv(summary, extensions.summary(rows, seed))
    write_csv(comparisons, extensions.comparisons(rows, seed))
