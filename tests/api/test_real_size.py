import itertools
import json

import numpy as np
import pytest
from samples import ROOT, crowd, market_of
from scipy.optimize import linear_sum_assignment

import posauc
from posauc.agg.auction import AuctionGame
from posauc.auctions.rules import Rules
from posauc.runtime import progress


def first_price_profits(market, mixes, i):
    """Of each bid, by the chances that so many rivals bid more and so many the same."""
    value, quality = market.setting.value[i, 0], market.setting.quality[i]
    effects = market.setting.effect
    profits = [0.0]
    for bid in range(1, int(np.ceil(value)) + 1):
        chances = {(0, 0): 1.0}
        for mix in mixes[:i] + mixes[i + 1 :]:
            more, same = sum(p for b, p in mix.items() if b > bid), mix.get(bid, 0.0)
            before, chances = chances, {}
            moves = ((1, 0, more), (0, 1, same), (0, 0, 1 - more - same))
            for ((above, tied), p), (up, level, q) in itertools.product(before.items(), moves):
                if q > 0 and above + up < len(effects):
                    key = above + up, tied + level
                    chances[key] = chances.get(key, 0) + p * q
        effect = sum(p * sum(effects[a : a + t + 1]) / (t + 1) for (a, t), p in chances.items())
        profits.append(quality * effect * (value - bid))
    return profits


def first_price_regret(market, mixed):
    mixes = [{round(100 * bid): chance for bid, chance in mix.items()} for mix in mixed]
    regrets = []
    for i, mix in enumerate(mixes):
        profits = first_price_profits(market, mixes, i)
        largest = market.setting.quality[i] * (market.setting.value[i, 0] - 1)
        regrets.append((max(profits) - sum(p * profits[bid] for bid, p in mix.items())) / largest)
    return max(regrets)


@pytest.mark.parametrize("market", [crowd(30), crowd(20, effects=np.linspace(1, 0.1, 16))])
def test_a_first_price_equilibrium_holds_for_every_bidder_and_bid(market):
    found = posauc.solve(market, "GFP")
    assert max(first_price_regret(market, mixed) for mixed in found.mixed) <= 1e-7
    slots = [chance for own in found.equilibria["best"].bidders for chance in own.slots.values()]
    assert sum(slots) == pytest.approx(market.setting.slots)


def test_an_approximate_equilibrium_is_marked_and_has_the_regret_that_it_states(monkeypatch):
    monkeypatch.setattr("posauc.solvers.restricted.MAX_BANDED_ACTIONS", 0)
    monkeypatch.setattr("posauc.solvers.restricted.MAX_DENSE_ACTIONS", 0)
    monkeypatch.setattr("posauc.markets.search.thinned_sizes", lambda auction: [40])
    found = posauc.solve(market := crowd(30), "GFP")
    assert (found.mixed, found.proved) == ([], False)
    assert "earns about" in found.headline()
    assert "approximate" in found.notes[-2] and "envelope" in found.notes[-1]
    regret = first_price_regret(market, found.approximate["bids"])
    assert 1e-7 < regret == pytest.approx(found.approximate["regret"])


def test_a_million_increments_take_no_table_and_are_proved():
    market = market_of(9999.99, 7000.01, 6500.37, 1234.56, increment=0.01, qualities=[0.3, 0.7] * 2)
    found = posauc.compare(market, ["wGSP", "GFP"])
    assert AuctionGame(market.setting, Rules()).arrays.grid.level.size == 0
    assert found["wGSP"].proved
    for end in found["wGSP"].extremes["revenue"].values():
        assert posauc.check(market, end.bids).metrics["revenue"] == pytest.approx(end.bound)
        assert posauc.check(market, end.bids).equilibrium
    assert found["GFP"].approximate["regret"] < 0.01
    assert "rounded" in " ".join(posauc.solve(market, squashing=0.5).notes)
    with pytest.raises(posauc.PosaucError, match="at most 10,000 increments"):
        posauc.simulate(market)
    with pytest.raises(posauc.PosaucError, match="limit of 1,000,000 increments"):
        market_of(10_000.01, increment=0.01)


@pytest.mark.parametrize("path", sorted(ROOT.glob("tests/data/pages/*")), ids=lambda p: p.stem)
def test_a_real_page_gets_revenue_within_half_a_percent_or_a_mixed_equilibrium(path):
    case = json.loads(path.read_text())
    market = posauc.make_market(case["market"])
    rules = {key.replace("-", "_"): value for key, value in case["rules"].items()}
    found = posauc.solve(market, **rules)
    assert found.mixed if "GFP" in found.mechanism else found.pure_count
    assert "beyond" not in found.headline()
    for end in (found.extremes["revenue"] or {}).values():
        assert end.bound == pytest.approx(end.value, rel=0.005)
        assert posauc.check(market, end.bids, **rules).equilibrium


def test_a_thousand_bidders_are_proved_and_vcg_is_the_best_assignment():
    market = crowd(1000)
    found = posauc.solve(market)
    worth = np.outer(market.setting.quality, market.setting.effect) * market.setting.value / 100
    assert found.proved
    assert found.optimum["welfare"] == pytest.approx(worth[linear_sum_assignment(-worth)].sum())
    assert posauc.check(market, found.extremes["revenue"]["min"].bids).equilibrium
    median = found.estimates["median"]["revenue"]
    assert median["low"] <= median["estimate"] <= median["high"]


def test_a_market_past_the_limits_is_refused():
    with pytest.raises(posauc.PosaucError, match="1,001 entries; the limit is 1,000"):
        crowd(1001)


def test_a_mechanism_without_an_answer_says_why_in_the_table_and_the_plot(command, tmp_path):
    market, plot = ROOT / "examples/shoes.yaml", tmp_path / "plot.svg"
    _, out, _ = command("compare", market, "--solver", "extremes", "--plot", plot)
    row = next(line for line in out.splitlines() if line.lstrip().startswith("wGFP "))
    assert "needs a second-price" in row
    assert "second-price" in plot.read_text()


def test_long_work_shows_progress_only_on_a_terminal(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    for terminal in (False, True):
        monkeypatch.setattr("sys.stderr.isatty", lambda terminal=terminal: terminal)
        with progress.shown():
            posauc.compare(crowd(30))
        assert bool(capsys.readouterr().err) == terminal


def test_a_page_that_no_solver_answers_gets_pure_bids_with_their_true_regret(monkeypatch):
    monkeypatch.setattr("posauc.markets.solving.approximate", lambda auction: None)
    monkeypatch.setattr("posauc.markets.search.fallbacks", lambda game: ())
    market = crowd(8, effects=(1, 0.9, 0.8, 0.7))
    found = posauc.solve(market, "GFP", list=1)
    replies = posauc.check(market, [max(own) for own in found.approximate["bids"]], "GFP")
    assert found.approximate["gain"] == pytest.approx(max(own.gain for own in replies.bidders))
    assert found.money["revenue"].min == pytest.approx(replies.money["revenue"])
    assert (found.pure_count, found.pure, found.proved) == (0, [], False)
