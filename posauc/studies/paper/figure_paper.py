"""Draw the paper's figures of single games, and the comparison with its published means."""

import numpy as np
import plotnine as p9
import polars as pl

from posauc.plots.theme import (
    COLOURS,
    INK,
    LINES,
    axis_label,
    labelled,
    legend,
    look,
    nothing,
    ordered,
)
from posauc.studies.paper.stage_replication import CLOSE_Z
from posauc.studies.paper.table_correlation import with_top_share
from posauc.workflow.report.figures.source import Names, Source
from posauc.workflow.storage.frames import read_csv

_SERIES = ("distribution", "selection", "mechanism")
_AT_MOST = "Share of games at or below"
_GROUPS = {"comparable": "All other rows", "first price": "First price", "HYB-LN": "HYB-LN"}
_MEAN_PANEL = "This run's mean"
_Z_PANEL = "Difference, in standard errors"


def _by_mechanism(rows: pl.DataFrame, width: float, height: float) -> list:
    """Return the colours, legend and size of a figure that is coloured by mechanism."""
    return [p9.scale_color_manual(COLOURS, name="Mechanism"), legend(rows), look(width, height)]


def _boxes(values: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return Tukey's boxes, side by side for the mechanisms, and the values beyond the whiskers."""
    value = pl.col("value")
    mechanisms = values["mechanism"].n_unique()
    lower, middle, upper = (value.quantile(share, "linear") for share in (0.25, 0.5, 0.75))
    within = value.is_between(lower - 1.5 * (upper - lower), upper + 1.5 * (upper - lower))
    offset = (pl.col("mechanism").to_physical().rank("dense") - (mechanisms + 1) / 2) / mechanisms
    values = values.with_columns(x=pl.col("selection").to_physical() + 0.8 * offset)
    half_width = 0.37 / mechanisms
    summaries = values.group_by(*_SERIES, "x", maintain_order=True).agg(
        lower=lower,
        middle=middle,
        upper=upper,
        low=value.filter(within).min(),
        high=value.filter(within).max(),
    )
    summaries = summaries.with_columns(
        left=pl.col("x") - half_width, right=pl.col("x") + half_width
    )
    return summaries, values.filter(~within.over(_SERIES))


def boxes(source: Source, distributions: Names, mechanisms: Names, metric: str) -> p9.ggplot:
    """Draw box plots of one metric over the games, at each equilibrium selection."""
    values = source.values(metric, distributions, mechanisms)
    if values.is_empty():
        return nothing()
    summaries, outliers = _boxes(labelled(values))
    selections = summaries["selection"].unique().sort().to_list()
    box = p9.aes(xmin="left", xmax="right", ymin="lower", ymax="upper", fill="mechanism")
    return (
        p9.ggplot(summaries)
        + p9.geom_segment(p9.aes("x", "low", xend="x", yend="high"), color=INK, size=0.35)
        + p9.geom_rect(box, color=INK, size=0.35)
        + p9.geom_segment(p9.aes("left", "middle", xend="right", yend="middle"), color=INK)
        + p9.geom_point(p9.aes("x", "value"), outliers, color=INK, size=0.5, alpha=0.5)
        + p9.facet_wrap("distribution", nrow=1)
        + p9.scale_x_continuous(breaks=list(range(len(selections))), labels=selections)
        + p9.scale_fill_manual(COLOURS, name="Mechanism")
        + p9.labs(x="Equilibrium found", y=axis_label(metric))
        + legend(values)
        + look(9, 4.4)
    )


def _steps(values: pl.DataFrame) -> pl.DataFrame:
    """Return the points of cumulative distributions that run from edge to edge of their panel."""
    share = (pl.col("value").rank("max") / pl.len()).over(_SERIES)
    ends = pl.DataFrame({"value": [-np.inf, np.inf], "share": [0.0, 1.0]})
    edges = values.select(pl.exclude("value")).join(ends, how="cross")
    return pl.concat([values.with_columns(share=share), edges]).unique().sort(*_SERIES, "value")


def cdf(source: Source, distributions: Names, mechanisms: Names, metric: str) -> p9.ggplot:
    """Draw the distribution of one metric over the games, at each equilibrium selection."""
    values = source.values(metric, distributions, mechanisms)
    if values.is_empty():
        return nothing()
    return (
        p9.ggplot(_steps(labelled(values)), p9.aes("value", "share", linetype="selection"))
        + p9.geom_step(p9.aes(color="mechanism"), size=0.7)
        + p9.facet_wrap("distribution")
        + p9.scale_linetype_manual(LINES, name="Equilibrium found")
        + p9.labs(x=axis_label(metric), y=_AT_MOST)
        + _by_mechanism(values, 8, 4)
    )


def counts(source: Source) -> p9.ggplot:
    """Draw the distribution of the number of pure equilibria, and of envy-free ones."""
    games = source.outcomes().drop_nulls(["envy_bound", "pure_count"])
    if games.is_empty():
        return nothing()
    keys = ("distribution", "mechanism")
    numbers = pl.concat(
        games.select(*keys, kind=pl.lit(kind), count=pl.col(column).fill_null(0).cast(float))
        for kind, column in (("All pure", "pure_count"), ("Envy-free", "envy_free_count"))
    )
    # A log scale has no 0, so each line starts at the share of games without an equilibrium.
    share = (pl.col("count").rank("max") / pl.len()).over(*keys, "kind")
    steps = numbers.with_columns(share=share, x=pl.col("count").clip(0.7))
    return (
        p9.ggplot(labelled(steps).sort("x"), p9.aes("x", "share", linetype="kind"))
        + p9.geom_step(p9.aes(color="mechanism"), size=0.7)
        + p9.facet_wrap("distribution")
        + p9.scale_x_log10(labels=lambda breaks: [f"{count:,.0f}" for count in breaks])
        + p9.scale_y_continuous(limits=(0, 1))
        + p9.labs(x="Number of pure equilibria", y=_AT_MOST, linetype="Equilibria")
        + _by_mechanism(games, 8, 5.5)
    )


def scatter(source: Source) -> p9.ggplot:
    """Draw the worst equilibrium's efficiency against the top position's share of the welfare."""
    games = with_top_share(source.outcomes()).select(
        "distribution", "mechanism", "top_share", "efficiency_min"
    )
    if games.is_empty():
        return nothing()
    return (
        p9.ggplot(labelled(games), p9.aes("top_share", "efficiency_min", color="mechanism"))
        + p9.geom_point(size=1.2, alpha=0.6, stroke=0)
        + p9.facet_wrap("distribution", nrow=min(2, games["distribution"].n_unique()), dir="v")
        + p9.labs(
            x="The top position's share of the optimal welfare",
            y="Efficiency of the worst equilibrium found",
        )
        + _by_mechanism(games, 9, 6)
    )


def replication(source: Source) -> p9.ggplot:
    """Draw each published mean against this run's, and their difference in standard errors."""
    means = read_csv(source.tables[0]).drop_nulls("mean")
    if means.is_empty():
        return nothing("No row of this run has a published counterpart.")
    group = pl.col("group").replace(_GROUPS)
    rows = pl.concat(
        means.select("mechanism", "published_mean", group, panel=pl.lit(panel), y=column)
        for panel, column in ((_MEAN_PANEL, "mean"), (_Z_PANEL, "z"))
    ).drop_nulls()
    rows = rows.with_columns(ordered(rows, "group", _GROUPS.values()), ordered(rows, "panel"))
    # Dashed lines mark equal means, and the largest difference that counts as agreement.
    guides = pl.DataFrame(
        {
            "panel": [_MEAN_PANEL, _Z_PANEL, _Z_PANEL],
            "slope": [1, 0, 0],
            "intercept": [0, CLOSE_Z, -CLOSE_Z],
        }
    )
    guides = guides.cast({"panel": rows["panel"].dtype}, strict=False).drop_nulls()
    line = p9.aes(slope="slope", intercept="intercept")
    return (
        p9.ggplot(labelled(rows), p9.aes("published_mean", "y"))
        + p9.geom_abline(line, guides, color=INK, linetype="dashed", size=0.3)
        + p9.geom_point(p9.aes(color="mechanism"), size=1.6, alpha=0.8, stroke=0)
        + p9.facet_grid("panel", "group", scales="free_y")
        + p9.labs(x="Published mean", y="")
        + _by_mechanism(rows, 9, 6.2)
    )
