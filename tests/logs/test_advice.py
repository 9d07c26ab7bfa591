"""Plant values in bidders that share nothing with the estimator, and get the truth back."""

from functools import cache

import bidders
import numpy as np
import polars as pl
import pytest

import posauc
from posauc.logs import advice
from posauc.logs.recommendation import about_log, recommend
from posauc.logs.record import open_record

PAGE = {"increment": 0.01, "position_effects": bidders.EFFECTS, "reserve": 0.05}


@cache
def case(habit, seed=1, keywords=120, rounds=40):
    world = bidders.world(habit, seed, keywords, rounds)
    return world, bidders.log_of(world)


def advised(log, harm=None):
    brief = advice.brief_of(record := open_record(log, PAGE), harm or advice.Harm(), 0)
    replayed, keywords = advice.replay_candidates(sales := next(record.sales()), brief)
    tailored = advice.tailor(sales, keywords, brief, advice.choose(brief, replayed)[1])
    return recommend(brief, replayed, keywords, tailored, about_log(record, brief))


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
    assert near.high - near.low < far.high - far.low < 0.6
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


@pytest.mark.parametrize(("habit", "size"), [("shares", (200, 60)), ("mixed", (120, 40))])
def test_advice_gets_most_of_the_best_reserves_gain(habit, size):
    world, log = case(habit, 1, *size)
    found, reserves, trial = advised(log)
    gains = {
        c: bidders.revenue(world, reserve=c) - bidders.revenue(world)
        for c in (60, 80, 100, 120, round(100 * found["rules"]["reserve"]))
    }
    assert found["clear"] and gains[round(100 * found["rules"]["reserve"])] >= 0.75 * max(
        gains.values()
    )
    assert len(reserves) == len(trial) == size[0]
    assert trial.group_by("stratum").agg(pl.n_unique("group"))["group"].min() == 2


def test_limits_on_harm_bound_the_low_ends():
    free, bound = (advised(case("shares")[1], harm)[0] for harm in (None, advice.Harm(clicks=0.03)))
    assert free["forecast"]["clicks"]["low"] < -0.03 <= bound["forecast"]["clicks"]["low"]
    assert bound["rules"]["reserve"] < free["rules"]["reserve"]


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
        ((), "name the rules"),
    ],
)
def test_a_bad_try_is_named(tried, message):
    with pytest.raises(posauc.PosaucError, match=message):
        posauc.forecast(case("shares")[1], tried, **PAGE)
