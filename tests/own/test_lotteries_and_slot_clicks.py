"""Lotteries, fees per search, and click rates by slot agree with a search of every profile."""

import itertools
import math
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

import posauc
from posauc.agg.games import game_of
from posauc.agg.tabulated import RiskAverse
from posauc.auctions.rules import Rules
from posauc.readers.market_files import described
from posauc.workflow.storage.games import read_game, write_games

ALL_PAY = f"{Path(__file__).parents[2]}/examples/own_auctions.py:all_pay"


def market_of(values, qualities, effects, **keys):
    bidders = [
        {"name": f"B{i}", "value": value, "quality": quality, **keys}
        for i, (value, quality) in enumerate(zip(values, qualities, strict=True))
    ]
    return {"increment": 1, "position_effects": effects, "bidders": bidders}


def drawn(seed):
    rng = np.random.default_rng(seed)
    return rng.integers(2, 6, 3).tolist(), (rng.integers(1, 9, (3, 2)) / 8).tolist(), [1, 0.5]


def second_price(fee):
    """Return uGSP with random ties as a lottery, where a bidder also pays `fee` times its bid."""

    def outcome(bids, qualities, effects):
        bidding = [i for i, bid in enumerate(bids) if bid]
        allocations = []
        for order in itertools.permutations(bidding):
            ranked = [*(bids[i] for i in order), 0]
            if ranked == sorted(ranked, reverse=True):
                allocation = [(None, 0, fee * bid) for bid in bids]
                for k, i in enumerate(order[: len(effects)]):
                    allocation[i] = k + 1, max(ranked[k + 1], 1), fee * bids[i]
                allocations.append(allocation)
        return [(1 / len(allocations), allocation) for allocation in allocations]

    return outcome


def oracle(outcome, values, qualities, effects, aversion):
    """Return the welfare, revenue, clicks and envy of each pure equilibrium, and the optima."""
    n, rates = len(values), np.array(qualities) * effects
    worth = rates * np.array(values)[:, None]
    utilities, totals = {}, {}
    for bids in itertools.product(*(range(value + 1) for value in values)):
        utility, paid, slots = np.zeros(n), np.zeros(n), np.zeros(rates.shape)
        for chance, allocation in outcome(bids, None, effects):
            for i, (slot, price, fee) in enumerate(allocation):
                clicks, profit = rates[i, slot - 1] if slot else 0, values[i] - price
                if aversion:
                    profit = (1 - math.exp(-aversion * profit)) / aversion
                utility[i] += chance * (clicks * profit - fee)
                paid[i] += chance * (clicks * price + fee)
                if slot:
                    slots[i, slot - 1] += chance
        in_place_of = worth @ slots.T - paid
        envy = (in_place_of.max(axis=1) - in_place_of.diagonal()).sum()
        utilities[bids] = utility
        totals[bids] = (worth * slots).sum(), paid.sum(), (rates * slots).sum(), envy
    stable = [
        totals[bids]
        for bids, utility in utilities.items()
        if all(
            utilities[*bids[:i], bid, *bids[i + 1 :]][i] <= utility[i] + 1e-11
            for i in range(n)
            for bid in range(values[i] + 1)
        )
    ]
    pairs = [*itertools.permutations(range(n), 2)]
    welfare, clicks = (max(x[i, 0] + x[j, 1] for i, j in pairs) for x in (worth, rates))
    return np.reshape(stable, (-1, 4)) / [welfare, welfare, clicks, welfare]


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(
    ("built_in", "fee", "aversion"),
    [(True, 0, 0), (False, 0, 0), (False, 0.03, 0), (False, 0, 0.7), (False, 0, 3)],
)
def test_equilibria_and_metrics_are_those_of_the_oracle(seed, built_in, fee, aversion):
    outcome = second_price(fee)
    expected = oracle(outcome, *drawn(seed), aversion)
    mechanism = "uGSP" if built_in else posauc.Mechanism(outcome=outcome)
    solution = posauc.solve(market_of(*drawn(seed), risk_aversion=aversion), mechanism)
    assert solution.pure_count == len(expected)
    names = "efficiency", "revenue", "relevance", "envy"
    for name, column in zip(names, expected.T, strict=True):
        if len(column):
            ends = solution.metrics[name].min, solution.metrics[name].max
            assert ends == pytest.approx((column.min(), column.max()), abs=1e-9)


