import polars as pl
import pytest
from frames import NOISE, games

from posauc.studies.paper import answers
from posauc.studies.paper.published import Published
from posauc.studies.paper.stage_claims import judge
from posauc.workflow.analysis.evidence import RunEvidence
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
    evidence = RunEvidence([], ["main"], [])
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


def test_claims_and_answers_compare_the_same_games_and_count_the_others():
    """wGSP is behind in every market, but only those that earn the most are solved under it."""
    rows = pl.concat([games("VCG", [0.55] * 3), games("wGSP", [0.5] * 3, unsolved=50)])
    rows = rows.with_columns(pl.col("^revenue_.*$") + 0.3 * (pl.col("instance") >= 50))
    evidence = RunEvidence([], ["main"], [])
    evidence.read = lambda experiment, table: rows
    claim = Claim("", lead("revenue", ["VCG"], ["wGSP"]), ["V-LN"], AHEAD)
    assert judge(claim, evidence) == ("V-LN 0.05; without 50 markets with an unsolved game", "yes")
    (text,) = answers.answer([lambda run: answers._ranges("revenue", ["V-LN"], run)], evidence)
    assert f"(VCG {0.85 + NOISE[0, 50:].mean():.3f})" in text
    assert "leave out 50 markets" in text
    assert evidence.mean("main", "V-LN", "revenue", "min", mechanism="VCG")[0] < 0.61
