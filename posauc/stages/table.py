"""Write one table of an experiment: the function `table(outcomes, seed)` of an analysis module."""

import importlib
from pathlib import Path

from posauc.analysis.outcomes import read_outcomes
from posauc.storage.csv_tables import write_csv


def run(output: Path, analysis: str, folder: str, seed: int) -> None:
    write_csv(output, importlib.import_module(analysis).table(read_outcomes(Path(folder)), seed))
