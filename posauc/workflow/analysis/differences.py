"""Test between the values of a varied parameter, on instances that share their random draws."""

import polars as pl
from scipy.special import stdtr

from posauc.workflow.analysis.bootstrap import FEWEST_GAMES
from posauc.workflow.analysis.outcomes import by_selection, point_of, varied_in
from posauc.workflow.analysis.summary import with_interval

_LEVEL = 0.05
_ROUNDING = 1e-12


def _differences(games: pl.DataFrame, keys: list[str], parameter: str) -> pl.DataFrame:
    """Return the mean of b's value less a's, for each pair of a parameter's values a and b."""
    others = [key for key in keys if key != parameter]
    parts = games.select(*keys, "instance", "value").partition_by(parameter)
    change = pl.col("value_right") - pl.col("value")
    return pl.concat(
        first.join(second, [*others, "instance"], maintain_order="left")
        .group_by(others, maintain_order=True)
        .agg(
            parameter=pl.lit(parameter),
            a=pl.first(parameter),
            b=pl.first(f"{parameter}_right"),
            mean=change.mean(),
            sd=change.std(),
            n=change.count(),
            differing=(change.abs() > _ROUNDING).sum(),
        )
        for place, first in enumerate(parts)
        for second in parts[place + 1 :]
    )


def table(outcomes: pl.DataFrame, seed: int = 0) -> pl.DataFrame:
    """Return a two-sided paired t test for each pair of values, with all else held fixed.

    A test covers the `n` instances that are solved at both values. The tests of one distribution
    are a family, for Bonferroni's correction.
    """
    keys = [*point_of(outcomes), "metric", "mechanism", "selection"]
    games = by_selection(outcomes)
    varied = [name for name in varied_in(outcomes) if outcomes[name].n_unique() > 1]
    rows = pl.concat([_differences(games, keys, name) for name in varied], how="diagonal_relaxed")
    statistic = (rows["mean"].abs() / rows["sd"] * rows["n"].sqrt()).fill_nan(0)
    tail = pl.Series(stdtr(rows["n"].to_numpy() - 1.0, -statistic.to_numpy()))
    # No test of so many differing pairs can give less than an exact sign-flip test does.
    least = 0.5 ** pl.col("differing").cast(float)
    p = (2 * pl.max_horizontal(pl.lit(tail), least)).clip(upper_bound=1)
    rows = with_interval(rows).with_columns(
        p=pl.when(pl.col("n") >= FEWEST_GAMES).then(p), tests=pl.len().over("distribution")
    )
    return rows.select(
        *("distribution", "metric", "mechanism", "selection", "parameter", "a", "b"),
        pl.col("mean").alias("difference"),
        *("low", "high", "p"),
        (pl.col("p") <= _LEVEL / pl.col("tests")).fill_null(False).alias("significant"),
        *("tests", "n"),
        *(name for name in point_of(outcomes)[1:] if name in rows),
    )
