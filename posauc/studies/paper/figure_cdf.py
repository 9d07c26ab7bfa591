"""The distribution of one metric over games, at each equilibrium selection."""

import numpy as np
import plotnine as p9
import polars as pl

from posauc.plots.theme import COLOURS, LINES, axis_label, labelled, legend, look, nothing
from posauc.workflow.report.figures.source import Names, Source

AT_MOST = "Share of games at or below"


def _steps(values: pl.DataFrame) -> pl.DataFrame:
    """Each curve runs from one edge of its panel to the other."""
    curve = ["distribution", "mechanism", "selection"]
    share = (pl.col("value").rank("max") / pl.len()).over(curve)
    ends = pl.DataFrame({"value": [-np.inf, np.inf], "share": [0.0, 1.0]})
    edges = values.select(curve).join(ends, how="cross")
    return pl.concat([values.with_columns(share=share), edges]).unique().sort(*curve, "value")


def draw(source: Source, distributions: Names, mechanisms: Names, metric: str) -> p9.ggplot:
    values = source.values(metric, distributions, mechanisms)
    if values.is_empty():
        return nothing()
    lines = p9.aes("value", "share", color="mechanism", linetype="selection")
    return (
        p9.ggplot(_steps(labelled(values)), lines)
        + p9.geom_step(size=0.7)
        + p9.facet_wrap("distribution")
        + p9.scale_color_manual(COLOURS, name="Mechanism")
        + p9.scale_linetype_manual(LINES, name="Equilibrium found")
        + p9.labs(x=axis_label(metric), y=AT_MOST)
        + legend(values)
        + look(8, 4)
    )
