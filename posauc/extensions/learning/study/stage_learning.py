"""Tabulate where learners land in the range of equilibria, and how they rank the auctions."""

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from posauc.metrics.names import METRIC_COLUMNS, METRICS, POINT, SELECTIONS
from posauc.runtime.seeds import stream
from posauc.workflow.analysis import comparisons as relations
from posauc.workflow.analysis.bootstrap import pooled_intervals
from posauc.workflow.storage.frames import read_frame, write_csv

VARIANT = ("set", "strategy", "step", "length", "rounds")
_GAME = (*POINT, "instance")
_ENDINGS = ("settled", "cycled", "neither")
_NARROW = 0.01  # In a range no wider, a position means nothing.
_VERDICTS = {1: "same", -1: "reversed", 0: "unclear"}


def _games(runs: pl.DataFrame) -> pl.DataFrame:
    """Return a row for each game and variant, with means over seeds. Metrics count steady runs.

    A stored run that does not record its steadiness counts as steady.
    """
    steady = pl.col("steady").fill_null(True) if "steady" in runs.columns else pl.lit(True)
    runs = runs.with_columns(unsteady=~steady).with_columns(
        pl.when(~pl.col("unsteady")).then(metric).alias(metric) for metric in METRICS
    )
    endings = {ending: (pl.col("ending") == ending).mean() for ending in _ENDINGS}
    return runs.group_by(*VARIANT, *_GAME, "mechanism", maintain_order=True).agg(
        pl.mean(*METRICS, "regret", "unsteady"),
        pl.first(*METRIC_COLUMNS, "welfare", "envy_bound"),
        **endings,
    )


def _by_variant(
    games: pl.DataFrame, fitted: Sequence[str] = ()
) -> Iterator[tuple[dict[str, Any], pl.DataFrame]]:
    """Yield each variant's labels and games, leaving out the `fitted` distributions."""
    games = games.filter(~pl.col("distribution").is_in(fitted))
    for key, group in games.group_by(VARIANT, maintain_order=True):
        yield dict(zip(VARIANT, key, strict=True)), group


def _wide(games: pl.DataFrame, **columns: pl.Expr) -> pl.DataFrame:
    """Return a row for each instance, with a column NAME_MECHANISM for each of several names."""
    return games.select(*_GAME, "mechanism", **columns).pivot(
        "mechanism", index=_GAME, values=list(columns)
    )


def _intervals(wide: pl.DataFrame, seed: int, set_name: str) -> Any:
    """Return each column's mean and bootstrap interval, with the distributions as strata."""
    strata = [part.drop(_GAME).cast(pl.Float64).to_numpy() for part in wide.partition_by(POINT)]
    return pooled_intervals(strata, stream(seed, "learning", set_name))


def _summary_cells(games: pl.DataFrame, metric: str, interval: list[float]) -> dict[str, Any]:
    """Summarise one metric over the games of one variant and mechanism."""
    least, greatest = pl.col(f"{metric}_min"), pl.col(f"{metric}_max")
    used = games.drop_nulls([metric, f"{metric}_min"])
    counts = {"n": len(used), "left_out": len(games) - len(used)}
    unsteady = {"unsteady": games["unsteady"].mean()}
    if used.is_empty():
        return counts | unsteady
    equilibria = {selection: pl.mean(f"{metric}_{selection}") for selection in SELECTIONS}
    inside = pl.col(metric).is_between(least - 1e-9, greatest + 1e-9)
    by_distribution = used.group_by(POINT, maintain_order=True).agg(
        pl.mean(*_ENDINGS, "regret"), **equilibria, inside=inside.mean()
    )
    width = greatest - least
    positions = ((pl.col(metric) - least) / width).filter(width > _NARROW)
    return {
        **dict(zip(("mean", "low", "high"), interval, strict=True)),
        **by_distribution.drop(POINT).mean().row(0, named=True),
        **counts,
        "median_position": used.select(positions.median()).item(),
        **unsteady,
    }


