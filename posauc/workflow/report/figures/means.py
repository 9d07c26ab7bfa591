"""Draw the means of an experiment or a small study, as bars, lines or dots."""

import math
from collections.abc import Sequence

import plotnine as p9
import polars as pl

from posauc.plots.solutions import bar_plot
from posauc.plots.theme import INK, MONEY, SHARE, colours, labelled, look, nothing, undefined
from posauc.workflow.analysis.summary import pooled as pool
from posauc.workflow.report.figures.source import Names, Source
from posauc.workflow.storage.frames import read_csv


def _ranges(means: pl.DataFrame, *keys: str) -> pl.DataFrame:
    """Return the columns min, median and max, for each metric, mechanism and value of `keys`."""
    return means.pivot("selection", index=["metric", "mechanism", *keys], values="mean")


def bars(
    source: Source,
    distributions: Names = None,
    mechanisms: Names = None,
    metrics: Names = None,
    pooled: bool = False,
    swept: Sequence[str] = (),
) -> p9.ggplot:
    """Draw a bar for each mechanism: by distribution, by `swept` value, or `pooled` over all."""
    means = source.means(distributions, mechanisms)
    if metrics:
        means = means.filter(pl.col("metric").is_in(metrics))
    if pooled:
        means = pool(means, source.fitted)
    if means.is_empty():
        return nothing()
    panels = means["metric"].n_unique()
    slanted = p9.theme(axis_text_x=p9.element_text(rotation=30, ha="right"))
    unit = p9.labs(y=MONEY) if source.in_money() else p9.labs()
    if swept:
        point = pl.concat_str(swept, separator=", ")
        rows = _ranges(means.with_columns(point=point), "distribution", "point")
        points = rows["point"].n_unique()
        plot = bar_plot(rows, "point") + p9.facet_grid("metric", "distribution", scales="free_y")
        plot += undefined(labelled(rows), (points - 1) / 2)
        plot += [unit, p9.labs(x=", ".join(swept).replace("_", " ").capitalize())]
        plot += look(max(8, 1 + 0.8 * rows["distribution"].n_unique() * points), 1.5 + 1.7 * panels)
        return plot + slanted if len(swept) > 1 else plot
    facets = p9.facet_wrap("metric", ncol=3 if panels == 3 else 2, scales="free")
    height = 3 * math.ceil(panels / 2) if panels > 3 else 4.6
    if pooled:
        return bar_plot(_ranges(means), None) + facets + look(8, height)
    count = means["distribution"].n_unique()
    plot = bar_plot(_ranges(means, "distribution"), "distribution") + facets
    plot += [unit, p9.labs(x="Distribution"), look(max(8, 1.4 * count), height)]
    return plot + slanted if count > 4 else plot


def _panels(rows: pl.DataFrame, x: str, y: str) -> p9.ggplot:
    """Start a plot with a panel for each metric and distribution."""
    return (
        p9.ggplot(rows, p9.aes(x, y))
        + p9.facet_grid("metric", "distribution", scales="free_y")
        + p9.scale_color_manual(colours(rows), name="Mechanism")
        + p9.scale_fill_manual(colours(rows), name="Mechanism")
        + look(max(8, 3 * rows["distribution"].n_unique()), 1.5 + 1.8 * rows["metric"].n_unique())
    )


def _lines(rows: pl.DataFrame, x: str, y: str, low: str, high: str) -> p9.ggplot:
    """Draw a line for each mechanism, in a band from the column `low` to the column `high`."""
    # dVCG often lies on VCG, so it is thinner and dashed.
    dashes = dict.fromkeys(colours(rows), "solid") | {"dVCG": "dashed"}
    widths = dict.fromkeys(colours(rows), 0.8) | {"VCG": 1.3, "dVCG": 0.5}
    band = p9.aes(ymin=low, ymax=high, fill="mechanism")
    return (
        _panels(rows, x, y)
        + p9.geom_ribbon(band, rows.drop_nulls(low), alpha=0.18)
        + p9.geom_line(p9.aes(color="mechanism", linetype="mechanism", size="mechanism"))
        + p9.scale_linetype_manual(dashes, name="Mechanism")
        + p9.scale_size_manual(widths, name="Mechanism")
    )


def sweep(source: Source, swept: str) -> p9.ggplot:
    """Draw the median equilibrium along a swept number, in a band from least to greatest."""
    means = source.means()
    if means.is_empty():
        return nothing()
    rows = labelled(_ranges(means, "distribution", swept))
    points = rows[swept].unique().sort().to_list()
    first, last = points[0], points[-1]
    is_logarithmic = first > 0 and last >= 10 * first and len(points) < 5
    axis = p9.scale_x_log10 if is_logarithmic else p9.scale_x_continuous
    middle = math.sqrt(first * last) if is_logarithmic else (first + last) / 2
    plot = _lines(rows.drop_nulls("median"), swept, "median", "min", "max")
    if "envelope-min" in rows:
        band = p9.aes(swept, ymin="envelope-min", ymax="envelope-max", fill="mechanism")
        plot += p9.geom_ribbon(band, rows.drop_nulls("envelope-min"), inherit_aes=False, alpha=0.1)
    return (
        plot
        + undefined(rows, middle)
        + axis(breaks=points[:: len(points) // 12 + 1])
        + p9.labs(x=swept.replace("_", " ").capitalize(), y=MONEY if source.in_money() else SHARE)
    )


def study(source: Source, along: str, y_label: str) -> p9.ggplot:
    """Draw a small study's means: as lines if it has several levels, and otherwise as dots."""
    rows = read_csv(source.tables[0]).drop_nulls("mean")
    if rows.is_empty():
        return nothing()
    rows = labelled(rows)
    for level in ("level", "share"):
        if level in rows and rows[level].n_unique() > 1:
            return _lines(rows, level, "mean", "low", "high") + p9.labs(x=along, y=y_label)
    # A wide bar is the range with known values, and a thin one is the 95% interval.
    low, high, width = ("known_min", "known_max", 5) if "known_min" in rows else ("low", "high", 1)
    bar = p9.aes(ymin=low, ymax=high, color="mechanism")
    return (
        _panels(rows, "mechanism", "mean")
        + p9.geom_linerange(bar, rows.drop_nulls(low), size=width, alpha=0.5, show_legend=False)
        + p9.geom_point(p9.aes(fill="mechanism"), color=INK, size=3, stroke=0.3, show_legend=False)
        + p9.scale_x_discrete(limits=rows["mechanism"].unique().sort().to_list())
        + p9.labs(x="Mechanism", y=y_label)
    )
