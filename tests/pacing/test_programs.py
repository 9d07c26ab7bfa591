"""The programs against exact enumeration, on amounts that span twelve decades."""

import itertools
from fractions import Fraction

import numpy as np
import polars as pl
import pytest
from scipy import optimize

import posauc
from posauc.solvers.algebra.exact_lp import nonnegative_solution


def campaigns(values, budgets, searches=None):
    """`values` is by [keyword][advertiser], with 0 for no bid."""
    rows = [
        (f"k{k}", f"b{i}", value, searches[k] if searches else 1, budgets[i])
        for k, row in enumerate(values)
        for i, value in enumerate(row)
        if value
    ]
    schema = {"keyword": str, "name": str, "value": float, "searches": float, "budget": float}
    return pl.DataFrame(rows, schema, orient="row")


def some_equilibrium_earns(values, budgets, reserve, sign, threshold):
    """Whether sign x revenue >= sign x threshold in some equilibrium, in exact fractions.

    It tries every choice of winners, price setters and pacing advertisers. The unknowns are the
    multipliers and the payments. The last bidder is the seller, who bids the reserve.
    """
    values = [[*map(Fraction, row), Fraction(reserve)] for row in values]
    n, m = len(budgets) + 1, len(values)
    unit = np.eye(n + n * m + 1, dtype=int).astype(object)
    multiplier, paid, one = unit[:n], unit[n:-1].reshape(m, n, -1), unit[-1]
    spend = paid.sum(axis=0)
    limited = [i for i, budget in enumerate(budgets) if budget]

    def outcomes(k):
        bidders = [i for i in range(n) if values[k][i] or i == n - 1]
        bid = {i: values[k][i] * multiplier[i] for i in bidders}
        for size in range(1, len(bidders) + 1):
            for winners in itertools.combinations(bidders, size):
                losers = [i for i in bidders if i not in winners]
                for second in winners[1:2] or losers:
                    equal = [bid[i] - bid[winners[0]] for i in winners[1:]]
                    equal += [paid[k].sum(axis=0) - bid[second]]
                    equal += [paid[k, i] for i in range(n) if i not in winners]
                    above = [bid[second] - bid[i] for i in losers if i != second]
                    yield equal, [*above, bid[winners[0]] - bid[second]]

    def feasible(equal, above):
        surplus = np.vstack(
            (np.zeros((len(equal), len(above)), int), -np.eye(len(above), dtype=int))
        )
        rows = zip(equal + above, surplus.tolist(), strict=True)
        equations = [[*map(Fraction, (*row[:-1], *rest, -row[-1]))] for row, rest in rows]
        return nonnegative_solution(equations) is not None

    def extends(k, equal, above):
        if not feasible(equal, above):
            return False
        return k == m or any(extends(k + 1, equal + e, above + a) for e, a in outcomes(k))

    above = [sign * (spend[:-1].sum(axis=0) - Fraction(threshold) * one)]
    above += [one - multiplier[i] for i in limited]
    above += [Fraction(budgets[i]) * one - spend[i] for i in limited]
    return any(
        extends(
            0,
            [
                spend[i] - Fraction(budgets[i]) * one if i in pacing else multiplier[i] - one
                for i in range(n)
            ],
            above,
        )
        for size in range(len(limited) + 1)
        for pacing in itertools.combinations(limited, size)
    )


def check_range(seed, decades):
    rng = np.random.default_rng(seed)
    values = (2.0 ** rng.integers(0, 1 + decades * 10 // 3, (2, 3))).tolist()
    values[1][2] = 0
    budgets = [*(2.0 ** rng.integers(0, 1 + decades * 10 // 3, 2)).tolist(), None]
    reserve = seed % 2
    result = posauc.pace(campaigns(values, budgets), position_effects=[1], reserve=reserve)
    assert result.money["liquid_welfare"] <= result.optimum * (1 + 1e-4)
    ends = result.revenue_range or {"basis": None}
    for sign, end in ((-1, "min"), (1, "max")):
        if ends["basis"] in ("proved", "bounds"):
            beyond = ends[end] * (1 + sign * 1e-4)
            assert not some_equilibrium_earns(values, budgets, reserve, sign, beyond)
        if ends["basis"] == "proved":
            within = ends[end] * (1 - sign * 1e-4)
            assert some_equilibrium_earns(values, budgets, reserve, sign, within)
    return ends["basis"]


@pytest.mark.parametrize("decades", [1, 4, 12])
@pytest.mark.parametrize("seed", range(2))
def test_a_range_over_all_equilibria_is_that_of_exact_enumeration(seed, decades):
    basis = check_range(seed, decades)
    assert basis == "proved" or decades > 1


TWO_EQUILIBRIA = [[100, 1, 0, 0], [1, 100, 0, 0], [99, 99, 0, 0], [100, 0, 100, 0]]


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
@pytest.mark.parametrize("brand_searches", [1, 1e6, 1e12])
def test_neither_the_unit_nor_an_uncontested_keyword_changes_the_range(scale, brand_searches):
    values = (np.array([*TWO_EQUILIBRIA, [0, 0, 0, 100]]) * scale).tolist()
    rows = campaigns(values, [scale, scale, 100 * scale, None], [1, 1, 1, 1, brand_searches])
    assert posauc.pace(rows, position_effects=[1]).revenue_range == {
        "min": pytest.approx(3 * scale),
        "max": pytest.approx(102 * scale),
        "basis": "proved",
    }


@pytest.mark.parametrize("searches", [1, 1e4, 1e7, 1e12])
def test_a_small_budget_on_a_large_keyword_leaves_the_optimum_and_revenue_exact(searches):
    rows = campaigns([[100, 0, 0], [0, 1, 0.5]], [1, None, None], [searches, 1])
    result = posauc.pace(rows, position_effects=[1])
    assert (result.optimum_low, result.optimum) == pytest.approx((2, 2))
    assert result.revenue_range == {"min": 0.5, "max": 0.5, "basis": "proved"}


def test_the_headline_gives_the_equilibria_that_every_start_misses():
    rows = campaigns([[100, 2, 10], [100, 1, 10], [100, 1, 0]], [1, 3, None])
    result = posauc.pace(rows, position_effects=[1], reserve=0.01)
    assert "(over all equilibria, 4.00 to 21.00)" in result.headline()


def test_starts_that_agree_prove_nothing():
    result = posauc.pace(campaigns([[10, 4, 1]], [None] * 3), position_effects=[1, 0.5])
    assert result.revenue_range["basis"] == "starts"
    assert "other equilibria may earn more or less" in result.headline()


@pytest.mark.parametrize("fault", ["no answer", "wrong answer"])
def test_nothing_is_proved_when_highs_fails(fault, monkeypatch):
    def faulty(solve):
        def run(*arguments, **options):
            result = solve(*arguments, **options)
            if fault == "no answer":
                result.update(success=False, status=4, x=None, fun=None)
            elif result.success:
                result.x /= 2
            return result

        return run

    monkeypatch.setattr(optimize, "milp", faulty(optimize.milp))
    monkeypatch.setattr(optimize, "linprog", faulty(optimize.linprog))
    result = posauc.pace(campaigns([[10, 4]], [2, None]), position_effects=[1])
    assert result.revenue_range["basis"] != "proved"
    assert result.optimum_low < 5.2 <= result.optimum * (1 + 1e-9)
