import json
from dataclasses import asdict, replace

import numpy as np
import openpyxl
import polars as pl
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from oracle import Simulation
from samples import any_rules, market_of

import posauc
from posauc.auctions.arrays import build_arrays
from posauc.auctions.bid_grid import actions_for
from posauc.auctions.profile import outcome_of
from posauc.auctions.rules import Rules
from posauc.extensions.logs.readers import logs
from posauc.settings.setting import Setting

EFFECTS, TOP = [1, 0.5], 12
PAGE = {"increment": 1, "position_effects": EFFECTS}
identified = any_rules.filter(lambda rules: rules.mechanism != "cwGSP").map(
    lambda rules: replace(rules, max_bid=TOP)
)


def inferred(folder, rows, rules=None, **options):
    pl.DataFrame(rows).write_parquet(folder / "log.parquet")
    in_force = asdict(rules) if rules else {}
    return posauc.infer(folder / "log.parquet", **PAGE, **in_force, **options).bidders


def oracle_regret(rounds, rules, name, value):
    """`rounds` hold (name, bid, quality). Only the rounds that the bidder is in count."""
    gains = []
    for rows in rounds:
        names, bids, qualities = zip(*rows, strict=True)
        if name in names:
            setting = Setting(
                np.full((len(rows), 2), value), np.array(qualities), np.array(EFFECTS)
            )
            oracle, i = Simulation(setting, rules), names.index(name)
            fixed = [oracle.utility(i, (*bids[:i], b, *bids[i + 1 :])) for b in range(TOP + 1)]
            gains.append(np.array(fixed) - fixed[bids[i]])
    return float(np.mean(gains, axis=0).max())


@settings(max_examples=80)
@given(st.integers(0, 10**6), identified, st.sampled_from([1, 1, 4]))
def test_the_ends_are_tight_by_the_oracle_as_bidders_and_qualities_change(
    tmp_path_factory, seed, rules, count
):
    rng, qualities = np.random.default_rng(seed), [0.2, 0.3, 0.6, 1.0]
    rounds = [
        [(name, int(rng.integers(TOP + 1)), float(rng.choice(qualities))) for name in names]
        for names in (("ABCD", "ABC", "ACD")[k] for k in rng.integers(3, size=count))
    ]
    rows = [
        {"round": k, "name": name, "bid": bid, "quality": quality}
        for k, own in enumerate(rounds)
        for name, bid, quality in own
    ]
    for found in inferred(tmp_path_factory.mktemp("log"), rows, rules):
        ends = [(found.low, -1)] + [(found.high, 1)] * (found.high is not None)
        for value, outwards in ends:
            regret = oracle_regret(rounds, rules, found.name, value)
            assert max(regret, 0) == pytest.approx(found.regret, abs=1e-7)
            if (beyond := value + outwards * 0.01) >= 0:
                assert oracle_regret(rounds, rules, found.name, beyond) > found.regret + 1e-9
        if found.high is None:
            assert oracle_regret(rounds, rules, found.name, 1e4) <= found.regret + 1e-7


@settings(max_examples=60)
@given(st.lists(st.integers(1, TOP), min_size=2, max_size=4), identified)
def test_planted_values_lie_in_the_intervals_of_every_exact_equilibrium(
    tmp_path_factory, values, rules
):
    market = market_of(*values, effects=EFFECTS)
    equilibria = posauc.solve(market, **asdict(rules), solver="sem", list=50).pure
    assume(equilibria)
    rows = [
        {"keyword": f"k{k}", "name": name, "bid": bid, "quality": quality}
        for k, bids in enumerate(equilibria)
        for name, bid, quality in zip(market.names, bids, market.setting.quality, strict=True)
    ]
    for found in inferred(tmp_path_factory.mktemp("log"), rows, rules):
        value = values[market.names.index(found.name)]
        assert found.regret == 0 and not found.flagged
        assert found.low - 1e-7 <= value <= (np.inf if found.high is None else found.high + 1e-7)


def test_learners_values_come_back_once_their_own_regret_is_allowed(tmp_path):
    values, log = (40, 33, 25, 18), tmp_path / "log.csv"
    run = posauc.simulate(market_of(*values, effects=EFFECTS), "hedge", 5000, log=log, max_bid=40)
    most = max(bidder.regret for bidder in run.bidders)
    found = posauc.infer(log, **PAGE, max_bid=40, allow_regret=most).bidders
    assert all(b.low <= v <= (b.high or np.inf) for b, v in zip(found, values, strict=True))
    tight = posauc.infer(log, **PAGE, max_bid=40).bidders
    assert [b.low for b in tight[1:3]] == pytest.approx(values[1:3], rel=0.15)


