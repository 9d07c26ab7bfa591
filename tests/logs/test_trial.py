"""`design` in a closed loop, with a market that shares no code with it."""

import copy
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import market as simulated
import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from market import PAGE, RESERVE, Market
from samples import ROOT

import posauc
from posauc.extensions.logs.advice import advise
from posauc.extensions.logs.bid_log import open_bid_log
from posauc.extensions.logs.candidates import LossLimits
from posauc.extensions.logs.clusters import clusters_of
from posauc.extensions.logs.exposure import Exposure
from posauc.extensions.logs.measurement import MOST_STEPS, TrialGroups

LOGS = ROOT / "tests/data/logs"


def advised(log, harm=(), **options):
    result, keywords, _ = advise(open_bid_log(log, PAGE | options), LossLimits(*harm), 0)
    return vars(result), keywords.rename({"next": "reserve"})


@cache
def started(kind, **shape):
    market = Market(kind, 0, **{"keywords": 200, "warm_up": 40} | shape)
    return market, market.logged(np.full(len(market.value), RESERVE), 28)[0]


def continued(kind, reserves, rounds, **shape):
    market, log = started(kind, **shape)
    return pl.concat([log, copy.deepcopy(market).logged(reserves, rounds)[0]])


@pytest.mark.parametrize("kind", ["asleep", "software"])
def test_following_the_advice_is_safe_and_ends_with_the_gain_that_there_is(kind):
    market = Market(kind, 1, keywords=250, losers=kind != "asleep")
    answers, changes, last, twin = simulated.follow(market, advised)
    today = twin.settled(RESERVE).sum()
    gain = market.settled(last).sum() / today - 1
    assert min(change for change, _ in changes) > -0.03
    for fields, table in answers[:-1]:
        assert fields["verdict"] in ("test", "wait")
        assert set(table.filter(group="control")["reserve"]) == {RESERVE}
    fields, table = answers[-1]
    assert fields["today"]["reserve"] == RESERVE and set(table["group"]) == {"all"}
    if kind == "software":
        assert (fields["verdict"], fields["clear"], gain > -0.01) == ("keep", False, True)
        assert set(table["reserve"]) == set(table["advised"]) == {RESERVE}
    else:
        assert fields["verdict"] == "ship" and fields["by_keyword"]["clear"]
        assert gain > max(twin.settled(x).sum() / today - 1 for x in (0.4, 0.6, 0.8))


@pytest.mark.parametrize("kind", [*simulated.QUITTERS, "auditors"])
def test_a_trial_stops_before_those_who_quit_cost_one_percent(kind):
    market = Market(kind, 1, keywords=300)
    answers, changes, last, twin = simulated.follow(market, advised)
    assert answers[0][0]["trial"]["risk"] <= 0.01
    for (fields, _), (change, _) in zip(answers, changes, strict=False):
        assert fields["verdict"] == "wait" or change >= -fields["trial"]["risk"]
    assert all(fields["summary"][0].startswith("Since the trial") for fields, _ in answers[1:])
    assert answers[-1][0]["verdict"] == "keep"
    assert market.settled(last).sum() / twin.settled(RESERVE).sum() > 0.99


def test_leavers_are_named_and_stop_even_a_young_step_and_it_stays_stopped():
    market, baseline = copy.deepcopy(started("awake"))
    step = market.logged(np.where(np.arange(200) < 100, 0.5, RESERVE), 12)[0]
    back = market.logged(np.full(200, RESERVE), 28)[0]
    quitters = [f"ad{number}" for number in range(0, 160, 2)]
    for later in (step, pl.concat([step, back])):
        stayed = later.filter(~pl.col("name").is_in(quitters))
        fields, table = advised(pl.concat([baseline, stayed]))
        attrition = fields["attrition"]
        assert fields["verdict"] == "keep" and set(table["reserve"]) == {RESERVE}
        assert attrition["share"] > 0.3 > 0.1 > attrition["control_share"]
        assert attrition["names"][0] in quitters and attrition["names"][0] in fields["summary"][0]


def test_a_dearer_keyword_exposes_its_spend_and_a_dearer_account_exposes_all_of_it():
    spend = [10.0, 20.0, 70.0]
    pairs = pl.DataFrame(
        {"name": ["a", "a", "b"], "number": [0, 1, 2], "spend": spend, "stake": spend}
    ).with_columns(clicks=1.0, per_reserve=1.0, spend_after=0.0, clicks_after=0.0, bids_now=True)
    exposure = Exposure(pairs, np.ones((3, 1)))
    risks = [exposure.risk(np.array([reserve, 1, 1])) for reserve in (12, 14, 20)]
    assert risks == pytest.approx([0, 0.1, 0.3])


