"""Write the report's section on two bids."""

from functools import partial

import polars as pl

from posauc.runtime.seeds import stream
from posauc.workflow.analysis.bootstrap import interval
from posauc.workflow.analysis.evidence import RunEvidence
from posauc.workflow.report.section import Section, interval_in_words, of_means
from posauc.workflow.storage.frames import read_frame

_METHOD = (
    "The top slot is sold first, by its own bid, and the rest by a second bid, as in the premium "
    "GSP of Benisch, Sadeh and Sandholm (2009). The games are much smaller than the paper's, since "
    "every profile of pairs of bids is listed; coarse bids lose welfare under both auctions."
)


def _findings(
    name: str, evidence: RunEvidence, means: pl.DataFrame, tests: pl.DataFrame
) -> list[str]:
    """Say what wGSP loses under each distribution, and how much a second bid wins back."""
    all_games = read_frame(evidence.files[name, "games.parquet"], "extension")
    findings = []
    for (distribution,), games in all_games.group_by("distribution", maintain_order=True):
        efficiency = games.pivot("mechanism", index="instance", values="efficiency").drop_nulls()
        if efficiency.is_empty():
            continue
        loss = 1 - efficiency["wGSP"].to_numpy().mean()
        gains = (efficiency["two bids"] - efficiency["wGSP"]).to_numpy()
        within = interval_in_words(*interval(gains, stream(evidence.seed, name, distribution)))
        recovered = f", or {gains.mean() / loss:.0%} of that loss" if loss > 1e-9 else ""
        findings.append(
            f"Under {distribution}, wGSP loses {loss:.3f} of the optimal welfare. A second bid "
            f"changes efficiency by {gains.mean():+.3f} ({within}){recovered}."
        )
    return findings


def section(name: str, evidence: RunEvidence) -> Section:
    title = "How much welfare does a second bid win back?"
    return of_means(name, evidence, title, _METHOD, partial(_findings, name, evidence))
