"""Look up a run's results, with their sampling error.

An estimate is an array: the run's value, and then its value in each bootstrap resample of the
instances. All estimates of one distribution and size use the same resamples, so they are paired,
and arithmetic on them gives the estimate of a difference or a ratio.
"""

import copy
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from posauc.metrics.names import SIZE_PARAMETERS
from posauc.runtime.arrays import Floats
from posauc.runtime.seeds import stream
from posauc.workflow.analysis.bootstrap import FEWEST_GAMES, resample_counts
from posauc.workflow.analysis.outcomes import distinct, read_outcomes
from posauc.workflow.analysis.summary import pooled
from posauc.workflow.storage.frames import read_csv

# In place of a distribution, this asks for the mean over all that are not fitted.
POOLED = "pooled"
RESAMPLES = 2_000


class NotRunError(LookupError):
    """The run lacks the experiment, distribution or mechanism that was asked for."""


class UntestedError(NotRunError):
    """The run has the games, but none of the kind that a claim is about."""


def interval(estimate: Floats) -> tuple[float, float]:
    """Return the 95% interval. An exact value is its own interval, and a NaN may be any number."""
    draws = estimate[1:] if len(estimate) > 1 else estimate
    low, high = (np.sort(np.where(np.isnan(draws), end, draws)) for end in (-np.inf, np.inf))
    tail = len(draws) // 40
    return float(low[tail]), float(high[-1 - tail])


class RunEvidence:
    """The tables of a run, which are read from `files` in the folders of their experiments."""

    def __init__(
        self,
        files: Sequence[Path],
        experiments: Sequence[str],
        fitted: Sequence[str],
        seed: int = 0,
    ) -> None:
        self.files = {(file.parent.name, file.name): file for file in files}
        self.experiments = experiments
        self.fitted = fitted
        self.seed = seed
        self.read = cache(self._read)
        self.rows = cache(self._rows)
        self._counts = cache(self._draw_counts)
        self._cached_mean = cache(self._mean_and_unsolved)
        # Both hold (distribution, instance). `mean` leaves out the first, and adds to the second.
        self._left_out: frozenset[tuple[str, int]] = frozenset()
        self._unsolved: set[tuple[str, int]] = set()

    def _read(self, experiment: str, table: str) -> pl.DataFrame:
        """Return a CSV table, the pooled means, or "outcomes", which has a row for each game."""
        if experiment not in self.experiments:
            raise NotRunError(experiment)
        if table == "outcomes":
            return read_outcomes(
                self.files[experiment, "games.parquet"], self.files[experiment, "vcg.parquet"]
            )
        if table == POOLED:
            return pooled(self.read(experiment, "summary"), self.fitted)
        # The report names an experiment's solvers once, and not in every row.
        return read_csv(self.files[experiment, f"{table}.csv"]).drop("solvers", strict=False)

    def top_table(self, name: str) -> pl.DataFrame:
        """Return a table that belongs to no experiment."""
        return read_csv(next(file for file in self.files.values() if file.name == f"{name}.csv"))

    def _rows(self, experiment: str, table: str, **labels: Any) -> pl.DataFrame:
        """Return the rows of a table that have these labels."""
        rows = self.read(experiment, table)
        if len(rows):
            rows = rows.filter(True, **labels)
        if rows.is_empty():
            raise NotRunError(table)
        return rows

    def _draw_counts(self, games: int, *stream_name: Any) -> Floats:
        """Return how often each game counts: once in the run, and then in each resample."""
        counts = resample_counts(games, RESAMPLES, stream(self.seed, "evidence", *stream_name))
        return np.vstack((np.ones(games), counts)).astype(np.float32)

    def resampled(self, values: Floats, distribution: str) -> Floats:
        """Estimate the means of `values` over its first axis, the games."""
        return np.tensordot(self._counts(len(values), distribution), values, 1) / len(values)

    def over_games(self, experiment: str, of: pl.Expr, statistic: str, **labels: Any) -> Floats:
        """Estimate the "mean" or "median" where `of` is not null, or return its "min" or "max"."""
        games = self.rows(experiment, "outcomes", **labels)
        values = games.select(of.cast(pl.Float64)).to_series().to_numpy()
        known = ~np.isnan(values)
        if not known.any():
            raise UntestedError(experiment)
        observed = getattr(np, statistic)(values[known])
        if statistic in ("min", "max"):
            return np.array([observed])
        if known.sum() < FEWEST_GAMES:
            return np.append(observed, np.full(RESAMPLES, np.nan))
        counts = self._counts(len(games), *games.select("distribution", *SIZE_PARAMETERS).row(0))
        if statistic == "median":
            order = np.argsort(values)[: known.sum()]
            below = counts[:, order].cumsum(axis=1)
            return values[order][(below >= below[:, -1:] / 2).argmax(axis=1)]
        # Only the resamples' distances from the observed mean are in single precision.
        with np.errstate(invalid="ignore"):
            sums = counts @ np.array([np.nan_to_num(values - observed), known], np.float32).T
            return observed + np.append(0, sums[1:, 0] / sums[1:, 1])

    def _mean_and_unsolved(
        self, experiment: str, column: str, left_out: tuple[int, ...], **labels: Any
    ) -> tuple[Floats, list[int]]:
        """Estimate a mean without the instances `left_out`, and list those that lack a value."""
        games = self.rows(experiment, "outcomes", **labels)
        if not games[column].count():
            raise NotRunError(column)
        values = pl.when(~pl.col("instance").is_in(left_out)).then(column)
        unsolved = games.filter(pl.col(column).is_null(), pl.col("welfare") > 0)["instance"]
        return self.over_games(experiment, values, "mean", **labels), unsolved.to_list()

    def mean(
        self, experiment: str, distribution: str, metric: str, selection: str, **labels: Any
    ) -> Floats:
        """Estimate a metric's mean over the solved games that have these labels."""
        column = f"{metric}_{selection}"
        if distribution == POOLED:
            games = self.rows(experiment, "outcomes", **labels).drop_nulls(column)
            names = [name for name in distinct(games, "distribution") if name not in self.fitted]
            if not names:
                raise NotRunError(metric)
            means = [self.mean(experiment, name, metric, selection, **labels) for name in names]
            return np.mean(means, axis=0)
        left_out = tuple(index for name, index in self._left_out if name == distribution)
        estimate, unsolved = self._cached_mean(
            experiment, column, left_out, distribution=distribution, **labels
        )
        self._unsolved.update((distribution, index) for index in unsolved)
        return estimate

    def on_same_games(self, compute: Callable[["RunEvidence"], Any]) -> tuple[Any, int]:
        """Compute from means that all cover the same markets, and count the markets left out.

        A first pass notes which markets are unsolved in any mean that `compute` looks up. If there
        are some, a second pass leaves them out of every mean.
        """
        view = copy.copy(self)
        view._unsolved = set()
        result = compute(view)
        if view._unsolved:
            view._left_out = frozenset(view._unsolved)
            result = compute(view)
        return result, len(view._left_out)
