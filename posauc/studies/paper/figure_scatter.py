"""The top position's share of the surplus against the worst equilibrium's efficiency."""

import plotnine as p9

from posauc.plots.theme import COLOURS, labelled, legend, look, nothing
from posauc.studies.paper.table_correlation import with_top_share
from posauc.workflow.report.figures.source import Source


def draw(source: Source) -> p9.ggplot:
    columns = ("distribution", "mechanism", "top_share", "efficiency_min")
    games = with_top_share(source.outcomes()).select(columns)
    if games.is_empty():
        return nothing()
    return (
        p9.ggplot(labelled(games), p9.aes("top_share", "efficiency_min", color="mechanism"))
        + p9.geom_point(size=1.2, alpha=0.6, stroke=0)
        + p9.facet_wrap("distribution", nrow=min(2, games["distribution"].n_unique()), dir="v")
        + p9.scale_color_manual(COLOURS, name="Mechanism")
        + p9.labs(
            x="The top position's share of the optimal welfare",
            y="Efficiency of the worst equilibrium found",
        )
        + legend(games)
        + look(9, 6)
    )
