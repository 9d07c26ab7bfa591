"""A gain is judged against the payoffs that are compared, at any scale."""

import itertools
import subprocess
import sys
from dataclasses import replace
from decimal import Decimal, localcontext

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import Simulation
from samples import allowed, any_rules, as_bids, listed, random_setting

import posauc
from posauc import Mechanism
from posauc.agg.auction import AuctionGame
from posauc.agg.games import as_tabulated, game_of
from posauc.agg.tabulated import RiskAverse
from posauc.auctions.profile import outcome_of
from posauc.auctions.rules import Rules
from posauc.solvers.runs import run_solver


def market(values, effects=(1,), **columns):
    bidders = [{"name": f"b{k}", "value": value, **columns} for k, value in enumerate(values)]
    return {"increment": 1, "position_effects": list(effects), "bidders": bidders}


def skewed(seed, decades, kind="plain"):
    """Three bidders and two slots, of which the second has 10^-decades of the clicks."""
    setting = random_setting(seed, 3, 2, kind, top=5)
    return replace(setting, effect=np.array([1, float(f"1e-{decades}")]))


def pure(game):
    (result,) = run_solver("sem", game, 10**9)
    assert result.status == "solved"
    return sorted(listed(result.pure))


def without_near_ties(simulation, profiles):
    """The profiles in which no gain is positive, yet under 1e-9 of both payoffs' clicks."""
    kept = set()
    for bids in profiles:
        for i, other in ((j, bid) for j in range(len(bids)) for bid in simulation.bids[j]):
            moved = (*bids[:i], other, *bids[i + 1 :])
            clicks = simulation.outcome(bids)[0][i] + simulation.outcome(moved)[0][i]
            if simulation.utility(i, moved) - simulation.utility(i, bids) > clicks / 10**9:
                break
        else:
            kept.add(bids)
    return kept


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(0, 14), st.sampled_from(["plain", "both"]), any_rules)
def test_a_gain_in_a_slot_with_few_clicks_counts(seed, decades, kind, rules):
    setting = allowed(skewed(seed, decades, kind), rules)
    game, simulation = AuctionGame(setting, rules), Simulation(setting, rules)
    rows = pure(game)
    bids = set(as_bids(game.tables, rows))
    assert simulation.pure_equilibria() <= bids == without_near_ties(simulation, bids)
    if decades < 9 or decades > 13:
        assert pure(as_tabulated(game)) == rows


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(9, 14))
def test_extremes_bound_the_list_and_are_equilibria_when_a_slot_has_few_clicks(seed, decades):
    game = AuctionGame(skewed(seed, decades), Rules("wGSP"))
    (result,) = run_solver("extremes", game, 10**8)
    assert result.status != "failed"
    rows = pure(game)
    assert {*map(tuple, result.extremes.witnesses().tolist())} <= set(rows)
    if len(result.extremes.total):
        revenues = [outcome_of(game.arrays, np.array(row))[1][1] for row in rows]
        low, high = result.extremes.bound[1]
        assert low - 1e-9 <= min(revenues) <= max(revenues) <= high + 1e-9


def exact_risk_equilibria(setting, rules, aversion):
    simulation = Simulation(setting, rules)

    def number(fraction):
        return Decimal(fraction.numerator) / fraction.denominator

    def utility(i, bids):
        terms, orders = [], simulation.orders(bids)
        for order in orders:
            if i in order[: simulation.m]:
                slot = order.index(i)
                price = simulation.price(bids, i, (*order, None)[slot + 1])
                profit = number(simulation.value[i][slot] - price)
                clicks = number(simulation.clicks(i, order[:slot]) / len(orders))
                terms.append(clicks * (1 - (-aversion * profit).exp()))
        return sum(terms)

    with localcontext(prec=120):
        players = range(simulation.n)
        table = {bids: [utility(i, bids) for i in players] for bids in simulation.profiles()}
        return sorted(
            bids
            for bids in table
            if all(
                table[(*bids[:i], other, *bids[i + 1 :])][i] - table[bids][i] < Decimal("1e-110")
                for i in players
                for other in simulation.bids[i]
            )
        )


