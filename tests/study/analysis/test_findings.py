import polars as pl
import pytest
from frames import games

from posauc.studies.paper.stage_claims import CLOSE, judge
from posauc.workflow.analysis.evidence import RunEvidence
from posauc.workflow.analysis.measures import AHEAD, Claim, lead
from posauc.workflow.report.findings import of_experiment
from posauc.workflow.stages.page import _headline


def evidence_of(rows):
    evidence = RunEvidence([], ["main"], [])
    evidence.read = lambda experiment, table: pl.concat(rows)
    return evidence


def swept(rows):
    return of_experiment(evidence_of(rows), "main", ["reserve"])[0]


def easy_games_earn_more(rows):
    return rows.with_columns(pl.col("^revenue_.*$") + 0.3 * (pl.col("instance") >= 50))


@pytest.mark.parametrize(
    ("levels", "words"),
    [
        ((0.4, 0.5, 0.6), "revenue rises"),
        ((0.6, 0.5, 0.4), "revenue falls"),
        ((0.4, 0.6, 0.5), "revenue peaks at 2 (0.60"),
        ((0.5, 0.3, 0.5), "revenue dips at 2 (0.30"),
        ((0.5, 0.5, 0.5), "revenue does not clearly change"),
    ],
)
def test_a_sweep_is_described_over_all_its_points_in_their_order(levels, words):
    assert words in swept([games("wGSP", [levels[k]] * 3, reserve=k + 1) for k in (1, 2, 0)])


def test_a_sweep_compares_the_same_games_and_counts_them():
    rows = [games("wGSP", [0.5] * 3, unsolved, reserve=k) for k, unsolved in ((1, 50), (2, 0))]
    said = swept([*map(easy_games_earn_more, rows)])
    assert "revenue does not clearly change" in said
    assert "10 of 60 markets" in said


def test_a_sweep_without_common_games_says_so():
    rows = [games("wGSP", [0.5] * 3, unsolved, reserve=k) for k, unsolved in ((1, 60), (2, 0))]
    assert "nothing to compare" in swept(rows)


def test_a_ranking_compares_the_same_games_and_counts_them():
    rows = [games("GFP", [0.5] * 3, unsolved=50), games("wGSP", [0.55] * 3)]
    said = of_experiment(evidence_of([*map(easy_games_earn_more, rows)]), "main", [])[1]
    assert said.startswith("wGSP has the highest revenue")
    assert "10 of 60 markets" in said


def test_a_ranking_names_the_distributions_that_it_lacks_and_counts_those_that_agree():
    rows = [
        games(mechanism, [level] * 3, 60 * (name == "C"), distribution=name)
        for name, of_wgsp in (("A", 0.9), ("B", 0.4), ("C", 0.9))
        for mechanism, level in (("GFP", 0.5), ("wGSP", of_wgsp))
    ]
    said = of_experiment(evidence_of(rows), "main", [])[0]
    assert "2 of the 3 distributions (not C)" in said
    assert "1 of the 2 distributions show that lead" in said


@pytest.mark.parametrize("count", [1, 5])
def test_a_few_games_support_no_finding_and_no_claim(count):
    rows = [games(name, [x] * 3).head(count) for name, x in (("GFP", 0.5), ("wGSP", 0.9))]
    assert "too few games" in of_experiment(evidence_of(rows), "main", [])[0]
    claim = Claim("", lead("revenue", ["wGSP"], ["GFP"]), ["V-LN"], AHEAD)
    assert judge(claim, evidence_of(rows))[1] == CLOSE
    sweep = [games("wGSP", [k / 3] * 3, reserve=k).head(count) for k in (1, 2)]
    assert "revenue does not clearly change" in swept(sweep)


def test_a_headline_says_when_it_leaves_findings_out():
    assert _headline(["Under A", "Under B"], None) == ["Under A", "Under B"]
    assert "2 of the report's 3" in _headline(["Under A", "Under B", "Under C"], None)[-1]
