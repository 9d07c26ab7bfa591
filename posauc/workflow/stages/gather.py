"""Gather an experiment's batches into one table of games and one of benchmarks."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from posauc.metrics.names import SELECTIONS, SYMMETRIC, USUAL_BENCHMARKS
from posauc.runtime.errors import PosaucError
from posauc.workflow.analysis.symmetric import StackedInstances
from posauc.workflow.config.experiments import Cell, cells_of, effective
from posauc.workflow.config.layout import size_folder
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
    return labelled(read_frame(path, kind), labels)


def labelled(rows: pl.DataFrame, labels: Mapping[str, Any]) -> pl.DataFrame:
    """Put a constant column for each label in front."""
    columns = (
        pl.lit(value, pl.Int64 if isinstance(value, int) else None).alias(name)
        for name, value in labels.items()
    )
    return rows.select(*columns, pl.all())


def gather(
    kind: str,
    cells: Iterable[Cell],
    files: Iterable[Path],
    benchmarks: Sequence[str] = USUAL_BENCHMARKS,
    top_values: Mapping[str, float] | None = None,
) -> pl.DataFrame:
    """Return the rows of each cell's files, with the cell's labels in front.

    With the distributions' `top_values`, the column `welfare_in_money` turns shares into money.
    """
    has_auction = kind != "benchmarks"
    by_folder = defaultdict(list)
    for file in files:
        by_folder[_folder(file, has_auction)].append(file)
    frames = {}
    for cell in cells:
        folder = size_folder(cell.distribution, cell.size)
        labels = cell.labels()
        if has_auction:
            folder += f"/{cell.auction}"
        else:
            del labels["mechanism"]
        if folder not in by_folder:
            raise PosaucError(f"no input holds the {kind} of {folder}")
        key = tuple(labels.values())
        if key in frames:
            continue
        paths = by_folder[folder]
        if "VCG-reserve" in benchmarks and not has_auction:
            paths = [path for path in paths if path.name in cell.benchmark_files(benchmarks)]
        frames[key] = [labelled_rows(path, kind, labels) for path in paths]
        if top_values:
            increment = top_values[cell.distribution] / cell.size.increments
            money = pl.col("welfare") * increment
            frames[key] = [frame.with_columns(welfare_in_money=money) for frame in frames[key]]
    batches = [frame for of_cell in frames.values() for frame in of_cell]
    rows = pl.concat(batches, how="diagonal", rechunk=True)
    return rows if has_auction else rows.filter(pl.col("mechanism").is_in(benchmarks))


def gather_games(
    cells: Sequence[Cell], selections: Sequence[str], metrics: list[Path], instances: list[Path]
) -> pl.DataFrame:
    """Return a row for each game, from the solvers' `metrics` and from the symmetric selections."""
    symmetric = [name for name in SYMMETRIC if name in selections]
    if not symmetric:
        return gather("metrics", cells, metrics)
    by_folder = defaultdict(list)
    for file in instances:
        by_folder[_folder(file, has_auction=False)].append(file)
    stacks = {folder: StackedInstances(files) for folder, files in by_folder.items()}
    frames = []
    for cell in cells:
        stack = stacks[size_folder(cell.distribution, cell.size)]
        frames.append(labelled(stack.games(effective(cell.rules), symmetric), cell.labels()))
    closed_form = pl.concat(frames, how="diagonal", rechunk=True)
    if not metrics:
        return closed_form.with_columns(solved=True, complete=True, proved=True)
    solved = gather("metrics", cells, metrics)
    keys = [name for name in closed_form.columns if name in solved and name != "welfare"]
    return solved.join(
        closed_form.drop("welfare"), keys, "left", nulls_equal=True, maintain_order="left"
    )


def run(
    games: Path,
    vcg: Path,
    benchmarks: list[Path],
    entry: dict[str, Any],
    metrics: list[Path] | None = None,
    instances: list[Path] | None = None,
) -> None:
    selections = entry.get("selections", SELECTIONS)
    rows = gather_games(cells_of(entry), selections, metrics or [], instances or [])
    write_frame(games, "experiment", rows)
    names = entry.get("benchmarks", USUAL_BENCHMARKS)
    rows = gather("benchmarks", cells_of(entry), benchmarks, names, entry.get("top_values"))
    write_frame(vcg, "vcg", rows)
