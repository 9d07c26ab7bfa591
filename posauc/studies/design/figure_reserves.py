"""A search's objective along the reserve."""

import plotnine as p9
import polars as pl

from posauc.plots.theme import LINES, PALETTE, labelled, look, nothing
from posauc.studies.design.search import DESIGN, goal_in_words, objective_of
from posauc.workflow.analysis.outcomes import IS_AUCTION
from posauc.workflow.report.figures.source import Source
from posauc.workflow.storage.frames import read_csv


def draw(source: Source) -> p9.ggplot:
    """At each reserve, the best of the other rules."""
    games, parts = source.outcomes().filter(IS_AUCTION, pl.col("welfare") > 0), []
    for row in (chosen := read_csv(source.tables[2])).iter_rows(named=True):
        own = games.filter(distribution=row["distribution"]).group_by(DESIGN, maintain_order=True)
        means = own.agg(mean=objective_of(row).mean())
        best = means.group_by("reserve_kind", "reserve", maintain_order=True).agg(pl.max("mean"))
        parts.append(
            best.with_columns(pl.lit(row[key]).alias(key) for key in ("distribution", "selection"))
        )
    if (rows := pl.concat(parts))["reserve"].n_unique() < 2:
        return nothing("The search has only one reserve.")
    first = chosen.row(0, named=True)
    return (
        p9.ggplot(
            labelled(rows), p9.aes("reserve", "mean", color="reserve_kind", linetype="selection")
        )
        + p9.geom_line(size=0.8)
        + p9.facet_wrap("distribution", scales="free_y")
        + p9.scale_color_manual(PALETTE[2::-1], name="Kind of reserve")
        + p9.scale_linetype_manual(LINES, name="Equilibrium found")
        + p9.labs(
            x="Reserve, in increments",
            y=" ".join(goal_in_words(first)).capitalize(),
        )
        + look(max(9, 4 * rows["distribution"].n_unique()), 4.6)
    )
