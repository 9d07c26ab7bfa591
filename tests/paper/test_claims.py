import polars as pl
import pytest
from frames import games

from posauc.analysis import summary
from posauc.paper import answers
from posauc.paper.claims.evidence import Evidence
from posauc.paper.claims.measures import AHEAD, Claim, lead
from posauc.paper.claims.table import judge
from posauc.storage.csv_tables import write_csv


def evidence_of(folder, wgsp_levels):
    rows = [
        games(mechanism, [level if mechanism == "wGSP" else 0.5] * 3, distribution=name)
        for name, level in zip(("V-UNI", "V-LN"), wgsp_levels, strict=True)
        for mechanism in ("GFP", "uGSP", "wGSP")
    ]
    write_csv(folder / "main/summary.csv", summary.table(pl.concat(rows)))
    return Evidence(folder, ["main"], [])


@pytest.mark.parametrize(
    ("levels", "verdict"), [((0.6, 0.7), "yes"), ((0.6, 0.4), "in part"), ((0.5, 0.4), "no")]
)
def test_a_claims_verdict_follows_the_data(tmp_path, levels, verdict):
    claim = Claim("", lead("efficiency", ["wGSP"], ["GFP"]), ["V-UNI", "V-LN"], AHEAD)
    evidence = evidence_of(tmp_path, levels)
    assert judge(claim, evidence)[1] == verdict
    assert judge(claim._replace(on=["BSS"]), evidence) == ("", "not run")


@pytest.mark.parametrize(("level", "winner"), [(0.9, "wGSP"), (0.1, "GFP")])
def test_the_reports_headline_follows_the_data(tmp_path, level, winner):
    said = answers.answer(answers.HEADLINE, evidence_of(tmp_path, [level] * 2))
    assert said[0].startswith(f"{winner} has the highest efficiency")
