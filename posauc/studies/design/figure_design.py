"""Draw the designs of a search. The height of each is the mean that the search chose on."""

from typing import Any

import plotnine as p9
import polars as pl

from posauc.plots.theme import INK, PALETTE, look, nothing, ordered
from posauc.studies.design.search import (
    DESIGN,
    EQUILIBRIA,
    design_means,
    goal_in_words,
    with_families,
)
from posauc.workflow.report.figures.source import Source
from posauc.workflow.storage.frames import read_csv, read_frame


def designs_of(source: Source, entry: dict[str, Any]) -> tuple[pl.DataFrame, str]:
    """Return each design's means at each selection, and the objective in words."""
    games = with_families(read_frame(source.tables[0], "experiment"), entry)
    chosen = read_csv(source.tables[1]).cast({"squashing": float})
    goals = chosen.unique(["distribution", "selection"], keep="first", maintain_order=True)
    panels = []
    for goal in goals.rows(named=True):
        relevance = pl.col(f"relevance_{goal['selection']}").fill_null(0).mean()
        played = games.filter(distribution=goal["distribution"])
        panels.append(
            design_means(played, goal, relevance=relevance).with_columns(
                selection=pl.lit(goal["selection"]),
                amount=pl.col("reserve") * (goal["increment"] or 1.0),
            )
        )
    rows = pl.concat(panels)
    keys = [key for key in ("distribution", "selection", "family", *DESIGN) if key in rows]
    picks = chosen.select(*keys, chosen=True).cast({key: rows.schema[key] for key in keys})
    rows = rows.join(picks, keys, "left", maintain_order="left").with_columns(
        pl.col("chosen").fill_null(False),
        pl.col("selection").replace(EQUILIBRIA),
        family=pl.col("family" if "family" in rows else "reserve_kind"),
    )
    rows = rows.with_columns(ordered(rows, key) for key in ("distribution", "selection", "family"))
    return rows, "\n".join(goal_in_words(goals.row(0, named=True))).capitalize()


def _panels(rows: pl.DataFrame, x: str, down: str, objective: str) -> p9.ggplot:
    """Start a plot with a column of panels for each selection, and ring the chosen designs."""
    return (
        p9.ggplot(rows, p9.aes(x, "search_mean"))
        + p9.geom_point(data=rows.filter("chosen"), size=6, fill="none", color=INK, stroke=0.5)
        + p9.facet_grid(down, "selection", scales="free_y")
        + p9.labs(y=objective)
        + look(max(7, 3.2 * rows["selection"].n_unique()), 1.4 + 2.4 * rows[down].n_unique())
    )


def _family_colours(rows: pl.DataFrame) -> Any:
    colours = [PALETTE[k % len(PALETTE)] for k in range(rows["family"].n_unique())]
    return p9.scale_color_manual(colours, name="Family")


def trade_offs(source: Source, entry: dict[str, Any]) -> p9.ggplot:
    """Draw each design's objective against its efficiency and its relevance."""
    rows, objective = designs_of(source, entry)
    rows = rows.rename({"search_efficiency": "efficiency"})
    metrics = ["efficiency", "relevance"]
    rows = rows.unpivot(metrics, index=rows.drop(metrics).columns)
    rows = rows.sort("distribution", maintain_order=True)
    rows = rows.with_columns(panel=pl.format("{}\n{}", "distribution", "variable"))
    rows = rows.with_columns(ordered(rows, "panel"))
    if "per" in entry["choose"]:
        looks, colours = p9.aes(color="family", size="reserve"), _family_colours(rows)
    else:
        looks = p9.aes(color="squashing", shape="reserve_kind", size="reserve")
        colours = p9.scale_color_cmap("cividis", name="Squashing")
    return (
        _panels(rows, "value", "panel", objective)
        + p9.geom_point(looks, stroke=0)
        + colours
        + p9.scale_size_continuous(range=(1.6, 3.6), name="Reserve")
        + p9.labs(x="Efficiency or relevance, as the row says", shape="Kind of reserve")
        + p9.theme(legend_position="right")
    )


def reserves(source: Source, entry: dict[str, Any]) -> p9.ggplot:
    """Draw the objective along the reserve, with the best allowed other rules at each reserve."""
    rows, objective = designs_of(source, entry)
    is_allowed = pl.col("search_efficiency") >= entry["choose"].get("min_efficiency", 0)
    if rows["reserve"].n_unique() < 2:
        return nothing("The search has only one reserve.")
    curve = ["distribution", "selection", "family"]
    best = (
        rows.filter(is_allowed | pl.col("chosen"))
        .group_by(*curve, "amount", maintain_order=True)
        .agg(pl.max("search_mean"), pl.col("chosen").any())
    )
    has_one_reserve = pl.len().over(curve) == 1
    plot = _panels(best, "amount", "distribution", objective)
    plot += _family_colours(best)
    plot += p9.geom_point(p9.aes(color="family"), size=1.2)
    lines, levels = best.filter(~has_one_reserve), best.filter(has_one_reserve)
    if len(lines):
        plot += p9.geom_line(p9.aes(color="family"), lines, size=0.8)
    if len(levels):
        level = p9.aes(yintercept="search_mean", color="family")
        plot += p9.geom_hline(level, levels, linetype="dashed", show_legend=False)
    return plot + p9.labs(x="Reserve, in " + ("money" if "money" in objective else "increments"))
