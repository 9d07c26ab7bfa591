"""Plant values in bidders that share nothing with the estimator, and get the truth back."""

from functools import cache

import bidders
import numpy as np
import polars as pl
import pytest
from samples import ROOT

import posauc

PAGE = {"increment": 0.01, "position_effects": bidders.EFFECTS, "reserve": 0.05}

LOGS = ROOT / "tests/data/logs"


@cache
def case(habit, seed=1, keywords=120, rounds=40):
    world = bidders.world(habit, seed, keywords, rounds)
    return world, bidders.log_of(world)


@pytest.mark.parametrize("habit", bidders.HABITS)
def test_ranges_hold_the_values_and_the_change_in_revenue_whatever_the_habit(habit):
    world, log = case(habit)
    found = (
        posauc.infer(log, **PAGE)
        .to_frame()
        .join(log.unique(["keyword", "name"]), ["keyword", "name"])
    )
    value = pl.col("value")
    assert (
        found.select(value.is_between(pl.col("likely_low"), pl.col("likely_high")).mean()).item()
        >= 0.8
    )
    assert found.select((pl.col("estimate") / value - 1).abs().median()).item() <= 0.17
    forecast = posauc.forecast(log, ["reserve=0.4", {"reserve": 0.9}], **PAGE)
    near, far = (own.revenue for own in forecast.forecasts)
    for change, cents in ((near, 40), (far, 90)):
        assert (
            change.low
            <= bidders.revenue(world, reserve=cents) / bidders.revenue(world) - 1
            <= change.high
        )
    assert near.high - near.low < far.high - far.low < 1.1
    assert forecast.forecasts[1].caveats


def test_a_forecast_starts_from_the_logs_own_totals():
    world, log = case("shares")
    found = posauc.forecast(log, [{}, "reserve=0.5"], **PAGE, ties="lexicographic")
    auctions = len(log.unique(["keyword", "round"]))
    assert found.today["revenue"] * auctions * 100 == pytest.approx(
        bidders.revenue(world), rel=1e-3
    )
    same = found.forecasts[0]
    assert {
        x
        for own in (same.revenue, same.clicks, same.profit)
        for x in (own.fixed_bids, own.estimate, own.low, own.high)
    } == {0}
    kept = posauc.forecast(
        log.filter(pl.col("bid") >= 0.5), {}, **PAGE | {"reserve": 0.5, "ties": "lexicographic"}
    )
    assert kept.today["revenue"] * kept.log.auctions / auctions / found.today[
        "revenue"
    ] - 1 == pytest.approx(found.forecasts[1].revenue.fixed_bids)


@pytest.mark.parametrize("name", ["asleep", "per-search", "target"])
def test_ranges_hold_for_bidders_that_no_single_fixed_value_describes(name):
    gains = pl.read_csv(LOGS / "gains.csv").filter(log=name)
    found = posauc.forecast(LOGS / f"{name}.csv.gz", gains.select("reserve").to_dicts(), **PAGE)
    for truth, own in zip(gains["gain"], found.forecasts, strict=True):
        kinds = [kind["revenue"] for kind in own.scenarios.values()]
        assert own.revenue.low <= min(truth, *kinds) < max(truth, *kinds) <= own.revenue.high
        assert not own.clear
        assert name == "asleep" or own.revenue.estimate == pytest.approx(truth, abs=0.07)
    assert ("bidding software" in found.scenarios[0]) == (name != "asleep")
    assert ("values by search" in found.scenarios[0]) == (name == "per-search")
    assert ("poor fit" in found.headline()) == (name != "asleep")


@pytest.mark.parametrize(
    ("name", "mechanism", "reserve", "revenue", "clicks"),
    [("second", "uGSP", 1.8, -0.46, -0.71), ("first", "GFP", 1.3, 0.01, -0.27)],
)
def test_values_that_are_drawn_anew_give_what_theory_does(
    name, mechanism, reserve, revenue, clicks
):
    log = LOGS / f"fresh_values_{name}_price.csv"
    (found,) = posauc.forecast(
        log, {"reserve": reserve}, position_effects=[1], mechanism=mechanism
    ).forecasts
    assert (found.revenue.estimate, found.clicks.estimate) == pytest.approx(
        (revenue, clicks), abs=0.04
    )


@pytest.mark.parametrize("auctions", [40, 200, 2000])
@pytest.mark.parametrize("seed", range(3))
def test_a_range_includes_the_doubt_about_values_behind_first_price_bids(auctions, seed):
    # With two values uniform on (3, 8), a reserve of 5.5 takes revenue from 14/3 to 13/3.
    bids = (np.random.default_rng(seed).uniform(3, 8, 2 * auctions) + 3) / 2
    log = pl.DataFrame(
        {"auction": np.arange(auctions).repeat(2), "name": [*"AB"] * auctions, "bid": bids.round(2)}
    )
    result = posauc.forecast(log, {"reserve": 5.5}, position_effects=[1], mechanism="GFP")
    revenue = result.forecasts[0].revenue
    assert revenue.low < -1 / 14 < revenue.high