def test_an_all_pay_auction_earns_about_what_the_continuous_game_does():
    solution = posauc.solve(market_of([30, 20], [1, 1], [1]), ALL_PAY)
    assert solution.money["revenue"].min == pytest.approx(50 / 3, abs=1)
    assert solution.money["revenue"].max == pytest.approx(50 / 3, abs=1)


def test_the_best_allocation_by_slot_need_not_follow_the_scores():
    market = market_of([6, 4], [[0.5, 0.1], [0.4, 0.35]], [1, 1])
    solution = posauc.solve(market, "uGSP", reserve=0, ties="lexicographic")
    assert solution.pure_count == 24
    assert [solution.money["revenue"].min, solution.money["revenue"].max] == pytest.approx([0, 2])
    assert solution.money["welfare"].min == pytest.approx(4.4)
    assert solution.symmetric is None
    # The stronger ad goes second, where it loses little, and the other pays for that loss.
    market = market_of([6, 4], [[0.5, 0.45], [0.4, 0.1]], [1, 1])
    played = posauc.check(market, [6, 4], "VCG")
    assert [bidder.price for bidder in played.bidders] == pytest.approx([0, 0.3 / 0.4])
    setting = posauc.make_market(market).setting
    assert (
        posauc.make_market(described(setting)).setting.slot_quality == setting.slot_quality
    ).all()


def test_a_stored_game_keeps_its_lotteries_and_fees(tmp_path):
    game = game_of(posauc.make_market(market_of([3, 2], [1, 1], [1])).setting, Rules(ALL_PAY))
    write_games(tmp_path / "agg.parquet", {}, [(0, game)])
    assert (read_game(tmp_path / "agg.parquet", 0).outcomes == game.outcomes).all()
    with pytest.raises(posauc.PosaucError, match="fee per search"):
        game_of(game.setting, game.rules, utility=RiskAverse([1, 1]))


@pytest.mark.parametrize(
    ("result", "words"),
    [
        ([(0.5, [None, None])], "add up to 1"),
        ([(-1, [None, None]), (2, [None, None])], "from 0 to 1"),
        ([(None, 2, 0), None], "has no clicks"),
        ([(1, [(1, 1), (1, 1)])], "one bidder"),
    ],
)
def test_a_wrong_lottery_or_fee_is_named(result, words):
    with pytest.raises(posauc.PosaucError, match=words):
        posauc.solve(market_of([2, 2], [1, 1], [1]), posauc.Mechanism(outcome=lambda *_: result))


@pytest.mark.parametrize(
    ("value", "quality", "words"),
    [
        (2, [0.5], "each of the 2 slots"),
        (2, [0.5, 2], "from 0 to 1"),
        (2, [0, 1], "above 0"),
        ({"uniform": [0, 2]}, [0.5, 0.2], "one quality for all slots"),
    ],
)
def test_wrong_qualities_by_slot_are_named(value, quality, words):
    with pytest.raises(posauc.PosaucError, match=words):
        posauc.make_market(market_of([value], [quality], [1, 1]))


@pytest.mark.parametrize("seed", range(20))
def test_the_fast_search_has_the_range_of_the_oracle_with_clicks_by_slot(seed):
    expected = oracle(second_price(0), *drawn(seed), 0)
    solution = posauc.solve(market_of(*drawn(seed)), "uGSP", solver="extremes")
    for name, column in zip(("efficiency", "revenue", "relevance"), expected.T, strict=False):
        if len(column):
            ends = solution.metrics[name].min, solution.metrics[name].max
            assert ends == pytest.approx((column.min(), column.max()), abs=1e-9)


def test_a_game_stored_before_lotteries_still_opens(tmp_path):
    game = game_of(posauc.make_market(market_of([3, 2], [1, 1], [1])).setting, Rules("VCG"))
    path = tmp_path / "agg.parquet"
    write_games(path, {}, [(0, game)])
    table = pq.read_table(path).drop_columns(["fees", "chances", "firsts"])
    stamp = table.schema.metadata | {b"posauc": b"posauc/games/6;"}
    pq.write_table(table.replace_schema_metadata(stamp), path)
    assert (read_game(path, 0).outcomes == game.outcomes).all()
