"""The plot of `compare`."""

from collections.abc import Mapping
from pathlib import Path

import plotnine as p9
import polars as pl

from posauc.api.solution import Solution, vcg_metrics
from posauc.report.catalogue import WHISKERS
from posauc.report.figures.bars import bar_plot
from posauc.report.figures.theme import look, nothing
from posauc.report.saving import save


def save_comparison(solutions: Mapping[str, Solution], path: Path) -> None:
    rows = [
        (metric, name, found.min, found.median, found.max)
        for name, solution in solutions.items()
        for metric, found in solution.metrics.items()
        if found
    ]
    if not rows:
        return save(nothing("No mechanism has an equilibrium with defined metrics."), path)
    vcg = vcg_metrics(next(iter(solutions.values())))
    rows += [(metric, "VCG", x, x, x) for metric, x in vcg.items() if x is not None]
    caption = WHISKERS
    if partial := [name for name, solution in solutions.items() if not solution.complete]:
        caption += f"\nIncomplete: {', '.join(partial)}."
    frame = pl.DataFrame(rows, ["metric", "mechanism", "min", "median", "max"], orient="row")
    across = frame["metric"].n_unique()
    facets = p9.facet_wrap("metric", nrow=1, scales="free")
    return save(
        bar_plot(frame, None) + facets + p9.labs(caption=caption) + look(3.6 * across, 4.8), path
    )
