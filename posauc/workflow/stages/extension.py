"""Write the tables of a `SmallStudy`: its games, its means and its paired tests."""

from pathlib import Path
from typing import Any

import polars as pl

from posauc.workflow.analysis.comparisons import study_comparisons
from posauc.workflow.analysis.outcomes import study_point
from posauc.workflow.analysis.summary import study_means
from posauc.workflow.config.experiments import cells_of
from posauc.workflow.stages.gather import gather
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
    """Join the `batches`, and any `metrics` of the same games with known values."""
    rows = pl.concat(read_frame(path, "extension") for path in batches)
    rows = rows.unique(
        [*study_point(rows), "mechanism", "instance"], keep="first", maintain_order=True
    )
    if metrics:
        keys = ["distribution", "mechanism", "instance"]
        known = gather("metrics", cells_of(entry), metrics)
        ranges = known.select(*keys, "^efficiency_(min|max)$", "^revenue_(min|max)$")
        rows = rows.join(ranges, keys, "left", maintain_order="left")
    write_frame(games, "extension", rows)
    write_csv(summary, study_means(rows, seed))
    write_csv(comparisons, study_comparisons(rows, seed))
