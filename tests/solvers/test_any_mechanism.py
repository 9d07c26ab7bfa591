"""The search that needs only monotone payoffs, against the sweep of every profile."""

from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import allowed, any_rules, crowd, random_setting, small_settings

import posauc
from posauc import Mechanism
from posauc.agg import lazy
from posauc.agg.games import game_of
from posauc.agg.tabulated import RiskAverse, UserUtility
from posauc.auctions.mechanisms import name_of
from posauc.auctions.rules import Rules
from posauc.metrics.totals import totals
from posauc.solvers.regret import pure_profile
from posauc.solvers.runs import run_solver
from posauc.solvers.sem.worth import worth_tables


def weighted(bid, quality):
    return bid * quality


def cautious(value, price):
    return (value - price) * (2 if price > value else 1)


def at_least(floor, price):
    return max(floor, price)


PRICES = {
    "second": lambda b, q, below, slot: below / q,
    "hard floor": lambda b, q, below, slot: at_least(1.2, below / q),
    "by slot": lambda b, q, below, slot: max((2.5, 1.5, 1.0, 0.5)[min(slot, 4) - 1], below / q),
    "soft floor": lambda b, q, below, slot: b if b < 2 else max(2, below / q),
    "half": lambda b, q, below, slot: (b + below / q) / 2,
    "first": lambda b, q, below, slot: b,
    "subsidy": lambda b, q, below, slot: below - 1.5,
}
MONOTONE = [
    Mechanism(score, price) for price in PRICES.values() for score in (weighted, lambda b, q: b)
]
UTILITY = UserUtility(cautious, Decimal(1))


@pytest.fixture(autouse=True, scope="module")
def each_price_compiled_once():
    compiled, compile_function = {}, lazy.compile_function

    def once(function, trials):
        if function not in compiled:
            compiled[function] = compile_function(function, trials)
        return compiled[function]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lazy, "compile_function", once)
        yield


def assert_extremes_are_the_sweeps(game):
    (result,) = run_solver("extremes", game, 10**9)
    assert result.status == "solved", result.lacks
    rows, _, finished = game.list_pure(10**10, 10**8)
    assert finished and result.extremes.none == (not len(rows))
    if len(rows):
        sums = totals(game, rows, [])[:3]
        expected = np.column_stack((sums.min(axis=1), sums.max(axis=1)))
        assert result.extremes.total[:3] == pytest.approx(expected, abs=1e-9)


@settings(max_examples=250)
@given(
    st.integers(0, 10**6),
    st.integers(1, 6),
    st.integers(1, 4),
    st.sampled_from(MONOTONE),
    st.sampled_from([0, 0, 0, 1, 2]),
    st.sampled_from([0, 0, 0, 9]),
)
def test_a_monotone_mechanism_has_the_extremes_of_the_sweep(seed, n, m, mechanism, kind, decades):
    setting = random_setting(seed, n, m, top=13 - n)
    effect = setting.effect * np.append(1, np.full(m - 1, 10.0**-decades))
    setting = replace(setting, effect=effect, value=setting.value.clip(0.25))
    utility = [None, RiskAverse(np.linspace(-0.2, 0.5, n)), UTILITY][kind]
    assert_extremes_are_the_sweeps(game_of(setting, Rules(name_of(mechanism)), utility=utility))


NOT_MONOTONE = [
    Mechanism(weighted, lambda b, q, below, slot: below / q - 1.5 * (b == 3)),
    Mechanism(weighted, lambda b, q, below, slot: abs(below / q - 2)),
    Mechanism(lambda b, q: q * min(b, 3), PRICES["second"]),
]


def assert_list_is_the_sweeps(game):
    (result,) = run_solver("sem", game, 10**9)
    rows, _, finished = game.list_pure(10**10, 10**8)
    assert finished and result.status == "solved"
    assert sorted(map(list, result.pure.profiles())) == sorted(rows.tolist())
    low, extra = result.pure
    assert totals(game, low + extra, []) == pytest.approx(totals(game, low, []))


