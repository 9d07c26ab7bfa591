"""Test the paper's main conclusions at each number of bidders in the experiment real-size."""

from collections.abc import Callable
from functools import partial
from typing import Any

import polars as pl

from posauc.studies.paper.stage_claims import CLOSE, judge
from posauc.workflow.analysis.evidence import RunEvidence
from posauc.workflow.analysis.measures import (
    AHEAD,
    UNWEIGHTED,
    Claim,
    Measure,
    gap,
    lead,
    least,
    mean,
    swing,
)
from posauc.workflow.analysis.outcomes import distinct
from posauc.workflow.report.findings import listing

NAME = "real-size"
_VERDICTS = {
    "yes": "holds",
    "in part": "holds for one distribution only",
    "no": "fails",
    CLOSE: f"is {CLOSE}",
}


def _conclusions(games: pl.DataFrame, bidders: int) -> list[Claim]:
    """Return the conclusions as claims, with the thresholds that they have at the paper's size."""
    on = distinct(games, "distribution")
    with_envy = distinct(games.drop_nulls("envy_bound"), "distribution")
    point: dict[str, Any] = {"experiment": NAME, "bidders": bidders}
    ahead: Callable[..., Measure] = partial(lead, **point)
    low, high = (mean("revenue", "wGSP", end, **point) for end in ("min", "max"))
    vcg = mean("revenue", "VCG", **point)
    return [
        Claim(
            "wGSP is the most efficient auction",
            ahead("efficiency", ["wGSP"], UNWEIGHTED),
            on,
            AHEAD,
        ),
        Claim(
            "wGSP is the most relevant auction", ahead("relevance", ["wGSP"], UNWEIGHTED), on, AHEAD
        ),
        Claim(
            "wGSP has the least envy", ahead("envy", UNWEIGHTED, ["wGSP"]), with_envy or on, AHEAD
        ),
        Claim(
            "wGSP's efficiency varies by under 10%",
            swing("efficiency", "wGSP", **point),
            on,
            high=1.1,
        ),
        Claim("uGSP earns more than wGSP", ahead("revenue", ["uGSP"], ["wGSP"]), on, AHEAD),
        Claim(
            "VCG's revenue lies within wGSP's range",
            least("", [gap(vcg, low), gap(high, vcg)]),
            on,
            AHEAD,
        ),
        Claim(
            "wGSP's best revenue is about twice its worst",
            swing("revenue", "wGSP", **point),
            on,
            1.5,
            2.5,
        ),
    ]


def survival(evidence: RunEvidence) -> tuple[list[str], pl.DataFrame]:
    """Say which conclusions survive, and return a table of their verdicts and values by size."""
    games = evidence.read(NAME, "outcomes")
    rows = [
        (claim.text, bidders, *reversed(judge(claim, evidence)))
        for bidders in games["bidders"].unique().sort()
        for claim in _conclusions(games, bidders)
    ]
    table = pl.DataFrame(rows, ["conclusion", "bidders", "holds", "measure"], orient="row")
    survivors, others = [], []
    judged = table.filter(pl.col("holds") != "not run")
    for (text,), by_size in judged.group_by("conclusion", maintain_order=True):
        if (by_size["holds"] == "yes").all():
            survivors.append(str(text))
            continue
        sizes = by_size.group_by("holds", maintain_order=True).agg(pl.col("bidders").cast(str))
        parts = [
            f"{_VERDICTS.get(verdict, 'is untested')} at {listing(bidders)} bidders"
            for verdict, bidders in sizes.rows()
        ]
        others.append(f"“{text}” {listing(parts)}.")
    count = f"{len(survivors)} of {len(survivors) + len(others)} conclusions survive at every size"
    findings = [f"{count}: {'; '.join(survivors)}." if survivors else f"{count}.", *others]
    order = pl.col("conclusion").cast(pl.Enum(distinct(table, "conclusion")))
    return findings, table.sort(order, "bidders")
