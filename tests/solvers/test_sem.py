import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import Simulation
from samples import RandomAgg, allowed, any_rules, as_bids, listed, random_setting, small_settings

from posauc.agg.auction import AuctionGame, payoff_tables
from posauc.agg.gambit import parse_agg
from posauc.agg.games import as_tabulated
from posauc.agg.general import tabulate
from posauc.auctions.rules import Rules
from posauc.settings.setting import Setting
from posauc.solvers.runs import run_solver
from posauc.solvers.sem import auction as sem_auction


def pure(game, budget=10**9):
    (result,) = run_solver("sem", game, budget)
    assert result.status == "solved"
    return sorted(listed(result.pure))


@settings(max_examples=150)
@given(small_settings(), any_rules)
def test_pure_equilibria_are_those_of_brute_force(setting, rules):
    setting = allowed(setting, rules)
    game = payoff_tables(setting, rules)
    assert as_bids(game, pure(game)) == sorted(Simulation(setting, rules).pure_equilibria())


@settings(max_examples=120)
@given(st.integers(0, 10**6), st.integers(4, 6), st.integers(1, 6), st.booleans(), any_rules)
def test_the_auction_search_agrees_with_the_general_one_on_larger_games(seed, n, m, cascade, rules):
    setting = random_setting(seed, n, m, "cascade" if cascade else "plain", top=13 - n)
    setting = allowed(setting, rules)
    game = payoff_tables(setting, rules)
    assert pure(game) == pure(tabulate(game))


@given(st.integers(0, 10**6))
def test_pure_equilibria_of_general_games_are_those_of_the_normal_form(seed):
    sample = RandomAgg(seed)
    stable = [u == u.max(axis=i, keepdims=True) for i, u in enumerate(sample.tensors())]
    assert pure(parse_agg(sample.text())) == list(map(tuple, np.argwhere(np.all(stable, axis=0))))


def test_a_search_resumed_after_every_row_finds_the_same(monkeypatch):
    game = payoff_tables(random_setting(3, 4, 3, top=9), Rules("wGSP"))
    whole = pure(game)
    monkeypatch.setattr(sem_auction, "_CHUNK_ROWS", 1)
    assert len(whole) > 10
    assert pure(game) == whole


@settings(max_examples=60)
@given(
    st.integers(0, 10**6),
    st.integers(3, 6),
    st.sampled_from(["plain", "cascade", "both"]),
    any_rules,
)
def test_remembered_rankings_are_those_of_a_sweep_over_all_profiles(seed, m, kind, rules):
    auction = AuctionGame(allowed(random_setting(seed, 6, m, kind, top=8), rules), rules)
    assert pure(auction) == pure(as_tabulated(auction))


@pytest.mark.parametrize("most", [10**9, 2_001, 2_002, 2_003])
def test_a_list_with_repeats_stops_at_its_limit_and_holds_no_row_twice(most):
    game = payoff_tables(random_setting(2, 6, 6, top=24), Rules("wGSP"))
    whole, cut = (sem_auction.enumerate_pure(game, 10**9, rows) for rows in (10**9, most))
    assert 0 < len(cut.pure.runs) < len(cut.pure.entries[0]) < cut.pure.rows == len(cut.pure.low)
    assert cut.pure.low.tolist() == whole.pure.low[:most].tolist()
    assert len(np.unique(cut.pure.low, axis=0)) == len(cut.pure.low)
    assert cut.status == ("solved" if most == 10**9 else "out of budget")


def test_counts_beyond_64_bits_are_exact():
    # With the second bidder at 40, the first bids 39 or 40, and the other 14 anything up to 39.
    value = np.array([[40.0]] * 2 + [[39.0]] * 14)
    game = payoff_tables(Setting(value, np.ones(16), np.ones(1)), Rules("GFP", "lexicographic"))
    (result,) = run_solver("sem", game, 10**9)
    at_40 = result.pure.low[:, 1] == 40
    assert result.status == "solved"
    assert type(result.pure)(*(part[at_40] for part in result.pure)).total() == 2 * 40**14


@pytest.mark.parametrize("general", [False, True])
def test_a_search_cut_short_says_so_and_keeps_only_equilibria(general):
    game = payoff_tables(random_setting(3, 4, 3, top=9), Rules("wGSP"))
    (result,) = run_solver("sem", tabulate(game) if general else game, 200)
    assert result.status == "out of budget"
    assert set(listed(result.pure)) < set(pure(game))
