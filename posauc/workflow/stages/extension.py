"""The tables of a `BatchStudy`."""

from pathlib import Path
from typing import Any

import polars as pl

from posauc.workflow.analysis import means
from posauc.workflow.config.experiments import cells_of
from posauc.workflow.planning.batch_files import gather
from posauc.workflow.storage.frames import read_frame, write_csv, write_frame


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
        [*means.point_of(rows), "mechanism", "instance"], keep="first", maintain_order=True
    )
    if metrics:
        keys = ["distribution", "mechanism", "instance"]
        known = gather("metrics", cells_of(entry), metrics).select(*keys, *means.KNOWN)
        rows = rows.join(known, keys, "left", maintain_order="left")
    write_frame(games, "extension", rows)
    write_csv(summary, means.summary(rows, seed))
    write_csv(comparisons, means.comparisons(rows, seed))
