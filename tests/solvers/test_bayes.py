import itertools
import json
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import Simulation
from samples import ROOT, any_rules

import posauc
from posauc.settings.distributions import Values
from posauc.settings.setting import Setting
from posauc.solvers.bayes.audit import audit_profile
from posauc.solvers.bayes.benchmarks import benchmarks
from posauc.solvers.bayes.extragradient import search
from posauc.solvers.bayes.game import build_game, chances, kinds_of

UNIFORM = {"uniform": [0, 1]}


def market(values, effects, qualities=None, increment=0.01):
    bidders = [
        {"name": f"b{k}", "value": v, "quality": (qualities or [1] * len(values))[k]}
        for k, v in enumerate(values)
    ]
    return posauc.make_market(
        {"increment": increment, "position_effects": effects, "bidders": bidders}
    )


@pytest.mark.parametrize(
    ("values", "effects", "mechanism", "reserve", "bid", "revenue"),
    [
        *(
            ([UNIFORM] * n, [1], "GFP", 0, lambda v, n=n: v * (n - 1) / n, (n - 1) / (n + 1))
            for n in (2, 3, 5)
        ),
        ([UNIFORM] * 3, [1, 0.5], "GFP", 0, lambda v: v / 2, 0.5),
        ([UNIFORM] * 3, [1, 0.5], "uGSP", 0, np.log1p, 0.5),
        ([UNIFORM] * 3, [1, 0.75], "uGSP", 0, lambda v: v - v**2 / 2, 0.5),
        (
            [UNIFORM, {"uniform": [0, 2]}],
            [1],
            "GFP",
            0,
            lambda v: v / (1 + np.sqrt(1 - 0.75 * v**2)),
            0.459,
        ),
        ([UNIFORM] * 2, [1], "uGSP", 0.5, lambda v: v * (v >= 0.5), 5 / 12),
    ],
)
def test_closed_forms(values, effects, mechanism, reserve, bid, revenue):
    found = posauc.solve(market(values, effects), mechanism, reserve=reserve)
    own = found.strategies[0]
    assert found.regret <= 1e-5
    assert np.sqrt(np.mean((own.mean_bids - bid(np.array(own.values))) ** 2)) <= 0.01
    assert found.money["revenue"].median == pytest.approx(revenue, abs=0.006)


def test_gsp_loses_efficiency_past_the_threshold_of_gomes_and_sweeney():
    below, above = (
        posauc.solve(market([UNIFORM] * 3, [1, c]), "uGSP", reserve=0) for c in (0.6, 0.9)
    )
    assert 1 - above.metrics["efficiency"].max > 10 * (1 - below.metrics["efficiency"].min)
    assert above.money["revenue"].max < above.vcg["money"]["revenue"]


def test_the_optimal_auction_and_the_best_reserve_are_myersons():
    found = posauc.solve(market([UNIFORM] * 2, [1]), "uGSP")
    assert found.best_reserve["reserve"] == pytest.approx(0.5, abs=0.02)
    assert (
        found.best_reserve["revenue"]
        == pytest.approx(found.optimal_revenue, abs=0.002)
        == pytest.approx(5 / 12, abs=0.005)
    )
    # Selling at 1 or at 4 both earn 1, and the value 2 must be ironed with the value 1.
    ironed = Values(np.array([1.0, 2, 4]), np.array([0.7, 0.05, 0.25]))
    assert benchmarks([ironed] * 2, np.ones(2), np.ones(1)).optimal_revenue == pytest.approx(
        4 * (1 - 0.75**2)
    )


@given(
    st.integers(0, 10**6),
    any_rules.filter(lambda rules: rules.mechanism != "cwGSP"),
    st.integers(1, 3),
)
def test_the_search_and_the_audit_agree_with_brute_force_on_any_profile(seed, rules, slots):
    rng, rules = np.random.default_rng(seed), replace(rules, max_bid=0)
    kinds = [Values(np.array([1.0, top]), np.array([0.3, 0.7])) for top in (2.5, 3.0)]
    values, quality = [kinds[k] for k in rng.integers(2, size=3)], rng.choice([0.5, 1.0], 3)
    effects, kind = np.array([1, 0.6, 0.3][:slots]), kinds_of(values, quality, rules)
    game = build_game(values, quality, effects, rules)
    profile = np.concatenate(
        [np.append(np.sort(rng.random(size - 1).round(1)), 1) for size in np.diff(game.grid.start)]
    )
    joint = [chances(game, profile, k) for k in kind]
    oracle = Simulation(
        Setting(np.array([[own.value[-1]] * slots for own in values]), quality, effects), rules
    )
    regrets, revenue = [], 0.0
    for i, own in enumerate(values):
        clicks, cost = np.zeros((2, len(oracle.bids[i])))
        for picks in itertools.product(*(range(len(bids)) for bids in oracle.bids)):
            chance = math.prod(joint[j][:, k].sum() for j, k in enumerate(picks) if j != i)
            got, _, paid, _ = oracle.outcome(
                tuple(bids[k] for bids, k in zip(oracle.bids, picks, strict=True))
            )
            clicks[picks[i]] += chance * float(got[i])
            cost[picks[i]] += chance * float(paid[i])
        profit = np.outer(own.value, clicks) - cost
        regrets.append(
            (own.chance @ profit.max(axis=1) - (joint[i] * profit).sum())
            / (own.chance @ own.value * quality[i])
        )
        revenue += joint[i].sum(axis=0) @ cost
    assert audit_profile(game, profile).revenue == pytest.approx(revenue, abs=1e-9)
    assert audit_profile(game, profile).regret == pytest.approx(max(regrets), abs=1e-9)
    assert search(game, profile, np.inf, 2)[1] == pytest.approx(max(regrets), abs=1e-9)