def test_no_try_changes_the_answer_to_another():
    log = case("shares")[1].with_columns((pl.col("bid") * 20).round().clip(1))
    alone, first = (
        posauc.forecast(log, tries, position_effects=bidders.EFFECTS).forecasts[0]
        for tries in (["reserve=8"], ["reserve=8", "reserve=8.25"])
    )
    assert alone == first


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("budget", [None, 0.0, 1e-9, 1e300])
def test_where_all_bids_are_equal_no_reserve_raises_profit(budget):
    log = case("shares")[1].with_columns(bid=1.0, quality=0.05)
    log = log if budget is None else log.with_columns(budget=budget)
    found = posauc.forecast(log, [f"reserve={x}" for x in (0.3, 0.9, 1, 1.1, 1.3, 50)], **PAGE)
    profits = [own.profit.estimate for own in found.forecasts]
    assert profits == sorted(profits, reverse=True)
    assert profits[0] <= 0 and profits[-1] == -1


def test_a_reserve_may_be_a_change_or_a_table(tmp_path):
    log = case("shares")[1].with_columns(group=pl.col("keyword").str.slice(-1) < "5")
    keywords = log.select("keyword", "group").unique().with_columns(reserve=0.6)
    keywords.drop("group").write_csv(each := tmp_path / "each.csv")
    (halves := tmp_path / "halves.csv").write_text("Group;Floor\ntrue;0,60\nmaybe;1,00\n")
    tries = ["reserve=+20%", "reserve=0.06", f"reserve={each}", "reserve=0.6", f"reserve={halves}"]
    found = posauc.forecast(
        log, [*tries, {"reserve": keywords.filter("group")}], **PAGE, by="group"
    )
    changes = [own.revenue for own in found.forecasts]
    assert changes[0::2] == changes[1::2]
    assert 0 < changes[4].estimate < changes[2].estimate
    assert "today's reserve stays on the 60 keywords" in " ".join(found.notes)
    assert [own["category"] for own in found.categories] == ["false", "true"]


def test_bidders_with_a_return_target_pay_no_more_a_click():
    log = case("shares")[1].with_columns(target_roas=2.0)
    found = posauc.forecast(log, "reserve=0.6", **PAGE)
    assert list(found.scenarios[0]) == ["bidding software"]
    assert found.forecasts[0].revenue.estimate < 0
    assert {own.habit for own in posauc.infer(log, **PAGE).bidders} >= {"return target"}


def test_money_is_for_a_week_where_rounds_are_dates():
    log = case("shares")[1].with_columns(round=pl.date(2026, 1, 1) + pl.duration(days="round"))
    found = posauc.forecast(log, "reserve=0.6", **PAGE)
    assert found.searches_a_week == pytest.approx(7 * found.log.auctions / 40)
    assert " per week." in found.headline()
    assert found.advertisers[0]["clicks_change"] < 0 < found.advertisers[0]["price_change"]


def test_advertisers_at_their_budgets_pay_no_more_and_capped_spend_gets_a_warning():
    log = case("budgets")[1]
    known, unknown = (
        posauc.forecast(own, "reserve=0.6", **PAGE) for own in (log, log.drop("budget"))
    )
    assert "hold back" in " ".join(known.notes)
    assert known.forecasts[0].revenue.estimate < unknown.forecasts[0].revenue.estimate
    rng = np.random.default_rng(0)
    rows = [
        (day, name, bid, 1000 / (1 + day % 3))
        for day in range(12)
        for name, bid in (("A", 9), ("B", 1 + day % 3), ("C", rng.integers(1, 99) / 100))
    ]
    capped = pl.DataFrame(rows, ["round", "name", "bid", "searches"], orient="row", strict=False)
    assert "looks capped for 1 advertiser (such as A)" in " ".join(
        posauc.infer(capped, position_effects=[1]).notes
    )


def test_a_reserve_that_changed_is_measured_beside_its_forecast():
    world, changed = case("shares")[0], np.arange(120) % 2 == 0
    later = bidders.log_of(world, reserve=np.where(changed, 70, 5))
    reserve = pl.when(pl.col("keyword").str.slice(2).cast(int) % 2 == 0).then(0.7).otherwise(0.05)
    log = pl.concat(
        [
            case("shares")[1].filter(pl.col("round") <= 20).with_columns(reserve=0.05),
            later.filter(pl.col("round") > 20).with_columns(reserve=reserve),
        ]
    )
    measured = posauc.forecast(log, **PAGE).measured
    before, after = (bidders.play(world, reserve=cents)[1][20:, changed].sum() for cents in (5, 70))
    assert (measured.changed, measured.unchanged) == (60, 60)
    assert measured.low <= after / before - 1 <= measured.high
    assert measured.forecast.low <= after / before - 1 <= measured.forecast.high


@pytest.mark.parametrize(
    ("tried", "message"),
    [
        ("reserv=1", "did you mean 'reserve'"),
        ("reserve", "write such as"),
        ("slots=0", "slots"),
        ("reserve=-1", "at least 0"),
        ("reserve=20%", "with its sign"),
        ("max_bid=+20%", "only the reserve"),
        ("reserve=absent.csv", "absent.csv"),
        ((), "name the rules"),
    ],
)
def test_a_bad_try_is_named(tried, message):
    with pytest.raises(posauc.PosaucError, match=message):
        posauc.forecast(case("shares")[1], tried, **PAGE)
