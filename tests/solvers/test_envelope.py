import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from oracle import Simulation
from samples import INPUTS, ROOT, allowed, any_rules, crowd, market_of, small_settings
from scipy.optimize import linprog

import posauc
from posauc.agg.auction import AuctionGame
from posauc.agg.games import game_of
from posauc.auctions.allocation import optimum_of
from posauc.auctions.mechanisms import name_of
from posauc.auctions.rules import Rules
from posauc.markets.concepts import ends_by_profile
from posauc.metrics.equilibria import unite
from posauc.metrics.totals import totals
from posauc.settings.setting import Setting
from posauc.solvers import envelope
from posauc.solvers.runs import run_solver


def full_program(setting, rules, coarse):
    """The least and greatest totals, from a linear program over the oracle's every profile."""
    auction = Simulation(setting, rules)
    profiles = list(auction.profiles())
    rows = [
        [
            float(auction.utility(i, (*p[:i], other, *p[i + 1 :])) - auction.utility(i, p))
            * (told in (None, p[i]))
            for p in profiles
        ]
        for i, bids in enumerate(auction.bids)
        for told in ([None] if coarse else bids)
        for other in bids
    ]
    sums = np.array([[float(sum(auction.outcome(p)[k])) for p in profiles] for k in (1, 2, 0)])
    limits = rows, np.zeros(len(rows)), np.ones((1, len(profiles))), [1]
    return np.array([[s * linprog(s * total, *limits).fun for s in (1, -1)] for total in sums])


def holds(outer, inner, slack=1e-6):
    return (outer[:, 0] <= inner[:, 0] + slack).all() and (inner[:, 1] <= outer[:, 1] + slack).all()


def envelope_of(game, budget=10**10):
    return run_solver("envelope", game, budget)[0].envelope


@settings(max_examples=50)
@given(small_settings(3), any_rules)
def test_paths_give_the_full_linear_programs_coarse_range(setting, rules):
    setting = allowed(setting, rules)
    ends, bounds, _ = envelope.coarse_ends(AuctionGame(setting, rules), 10**10)
    expected = full_program(setting, rules, coarse=True)
    assert bounds == pytest.approx(expected, abs=1e-6)
    assert ends == pytest.approx(expected, abs=1e-6)


@settings(max_examples=40)
@given(small_settings(3), any_rules, st.sampled_from(["GFP", "wGFP"]))
def test_a_first_price_envelope_is_between_the_correlated_and_coarse_ranges(setting, rules, name):
    setting, rules = allowed(setting, rules), replace(rules, mechanism=name)
    outer = envelope_of(AuctionGame(setting, rules))
    assert holds(outer, full_program(setting, rules, coarse=False))
    assert holds(full_program(setting, rules, coarse=True), outer)


@settings(max_examples=60)
@given(
    small_settings(5),
    any_rules,
    st.sampled_from([0, 0, 0, 1, 6, 12]),
    st.sampled_from([10**10, 10**7]),
)
def test_the_envelope_holds_every_equilibrium_found_even_if_cut_short(
    setting, rules, decades, budget
):
    effect = setting.effect * np.append(1, np.full(setting.slots - 1, 10.0**-decades))
    game = AuctionGame(replace(allowed(setting, rules), effect=effect), rules)
    runs = {"sem": run_solver("sem", game, 10**6)}
    if decades < 2:  # A slot with few clicks magnifies a mixed equilibrium's regret.
        runs |= {name: run_solver(name, game, 10**4, 3, False) for name in ("gnm", "simpdiv")}
        runs["logit"] = run_solver("logit", game, 10**4)
    equilibria, outer = unite(game, runs), envelope_of(game, budget)
    sums = totals(game, equilibria.pure.low, equilibria.mixed)[:3]
    assume(sums.size)
    assert outer is not None or budget < 10**10
    if outer is not None:
        assert holds(outer, np.column_stack((sums.min(axis=1), sums.max(axis=1))), 1e-5)


