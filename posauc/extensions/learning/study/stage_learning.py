"""The tables of `dynamics`."""

from pathlib import Path

from posauc.extensions.learning.study import tables as learning
from posauc.workflow.storage.frames import read_frame, write_csv


def run(
    summary: Path, comparisons: Path, ranking: Path, runs: Path, seed: int, fitted: list[str]
) -> None:
    rows = read_frame(runs, "runs")
    write_csv(summary, learning.summary(rows, fitted, seed))
    write_csv(comparisons, learning.comparisons(rows, seed))
    write_csv(ranking, learning.ranking(rows, fitted, seed))