def test_the_top_bidder_has_no_upper_end_and_the_market_file_says_what_stands_in(command, tmp_path):
    (tmp_path / "log.csv").write_text("Advertiser;Max. CPC\nA;$9\nB;$4\nC;$2\nTotal;$15\n")
    words = ["infer", tmp_path / "log.csv", "--increment", 1, "--position-effects", "1,0.5"]
    found = json.loads(
        command(*words, "--json", "--market", tmp_path / "m.yaml", "--point", "high")[1]
    )
    assert found["bidders"][0].keys() >= {"keyword", "name", "low", "high", "regret"}
    assert [b["high"] is None for b in found["bidders"]] == [True, False, False]
    assert "upper end" in (tmp_path / "m.yaml").read_text()
    assert posauc.check(posauc.read_market(tmp_path / "m.yaml"), [9, 4, 2]).equilibrium
    assert "one value per click" in command(*words)[1]


def test_bids_that_no_value_explains_are_flagged(tmp_path):
    """A bids high only when it is dear, and stays out when it is cheap."""
    bids = [{"A": 11, "B": 10, "C": 9}, {"A": 0, "B": 2, "C": 1}] * 5
    rows = [{"round": k, "name": n, "bid": b} for k, own in enumerate(bids) for n, b in own.items()]
    assert inferred(tmp_path, rows)[0].flagged


def test_every_format_and_size_of_group_gives_the_same_intervals(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    rows = pl.DataFrame(
        {"day": k, "query": f"k{w}", "who": name, "cpc": int(rng.integers(1, 9)), "CTR": 0.5}
        for k in range(3)
        for w in range(9)
        for name in "ABC"
    )
    rows.write_csv(tmp_path / "log.csv")
    rows.write_parquet(tmp_path / "log.parquet")
    book = openpyxl.Workbook()
    for row in (rows.columns, *rows.rows()):
        book.active.append(row)
    book.save(tmp_path / "log.xlsx")
    options = PAGE | {"columns": {"name": "who", "bid": "cpc"}}

    def intervals(suffix):
        return posauc.infer(tmp_path / f"log.{suffix}", **options).to_frame()[:, :7].rows()

    whole = intervals("csv")
    monkeypatch.setattr(logs, "_GROUP_ROWS", 1)
    assert len(whole) == 27
    for suffix in ("csv", "parquet", "xlsx"):
        assert intervals(suffix) == whole


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("name,bid\nA,-1\n", {}, "row 2: bid is '-1'.*at least 0"),
        ("name,bid\nA,1\nA,2\n", {}, "row 3.*already has a bid"),
        ("name,bid,quality\nA,1,5%\nB,1,0.5\n", {}, "use one unit"),
        ("name,bid,continuation\nA,1,0.5\n", {}, "continuations"),
        ("name,bid\nA,1\n", {"mechanism": "cwGSP"}, "ranks by continuations"),
        ("name,price\nA,1\n", {}, "--columns"),
        ("name,bid\n", {}, "no bids"),
    ],
)
def test_a_bad_log_is_refused_with_its_cause(tmp_path, text, options, message):
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(posauc.PosaucError, match=message):
        posauc.infer(tmp_path / "log.csv", **PAGE, **options)


@pytest.mark.parametrize(
    ("rules", "revenue"),
    [
        ({}, 0.208),
        ({"squashing": 0.19}, 0.255),
        ({"reserve": 375, "reserve_kind": "quality-weighted"}, 0.279),
        ({"reserve": 549}, 0.316),
        ({"reserve": 500, "reserve_kind": "anchored"}, 0.323),
    ],
)
def test_one_slot_earns_what_thompson_and_leyton_brown_derive(rules, revenue):
    """Truthful bids of two values uniform on (0, 1), on a grid of 1,000 and 20,000 draws."""
    setting = Setting(np.full((2, 1), 1000.0), np.array([1, 0.5]), np.ones(1))
    arrays = build_arrays(setting, Rules(**rules))
    paid = [
        outcome_of(arrays, actions_for(arrays.grid, bids) - arrays.grid.start[:-1])[1][1]
        for bids in np.random.default_rng(0).integers(1001, size=(20_000, 2))
    ]
    error = 3 * np.std(paid) / len(paid) ** 0.5 + 1.5
    assert np.mean(paid) == pytest.approx(1000 * revenue, abs=error)
