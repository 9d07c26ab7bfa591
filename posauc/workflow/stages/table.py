"""Write one table of an experiment: the function `table(outcomes, seed)` of its module."""

import importlib
from pathlib import Path

import polars as pl

from posauc.workflow.analysis.outcomes import read_outcomes
from posauc.workflow.stages.naming import module_of
from posauc.workflow.storage.frames import write_csv


def run(output: Path, games: Path, vcg: Path, table: str, seed: int, solvers: str = "") -> None:
    """Write the table, with a last column that says which `solvers` and starts it rests on."""
    make = importlib.import_module(module_of("table", table)).table
    outcomes = read_outcomes(games, vcg)
    rows = make(outcomes, seed)
    if "welfare_in_money" in outcomes and "metric" in rows:
        is_money = pl.col("metric").is_in(["efficiency", "revenue", "envy"])
        rows = rows.with_columns(unit=pl.when(is_money).then(pl.lit("money per search")))
    write_csv(output, rows.with_columns(solvers=pl.lit(solvers)) if solvers else rows)
