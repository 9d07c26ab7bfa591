"""Revenue against efficiency and relevance, for each design of a search."""

import plotnine as p9
import polars as pl

from posauc.metrics.names import BENCHMARKS
from posauc.plots.theme import INK, axis_label, labelled, look, nothing, ordered
from posauc.studies.design.search import DESIGN
from posauc.workflow.report.figures.source import Source
from posauc.workflow.storage.frames import read_csv

_SELECTIONS = {"min": "Worst", "median": "Median", "max": "Best"}


def draw(source: Source) -> p9.ggplot:
    means = source.means().filter(~pl.col("mechanism").is_in(BENCHMARKS))
    if means.is_empty():
        return nothing()
    keys = ["distribution", "selection", *DESIGN]
    designs = means.pivot("metric", index=keys, values="mean")
    chosen = read_csv(source.tables[2]).select(*keys, chosen=True)
    designs = designs.join(chosen.cast({"squashing": float}), keys, "left", maintain_order="left")
    rows = designs.unpivot(["efficiency", "relevance"], index=[*keys, "revenue", "chosen"])
    rows = rows.with_columns(
        panel=pl.format("{}\n{}", "distribution", "variable"),
        equilibrium=pl.col("selection").replace(_SELECTIONS) + " equilibrium found",
    ).sort(pl.col("distribution").cast(ordered(rows, "distribution").dtype), maintain_order=True)
    rows = labelled(rows.with_columns(ordered(rows, "panel"), ordered(rows, "equilibrium")))
    return (
        p9.ggplot(rows, p9.aes("value", "revenue"))
        + p9.geom_point(p9.aes(color="squashing", shape="reserve_kind", size="reserve"), stroke=0)
        + p9.geom_point(data=rows.filter("chosen"), size=6, fill="none", color=INK, stroke=0.6)
        + p9.facet_grid("panel", "equilibrium")
        + p9.scale_color_cmap("cividis", name="Squashing")
        + p9.scale_size_continuous(range=(1.2, 3.6), name="Reserve")
        + p9.labs(x="Efficiency or relevance, as the row says", shape="Kind of reserve")
        + p9.labs(y=axis_label("revenue"))
        + look(10, 1.5 + 2 * rows["panel"].n_unique())
        + p9.theme(legend_position="right")
    )
