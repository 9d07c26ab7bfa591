"""Bid against value, in equilibria with private values."""

from collections.abc import Mapping

import plotnine as p9
import polars as pl

from posauc.plots.theme import PALETTE, look, nothing, ordered, short


def strategy_plot(frames: Mapping[str, pl.DataFrame], currency: str) -> p9.ggplot:
    """A frame for each mechanism. Bidders that bid alike share a line."""
    rows = pl.concat(frame.with_columns(mechanism=pl.lit(name)) for name, frame in frames.items())
    if rows.is_empty():
        return nothing("No equilibrium was reached.")
    alike = (
        rows.group_by("name", maintain_order=True)
        .agg("value", "mean_bid")
        .group_by("value", "mean_bid", maintain_order=True)
        .agg("name")
    )
    labels = {
        names[0]: short(names[0]) + (f" and {len(names) - 1} alike" if names[1:] else "")
        for names in alike["name"].to_list()[: len(PALETTE)]
    }
    rows = rows.filter(pl.col("name").is_in(labels)).with_columns(pl.col("name").replace(labels))
    rows = rows.with_columns(ordered(rows, "name"), ordered(rows, "mechanism"))
    unit = f" ({currency})" if currency else ""
    few = pl.len().over("name", "mechanism") <= 12
    caption = "The dashed line bids the value." + (
        f" {len(labels)} of {len(alike)} kinds of bidder are shown."
        if len(alike) > len(labels)
        else ""
    )
    return (
        p9.ggplot(mapping=p9.aes("value", "mean_bid", color="name"))
        + p9.geom_abline(linetype="dashed", color="#999999")
        + [
            layer(data=own, size=size)
            for layer, own, size in (
                (p9.geom_line, rows.filter(~few), 0.8),
                (p9.geom_point, rows.filter(few), 2),
            )
            if len(own)
        ]
        + p9.facet_wrap("mechanism", nrow=1)
        + p9.scale_color_manual(PALETTE, name="Bidder")
        + p9.guides(color="legend" if len(labels) > 1 else "none")
        + p9.expand_limits(x=0, y=0)
        + p9.labs(x=f"Value a click{unit}", y=f"Mean bid{unit}", caption=caption)
        + look(max(6.5, 3 * len(frames)), 4.4)
    )
