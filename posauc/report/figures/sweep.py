"""Metrics along one swept number: a line at the median equilibrium, in a band over the others."""

from collections.abc import Sequence

import plotnine as p9

from posauc.report.figures.source import Source, ranges
from posauc.report.figures.theme import COLOURS, SHARE, labelled, look, nothing, undefined


def draw(source: Source, swept: Sequence[str]) -> p9.ggplot:
    (name,), means = swept, source.means()
    if means.is_empty():
        return nothing()
    rows = labelled(ranges(means, "distribution", name))
    points = rows[name].unique().sort().to_list()
    return (
        p9.ggplot(rows, p9.aes(name, "median"))
        + p9.geom_ribbon(p9.aes(ymin="min", ymax="max", fill="mechanism"), alpha=0.18)
        + p9.geom_line(p9.aes(color="mechanism"), size=0.7)
        + p9.geom_point(p9.aes(color="mechanism"), size=1)
        + undefined(rows, (points[0] + points[-1]) / 2)
        + p9.facet_grid("metric", "distribution", scales="free_y")
        + p9.scale_color_manual(COLOURS, name="Mechanism")
        + p9.scale_fill_manual(COLOURS, name="Mechanism")
        + p9.scale_x_continuous(breaks=points[:: len(points) // 12 + 1])
        + p9.labs(x=name.capitalize(), y=SHARE)
        + look(max(8, 3 * rows["distribution"].n_unique()), 1.5 + 1.8 * rows["metric"].n_unique())
    )
