"""The report's section on two bids."""

from functools import partial

import polars as pl

from posauc.runtime.seeds import stream
from posauc.workflow.analysis.bootstrap import interval
from posauc.workflow.analysis.evidence import Evidence
from posauc.workflow.report.section import Section, of_means
from posauc.workflow.storage.frames import read_frame

_METHOD = (
    "The top slot is sold first, by its own bid, and the rest by a second bid, as in the premium "
    "GSP of Benisch, Sadeh and Sandholm (2009). The games are much smaller than the paper's, since "
    "every profile of pairs of bids is listed; coarse bids lose welfare under both auctions."
)


def _findings(name: str, evidence: Evidence, rows: pl.DataFrame, tests: pl.DataFrame) -> list[str]:
    games, said = read_frame(evidence.files[name, "games.parquet"], "extension"), []
    for (distribution,), own in games.group_by("distribution", maintain_order=True):
        both = own.pivot("mechanism", index="instance", values="efficiency").drop_nulls()
        if both.is_empty():
            continue
        lost = 1 - both["wGSP"].to_numpy().mean()
        gains = (both["two bids"] - both["wGSP"]).to_numpy()
        low, high = interval(gains, stream(evidence.seed, name, distribution))
        within = "too few games for an interval"
        if low is not None:
            within = f"95% interval {low:+.3f} to {high:+.3f}"
        back = f", or {gains.mean() / lost:.0%} of that loss" if lost > 1e-9 else ""
        said.append(
            f"Under {distribution}, wGSP loses {lost:.3f} of the optimal welfare. A second bid "
            f"changes efficiency by {gains.mean():+.3f} ({within}){back}."
        )
    return said


def section(name: str, evidence: Evidence) -> Section:
    title = "How much welfare does a second bid win back?"
    return of_means(name, evidence, title, _METHOD, partial(_findings, name, evidence))
