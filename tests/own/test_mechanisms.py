"""A researcher's own auctions, bidders and metrics, on one market."""

import json
import math

import general_oracle as oracle
import numpy as np
import pytest
from general_oracle import WGSP
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import ROOT, market_of

import posauc
from posauc import Mechanism, PosaucError
from posauc.agg.payoffs import payoffs
from posauc.auctions.mechanisms import name_of
from posauc.auctions.rules import Rules
from posauc.markets.outcomes import game_for

CASES = ROOT / "tests/data/own"
SCORES = [
    lambda bid, q: bid * q,
    lambda bid, q: bid + 2 * q,
    lambda bid, q: min(bid, 2) * q,
    lambda bid, q: abs(bid - 2.5),
    lambda bid, q: 1.0,
]
PRICES = [
    lambda bid, q, below, slot: bid,
    lambda bid, q, below, slot: below / q,
    lambda bid, q, below, slot: bid if bid < 2 else max(2, below / q),
    lambda bid, q, below, slot: (bid + below) / (1 + slot),
    lambda bid, q, below, slot: 3 - below,
]
ads = st.fixed_dictionaries(
    {"value": st.sampled_from([0.5, 2, 2.6, 3, 4]), "quality": st.sampled_from([0.25, 0.5, 1])}
)


@st.composite
def markets(draw):
    found = {
        "increment": 1,
        "position_effects": draw(st.sampled_from([[1], [1, 0.5], [1, 1, 0.2]])),
    }
    if draw(st.booleans()):
        bidders = draw(st.lists(ads, min_size=1, max_size=3))
    else:
        some = st.dictionaries(st.sampled_from("xy"), ads, min_size=1)
        matches = [{"x": draw(ads), "y": draw(ads)}, *draw(st.lists(some, max_size=2))]
        found["queries"], bidders = {"x": 3, "y": 1}, [{"queries": own} for own in matches]
    return found | {"bidders": [own | {"name": "ABC"[i]} for i, own in enumerate(bidders)]}


@pytest.mark.parametrize("name", sorted(path.stem for path in CASES.glob("*.json")))
def test_cases_by_brute_force(name, monkeypatch):
    monkeypatch.chdir(CASES)
    case = json.loads((CASES / f"{name}.json").read_text())
    found = posauc.solve(case["market"], **case["rules"])
    assert found.proved and found.pure_count == case["expected"].get("pure_count")
    for key, ends in case["expected"]["money"].items():
        assert [found.money[key].min, found.money[key].max] == pytest.approx(
            [*ends.values()], abs=1e-6
        )


@settings(max_examples=120)
@given(markets(), st.sampled_from(SCORES), st.sampled_from(PRICES), st.booleans())
def test_random_mechanisms_agree_with_the_oracle(market, score, price, averse):
    more = {"worth": lambda value, paid: 1 - math.exp(paid - value)} if averse else {}
    table, own = oracle.table(market, score, price, **more), Mechanism(score, price)
    found = posauc.solve(market, own, list=1000, utility=more.get("worth"))
    pure = oracle.pure_equilibria(table[..., 2])
    assert found.complete and {tuple(bids) for bids in found.pure} == pure
    if pure:
        paid = [table[bids][:, 1].sum() for bids in pure]
        revenue = found.money["revenue"]
        assert [revenue.min, revenue.max] == pytest.approx([min(paid), max(paid)])
    else:
        sizes = zip(found.mixed[0], table.shape, strict=False)
        mixes = [np.array([mix.get(bid, 0) for bid in range(size)]) for mix, size in sizes]
        assert oracle.regret(table[..., 2], mixes) < 1e-6


