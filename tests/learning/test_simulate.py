import json
import math

import numpy as np
import polars as pl
import pytest
from general_oracle import WGSP
from hypothesis import given, settings
from hypothesis import strategies as st
from learners import SlowBidder
from oracle import Simulation
from samples import ROOT, allowed, any_rules, market_of, small_settings

import posauc
from posauc.auctions.arrays import build_arrays
from posauc.auctions.rules import Rules
from posauc.extensions.learning.names import STRATEGIES
from posauc.extensions.learning.play import play
from posauc.extensions.learning.strategies import new_memory
from posauc.settings.setting import Setting

MARKET = market_of(12, 9, 7, effects=(1, 0.6))


def logged(path, market, *arguments, **options):
    """The run, and its bids by round."""
    found = posauc.simulate(market, *arguments, log=path / "log.csv", **options)
    return found, pl.read_csv(path / "log.csv")["bid"].to_numpy().reshape(-1, len(market.names))


def assert_agrees_with_the_slow_learner(strategy, setting, rules, seed, rounds):
    arrays, oracle, seen = build_arrays(setting, rules), Simulation(setting, rules), []
    n, memory = oracle.n, new_memory(arrays, rounds, 1)
    watch = [lambda first, action, totals: seen.extend(action - arrays.grid.start[:-1])]
    play(arrays, [strategy] * n, rounds, np.random.default_rng(seed), "together", observers=watch)
    chances = np.random.default_rng(seed).random(n + rounds * (n + 1))[n:].reshape(rounds, -1)
    slow = [SlowBidder(oracle, i, rounds, memory.most[i], memory.span[i]) for i in range(n)]
    for now, following, chance in zip(seen, seen[1:], chances, strict=False):
        bids = tuple(own[k] for own, k in zip(oracle.bids, now, strict=True))
        moves = (getattr(bidder, strategy.replace("-", "_")) for bidder in slow)
        assert [move(bids, now[i], chance[i]) for i, move in enumerate(moves)] == list(following)


@pytest.mark.parametrize("strategy", ["best-response", "hedge", "exp3"])
@settings(max_examples=30)
@given(small_settings(), any_rules, st.integers(0, 99))
def test_a_slow_learner_places_the_same_bids_under_any_rules(strategy, setting, rules, seed):
    assert_agrees_with_the_slow_learner(strategy, allowed(setting, rules), rules, seed, 40)


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("seed", range(3))
def test_a_slow_learner_places_the_same_bids_over_a_long_run(strategy, seed):
    rng = np.random.default_rng(seed)
    values = np.outer(rng.uniform(3, 9, 3).round(2), np.ones(2))
    setting = Setting(values, rng.uniform(0.3, 1, 3).round(2), np.array([1, 0.63]))
    assert_agrees_with_the_slow_learner(strategy, setting, Rules(), seed, 600)


@pytest.mark.parametrize("seed", range(5))
def test_balanced_bidding_reaches_vcgs_prices_to_an_increment(seed):
    values = np.random.default_rng(seed).permutation(np.arange(50, 400, 10))[:6].tolist()
    market = market_of(*values, effects=(1, 0.6, 0.4, 0.3), qualities=[1] * 6)
    found = posauc.simulate(market, "balanced", 2000, seed=seed)
    assert found.ending == "settled"
    for ours, vcgs in zip(found.bidders, found.vcg["bidders"], strict=True):
        assert ours.clicks == pytest.approx(vcgs.clicks)
        assert ours.payment == pytest.approx(vcgs.payment, abs=vcgs.clicks + 1e-9)


def test_balanced_bidders_who_move_together_cycle_on_the_example_of_cary_et_al(tmp_path):
    market = market_of(161, 160, 159, 100, increment=0.25, effects=(3, 2, 1), qualities=[1] * 4)
    start = [130.5, 130, 129.5, 100]
    found, bids = logged(tmp_path, market, "balanced", 50, updates="together", bids=start)
    assert (found.ending, found.period) == ("cycled", 2)
    assert bids[-2:].tolist() == [start, [145.5, 145.25, 144.75, 100]]


def test_best_responses_at_first_price_climb_a_step_at_a_time_and_then_collapse(tmp_path):
    market = market_of(60, 50, qualities=[1, 1])
    found, bids = logged(tmp_path, market, "best-response", 400, mechanism="GFP", updates="turns")
    moves = np.diff(bids.max(axis=1))
    assert found.ending == "cycled"
    assert set(moves[moves >= 0]) <= {0, 1}
    assert (moves < -15).sum() >= 5 and (moves == 1).sum() > 300


