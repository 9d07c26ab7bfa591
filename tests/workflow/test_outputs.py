import polars as pl
import pytest
from project import Project

import posauc
from posauc.cli.main import main
from posauc.metrics.names import METRIC_COLUMNS
from posauc.study.report.catalogue import _PAPER

NAMES = ["<b>x</b>", "=1+1", "a b;c", "$\\frac$ '$(touch hacked)' {x}"]


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    """Every experiment of the paper and the design search, on three tiny instances."""
    project = Project(tmp_path_factory.mktemp("paper") / "project")
    (project.folder / "tiny.yaml").write_text("{}")
    sweeps = {"increments": [4, 6], "bidders": [2, 3], "slots": [1, 2]}
    experiments = {
        name: {name: values, "distributions": ["V-LN"]} for name, values in sweeps.items()
    }
    experiments |= {"ties": {"distributions": ["BSS"]}, "rounding": {"distributions": ["V-LN"]}}
    experiments["design"] = {"distributions": ["V-LN"], "reserve": [1, 3], "squashing": 1}
    experiments["wgfp-small"] = {"increments": 4}
    project.configure(max_instances=3, experiments=experiments)
    project.run("all", "design")
    return project


def test_every_figure_of_the_paper_is_drawn(paper):
    for name in (*_PAPER, "design-search"):
        assert (paper.results / f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (paper.results / f"figures/{name}.png").stat().st_size > 15_000


def test_every_game_of_main_is_solved_and_every_published_mean_has_ours(paper):
    games = pl.read_parquet(paper.results / "main/games.parquet")
    assert len(games) == 46 * 3
    assert set(METRIC_COLUMNS) <= set(games.columns)
    assert (games["complete"] & (games["pure_count"] + games["mixed_count"] > 0)).all()
    assert games["max_regret"].max() <= 1e-7
    assert pl.read_csv(paper.results / "replication.csv")["z"].count() == 528


def test_the_report_answers_all_seven_questions_and_needs_no_other_file(paper):
    page = (paper.results / "report.html").read_text()
    assert all(f"<h3>{number}. " in page for number in range(1, 8))
    assert "no data on it" not in page
    assert page.index("03-main-comparison") < page.index('id="terms"') < page.index("<h3>1. ")
    assert page.count("<img") == page.count('src="data:image/png') == len(_PAPER) + 1  # design
    assert "http" not in page.partition("<body>")[0]


def test_claims_are_judged_where_the_run_has_their_data(paper):
    claims = pl.read_csv(paper.results / "claims.csv")
    assert "not run" not in claims.filter(section="Main comparison")["holds"]
    assert set(claims.filter(section="Bidders")["holds"]) == {"not run"}


def test_a_chosen_design_is_judged_on_other_instances(paper):
    holdout = pl.read_csv(paper.results / "design/holdout.csv")
    assert holdout["selection"].to_list() == ["min", "median", "max"]
    assert (holdout["fresh_mean"] != holdout["search_mean"]).all()


def test_snakemakes_own_report_builds(finished, project):
    code, output = project.attempt("--report", "workflow.html")
    assert code == 0, output
    assert "tiny-overview" in (project.folder / "workflow.html").read_text()


def test_a_stored_game_exports_with_its_equilibria(finished, tmp_path):
    stored = finished.results / "games/CAS-UNI/n3-m2-k6/0-4/wGSP/agg.parquet"
    assert main(["export", str(stored), "--instance", "2", "-o", str(tmp_path / "g.agg")]) == 0
    games = pl.read_parquet(finished.results / "tiny/games.parquet")
    row = games.filter(distribution="CAS-UNI", mechanism="wGSP", instance=2)
    assert posauc.solve_agg(tmp_path / "g.agg").pure_count == row["pure_count"].item()


def test_awkward_names_stay_text_through_the_workflow(unstarted):
    unstarted.configure(
        results="my results;x",
        distributions={name: {"model": "V", "prior": "uniform"} for name in NAMES},
        experiments={"tiny": {"distributions": NAMES, "mechanisms": ["wGSP"], "solvers": ["sem"]}},
    )
    unstarted.run()
    results = unstarted.folder / "my results;x"
    assert set(pl.read_parquet(results / "tiny/games.parquet")["distribution"]) == set(NAMES)
    assert "'=1+1" in pl.read_csv(results / "tiny/summary.csv")["distribution"]
    assert r"\$\textbackslash{}frac\$" in (results / "tiny/appendix.tex").read_text()
    page = (results / "report.html").read_text()
    assert "&lt;b&gt;x" in page
    assert "<b>x" not in page
    assert not list(unstarted.folder.rglob("hacked"))
