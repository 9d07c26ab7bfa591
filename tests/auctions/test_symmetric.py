import itertools
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import ROOT, market_of
from scipy.optimize import linprog

import posauc
from posauc.auctions.allocation import optimum_of, vcg
from posauc.auctions.rules import RESERVE_KINDS, Rules
from posauc.auctions.symmetric import are_symmetric, bidders_of, symmetric_outcome
from posauc.markets.symmetric import symmetric_ends
from posauc.metrics.benchmarks import benchmark
from posauc.settings.setting import Setting

CASES = sorted((ROOT / "tests/data/selections").glob("symmetric-*.json"))
VARIAN = {"increment": 1, "effects": [1, 0.5], "qualities": [0.2, 1, 0.5]}


def drawn(seed, most=6):
    """Values and qualities over some decades, and effects that may be equal."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, most + 1, 2)
    effect = np.sort(rng.choice([0.05, 0.1, 0.3, 0.4, 0.7, 1], m))[::-1]
    return rng.lognormal(1, 1.2, n), np.exp(rng.uniform(-3, 0, n)), effect


def outcome_of(value, quality, effect, rules, highest):
    bidders = bidders_of(value[None], quality[None], effect[None], rules)
    return bidders, symmetric_outcome(bidders, highest)


def revenue_by_linear_program(value, quality, effect, weight, base, floor, sign):
    """Optimise over Varian's inequalities. The unknowns are the scores that set the slots' prices.

    `floor` is the reserve as a score, which is the same for everyone.
    """
    score = (value - base) * weight
    ranked = [i for i in np.argsort(-score) if score[i] >= floor]
    m, shown = len(effect), min(len(ranked), len(effect))
    clicks = np.append(effect, 0)  # The last position is for those who are not shown.
    rows, limits = [], []
    for place, other in itertools.product(range(len(ranked)), range(m + 1)):
        held = min(place, m)
        row = np.zeros(m + 1)
        row[held] += clicks[held]
        row[other] -= clicks[other]
        rows.append(row)
        limits.append(score[ranked[place]] * (clicks[held] - clicks[other]))
    for slot in range(m - 1):
        rows.append(np.eye(m + 1)[slot + 1] - np.eye(m + 1)[slot])
        limits.append(0)
    has_bid_below = [slot + 1 < len(ranked) or shown == m < len(value) for slot in range(m + 1)]
    bounds = [(floor, None if below else floor) for below in has_bid_below]
    winners = ranked[:shown]
    earns = np.zeros(m + 1)
    earns[:shown] = quality[winners] / weight[winners] * effect[:shown]
    if not winners:
        return 0
    result = linprog(sign * earns, rows, limits, bounds=bounds)
    assert result.status == 0
    return earns @ result.x + base * quality[winners] @ effect[:shown]


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
def test_the_ends_match_the_stored_cases(path, tmp_path):
    case = json.loads(path.read_text())
    (tmp_path / "market.json").write_text(json.dumps(case["market"]))
    ends = symmetric_ends(posauc.read_market(tmp_path / "market.json"), Rules(**case["rules"]))
    for end, expected in case["expected"]["symmetric"].items():
        assert {key: ends[end][key] for key in expected} == pytest.approx(expected, rel=1e-9)
        assert ends[end]["is_equilibrium"]


@given(
    st.integers(0, 10**6),
    st.booleans(),
    st.sampled_from(
        [(0, "per-click", power) for power in (-2, -0.5, 0, 0.5, 1)]
        + [(2, "anchored", power) for power in (-1, 0.5, 1)]
        + [(2, "per-click", 0), (1, "quality-weighted", 1)]
    ),
)
def test_the_ends_solve_a_linear_program_over_varians_inequalities(seed, highest, design):
    reserve, kind, power = design
    value, quality, effect = drawn(seed)
    rules = Rules(reserve=reserve, reserve_kind=kind, squashing=power)
    _, outcome = outcome_of(value, quality, effect, rules, highest)
    base, floor = (reserve, 0) if kind == "anchored" else (0, reserve)
    expected = revenue_by_linear_program(
        value, quality, effect, quality**power, base, floor, -1 if highest else 1
    )
    assert outcome.revenue[0] == pytest.approx(expected, rel=1e-6, abs=1e-9)
    assert outcome.is_equilibrium[0]


@given(st.integers(0, 10**6), st.sampled_from(RESERVE_KINDS), st.sampled_from([-1, 0, 0.5, 1]))
def test_the_lowest_charges_myersons_payments_under_every_reserve(seed, kind, power):
    value, quality, effect = drawn(seed)
    weight, base = quality**power, 1.0 * (kind == "anchored")
    reserve = 1 / quality if kind == "quality-weighted" else np.ones(len(value))
    score = np.where(value >= reserve, (value - base) * weight, -1)
    revenue = 0
    for i in np.flatnonzero(value >= reserve):
        rivals = np.delete(score, i)

        def clicks(bid, i=i, rivals=rivals):
            above = (rivals > (bid - base) * weight[i]).sum()
            return quality[i] * effect[above] if above < len(effect) else 0

        steps = np.sort([reserve[i], value[i], *(base + rivals / weight[i])])
        steps = steps.clip(reserve[i], value[i])
        kept = sum((b - a) * clicks((a + b) / 2) for a, b in itertools.pairwise(steps))
        revenue += value[i] * clicks(value[i]) - kept
    rules = Rules(reserve_kind=kind, squashing=power)
    assert outcome_of(value, quality, effect, rules, False)[1].revenue[0] == pytest.approx(revenue)


@given(st.integers(0, 10**6), st.sampled_from([-1, 0, 1]))
def test_the_lowest_bids_are_symmetric_and_lower_ones_are_not(seed, power):
    value, quality, _ = drawn(seed)
    effect = np.array([1, 0.6, 0.1])
    bidders, outcome = outcome_of(value, quality, effect, Rules(reserve=0, squashing=power), False)
    assert are_symmetric(bidders, outcome.bids, random_ties=True)[0]
    assert len(value) == 1 or not are_symmetric(bidders, 0.99 * outcome.bids, random_ties=True)[0]


def test_one_reserve_with_unequal_weights_can_leave_no_symmetric_equilibrium_at_the_lowest():
    # The top bidder's truthful price is 5.1, but the second's least bid would make it pay 13.3.
    market = market_of(20, 4.5, increment=1, effects=[1, 0.9], qualities=[0.3, 1])
    solution = posauc.solve(market, "wGSP", reserve=4)
    assert solution.symmetric["lowest"]["revenue"] == pytest.approx(0.3 * (1.5 + 3.6) + 3.6)
    assert not solution.symmetric["lowest"]["is_equilibrium"]
    assert "no symmetric equilibrium of GSP" in " ".join(solution.tables())


def test_check_tells_symmetric_bids_from_envy_free_ones():
    market = market_of(10, 6, 2, **VARIAN)
    check = posauc.check(market, bids=[10, 4, 2], mechanism="uGSP")
    assert (check.symmetric, check.envy_free) == (True, False)
    assert "are a symmetric equilibrium" in " ".join(check.tables())
    assert posauc.check(market, bids=[10, 3, 2], mechanism="uGSP").symmetric is False
    assert posauc.check(market, bids=[10, 4, 2], mechanism="GFP").symmetric is None


def test_a_random_tie_must_be_symmetric_however_it_falls():
    market = market_of(10, 6, 2, **VARIAN)
    options = {"bids": [7, 7, 2], "mechanism": "uGSP"}
    assert posauc.check(market, **options, ties="random").symmetric is False
    options["bids"] = [6, 6, 2]
    assert posauc.check(market, **options, ties="lexicographic").symmetric is True
    assert posauc.check(market, **options, ties="random").symmetric is False


def test_solve_gives_the_bids_in_money_or_nothing_where_undefined():
    market = market_of(10, 6, 2, **VARIAN)
    assert posauc.solve(market, "uGSP").to_dict()["symmetric"]["lowest"]["bids"] == [10, 4, 2]
    assert symmetric_ends(market, Rules("GFP")) is None
    assert symmetric_ends(market_of([3, 2], [2, 2], increment=1, effects=[1, 0.5]), Rules()) is None


@given(st.integers(0, 10**6), st.booleans(), st.sampled_from([0, 3]))
def test_vcg_by_sorting_agrees_with_the_search(seed, discrete, reserve):
    rng = np.random.default_rng(seed)
    slots = rng.integers(1, 14)
    value = np.outer(rng.integers(-2, 30, 11) / 4, np.ones(slots))
    setting = Setting(value, rng.choice([0.1, 0.2, 0.3, 1], 11), 0.7 ** np.arange(slots))
    optimum = optimum_of(setting)
    allocation = vcg(setting, discrete, np.full(11, reserve))
    assert benchmark(setting, discrete, Rules(reserve=reserve)) == pytest.approx(
        {
            "welfare": optimum.welfare,
            "efficiency": allocation.value.sum() / optimum.welfare,
            "revenue": allocation.payment.sum() / optimum.welfare,
            "relevance": allocation.clicks.sum() / optimum.clicks,
            "top_share": allocation.value[allocation.position == 0].sum() / optimum.welfare,
        }
    )
