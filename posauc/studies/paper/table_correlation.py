"""Test whether the worst efficiency rises with the top position's share of the welfare."""

import math

import polars as pl
from scipy import stats

from posauc.metrics.names import POINT
from posauc.workflow.analysis.outcomes import IS_AUCTION


def with_top_share(outcomes: pl.DataFrame) -> pl.DataFrame:
    """Return the solved games, with the top ad's share of the welfare in the best allocation."""
    shares = outcomes.filter(mechanism="VCG").select(*POINT, "instance", "top_share")
    auctions = outcomes.filter(IS_AUCTION).drop("top_share").drop_nulls("efficiency_min")
    return auctions.join(shares, (*POINT, "instance"), maintain_order="left")


def table(outcomes: pl.DataFrame, seed: int = 0) -> pl.DataFrame:
    """Return Spearman's ρ for each distribution and mechanism, with Bonferroni's corrected p."""
    rows = []
    for key, games in with_top_share(outcomes).group_by(
        "distribution", "mechanism", maintain_order=True
    ):
        # Rounding makes the many fully efficient games tie, as they do in exact arithmetic.
        share = games["top_share"].round(12)
        efficiency = games["efficiency_min"].round(12)
        rho = p = None
        if len(games) > 2 and share.n_unique() > 1 and efficiency.n_unique() > 1:
            rho, p = stats.spearmanr(share, efficiency)
            # Two of the n! orders are perfect, so an exact test gives no less than this.
            p = max(p, 2 / math.factorial(len(games)))
        rows.append((*key, len(games), share.mean(), rho, p))
    schema = {"distribution": str, "mechanism": str, "n": int}
    frame = pl.DataFrame(
        rows, schema | dict.fromkeys(("mean_top_share", "rho", "p"), float), orient="row"
    )
    return frame.with_columns(corrected_p=(pl.col("p") * pl.col("p").count()).clip(0, 1))
