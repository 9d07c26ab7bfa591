import json
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from oracle import Simulation
from samples import CASES, REAL, allowed, any_rules, random_setting, small_settings, table

import posauc
from posauc.agg.auction import AuctionGame
from posauc.auctions.rules import Rules
from posauc.metrics.equilibria import unite
from posauc.metrics.ranges import describe
from posauc.metrics.totals import totals
from posauc.settings.setting import Setting
from posauc.solvers import extremes
from posauc.solvers.extremes.lower_slots import build_table
from posauc.solvers.runs import run_solver

FOUR_SLOTS = (1, 0.6, 0.4, 0.3)
PROVED = ("efficiency", "revenue", "relevance")
FORMULA = "posauc.auctions.bid_grid.MAX_TABULATED_INCREMENTS"
TABLE = "posauc.solvers.extremes._MANY_SLOTS"
second_price = any_rules.filter(lambda rules: not rules.first_price)


def row_of(solver, auction, budget=10**9, seed=()):
    return describe(
        auction, unite(auction, {solver: run_solver(solver, auction, budget, seed=seed)})
    )


def assert_equal_to_the_list(auction, envy_free=False, limits=()):
    """`limits` are set to 0 for the search, so that a small market is taken as a large one."""
    (listed,) = run_solver("sem", auction, 10**9)
    with pytest.MonkeyPatch.context() as patch:
        for name in limits:
            patch.setattr(name, 0)
        (result,) = run_solver(
            "extremes", replace(auction), 10**9, envy_free=envy_free, medians=False
        )
    found, every = result.extremes, totals(auction, listed.pure.low, [])
    every = every[:, every[3] <= 1e-12] if envy_free else every
    assert result.status == "solved"
    assert found.none == (every.shape[1] == 0)
    if not found.none:
        ends = np.column_stack((every.min(axis=1), every.max(axis=1)))
        assert found.total[:3] == pytest.approx(ends[:3], abs=1e-9)
        assert (found.bound[:3] == found.total[:3]).all()
        assert found.bound[3, 0] - 1e-9 <= ends[3, 0] <= ends[3, 1] <= found.bound[3, 1] + 1e-9
        assert all(listed.pure.holds(actions) for actions in found.witnesses())


@pytest.mark.parametrize("path", [p for p in CASES if "GFP" not in p.stem], ids=lambda p: p.stem)
def test_a_cases_extremes_are_those_of_brute_force(path):
    case = json.loads(path.read_text())
    found = posauc.solve(posauc.make_market(case["market"]), **case["rules"], solver="extremes")
    assert found.proved
    for metric in PROVED:
        expected, ends = case["expected"]["metrics"][metric], found.extremes[metric] or {}
        assert bool(ends) == bool(expected)
        for end, extreme in ends.items():
            assert extreme.value == extreme.bound == pytest.approx(expected[end], abs=1e-9)


@settings(max_examples=400)
@given(small_settings(5), second_price, st.booleans())
def test_extremes_are_those_of_the_list_on_markets_rich_in_ties(setting, rules, envy_free):
    auction = AuctionGame(allowed(setting, rules), rules)
    assume(auction.setting.value.max() > 0)
    assert_equal_to_the_list(auction, envy_free and not setting.has_externalities)


@settings(max_examples=100)
@given(st.integers(0, 10**6), st.integers(1, 3), st.booleans(), second_price)
def test_extremes_are_those_of_the_list_where_most_bidders_lose(seed, slots, cascade, rules):
    setting = random_setting(seed, 8, slots, "cascade" if cascade else "plain", top=9)
    assert_equal_to_the_list(AuctionGame(allowed(setting, rules), rules))


@settings(max_examples=300)
@given(small_settings(5), second_price)
def test_levels_by_formula_give_the_extremes_of_the_list(setting, rules):
    assume(setting.value.max() > 0)
    assert_equal_to_the_list(AuctionGame(allowed(setting, rules), rules), limits=[FORMULA])


def plain_setting(seed, n, m, top):
    rng = np.random.default_rng(seed)
    effect = np.sort(np.append(1, rng.integers(rng.choice([1, 12]), 21, m - 1) / 20))[::-1]
    value = rng.integers(rng.choice([1, 2 * top]), 4 * top, n) / 4
    quality = rng.choice([0.2, 0.3, 0.6, 0.75], n) if seed % 3 else np.ones(n)
    return Setting(np.outer(value if seed % 2 else np.ceil(value), np.ones(m)), quality, effect)


@settings(max_examples=300)
@given(
    st.integers(0, 10**6), st.integers(3, 7), st.integers(2, 6), second_price, st.integers(2, 24)
)
def test_a_table_with_several_rows_for_a_set_cuts_off_no_extreme(seed, n, m, rules, rows):
    auction = AuctionGame(plain_setting(seed, n, m, 12 if n > 5 else 25), rules)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(extremes, "build_table", lambda *given: build_table(*given[:3], rows))
        assert_equal_to_the_list(auction, limits=[TABLE])


@settings(max_examples=400)
@given(st.integers(0, 10**6), st.integers(2, 7), st.integers(1, 6), second_price, st.booleans())
def test_the_table_of_lower_slots_cuts_off_no_extreme(seed, n, m, rules, by_formula):
    auction = AuctionGame(plain_setting(seed, n, m, 12 if n > 5 else 25), rules)
    assert_equal_to_the_list(auction, limits=[TABLE, *[FORMULA] * by_formula])


