"""The distribution of the number of pure equilibria, and of those without envy."""

import plotnine as p9
import polars as pl

from posauc.plots.theme import COLOURS, labelled, legend, look, nothing
from posauc.studies.paper.figure_cdf import AT_MOST
from posauc.workflow.report.figures.source import Source


def draw(source: Source) -> p9.ggplot:
    games = source.outcomes().drop_nulls(["envy_bound", "pure_count"])
    if games.is_empty():
        return nothing()
    keys = ("distribution", "mechanism", "kind")
    counts = pl.concat(
        games.select(*keys[:2], kind=pl.lit(kind), count=pl.col(column).fill_null(0).cast(float))
        for kind, column in (("All pure", "pure_count"), ("Envy-free", "envy_free_count"))
    )
    # A log scale has no 0, so each line starts at the share of games without an equilibrium.
    steps = counts.with_columns(
        share=(pl.col("count").rank("max") / pl.len()).over(keys), x=pl.col("count").clip(0.7)
    )
    return (
        p9.ggplot(labelled(steps).sort("x"), p9.aes("x", "share", linetype="kind"))
        + p9.geom_step(p9.aes(color="mechanism"), size=0.7)
        + p9.facet_wrap("distribution")
        + p9.scale_x_log10(labels=lambda breaks: [f"{x:,.0f}" for x in breaks])
        + p9.scale_y_continuous(limits=(0, 1))
        + p9.scale_color_manual(COLOURS, name="Mechanism")
        + p9.labs(x="Number of pure equilibria", y=AT_MOST, linetype="Equilibria")
        + legend(games)
        + look(8, 5.5)
    )
