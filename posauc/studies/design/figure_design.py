"""Draw the designs of a search."""

import plotnine as p9
import polars as pl

from posauc.plots.theme import INK, LINES, PALETTE, axis_label, labelled, look, nothing, ordered
from posauc.studies.design.search import DESIGN, goal_in_words, objective_of
from posauc.workflow.analysis.outcomes import IS_AUCTION
from posauc.workflow.report.figures.source import Source
from posauc.workflow.storage.frames import read_csv

_SELECTIONS = {"min": "Worst", "median": "Median", "max": "Best"}


def trade_offs(source: Source) -> p9.ggplot:
    """Draw each design's revenue against its efficiency and relevance, and ring the chosen ones."""
    means = source.means().filter(IS_AUCTION)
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
    ).sort(ordered(rows, "distribution"), maintain_order=True)
    rows = labelled(rows.with_columns(ordered(rows, "panel"), ordered(rows, "equilibrium")))
    return (
        p9.ggplot(rows, p9.aes("value", "revenue"))
        + p9.geom_point(p9.aes(color="squashing", shape="reserve_kind", size="reserve"), stroke=0)
        + p9.geom_point(data=rows.filter("chosen"), size=6, fill="none", color=INK, stroke=0.6)
        + p9.facet_grid("panel", "equilibrium")
        + p9.scale_color_cmap("cividis", name="Squashing")
        + p9.scale_size_continuous(range=(1.2, 3.6), name="Reserve")
        + p9.labs(
            x="Efficiency or relevance, as the row says",
            y=axis_label("revenue"),
            shape="Kind of reserve",
        )
        + look(10, 1.5 + 2 * rows["panel"].n_unique())
        + p9.theme(legend_position="right")
    )


def reserves(source: Source) -> p9.ggplot:
    """Draw the objective along the reserve, with the best of the other rules at each reserve."""
    games = source.outcomes().filter(IS_AUCTION, pl.col("welfare") > 0)
    chosen = read_csv(source.tables[2]).rows(named=True)
    curves = []
    for row in chosen:
        designs = games.filter(distribution=row["distribution"]).group_by(
            DESIGN, maintain_order=True
        )
        means = designs.agg(mean=objective_of(row).mean())
        best = means.group_by("reserve_kind", "reserve", maintain_order=True).agg(pl.max("mean"))
        curves.append(
            best.with_columns(pl.lit(row[key]).alias(key) for key in ("distribution", "selection"))
        )
    rows = labelled(pl.concat(curves))
    if rows["reserve"].n_unique() < 2:
        return nothing("The search has only one reserve.")
    return (
        p9.ggplot(rows, p9.aes("reserve", "mean", color="reserve_kind", linetype="selection"))
        + p9.geom_line(size=0.8)
        + p9.facet_wrap("distribution", scales="free_y")
        + p9.scale_color_manual(PALETTE[2::-1], name="Kind of reserve")
        + p9.scale_linetype_manual(LINES, name="Equilibrium found")
        + p9.labs(x="Reserve, in increments", y=" ".join(goal_in_words(chosen[0])).capitalize())
        + look(max(9, 4 * rows["distribution"].n_unique()), 4.6)
    )