def test_a_first_step_keeps_advertisers_together_and_is_safe_under_every_kind():
    log = started("awake")[1]
    fields, table = advised(log)
    assert (fields["verdict"], fields["rounds"], fields["clear"]) == ("test", 28, False)
    assert 0 <= fields["trial"]["risk"] <= 0.01
    assert log.join(table, "keyword").group_by("name").agg(pl.n_unique("group"))["group"].max() == 1
    assert fields["forecast"]["step"] is fields["by_keyword"]["step"] is None
    tried = posauc.forecast(log, {"reserve": table.select("keyword", "reserve")}, **PAGE)
    assert min(kind["revenue"] for kind in tried.scenarios[0].values()) > -0.01


def test_linked_keywords_are_split_all_the_same_and_the_bias_is_named():
    fields, table = advised(started("linked budgets")[1])
    assert set(table["group"]) == {"scout", "rest", "control"}
    assert "bid on keywords in different groups" in fields["summary"][-1]


def test_a_step_that_is_not_over_is_waited_for():
    reserves = simulated.reserves_in(advised(started("awake")[1])[1], 200)
    fields, table = advised(continued("awake", reserves, 10))
    assert (fields["verdict"], fields["rounds"], fields["by_keyword"]["clear"]) == (
        "wait",
        18,
        False,
    )
    assert simulated.reserves_in(table, 200).tolist() == reserves.tolist()


