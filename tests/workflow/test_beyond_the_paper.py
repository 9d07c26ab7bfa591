"""Real sizes, bidders that learn, and logs, through the workflow."""

import json
import shutil
from pathlib import Path

import polars as pl
import pytest
from project import TABLE_TARGETS
from samples import ROOT

import posauc
from posauc.solvers.runs import run_solver
from posauc.workflow.storage.equilibria import read_equilibria
from posauc.workflow.storage.games import read_games

LOG = ROOT / "examples/simulated_log.csv"
PAGE = {"increment": 0.01, "position_effects": [1, 0.6, 0.4]}


def test_a_target_outside_the_default_run_has_a_page_and_joins_the_report_once_run(project):
    sizes = {"distributions": ["V-LN"], "bidders": [10, 20], "increments": 60, "instances": 3}
    project.configure(experiments={"real-size": sizes})
    project.run("real-size")
    games = pl.read_parquet(project.results / "real-size/games.parquet")
    assert games["solved"].all()
    assert games.filter(pl.col("mechanism") != "GFP")["proved"].all()
    assert project.run() == {"report.html"}
    assert "survive at real size" in (project.results / "report.html").read_text()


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
    assert {*found["scenarios"]["awake"]} == {"revenue", "clicks", "profit"}
    page = (tmp_path / found["page"]).read_text()
    assert "reserve of $" in page
    assert "<b x>log" not in page
    reserves = pl.read_csv(tmp_path / found["reserves"])
    assert sorted(reserves["keyword"]) == sorted(set(log["keyword"]))
    assert not found["clear"]
    assert found["summary"][0].startswith("No trial: the log is too small, and waiting will not")


def test_the_advice_target_gives_the_files_that_design_does(unstarted, monkeypatch):
    monkeypatch.chdir(unstarted.folder)
    found = posauc.design(
        ROOT / "tests/data/logs/after_trial.csv.gz", position_effects=[1, 0.6, 0.4]
    )
    files = [path for path in Path(found.page).parent.iterdir() if path.suffix != ".html"]
    before = [path.read_bytes() for path in files]
    shutil.copy("results-design/config.json", "tiny.yaml")
    for path in files:
        path.unlink()
    unstarted.run("advice")
    assert [path.read_bytes() for path in files] == before


def test_a_design_folder_of_the_second_release_opens_and_runs_once_it_names_advice(unstarted):
    shutil.copytree(ROOT / "tests/data/release-2", unstarted.folder, dirs_exist_ok=True)
    folder = unstarted.folder / "results-design"
    before = json.loads((folder / "advice/recommendation.json").read_text())
    stored = next(folder.glob("games/log/*/*/*/agg.parquet"))
    assert len(list(read_games(stored))) == 2
    shutil.copy(folder / "config.json", unstarted.folder / "tiny.yaml")
    code, output = unstarted.attempt("advice")
    assert code != 0 and "choose cannot search on a log" in output
    config = {"results": "results-design", "advice": {"log": "log.csv", **PAGE}}
    (unstarted.folder / "tiny.yaml").write_text(json.dumps(config))
    unstarted.run("advice")
    after = json.loads((folder / "advice/recommendation.json").read_text())
    assert before.keys() - after.keys() == {"changes"}
    assert after["today"] == before["today"]
    assert (folder / "advice/next.csv").exists()


def test_games_and_advice_of_the_third_release_open_and_its_config_still_runs(unstarted):
    shutil.copytree(ROOT / "tests/data/release-3", unstarted.folder, dirs_exist_ok=True)
    batch = unstarted.results / "games/V-LN/n3-m2-k6/0-2/wGSP"
    lists = dict(read_equilibria(batch / "sem.parquet"))
    for index, game in read_games(batch / "agg.parquet"):
        stored, anew = (runs[0].pure for runs in (lists[index], run_solver("sem", game, 10**6)))
        assert {*map(tuple, stored.profiles())} == {*map(tuple, anew.profiles())} != set()
    folder = unstarted.folder / "results-design"
    before = json.loads((folder / "advice/recommendation.json").read_text())
    shutil.copy(folder / "config.json", unstarted.folder / "tiny.yaml")
    unstarted.run("advice")
    after = json.loads((folder / "advice/recommendation.json").read_text())
    assert before.keys() - after.keys() == {"changes"} and before["today"] == after["today"]
