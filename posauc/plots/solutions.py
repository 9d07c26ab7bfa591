"""Draw solutions: ranges of metrics as bars, and strategies under private values as lines."""

from collections.abc import Mapping
from typing import Any

import plotnine as p9
import polars as pl

from posauc.auctions.mechanisms import as_played
from posauc.metrics.names import METRICS, SELECTIONS
from posauc.plots.captions import WHISKERS
from posauc.plots.theme import (
    INK,
    METRIC_LABELS,
    PALETTE,
    SHARE,
    colours,
    labelled,
    look,
    nothing,
    ordered,
    short,
)


def bar_plot(rows: pl.DataFrame, group: str | None) -> p9.ggplot:
    """Draw a bar at each row's `median`, with whiskers from its `min` to its `max`.

    The mechanisms stand side by side for each value of the column `group`. Rows that have an
    `envelope-min` and an `envelope-max` get a second, outer whisker.
    """
    rows = labelled(rows)
    mechanisms = rows["mechanism"].unique().sort().to_list()
    groups = rows[group].cast(str).unique(maintain_order=True).to_list() if group else mechanisms
    width = 0.8
    are_shares = set(rows["metric"]) <= set(METRIC_LABELS.values())
    x = pl.col(group or "mechanism").cast(str).replace_strict(groups, range(len(groups)))
    if group:
        width /= len(mechanisms)
        place = pl.col("mechanism").to_physical().rank("dense")
        x += (place - (place.max() + 1) / 2).over("metric") * width
    rows = rows.with_columns(x=x)
    outer_whiskers: list[Any] = []
    if "envelope-min" in rows:
        bounded = rows.drop_nulls("envelope-min")
        ends = p9.aes("x", ymin="envelope-min", ymax="envelope-max")
        style = {"width": 0.85 * width, "color": "#444444", "size": 0.7}
        # Where no equilibrium was found, a floating bar shows the mechanism's colour.
        unsolved = bounded.filter(pl.col("median").is_null())
        if len(unsolved):
            span = p9.aes("x", ymin="envelope-min", ymax="envelope-max", color="mechanism")
            outer_whiskers += [
                p9.geom_linerange(span, unsolved, inherit_aes=False, size=5, show_legend=False),
                p9.scale_color_manual(colours(rows)),
            ]
        outer_whiskers.append(p9.geom_errorbar(ends, bounded, inherit_aes=False, **style))
        rows = rows.drop_nulls("median")
    return (
        p9.ggplot(rows, p9.aes("x", "median"))
        + p9.geom_col(
            p9.aes(fill="mechanism"),
            width=width,
            position="identity",
            show_legend=bool(group and mechanisms[1:]),
        )
        + outer_whiskers
        + p9.geom_errorbar(p9.aes(ymin="min", ymax="max"), width=width / 2, color=INK, size=0.4)
        + p9.scale_fill_manual(colours(rows), name="Mechanism")
        + p9.scale_x_continuous(breaks=list(range(len(groups))), labels=groups)
        + p9.labs(x="Mechanism", y=SHARE if are_shares else "Share, or your metric's own unit")
    )


def _comparison_caption(solutions: Mapping[str, Any]) -> str:
    """Say, for the mechanisms that have an answer, what their ranges cover and what limits them."""
    coverages: dict[str, list[str]] = {}
    limits: dict[str, list[str]] = {}
    for name, solution in solutions.items():
        if solution.unanswered:
            continue
        coverages.setdefault(f"Over {solution.covers}", []).append(name)
        applies = {
            "The cap on bids binds": solution.cap_binds,
            "Medians are estimates": solution.estimates,
            "The range may be wider": not solution.proved,
            "No median": any(ends and ends.median is None for ends in solution.metrics.values()),
        }
        for remark in filter(applies.get, applies):
            limits.setdefault(remark, []).append(name)
    remarks = coverages | limits
    return "".join(f"\n{remark}: {', '.join(names)}." for remark, names in remarks.items())


def comparison_plot(solutions: Mapping[str, Any]) -> p9.ggplot:
    """Draw a panel for each metric, with a bar for each mechanism's solution and for VCG."""
    missing = "".join(
        f"\n{name}: {solution.unanswered}."
        for name, solution in solutions.items()
        if solution.unanswered
    )
    rows = [
        (metric, as_played(name), ends.min, ends.median, ends.max)
        for name, solution in solutions.items()
        for metric, ends in solution.metrics.items()
        if ends
    ]
    if not rows:
        return nothing(f"No mechanism has an equilibrium with defined metrics.{missing}")
    vcg = next(iter(solutions.values())).vcg
    rows += [(metric, "VCG", vcg[metric], vcg[metric], vcg[metric]) for metric in METRICS[:3]]
    caption = f"{WHISKERS} VCG has no reserve.{missing}{_comparison_caption(solutions)}"
    schema = {"metric": str, "mechanism": str} | dict.fromkeys(SELECTIONS, float)
    frame = pl.DataFrame(rows, schema, orient="row").with_columns(pl.col("median").fill_null(0))
    panels = frame["metric"].n_unique()
    facets = p9.facet_wrap("metric", nrow=1, scales="free")
    return bar_plot(frame, None) + facets + p9.labs(caption=caption) + look(3.6 * panels, 4.8)


def strategy_plot(frames: Mapping[str, pl.DataFrame], currency: str) -> p9.ggplot:
    """Draw mean bid against value for each mechanism. Bidders that bid alike share a line."""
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
        first: f"{short(first)} and {len(others)} alike" if others else short(first)
        for first, *others in alike["name"].to_list()[: len(PALETTE)]
    }
    rows = rows.filter(pl.col("name").is_in(labels)).with_columns(pl.col("name").replace(labels))
    rows = rows.with_columns(ordered(rows, "name"), ordered(rows, "mechanism"))
    unit = f" ({currency})" if currency else ""
    caption = "The dashed line bids the value."
    if len(alike) > len(labels):
        caption += f" {len(labels)} of {len(alike)} kinds of bidder are shown."
    has_few_values = pl.len().over("name", "mechanism") <= 12
    layers = (
        (p9.geom_line, rows.filter(~has_few_values), 0.8),
        (p9.geom_point, rows.filter(has_few_values), 2),
    )
    return (
        p9.ggplot(mapping=p9.aes("value", "mean_bid", color="name"))
        + p9.geom_abline(linetype="dashed", color="#999999")
        + [geom(data=points, size=size) for geom, points, size in layers if len(points)]
        + p9.facet_wrap("mechanism", nrow=1)
        + p9.scale_color_manual(PALETTE, name="Bidder")
        + p9.guides(color="legend" if len(labels) > 1 else "none")
        + p9.expand_limits(x=0, y=0)
        + p9.labs(x=f"Value per click{unit}", y=f"Mean bid{unit}", caption=caption)
        + look(max(6.5, 3 * len(frames)), 4.4)
    )
