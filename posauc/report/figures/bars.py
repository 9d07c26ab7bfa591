"""Bars at the median equilibrium, with whiskers from the least to the greatest."""

from collections.abc import Sequence

import plotnine as p9
import polars as pl

from posauc.analysis.summary import pooled as pool
from posauc.metrics.names import METRICS
from posauc.report.figures.source import Names, Source, ranges
from posauc.report.figures.theme import COLOURS, INK, SHARE, labelled, look, nothing, undefined


def bar_plot(rows: pl.DataFrame, group: str | None) -> p9.ggplot:
    """`rows` are `ranges`. Bars stand side by side for each value of the column `group`."""
    rows = labelled(rows)
    mechanisms = rows["mechanism"].unique().sort().to_list()
    groups = rows[group].cast(str).unique(maintain_order=True).to_list() if group else mechanisms
    width, x = (
        0.8,
        pl.col(group or "mechanism").cast(str).replace_strict(groups, range(len(groups))),
    )
    if group:
        width /= len(mechanisms)
        place = pl.col("mechanism").to_physical().rank("dense")
        x += (place - (place.max() + 1) / 2).over("metric") * width
    return (
        p9.ggplot(rows.with_columns(x=x), p9.aes("x", "median"))
        + p9.geom_col(
            p9.aes(fill="mechanism"),
            width=width,
            position="identity",
            show_legend=bool(group and mechanisms[1:]),
        )
        + p9.geom_errorbar(p9.aes(ymin="min", ymax="max"), width=width / 2, color=INK, size=0.4)
        + p9.scale_fill_manual(COLOURS, name="Mechanism")
        + p9.scale_x_continuous(breaks=list(range(len(groups))), labels=groups)
        + p9.labs(x="Mechanism", y=SHARE)
    )


def draw(
    source: Source,
    distributions: Names = None,
    mechanisms: Names = None,
    metrics: Sequence[str] = METRICS,
    pooled: bool = False,
    swept: Sequence[str] = (),
) -> p9.ggplot:
    means = source.means(distributions, mechanisms).filter(pl.col("metric").is_in(metrics))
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
    height = 6 if panels > 3 else 4.6
    if pooled:
        return bar_plot(ranges(means), None) + facets + look(8, height)
    count = means["distribution"].n_unique()
    plot = bar_plot(ranges(means, "distribution"), "distribution") + facets
    plot += [p9.labs(x="Distribution"), look(max(8, 1.4 * count), height)]
    return plot + slanted if count > 4 else plot
