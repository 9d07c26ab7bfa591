"""Advice says what each figure is a share of, and does not contradict itself."""

import market
import polars as pl
import pytest
from samples import ROOT

import posauc
from posauc.extensions.logs import advice, wording
from posauc.extensions.logs.bid_log import open_bid_log
from posauc.extensions.logs.candidates import LossLimits
from posauc.extensions.logs.verdict import Decision

PAGE = {"position_effects": [1], "increment": 0.01, "as_is": True}


def lone_bidders(rounds):
    """Each of 100 keywords earns its reserve. After round 28, a fifth of them charge 0.6."""
    rows = [
        (day, f"kw{k}", f"ad{k}", 1.0, 0.6 if day > 28 and k < 20 else 0.5, "ab"[k % 2])
        for day in range(1, rounds + 1)
        for k in range(100)
    ]
    return pl.DataFrame(rows, ["round", "keyword", "name", "bid", "reserve", "shelf"], orient="row")


def test_a_change_in_a_part_is_also_given_as_a_share_of_all_revenue():
    result = posauc.forecast(lone_bidders(56), ["reserve=0.6"], by="shelf", **PAGE)
    step = result.measured
    shares = step.estimate, step.revenue_share, step.of_all_revenue.estimate
    assert shares == pytest.approx((0.2, 0.2, 0.04))
    assert "brought 20.0% of all revenue" in result.headline()
    assert "of all revenue, the change is +4.0%" in result.headline()
    money = wording.TotalsFormat("", result.today, None)
    category = dict(zip(*wording.category_rows(result.categories, money)[:2], strict=True))
    assert category["of all revenue"] == "+10%"
    assert category["last step"].endswith("+2.0% of all revenue")
    advertiser = dict(zip(*wording.advertiser_rows(result.advertisers, money)[:2], strict=True))
    assert (advertiser["spend"], advertiser["of all revenue"]) == ("+20%", "+0.2%")


def test_a_test_says_what_revenue_it_touches_and_never_advises_no_change():
    log, options = ROOT / "tests/data/logs/target.csv.gz", market.PAGE | {"reserve": market.RESERVE}
    result, keywords, _ = advice.advise(open_bid_log(log, options), LossLimits(), 0)
    # Shutting the step's keywords loses just the revenue that they bring.
    shut = keywords.filter(group="scout").select("keyword", reserve=500.0)
    share = -posauc.forecast(log, {"reserve": shut}, **options).forecasts[0].revenue.fixed_bids
    assert (result.verdict, result.trial["revenue_share"]) == ("test", pytest.approx(share, 1e-3))
    assert f"They bring {share:.1%} of all revenue" in result.headline()
    assert "too early" in result.headline() and "no change" not in " ".join(result.summary)


def test_shipping_a_table_does_not_make_the_single_reserve_clear(monkeypatch):
    def ship_a_table(model, candidates, limits):
        return Decision("ship", "proved", candidate=candidates[-1])

    monkeypatch.setattr(advice, "decide", ship_a_table)
    log = open_bid_log(lone_bidders(28).with_columns(bid=0.5), PAGE)
    result = advice.advise(log, LossLimits(), 0).recommendation
    assert (result.verdict, result.clear, result.forecast["clear"]) == ("ship", False, False)
