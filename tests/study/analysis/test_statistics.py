import math

import numpy as np
import polars as pl
import pytest
from false_positives import false_positive_rates
from frames import NOISE, games

from posauc.studies.design import search as design
from posauc.studies.paper import table_correlation, table_selection_bias
from posauc.studies.paper.published import published
from posauc.studies.paper.stage_replication import compare_means
from posauc.workflow.analysis import bootstrap, comparisons, summary


def relation(a, b):
    row = comparisons.table(pl.concat([a, b]), 0).row(0, named=True)
    return row["relation"], row["robust"], row["stars"]


@pytest.mark.parametrize(
    ("levels", "expected"),
    [
        ((0.7, 0.8, 0.9), ("geq", 1, 2)),
        ((0.1, 0.2, 0.3), ("leq", 1, 2)),
        ((0.5, 0.6, 0.7), ("geq", 0, 2)),
        ((0.3, 0.4, 0.5), ("leq", 0, 2)),
        ((0.45, 0.5, 0.55), ("within", 0, 2)),
        ((0.3, 0.5, 0.7), ("spans", 0, 2)),
        ((0.4, 0.5, 0.6), ("none", 0, 0)),
    ],
)
def test_each_relation_is_recognised(levels, expected):
    assert relation(games("GFP", levels, noise=1), games("wGSP", (0.4, 0.5, 0.6))) == expected


def test_differences_are_paired():
    assert relation(games("GFP", [0.5001] * 3), games("wGSP", [0.5] * 3)) == ("geq", 1, 2)


def test_unsolved_games_enter_a_test_with_their_bounds():
    ahead = games("GFP", [0.55] * 3, unsolved=10)
    assert relation(ahead, games("wGSP", [0.5] * 3))[0] == "none"


def test_an_unsolved_game_that_may_pay_subsidies_enters_with_its_own_bounds():
    ahead, behind = games("GFP", [0.9] * 3, unsolved=3), games("wGSP", [0.5] * 3)
    assert relation(ahead, behind)[0] == "geq"
    wide = pl.lit([-100.0, 1.0]).alias("efficiency_bounds")
    assert relation(ahead.with_columns(wide), behind.with_columns(wide))[0] == "none"


def test_bonferroni_divides_the_level_by_the_number_of_tests():
    stars = [comparisons.verdict({("geq", 0): 0.002}, tests)["stars"] for tests in (5, 20, 30)]
    assert stars == [2, 1, 0]


@pytest.mark.parametrize("count", [1, 2, 5, 12])
def test_no_p_is_below_that_of_an_exact_sign_flip_test(count):
    both = pl.concat(games(name, [x] * 3).head(count) for name, x in (("GFP", 0.9), ("wGSP", 0.5)))
    study = both.select("distribution", "mechanism", "instance", revenue="revenue_min")
    for table in (comparisons.table(both, 0), comparisons.study_comparisons(study, 0)):
        assert set(table["p"]) == {0.5**count}


def test_games_that_tie_are_no_evidence():
    differences = np.append(np.ones(7), np.zeros(193))
    resampled = bootstrap.resampled_means(differences[:, None], np.random.default_rng(0))
    assert bootstrap.paired_p(differences, resampled) == 0.5**7


@pytest.mark.parametrize(("instances", "most"), [(2, 0), (5, 0), (20, 0.025), (200, 0.0125)])
def test_pure_noise_seldom_earns_a_star(instances, most):
    starred, two_stars = false_positive_rates(instances, families=8)
    assert two_stars <= starred <= most


def test_five_games_give_no_interval():
    rng, values = np.random.default_rng(0), np.arange(1.0, 7)
    assert bootstrap.interval(values[:5], rng) == (None, None)
    assert bootstrap.interval(values, rng)[0] > 1
    assert np.isnan(bootstrap.pooled_intervals([values[:5, None]], rng)[0, 1:]).all()


def test_a_perfect_correlation_of_three_games_is_not_significant():
    rows = pl.concat(games(name, [0.5] * 3).head(3) for name in ("wGSP", "VCG"))
    row = table_correlation.table(rows.with_columns(top_share="efficiency_min")).row(0, named=True)
    assert (row["rho"], row["p"]) == pytest.approx((1, 1 / 3))


def test_two_games_against_three_differ_no_more_than_one_split_in_ten():
    values = pl.Series([0.1, 0.1001, 0.9, 0.9001, 0.9002])
    assert table_selection_bias._row(values, values < 0.5)["p"] == pytest.approx(0.1)


def test_means_are_over_solved_games_and_count_the_others():
    row = summary.table(games("GFP", [0.5] * 3, unsolved=10)).row(0, named=True)
    assert (row["n"], row["unsolved"]) == (50, 10)
    assert row["mean"] == pytest.approx(0.5 + NOISE[0, 10:].mean())


def test_replication_lists_every_published_mean_with_its_z():
    table = compare_means(summary.table(games("wGSP", [0.9] * 3)), {})
    assert (len(table), len(published("relations"))) == (528, 384)
    row = table.drop_nulls("z").row(0, named=True)
    variance = row["sd"] ** 2 / 60 + row["published_sd"] ** 2 / row["published_n"] + 0.0003**2
    assert row["z"] == pytest.approx((row["mean"] - row["published_mean"]) / math.sqrt(variance))


def test_a_design_is_chosen_for_each_selection_among_those_efficient_enough():
    designs = pl.concat([games("wGSP", (0.3, 0.5, 0.6)), games("wGSP", (0.1, 0.4, 0.9), reserve=5)])
    assert design.choose(designs, "revenue", 0)["reserve"].to_list() == [1, 1, 5]
    assert design.choose(designs, "revenue", 0.45)["feasible"].to_list() == [False, True, True]


def test_the_holdout_reports_fresh_games_and_not_the_search():
    chosen = design.choose(games("wGSP", [0.9] * 3), "revenue", 0)
    levels = {"min": 0.5, "median": 0.5, "max": 0.5, "baseline": 0.4}
    fresh = pl.concat(games("wGSP", [level] * 3, design=name) for name, level in levels.items())
    row = design.holdout(chosen, fresh, 0).row(0, named=True)
    assert row["fresh_low"] < row["fresh_mean"] < row["fresh_high"] < 0.51
    assert row["gain_mean"] == pytest.approx(0.1)
