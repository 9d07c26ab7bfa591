"""The means of a `BatchStudy`, with a panel for each metric and distribution."""

import plotnine as p9
import polars as pl

from posauc.plots.theme import colours, labelled, legend, look, nothing
from posauc.workflow.report.figures.source import Source
from posauc.workflow.storage.frames import read_csv


def means_of(source: Source) -> pl.DataFrame:
    rows = read_csv(source.tables[0]).drop_nulls("mean")
    return labelled(rows) if len(rows) else rows


def panels(rows: pl.DataFrame, x: str) -> p9.ggplot:
    return (
        p9.ggplot(rows, p9.aes(x, "mean"))
        + p9.facet_grid("metric", "distribution", scales="free_y")
        + p9.scale_color_manual(colours(rows), name="Mechanism")
        + p9.scale_fill_manual(colours(rows), name="Mechanism")
        + look(max(8, 2.4 * rows["distribution"].n_unique()), 5.6)
    )


def lines(source: Source, x: str, **labels: str) -> p9.ggplot:
    """Along the column `x`, with bands for the intervals."""
    if (rows := means_of(source)).is_empty():
        return nothing()
    band = p9.aes(ymin="low", ymax="high", fill="mechanism")
    return (
        panels(rows, x)
        + p9.geom_ribbon(band, rows.drop_nulls("low"), alpha=0.2)
        + p9.geom_line(p9.aes(color="mechanism"), size=0.8)
        + p9.labs(x=labels["along"], y=labels["y"])
        + legend(rows)
    )
