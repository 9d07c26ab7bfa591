"""An experiment's means as bars, by mechanism and by distribution or swept value."""

from collections.abc import Sequence

import plotnine as p9
import polars as pl

from posauc.plots.solutions import bar_plot
from posauc.plots.theme import labelled, look, nothing, undefined
from posauc.workflow.analysis.summary import pooled as pool
from posauc.workflow.report.figures.source import Names, Source, ranges


def draw(
    source: Source,
    distributions: Names = None,
    mechanisms: Names = None,
    metrics: Names = None,
    pooled: bool = False,
    swept: Sequence[str] = (),
) -> p9.ggplot:
    means = source.means(distributions, mechanisms)
    means = means.filter(pl.col("metric").is_in(metrics)) if metrics else means
    means = pool(means, source.fitted) if pooled else means
    if means.is_empty():
        return nothing()
    panels = means["metric"].n_unique()
    slanted = p9.theme(axis_text_x=p9.element_text(rotation=30, ha="right"))
    if swept:
        point = pl.concat_str(swept, separator=", ")
        rows = ranges(means.with_columns(point=point), "distribution", "point")
        columns, points = rows["distribution"].n_unique(), rows["point"].n_unique()
        plot = bar_plot(rows, "point") + p9.facet_grid("metric", "distribution", scales="free_y")
        plot += undefined(labelled(rows), (points - 1) / 2)
        plot += p9.labs(x=", ".join(swept).replace("_", " ").capitalize())
        plot += look(max(8, 1 + 0.8 * columns * points), 1.5 + 1.7 * panels)
        return plot + slanted if len(swept) > 1 else plot
    facets = p9.facet_wrap("metric", ncol=3 if panels == 3 else 2, scales="free")
    height = 3 * -(-panels // 2) if panels > 3 else 4.6
    if pooled:
        return bar_plot(ranges(means), None) + facets + look(8, height)
    count = means["distribution"].n_unique()
    plot = bar_plot(ranges(means, "distribution"), "distribution") + facets
    plot += [p9.labs(x="Distribution"), look(max(8, 1.4 * count), height)]
    return plot + slanted if count > 4 else plot
