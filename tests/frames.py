"""Tables of outcomes with chosen numbers, for tests of the statistics."""

import numpy as np
import polars as pl

from posauc.metrics.names import METRICS, PAPER_POINT, SELECTIONS

NOISE = np.random.default_rng(0).uniform(-0.01, 0.01, (3, 60))


def games(mechanism, levels, unsolved=0, noise=0, **labels):
    """Sixty games whose metrics at min, median and max lie about `levels`."""
    solved = pl.int_range(60) >= unsolved
    labels = {"distribution": "V-LN", **PAPER_POINT, "mechanism": mechanism, **labels}
    metrics = {
        f"{metric}_{selection}": pl.when(solved).then(pl.lit(pl.Series(level + NOISE[noise])))
        for metric in METRICS
        for selection, level in zip(SELECTIONS, levels, strict=True)
    }
    return pl.DataFrame({**labels, "instance": range(60)}).with_columns(
        **metrics,
        welfare=1.0,
        envy_bound=1.0,
        solved=solved,
        complete=True,
        proved=True,
        runs=None,
        log10_count=pl.lit(None, pl.Float64),
    )