@settings(max_examples=40)
@given(markets(), st.sampled_from(SCORES), st.sampled_from(PRICES))
def test_the_solvers_payoffs_and_their_jacobian_are_the_oracles(market, score, price):
    game = game_for(posauc.make_market(market), Rules(name_of(Mechanism(score, price))))
    size, table = game.start[-1], oracle.table(market, score, price)[..., 2]

    def slow(profile):
        mixes = np.split(profile, game.start[1:-1])
        return np.concatenate(
            [oracle.payoffs(table, mixes, i) / x for i, x in enumerate(game.scale)]
        )

    profile, utility, jacobian = (
        np.random.default_rng(0).random(size),
        np.zeros(size),
        np.zeros((size, size)),
    )
    payoffs(game.tables, profile, utility, jacobian)
    assert utility == pytest.approx(slow(profile))
    assert (
        pytest.approx(np.array([slow(profile + e) - utility for e in np.eye(size)]), abs=1e-9)
        == jacobian.T
    )


def test_a_users_first_price_has_a_mixed_equilibrium():
    bidders = [{"name": str(value), "value": value, "quality": 1} for value in (10, 8, 5)]
    market = {"increment": 1, "position_effects": [1, 0.7, 0.5], "bidders": bidders}
    found, table = (
        posauc.solve(market, Mechanism(*oracle.FIRST_PRICE)),
        oracle.table(market, *oracle.FIRST_PRICE),
    )
    sizes = zip(found.mixed[0], table.shape, strict=False)
    mixes = [np.array([mix.get(bid, 0) for bid in range(size)]) for mix, size in sizes]
    assert found.pure_count == 0 and oracle.regret(table[..., 2], mixes) < 1e-6


@settings(max_examples=25)
@given(markets(), st.sampled_from(SCORES), st.sampled_from(PRICES))
def test_an_exported_graph_has_the_same_equilibria(tmp_path_factory, market, score, price):
    path = tmp_path_factory.mktemp("own") / "game.agg"
    posauc.export(market, path, Mechanism(score, price))
    pure = oracle.pure_equilibria(oracle.table(market, score, price)[..., 2])
    assert {tuple(row) for row in posauc.solve_agg(path, solver="sem").pure} == pure


def test_a_solver_whose_conditions_fail_hands_over_or_refuses():
    market, soft = market_of(7, 5.5, 3), Mechanism(SCORES[0], PRICES[2])
    falling = Mechanism(SCORES[0], lambda bid, quality, below, slot: 5 - below)
    found = posauc.solve(market, falling, solver="extremes")
    assert not found.proved and "never falls" in found.unanswered
    assert posauc.solve(market, soft, solver="sem").complete
    cut = posauc.solve(market, soft, solver="sem", effort=30)
    assert not cut.proved and not cut.complete


@pytest.mark.parametrize(
    ("functions", "words"),
    [
        ({"score": lambda b, q: 1 / (b - 2), "price": PRICES[0]}, r"score .*\(2.0, 1.0\).*ZeroDiv"),
        ({"score": SCORES[0], "price": lambda b, q, below, s: None}, "price .* returned None"),
        ({"score": SCORES[0], "price": lambda b, q, below, s: math.nan}, "returned nan"),
        ({"outcome": lambda bids, q, e: [(1, 0)] * 2}, "can go to one bidder"),
        ({"outcome": lambda bids, q, e: 3}, "must be a list"),
    ],
)
def test_a_function_that_goes_wrong_is_named_with_its_arguments(functions, words):
    with pytest.raises(PosaucError, match=words):
        posauc.solve(market_of(3, 2), Mechanism(**functions))


def test_a_market_too_large_to_list_under_an_outcome_function_is_refused_before_any_call():
    with pytest.raises(PosaucError, match="limit is 500,000"):
        posauc.equilibria(market_of(*[30] * 5), Mechanism(outcome=lambda *page: 1 / 0))


def test_truthful_bids_are_an_equilibrium_of_vcg_with_its_revenue():
    found = posauc.check(market_of(6, 4, 3, qualities=(0.5, 1, 0.25)), [6, 4, 3], "VCG")
    assert found.equilibrium and found.money == pytest.approx(found.vcg["money"])


