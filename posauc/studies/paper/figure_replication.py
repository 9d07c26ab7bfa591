"""Each published mean against this run's, and their difference in standard errors."""

import plotnine as p9
import polars as pl

from posauc.plots.theme import COLOURS, INK, labelled, look, nothing, ordered
from posauc.studies.paper.replication import CLOSE
from posauc.workflow.report.figures.source import Source
from posauc.workflow.storage.frames import read_csv

_GROUPS = {"comparable": "All other rows", "first price": "First price", "HYB-LN": "HYB-LN"}
_MEAN, _Z = "This run's mean", "Difference, in standard errors"


def draw(source: Source) -> p9.ggplot:
    means = read_csv(source.tables[0]).drop_nulls("mean")
    if means.is_empty():
        return nothing("No row of this run has a published counterpart.")
    rows = pl.concat(
        means.select(
            "mechanism",
            "published_mean",
            group=pl.col("group").replace(_GROUPS),
            panel=pl.lit(panel),
            y=column,
        )
        for panel, column in ((_MEAN, "mean"), (_Z, "z"))
    ).drop_nulls()
    rows = rows.with_columns(ordered(rows, "group", _GROUPS.values()), ordered(rows, "panel"))
    guides = pl.DataFrame(
        {"panel": [_MEAN, _Z, _Z], "slope": [1, 0, 0], "intercept": [0, CLOSE, -CLOSE]}
    ).filter(pl.col("panel").is_in(rows["panel"].cast(str).to_list()))
    return (
        p9.ggplot(labelled(rows), p9.aes("published_mean", "y"))
        + p9.geom_abline(
            p9.aes(slope="slope", intercept="intercept"),
            guides.cast({"panel": rows["panel"].dtype}),
            color=INK,
            linetype="dashed",
            size=0.3,
        )
        + p9.geom_point(p9.aes(color="mechanism"), size=1.6, alpha=0.8, stroke=0)
        + p9.facet_grid("panel", "group", scales="free_y")
        + p9.scale_color_manual(COLOURS, name="Mechanism")
        + p9.labs(x="Published mean", y="")
        + look(9, 6.2)
    )
