"""Campaigns that are sparse, skewed and tied."""

import json

import numpy as np
import polars as pl
import pytest
from campaigns import campaigns, faults
from samples import ROOT

import posauc
from posauc.auctions.rules import RESERVE_KINDS, Rules
from posauc.extensions.pacing.cooling import _System
from posauc.extensions.pacing.equilibrium import ROUGH, find
from posauc.extensions.pacing.market import PacedMarket
from posauc.extensions.pacing.reader import read_campaigns
from posauc.readers.big_tables import Reading

FILES = ROOT / "tests/data/campaigns"


def pace(name, **options):
    return posauc.pace(FILES / f"pace_{name}.csv", position_effects=[1], **options)


@pytest.mark.parametrize(
    ("name", "options", "revenue", "first"),
    [
        ("sparse", {"mechanism": "GFP"}, 3182.33, {}),
        ("just_short", {"mechanism": "uGSP"}, 4, {"multiplier": 1 / 150}),
        ("small_budget", {}, 400_000, {"multiplier": 0.4, "spend": 50}),
        ("at_reserve", {"reserve": 2}, 200, {}),
        ("tie_at_cap", {}, 200, {"spend": 90}),
        ("zero_budgets", {}, 0, {}),
        ("campaign_budget", {}, 4000, {"spend": 200}),
    ],
)
def test_small_hard_markets(name, options, revenue, first):
    found = pace(name, **options)
    assert found.equilibrium and found.money["revenue"] == pytest.approx(revenue, rel=2e-6)
    assert {key: getattr(found.bidders[0], key) for key in first} == pytest.approx(first, rel=1e-5)


def test_nothing_is_zero():
    assert pace("zero_budgets").optimum == 0 and pace("free_winner").bidders[0].spend == 0


def test_a_list_of_mechanisms_keeps_each_ones_range(command):
    words = "--position-effects", 1, "--mechanism", "uGSP,GFP"
    assert "3.00 to 22.00" in command("pace", FILES / "pace_two_equilibria.csv", *words)[1]


@pytest.mark.parametrize("seed", range(25))
def test_skewed_markets_pass_a_replay(seed, capfd):
    rows, options = campaigns(seed, most=15)
    found = posauc.pace(rows, **options)
    assert found.equilibrium and not faults(rows, options, found) and not capfd.readouterr().out


def test_the_replay_sees_a_wrong_answer():
    rows, options = campaigns(5, most=15)
    assert faults(
        rows.with_columns(value=pl.col("value").reverse()), options, posauc.pace(rows, **options)
    )


@pytest.mark.parametrize("kind", RESERVE_KINDS)
@pytest.mark.parametrize("mechanism", ["GFP", "wGSP", "VCG"])
def test_the_slopes_are_those_of_the_totals(mechanism, kind):
    own = read_campaigns(campaigns(5, most=12)[0], Reading()).campaigns
    market = PacedMarket(
        own, Rules(mechanism, reserve=0.3, reserve_kind=kind), np.array([1, 0.5]), 10
    )
    system = _System(market, np.ones(n := len(own.budget)))
    point = np.append(-np.random.default_rng(0).random(n), 0.5)
    steps = [
        [system.served(point + h * e).totals for h in (1e-6, -1e-6)] for e in np.eye(n + 1)[:n]
    ]
    slow = np.moveaxis([(up - down) / 2e-6 for up, down in steps], 0, 2)
    assert system.served(point, slopes=True).slopes == pytest.approx(
        slow, rel=1e-5, abs=1e-6 * abs(slow).max()
    )


def test_a_bid_at_the_reserve_wins_in_a_large_market_too(monkeypatch):
    monkeypatch.setattr("posauc.extensions.pacing.market.SMALL_ROWS", 0)
    assert pace("at_reserve", reserve=2).bidders[0].clicks == pytest.approx(100)