def test_vcg_as_a_game_is_not_called_by_the_benchmarks_name():
    said = posauc.compare(market_of(4, 3), ["VCG"]).headline()
    assert said.count("VCG as played earns") == said.count("VCG earns") == 1


def test_each_slot_has_its_own_reserve():
    found = posauc.check(market_of(9, 3, 2), [9, 3, 1], "slot-reserves=5/2")
    assert [own.price for own in found.bidders] == [5, 2, None]


def test_an_edited_file_is_loaded_again(tmp_path):
    prices, text = [], "import posauc\nm = posauc.Mechanism(lambda b, q: b, lambda *x: {})\n"
    for price in (1, 2):
        (tmp_path / "mine.py").write_text(text.format(price))
        prices.append(posauc.check(market_of(3), [3], f"{tmp_path}/mine.py:m").bidders[0].price)
    assert prices == [1, 2]


@pytest.mark.parametrize(
    "strategy", ["best-response", "hedge", "exp3", "q-learning", "zoom-weights"]
)
def test_learners_play_a_users_copy_of_wgsp_as_they_play_wgsp(strategy):
    market = market_of(7, 5, 3, qualities=(0.5, 1, 0.5))
    usual, own = (
        posauc.simulate(market, strategy, 300, mechanism=m) for m in ("wGSP", Mechanism(*WGSP))
    )
    assert own.money == pytest.approx(usual.money)
    assert [b.regret for b in own.bidders] == pytest.approx([b.regret for b in usual.bidders])


def private(n, value=None, increment=0.02, effects=(1,), **more):
    bidders = [{"name": str(i), "value": value or {"uniform": [0, 1]}, **more} for i in range(n)]
    return {"increment": increment, "position_effects": [*effects], "bidders": bidders}


@pytest.mark.parametrize(("n", "power"), [(2, 0.5), (5, 0.5)])
def test_risk_averse_bidders_meet_the_closed_form(n, power):
    found = posauc.solve(
        private(n), "GFP", utility=lambda value, price: (value - price) ** power, effort=1500
    )
    own, share = found.strategies[0], (n - 1) / (n - 1 + power)
    assert np.abs(np.array(own.mean_bids) - share * np.array(own.values))[15:].max() < 0.03
    assert found.money["revenue"].min == pytest.approx(share * n / (n + 1), abs=0.015)


def test_risk_aversion_raises_first_price_revenue_and_leaves_second_price_alone():
    plain, averse = (posauc.compare(private(2, risk_aversion=a), ["GFP", "uGSP"]) for a in (0, 5))
    gain = {
        name: averse[name].money["revenue"].min - plain[name].money["revenue"].min for name in plain
    }
    assert gain["GFP"] > 0.05 and abs(gain["uGSP"]) < 0.015


def test_private_values_take_a_users_mechanism_and_exponential_values():
    market = private(3, {"exponential": {"mean": 4}}, 1, (1, 0.5))
    usual, own = (
        posauc.solve(market, name).money["revenue"].min for name in ("wGSP", Mechanism(*WGSP))
    )
    assert own == pytest.approx(usual, rel=0.01)
    found = posauc.solve(private(2, {"exponential": {"mean": 4}}, 1), "VCG")
    assert found.money["revenue"].min == pytest.approx(2, abs=0.5)  # Half an increment.


@pytest.mark.parametrize("values", [(4, 3), (12, 9, 7, 5)])
def test_a_users_metric_ranges_like_a_built_in_one(values):
    def paid(outcome):
        return outcome.payments.sum()

    found = posauc.solve(
        market_of(*(x / 2 for x in values), increment=0.5), metrics=paid, by="paid"
    )
    assert vars(found.metrics["paid"]) == pytest.approx(vars(found.money["revenue"]))


def test_a_cut_list_of_a_general_game_says_so(tmp_path):
    posauc.export(market_of(6, 5, 4), tmp_path / "game.agg")
    found = posauc.solve_agg(tmp_path / "game.agg", list=2)
    assert len(found.pure) == 2 < found.pure_count and "--list" in found.notes[-1]
