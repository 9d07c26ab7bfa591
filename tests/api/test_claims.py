"""A range says which equilibria it covers, and its bounds hold."""

import itertools

import general_oracle as oracle
import numpy as np
import pytest
from samples import market_of

import posauc
from posauc import Mechanism
from posauc.auctions.allocation import optimum_of
from posauc.auctions.mechanisms import name_of
from posauc.auctions.rules import Rules
from posauc.markets.bid_cap import payoff_of_bid
from posauc.markets.outcomes import game_for
from posauc.markets.search import search
from posauc.metrics.ranges import describe, loosest_bounds
from posauc.metrics.totals import totals

TWO_SLOTS = market_of(20, 20, 8, qualities=[1] * 3, effects=(1, 0.7))
FIVE_BIDDERS = market_of(12, 11, 10, 9, 8, qualities=[1] * 5, effects=(1, 0.5))
HALF = Mechanism(lambda b, q: b, lambda b, q, below, slot: b / 2, name="half")
SUBSIDY = Mechanism(lambda b, q: b * q, lambda b, q, below, slot: below / q - 20, name="subsidy")
DEAR = Mechanism(lambda b, q: abs(b - 2), lambda b, q, below, slot: 9 * below - 3, name="dear")


def sale_at(price):
    """The first of the highest bidders gets the top slot, even with a bid of 0."""

    def outcome(bids, qualities, effects):
        winner = bids.index(max(bids))
        return [(1, price(bid)) if i == winner else None for i, bid in enumerate(bids)]

    return Mechanism(outcome=outcome)


def test_a_pure_range_is_called_one_though_a_mixed_equilibrium_earns_more():
    market = market_of(
        *(8.98050953372, 27.698423563218, 24.404044716636, 30, 5.092436276939),
        qualities=[0.72329494696, 0.51950410166, 0.09931766870, 0.80789452104, 0.44299631211],
        effects=(1, 0.42363383646, 0.35965095134, 0.35356857254, 0.27176096419),
    )
    pure = posauc.solve(market, "uGSP")
    assert pure.proved and "earns 2.92 to 8.86 in pure equilibria" in pure.headline()
    assert set(pure.to_frame()["covers"]) == {"pure equilibria"}
    assert "Over pure equilibria: uGSP" in pure.plot().labels.caption
    assert "envy-free pure" in posauc.solve(market, "wGSP", only="envy-free").headline()


def test_several_starts_give_a_range_of_mixed_equilibria_that_is_not_proved():
    solution = posauc.solve(TWO_SLOTS, "GFP")
    assert "earns 15.61 to 17.34 in the equilibria found" in solution.headline()
    assert solution.complete and not solution.proved
    assert "Others may exist" in solution.notes[-1]


@pytest.mark.parametrize(("mechanism", "proved"), [("GFP", False), ("uGSP", True)])
def test_a_row_of_the_workflow_is_proved_only_for_pure_equilibria(mechanism, proved):
    auction = game_for(TWO_SLOTS, Rules(mechanism))
    row = describe(auction, search(auction, None, None, 0))
    assert (row["solved"], row["complete"], row["proved"]) == (True, True, proved)


@pytest.mark.parametrize(("mechanism", "least"), [(HALF, 3), (sale_at(lambda bid: bid / 2), 2.5)])
def test_a_cap_that_binds_is_in_the_headline(mechanism, least):
    market = market_of(4, 3, qualities=[1, 1], effects=(1,))
    capped = posauc.solve(market, mechanism)
    assert capped.cap_binds and "the cap on bids binds" in capped.headline()
    assert "may bid at most 3.00" in capped.notes[0]
    free = posauc.solve(market, mechanism, max_bid=10)
    assert not free.cap_binds and free.money["revenue"].min == pytest.approx(least)


def test_the_cap_does_not_bind_at_second_price_or_where_higher_bids_are_undefined():
    market = market_of(7, 5.5, 3, qualities=[0.3, 1, 0.6])
    assert not posauc.solve(market, Mechanism(*oracle.WGSP)).cap_binds
    listed = Mechanism(lambda b, q: b, lambda b, q, below, slot: {1: 0.5, 2: 1}[b])
    assert not posauc.solve(market_of(2, 2, effects=(1,)), listed).cap_binds


@pytest.mark.parametrize("mechanism", [HALF, SUBSIDY, DEAR, sale_at(lambda bid: bid / 2)])
def test_any_bid_has_the_payoff_that_the_tables_give_it(mechanism):
    market = market_of(
        2, 1.5, 1, 2, increment=0.5, qualities=[1, 0.5, 1, 0.5], effects=(1, 0.6, 0.2)
    )
    game = game_for(market, Rules(name_of(mechanism), max_bid=5))
    mixes = np.random.default_rng(0).dirichlet(np.ones(6), 4)
    bids = [{k / 2: chance for k, chance in enumerate(mix)} for mix in mixes]
    direct = [payoff_of_bid(market, mechanism, bids, i, b) for i in range(4) for b in bids[i]]
    assert direct == pytest.approx(game.utilities(mixes.ravel()))


@pytest.mark.parametrize("mechanism", [SUBSIDY, DEAR, sale_at(lambda bid: 30 - 20 * bid)])
def test_bounds_hold_for_every_profile_under_subsidies_and_prices_above_values(mechanism):
    market = market_of(4, 3, 2.5, qualities=[0.5, 1, 0.8])
    auction, optimum = game_for(market, Rules(name_of(mechanism))), optimum_of(market.setting)
    profiles = np.array([*itertools.product(*map(range, np.diff(auction.start)))])
    shares = optimum.shares(totals(auction, profiles, []))
    for (low, high), column in zip(loosest_bounds(auction, optimum).values(), shares, strict=True):
        assert low - 1e-9 <= column.min() and column.max() <= high + 1e-9


def test_a_search_cut_short_bounds_a_negative_revenue():
    cut = posauc.solve(FIVE_BIDDERS, SUBSIDY, effort=300)
    whole = posauc.solve(FIVE_BIDDERS, SUBSIDY).metrics["revenue"]
    ends = cut.extremes["revenue"]
    assert ends["min"].bound <= whole.min <= whole.max <= ends["max"].bound
    assert "or beyond in the pure equilibria found" in cut.headline()


def test_an_unsolved_row_of_the_workflow_holds_its_own_bounds():
    auction = game_for(FIVE_BIDDERS, Rules(name_of(SUBSIDY)))
    row = describe(auction, search(auction, "sem", 1, 0))
    assert not row["solved"] and not row["proved"]
    assert row["revenue_bounds"] == pytest.approx((-20 * 1.5 / 17.5, 0))