@settings(max_examples=400)
@given(
    st.integers(0, 10**6),
    st.integers(1, 5),
    st.integers(1, 4),
    st.sampled_from(MONOTONE + NOT_MONOTONE),
    st.sampled_from([0, 0, 1, 2]),
    st.sampled_from(["plain", "plain", "cascade", "sets"]),
    st.sampled_from([0, 0, 0, 9]),
)
def test_any_mechanism_has_the_list_of_the_sweep(seed, n, m, mechanism, kind, clicks, decades):
    setting = random_setting(seed, n, m, clicks, top=15 - 2 * n)
    setting = replace(setting, effect=setting.effect * np.append(1, np.full(m - 1, 10.0**-decades)))
    utility = [None, RiskAverse(np.linspace(-0.2, 0.4, n)), UTILITY][kind]
    game = game_of(setting, Rules(name_of(mechanism)), utility=utility)
    assert worth_tables(game) or mechanism in NOT_MONOTONE
    assert_list_is_the_sweeps(game)


@given(st.integers(0, 10**6), st.integers(2, 5), st.integers(1, 4), any_rules)
def test_a_built_in_auction_with_risk_aversion_has_the_list_of_the_sweep(seed, n, m, rules):
    setting = allowed(random_setting(seed, n, m, top=10 - n), rules)
    assert_list_is_the_sweeps(game_of(setting, rules, utility=RiskAverse([0.3] * n)))


@given(st.integers(0, 10**6), st.integers(2, 5), st.integers(1, 4), any_rules)
def test_a_built_in_auction_with_risk_aversion_is_solved_or_says_what_it_lacks(seed, n, m, rules):
    setting = allowed(random_setting(seed, n, m, top=11 - n), rules)
    game = game_of(setting, rules, utility=RiskAverse([0.3] * n))
    (result,) = run_solver("extremes", game, 10**9)
    if result.lacks:
        assert rules.markup or not rules.reserve or "can bid" in result.lacks
    else:
        assert_extremes_are_the_sweeps(game)


@pytest.mark.parametrize(
    ("mechanism", "utility", "need"),
    [
        (
            Mechanism(weighted, lambda b, q, x, slot: x / q - 0.02 * (b == 1.37 and slot == 3)),
            None,
            "never falls",
        ),
        (Mechanism(lambda b, q: min(b, 1), PRICES["second"]), None, "score that rises"),
        (Mechanism(weighted, lambda b, q, x, slot: float(Decimal(x))), None, "numba can compile"),
        (
            "wGSP",
            lambda value, price: value - price + 0.02 * (abs(price - 1.37) < 1e-9),
            "never rises",
        ),
    ],
)
def test_one_case_that_fails_a_condition_is_found_and_named(mechanism, utility, need):
    solution = posauc.solve(crowd(20), mechanism, utility=utility)
    assert not solution.proved
    assert any(need in note and "coarser increment" in note for note in solution.notes)


@settings(max_examples=80)
@given(small_settings(5), st.integers(0, 10**6), st.sampled_from([*MONOTONE[:6], "wGSP", "GFP"]))
def test_a_lazy_game_has_the_outcomes_of_the_tables(setting, seed, mechanism):
    setting, utility = replace(setting, factor=None), RiskAverse([3.0] * setting.bidders)
    game = game_of(setting, Rules(name_of(mechanism)), utility=utility)
    without, actions = game.make_lazy(), np.random.default_rng(seed).integers(np.diff(game.start))
    profile = pure_profile(game.start, actions)
    assert without.by_action(profile) == pytest.approx(game.by_action(profile))
    assert without.served(actions[None]) == pytest.approx(game.served(actions[None]))
    for i in game.saturating.keys() & without.saturating.keys():
        assert without.better_at_same_clicks(actions[None], i) == game.better_at_same_clicks(
            actions[None], i
        )


def test_thirty_bidders_at_one_cent_get_the_built_in_range_under_a_harmless_utility():
    built_in, general = (posauc.solve(crowd(30), utility=utility) for utility in (None, cautious))
    assert general.proved and general.covers == "pure equilibria"
    for metric in ("efficiency", "revenue", "relevance"):
        ends = [(x.metrics[metric].min, x.metrics[metric].max) for x in (built_in, general)]
        assert ends[1] == pytest.approx(ends[0])
    bids = general.extremes["revenue"]["min"].bids
    assert posauc.check(crowd(30), bids, utility=cautious).equilibrium
