"""Means along the share of automatic bidders, or with private values beside known ones."""

import plotnine as p9

from posauc.plots.theme import COLOURS, INK, labelled, legend, look, nothing
from posauc.study.report.figures.source import Source
from posauc.study.storage.csv_tables import read_csv


def draw(source: Source) -> p9.ggplot:
    if (rows := read_csv(source.tables[0]).drop_nulls("mean")).is_empty():
        return nothing()
    rows = labelled(rows)
    shared: list = [
        p9.facet_grid("metric", "distribution", scales="free_y"),
        p9.scale_color_manual(COLOURS, name="Mechanism"),
        p9.scale_fill_manual(COLOURS, name="Mechanism"),
    ]
    size = look(max(8, 2.4 * rows["distribution"].n_unique()), 5.6)
    if "share" in rows:
        return (
            p9.ggplot(rows, p9.aes("share", "mean"))
            + p9.geom_ribbon(
                p9.aes(ymin="low", ymax="high", fill="mechanism"), rows.drop_nulls("low"), alpha=0.2
            )
            + p9.geom_line(p9.aes(color="mechanism"), size=0.8)
            + shared
            + p9.labs(
                x="Share of advertisers with a budget or a target",
                y="Share of the best liquid welfare",
            )
            + size
            + legend(rows)
        )
    return (
        p9.ggplot(rows, p9.aes("mechanism", "mean"))
        + p9.geom_linerange(
            p9.aes(ymin="known_min", ymax="known_max", color="mechanism"),
            rows.drop_nulls("known_min"),
            size=5,
            alpha=0.4,
            show_legend=False,
        )
        + p9.geom_point(
            p9.aes(fill="mechanism"), color=INK, size=2.8, stroke=0.3, show_legend=False
        )
        + shared
        + p9.scale_x_discrete(limits=rows["mechanism"].unique().sort().to_list())
        + p9.labs(x="Mechanism", y="Share of the optimal welfare")
        + size
    )
