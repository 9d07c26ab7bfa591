import numpy as np
import pytest

from posauc.agg.auction import payoff_tables
from posauc.auctions.rules import Rules
from posauc.runtime.errors import PosaucError
from posauc.settings.setting import Setting


def grid(quality, continuation=None, **rules):
    continuation = continuation and np.array(continuation)
    setting = Setting(np.full((2, 2), 6.0), np.array(quality), np.ones(2), continuation)
    return payoff_tables(setting, Rules(**rules))


def level(bids, bidder, bid):
    return bids.level[bids.start[bidder] + bid]


def test_scores_equal_as_typed_decimals_tie():
    bids = grid([0.1, 0.3])
    assert level(bids, 0, 3) == level(bids, 1, 1)


@pytest.mark.parametrize(
    ("rounding", "price"), [("up", 3), ("down", 3), ("nearest", 3), ("up-plus-one", 4)]
)
def test_a_whole_ratio_is_not_rounded_by_float_error(rounding, price):
    bids = grid([0.2, 0.6], rounding=rounding)
    assert bids.price[0, level(bids, 1, 1)] == price


def test_squashed_weights_with_a_rational_ratio_tie():
    bids = grid([0.02, 0.08], squashing=0.5)
    assert level(bids, 0, 2) == level(bids, 1, 1)
    assert bids.price[0, level(bids, 1, 2)] == 4


@pytest.mark.parametrize(("quality", "squashing"), [([0.08, 0.02], -0.5), ([0.6, 0.3], -1)])
def test_negative_squashing_favours_low_quality_and_ties_exactly(quality, squashing):
    bids = grid(quality, squashing=squashing)
    assert level(bids, 0, 2) == level(bids, 1, 1)
    assert bids.price[0, level(bids, 1, 2)] == 4


def test_squashed_weights_rank_by_the_power_of_quality():
    bids = grid([0.3, 0.9], squashing=0.5)  # a ratio of 1.732
    assert level(bids, 0, 5) < level(bids, 1, 3) < level(bids, 0, 6)


def test_continuation_one_ranks_first_and_pays_the_reserve():
    bids = grid([0.01, 1.0], [1.0, 0.99], mechanism="cwGSP")
    assert level(bids, 0, 1) > level(bids, 1, 6)
    assert bids.price[0, level(bids, 1, 6)] == 1


def test_a_quality_weighted_reserve_asks_more_of_a_worse_ad():
    bids = grid([0.4, 1.0], reserve=2, reserve_kind="quality-weighted")
    assert bids.bid.tolist() == [0, 5, 6, 0, 2, 3, 4, 5, 6]


def test_a_misspelt_mechanism_gets_a_suggestion():
    with pytest.raises(PosaucError, match="did you mean 'wGSP'"):
        Rules("wgsp")