def test_bids_that_fall_slowly_are_seen_before_revenue_shows_it():
    reserves = np.where(np.arange(200) // 5 % 2, 0.8, RESERVE)
    falling, steady = (advised(continued(kind, reserves, 28))[0] for kind in ("resentful", "awake"))
    assert (falling["measured"]["settled"], steady["measured"]["settled"]) == (False, True)
    assert not falling["clear"]


def test_keywords_that_a_reserve_shuts_out_of_the_log_count_as_lost():
    changed = np.arange(200) // 5 % 2 == 0
    log = continued("asleep", np.where(changed, 1.6, RESERVE), 28, losers=False)
    market = started("asleep", losers=False)[0]
    after, before = (
        copy.deepcopy(market).run(np.full(200, x), 28)[14:, changed].sum() for x in (1.6, RESERVE)
    )
    measured = posauc.forecast(log, **PAGE).measured
    assert log.filter(pl.col("round") > 28)["keyword"].n_unique() < 180
    assert measured.changed >= 95
    assert measured.low < after / before - 1 < measured.high < 0


def test_a_measured_loss_overrides_the_model(tmp_path):
    log, page = LOGS / "after_trial.csv.gz", {"position_effects": PAGE["position_effects"]}
    found = posauc.design(log, **page, results=tmp_path)
    assert (found.verdict, found.clear, found.rules["reserve"]) == ("keep", False, RESERVE)
    assert "Keep today's rules" in found.summary[0] and found.rules == found.today
    assert {x for name in (found.next, found.reserves) for x in pl.read_csv(name)["reserve"]} == {
        RESERVE
    }
    tried, beyond = posauc.forecast(log, ["reserve=0.8", "reserve=1.38"], **page).forecasts
    assert tried.step == 1 and tried.revenue.low < -0.35 < tried.revenue.high < 0
    assert beyond.revenue.high < 0


def test_a_trial_brings_back_no_clicks_under_a_reserve_that_nobody_meets():
    log, page = LOGS / "after_trial.csv.gz", {"position_effects": PAGE["position_effects"]}
    found = posauc.forecast(log, ["reserve=500"], **page).forecasts[0]
    assert found.revenue.estimate == found.clicks.estimate == -1
    assert {own["clicks"] for own in found.scenarios.values()} == {-1}


@pytest.mark.parametrize(
    ("name", "reserves"), [("per-search", (0.7, 1)), ("target", (RESERVE, RESERVE))]
)
def test_no_gain_is_clear_before_a_trial(name, reserves):
    fields = advised(LOGS / f"{name}.csv.gz", reserve=RESERVE)[0]
    assert (fields["verdict"], fields["clear"]) == ("test", False)
    assert reserves[0] <= fields["rules"]["reserve"] <= reserves[1]


def test_a_log_too_small_for_a_trial_is_told_the_size_that_would_do(tmp_path):
    log = LOGS / "fresh_values_second_price.csv"
    found = posauc.design(log, position_effects=[1], mechanism="uGSP", results=tmp_path)
    assert (found.verdict, found.clear, found.keywords_needed) == ("wait", False, 20)
    assert "waiting will not help" in found.summary[0] and set(
        pl.read_csv(found.next)["reserve"]
    ) == {0.01}
    assert found.rules["reserve"] == pytest.approx(1.14, abs=0.1)
    assert found.forecast["revenue"]["estimate"] == pytest.approx(0.13, abs=0.02)


def test_limits_on_harm_bound_the_low_ends():
    free, bound = (advised(started("awake")[1], harm)[0] for harm in ((), (0.05,)))
    for key in ("forecast", "by_keyword"):
        assert free[key]["clicks"]["low"] < -0.05 <= bound[key]["clicks"]["low"]
    assert bound["rules"]["reserve"] < free["rules"]["reserve"]


def test_each_category_gets_a_reserve_and_one_of_a_bidders_own_is_refused():
    dear = pl.col("keyword").str.slice(-1) < "5"
    log = started("awake")[1].with_columns(
        bid=pl.when(dear).then(pl.col("bid") * 10).otherwise("bid").round(2),
        shelf=pl.when(dear).then(pl.lit("=dear")).otherwise(pl.lit("cheap")),
        agency=pl.col("name").str.slice(-1) < "4",
    )
    fields, table = advised(log, by="shelf")
    reserves = {own["category"]: own["reserve"] for own in fields["categories"]}
    assert 5 < reserves["=dear"] / reserves["cheap"] < 20
    assert set(table.select("category", "advised").rows()) == set(reserves.items())
    with pytest.raises(posauc.PosaucError, match="differs between the bidders of one auction"):
        advised(log, by="agency")


def test_keywords_that_came_after_the_baseline_are_counted_as_left_out():
    log = continued("awake", np.where(np.arange(200) < 100, 0.5, RESERVE), 28)
    fields, table = advised(log.filter((pl.col("keyword") != "kw7") | (pl.col("round") > 28)))
    assert any(note.startswith("1 of the keywords have no bid") for note in fields["notes"])
    assert "kw7" in table["keyword"]


def test_two_runs_in_one_folder_each_return_their_own_answer(tmp_path):
    log = started("awake")[1].filter(pl.col("round") <= 8)
    logs = [log, log.with_columns((pl.col("bid") * 10).round(2))]
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda own: posauc.design(own, **PAGE, results=tmp_path), logs)
    assert 5 < second.rules["reserve"] / first.rules["reserve"] < 20


@pytest.mark.parametrize("skew", [0.5, 1.5, 2.5])
def test_intervals_hold_over_all_looks_with_skewed_revenue(skew):
    rng, held = np.random.default_rng(0), []
    for _ in range(200):
        size, effect = rng.lognormal(0, skew, 200), rng.lognormal(0.1, 0.2, 200)
        among = TrialGroups(treated := rng.random(200) < 0.4, ~treated, np.arange(200))
        before, usual = (size * rng.lognormal(0, 0.15, (2, 200))).round(9)
        truth, looks = size[treated] @ effect[treated] / size[treated].sum() - 1, []
        for _ in range(MOST_STEPS):
            usual = usual * rng.lognormal(0, 0.1, 200)
            found = among.effect(before, usual * np.where(treated, effect, 1))
            looks.append(found.low is None or found.low <= truth <= found.high)
        held.append(all(looks))
    assert np.mean(held) >= 0.9


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(0, 99)), min_size=1, unique=True))
def test_keywords_that_share_an_advertiser_are_one_cluster_unless_that_is_too_large(links):
    pairs = pl.DataFrame(links, ["name", "number"], orient="row").with_columns(bid=True, spend=1.0)
    cluster, groups = clusters_of(pairs, 100), [{k} for k in range(100)]
    for own in pairs.group_by("name").agg("number")["number"]:
        joined = [group for group in groups if group & set(own)]
        groups = [group for group in groups if group not in joined] + [set().union(*joined)]
    for group in groups:
        parts = [set(np.flatnonzero(cluster == k)) for k in set(cluster[list(group)])]
        assert parts == [group] if len(group) <= 10 else max(map(len, parts)) <= 2
