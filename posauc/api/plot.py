"""The plots of `compare` and `simulate`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import plotnine as p9
import polars as pl

from posauc.api.solution import Solution
from posauc.metrics.names import METRICS, SELECTIONS
from posauc.plots.bars import bar_plot
from posauc.plots.captions import WHISKERS
from posauc.plots.theme import COLOURS, INK, PALETTE, look, nothing, ordered, short
from posauc.runtime.arrays import Floats
from posauc.settings.market import Market

_BIDS, _REVENUE = "Bid a click", "Revenue a round"


def comparison_plot(solutions: Mapping[str, Solution]) -> p9.ggplot:
    missing = [f"\n{name}: {s.unanswered}." for name, s in solutions.items() if s.unanswered]
    rows = [
        (metric, name, found.min, found.median, found.max)
        for name, solution in solutions.items()
        for metric, found in solution.metrics.items()
        if found
    ]
    if not rows:
        return nothing("No mechanism has an equilibrium with defined metrics." + "".join(missing))
    vcg = next(iter(solutions.values())).vcg
    rows += [(m, "VCG", vcg[m], vcg[m], vcg[m]) for m in METRICS[:3]]
    caption = f"{WHISKERS} VCG has no reserve.{''.join(missing)}"
    remarks = {
        "Medians are estimates": [name for name, s in solutions.items() if s.estimates],
        "The range may be wider": [name for name, s in solutions.items() if not s.proved],
        "No median": [row[1] for row in rows if row[3] is None],
    }
    for words, names in remarks.items():
        shown = [name for name in dict.fromkeys(names) if not solutions[name].unanswered]
        caption += f"\n{words}: {', '.join(shown)}." * bool(shown)
    schema = {"metric": str, "mechanism": str} | dict.fromkeys(SELECTIONS, float)
    frame = pl.DataFrame(rows, schema, orient="row").with_columns(pl.col("median").fill_null(0))
    across = frame["metric"].n_unique()
    facets = p9.facet_wrap("metric", nrow=1, scales="free")
    return bar_plot(frame, None) + facets + p9.labs(caption=caption) + look(3.6 * across, 4.8)


def history_plot(market: Market, means: Floats, solution: Solution) -> p9.ggplot:
    """`means` are those of a `Series`. The bidders with the highest bids are drawn."""
    unit, rounds = float(market.increment), means[:, 0]
    shown = np.sort(np.argsort(-means[:, 2:].mean(axis=0) * market.setting.quality)[: len(PALETTE)])
    bids = pl.concat(
        pl.DataFrame({"round": rounds, "y": means[:, 2 + i] * unit}).with_columns(
            panel=pl.lit(_BIDS), bidder=pl.lit(short(market.names[i]))
        )
        for i in shown
    )
    earned = pl.DataFrame({"round": rounds, "y": means[:, 1] * unit, "panel": _REVENUE})
    vcg = earned.with_columns(y=solution.vcg["money"]["revenue"])
    plot, caption = p9.ggplot(mapping=p9.aes("round", "y")), "The dashed line is VCG's revenue."
    if band := solution.money["revenue"]:
        ends = earned.with_columns(low=band.min, high=band.max)
        plot += p9.geom_ribbon(
            p9.aes(ymin="low", ymax="high"), ends, fill="#DDDDDD", color="#999999"
        )
        what = "range of pure equilibria" if solution.pure_count else "mixed equilibrium found"
        caption += f" Grey marks the {what}."
    if len(shown) < len(market.names):
        caption += f"\nThe {len(shown)} bidders with the highest scores are shown."
    if rounds[0] > 1:
        caption += f"\nEach point is a mean over {2 * rounds[0] - 1:,.0f} rounds."
    layers: list[Any] = [
        p9.geom_line(p9.aes(color="bidder"), bids.with_columns(ordered(bids, "bidder")), size=0.5),
        p9.geom_line(data=earned, color=INK, size=0.5),
        p9.geom_line(data=vcg, color=COLOURS["VCG"], linetype="dashed", size=0.8),
        p9.facet_wrap("panel", ncol=1, scales="free_y"),
        p9.scale_color_manual(PALETTE, name="Bidder"),
        p9.guides(color="legend" if len(shown) > 1 else "none"),
        p9.labs(x="Round", y=market.currency or "Money", caption=caption),
    ]
    return plot + layers + look(8, 6.5)