def test_a_tie_pays_its_own_bid_where_the_second_price_is_one_more():
    setting = Setting(np.outer([29.0, 39, 39, 39, 27], [1, 1]), np.ones(5), np.array([1, 0.7]))
    assert_equal_to_the_list(AuctionGame(setting, Rules(rounding="down-plus-one")))


@pytest.mark.parametrize(("budget", "many_slots"), [(30, 7), (300, 7), (3000, 7), (8000, 0)])
def test_a_search_cut_short_keeps_true_bounds_and_gives_no_median(budget, many_slots, monkeypatch):
    unproved = 0
    monkeypatch.setattr(TABLE, many_slots)
    for seed in range(20):
        auction = AuctionGame(random_setting(seed, 6, 4, top=12), Rules("uGSP"))
        whole, cut = row_of("sem", auction), row_of("extremes", auction, budget)
        for metric in PROVED * (cut["solved"] and not cut["proved"]):
            low, high = cut[f"{metric}_bounds"]
            assert low - 1e-9 <= whole[f"{metric}_min"] <= whole[f"{metric}_max"] <= high + 1e-9
            assert cut[f"{metric}_median"] is None
        unproved += not cut["proved"]
    assert unproved


def oracle_utility(oracle, i, bids):
    """Only the bidders near the top matter, which keeps the oracle quick on a hundred."""
    ranked = sorted((j for j in range(oracle.n) if bids[j]), key=lambda j: -oracle.score(bids, j))
    shown = oracle.score(bids, ranked[min(oracle.m, len(ranked)) - 1]) if ranked else 0
    return oracle.utility(i, bids) if bids[i] and oracle.score(bids, i) >= shown else Fraction(0)


def telling_bids(oracle, i, bids):
    """Between two rivals' scores all bids fare alike, so those next to a score stand for all."""
    scores = sorted(oracle.score(bids, j) for j in range(oracle.n) if j != i)[-oracle.m - 1 :]
    near = {int(score / oracle.weight[i]) + step for score in scores for step in (-1, 0, 1)}
    return (near | {0, 1}) & set(oracle.bids[i])


@pytest.mark.parametrize("path", REAL, ids=lambda path: path.stem)
def test_real_markets_are_proved_and_reach_their_witnesses(path):
    case = json.loads(path.read_text())
    market = posauc.make_market(case["market"])
    found = posauc.solve(market, **case["rules"])
    oracle, profiles = Simulation(market.setting, Rules(**case["rules"])), set()
    for k, (name, metric) in enumerate(zip(("welfare", "revenue", "clicks"), PROVED, strict=True)):
        unit = found.optimum["clicks" if name == "clicks" else "welfare"]
        for end, sign in (("min", -1), ("max", 1)):
            extreme, witness = found.extremes[metric][end], case["witnesses"][f"{name}_{end}"]
            assert extreme.value == extreme.bound
            assert sign * (extreme.value * unit - witness["total"]) >= -1e-8
            profiles.add(bids := tuple(round(100 * bid) for bid in extreme.bids))
            total = float(sum(oracle.outcome(bids)[(k + 1) % 3])) / (1 if name == "clicks" else 100)
            assert total == pytest.approx(extreme.value * unit)
    for bids in profiles:
        for i in range(oracle.n):
            own = oracle_utility(oracle, i, bids)
            for other in telling_bids(oracle, i, bids):
                assert oracle_utility(oracle, i, (*bids[:i], other, *bids[i + 1 :])) <= own


def test_about_95_in_100_intervals_hold_the_exact_count_and_median():
    counts, medians = [], []
    for seed in range(120):
        auction = AuctionGame(random_setting(seed, 6, 3, top=25), Rules(("wGSP", "uGSP")[seed % 2]))
        exact, estimate = row_of("sem", auction), row_of("extremes", auction, seed=(seed,))
        if exact["pure_count"]:
            low, high = estimate["log10_count_low"], estimate["log10_count_high"]
            counts.append(low - 1e-9 <= np.log10(exact["pure_count"]) <= high + 1e-9)
            low, high = estimate["revenue_interval"]
            medians.append(low - 1e-9 <= exact["revenue_median"] <= high + 1e-9)
    assert len(counts) > 80
    assert min(np.mean(counts), np.mean(medians)) >= 0.9


def test_twelve_bidders_at_one_cent_get_the_whole_range_under_every_mechanism():
    found = posauc.compare(table("twelve_cents.csv", 0.01, FOUR_SLOTS))
    assert all(solution.metrics["revenue"] for solution in found.values())
    revenue, efficiency = (found["wGSP"].metrics[name] for name in ("revenue", "efficiency"))
    assert revenue.min < 0.4885 < 0.7145 < revenue.max
    assert (efficiency.min, efficiency.max) == pytest.approx((0.925, 1), abs=5e-4)
    assert found["wGSP"].proved
    assert not found["wGSP"].complete


def test_equilibria_that_all_rest_on_ties_are_found_and_counted():
    found = posauc.solve(table("sixteen.csv", 0.1, FOUR_SLOTS), "uGSP")
    revenue = found.metrics["revenue"]
    assert (revenue.min, revenue.max) == pytest.approx((0.666, 0.920), abs=5e-4)
    count = found.estimates["count"]["estimate"] if found.estimates else found.pure_count
    assert 1.5e16 < count < 2.5e16
