"""An experiment takes what `solve` takes, and gives the same ranges."""

from decimal import Decimal

import numpy as np
import polars as pl
import pytest
from samples import random_setting

import posauc
from posauc.agg.games import game_of
from posauc.auctions.rules import Rules
from posauc.runtime.errors import PosaucError
from posauc.settings.market import Market
from posauc.solvers.regret import regret
from posauc.solvers.result import Result
from posauc.workflow.config.config import Config, with_defaults
from posauc.workflow.stages import metrics, solve
from posauc.workflow.storage.games import write_games
from posauc.workflow.storage.instances import read_instances

MINE = """import math, posauc
rebate = posauc.Mechanism(lambda bid, quality: bid, lambda bid, quality, below, slot: bid / 4)
def curved(value, price):
    return math.atan(value - price)
"""
CASES = {
    "correlated": {"concept": "correlated"},
    "coarse": {"concept": "coarse", "risk_aversion": 0.5},
    "logit": {"concept": "logit", "precision": 20},
    "curved": {"utility": "mine.py:curved"},
    "capped": {"mechanisms": ["mine.py:rebate"], "risk_aversion": 0.5},
}


def test_an_experiment_has_the_ranges_of_solve(unstarted, monkeypatch):
    (unstarted.folder / "mine.py").write_text(MINE)
    shared = {"distributions": ["money"], "mechanisms": ["wGSP"], "instances": 4}
    shared |= {"bidders": 3, "slots": 2, "increments": 6}
    unstarted.configure(
        distributions={"money": {"model": "V", "prior": "uniform", "top_value": 3}},
        experiments={name: shared | case for name, case in CASES.items()},
    )
    unstarted.run("correlated", "capped", *(f"results/{name}/summary.csv" for name in CASES))
    monkeypatch.chdir(unstarted.folder)
    (instances,) = unstarted.results.glob("games/money/*/*/instances.parquet")
    for name, case in CASES.items():
        games = pl.read_parquet(unstarted.results / name / "games.parquet").rows(named=True)
        options = dict(case)
        aversions = (options.pop("risk_aversion"),) * 3 if "risk_aversion" in case else ()
        (mechanism,) = options.pop("mechanisms", ["wGSP"])
        for row, (_, setting) in zip(games, read_instances(instances), strict=True):
            market = Market(tuple("abc"), Decimal("0.5"), setting, risk_aversion=aversions)
            solution = posauc.solve(market, mechanism, envelope="never", **options)
            assert row.get("cap_binds", False) == solution.cap_binds
            for metric in ("efficiency", "revenue", "relevance"):
                ends = solution.metrics[metric]
                assert [row[f"{metric}_min"], row[f"{metric}_max"]] == pytest.approx(
                    [ends.min, ends.max], abs=1e-6
                )
    assert "cap on bids binds in" in (unstarted.results / "capped/report.html").read_text()


def experiment(**entry):
    config = with_defaults({"experiments": {"mine": {"distributions": ["V-LN"], **entry}}})
    return Config(config).experiments["mine"]


def test_the_accepted_regret_goes_to_the_mixed_solvers():
    options = experiment(solvers=["sem", "logit"], accepted_regret=0.01).solver_options
    assert [entry.get("accepted_regret") for entry in options.values()] == [None, 0.01]


@pytest.mark.parametrize(
    "entry",
    [
        {"concept": "logit"},
        {"precision": 3},
        {"concept": "coarse", "only": "envy-free"},
        {"utility": "math:hypot", "risk_aversion": 1},
    ],
)
def test_keys_that_do_not_go_together_are_refused(entry):
    with pytest.raises(PosaucError, match=next(iter(entry))):
        experiment(**entry)


def test_an_approximate_solver_is_reported_with_its_regret(tmp_path, monkeypatch):
    game = game_of(random_setting(1, 3, 2, top=5), Rules("GFP"))
    sizes = np.diff(game.start)
    uniform = Result("solved", 1, mixed=(1 / sizes.repeat(sizes),))
    monkeypatch.setattr("posauc.solvers.runs._run", lambda *arguments: uniform)
    agg, runs, table = (tmp_path / f"{name}.parquet" for name in ("agg", "runs", "metrics"))
    identity = {"seed": 0, "distribution": "test", "auction": "GFP", "size": [3, 2, 5]}
    write_games(agg, identity, [(0, game)])
    for options, status in (({}, "failed"), ({"accepted_regret": 1}, "solved")):
        solve.run(runs, agg, "logit", {"budget": 1} | options)
        metrics.run(table, agg, [runs])
        (row,) = pl.read_parquet(table).rows(named=True)
        assert row["runs"][0]["status"] == status and row["solved"] == bool(options)
    assert row["max_regret"] == regret(game, uniform.mixed[0]) > 0.01
