"""Write one table of an experiment: the function `table(outcomes, seed)` of its module."""

import importlib
from pathlib import Path

from posauc.study.analysis.outcomes import read_outcomes
from posauc.study.stages.naming import table_module
from posauc.study.storage.csv_tables import write_csv


def run(output: Path, games: Path, vcg: Path, table: str, seed: int) -> None:
    make = importlib.import_module(table_module(table)).table
    write_csv(output, make(read_outcomes(games, vcg), seed))
