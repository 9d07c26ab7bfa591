"""One value from each inferred interval."""

import polars as pl


def value_at(point: str) -> pl.Expr:
    """In increments. The highest own bid stands in for a missing upper end."""
    high = pl.col("high").fill_null(pl.max_horizontal("low", "top_bid"))
    points = {"middle": (pl.col("low") + high) / 2, "high": high}
    return points.get(point, pl.col(point)).clip(0).round(6).alias("value")