USERS = [
    (lambda b, q: b * q, lambda b, q, below, slot: max(below / q, min(b, 2))),
    (lambda b, q: b // 2 + 1, lambda b, q, below, slot: (b + below) / (slot + 1)),
    (lambda b, q: (b * 3) % 5 + q, lambda b, q, below, slot: abs(below - 2) - 0.5),
    (lambda b, q: (b * 3) % 4 + 1, lambda b, q, below, slot: b / slot),
]


@settings(max_examples=40)
@given(small_settings(3), st.sampled_from(USERS))
def test_any_score_and_price_has_an_envelope(setting, functions):
    game = game_of(setting, Rules(name_of(posauc.Mechanism(*functions))))
    coarse = ends_by_profile(game, "coarse")[1]
    assert envelope.coarse_ends(game, 10**10)[1] == pytest.approx(coarse, abs=1e-6)
    assert holds(envelope_of(game), ends_by_profile(game, "correlated")[1])
    assert holds(coarse, envelope_of(game), 1e-3)


@pytest.mark.parametrize("name", ["uGSP-5", "wGSP-5", "uGSP-7", "wGSP-7"])
def test_coarse_ranges_of_millions_of_profiles_are_proved(name):
    case = json.loads((ROOT / f"tests/data/selections/coarse-{name}.json").read_text())
    solution = posauc.solve(case["market"], **case["rules"])
    assert solution.proved
    for total, ends in case["expected"]["money"].items():
        reached = solution.money[total].min, solution.money[total].max
        assert reached == pytest.approx((ends["min"], ends["max"]), abs=2e-4 * ends["max"])


def test_solve_shows_bounds_that_hold_a_mixed_equilibrium_beyond_the_pure_ones():
    solution = posauc.solve(INPUTS / "mixed_beyond_pure.yaml", "uGSP")
    assert solution.money["revenue"].max < 9 < 15.6 < solution.outer_bounds("revenue")[1]
    assert "No equilibrium, pure or mixed, earns under" in solution.headline()
    assert (
        posauc.solve(INPUTS / "mixed_beyond_pure.yaml", "uGSP", envelope="never").envelope is None
    )


def test_a_market_out_of_reach_says_why_it_has_no_envelope():
    solution = posauc.solve(crowd(12), envelope="always")
    assert solution.envelope is None
    assert any("at most 10 bidders" in note for note in solution.notes)
    slow = market_of(*[1.0] * 5, increment=0.01)
    assert any("--envelope always" in note for note in posauc.solve(slow).notes)


def test_an_agg_file_has_correlated_and_logit_equilibria():
    total = posauc.solve_agg(INPUTS / "chicken.agg", concept="correlated").total_payoff
    assert (total.min, total.max) == pytest.approx((9, 90 / 7))
    uniform = posauc.solve_agg(INPUTS / "chicken.agg", concept="logit", precision=0)
    assert uniform.mixed == [[pytest.approx({0: 0.5, 1: 0.5})] * 2]


@pytest.mark.parametrize(
    "options", [{"concept": "correlated"}, {"concept": "logit", "precision": 2}]
)
def test_an_exported_market_has_the_markets_equilibria_of_each_concept(tmp_path, options):
    market = market_of(5, 4, 2)
    posauc.export(market, tmp_path / "game.agg")
    game, solution = (
        posauc.solve_agg(tmp_path / "game.agg", **options),
        posauc.solve(market, **options),
    )
    welfare, revenue = solution.money["welfare"], solution.money["revenue"]
    assert welfare.min - revenue.max - 1e-6 <= game.total_payoff.min
    assert game.total_payoff.max <= welfare.max - revenue.min + 1e-6


@pytest.mark.parametrize("budget", [10**10, 10**8])
def test_revenue_is_bounded_by_welfare_where_losses_dwarf_profits(budget):
    value = np.outer([0.55, 1, 0.06, 0.17, 0.37], [0.0185, 0.21, 1.77, 2.49, 30])
    quality = np.array([0.63, 0.69, 0.58, 0.12, 0.78])
    effect = np.array([1, 6e-2, 4e-4, 2.6e-4, 2e-5])
    setting = Setting(value=value, quality=quality, effect=effect)
    most_revenue = envelope_of(AuctionGame(setting, Rules("GFP")), budget)[1, 1]
    assert most_revenue <= optimum_of(setting).welfare * (1 + 1e-9)
