"""Look up a run's figures, whichever experiments it has."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import polars as pl

from posauc.analysis.outcomes import read_outcomes
from posauc.analysis.summary import pooled
from posauc.storage.csv_tables import read_csv

# In place of a distribution: the mean over all that are not fitted.
POOLED = "pooled"


class NotRunError(LookupError):
    """The run lacks the experiment, distribution or mechanism that was asked for."""


class Evidence:
    def __init__(self, results: Path, experiments: Sequence[str], fitted: Sequence[str]) -> None:
        self.results, self.experiments, self.fitted = results, experiments, fitted
        self.read = cache(self._load)

    def _load(self, experiment: str, table: str) -> pl.DataFrame:
        if experiment not in self.experiments:
            raise NotRunError(experiment)
        if table == "outcomes":
            return read_outcomes(self.results / experiment)
        if table == POOLED:
            return pooled(self.read(experiment, "summary"), self.fitted)
        return read_csv(self.results / experiment / f"{table}.csv")

    def rows(self, experiment: str, table: str, **wanted: Any) -> pl.DataFrame:
        """Rows of a CSV table, or of "outcomes", which has one for each game."""
        rows = self.read(experiment, table)
        if rows.is_empty() or (rows := rows.filter(True, **wanted)).is_empty():
            raise NotRunError(table)
        return rows

    def figure(self, experiment: str, table: str, of: pl.Expr, **wanted: Any) -> float:
        value = self.rows(experiment, table, **wanted).select(of).item()
        if value is None or value != value:
            raise NotRunError(table)
        return float(value)

    def mean(self, experiment: str, distribution: str, **wanted: Any) -> float:
        if distribution == POOLED:
            return self.figure(experiment, POOLED, pl.first("mean"), **wanted)
        return self.figure(
            experiment, "summary", pl.first("mean"), distribution=distribution, **wanted
        )