@given(
    st.integers(0, 10**6),
    any_rules.filter(lambda rules: rules.mechanism != "cwGSP"),
    st.integers(1, 11),
)
def test_the_search_and_the_audit_agree_on_many_bidders_of_whom_some_bid_low(seed, rules, slots):
    rng = np.random.default_rng(seed)
    kinds = [Values(np.array([1.0, top]), np.array([0.3, 0.7])) for top in (4, 30, 60)]
    values, quality = [kinds[k] for k in rng.integers(3, size=12)], rng.choice([0.1, 1.0], 12)
    game = build_game(values, quality, 0.8 ** np.arange(slots), replace(rules, max_bid=0))
    rising = [np.sort(rng.random(size - 1)) for size in np.diff(game.grid.start)]
    profile = np.concatenate([np.append(cdf * rng.uniform(1, 2), 1) for cdf in rising]).clip(0, 1)
    regret = audit_profile(game, profile).regret
    assert search(game, profile, np.inf, 2)[1] == pytest.approx(regret, abs=1e-9)


@pytest.mark.parametrize("mechanism", ["GFP", "wGSP"])
def test_distributions_of_one_point_give_an_equilibrium_of_the_known_game(mechanism):
    known, page = [9, 7, 4], ([1, 0.5], [0.5, 1, 0.8], 1)
    found = posauc.solve(market([{"values": [v]} for v in known], *page), mechanism)
    ends = posauc.solve(market(known, *page), mechanism).money["revenue"]
    assert found.regret <= 1e-6
    assert ends.min - 1e-6 <= found.money["revenue"].min <= ends.max + 1e-6


def test_unequal_bidders_in_a_table_are_those_of_a_document(tmp_path):
    (tmp_path / "m.csv").write_text(
        "name,value,value_low,value_high,value_median,value_sd,values,probabilities,quality\n"
        "b0,,0,1,,,,,0.5\nb1,,,,0.4,0.3,,,1\nb2,,,,,,0.2;0.9,25%;75%,0.7\nb3,0.6,,,,,,,0.9\n"
    )
    values = [
        UNIFORM,
        {"lognormal": {"median": 0.4, "sd": 0.3}},
        {"values": [0.2, 0.9], "probabilities": [0.25, 0.75]},
        0.6,
    ]
    tabled = posauc.solve(
        posauc.read_market(tmp_path / "m.csv", increment=0.02, position_effects=[1, 0.5])
    )
    assert (
        tabled.to_dict()
        == posauc.solve(market(values, [1, 0.5], [0.5, 1, 0.7, 0.9], 0.02)).to_dict()
    )
    assert tabled.regret <= 1e-4
    assert tabled.money["revenue"].max <= tabled.optimal_revenue


def test_too_little_effort_is_no_equilibrium():
    found = posauc.solve(market([UNIFORM] * 3, [1, 0.5]), "GFP", effort=2)
    assert (found.money["revenue"], found.strategies) == (None, [])
    assert found.regret > 1e-4 and "No equilibrium was reached" in found.notes[-1]


def test_commands_take_such_a_market_or_say_in_one_line_that_they_cannot(command, tmp_path):
    path = ROOT / "examples/private.yaml"
    found = json.loads(command("compare", path, "--json", "--plot", tmp_path / "bids.png")[1])
    assert found["GFP"]["strategies"][0]["mean_bids"] == found["GFP"]["strategies"][2]["mean_bids"]
    assert "optimal auction" in command("solve", path)[1]
    for name in ("check", "simulate", "export"):
        assert command(name, path) == (
            1,
            "",
            "posauc: this market has private values, which only solve and compare take\n",
        )


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ({"uniform": [2, 1]}, "lower first"),
        ({"values": [1, 2], "probabilities": [0.5, 0.6]}, "sum to 1.1"),
        ({"normal": 1}, "unknown key"),
        ({"uniform": [0, 30]}, "limit is 2,000"),
    ],
)
def test_a_bad_distribution_is_named(value, message):
    with pytest.raises(posauc.PosaucError, match=message):
        market([value], [1])


@pytest.mark.parametrize(("mechanism", "reserve"), [("GFP", 1), ("wGSP", 30)])
def test_a_start_from_coarser_increments_ends_at_the_same_revenue(mechanism, reserve, monkeypatch):
    tops = (100, 101, 80, 80)  # The first two are alike only in coarser increments.
    bidders = [{"name": k, "value": {"uniform": [0, top]}} for k, top in enumerate(tops)]
    market = posauc.make_market({"increment": 1, "position_effects": [1, 0.5], "bidders": bidders})
    direct = posauc.solve(market, mechanism, reserve=reserve)
    monkeypatch.setattr("posauc.solvers.bayes._DEAR_PASS", 0)
    refined = posauc.solve(market, mechanism, reserve=reserve)
    assert refined.regret <= 1e-5
    assert refined.money["revenue"].min == pytest.approx(direct.money["revenue"].min, rel=0.01)


def test_a_second_price_auction_of_one_slot_shows_its_dominant_strategy():
    solution = posauc.solve(market([UNIFORM, {"uniform": [1, 2]}], [1]), "uGSP", reserve=0)
    assert solution.money["revenue"].max == pytest.approx(0.5, abs=1e-4)
    for strategy in solution.strategies:
        assert strategy.mean_bids == pytest.approx(strategy.values, abs=1e-6)


def test_a_strong_and_a_weak_bidder_earn_what_the_continuous_game_does():
    values = [{"uniform": [0, 4]}, {"uniform": [5, 6]}]
    revenue = posauc.solve(market(values, [1]), "GFP", reserve=0).money["revenue"]
    assert (revenue.min, revenue.max) == pytest.approx((3.295, 3.295), abs=0.02)
