"""Experiments with a researcher's own mechanisms, metrics and variants."""

import os
import shutil
from pathlib import Path

import polars as pl
import pytest
from samples import ROOT

import posauc
from posauc.workflow.config.config import Config, with_defaults

MINE = """import posauc
copy = posauc.Mechanism(lambda bid, quality: bid, lambda bid, quality, below, slot: 1.0 * bid)
"""
METRIC = "def paid(outcome):\n    return outcome.payments.sum() / outcome.best_welfare\n"


def test_variants_and_metrics_get_their_rows_and_an_edit_reruns_only_its_games(unstarted):
    (unstarted.folder / "mine.py").write_text(MINE)
    (unstarted.folder / "measures.py").write_text(METRIC)
    variants = {"high & dry": {"reserve": 3}, "usual": {}}
    own = {"variants": variants, "mechanisms": ["GFP", "mine.py:copy"], "distributions": ["V-LN"]}
    unstarted.configure(experiments={"tiny": own | {"metrics": {"paid": "measures.py:paid"}}})
    unstarted.run()
    games = pl.read_parquet(unstarted.results / "tiny/games.parquet")
    assert games["paid_max"].to_list() == pytest.approx(games["revenue_max"].to_list())
    ours, theirs = (
        games.filter(mechanism=name)["pure_count"].to_list() for name in ("copy", "GFP")
    )
    tests = pl.read_csv(unstarted.results / "tiny/comparisons.csv")
    assert ours == theirs and len(tests.filter(metric="paid", a="high & dry", b="usual")) == 1
    assert r"high \& dry" in (unstarted.results / "tiny/appendix.tex").read_text()
    assert not unstarted.run()
    unstarted.edit("mine.py", "1.0", "0.5")
    again = [name for name in unstarted.run() if name.startswith("games/")]
    assert len(again) == 5 and all("mine_py_copy" in name for name in again)


def test_an_experiment_can_keep_to_envy_free_equilibria(unstarted):
    own = {"only": "envy-free", "mechanisms": ["wGSP"], "distributions": ["EOS-UNI"]}
    unstarted.configure(experiments={"tiny": own})
    unstarted.run("results/tiny/games.parquet")
    assert pl.read_parquet(unstarted.results / "tiny/games.parquet")["envy_max"].max() < 1e-9


def test_an_edit_to_a_filter_reruns_the_metrics_and_a_stored_game_lists_the_same(unstarted):
    (unstarted.folder / "picky.py").write_text("keep = lambda outcome: outcome.bids[0] > 1\n")
    own = {"only": "picky.py:keep", "mechanisms": ["wGSP"], "distributions": ["EOS-UNI"]}
    unstarted.configure(experiments={"tiny": own})
    target = "results/tiny/games.parquet"
    unstarted.run(target)
    assert not unstarted.run(target)
    unstarted.edit("picky.py", "> 1", "> 2")
    assert {Path(name).name.split(".")[0] for name in unstarted.run(target)} >= {"metrics"}
    for game in pl.read_parquet(unstarted.folder / target).iter_rows(named=True):
        table = posauc.equilibria(unstarted.folder / target, instance=game["instance"])
        kept = table.filter(pl.col("bid_bidder 1") > 2)
        assert len(kept) == game["pure_count"]
        assert kept["revenue"].median() == pytest.approx(game["revenue_median"])


