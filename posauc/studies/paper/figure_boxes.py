"""Box plots of one metric over games, at each equilibrium selection."""

import plotnine as p9
import polars as pl

from posauc.plots.theme import COLOURS, INK, axis_label, labelled, legend, look, nothing
from posauc.workflow.report.figures.source import Names, Source

_BOX = ["distribution", "selection", "mechanism"]


def _boxes(values: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Tukey's boxes, side by side for the mechanisms, and the values beyond their whiskers."""
    value, mechanisms = pl.col("value"), values["mechanism"].n_unique()
    lower, middle, upper = (value.quantile(share, "linear") for share in (0.25, 0.5, 0.75))
    within = value.is_between(lower - 1.5 * (upper - lower), upper + 1.5 * (upper - lower))
    place = (pl.col("mechanism").to_physical().rank("dense") - (mechanisms + 1) / 2) / mechanisms
    values = values.with_columns(x=pl.col("selection").to_physical() + 0.8 * place)
    ends = {"low": value.filter(within).min(), "high": value.filter(within).max()}
    boxes = values.group_by(*_BOX, "x", maintain_order=True).agg(
        lower=lower, middle=middle, upper=upper, **ends
    )
    x, half = pl.col("x"), 0.37 / mechanisms
    return boxes.with_columns(left=x - half, right=x + half), values.filter(~within.over(_BOX))


def draw(source: Source, distributions: Names, mechanisms: Names, metric: str) -> p9.ggplot:
    values = source.values(metric, distributions, mechanisms)
    if values.is_empty():
        return nothing()
    boxes, outliers = _boxes(labelled(values))
    names, line = boxes["selection"].unique().sort().to_list(), {"color": INK, "size": 0.35}
    box = p9.aes(xmin="left", xmax="right", ymin="lower", ymax="upper", fill="mechanism")
    return (
        p9.ggplot(boxes)
        + p9.geom_segment(p9.aes("x", "low", xend="x", yend="high"), **line)
        + p9.geom_rect(box, **line)
        + p9.geom_segment(p9.aes("left", "middle", xend="right", yend="middle"), color=INK)
        + p9.geom_point(p9.aes("x", "value"), outliers, color=INK, size=0.5, alpha=0.5)
        + p9.facet_wrap("distribution", nrow=1)
        + p9.scale_x_continuous(breaks=list(range(len(names))), labels=names)
        + p9.scale_fill_manual(COLOURS, name="Mechanism")
        + p9.labs(x="Equilibrium found", y=axis_label(metric))
        + legend(values)
        + look(9, 4.4)
    )
