import polars as pl
import pytest
from frames import games

from posauc.studies.paper.claims.table import judge
from posauc.studies.paper.published import Published
from posauc.workflow.analysis.evidence import Evidence
from posauc.workflow.analysis.measures import AHEAD, Claim, lead, over_games
from posauc.workflow.report.findings import ranking

BOTH = ["V-UNI", "V-LN"]
WGSP_LEADS = Claim("", lead("efficiency", ["wGSP"], ["GFP"]), BOTH, AHEAD)


def evidence_of(wgsp_levels):
    """The other auctions are at 0.5, with noise of their own."""
    rows = [
        games(mechanism, [level if noise == 2 else 0.5] * 3, noise=noise, distribution=name)
        for name, level in zip(BOTH, wgsp_levels, strict=True)
        for noise, mechanism in enumerate(("GFP", "uGSP", "wGSP"))
    ]
    evidence = Evidence([], ["main"], [])
    evidence.read = lambda experiment, table: pl.concat(rows)
    return evidence


@pytest.mark.parametrize(
    ("levels", "verdict"),
    [
        ((0.6, 0.7), "yes"),
        ((0.6, 0.4), "in part"),
        ((0.5, 0.4), "no"),
        ((0.6, 0.5005), "too close to call"),
    ],
)
def test_a_claims_verdict_follows_its_interval(levels, verdict):
    assert judge(WGSP_LEADS, evidence_of(levels))[1] == verdict


def test_a_claim_without_its_games_is_not_judged():
    evidence = evidence_of((0.6, 0.6))
    assert judge(WGSP_LEADS._replace(on=["BSS"]), evidence) == ("", "not run")
    none = over_games("", pl.when(pl.col("instance") < 0).then(1))
    assert judge(Claim("", none, BOTH, 0), evidence)[1] == "untested"


def test_a_claim_is_judged_on_the_papers_own_tables_too():
    assert judge(WGSP_LEADS, Published())[1] == "yes"


@pytest.mark.parametrize(
    ("level", "start"), [(0.9, "wGSP has the highest"), (0.5005, "No auction clearly leads")]
)
def test_a_finding_claims_no_more_than_its_interval_allows(level, start):
    assert ranking(evidence_of([level] * 2), "revenue").startswith(start)