def test_the_search_finds_myersons_reserve_in_money_and_a_lower_one_in_shares(unstarted):
    sampler = "import posauc\ntwo = lambda rng, size: posauc.Setting(rng.random(2), [1, 1], [1])\n"
    (unstarted.folder / "uniform.py").write_text(sampler)
    size = {"bidders": 2, "slots": 1, "increments": 40, "instances": 800, "solvers": ["sem"]}
    own = size | {"distributions": ["two"], "mechanisms": ["wGSP"], "reserve": [15, 20, 25]}
    goals = {"tiny": {"objective": "revenue"}, "shares": {"objective": "revenue", "unit": "share"}}
    unstarted.configure(
        batch=800,
        distributions={"two": {"sampler": "uniform:two", "top_value": 1}},
        experiments={name: own | {"choose": goal} for name, goal in goals.items()},
    )
    unstarted.run(*(paths := [f"results/{name}/chosen/two.parquet" for name in goals]))
    chosen = [pl.read_parquet(unstarted.folder / path).filter(selection="max") for path in paths]
    assert [own["reserve"].item() for own in chosen] == [20, 15]


def test_a_run_in_a_folder_that_cannot_be_written_says_so(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.rmdir(tmp_path)  # The superuser could write to any folder that exists.
    with pytest.raises(posauc.PosaucError, match="cannot write there"):
        posauc.run("--quick")


def test_whatever_users_code_imports_or_opens_reruns_the_jobs_that_read_it(unstarted):
    price = "def price(bid, *_):\n    import helper\n    return bid * helper.SHARE\n"
    mechanism = f"import posauc\n{price}pay = posauc.Mechanism(lambda bid, quality: bid, price)\n"
    files = {
        "a/mine.py": mechanism,
        "b/mine.py": mechanism,
        "a/helper.py": "from lib.deep import SHARE\n",
        "b/helper.py": "SHARE = 0.0\n",
        "lib/deep.py": "SHARE = 1.0\n",
        "measures.py": "def read(outcome):\n    return float(open('number.txt').read())\n",
        "number.txt": "1",
    }
    for name, text in files.items():
        (unstarted.folder / name).parent.mkdir(exist_ok=True)
        (unstarted.folder / name).write_text(text)
    variants = {name: {"mechanism": f"{name}/mine.py:pay"} for name in "ab"}
    entry = {"variants": variants, "mechanisms": ["GFP"], "distributions": ["V-LN"]}
    unstarted.configure(experiments={"tiny": entry | {"metrics": {"read": "measures.py:read"}}})
    target = "results/tiny/games.parquet"

    def greatest(column, mechanism):
        return pl.read_parquet(unstarted.folder / target).filter(mechanism=mechanism)[column].max()

    unstarted.run(target)
    assert greatest("revenue_max", "a") > greatest("revenue_max", "b") == 0
    unstarted.edit("lib/deep.py", "1.0", "1.0  # A comment changes nothing.")
    assert not unstarted.run(target)
    unstarted.edit("lib/deep.py", "1.0", "0.0")
    again = [name for name in unstarted.run(target) if name.startswith("games/")]
    assert again and all("a_mine_py" in name for name in again)
    assert greatest("revenue_max", "a") == 0
    shutil.rmtree(unstarted.results / "games")  # The table remembers what was read for it.
    unstarted.edit("number.txt", "1", "7")
    unstarted.run(target)
    assert greatest("read_max", "b") == pytest.approx(7)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"mechanisms": ["mine.py:wGSP"]}, "named 'wGSP', as a built-in one is"),
        ({"variants": {"GFP": {"mechanism": "mine.py:copy"}}}, "named 'GFP', as a built-in one"),
        ({"only": "envy-free", "solvers": ["extremes"]}, "the solver extremes makes none"),
    ],
)
def test_an_experiment_that_cannot_work_is_refused_as_the_config_is_read(entry, message):
    with pytest.raises(posauc.PosaucError, match=message):
        Config(with_defaults({"experiments": {"bad": {"distributions": ["V-LN"]} | entry}}))


def test_compare_refuses_a_mechanism_that_has_a_built_in_name():
    mine = posauc.Mechanism(lambda bid, quality: bid, lambda bid, *_: bid, name="wGSP")
    with pytest.raises(posauc.PosaucError, match="named 'wGSP', as a built-in one is"):
        posauc.compare(ROOT / "examples/shoes.yaml", [mine, "wGSP"])
