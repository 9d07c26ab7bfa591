"""Gather an experiment's batches into one table of games and one of benchmarks."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import polars as pl

from posauc.runtime.errors import PosaucError
from posauc.workflow.config.experiments import Cell, cells_of, effective
from posauc.workflow.config.layout import auction_folder, size_folder
from posauc.workflow.storage.frames import read_frame, write_frame
from posauc.workflow.storage.parquet import identity_of


def _folder(path: Path, has_auction: bool) -> str:
    """Return the folder that a batch's file belongs to, without the batch's own level.

    The path says so if it is laid out as usual. Otherwise, the file's metadata does.
    """
    depth = 5 if has_auction else 4
    parts = path.parent.parts[-depth:]
    if len(parts) == depth and parts[0] == "games":
        return "/".join((*parts[:3], *parts[4:]))
    identity = identity_of(path)
    folder = size_folder(identity["distribution"], identity["size"])
    return f"{folder}/{identity.get('auction')}" if has_auction else folder


def labelled_rows(path: Path, kind: str, labels: Mapping[str, Any]) -> pl.DataFrame:
    """Read a file, and put a constant column for each label in front."""
    columns = (
        pl.lit(value, pl.Int64 if isinstance(value, int) else None).alias(name)
        for name, value in labels.items()
    )
    return read_frame(path, kind).select(*columns, pl.all())


def gather(kind: str, cells: Iterable[Cell], files: Iterable[Path]) -> pl.DataFrame:
    """Return the rows of each cell's files, with the cell's labels in front."""
    has_auction = kind != "benchmarks"
    by_folder = defaultdict(list)
    for file in files:
        by_folder[_folder(file, has_auction)].append(file)
    frames = {}
    for cell in cells:
        folder = size_folder(cell.distribution, cell.size)
        labels = cell.labels()
        if has_auction:
            folder += f"/{auction_folder(effective(cell.rules))}"
        else:
            del labels["mechanism"]
        if folder not in by_folder:
            raise PosaucError(f"no input holds the {kind} of {folder}")
        key = tuple(labels.values())
        if key not in frames:
            frames[key] = [labelled_rows(file, kind, labels) for file in by_folder[folder]]
    batches = [frame for of_cell in frames.values() for frame in of_cell]
    return pl.concat(batches, how="diagonal", rechunk=True)


def run(
    games: Path, vcg: Path, metrics: list[Path], benchmarks: list[Path], entry: dict[str, Any]
) -> None:
    write_frame(games, "experiment", gather("metrics", cells_of(entry), metrics))
    write_frame(vcg, "vcg", gather("benchmarks", cells_of(entry), benchmarks))
