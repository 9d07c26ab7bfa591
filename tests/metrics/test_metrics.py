import statistics
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from oracle import Simulation
from samples import allowed, any_rules, per_player, random_profile, random_setting, small_settings

from posauc.agg.auction import AuctionGame, payoff_tables
from posauc.auctions.allocation import optimum_of
from posauc.auctions.rules import Rules
from posauc.metrics import ranges
from posauc.metrics import selection as long_lists
from posauc.metrics.equilibria import unite
from posauc.metrics.names import METRICS, SELECTIONS
from posauc.metrics.ranges import describe
from posauc.metrics.selection import spread
from posauc.metrics.totals import totals
from posauc.solvers.regret import pure_profile
from posauc.solvers.result import Result
from posauc.solvers.runs import run_solver


@given(small_settings(), any_rules)
def test_ranges_over_pure_equilibria_are_the_oracles(setting, rules):
    setting = allowed(setting, rules)
    game = AuctionGame(setting, rules)
    row = describe(game, unite(game, {"sem": run_solver("sem", game, 10**8)}))
    assume(row["pure_count"] and row["welfare"] > 0)
    expected = Simulation(setting, rules).metric_ranges()
    for metric, values in zip(
        METRICS[: 3 if setting.has_externalities else 4], expected, strict=False
    ):
        assert [row[f"{metric}_{s}"] for s in SELECTIONS] == pytest.approx(values, abs=1e-9)


@given(small_settings(5), any_rules, st.sampled_from([0.04, 0.0]), st.sampled_from([0, 1, 9]))
def test_a_long_list_in_blocks_gives_what_it_gives_whole(setting, rules, margin, mixed):
    game = AuctionGame(allowed(setting, rules), rules)
    found = unite(game, {"sem": run_solver("sem", game, 10**8)})
    pure_only = describe(game, found)
    found = replace(found, mixed=[random_profile(game, seed) for seed in range(mixed)])
    whole = describe(game, found)
    if whole["pure_count"]:
        assert whole.get("envy_free_count") == pure_only.get("envy_free_count")
        ends = [f"{metric}_{end}" for metric in METRICS[:3] for end in ("min", "max")]
        moves = [abs(whole.get(end, 0) - pure_only.get(end, 0)) for end in ends]
        assert whole["proved"] == (max(moves) <= 1e-6)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ranges, "_LONG_LIST", 1)
        for name, value in {"_SAMPLE": 3, "_BLOCK": 7, "_MARGIN": margin}.items():
            patch.setattr(long_lists, name, value)
        in_blocks = describe(game, found)
    assert in_blocks.pop("runs") == whole.pop("runs")
    assert in_blocks == pytest.approx(whole, abs=1e-12)


@given(small_settings(3), any_rules, st.integers(0, 100))
def test_metrics_of_a_mixed_profile_are_the_oracles(setting, rules, seed):
    setting = allowed(setting, rules)
    game, oracle = AuctionGame(setting, rules), Simulation(setting, rules)
    optimum, profile = optimum_of(setting), random_profile(game, seed)
    assume(optimum.welfare > 0)
    found = optimum.shares(totals(game, np.zeros((0, setting.bidders)), [profile]))[:, 0]
    expected = oracle.metrics(list(oracle.lottery_over_bids(per_player(game, profile))))
    defined = 3 if setting.has_externalities else 4
    assert found[:defined] == pytest.approx([float(x) for x in expected[:defined]], abs=1e-9)


@given(st.lists(st.tuples(st.integers(-3, 3), st.integers(1, 4)), min_size=1))
def test_the_weighted_median_is_that_of_the_repeated_values(pairs):
    repeated = [value for value, weight in pairs for _ in range(weight)]
    values, weights = np.array(pairs, float).T.copy()
    assert spread(values, weights) == (min(repeated), statistics.median(repeated), max(repeated))


def test_an_equilibrium_that_several_solvers_find_counts_once():
    game = payoff_tables(random_setting(1, 3, 2), Rules())
    (listed,) = run_solver("sem", game, 10**8)
    again, mixed = pure_profile(game.start, listed.pure.low[0]), random_profile(game, 0)
    runs = [Result("solved", 1, mixed=(profile,)) for profile in (again, mixed, mixed + 1e-9)]
    found = unite(game, {"sem": [listed], "gnm": runs})
    assert found.weights().sum() == listed.pure.total() + 1
