"""One value from each inferred interval."""

import polars as pl

from posauc.settings.setting import MAX_INCREMENTS


def value_at(point: str) -> pl.Expr:
    """In increments. The highest own bid stands in for a missing upper end."""
    high = pl.col("high").fill_null(pl.max_horizontal("low", "top_bid"))
    value = {"low": pl.col("low"), "middle": (pl.col("low") + high) / 2, "high": high}[point]
    return value.clip(0, MAX_INCREMENTS).round(6).alias("value")
