"""The plot of `compare`, from solutions by mechanism."""

from collections.abc import Mapping
from typing import Any

import plotnine as p9
import polars as pl

from posauc.auctions.mechanisms import as_played
from posauc.metrics.names import METRICS, SELECTIONS
from posauc.plots.bars import bar_plot
from posauc.plots.captions import WHISKERS
from posauc.plots.theme import look, nothing


def comparison_plot(solutions: Mapping[str, Any]) -> p9.ggplot:
    missing = [f"\n{name}: {s.unanswered}." for name, s in solutions.items() if s.unanswered]
    rows = [
        (metric, as_played(name), found.min, found.median, found.max)
        for name, solution in solutions.items()
        for metric, found in solution.metrics.items()
        if found
    ]
    if not rows:
        return nothing("No mechanism has an equilibrium with defined metrics." + "".join(missing))
    vcg = next(iter(solutions.values())).vcg
    rows += [(m, "VCG", vcg[m], vcg[m], vcg[m]) for m in METRICS[:3]]
    caption = f"{WHISKERS} VCG has no reserve.{''.join(missing)}"
    remarks: dict[str, list[str]] = {}
    for name, solution in solutions.items():
        remarks.setdefault(f"Over {solution.covers}", []).append(name)
    remarks |= {
        "The cap on bids binds": [name for name, s in solutions.items() if s.cap_binds],
        "Medians are estimates": [name for name, s in solutions.items() if s.estimates],
        "The range may be wider": [name for name, s in solutions.items() if not s.proved],
        "No median": [
            name
            for name, s in solutions.items()
            if any(found and found.median is None for found in s.metrics.values())
        ],
    }
    for words, names in remarks.items():
        shown = [name for name in dict.fromkeys(names) if not solutions[name].unanswered]
        caption += f"\n{words}: {', '.join(shown)}." * bool(shown)
    schema = {"metric": str, "mechanism": str} | dict.fromkeys(SELECTIONS, float)
    frame = pl.DataFrame(rows, schema, orient="row").with_columns(pl.col("median").fill_null(0))
    across = frame["metric"].n_unique()
    facets = p9.facet_wrap("metric", nrow=1, scales="free")
    return bar_plot(frame, None) + facets + p9.labs(caption=caption) + look(3.6 * across, 4.8)
