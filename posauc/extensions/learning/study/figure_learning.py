"""Draw where each strategy lands, on the range of equilibria of the same games."""

import plotnine as p9
import polars as pl

from posauc.plots.theme import COLOURS, INK, labelled, legend, look, nothing, ordered
from posauc.workflow.report.figures.source import Source
from posauc.workflow.storage.frames import read_csv


def draw(source: Source, varied: bool) -> p9.ggplot:
    """Draw the other step sizes and lengths if `varied`, and otherwise the defaults."""
    rows = read_csv(source.tables[0])
    usual = (pl.col("step") == 1) & (pl.col("length") == 1)
    if len(rows):
        rows = rows.filter(pl.col("metric").is_in(["efficiency", "revenue"])).drop_nulls("mean")
        if varied:
            rows = rows.filter((~usual).any().over("set", "strategy"))
        else:
            # A set that varies its runs is shown here only if every set does.
            in_plain_set = usual.all().over("set")
            rows = rows.filter(usual & (in_plain_set | ~in_plain_set.any()))
    if rows.is_empty():
        return nothing("The config asks for no such runs.")
    factor = (
        pl.when(usual)
        .then(pl.lit("default"))
        .when(pl.col("step") != 1)
        .then(pl.format("step × {}", "step"))
        .otherwise(pl.format("rounds × {}", "length"))
    )
    rows = rows.with_columns(
        x=factor.str.strip_suffix(".0") if varied else "strategy",
        panel="strategy" if varied else "set",
    )
    rows = labelled(rows.with_columns(ordered(rows, "x"), ordered(rows, "panel")))
    names = rows["x"].dtype.categories.to_list()  # type: ignore[attr-defined]
    # The mechanisms stand side by side around each label.
    number = pl.col("mechanism").to_physical().cast(float)
    offset = (number - number.max() / 2) * 0.7 / (number.max() + 1)
    rows = rows.with_columns(at=pl.col("x").to_physical() + offset)
    return (
        p9.ggplot(rows, p9.aes("at", "mean"))
        + p9.geom_linerange(p9.aes(ymin="min", ymax="max", color="mechanism"), size=3.2, alpha=0.35)
        + p9.geom_point(
            p9.aes(fill="mechanism"), color=INK, size=2.4, stroke=0.3, show_legend=False
        )
        + p9.facet_grid("metric", "panel", scales="free_y")
        + p9.scale_color_manual(COLOURS, name="Mechanism")
        + p9.scale_fill_manual(COLOURS)
        + p9.scale_x_continuous(breaks=list(range(len(names))), labels=names)
        + p9.labs(
            x="Against the default" if varied else "Strategy", y="Share of the optimal welfare"
        )
        + look(10, 6.2)
        + legend(rows)
        + p9.theme(axis_text_x=p9.element_text(rotation=30, ha="right"))
    )
