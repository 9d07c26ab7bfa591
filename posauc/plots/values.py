"""Estimated values with their ranges."""

import plotnine as p9
import polars as pl

from posauc.plots.theme import COLOURS, look, ordered, short

_SHOWN = 30


def value_plot(bidders: pl.DataFrame, currency: str) -> p9.ggplot:
    rows = bidders.head(_SHOWN)
    labels = [
        f"{k}. {short(f'{keyword}: {name}' if keyword else name)}"
        for k, (keyword, name) in enumerate(rows.select("keyword", "name").rows(), 1)
    ]
    rows = rows.with_columns(label=pl.Series(labels))
    caption = "Dots are estimates, and lines 90% ranges." + (
        f" The first {_SHOWN} of {len(bidders):,} bidders are shown."
        if len(bidders) > _SHOWN
        else ""
    )
    return (
        p9.ggplot(
            rows.with_columns(ordered(rows, "label", labels[::-1])), p9.aes("label", "estimate")
        )
        + p9.geom_pointrange(p9.aes(ymin="likely_low", ymax="likely_high"), color=COLOURS["wGSP"])
        + p9.coord_flip()
        + p9.expand_limits(y=0)
        + p9.labs(
            x="", y=f"Value a click ({currency})" if currency else "Value a click", caption=caption
        )
        + look(7.5, 1.5 + 0.22 * len(rows))
    )
