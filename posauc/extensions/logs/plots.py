"""Forecast changes with their ranges: against the reserve, or for a list of rules."""

from collections.abc import Mapping, Sequence
from typing import Any

import plotnine as p9
import polars as pl

from posauc.plots.captions import NAMES
from posauc.plots.theme import COLOURS, INK, look, nothing, ordered, short

_FIGURES = ("fixed_bids", "estimate", "low", "high")


def _rows(outlooks: Sequence[Mapping[str, Any]], places: Sequence[Any]) -> pl.DataFrame:
    rows = pl.DataFrame(
        [
            {"x": place, "measure": words.capitalize()} | {key: own[name][key] for key in _FIGURES}
            for name, words in NAMES.items()
            for place, own in zip(places, outlooks, strict=True)
        ],
        schema_overrides=dict.fromkeys(_FIGURES, pl.Float64),
    ).drop_nulls()
    return rows.with_columns(ordered(rows, "measure"))


def _percents(shares: Sequence) -> list[str]:
    return [f"{100 * share:+.3g}%" if abs(share) > 1e-12 else "0" for share in shares]


def reserve_curve(
    curve: Sequence[Mapping[str, Any]], advised: Mapping[str, Any], currency: str
) -> p9.ggplot:
    marked = advised["reserve"] if advised in [own["rules"] for own in curve] else None
    if (rows := _rows(curve, [own["rules"]["reserve"] for own in curve])).is_empty():
        return nothing("The log has no revenue to compare with.")
    return (
        p9.ggplot(rows, p9.aes("x", "estimate"))
        + p9.geom_hline(yintercept=0, color="#999999")
        + p9.geom_ribbon(p9.aes(ymin="low", ymax="high"), fill=COLOURS["wGSP"], alpha=0.2)
        + p9.geom_line(color=COLOURS["wGSP"], size=1)
        + p9.geom_line(p9.aes(y="fixed_bids"), color=INK, linetype="dashed")
        + ([] if marked is None else [p9.geom_vline(xintercept=marked, color=COLOURS["wGFP"])])
        + p9.facet_wrap("measure", nrow=1, scales="free_y")
        + p9.scale_y_continuous(labels=_percents)
        + p9.labs(x=f"Reserve ({currency})" if currency else "Reserve", y="Change from today")
        + look(9.5, 3.4)
    )


def forecast_bars(outlooks: Sequence[Mapping[str, Any]], labels: Sequence[str]) -> p9.ggplot:
    if not outlooks or (rows := _rows(outlooks, labels)).is_empty():
        return nothing("There is no forecast to show.")
    return (
        p9.ggplot(
            rows.with_columns(ordered(rows, "x", dict.fromkeys(labels[::-1]))),
            p9.aes("x", "estimate"),
        )
        + p9.geom_hline(yintercept=0, color="#999999")
        + p9.geom_pointrange(p9.aes(ymin="low", ymax="high"), color=COLOURS["wGSP"])
        + p9.geom_point(p9.aes(y="fixed_bids"), color=INK, shape="x", size=2.5)
        + p9.facet_wrap("measure", nrow=1, scales="free_x")
        + p9.coord_flip()
        + p9.scale_y_continuous(labels=_percents)
        + p9.labs(
            x="",
            y="Change from today",
            caption="Dots are estimates, lines 90% ranges, and crosses the change with bids fixed.",
        )
        + look(10, 1.8 + 0.35 * len(labels))
    )


# Estimated values with their ranges.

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
