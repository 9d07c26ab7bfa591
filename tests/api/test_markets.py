import json
from dataclasses import astuple

import numpy as np
import pytest
from oracle import Simulation
from samples import CASES, market_of

import posauc
from posauc.auctions.rules import Rules


def test_all_cases_are_present():
    assert len(CASES) == 42


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
def test_case_gives_its_expected_count_and_metrics(path):
    case = json.loads(path.read_text())
    found = posauc.solve(
        posauc.make_market(case["market"]), **case["rules"], solver="sem"
    ).to_dict()
    expected = case["expected"]
    assert found["complete"]
    assert found["pure_count"] == expected["pure_count"]
    assert {m: found["vcg"][m] for m in expected["vcg"]} == pytest.approx(expected["vcg"], abs=1e-9)
    assert found["metrics"].keys() == expected["metrics"].keys()
    for metric, values in expected["metrics"].items():
        assert found["metrics"][metric] == (values and pytest.approx(values, abs=1e-9))


def test_a_game_without_pure_equilibria_gets_a_mixed_one_in_money():
    market = market_of(1.4, 1.2, increment=0.1)
    found = posauc.solve(market, "GFP")
    assert (found.pure_count, found.complete, found.proved) == (0, True, False)
    oracle = Simulation(market.setting, Rules("GFP"))
    mixes = [
        [mix.get(bid / 10, 0) for bid in own]
        for mix, own in zip(found.mixed[0], oracle.bids, strict=True)
    ]
    utilities = np.split(oracle.expected_utilities(mixes), np.cumsum([len(m) for m in mixes])[:-1])
    for mix, utility in zip(mixes, utilities, strict=True):
        assert sum(mix) == pytest.approx(1)
        assert utility @ mix == pytest.approx(utility.max(), abs=1e-6)
    assert posauc.solve(market, "GFP", solver="sem").mixed == []


@pytest.mark.parametrize("by", ["efficiency", "revenue", "envy"])
def test_shown_equilibria_are_real_and_span_the_metric(by):
    market = market_of(0.6, 0.5, 0.3, increment=0.1)
    found = posauc.solve(market, by=by, reserve=0.2)
    oracle = Simulation(market.setting, Rules(reserve=2))
    low, _, high = astuple(found.metrics[by])
    ends = [found.equilibria[which].metrics[by] for which in ("worst", "best")]
    assert ends == pytest.approx([high, low] if by == "envy" else [low, high])
    for equilibrium in found.equilibria.values():
        bids = tuple(round(10 * max(bidder.bids)) for bidder in equilibrium.bidders)
        assert bids in oracle.pure_equilibria()
        payments = [float(payment) / 10 for payment in oracle.outcome(bids)[2]]
        assert [bidder.payment for bidder in equilibrium.bidders] == pytest.approx(payments)


def test_a_search_out_of_budget_says_so_and_suggests_a_coarser_increment():
    found = posauc.solve(market_of(9, 8, 7, 6, 5, increment=0.01), solver="sem", effort=100_000)
    assert not found.complete
    assert found.metrics["revenue"].median is None
    assert "coarser increment" in " ".join(found.notes)


def test_a_market_without_value_has_undefined_metrics():
    found = posauc.solve(market_of(0, 0))
    assert (found.pure_count, found.metrics["revenue"], found.vcg["revenue"]) == (1, None, None)


@pytest.mark.parametrize("solver", ["logit", "gnm", "simpdiv", "sem-mixed"])
def test_each_solver_can_be_named(solver):
    found = posauc.solve(market_of(5, 4), "GFP", solver=solver)
    assert found.metrics["revenue"].min > 0
    assert found.complete == (solver == "sem-mixed")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mechanism": "wgps"}, "did you mean 'wGSP'"),
        ({"reserve": 1.5}, "whole multiple of the increment"),
        ({"reserve": float("nan")}, "reserve is nan"),
        ({"squashing": -11}, "squashing is -11"),
        ({"tie": "random"}, "did you mean 'ties'"),
        ({"solver": "lemke"}, "unknown solver"),
        ({"effort": 0}, "effort is 0"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(posauc.PosaucError, match=message):
        posauc.solve(market_of(3, 2), **options)


@pytest.mark.parametrize("compact", [False, True])
def test_an_exported_market_has_the_same_equilibria(tmp_path, compact):
    market = market_of(6, 5, 3)
    posauc.export(market, tmp_path / "game.agg", "uGSP", ties="lexicographic", compact=compact)
    found = posauc.solve_agg(tmp_path / "game.agg")
    assert (
        set(map(tuple, found.pure))
        == Simulation(market.setting, Rules("uGSP", "lexicographic")).pure_equilibria()
    )
