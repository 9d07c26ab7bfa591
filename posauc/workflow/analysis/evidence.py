"""Look up a run's figures with their sampling error.

A figure is an array: the run's value, and then its value in each bootstrap resample of the
instances. All figures of one distribution and size meet the same resamples, so they are paired.
"""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from posauc.metrics.names import SIZE_PARAMETERS
from posauc.runtime.arrays import Floats
from posauc.runtime.seeds import stream
from posauc.workflow.analysis.bootstrap import FEWEST_GAMES, resample_counts
from posauc.workflow.analysis.outcomes import read_outcomes
from posauc.workflow.analysis.summary import pooled
from posauc.workflow.storage.frames import read_csv

# In place of a distribution: the mean over all that are not fitted.
POOLED = "pooled"
RESAMPLES = 2_000


class NotRunError(LookupError):
    """The run lacks the experiment, distribution or mechanism that was asked for."""


class UntestedError(NotRunError):
    """The run has the games, but none of the kind that a claim is about."""


def interval(figure: Floats) -> tuple[float, float]:
    """At 95%. A figure with no resamples is its own interval, and a NaN could be any number."""
    draws = figure[1:] if len(figure) > 1 else figure
    low, high = (np.sort(np.where(np.isnan(draws), end, draws)) for end in (-np.inf, np.inf))
    return float(low[len(draws) // 40]), float(high[-1 - len(draws) // 40])


class Evidence:
    """`files` are the run's tables, each in the folder of its experiment."""

    def __init__(
        self,
        files: Sequence[Path],
        experiments: Sequence[str],
        fitted: Sequence[str],
        seed: int = 0,
    ) -> None:
        self.files = {(file.parent.name, file.name): file for file in files}
        self.experiments, self.fitted, self.seed = experiments, fitted, seed
        self.read, self._counts, self.mean = cache(self._load), cache(self._draw), cache(self._mean)
        self.rows = cache(self._rows)

    def _load(self, experiment: str, table: str) -> pl.DataFrame:
        if experiment not in self.experiments:
            raise NotRunError(experiment)
        if table == "outcomes":
            return read_outcomes(
                *(self.files[experiment, f"{n}.parquet"] for n in ("games", "vcg"))
            )
        if table == POOLED:
            return pooled(self.read(experiment, "summary"), self.fitted)
        return read_csv(self.files[experiment, f"{table}.csv"])

    def top_table(self, name: str) -> pl.DataFrame:
        """One that belongs to no experiment."""
        return read_csv(next(file for file in self.files.values() if file.name == f"{name}.csv"))

    def _rows(self, experiment: str, table: str, **wanted: Any) -> pl.DataFrame:
        """Rows of a CSV table, or of "outcomes", which has one for each game."""
        rows = self.read(experiment, table)
        if rows.is_empty() or (rows := rows.filter(True, **wanted)).is_empty():
            raise NotRunError(table)
        return rows

    def _draw(self, count: int, *name: Any) -> Floats:
        counts = resample_counts(count, RESAMPLES, stream(self.seed, "evidence", *name))
        return np.vstack((np.ones(count), counts)).astype(np.float32)

    def resampled(self, values: Floats, distribution: str) -> Floats:
        """Return the means of `values` over its first axis, the games, as figures."""
        return np.tensordot(self._counts(len(values), distribution), values, 1) / len(values)

    def over_games(self, experiment: str, of: pl.Expr, statistic: str, **wanted: Any) -> Floats:
        """The "mean" or "median" where `of` is not null; the "min" or "max" exactly."""
        games = self.rows(experiment, "outcomes", **wanted)
        values = games.select(of.cast(pl.Float64)).to_series().to_numpy()
        if not (known := ~np.isnan(values)).any():
            raise UntestedError(experiment)
        if statistic in ("min", "max"):
            return np.array([getattr(values[known], statistic)()])
        if known.sum() < FEWEST_GAMES:
            return np.append(getattr(np, statistic)(values[known]), np.full(RESAMPLES, np.nan))
        counts = self._counts(len(games), *games.select("distribution", *SIZE_PARAMETERS).row(0))
        if statistic == "median":
            order = np.argsort(values)[: known.sum()]
            below = counts[:, order].cumsum(axis=1)
            return values[order][(below >= below[:, -1:] / 2).argmax(axis=1)]
        centre = values[
            known
        ].mean()  # Only the resamples' distance from it is in single precision.
        with np.errstate(invalid="ignore"):
            parts = counts @ np.array([np.nan_to_num(values - centre), known], np.float32).T
            return centre + np.append(0, parts[1:, 0] / parts[1:, 1])

    def _mean(
        self, experiment: str, distribution: str, metric: str, selection: str, **own: Any
    ) -> Floats:
        column = pl.col(f"{metric}_{selection}")
        if distribution != POOLED:
            try:
                return self.over_games(experiment, column, "mean", distribution=distribution, **own)
            except UntestedError:
                raise NotRunError(metric) from None
        names = self.rows(experiment, "outcomes", **own).filter(column.is_not_null())[
            "distribution"
        ]
        each = [name for name in names.unique(maintain_order=True) if name not in self.fitted]
        if not each:
            raise NotRunError(metric)
        return np.mean([self.mean(experiment, n, metric, selection, **own) for n in each], axis=0)
