"""The means of a `SmallStudy`: along its levels if it has any, and otherwise side by side."""

import plotnine as p9

from posauc.plots.theme import nothing
from posauc.workflow.report.figures.means import lines, means_of, panels
from posauc.workflow.report.figures.source import Source

_Y = "Share of the optimal welfare"


def draw(source: Source, along: str) -> p9.ggplot:
    if (rows := means_of(source)).is_empty():
        return nothing()
    if "level" in rows and rows["level"].n_unique() > 1:
        return lines(source, "level", along=along, y=_Y)
    spans = p9.aes(ymin="low", ymax="high", color="mechanism")
    return (
        panels(rows, "mechanism")
        + p9.geom_point(p9.aes(color="mechanism"), size=3, show_legend=False)
        + p9.geom_linerange(spans, rows.drop_nulls("low"), show_legend=False)
        + p9.labs(x="Mechanism", y=_Y)
    )
