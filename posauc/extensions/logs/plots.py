"""Draw what a log gives: forecast changes with their ranges, and bidders' estimated values."""

from collections.abc import Mapping, Sequence
from typing import Any

import plotnine as p9
import polars as pl

from posauc.extensions.logs.forecasts import FIGURES
from posauc.plots.captions import NAMES
from posauc.plots.theme import COLOURS, INK, look, nothing, ordered, short

_SHOWN_BIDDERS = 30


def _changes(outlooks: Sequence[Mapping[str, Any]], positions: Sequence[Any]) -> pl.DataFrame:
    """Return a row for each measure and each outlook, with the outlook's position as `x`."""
    rows = [
        {"x": position, "measure": title.capitalize()} | {k: outlook[name][k] for k in FIGURES}
        for name, title in NAMES.items()
        for position, outlook in zip(positions, outlooks, strict=True)
    ]
    table = pl.DataFrame(rows, schema_overrides=dict.fromkeys(FIGURES, pl.Float64)).drop_nulls()
    return table.with_columns(ordered(table, "measure"))


def _percents(shares: Sequence) -> list[str]:
    return [f"{100 * share:+.3g}%" if abs(share) > 1e-12 else "0" for share in shares]


def _in_currency(label: str, currency: str) -> str:
    return f"{label} ({currency})" if currency else label


def reserve_curve(
    curve: Sequence[Mapping[str, Any]], advised: Mapping[str, Any], currency: str
) -> p9.ggplot:
    """Draw the change in each measure against the reserve, and mark the `advised` rules."""
    changes = _changes(curve, [outlook["rules"]["reserve"] for outlook in curve])
    if changes.is_empty():
        return nothing("The log has no revenue to compare with.")
    plot = (
        p9.ggplot(changes, p9.aes("x", "estimate"))
        + p9.geom_hline(yintercept=0, color="#999999")
        + p9.geom_ribbon(p9.aes(ymin="low", ymax="high"), fill=COLOURS["wGSP"], alpha=0.2)
        + p9.geom_line(color=COLOURS["wGSP"], size=1)
        + p9.geom_line(p9.aes(y="fixed_bids"), color=INK, linetype="dashed")
        + p9.facet_wrap("measure", nrow=1, scales="free_y")
        + p9.scale_y_continuous(labels=_percents)
        + p9.labs(x=_in_currency("Reserve", currency), y="Change from today")
        + look(9.5, 3.4)
    )
    if any(outlook["rules"] == advised for outlook in curve):
        plot += p9.geom_vline(xintercept=advised["reserve"], color=COLOURS["wGFP"])
    return plot


def forecast_bars(outlooks: Sequence[Mapping[str, Any]], labels: Sequence[str]) -> p9.ggplot:
    """Draw the change in each measure, with its range, for each labelled set of rules."""
    changes = _changes(outlooks, labels) if outlooks else pl.DataFrame()
    if changes.is_empty():
        return nothing("There is no forecast to show.")
    changes = changes.with_columns(ordered(changes, "x", dict.fromkeys(labels[::-1])))
    caption = "Dots are estimates, lines 90% ranges, and crosses the change with bids fixed."
    return (
        p9.ggplot(changes, p9.aes("x", "estimate"))
        + p9.geom_hline(yintercept=0, color="#999999")
        + p9.geom_pointrange(p9.aes(ymin="low", ymax="high"), color=COLOURS["wGSP"])
        + p9.geom_point(p9.aes(y="fixed_bids"), color=INK, shape="x", size=2.5)
        + p9.facet_wrap("measure", nrow=1, scales="free_x")
        + p9.coord_flip()
        + p9.scale_y_continuous(labels=_percents)
        + p9.labs(x="", y="Change from today", caption=caption)
        + look(10, 1.8 + 0.35 * len(labels))
    )


def value_plot(bidders: pl.DataFrame, currency: str) -> p9.ggplot:
    """Draw the estimated values of the first bidders, with their ranges."""
    shown = bidders.head(_SHOWN_BIDDERS)
    labels = [
        f"{number}. {short(f'{keyword}: {name}' if keyword else name)}"
        for number, (keyword, name) in enumerate(shown.select("keyword", "name").rows(), 1)
    ]
    shown = shown.with_columns(label=pl.Series(labels))
    shown = shown.with_columns(ordered(shown, "label", labels[::-1]))
    caption = "Dots are estimates, and lines 90% ranges."
    if len(bidders) > len(shown):
        caption += f" The first {len(shown)} of {len(bidders):,} bidders are shown."
    return (
        p9.ggplot(shown, p9.aes("label", "estimate"))
        + p9.geom_pointrange(p9.aes(ymin="likely_low", ymax="likely_high"), color=COLOURS["wGSP"])
        + p9.coord_flip()
        + p9.expand_limits(y=0)
        + p9.labs(x="", y=_in_currency("Value per click", currency), caption=caption)
        + look(7.5, 1.5 + 0.22 * len(shown))
    )
