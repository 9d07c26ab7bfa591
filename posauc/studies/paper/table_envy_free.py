"""Count how often envy-free pure equilibria exist, and what share of the pure ones they are."""

import polars as pl

from posauc.metrics.names import POINT


def table(outcomes: pl.DataFrame, seed: int = 0) -> pl.DataFrame:
    free = pl.col("envy_free_count").fill_null(0)
    pure = pl.col("pure_count")
    exists = free > 0
    return (
        outcomes.drop_nulls("envy_bound")
        .group_by(*POINT, "mechanism", maintain_order=True)
        .agg(
            games=pl.len(),
            with_pure=(pure > 0).mean(),
            with_envy_free=exists.mean(),
            median_pure_count=pure.median(),
            median_envy_free_count=free.filter(exists).median(),
            median_envy_free_share=(free / pure).filter(exists).median(),
        )
    )