def test_small_budgets_on_much_searched_keywords_settle_without_cooling(monkeypatch):
    rng = np.random.default_rng(0)
    sizes = 1 / np.arange(1, 61)  # Advertisers' sizes and searches both follow Zipf's law.
    name = np.concatenate([rng.choice(60, 6, False, sizes / sizes.sum()) for _ in range(300)])
    keyword = np.arange(300).repeat(6)
    searches = np.ceil(1e4 / (1 + keyword))
    value = rng.lognormal(0, 0.7, len(name))
    budget = np.bincount(name, searches * value) * rng.uniform(0.02, 0.25, 60)
    rows = pl.DataFrame(
        {"keyword": keyword.astype(str), "name": name.astype(str), "budget": budget[name]}
        | {"value": value, "quality": 1.0, "searches": searches}
    )
    monkeypatch.setattr("posauc.extensions.pacing.market.SMALL_ROWS", 0)
    monkeypatch.setattr("posauc.extensions.pacing.starts.cool", lambda *_: pytest.fail("cooled"))
    options = {"position_effects": [1, 0.6, 0.4], "mechanism": "wGSP", "reserve": 0}
    result = posauc.pace(rows, **options)
    assert result.equilibrium
    assert not faults(rows.with_columns(target_roas=pl.lit(None, float)), options, result, 1e-3)


def test_a_budget_that_is_nearly_spent_still_climbs_to_a_distant_tie():
    rows = pl.DataFrame(
        {"keyword": ["cheap", "cheap", "dear", "dear"], "name": ["A", "B", "A", "B"]}
        | {"value": [10, 1, 10, 9], "budget": [1.002, None, 1.002, None]}
    )
    market = PacedMarket(
        read_campaigns(rows, Reading()).campaigns, Rules("wGSP", reserve=0), np.ones(1), 1
    )
    solution = find(market, np.array([0.2, 1]), ROUGH._replace(rough_passes=0))
    assert solution.multiplier == pytest.approx([0.9, 1], abs=1e-3)


def test_the_last_few_of_a_large_market_settle_on_their_own_keywords(monkeypatch):
    rng, keywords, narrowed = np.random.default_rng(0), 7_000, []
    name = (
        rng.integers(150, size=(keywords, 1)) + rng.integers(1, 40, (keywords, 3)).cumsum(1)
    ) % 150
    columns = {
        "keyword": np.arange(keywords).repeat(3).astype(str),
        "name": name.ravel().astype(str),
    }
    columns |= {"value": rng.lognormal(0, 0.7, name.size), "quality": 1.0, "searches": 1.0}
    rows = pl.DataFrame(columns | {"budget": rng.uniform(10, 90, 150)[name.ravel()]})
    options, usual = {"position_effects": [1, 0.6], "mechanism": "wGSP"}, PacedMarket.keywords_of
    monkeypatch.setattr("posauc.extensions.pacing.equilibrium._ROWS_EACH", 0)
    monkeypatch.setattr("posauc.extensions.pacing.equilibrium._FEW", 0.3)
    monkeypatch.setattr(
        PacedMarket, "keywords_of", lambda *given: narrowed.append(usual(*given)) or narrowed[-1]
    )
    found = posauc.pace(rows, **options)
    assert narrowed and all(sum(map(len, own)) < 0.8 * keywords for own in narrowed)
    assert found.equilibrium
    rows = rows.with_columns(target_roas=pl.lit(None, float))
    assert not faults(rows, options | {"reserve": 0}, found, 1e-3)


def test_a_value_too_large_for_sums_is_refused():
    with pytest.raises(posauc.PosaucError, match="value is '1e"):
        posauc.pace(pl.DataFrame({"name": ["A", "B"], "value": [1e308, 1]}), position_effects=[1])


def test_infer_writes_campaigns_that_pace_takes_as_estimates(command, tmp_path):
    log = pl.read_csv(ROOT / "tests/data/logs/clean.csv", try_parse_dates=True).with_columns(
        searches=10, budget=3
    )
    found = posauc.infer(log, position_effects=[1, 0.6], campaigns=(path := tmp_path / "c.csv"))
    rows, days = pl.read_csv(path), log["time"].dt.date().n_unique()
    assert rows["value"].to_list() == pytest.approx([b.estimate for b in found.bidders], rel=1e-5)
    assert rows["searches"][0] == pytest.approx(10 * log["time"].n_unique() / days)
    assert (
        "are estimates" in command("pace", path, "--position-effects", "1,0.6")[1].split("\n\n")[0]
    )
    assert (
        json.loads(command("pace", path, "--position-effects", "1", "--json")[1])["bidders"][0][
            "budget"
        ]
        == 3
    )
