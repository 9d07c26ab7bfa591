"""How often the paper's test gives stars to pure noise. Run this file for docs/model.md's table."""

import numpy as np
import polars as pl

from posauc.metrics.names import METRICS, PAPER_POINT, SELECTIONS
from posauc.workflow.analysis import comparisons

MECHANISMS = ("GFP", "uGSP", "wGSP", "VCG", "dVCG")


def false_positive_rates(instances, families):
    """Return the shares of comparisons with any star and with two, where no relation is true."""
    rng = np.random.default_rng(instances)
    labels = [
        (str(k), name, i) for k in range(families) for name in MECHANISMS for i in range(instances)
    ]
    games = pl.DataFrame(labels, ["distribution", "mechanism", "instance"], orient="row")
    noise = {metric: pl.Series(rng.normal(0.5, 0.1, len(games))) for metric in METRICS}
    games = games.with_columns(
        **{key: pl.lit(value) for key, value in PAPER_POINT.items()},
        **{f"{metric}_{at}": noise[metric] for metric in METRICS for at in SELECTIONS},
        welfare=1.0,
        envy_bound=1.0,
    )
    stars = comparisons.table(games, 0)["stars"]
    return (stars > 0).mean(), (stars == 2).mean()


if __name__ == "__main__":
    for count in (2, 5, 20, 200):
        starred, two_stars = false_positive_rates(count, families=250)
        print(f"| {count} | {starred:.2%} | {two_stars:.2%} |")
