"""The core against the oracle, and every specialised kernel against the core."""

from dataclasses import asdict

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import Simulation

from posauc.agg.auction import AuctionGame
from posauc.auctions.allocation import vcg
from posauc.auctions.bid_grid import actions_for, reserves_of
from posauc.auctions.clearing import clear, enter, pricing_of
from posauc.auctions.profile import outcome_of
from posauc.auctions.rules import RESERVE_KINDS, ROUNDINGS, TIES, Rules
from posauc.extensions.logs.curves import fill_curve, histories_of, new_curve
from posauc.metrics.totals import totals
from posauc.settings.setting import Setting
from posauc.solvers.runs import run_solver

TOP = 6
RULES = st.builds(
    Rules,
    st.sampled_from(["GFP", "wGFP", "uGSP", "wGSP"]),
    st.sampled_from(TIES),
    st.sampled_from(list(ROUNDINGS)),
    st.integers(0, 2),
    st.sampled_from(RESERVE_KINDS),
    st.sampled_from([0.0, 1.0, 2.0]),
    st.just(TOP),
)


@st.composite
def auctions(draw):
    n = draw(st.integers(1, 4))
    columns = (st.integers(1, TOP), st.sampled_from([0.3, 0.5, 0.6, 1.0]), st.integers(0, TOP))
    value, quality, bids = (np.array(draw(st.lists(c, min_size=n, max_size=n))) for c in columns)
    effects = np.array([1, 0.7, 0.2][: draw(st.integers(1, 3))], float)
    return Setting(np.outer(value, np.ones(len(effects))), quality, effects), bids


def cleared(setting, rules, bids):
    entries = enter(rules, [0, len(bids)], np.arange(len(bids)), bids, setting.quality)
    return clear(pricing_of(rules, setting.effect), entries), entries


def utilities(setting, rules, bids):
    out = cleared(setting, rules, bids)[0]
    return out.clicks * setting.value[:, 0] - out.payment


@given(auctions(), RULES)
def test_the_core_clears_as_the_oracle_does(auction, rules):
    setting, bids = auction
    clicks, _, payment, _ = Simulation(setting, rules).outcome(tuple(bids.tolist()))
    out = cleared(setting, rules, bids)[0]
    assert out.clicks == pytest.approx([*map(float, clicks)])
    assert out.payment == pytest.approx([*map(float, payment)])


@given(auctions(), RULES)
def test_the_grid_and_the_tables_clear_as_the_core_does(auction, rules):
    (setting, bids), auction = auction, AuctionGame(auction[0], rules)
    actions = actions_for(auction.grid, bids) - auction.start[:-1]
    out, outcome = cleared(setting, rules, bids)[0], outcome_of(auction.arrays, actions)[0]
    assert outcome.clicks == pytest.approx(out.clicks)
    assert outcome.payment == pytest.approx(out.payment)
    expected = [out.clicks @ setting.value[:, 0], out.payment.sum(), out.clicks.sum()]
    assert totals(auction, actions[None], [])[:3, 0] == pytest.approx(expected)


@given(auctions(), RULES, st.sampled_from(["sem", "extremes"]))
def test_the_searches_find_equilibria_of_the_core(auction, rules, solver):
    setting, auction = auction[0], AuctionGame(auction[0], rules)
    result = run_solver(solver, auction, 10**8)[0]
    found = [] if result.pure is None else list(result.pure.low[:3])
    if solver == "extremes" and result.extremes and np.isfinite(result.extremes.total[0, 0]):
        found = result.extremes.actions[1]
    for actions in found:
        bids = auction.grid.bid[auction.start[:-1] + actions]
        own = utilities(setting, rules, bids)
        for i, other in np.ndindex(len(bids), TOP + 1):
            changed = np.where(np.arange(len(bids)) == i, other, bids)
            assert utilities(setting, rules, changed)[i] <= own[i] + 1e-9


@numba.njit
def curve_of(pricing, entries, histories, bidder, curve):
    return fill_curve(pricing, entries, histories, bidder, curve)


@given(auctions(), RULES, st.booleans())
def test_a_curve_gives_what_clearing_each_other_bid_would(auction, rules, truthful):
    setting, bids = auction
    rules = Rules(**asdict(rules) | {"mechanism": "VCG"}) if truthful else rules
    pricing, entries = pricing_of(rules, setting.effect), cleared(setting, rules, bids)[1]
    curve = new_curve(pricing, entries, histories := histories_of(entries, np.ones(1)))
    for i in range(len(bids)):
        count = curve_of(pricing, entries, histories, i, curve)
        for bid in range(TOP + 1):
            out = cleared(setting, rules, np.where(np.arange(len(bids)) == i, bid, bids))[0]
            k = curve.bid[:count].searchsorted(bid, "right") - 1
            assert curve.clicks[k] == pytest.approx(out.clicks[i])
            assert curve.at_bid[k] * bid + curve.fixed[k] == pytest.approx(out.payment[i])


@given(auctions(), st.integers(0, 3))
def test_vcg_charges_clarkes_payments(auction, reserve):
    setting, rules = auction[0], Rules("VCG", "lexicographic", reserve=reserve)
    out = cleared(setting, rules, setting.value[:, 0])[0]
    expected = vcg(setting, reserve=reserves_of(setting, rules))
    assert out.payment.sum() == pytest.approx(expected.payment.sum())
    assert out.clicks @ setting.value[:, 0] == pytest.approx(expected.value.sum())


def test_bidders_and_qualities_may_change_between_auctions():
    rules = Rules(rounding="down-plus-one")
    entries = enter(
        rules, [0, 3, 5], [0, 1, 2, 1, 3], [55, 65, 30, 10, 20], [0.17, 0.1, 0.15, 1, 0.2]
    )
    out = clear(pricing_of(rules, [1, 0.5]), entries)
    assert out.payment[[0, 1, 3, 4]] / out.clicks[[0, 1, 3, 4]] == pytest.approx([39, 46, 5, 1])
