"""Broad match, two bids, concepts beyond Nash, and worst cases."""

import itertools
import json
import math

import general_oracle as oracle
import numpy as np
import pytest
from general_oracle import FIRST_PRICE, WGSP
from samples import ROOT, market_of, random_setting

import posauc
from posauc.agg.auction import AuctionGame
from posauc.agg.scored import UTILITY
from posauc.auctions.rules import Rules
from posauc.readers.market_files import described
from posauc.solvers.envelope import coarse_ends
from posauc.studies.expressive.games import TwoBids

BROAD = json.loads((ROOT / "tests/data/own/broad-wGSP.json").read_text())["market"]


def plain(seed):
    rng = np.random.default_rng(seed)
    ads = zip("ABC", rng.uniform(1, 6, 3).round(1), rng.choice([0.5, 1], 3), strict=True)
    bidders = [{"name": name, "value": value, "quality": q} for name, value, q in ads]
    return {"increment": 1, "position_effects": [1, 0.6], "bidders": bidders}


def test_a_table_with_queries_is_the_same_market(tmp_path, command):
    rows = [
        f"{own['name']},{query},{ad['value']},{ad['quality']},{BROAD['queries'][query]}\n"
        for own in BROAD["bidders"]
        for query, ad in own["queries"].items()
    ]
    (path := tmp_path / "m.csv").write_text("name,query,value,quality,searches\n" + "".join(rows))
    market = posauc.read_market(path, increment=1, position_effects=BROAD["position_effects"])
    assert vars(posauc.solve(market).money["revenue"]) == pytest.approx(
        vars(posauc.solve(BROAD).money["revenue"])
    )


def test_a_name_or_query_that_is_spelt_in_two_ways_is_one(tmp_path):
    rows = "name,query,value\nAcme,shoes,3\nACME ,boots,2\nBolt,[Shoes],2\nCog,boots,1\n"
    (tmp_path / "m.csv").write_text(rows)
    market = posauc.read_market(tmp_path / "m.csv", increment=1, position_effects=[1])
    assert (len(market.names), len(market.queries)) == (3, 2)
    assert sum("are taken as one" in note for note in market.notes) == 2


def test_queries_add_up_and_exact_match_is_each_on_its_own():
    found, searches = posauc.compare(BROAD, ["wGSP"]), BROAD["queries"]
    best, exact = found["wGSP"].equilibria["best"], found["wGSP, exact match"]
    paid = sum(searches[name] * b.payment for name, own in best.queries.items() for b in own)
    assert paid / sum(searches.values()) == pytest.approx(best.money["revenue"])
    each = [searches[name] * own.money["revenue"].max for name, own in exact.queries.items()]
    assert exact.money["revenue"].max == pytest.approx(sum(each) / sum(searches.values()))
    vcg = [searches[name] * own.vcg["money"]["revenue"] for name, own in exact.queries.items()]
    assert exact.vcg["money"]["revenue"] == pytest.approx(sum(vcg) / sum(searches.values()))
    assert posauc.check(BROAD, [max(own.bids) for own in best.bidders]).equilibrium


def two_bids_by_hand(setting, pairs):
    n, out = setting.bidders, np.zeros(setting.bidders)
    for order in itertools.permutations(range(n)):
        left, slot = [*order], 0
        for sale in (0, *[1] * n):
            scores = {
                i: round(pairs[i][sale] * setting.quality[i], 9) for i in left if pairs[i][sale]
            }
            if scores and slot < setting.slots:
                i, *rest = sorted(scores, key=scores.get, reverse=True)
                price = WGSP[1](0, setting.quality[i], scores[rest[0]] if rest else 0, 0)
                out[i] += (
                    setting.quality[i] * setting.effect[slot] * (setting.value[i, slot] - price)
                )
                left.remove(i)
                slot += 1
    return out / math.factorial(n)


@pytest.mark.parametrize("seed", range(4))
def test_two_bids_agree_with_the_oracle(seed):
    setting = random_setting(seed, 3, 2 + seed % 2, top=3)
    setting.value[:] *= np.random.default_rng(seed).uniform(0.3, 1, setting.value.shape)
    game = TwoBids(setting)
    slow = [two_bids_by_hand(setting, pairs) for pairs in itertools.product(*game.pairs)]
    assert game.outcomes[..., UTILITY] == pytest.approx(np.array(slow))
    found = {tuple(row) for row in game.list_pure(0, 0)[0].tolist()}
    assert found == oracle.pure_equilibria(np.reshape(slow, (*game.sizes, 3)))


