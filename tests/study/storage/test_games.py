"""The action graph is stored with each game, and those who read the game use it."""

import re
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from oracle import Simulation
from samples import ROOT, random_setting

from posauc.agg.games import encoded, game_of
from posauc.agg.tabulated import RiskAverse, UserUtility
from posauc.auctions.mechanisms import Mechanism, name_of
from posauc.auctions.rules import Rules
from posauc.markets.exports import streamed_pieces
from posauc.solvers.graph_check import GraphCheck
from posauc.solvers.runs import run_solver
from posauc.workflow.stages import solve
from posauc.workflow.storage.equilibria import read_equilibria
from posauc.workflow.storage.games import read_game, read_games, write_games

IDENTITY = {"seed": 0, "distribution": "test", "auction": "test", "size": [3, 2, 5]}
ENCODERS = ["first price", "second price", "externalities", "scores", "profiles", "too large"]
HALFWAY = Mechanism(
    score=lambda bid, quality: bid * quality,
    price=lambda bid, quality, below, slot: (bid + below / quality) / 2,
)


def sample_games():
    """Return a game for each of `ENCODERS`. tests/data/release-4 holds the same in format 4."""
    plain = random_setting(1, 3, 2, top=5)
    cascade = random_setting(2, 3, 3, "cascade", top=5)
    return [
        game_of(plain, Rules("GFP")),
        game_of(plain, Rules("wGSP")),
        game_of(cascade, Rules("wGSP")),
        game_of(cascade, Rules(name_of(HALFWAY))),
        game_of(plain, Rules("VCG")),
        game_of(random_setting(3, 20, 2), Rules("wGSP")),
    ]


def exported(game):
    return "".join(streamed_pieces(game, "a test", compact=False))


def pure_equilibria(game):
    return sorted(map(tuple, run_solver("sem", game, 10**7)[0].pure.profiles()))


@pytest.fixture
def stored(tmp_path):
    write_games(tmp_path / "agg.parquet", IDENTITY, enumerate(sample_games()))
    return tmp_path / "agg.parquet"


def test_each_row_names_its_encoder_and_only_one_too_large_has_no_graph(stored):
    table = pq.read_table(stored)
    assert table.schema.metadata[b"posauc"] == b"posauc/games/7;"
    assert table["encoder"].to_pylist() == ENCODERS
    assert table["source"].is_null().to_pylist() == [name == "too large" for name in ENCODERS]
    assert all(f"`{name}`" in (ROOT / "docs/outputs.md").read_text() for name in table.schema.names)


@pytest.mark.parametrize("version", [4, 5, 6])
def test_a_stored_game_has_the_export_and_equilibria_of_a_new_one(stored, version):
    path = stored if version == 6 else ROOT / "tests/data/release-4/agg.parquet"
    if version == 5:
        path = stored
        table = pq.read_table(path).drop_columns(["risk_aversion", "utilities"])
        stamp = table.schema.metadata | {b"posauc": b"posauc/games/5;"}
        pq.write_table(table.replace_schema_metadata(stamp), path)
    for_solvers = dict(read_games(path))
    for index, game in enumerate(sample_games()[:-1]):
        assert exported(read_game(path, index)) == exported(game)
        assert pure_equilibria(for_solvers[index]) == pure_equilibria(game)
    assert for_solvers[5].large


@pytest.mark.parametrize("folder", ["release-1", "release-3/results"], ids=["1", "2"])
def test_the_oldest_formats_give_the_graphs_of_today(folder):
    paths = list((ROOT / "tests/data" / folder).rglob("agg.parquet"))
    assert paths
    for path in paths:
        game = read_game(path, 1)
        assert exported(game) == exported(game_of(game.setting, Rules(path.parent.name)))


@pytest.mark.parametrize("index", range(5), ids=ENCODERS[:5])
def test_export_and_the_check_follow_the_stored_arcs(stored, index):
    game = read_game(stored, index)
    graph = encoded(game).graph
    check = GraphCheck()
    pure = run_solver("sem", game, 10**7)[0].pure
    mixed = [] if pure.rows else run_solver("logit", game, 10**4)[0].mixed
    check.offer(index, game, pure, mixed)
    assert check.regret(game) < 1e-6

    table = pq.read_table(stored)
    sources = table["source"].to_pylist()
    sources[index].reverse()
    pq.write_table(pa.table(table.to_pydict() | {"source": sources}, table.schema), stored)
    assert encoded(read_game(stored, index)).graph.source.tolist() == graph.source[::-1].tolist()


@pytest.mark.parametrize("mechanism", ["GFP", "wGSP", "VCG", name_of(HALFWAY)])
@pytest.mark.parametrize(
    "utility",
    [RiskAverse([0.3, 0, 9]), UserUtility(lambda value, price: (value - price) ** 3, Decimal(2))],
)
def test_a_stored_game_keeps_its_utility(tmp_path, mechanism, utility):
    game = game_of(random_setting(2, 3, 3, "cascade", top=5), Rules(mechanism), utility=utility)
    write_games(tmp_path / "agg.parquet", IDENTITY, [(0, game)], utility)
    read = read_game(tmp_path / "agg.parquet", 0)
    assert exported(read) == exported(game) != exported(game_of(game.setting, game.rules))
    assert read.saturating == game.saturating


def test_solvers_take_the_levels_from_the_graph(stored):
    assert "level" not in pq.read_schema(stored).names
    game = dict(read_games(stored))[1]
    assert game.prices.level.tolist() == sample_games()[1].prices.level.tolist()


def test_a_mixed_solver_takes_the_games_that_the_pure_one_leaves(stored, tmp_path):
    def games_taken(pure):
        solve.run(tmp_path / "logit.parquet", stored, "logit", {"budget": 50}, pure)
        return [index for index, runs in read_equilibria(tmp_path / "logit.parquet") if runs]

    solve.run(tmp_path / "sem.parquet", stored, "sem", {"budget": 10**7})
    unsolved = [index for index, game in enumerate(sample_games()[:5]) if not pure_equilibria(game)]
    assert games_taken([tmp_path / "sem.parquet"]) == sorted({0, *unsolved}) != [0, 1, 2, 3, 4]
    assert games_taken([]) == [0, 1, 2, 3, 4, 5]


@pytest.mark.parametrize("rounding", ["up", "down", "up-plus-one"])
def test_the_documented_program_computes_the_simulated_payoffs(tmp_path, monkeypatch, rounding):
    program = re.search(r"```python\n(.*?)```", (ROOT / "docs/outputs.md").read_text(), re.S)[1]
    assert "posauc" not in program
    path = tmp_path / re.search(r'"(results/.*?)"', program)[1]
    path.parent.mkdir(parents=True)
    monkeypatch.chdir(tmp_path)
    rules = Rules("wGSP", rounding=rounding)
    for seed in range(5):
        setting = random_setting(seed, 4, 3)
        game = game_of(setting, rules)
        write_games(path, IDENTITY, [(0, game)])
        names = {}
        exec(program, names)
        for actions in np.random.default_rng(seed).integers(
            game.start[:-1], game.start[1:], (20, 4)
        ):
            bids = game.prices.bid[actions].tolist()
            simulated = [float(Simulation(setting, rules).utility(i, bids)) for i in range(4)]
            assert [names["payoff"](i, actions) for i in range(4)] == pytest.approx(simulated)
