import json
import shlex

import polars as pl
import pytest
from browser import faults_of, opened
from project import Project
from samples import ROOT

import posauc
from posauc.cli.main import main
from posauc.metrics.names import METRIC_COLUMNS
from posauc.studies.paper.plan import FIGURES

NAMES = ["<b>x</b>", "=1+1", "a b;c", "$\\frac$ '$(touch hacked)' {x}"]
TARGETS = ("all", "design", "real-size", "dynamics", "autobidders", "private-values", "advice")
SMALL = ("broad-match", "expressive")
TARGETS += ("risk", *SMALL)
FLOOR = """import posauc
floor = posauc.Mechanism(
    score=lambda bid, quality: bid, price=lambda bid, quality, below, slot: min(bid, 1.0))
"""


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    """Every shipped target, with its whole catalogue of figures, on three tiny instances."""
    project = Project(tmp_path_factory.mktemp("paper") / "project")
    (project.folder / "tiny.yaml").write_text("{}")
    sweeps = {"increments": [4, 6], "bidders": [2, 3], "slots": [1, 2]}
    experiments = {
        name: {name: values, "distributions": ["V-LN"]} for name, values in sweeps.items()
    }
    experiments |= {"ties": {"distributions": ["BSS"]}, "rounding": {"distributions": ["V-LN"]}}
    experiments["design"] = {"distributions": ["V-LN"], "reserve": [1, 3], "squashing": 1}
    experiments["risk"] = {"distributions": ["V-LN"], "bidders": 3, "increments": 4}
    experiments["wgfp-small"] = {"increments": 4}
    experiments["real-size"] = {"distributions": ["V-LN"], "bidders": [10, 20], "increments": 40}
    sets = {"paper-size": {"distributions": ["V-LN"]}, "real-size": {"bidders": 20}}
    project.configure(
        max_instances=3,
        batch=3,
        experiments=experiments,
        dynamics={
            "strategies": ["balanced", "hedge"],
            "rounds": {"hedge": 200},
            "seeds": 1,
            "sets": sets,
        },
        autobidders={"shares": [0, 1], "keywords": 10, "distributions": ["V-LN"]},
        advice={"log": str(ROOT / "examples/simulated_log.csv"), "position_effects": [1, 0.6, 0.4]},
        **{name: {"distributions": ["V-LN"], "bidders": 3, "increments": 4} for name in SMALL},
        **{"private-values": {"distributions": ["EOS-UNI", "V-LN"], "increments": 30}},
    )
    project.run(*TARGETS)
    project.first_output = project.output
    return project


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    """A sweep with a variant, and a user's mechanism that sees bids in money."""
    project = Project(tmp_path_factory.mktemp("swept") / "project")
    (project.folder / "mine.py").write_text(FLOOR)
    tiny = {
        "distributions": ["V-LN-fixed"],
        "mechanisms": ["wGSP", "mine.py:floor"],
        "variants": {"high": {"reserve": 2, "ties": "lexicographic"}},
        "squashing": [0, 0.5],
        "increments": 12,
        "solvers": ["sem"],
    }
    project.configure(experiments={"tiny": tiny})
    project.run("results/tiny/games.parquet")
    return project


def test_no_shipped_target_has_anything_to_do_after_it_has_run(paper):
    assert paper.run(*TARGETS) == paper.run() == set()
    assert "Nothing to be done" in paper.output


@pytest.mark.parametrize("name", ["risk", *SMALL])
def test_a_small_study_solves_its_games_and_leads_with_a_finding(paper, name):
    assert pl.read_csv(paper.results / name / "summary.csv")["unsolved"].sum() == 0
    assert (
        "wGSP"
        in (paper.results / name / "report.html").read_text().split('class="answer"')[1][:300]
    )


def test_the_worst_instance_exports_as_a_market_with_that_efficiency(paper, tmp_path):
    games, path = paper.results / "main/games.parquet", tmp_path / "worst.yaml"
    assert (
        main(["export", str(games), "--instance", "worst", "--mechanism", "wGSP", "-o", str(path)])
        == 0
    )
    worst = pl.read_parquet(games).filter(mechanism="wGSP")["efficiency_min"].min()
    assert posauc.solve(path).metrics["efficiency"].min == pytest.approx(worst)


