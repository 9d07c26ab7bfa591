"""Draw an experiment's means along its sweep, as lines with sampling intervals or as heatmaps.

Nothing is averaged over a column: whatever is not on an axis or in the legend gets its own panels.
"""

import math
from collections.abc import Sequence

import plotnine as p9
import polars as pl

from posauc.plots.captions import heading, quantity_in_words
from posauc.plots.theme import (
    INK,
    METRIC_LABELS,
    MONEY,
    PALETTE,
    SHARE,
    colours,
    graded,
    look,
    nothing,
    ordered,
)
from posauc.workflow.analysis.outcomes import IS_AUCTION
from posauc.workflow.analysis.summary import with_interval
from posauc.workflow.report.figures.source import Source
from posauc.workflow.storage.frames import read_csv

_WIDEST_GRID = 6
_MOST_LABELLED_TILES = 150


def _categories(rows: pl.DataFrame, column: str) -> pl.Series:
    """Return a column as categories: numbers in rising order, and names as they first appear."""
    values = rows[column].unique(maintain_order=True)
    is_number = values.dtype.is_numeric()
    if is_number:
        values = values.sort()
    names = [f"{value:.12g}" if is_number else str(value) for value in values]
    return rows[column].replace_strict(values, names, return_dtype=pl.Enum(names))


def _means(
    source: Source, values: Sequence[str], others: Sequence[str], benchmarks: bool, unit: str
) -> pl.DataFrame:
    """Return the means of `values`, with the words for their `quantity` and for their `panel`."""
    name = pl.concat_str("metric", "selection", separator="_")
    rows = read_csv(source.tables[0]).filter(name.is_in(values)).drop_nulls("mean")
    if not benchmarks:
        rows = rows.filter(IS_AUCTION)
    rows = with_interval(rows.sort(name.cast(pl.Enum(values)), maintain_order=True))
    quantities = [
        quantity_in_words(metric, selection, unit).replace(", ", ",\n")
        for metric, selection in rows.select("metric", "selection").rows()
    ]
    split = [column for column in others if rows[column].n_unique() > 1]
    titles = [
        _categories(rows, column).cast(str)
        if column in ("distribution", "mechanism")
        else f"{heading(column)} " + _categories(rows, column).cast(str)
        for column in split
    ]
    panel = pl.concat_str(titles, separator="\n") if titles else pl.lit("")
    rows = rows.with_columns(quantity=pl.Series(quantities, dtype=pl.String), panel=panel)
    return rows.with_columns(ordered(rows, "quantity"), ordered(rows, "panel"))


def _panels(rows: pl.DataFrame, width: float, height: float) -> list:
    """Return the facets and the theme, for panels of about this size in inches."""
    quantities, panels = rows["quantity"].n_unique(), rows["panel"].n_unique()
    if quantities > 1 and 1 < panels <= _WIDEST_GRID:
        grid = p9.facet_grid("quantity", "panel", scales="free_y")
        return [grid, look(max(7, 1 + width * panels), 1.2 + 0.8 * height * quantities)]
    count = quantities * panels
    across = min(count, max(3, math.ceil(math.sqrt(count)))) if count != 4 else 2
    size = look(max(5.5, 1 + width * across), 1.2 + height * math.ceil(count / across))
    columns = [name for name in ("quantity", "panel") if rows[name].n_unique() > 1]
    if not columns:
        return [size]
    facets = p9.facet_wrap(columns, ncol=across, scales="free_y" if quantities > 1 else "fixed")
    return [facets, size]


def _unit(rows: pl.DataFrame, unit: str) -> str:
    """Name the unit of the means. Money applies to efficiency and revenue."""
    if not set(rows["metric"]) <= set(METRIC_LABELS):
        return "Mean"
    if set(rows["metric"]) == {"relevance"}:
        return "Share of the most clicks"
    if "relevance" not in rows["metric"]:
        return "Money per search" if unit == "money" else "Share of the optimal welfare"
    return MONEY if unit == "money" else SHARE


def _measure(rows: pl.DataFrame, unit: str) -> str:
    """Label the means by their unit, and by their quantity unless the panels' titles name it."""
    if rows["quantity"].n_unique() > 1:
        return _unit(rows, unit)
    return f"{rows['quantity'][0]}\n({_unit(rows, unit).lower()})"


def lines(
    source: Source,
    x: str,
    y: str,
    values: list[str],
    others: list[str],
    benchmarks: bool,
    unit: str,
) -> p9.ggplot:
    """Draw a line along `x` for each value of `y`. If `x` is not a number, draw dots."""
    rows = _means(source, values, others, benchmarks, unit)
    if rows.is_empty():
        return nothing()
    rows = rows.with_columns(along=pl.col(x), series=_categories(rows, y))
    plot_colours = colours(rows) if y == "mechanism" else PALETTE
    if y != "mechanism" and (rows[y].dtype.is_numeric() or rows[y].n_unique() > len(PALETTE)):
        plot_colours = graded(rows[y].n_unique())
    interval = p9.aes(ymin="low", ymax="high")
    marks: list
    if rows[x].dtype.is_numeric():
        marks = [
            p9.geom_ribbon(interval, rows.drop_nulls("low"), alpha=0.2, color="none"),
            p9.geom_line(size=0.6),
            p9.geom_point(size=0.9),
        ]
    else:
        rows = rows.with_columns(along=_categories(rows, x))
        apart = p9.position_dodge(0.5)
        marks = [
            p9.geom_linerange(interval, position=apart, na_rm=True),
            p9.geom_point(position=apart, size=2),
        ]
    return (
        p9.ggplot(rows, p9.aes("along", "mean", color="series", fill="series"))
        + marks
        + p9.scale_color_manual(plot_colours, name=heading(y))
        + p9.scale_fill_manual(plot_colours, name=heading(y))
        + p9.labs(x=heading(x), y=_measure(rows, unit).replace(",\n", ", "))
        + _panels(rows, 2.4, 2.4)
    )


def heatmap(
    source: Source,
    x: str,
    y: str,
    values: list[str],
    others: list[str],
    benchmarks: bool,
    unit: str,
) -> p9.ggplot:
    """Draw a tile for each value of `x` and `y`, and write the means on them if there is room."""
    rows = _means(source, values, others, benchmarks, unit)
    if rows.is_empty():
        return nothing()
    mean = pl.col("mean")
    rows = rows.with_columns(
        along=_categories(rows, x),
        series=_categories(rows, y),
        text=pl.Series([f"{value:#.3g}" for value in rows["mean"]]),
        ink=pl.when(2 * mean < mean.min() + mean.max())
        .then(pl.lit("white"))
        .otherwise(pl.lit(INK)),
    )
    across, down = rows[x].n_unique(), rows[y].n_unique()
    plot = p9.ggplot(rows, p9.aes("along", "series", fill="mean")) + p9.geom_tile()
    if across * down <= _MOST_LABELLED_TILES:
        plot += [p9.geom_text(p9.aes(label="text", color="ink"), size=7), p9.scale_color_identity()]
    return (
        plot
        + p9.labs(
            x=heading(x), y=heading(y), fill=_measure(rows, unit).replace(" of the ", " of the\n")
        )
        + _panels(rows, 1.2 + 0.5 * across, 0.8 + 0.25 * down)
        + p9.theme(legend_position="right", panel_grid=p9.element_blank())
    )
