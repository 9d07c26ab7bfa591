import itertools

import numpy as np
import pytest
from samples import ROOT, market_of
from scipy.optimize import linear_sum_assignment

import posauc
from posauc.runtime import progress

EFFECTS = (1, 0.6, 0.4, 0.3)


def crowd(bidders, seed=0):
    rng = np.random.default_rng(seed)
    values, qualities = rng.lognormal(0, 0.5, bidders).round(2), rng.uniform(0.02, 0.2, bidders)
    return market_of(
        *values, increment=0.01, effects=EFFECTS, qualities=qualities.round(3).tolist()
    )


def first_price_profits(market, mixes, i):
    """Of each bid, by the chances that so many rivals bid more and so many the same."""
    value, quality = market.setting.value[i, 0], market.setting.quality[i]
    profits = [0.0]
    for bid in range(1, int(np.ceil(value)) + 1):
        chances = {(0, 0): 1.0}
        for mix in mixes[:i] + mixes[i + 1 :]:
            more, same = sum(p for b, p in mix.items() if b > bid), mix.get(bid, 0.0)
            before, chances = chances, {}
            moves = ((1, 0, more), (0, 1, same), (0, 0, 1 - more - same))
            for ((above, tied), p), (up, level, q) in itertools.product(before.items(), moves):
                if q > 0 and above + up < len(EFFECTS):
                    key = above + up, tied + level
                    chances[key] = chances.get(key, 0) + p * q
        effect = sum(p * sum(EFFECTS[a : a + t + 1]) / (t + 1) for (a, t), p in chances.items())
        profits.append(quality * effect * (value - bid))
    return profits


def test_a_first_price_equilibrium_of_thirty_holds_for_every_bidder_and_bid():
    market = crowd(30)
    (mixed,) = posauc.solve(market, "GFP").mixed
    mixes = [{round(100 * bid): chance for bid, chance in mix.items()} for mix in mixed]
    for i, mix in enumerate(mixes):
        profits = first_price_profits(market, mixes, i)
        largest = market.setting.quality[i] * market.setting.value[i, 0]
        assert max(profits) - sum(p * profits[bid] for bid, p in mix.items()) <= 1e-7 * largest


def test_a_thousand_bidders_are_proved_and_vcg_is_the_best_assignment():
    market = crowd(1000)
    found = posauc.solve(market)
    worth = np.outer(market.setting.quality, EFFECTS) * market.setting.value / 100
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
    (row,) = (line for line in out.splitlines() if line.lstrip().startswith("wGFP "))
    assert "needs a second-price" in row
    assert "second-price" in plot.read_text()


def test_long_work_shows_progress_only_on_a_terminal(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    for terminal in (False, True):
        monkeypatch.setattr("sys.stderr.isatty", lambda terminal=terminal: terminal)
        with progress.shown():
            posauc.compare(crowd(30))
        assert bool(capsys.readouterr().err) == terminal