def summary_table(runs: pl.DataFrame, fitted: Sequence[str], seed: int) -> pl.DataFrame:
    """Return means over distributions, of the games with both a run and a known equilibrium.

    `position` is 0 at the mean least equilibrium and 1 at the mean greatest, and
    `median_position` is the median of the same within each game. `inside` is the share of games
    that land within their own range. `unsteady` is the share of runs left out because their
    revenue had not stopped moving.
    """
    rows = []
    where_solved = {
        name: pl.when(pl.col(f"{name}_min").is_not_null()).then(name) for name in METRICS
    }
    for labels, games in _by_variant(_games(runs), fitted):
        wide = _wide(games, **where_solved)
        intervals = _intervals(wide, seed, labels["set"]).tolist()
        interval_of = dict(zip(wide.drop(_GAME).columns, intervals, strict=True))
        for metric in METRICS:
            for (mechanism,), group in games.group_by("mechanism", maintain_order=True):
                cells = _summary_cells(group, metric, interval_of[f"{metric}_{mechanism}"])
                # Where no run is steady, one row remains to say so.
                if cells["n"] or (metric == "revenue" and cells["unsteady"]):
                    rows.append(labels | {"mechanism": mechanism, "metric": metric} | cells)
    full_rows = [row for row in rows if row["n"]]
    if not full_rows:
        return pl.DataFrame(schema=[*VARIANT, "mechanism", "metric", "mean"])
    width = pl.col("max") - pl.col("min")
    position = pl.when(width > _NARROW).then((pl.col("mean") - pl.col("min")) / width)
    table = pl.DataFrame(rows, infer_schema_length=None).select(list(full_rows[0]))
    return table.with_columns(pl.col("low", "high").fill_nan(None), position=position)


def _sign(low: float, high: float) -> int:
    """Return the sign of an interval, which is 0 if it holds zero."""
    return int(low > 1e-12) - int(high < -1e-12)


def _ranking(runs: pl.DataFrame, fitted: Sequence[str], seed: int) -> pl.DataFrame:
    """Compare each two mechanisms, under learning and at the median equilibrium."""
    rows = []
    measures = {name: pl.col(name) for metric in METRICS for name in (metric, f"{metric}_median")}
    for labels, games in _by_variant(_games(runs), fitted):
        mechanisms = games["mechanism"].unique(maintain_order=True)
        cases = list(itertools.product(METRICS, itertools.combinations(mechanisms, 2)))
        columns: list[pl.Expr] = []
        for metric, (a, b) in cases:
            gaps = [
                pl.col(f"{name}_{a}") - pl.col(f"{name}_{b}")
                for name in (metric, f"{metric}_median")
            ]
            both_known = gaps[0].is_not_null() & gaps[1].is_not_null()
            for gap in gaps:
                columns.append(pl.when(both_known).then(gap).alias(str(len(columns))))
        differences = _wide(games, **measures).select(*_GAME, *columns)
        intervals = _intervals(differences, seed, labels["set"]).reshape(-1, 2, 3).tolist()
        for (metric, pair), (learnt, static) in zip(cases, intervals, strict=True):
            if not np.isnan(learnt[0]):
                verdict = _VERDICTS[_sign(*learnt[1:]) * _sign(*static[1:])]
                rows.append((*labels.values(), metric, *pair, *learnt, static[0], verdict))
    names = [*VARIANT, "metric", "a", "b", "difference", "low", "high", "in_equilibrium", "order"]
    return pl.DataFrame(rows, names, orient="row").fill_nan(None)


def _comparisons(runs: pl.DataFrame, seed: int) -> pl.DataFrame:
    """Apply the paper's test to each distribution, with a run as its game's only equilibrium.

    A game with no steady run enters as an unsolved one does, with the metric's bounds.
    """
    played = pl.col("revenue").is_not_null() | (pl.col("unsteady") > 0)
    games = _games(runs).with_columns(
        pl.col(metric).alias(f"{metric}_{selection}")
        for metric in METRICS
        for selection in SELECTIONS
    )
    return pl.concat(
        relations.table(group.filter(played), seed).select(
            *(pl.lit(label).alias(name) for name, label in labels.items()), pl.all()
        )
        for labels, group in _by_variant(games)
    )


def run(
    summary: Path, comparisons: Path, ranking: Path, runs: Path, seed: int, fitted: list[str]
) -> None:
    """Write the study's three tables."""
    rows = read_frame(runs, "runs")
    write_csv(summary, summary_table(rows, fitted, seed))
    write_csv(comparisons, _comparisons(rows, seed))
    write_csv(ranking, _ranking(rows, fitted, seed))
