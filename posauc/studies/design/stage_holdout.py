"""Judge the chosen designs on fresh instances."""

from pathlib import Path
from typing import Any

import polars as pl

from posauc.runtime.atomic import write_text
from posauc.studies.design.search import goal_in_words, holdout, reserve_in_words
from posauc.workflow.stages.appendix import plain_latex
from posauc.workflow.stages.gather import labelled_rows
from posauc.workflow.storage.frames import read_frame, write_csv
from posauc.workflow.storage.parquet import identity_of


def _rows(path: Path) -> pl.DataFrame:
    """Read a batch's metrics, labelled by the selection that chose its design, or "baseline"."""
    name, auction = (identity_of(path)[key] for key in ("distribution", "auction"))
    design = auction.rpartition("_")[2] if auction.startswith("chosen_") else "baseline"
    return labelled_rows(path, "metrics", {"distribution": name, "design": design})


def _cells(row: dict[str, Any]) -> list[str]:
    """Format a chosen design as a row of the LaTeX table."""

    def number(key: str) -> str:
        return "--" if row[key] is None else f"{row[key]:.3f}"

    names = [row[key] for key in ("distribution", "selection", "mechanism")]
    rules = [reserve_in_words(row), row["reserve_kind"], f"{row['squashing']:g}"]
    gain = f"{number('gain_mean')} ({number('gain_low')} to {number('gain_high')})"
    return [*names, *rules, number("fresh_mean"), gain]


def run(
    output: Path, latex: Path, chosen: list[Path], metrics: list[Path], seed: int, entry: Any
) -> None:
    """Write the tables. `entry` is unused, but a change to the experiment must rerun this job."""
    designs = pl.concat(read_frame(path, "chosen") for path in chosen)
    table = holdout(designs, pl.concat(map(_rows, metrics), how="diagonal"), seed)
    write_csv(output, table)
    goal = " ".join(goal_in_words(table.row(0, named=True))).capitalize()
    heads = (
        "Distribution",
        "Equilibrium found",
        "Mechanism",
        "Reserve",
        "Kind",
        "Squashing",
        goal,
        "Gain over wGSP (95%)",
    )
    write_text(latex, plain_latex(heads, [*map(_cells, table.iter_rows(named=True))]))
