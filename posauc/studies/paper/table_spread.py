"""Measure how far revenue and efficiency differ between the equilibria of one game."""

import polars as pl

from posauc.metrics.names import POINT
from posauc.workflow.analysis.outcomes import IS_AUCTION

STEADY = 0.001  # A game is steady if both relative gaps are below this.


def relative_gap(metric: str) -> pl.Expr:
    """Return the gap between the best and the worst equilibrium, as a share of the best."""
    least, most = pl.col(f"{metric}_min"), pl.col(f"{metric}_max")
    return pl.when(most > 0).then((most - least) / most).otherwise(most - least)


def table(outcomes: pl.DataFrame, seed: int = 0) -> pl.DataFrame:
    """Summarise the gaps. `all_listed` is the share of games that sem-mixed enumerated fully."""
    revenue, efficiency = relative_gap("revenue"), relative_gap("efficiency")
    run = pl.element().struct
    finished = (run["solver"] == "sem-mixed") & (run["status"] == "solved")
    return (
        outcomes.filter(IS_AUCTION)
        .group_by(*POINT, "mechanism", maintain_order=True)
        .agg(
            games=pl.len(),
            all_listed=pl.col("runs").list.eval(finished).list.any().mean(),
            one_equilibrium=(pl.col("pure_count") + pl.col("mixed_count") == 1).mean(),
            steady=((revenue < STEADY) & (efficiency < STEADY)).mean(),
            max_revenue_gap=revenue.max(),
            max_efficiency_gap=efficiency.max(),
        )
    )
