"""Filters, and metrics that read bids, agree with a loop over every profile."""

import itertools
import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import posauc
from posauc import PosaucError

CASES = sorted((Path(__file__).parents[1] / "data/selections").glob("modest-*.json"))
VALUES = [4.5, 3.2, 2.0, 1.7]
MARKET = {
    "increment": 1,
    "position_effects": [1, 0.5],
    "bidders": [
        {"name": name, "value": value, "quality": quality}
        for name, value, quality in zip("ABCD", VALUES, [0.5, 1, 0.5, 0.8], strict=True)
    ],
}


@pytest.fixture(scope="module")
def every():
    """Return the revenue of each equilibrium with bids up to 5, by its bids."""
    market = posauc.make_market(MARKET)
    profiles = itertools.product(range(6), repeat=4)
    checks = {bids: posauc.check(market, bids, max_bid=5) for bids in profiles}
    return {bids: check.metrics["revenue"] for bids, check in checks.items() if check.equilibrium}


def three(values):
    return pytest.approx([min(values), np.median(values), max(values)])


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
def test_no_overbidding_gives_the_known_cases(path):
    case = json.loads(path.read_text())
    solution = posauc.solve(case["market"], **case["rules"])
    assert solution.pure_count == case["expected"]["pure_count"]
    assert solution.covers == "non-overbidding pure equilibria"
    for total, ends in case["expected"]["money"].items():
        money = solution.money[total]
        assert {"min": money.min, "max": money.max} == pytest.approx(ends)


@pytest.mark.parametrize(
    ("only", "accepts"),
    [
        ("no-overbidding", lambda bids: all(np.less_equal(bids, VALUES))),
        (lambda outcome: outcome.bids.sum() % 2 == 0, lambda bids: sum(bids) % 2 == 0),
        (lambda outcome: outcome.clicks[3] == 0 and outcome.bids[3] > 0, None),
    ],
)
def test_a_filter_judges_each_profile_of_a_row(every, only, accepts):
    def loses_with_a_bid(bids):
        return bids[3] > 0 and not posauc.check(MARKET, bids, max_bid=5).bidders[3].clicks

    expected = {bids: every[bids] for bids in filter(accepts or loses_with_a_bid, every)}
    solution = posauc.solve(MARKET, only=only, max_bid=5, list=999)
    assert 0 < solution.pure_count == len(expected) < len(every)
    assert sorted(map(tuple, solution.pure)) == sorted(expected)
    assert list(vars(solution.metrics["revenue"]).values()) == three(list(expected.values()))


def test_a_metric_of_the_bids_ranges_over_every_profile(every):
    solution = posauc.solve(MARKET, max_bid=5, metrics={"sum": lambda outcome: outcome.bids.sum()})
    assert list(vars(solution.metrics["sum"]).values()) == three([*map(sum, every)])


def test_a_field_that_a_metric_seldom_reads_still_tells_outcomes_apart(every, monkeypatch):
    monkeypatch.setattr("posauc.metrics.own._BLOCK", 7)
    monkeypatch.setattr("posauc.metrics.own._BATCH", 2)

    def paid_if_b_leads(outcome):
        return outcome.payments.sum() if outcome.slots[1, 0] == 1 else -1.0

    checks = [posauc.check(MARKET, bids, max_bid=5).bidders for bids in every]
    expected = [sum(b.payment for b in x) if x[1].slots.get(1) == 1 else -1 for x in checks]
    solution = posauc.solve(MARKET, max_bid=5, metrics={"paid": paid_if_b_leads})
    assert len(set(expected)) > 2
    assert list(vars(solution.metrics["paid"]).values()) == three(expected)


def test_a_metric_of_the_clicks_is_called_once_for_each_allocation_after_a_first_call():
    seen = []

    def most_clicks(outcome):
        seen.append(tuple(outcome.clicks))
        return outcome.clicks.max()

    posauc.solve(MARKET | {"increment": 0.25}, metrics=[most_clicks])
    assert len(seen) == len(set(seen)) + 1 > 2


@pytest.mark.parametrize("has_table", [False, True])
def test_a_metric_of_a_large_game_is_the_same_with_or_without_a_table(has_table, monkeypatch):
    def refuse(*_):
        raise PosaucError("too many prices")

    monkeypatch.setattr("posauc.agg.auction._MOST_ACTIONS_AT_ONCE", 0)
    if not has_table:
        monkeypatch.setattr("posauc.agg.games._check_size", refuse)
    paid = {"paid": lambda outcome: outcome.payments.sum() / outcome.best_welfare}
    solution = posauc.solve(MARKET | {"increment": 0.1}, metrics=paid, envelope="never")
    assert solution.complete
    assert vars(solution.metrics["paid"]) == pytest.approx(vars(solution.metrics["revenue"]))


def test_a_filter_must_answer_true_or_false():
    with pytest.raises(PosaucError, match="it must be True or False"):
        posauc.solve(MARKET, only=lambda outcome: outcome.bids < 3)


@pytest.mark.parametrize("seed", range(40))
def test_the_extremes_without_overbidding_bound_the_list_and_equal_it_if_proved(seed):
    rng = np.random.default_rng(seed)
    bidders = [
        {"name": name, "value": rng.integers(5, 90) / 10, "quality": rng.integers(1, 11) / 10}
        for name in "ABCD"
    ]
    options = {"only": "no-overbidding", "envelope": "never", "max_bid": [None, 7, 11][seed % 3]}
    arguments = MARKET | {"bidders": bidders}, ["wGSP", "uGSP"][seed % 2]
    listed = posauc.solve(*arguments, **options)
    searched = posauc.solve(*arguments, solver="extremes", **options)
    assert not (searched.complete and listed.pure_count)
    for metric in ("efficiency", "revenue", "relevance") if searched.pure_count else ():
        exact = listed.metrics[metric]
        low, high = searched.extremes[metric].values()
        assert low.bound - 1e-9 <= exact.min <= low.value + 1e-9
        assert high.value - 1e-9 <= exact.max <= high.bound + 1e-9
        assert not searched.proved or (low.value, high.value) == pytest.approx(
            (exact.min, exact.max)
        )


@pytest.mark.parametrize("block", [3, 1000])
@pytest.mark.parametrize("reads", ["bids", "payments"])
def test_the_table_has_each_equilibrium_once(every, monkeypatch, tmp_path, block, reads):
    monkeypatch.setattr("posauc.markets.listing._BLOCK", block)
    options = {"max_bid": 5, "metrics": {"sum": lambda outcome: getattr(outcome, reads).sum()}}
    table = posauc.equilibria(MARKET, **options)
    bids = table.select("^bid_.*$").rows()
    assert sorted(bids) == sorted(every)
    assert table["revenue"].to_list() == pytest.approx([every[row] for row in bids])
    sums = [*map(sum, bids)] if reads == "bids" else (table["revenue"] * 4.325).to_list()
    assert table["sum"].to_list() == pytest.approx(sums)
    posauc.equilibria(MARKET, output=tmp_path / "all.parquet", **options)
    assert pl.read_parquet(tmp_path / "all.parquet").equals(table)


def test_a_table_may_be_empty_but_never_incomplete(tmp_path):
    assert posauc.equilibria(MARKET, only=lambda outcome: False).shape == (0, 8)
    with pytest.raises(PosaucError, match="could not all be listed"):
        posauc.equilibria(MARKET, effort=1, output=tmp_path / "part.csv")
    assert not list(tmp_path.iterdir())
