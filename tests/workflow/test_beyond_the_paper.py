"""Real sizes, bidders that learn, and logs, through the workflow."""

import json
import shutil

import polars as pl
import pytest
from project import TABLE_TARGETS
from samples import ROOT

LOG = ROOT / "examples/simulated_log.csv"
PAGE = {"increment": 0.01, "position_effects": [1, 0.6, 0.4]}


def test_real_size_and_dynamics_have_pages_and_join_the_report_once_run(project):
    sizes = {"distributions": ["V-LN"], "bidders": [10, 20], "increments": 60, "instances": 3}
    sets = {
        "paper-size": {"like": "tiny"},
        "real-size": {"bidders": 20},
        "sensitivity": {"like": "tiny", "steps": [4], "lengths": [2]},
    }
    learning = {"strategies": ["balanced", "hedge"], "rounds": {"hedge": 200}, "seeds": 1}
    project.configure(experiments={"real-size": sizes}, dynamics=learning | {"sets": sets})
    project.run("real-size", "dynamics")
    games = pl.read_parquet(project.results / "real-size/games.parquet")
    assert games["solved"].all()
    assert games.filter(pl.col("mechanism") != "GFP")["proved"].all()
    summary = pl.read_csv(project.results / "dynamics/summary.csv")
    assert set(summary["set"]) == set(sets)
    assert project.run() == {"report.html"}
    page = (project.results / "report.html").read_text()
    assert "survive at real size" in page
    assert "Where do bidders that learn end up?" in page


def test_a_changed_log_recomputes_only_what_depends_on_it(project):
    shutil.copy(LOG, project.folder / "log.csv")
    project.configure(
        distributions={"log": {"log": "log.csv", **PAGE}},
        experiments={"tiny": {"distributions": ["V-LN", "log"], "mechanisms": ["wGSP"]}},
    )
    project.run(*TABLE_TARGETS)
    before, log = project.tables(), pl.read_csv(LOG)
    log.with_columns((pl.col("bid") + 0.5).round(2)).write_csv(project.folder / "log.csv")
    written = project.run(*TABLE_TARGETS)
    assert {name.split("/")[1] for name in written if name.startswith("games/")} == {"log"}
    assert before != project.tables() == project.tables_from_nothing()


def test_one_command_takes_a_log_to_a_recommendation_in_money(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    log = pl.read_csv(LOG)
    log = log.filter(pl.col("keyword").rank("dense") <= 8)
    log.with_columns(pl.format("${}", "bid").alias("bid")).write_csv("<b x>log.csv")
    words = ["--increment", 0.01, "--position-effects", "1,0.6,0.4", "--cores", 2, "--json"]
    code, output, _ = command("design", "<b x>log.csv", *words)
    found = json.loads(output)
    assert code == 0
    assert found["today"]["reserve"] == pytest.approx(0.01)
    scenarios = {(row["values"], row["play"], row["quantity"]) for row in found["changes"]}
    assert len(scenarios) == 2 * 3 * 3
    page = (tmp_path / found["page"]).read_text()
    assert "reserve of $" in page
    assert "<b x>log" not in page
