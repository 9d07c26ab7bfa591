"""Means and the paper's paired tests, where each game has one figure for each measure."""

import itertools

import numpy as np
import polars as pl

from posauc.runtime.seeds import stream
from posauc.workflow.analysis.bootstrap import interval, resampled_means
from posauc.workflow.analysis.comparisons import Bounds, Sample, p_values, verdict

MEASURES = ("efficiency", "revenue", "profit")
KNOWN = [f"{metric}_{end}" for metric in MEASURES[:2] for end in ("min", "max")]


def point_of(games: pl.DataFrame) -> list[str]:
    return [name for name in ("distribution", "share", "level") if name in games]


def summary(games: pl.DataFrame, seed: int) -> pl.DataFrame:
    """Over the `n` solved games. `known_min` and `known_max` are theirs with known values."""
    rows, keys = [], [*point_of(games), "mechanism"]
    for (key, own), metric in itertools.product(
        games.group_by(keys, maintain_order=True), filter(games.__contains__, MEASURES)
    ):
        solved = own.drop_nulls(metric)
        low, high = interval(solved[metric].to_numpy(), stream(seed, "extension", str(key[0])))
        row = dict(zip(keys, key, strict=True)) | {
            "metric": metric,
            "mean": solved[metric].mean(),
            "low": low,
            "high": high,
        }
        row |= {
            f"known_{end}": solved[f"{metric}_{end}"].mean()
            for end in ("min", "max")
            if KNOWN[0] in own
        }
        rows.append(row | {"n": len(solved), "unsolved": len(own) - len(solved)})
    return pl.DataFrame(rows, infer_schema_length=None).with_columns(
        pl.col("^(mean|low|high|known_.*)$").cast(pl.Float64)
    )


def comparisons(games: pl.DataFrame, seed: int) -> pl.DataFrame:
    """An unsolved game enters with the bounds 0 and 1. A family of tests is one distribution's."""
    rows, point = list[dict](), point_of(games)
    for key, own in games.group_by(point, maintain_order=True):
        for metric in filter(games.__contains__, MEASURES):
            wide = (
                own.pivot("mechanism", index="instance", values=metric)
                .drop("instance")
                .cast(pl.Float64)
            )
            values, count = wide.to_numpy(), wide.width
            ends = np.hstack((np.nan_to_num(values), np.nan_to_num(values, nan=1.0)))
            means = resampled_means(ends, stream(seed, "extension", str(key[0])))
            samples = [
                Sample(*(Bounds(x[:, [k] * 3], x[:, [count + k] * 3]) for x in (ends, means)))
                for k in range(count)
            ]
            for a, b in itertools.combinations(range(count), 2):
                p = p_values(samples[a], samples[b])
                rows.append(
                    dict(zip(point, key, strict=True))
                    | {
                        "metric": metric,
                        "a": wide.columns[a],
                        "b": wide.columns[b],
                        "n": len(wide),
                        "p": p,
                    }
                )
    tests = len(rows) // games["distribution"].n_unique()
    judged = [row | verdict(row["p"], tests) | {"tests": tests} for row in rows]
    return (
        pl.DataFrame(judged, infer_schema_length=None).drop("robust")
        if rows
        else pl.DataFrame(schema=[*point, "metric", "a", "b", "relation"])
    )