@pytest.mark.parametrize("concept", ["correlated", "coarse"])
@pytest.mark.parametrize(("name", "rules"), [("wGSP", WGSP), ("GFP", FIRST_PRICE)])
@pytest.mark.parametrize("seed", range(3))
def test_correlated_ranges_are_those_of_the_whole_program(concept, name, rules, seed):
    table, found = (
        oracle.table(plain(seed), *rules),
        posauc.solve(plain(seed), name, concept=concept),
    )
    for column, key in enumerate(("welfare", "revenue")):
        ends = oracle.correlated_range(
            table[..., 2], table[..., column].sum(-1), concept == "coarse"
        )
        assert found.proved and [found.money[key].min, found.money[key].max] == pytest.approx(
            ends, abs=1e-6
        )


def test_correlated_equilibria_out_of_effort_get_bounds_within_the_coarse_range():
    market = market_of(8, 7, 6, increment=1)
    exact, coarse = (posauc.solve(market, "GFP", concept=name) for name in ("correlated", "coarse"))
    bounded = posauc.solve(market, "GFP", concept="correlated", effort=1)
    assert exact.proved and not bounded.proved and "outer bounds" in bounded.covers
    inner, middle, outer = (result.money["revenue"] for result in (exact, bounded, coarse))
    assert outer.min - 1e-5 <= middle.min <= inner.min + 1e-5
    assert inner.max - 1e-5 <= middle.max <= outer.max + 1e-5


def test_too_many_profiles_are_refused_with_the_way_out():
    with pytest.raises(posauc.PosaucError, match=r"limit is 100,000.*coarser increment"):
        posauc.solve(market_of(*[3] * 15, increment=0.01), concept="correlated")


@pytest.mark.parametrize("name", ["GFP", "wGSP"])
def test_hedge_ends_in_the_coarse_range_up_to_its_regret(name, tmp_path):
    import polars as pl

    market = posauc.make_market(plain(1))
    run = posauc.simulate(market, "hedge", 4000, mechanism=name, log=tmp_path / "bids.csv")
    bids = pl.read_csv(tmp_path / "bids.csv")["bid"].to_numpy().astype(int).reshape(-1, 3)
    table = oracle.table(plain(1), *(FIRST_PRICE if name == "GFP" else WGSP))
    means, regrets = (
        table[*bids.T].sum(axis=1).mean(axis=0),
        np.array([b.regret for b in run.bidders]),
    )
    ends = coarse_ends(AuctionGame(market.setting, Rules(name)), 10**10, slack=regrets.clip(0))[1]
    assert (ends[:2, 0] <= means[:2]).all() and (means[:2] <= ends[:2, 1]).all()
    assert np.ptp(ends[1]) < np.ptp(table[..., 1].sum(-1)) and run.coarse_range["revenue"]


@pytest.mark.parametrize("precision", [0, 2, 40])
@pytest.mark.parametrize("mechanism", ["GFP", posauc.Mechanism(*FIRST_PRICE)])
def test_the_logit_equilibrium_is_its_own_logit_reply(mechanism, precision):
    found = posauc.solve(plain(0), mechanism, concept="logit", precision=precision)
    utility = oracle.table(plain(0), *FIRST_PRICE)[..., 2]
    mixes = [
        np.array([x.get(b, 0) for b in range(k)])
        for x, k in zip(found.mixed[0], utility.shape, strict=False)
    ]
    for i, own in enumerate(mixes):
        others = [mix for j, mix in enumerate(mixes) if j != i]
        weights = np.exp(precision * np.moveaxis(utility[..., i], i, 0) @ others[1] @ others[0])
        assert own == pytest.approx(weights / weights.sum(), abs=1e-7)


def test_the_worst_market_found_has_the_equilibrium_that_it_claims(tmp_path):
    found = posauc.worst(bidders=2, increments=8, starts=2, market=tmp_path / "worst.yaml")
    checked = posauc.check(tmp_path / "worst.yaml", reserve=0)
    assert checked.equilibrium and found.price_of_anarchy > 1.1
    assert 1 / checked.metrics["efficiency"] == pytest.approx(found.price_of_anarchy)


@pytest.mark.parametrize("kind", ["plain", "cascade", "sets"])
def test_any_setting_is_written_as_a_market_that_reads_back(kind):
    setting = random_setting(1, 3, 2, kind)
    if kind == "sets":
        setting.factor[:, 0] = 1  # As in every model.
    again = posauc.make_market(described(setting)).setting
    assert again.value == pytest.approx(setting.value)
    absent = (np.arange(8) >> np.arange(3)[:, None]) & 1 == 0
    assert again.clicks()[absent] == pytest.approx(setting.clicks()[absent])
