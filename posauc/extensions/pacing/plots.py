"""Draw the money under several sets of rules, and a simulated day against the equilibrium."""

from collections.abc import Mapping, Sequence
from typing import Any

import plotnine as p9
import polars as pl

from posauc.plots.theme import COLOURS, INK, PALETTE, look, ordered, short

_MONEY = {"revenue": "Revenue", "liquid_welfare": "Liquid welfare"}
_SPEND, _MULTIPLIER = "Spend so far", "Multiplier"


def money_plot(
    cases: Sequence[tuple[str, str, Mapping[str, float]]], optimum: float, currency: str
) -> p9.ggplot:
    """Draw revenue and liquid welfare for each case: a label, its mechanism and its money."""
    rows = pl.DataFrame(
        [
            (label, mechanism, words, money[key])
            for key, words in _MONEY.items()
            for label, mechanism, money in cases[::-1]
        ],
        ["rules", "mechanism", "measure", "amount"],
        orient="row",
    )
    return (
        p9.ggplot(
            rows.with_columns(ordered(rows, "rules"), ordered(rows, "measure")),
            p9.aes("rules", "amount"),
        )
        + p9.geom_col(p9.aes(fill="mechanism"), show_legend=False, width=0.7)
        + p9.geom_hline(yintercept=optimum, color=INK, linetype="dashed")
        + p9.facet_wrap("measure")
        + p9.coord_flip()
        + p9.scale_fill_manual(COLOURS)
        + p9.labs(
            x="",
            y=currency or "Money",
            caption="Each bar is one equilibrium, and others may exist. "
            "The dashed line is the best liquid welfare.",
        )
        + look(9, 1.8 + 0.45 * len(cases))
    )


def day_plot(
    series: Sequence[Mapping[str, Any]], bidders: pl.DataFrame, currency: str, reached: bool
) -> p9.ggplot:
    """Draw some advertisers' spend and multiplier through the day, under each policy."""
    parts = []
    baseline = "equilibrium" if reached else "nearest point found"
    for history in series:
        hour = pl.int_range(1, len(history["spend"]) + 1, eager=True) * 24 / len(history["spend"])
        at_equilibrium = bidders.filter(name=history["name"]).row(0, named=True)
        lines = {
            (history["policy"], _SPEND): history["spend"],
            (history["policy"], _MULTIPLIER): history["multiplier"],
            (baseline, _SPEND): hour / 24 * at_equilibrium["spend"],
            (baseline, _MULTIPLIER): hour * 0 + at_equilibrium["multiplier"],
        }
        for (policy, measure), amounts in lines.items():
            parts.append(
                pl.DataFrame(
                    {
                        "hour": hour,
                        "amount": amounts,
                        "policy": policy,
                        "measure": measure,
                        "name": short(history["name"]),
                    }
                )
            )
    rows = pl.concat(parts).unique(maintain_order=True)
    colours = dict(
        zip(
            dict.fromkeys(history["policy"] for history in series),
            (PALETTE[2], PALETTE[0]),
            strict=True,
        )
    ) | {baseline: INK}
    return (
        p9.ggplot(
            rows.with_columns(
                ordered(rows, "name"), ordered(rows, "measure"), ordered(rows, "policy", colours)
            )
        )
        + p9.geom_line(p9.aes("hour", "amount", color="policy", linetype="policy"), size=0.7)
        + p9.facet_grid("measure", "name", scales="free_y")
        + p9.scale_color_manual(colours, name=" ")
        + p9.scale_linetype_manual(dict.fromkeys(colours, "solid") | {baseline: "dashed"}, name=" ")
        + p9.scale_x_continuous(breaks=[0, 6, 12, 18, 24])
        + p9.expand_limits(y=0)
        + p9.labs(
            x="Hour of a simulated day",
            y=f"Multiplier, and spend{f' ({currency})' if currency else ''}",
        )
        + look(3 + 1.8 * rows["name"].n_unique(), 5)
    )
