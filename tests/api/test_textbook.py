"""The questions of textbooks: given bids, money, envy, reserves and overbidding."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import Simulation
from samples import INPUTS, allowed, any_rules, small_settings, table

import posauc
from posauc.agg.auction import AuctionGame
from posauc.auctions.profile import outcome_of

CLICKS = (200, 100)


def test_vcg_payments_come_in_money():
    found = posauc.solve(table("three_bidders.csv", 1, CLICKS))
    assert [bidder.payment for bidder in found.vcg["bidders"]] == [600, 200, 0]
    assert found.optimum == {"welfare": 2400, "clicks": 300}


@pytest.mark.parametrize("solver", ["sem", "extremes"])
@pytest.mark.parametrize(
    ("options", "count", "revenue"),
    [
        ({}, 55, (500, 1000)),
        ({"only": "envy-free"}, 13, (800, 1000)),
        ({"reserve": 0}, None, (400, 1000)),
        ({"reserve": 0, "max_bid": 12}, 210, (400, 1800)),
        ({"reserve": 0, "max_bid": 12, "only": "envy-free"}, 69, (800, 1800)),
    ],
)
def test_the_textbook_bounds_on_revenue_come_out(solver, options, count, revenue):
    found = posauc.solve(table("three_bidders.csv", 1, CLICKS), solver=solver, **options)
    assert (found.money["revenue"].min, found.money["revenue"].max) == pytest.approx(revenue)
    assert solver == "extremes" or count in (None, found.pure_count)


def test_the_listed_equilibria_are_distinct_and_envy_free_where_asked():
    market = table("three_bidders.csv", 1, CLICKS)
    listed = posauc.solve(market, only="envy-free", list=99).pure
    assert len(set(map(tuple, listed))) == 13
    checks = [posauc.check(market, bids) for bids in listed]
    assert all(check.equilibrium and check.envy_free for check in checks)


def test_truthful_bids_are_an_equilibrium_until_the_second_slot_is_nearly_as_good():
    found = posauc.check(table("with_bids.csv", 1, CLICKS))
    assert found.equilibrium
    assert [bidder.price for bidder in found.bidders] == [4, 2, None]
    found = posauc.check(table("with_bids.csv", 1, (200, 199)))
    first = found.bidders[0]
    assert (found.equilibrium, first.profit, first.best_bid, first.gain) == (False, 1200, 3, 392)


def test_the_price_of_anarchy_of_two_bidders_is_five_quarters():
    found = posauc.solve(table("anarchy_two.csv"), reserve=0)
    assert found.metrics["efficiency"].min == pytest.approx(0.8)


def test_vcg_is_given_with_the_reserve_and_without():
    found = posauc.solve(table("reserve_vcg.csv", 1, (1, 0.75, 0.5, 0.25)), reserve=15)
    assert found.vcg_with_reserve["revenue"] == pytest.approx(108 / 174)
    assert found.vcg["revenue"] == pytest.approx(0.701, abs=5e-4)


def test_the_median_says_that_it_counts_losers_bids():
    found = posauc.solve(table("hopeless_bidders.csv"))
    assert found.metrics["revenue"].median == pytest.approx(0.317, abs=5e-4)
    assert "losers' bids" in " ".join(found.notes)


@settings(max_examples=200)
@given(small_settings(5), any_rules, st.integers(0, 99))
def test_outcomes_and_best_replies_are_the_oracles(setting, rules, seed):
    auction = AuctionGame(allowed(setting, rules), rules)
    oracle = Simulation(auction.setting, rules)
    actions = np.random.default_rng(seed).integers(np.diff(auction.start))
    bids = tuple(own[k] for own, k in zip(oracle.bids, actions, strict=True))
    outcome, _ = outcome_of(auction.arrays, actions)
    expected = np.array(oracle.outcome(bids)[:3], float)
    assert np.array([outcome.clicks, outcome.worth, outcome.payment]) == pytest.approx(expected)
    more = [float(max(oracle.replies(i, bids)) - oracle.utility(i, bids)) for i in range(oracle.n)]
    assert outcome.gain == pytest.approx(more, abs=1e-12)


def test_check_leads_with_the_answer_and_prints_the_promised_keys(command):
    words = ("check", INPUTS / "three_bidders.csv", "--increment", 1, "--bids", "10,4,2")
    words += ("--position-effects", "200,199")
    assert "not an equilibrium" in command(*words)[1].splitlines()[0]
    found = json.loads(command(*words, "--json")[1])
    assert found.keys() >= {"equilibrium", "envy_free", "metrics", "bidders"}
    keys = {"bids", "slots", "clicks", "price", "payment", "profit", "best_bid", "gain"}
    assert found["bidders"][0].keys() >= keys