@pytest.mark.parametrize(
    ("seed", "name", "aversion"), [*itertools.product(range(3), ["GFP", "wGSP"], [1, 30])]
)
def test_risk_averse_equilibria_are_those_of_long_arithmetic(seed, name, aversion):
    setting = replace(random_setting(seed, 2, 1), value=np.array([[7.5], [2.0 + seed]]))
    game = game_of(setting, Rules(name), utility=RiskAverse([aversion] * 2))
    assert pure(game) == exact_risk_equilibria(setting, Rules(name), aversion)


@pytest.mark.parametrize("value", [100, 2000])
def test_a_saturated_utility_still_prefers_the_lower_price(value):
    risky = market([value, 10], risk_aversion=1)
    solution = posauc.solve(risky, "GFP")
    assert (solution.pure_count, solution.proved) == (2, True)
    assert (solution.money["revenue"].min, solution.money["revenue"].max) == pytest.approx((10, 11))
    check = posauc.check(risky, [70, 0], "GFP")
    assert (check.equilibrium, check.bidders[0].best_bid) == (False, 1)


def test_a_users_utility_that_saturates_is_refused():
    with pytest.raises(posauc.PosaucError, match="agrees to 12 digits"):
        posauc.solve(market([100, 10]), "GFP", utility=lambda v, p: 1 - np.exp(p - v))


@pytest.mark.parametrize(
    ("given_market", "options", "truth"),
    [
        (market([8, 6], risk_aversion=1), {"concept": "coarse", "max_bid": 32}, (5.67, 7)),
        (market([8, 6, 3], [1, 1e-9]), {"concept": "correlated", "mechanism": "wGSP"}, (3, None)),
    ],
)
def test_a_correlated_range_is_right_or_an_outer_bound_and_not_proved(given_market, options, truth):
    solution = posauc.solve(given_market, **{"mechanism": "GFP"} | options)
    revenue = solution.money["revenue"]
    assert revenue.min <= truth[0] + 0.01
    assert revenue.max >= (truth[1] or 0) - 0.01
    assert revenue.min == pytest.approx(truth[0], abs=0.01) or not solution.proved


def test_highs_may_have_been_used_with_other_threads():
    code = f"""
import highspy, posauc
highs = highspy.Highs()
highs.setOptionValue("output_flag", False)
highs.setOptionValue("threads", 2)
highs.maximize(highs.addVariable(lb=0, ub=1))
print(posauc.solve({market([8, 6, 3], [1, 0.6])}, "GFP", concept="coarse").earnings())
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "3.69 to 6.61" in done.stdout, done.stderr


def test_a_price_function_sees_the_next_score_unrounded():
    thirds = market([3, 2, 1, 3], [1, 0.6], quality=2 / 3)
    weighted = Mechanism(lambda b, q: b * q, lambda b, q, below, slot: below / q)
    unweighted = Mechanism(lambda b, q: b, lambda b, q, below, slot: below)
    assert [posauc.solve(thirds, rule).pure_count for rule in (weighted, unweighted)] == [9, 9]


def test_a_bidder_may_have_more_than_65536_bids():
    wide = Mechanism(lambda b, q: 1, lambda b, q, below, slot: 0 if b == 66000 else 5)
    assert {bids[0] for bids in posauc.solve(market([70000, 5]), wide, list=9).pure} == {66000}


@pytest.mark.parametrize("precision", [10, 1000, 10**5])
def test_the_logit_equilibrium_is_reached_at_a_high_precision(precision):
    bidders = [
        {"name": "A", "value": 3.42, "quality": 0.5},
        {"name": "B", "value": 5, "quality": 0.6},
    ]
    lost = {"increment": 1, "position_effects": [1, 0.6], "bidders": bidders}
    assert posauc.solve(lost, "uGSP", concept="logit", precision=precision).mixed
