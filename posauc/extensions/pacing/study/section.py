"""Write the report's section on budgets and targets."""

import polars as pl

from posauc.workflow.analysis.evidence import RunEvidence
from posauc.workflow.report.section import Section, in_order, lead_of_wgsp, of_means

_METHOD = (
    "Each advertiser bids one multiple of its values on all its keywords. "
    "Those with a limit have, in turn, a budget of 20% to 80% of their spend under VCG, or a "
    "target from 1 to 2. One without a limit bids its value, even at first price, so a share of 0 "
    "is no Nash equilibrium of the paper's game, and flatters the revenue of GFP and GSP. "
    "Efficiency is liquid welfare: value, counted up to what an advertiser's limits let it pay. "
    "Each market counts with the one pacing equilibrium that was found, with limits met to 0.1%; "
    "others may exist."
)


def _findings(means: pl.DataFrame, tests: pl.DataFrame) -> list[str]:
    return lead_of_wgsp(tests) + [
        f"When {share:.0%} of advertisers have a limit, "
        f"{in_order(means.filter(share=share), 'efficiency', 'revenue')}."
        for share in dict.fromkeys(means["share"].sort()[[-1, 0]])
    ]


def section(name: str, evidence: RunEvidence) -> Section:
    title = "Does the ranking survive budgets and return targets?"
    return of_means(name, evidence, title, _METHOD, _findings, benchmarks=())
