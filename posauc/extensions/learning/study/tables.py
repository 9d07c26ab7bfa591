"""Where learners land in the range of equilibria, and how they rank the auctions."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from posauc.metrics.names import METRIC_COLUMNS, METRICS, POINT, SELECTIONS
from posauc.runtime.seeds import stream
from posauc.workflow.analysis import comparisons as relations
from posauc.workflow.analysis.bootstrap import pooled_intervals

VARIANT = ("set", "strategy", "step", "length", "rounds")
_GAME = (*POINT, "instance")
_ENDINGS = ("settled", "cycled", "neither")
_NARROW = 0.01  # In a range no wider, a position means nothing.


def _games(runs: pl.DataFrame) -> pl.DataFrame:
    """One row for each game and variant, with means over its seeds. Metrics count steady runs.

    A run from before steadiness was recorded counts as steady.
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


def _variants(runs: pl.DataFrame, fitted: Sequence[str]) -> Iterator[tuple[dict[str, Any], Any]]:
    games = _games(runs).filter(~pl.col("distribution").is_in(fitted))
    for key, own in games.group_by(VARIANT, maintain_order=True):
        yield dict(zip(VARIANT, key, strict=True)), own


def _strata(wide: pl.DataFrame) -> list[Any]:
    return [part.drop(_GAME).cast(pl.Float64).to_numpy() for part in wide.partition_by(POINT)]


def _wide(games: pl.DataFrame, **columns: pl.Expr) -> pl.DataFrame:
    """A row for each instance, and a column `NAME_MECHANISM` for each of two or more names."""
    return games.select(*_GAME, "mechanism", **columns).pivot(
        "mechanism", index=_GAME, values=list(columns)
    )


def summary(runs: pl.DataFrame, fitted: Sequence[str], seed: int) -> pl.DataFrame:
    """Means over distributions, of the games with both a run and a known equilibrium.

    `position` is 0 at the mean least equilibrium and 1 at the mean greatest, and
    `median_position` is the median of the same within each game. `inside` is the share of games
    that land within their own range. `unsteady` is the share of runs left out because their
    revenue had not stopped moving.
    """
    rows = []
    for labels, games in _variants(runs, fitted):
        own = {m: pl.when(pl.col(f"{m}_min").is_not_null()).then(m) for m in METRICS}
        wide = _wide(games, **own)
        ends = pooled_intervals(_strata(wide), stream(seed, "learning", labels["set"]))
        found = dict(zip(wide.drop(_GAME).columns, ends.tolist(), strict=True))
        for metric, ((mechanism,), every) in itertools.product(
            METRICS, games.group_by("mechanism", maintain_order=True)
        ):
            least, most = pl.col(f"{metric}_min"), pl.col(f"{metric}_max")
            row = labels | {"mechanism": mechanism, "metric": metric}
            used = every.drop_nulls([metric, f"{metric}_min"])
            counts = {"n": len(used), "left_out": len(every) - len(used)}
            unsteady = {"unsteady": every["unsteady"].mean()}
            if used.is_empty():
                rows += [row | counts | unsteady] * (metric == "revenue" and any(every["unsteady"]))
                continue
            inside = pl.col(metric).is_between(least - 1e-9, most + 1e-9)
            each = {s: pl.mean(f"{metric}_{s}") for s in SELECTIONS} | {"inside": inside.mean()}
            means = (
                used.group_by(POINT, maintain_order=True)
                .agg(pl.mean(*_ENDINGS, "regret"), **each)
                .drop(POINT)
                .mean()
            )
            place = ((pl.col(metric) - least) / (most - least)).filter(most - least > _NARROW)
            row |= dict(zip(("mean", "low", "high"), found[f"{metric}_{mechanism}"], strict=True))
            rows.append(
                row
                | means.row(0, named=True)
                | counts
                | {"median_position": used.select(place.median()).item()}
                | unsteady
            )
    if not any("mean" in row for row in rows):
        return pl.DataFrame(schema=[*VARIANT, "mechanism", "metric", "mean"])
    width = pl.col("max") - pl.col("min")
    position = pl.when(width > _NARROW).then((pl.col("mean") - pl.col("min")) / width)
    names = next(list(row) for row in rows if "mean" in row)
    table = pl.DataFrame(rows, infer_schema_length=None).select(names)
    return table.with_columns(pl.col("low", "high").fill_nan(None), position=position)


def _order(low: float, high: float) -> int:
    return int(low > 1e-12) - int(high < -1e-12)


def ranking(runs: pl.DataFrame, fitted: Sequence[str], seed: int) -> pl.DataFrame:
    """Each pair's paired difference under learning, and at the median equilibrium."""
    rows = []
    for labels, games in _variants(runs, fitted):
        wide = _wide(games, **{name: pl.col(name) for m in METRICS for name in (m, f"{m}_median")})
        pairs = list(
            itertools.product(
                METRICS, itertools.combinations(games["mechanism"].unique(maintain_order=True), 2)
            )
        )
        columns: list[Any] = []
        for m, (a, b) in pairs:
            gaps = [pl.col(f"{name}_{a}") - pl.col(f"{name}_{b}") for name in (m, f"{m}_median")]
            both = gaps[0].is_not_null() & gaps[1].is_not_null()
            columns += [
                pl.when(both).then(gap).alias(str(len(columns) + k)) for k, gap in enumerate(gaps)
            ]
        found = pooled_intervals(
            _strata(wide.select(*_GAME, *columns)), stream(seed, "learning", labels["set"])
        )
        for (metric, (a, b)), (learnt, static) in zip(
            pairs, found.reshape(-1, 2, 3).tolist(), strict=True
        ):
            if not np.isnan(learnt[0]):
                order = {1: "same", -1: "reversed", 0: "unclear"}[
                    _order(*learnt[1:]) * _order(*static[1:])
                ]
                rows.append((*labels.values(), metric, a, b, *learnt, static[0], order))
    names = [*VARIANT, "metric", "a", "b", "difference", "low", "high", "in_equilibrium", "order"]
    return pl.DataFrame(rows, names, orient="row").fill_nan(None)


def comparisons(runs: pl.DataFrame, seed: int) -> pl.DataFrame:
    """The paper's test for each distribution, in which a game's least and greatest are one.

    A game with no steady run enters as an unsolved one does, with the metric's bounds.
    """
    played = pl.col("revenue").is_not_null() | (pl.col("unsteady") > 0)
    games = _games(runs).with_columns(
        pl.col(m).alias(f"{m}_{s}") for m in METRICS for s in SELECTIONS
    )
    return pl.concat(
        relations.table(own.filter(played), seed).select(
            *(pl.lit(x).alias(name) for name, x in zip(VARIANT, key, strict=True)), pl.all()
        )
        for key, own in games.group_by(VARIANT, maintain_order=True)
    )
