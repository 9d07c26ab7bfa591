"""Built-in prices have the properties that the solvers assume, and other tables are tested."""

from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numba import njit
from samples import allowed, any_rules, random_setting, small_settings

from posauc.agg.auction import AuctionGame
from posauc.auctions.actions import covered, second_price
from posauc.auctions.bid_grid import levels_of
from posauc.auctions.rules import Rules
from posauc.solvers.needs import INVERTIBLE_PRICES, RISING_PRICES, missing


@njit
def price_and_what_it_covers(grid, bidder, level):
    price = second_price(grid, bidder, level)
    return covered(grid, bidder, price - 1), covered(grid, bidder, price)


@given(small_settings(), any_rules)
def test_built_in_prices_rise_with_the_next_score(setting, rules):
    price = AuctionGame(allowed(setting, rules), rules).prices.price
    assert (np.diff(price) >= 0).all()


@given(small_settings(), any_rules, st.sampled_from([1, 30, 100_000]))
def test_a_built_in_second_price_is_the_least_bid_to_beat_the_next_score(setting, rules, factor):
    if rules.first_price:
        rules = replace(rules, mechanism="wGSP")
    setting = allowed(replace(setting, value=setting.value * factor), rules)
    grid = AuctionGame(setting, rules).grid
    actions = np.linspace(0, grid.start[-1] - 1, 64).astype(np.int64)
    for bidder in np.flatnonzero(grid.first < grid.start[1:]):
        for level in np.union1d(0, levels_of(grid, actions)):
            by_less, by_price = price_and_what_it_covers(grid, bidder, level)
            assert by_less < level <= by_price


def test_a_price_table_without_its_rules_is_tested():
    auction = AuctionGame(random_setting(1, 3, 2), Rules("uGSP"))
    rising = replace(auction, stored=auction.prices, rules_known=False)
    falling = replace(rising, stored=auction.prices._replace(price=auction.prices.price[:, ::-1]))
    assert missing([RISING_PRICES, INVERTIBLE_PRICES], auction) is None
    assert missing([RISING_PRICES], rising) is None
    assert missing([RISING_PRICES], falling) == RISING_PRICES.words
    assert missing([INVERTIBLE_PRICES], rising) == INVERTIBLE_PRICES.words
