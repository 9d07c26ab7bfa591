"""Draw the bids and the revenue of a run of `simulate` over time."""

from typing import Any

import numpy as np
import plotnine as p9
import polars as pl

from posauc.plots.theme import COLOURS, INK, PALETTE, look, ordered, short
from posauc.runtime.arrays import Floats
from posauc.settings.market import Market

_BIDS, _REVENUE = "Bid per click", "Revenue per round"


def history_plot(market: Market, means: Floats, solution: Any) -> p9.ggplot:
    """Draw the means of a `Series`, for the bidders with the highest scores."""
    unit = float(market.increment)
    rounds = means[:, 0]
    scores = means[:, 2:].mean(axis=0) * market.setting.quality
    shown = np.sort(np.argsort(-scores)[: len(PALETTE)])
    bids = pl.concat(
        pl.DataFrame({"round": rounds, "y": means[:, 2 + i] * unit}).with_columns(
            panel=pl.lit(_BIDS), bidder=pl.lit(short(market.names[i]))
        )
        for i in shown
    )
    earned = pl.DataFrame({"round": rounds, "y": means[:, 1] * unit, "panel": _REVENUE})
    vcg = earned.with_columns(y=solution.vcg["money"]["revenue"])
    plot = p9.ggplot(mapping=p9.aes("round", "y"))
    caption = "The dashed line is VCG's revenue."
    band = solution.money["revenue"]
    if band:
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
