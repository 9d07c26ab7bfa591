"""Write one table of an experiment: the function `table(outcomes, seed)` of its module."""

import importlib
from pathlib import Path

from posauc.workflow.analysis.outcomes import read_outcomes
from posauc.workflow.stages.naming import module_of
from posauc.workflow.storage.frames import write_csv


def run(output: Path, games: Path, vcg: Path, table: str, seed: int) -> None:
    make = importlib.import_module(module_of("table", table)).table
    write_csv(output, make(read_outcomes(games, vcg), seed))
