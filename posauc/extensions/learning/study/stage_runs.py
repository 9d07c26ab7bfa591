"""Gather the runs of `dynamics`, each beside its game's range of equilibria."""

from pathlib import Path
from typing import Any

import polars as pl

from posauc.extensions.learning.study.plan import variants
from posauc.metrics.names import METRIC_COLUMNS, POINT
from posauc.workflow.config.experiments import cells_of
from posauc.workflow.stages.gather import gather
from posauc.workflow.storage.frames import write_frame

_GAME = (*POINT, "mechanism", "instance")


def run(
    output: Path, plays: list[Path], metrics: list[Path], entries: dict[str, Any], config: Any
) -> None:
    """Write one table with the runs of every set and variant."""
    frames = []
    for name, entry in entries.items():
        cells = cells_of(entry)
        games = (
            gather("metrics", cells, metrics)
            .filter(pl.col("instance") < entry["instances"])
            .unique(_GAME, keep="first", maintain_order=True)
        )
        games = games.select(*_GAME, "pure_count", "welfare", "envy_bound", *METRIC_COLUMNS)
        for variant in variants(config, name):
            names = set(variant.files())
            runs = gather("plays", cells, [path for path in plays if path.name in names])
            labels = {
                key: pl.lit(label) for key, label in ({"set": name} | variant._asdict()).items()
            }
            runs = runs.unique([*_GAME, "run"], keep="first", maintain_order=True)
            frames.append(runs.join(games, _GAME, maintain_order="left").with_columns(**labels))
    write_frame(output, "runs", pl.concat(frames))