@pytest.mark.parametrize("label", ["wGSP", "high", "floor"])
def test_an_exported_game_keeps_the_rules_of_its_sweep(swept, label, command, monkeypatch):
    monkeypatch.chdir(swept.folder)
    stored = swept.results / "tiny/games.parquet"
    _, said, _ = command(
        "export", stored, "--instance", "worst", "--mechanism", label, "-o", "w.yaml"
    )
    flags = shlex.split(said.partition("solve it with")[2])
    assert set(flags[::2]) <= {"--mechanism"}
    solved = json.loads(command("solve", "w.yaml", *flags, "--json")[1])
    games = pl.read_parquet(stored).filter(mechanism=label)
    worst = games.sort("efficiency_min", maintain_order=True).row(0, named=True)
    assert f"{worst['efficiency_min']:.3f}" in said
    assert solved["pure_count"] == worst["pure_count"]
    assert solved["metrics"]["efficiency"]["min"] == pytest.approx(worst["efficiency_min"])


def test_a_run_prints_little_and_ends_with_the_answer(paper):
    lines = paper.first_output.splitlines()
    assert len(lines) <= 60
    assert any("efficien" in line and "wGSP" in line for line in lines)
    assert lines[-1] == "Open results/report.html"


def test_the_studies_of_budgets_and_private_values_solve_their_games(paper):
    paced = pl.read_csv(paper.results / "autobidders/summary.csv")
    private = pl.read_csv(paper.results / "private-values/summary.csv")
    assert (paced["n"] + paced["unsolved"] == 3).all()
    assert paced["unsolved"].sum() < 0.1 * paced["n"].sum()
    assert private["unsolved"].sum() == 0
    unlimited = paced.filter(share=0, metric="efficiency").filter(
        pl.col("mechanism").is_in(["wGSP", "VCG"])
    )
    assert unlimited["mean"].to_list() == pytest.approx([1, 1], abs=1e-3)
    alike = private.filter(distribution="EOS-UNI", metric="revenue")["mean"]
    assert alike.max() - alike.min() < 0.04  # Revenue equivalence, up to the increment.
    assert "0 are unsolved" in (paper.results / "private-values/report.html").read_text()


@pytest.mark.parametrize("width", [1280, 375])
def test_every_page_fits_its_screen_and_loads_without_a_fault(paper, width):
    pages = sorted(paper.results.rglob("*.html"))
    assert len(pages) == len(TARGETS)
    assert faults_of(pages, width) == []


def test_the_slider_shows_each_reserves_forecast_and_the_page_reads_without_it(paper):
    path = paper.results / "advice/recommendation.html"
    with opened(path) as page:
        before, text = page.inner_text("#explorer"), page.inner_text("body")
        reserve, revenue = (page.inner_text(f"#shown-{k}") for k in (0, 1))
        assert f"a reserve of {reserve} per click" in text
        assert f"revenue changes by {revenue}" in text
        assert page.inner_text(".answer").startswith("Test: upload next.csv")
        assert page.inner_text("h2 + div td") == "next"
        page.fill("#reserve", "0")
        assert "Revenue\n+0.0%" in page.inner_text("#explorer") != before
    with opened(path, scripts=False) as page:
        assert not page.is_visible("#explorer")
        assert "reserve of" in page.inner_text("body")


def test_every_figure_of_the_paper_is_drawn(paper):
    for name in (*FIGURES, "design-search"):
        assert (paper.results / f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (paper.results / f"figures/{name}.png").stat().st_size > 15_000


def test_every_game_of_main_is_solved_and_every_published_mean_has_ours(paper):
    games = pl.read_parquet(paper.results / "main/games.parquet")
    assert len(games) == 49 * 3
    assert set(METRIC_COLUMNS) <= set(games.columns)
    assert (games["complete"] & (games["pure_count"] + games["mixed_count"] > 0)).all()
    assert games["max_regret"].max() <= 1e-7
    assert pl.read_csv(paper.results / "replication.csv")["z"].count() == 528


def test_the_report_answers_all_seven_questions_and_needs_no_other_file(paper):
    page = (paper.results / "report.html").read_text()
    assert all(f"<h3>{number}. " in page for number in range(1, 8))
    assert "no data on it" not in page
    assert page.index("03-main-comparison") < page.index('id="terms"') < page.index("<h3>1. ")
    assert page.count("<img") == page.count('src="data:image/png') == len(FIGURES) + 10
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
