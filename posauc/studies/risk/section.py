"""Write the report's section on risk aversion."""

import polars as pl

from posauc.workflow.analysis.evidence import RunEvidence
from posauc.workflow.report.section import Section, at_ends, most_efficient, of_means

_METHOD = (
    "A bidder with risk aversion r has a utility of (1 − exp(−r × (value − price))) / r per click. "
    "The levels shown are r times the top value. "
    "Welfare and revenue stay in money. Games are smaller than the paper's. VCG is the "
    "benchmark for risk-neutral bidders."
)


def _findings(means: pl.DataFrame, tests: pl.DataFrame) -> list[str]:
    return most_efficient(means, tests, "risk aversion") + at_ends(means, "risk aversion")


def section(name: str, evidence: RunEvidence) -> Section:
    return of_means(name, evidence, "Does the ranking survive risk aversion?", _METHOD, _findings)
