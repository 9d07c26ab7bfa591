"""Average over the solved games, and count the games that are left out."""

from collections.abc import Sequence

import polars as pl
from scipy.special import stdtrit

from posauc.metrics.names import SELECTIONS, SYMMETRIC
from posauc.runtime.seeds import stream
from posauc.workflow.analysis.bootstrap import FEWEST_GAMES, interval
from posauc.workflow.analysis.outcomes import (
    by_selection,
    metrics_in,
    point_of,
    study_metrics,
    study_point,
)


def table(outcomes: pl.DataFrame, seed: int = 0) -> pl.DataFrame:
    """Return an experiment's means, by point, metric, mechanism and equilibrium selection."""
    value = pl.col("value")
    defined = (pl.col("welfare") > 0) & pl.col("solved").is_not_null()
    keys = ("distribution", "metric", "mechanism", "selection")
    point = point_of(outcomes)
    rows = by_selection(outcomes.with_row_index("row")).group_by(*keys, *point[1:])
    means = rows.agg(
        mean=value.mean(),
        sd=value.std(),
        n=value.count(),
        unsolved=(defined & ~pl.col("solved")).sum(),
        undefined=(~defined).sum(),
        incomplete=(~pl.col("complete")).sum(),
        unproved=(~pl.col("proved")).sum(),
        estimated=pl.col("log10_count").count(),
        row=pl.col("row").min(),
    )
    return means.sort(
        pl.col("row").min().over(point),
        pl.col("metric").cast(pl.Enum(metrics_in(outcomes))),
        "row",
        pl.col("selection").cast(
            pl.Enum([*SELECTIONS, *SYMMETRIC, "envelope-min", "envelope-max"])
        ),
    ).select(
        *keys,
        "mean",
        "sd",
        "n",
        "unsolved",
        "undefined",
        "incomplete",
        *point[1:],
        "unproved",
        "estimated",
    )


def with_interval(means: pl.DataFrame) -> pl.DataFrame:
    """Add Student's 95% interval, `low` to `high`, to rows with a `mean`, an `sd` and an `n`."""
    quantile = pl.Series(stdtrit(means["n"].to_numpy() - 1.0, 0.975))
    error = pl.col("sd") / pl.col("n").sqrt()
    margin = pl.when(pl.col("n") >= FEWEST_GAMES).then(error * quantile)
    return means.with_columns(low=pl.col("mean") - margin, high=pl.col("mean") + margin)


def pooled(means: pl.DataFrame, left_out: Sequence[str]) -> pl.DataFrame:
    """Return the means over the distributions, each of which counts once."""
    kept = means.filter(~pl.col("distribution").is_in(left_out)).drop_nulls("mean")
    rows = kept.group_by("metric", "mechanism", "selection", maintain_order=True)
    return rows.agg(pl.col("mean").mean(), distributions=pl.len())


def study_means(games: pl.DataFrame, seed: int) -> pl.DataFrame:
    """Return a small study's means over its `n` solved games, with 95% intervals.

    If the same games were also solved with known values, `known_min` and `known_max` are the means
    at their least and greatest equilibria.
    """
    keys = [*study_point(games), "mechanism"]
    rows = []
    for key, group in games.group_by(keys, maintain_order=True):
        for metric in study_metrics(games):
            solved = group.drop_nulls(metric)
            low, high = interval(solved[metric].to_numpy(), stream(seed, "extension", str(key[0])))
            row = dict(zip(keys, key, strict=True))
            row |= {"metric": metric, "mean": solved[metric].mean(), "low": low, "high": high}
            if "revenue_min" in games:
                row |= {f"known_{end}": solved[f"{metric}_{end}"].mean() for end in ("min", "max")}
            rows.append(row | {"n": len(solved), "unsolved": len(group) - len(solved)})
    numbers = pl.col("^(mean|low|high|known_.*)$").cast(pl.Float64)
    return pl.DataFrame(rows, infer_schema_length=None).with_columns(numbers)