@pytest.mark.parametrize("mechanism", ["GFP", "wGSP"])
def test_the_regret_is_what_the_oracle_finds_in_the_log(tmp_path, mechanism):
    mix = ["hedge", "exp3", "q-learning"]
    found, bids = logged(tmp_path, MARKET, mix, 300, mechanism=mechanism)
    oracle, rounds = Simulation(MARKET.setting, Rules(mechanism)), bids.astype(int).tolist()
    for i, bidder in enumerate(found.bidders):
        fixed = np.array([oracle.replies(i, row) for row in rounds], float).mean(axis=0)
        earned = np.mean([float(oracle.utility(i, row)) for row in rounds])
        assert bidder.regret == pytest.approx(fixed.max() - earned, abs=1e-9)
    later = np.array([oracle.metrics([(1, tuple(row))]) for row in rounds[150:]], float)
    assert list(found.metrics.values()) == pytest.approx(later.mean(axis=0))


@pytest.mark.parametrize("strategy", ["hedge", "exp3"])
def test_regret_falls_with_the_rounds_within_its_bound(strategy):
    """The bounds are on the expected regret, so each is set against a mean over seeds."""
    arrays, before = build_arrays(MARKET.setting, Rules("GFP")), math.inf
    values = MARKET.setting.value[:, 0]
    factor = 1 / 2 if strategy == "hedge" else 2 * (values + 1)
    for rounds in (1_000, 10_000, 100_000):
        runs = (play(arrays, [strategy] * 3, rounds, np.random.default_rng(k)) for k in range(10))
        regret = np.mean([run.regret for run in runs], axis=0)
        bound = MARKET.setting.quality * values * np.sqrt(factor * np.log(values + 1) / rounds)
        assert (regret <= bound).all()
        assert before > (before := regret.max())
        if strategy == "hedge":  # With full feedback, one run keeps close to the expectation.
            found = posauc.simulate(MARKET, strategy, rounds, mechanism="GFP").bidders
            assert ([bidder.regret for bidder in found] <= bound).all()


def test_the_same_seed_gives_the_same_run():
    first, again, other = (posauc.simulate(MARKET, "exp3", 500, seed=seed) for seed in (1, 1, 2))
    assert first == again != other


def test_a_users_strategy_is_named_by_its_import_path(command, tmp_path, monkeypatch):
    (tmp_path / "shading.py").write_text("def half(turn):\n    return turn.values[0] / 2\n")
    monkeypatch.chdir(tmp_path)
    market = ROOT / "examples/shoes.yaml"
    words = ("--strategy", "shading:half", "--rounds", 20, "--json", "--plot", "run.svg")
    found = json.loads(command("simulate", market, *words)[1])
    halves = posauc.read_market(market).setting.value[:, 0] // 2 / 10
    assert [bidder["last_bid"] for bidder in found["bidders"]] == pytest.approx(halves)
    assert found["ending"] == "settled"
    assert "evenue" in (tmp_path / "run.svg").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strategy": "balanced", "mechanism": "GFP"}, "not defined here: it needs a second price"),
        ({"strategy": "hegde"}, "did you mean 'hedge'"),
        ({"strategy": ["hedge", "exp3"]}, "2 strategies for 3 bidders"),
        ({"strategy": lambda turn: 1 / 0}, "b0's strategy failed after round 1"),
        ({"rounds": 0}, "rounds is 0"),
        ({"bids": [1, 2]}, "2 bids for 3 bidders"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(posauc.PosaucError, match=message):
        posauc.simulate(MARKET, **options)


def test_a_users_strategy_sees_each_bids_profit_in_a_tabulated_game():
    def best_reply(turn):
        assert turn.profits.shape == turn.bids.shape
        return (
            turn.bid
            if turn.profit > turn.profits.max() - 1e-9
            else turn.bids[turn.profits.argmax()]
        )

    options = {"updates": "turns", "bids": [1, 1, 1], "mechanism": posauc.Mechanism(*WGSP)}
    ours, built_in = (
        posauc.simulate(MARKET, strategy, 30, **options)
        for strategy in (best_reply, "best-response")
    )
    assert ours.money == pytest.approx(built_in.money)


def test_the_command_prints_the_headline_and_the_tables_of_the_result(command):
    market = ROOT / "examples/shoes.yaml"
    result = posauc.simulate(market, rounds=100)
    printed = command("simulate", market, "--rounds", 100)[1]
    assert "per search over the last 50 rounds of 100" in result.headline()
    assert printed.startswith("\n\n".join([result.headline(), *result.tables()]))
