"""Lists that repeat the tops of their pages, against the same lists spelt out."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from samples import allowed, any_rules, random_setting

from posauc.agg.auction import AuctionGame
from posauc.auctions.rules import Rules
from posauc.metrics import page_parts
from posauc.metrics import selection as long_lists
from posauc.metrics.page_parts import joined_totals, parts_of
from posauc.metrics.selection import spreads
from posauc.metrics.totals import totals
from posauc.solvers import boxes
from posauc.solvers.boxes import Boxes
from posauc.solvers.sem.auction import enumerate_pure

KINDS = st.sampled_from(["plain", "plain", "cascade", "both"])
LONG = AuctionGame(random_setting(2, 6, 6, top=24), Rules("wGSP"))


def listed(auction, most=10**9):
    return enumerate_pure(auction.tables, 10**9, most).pure


@given(st.integers(0, 10**6), st.integers(3, 7), KINDS, any_rules, st.sampled_from([3, 1000]))
def test_sums_over_parts_are_the_totals_of_each_row(seed, slots, kind, rules, block):
    auction = AuctionGame(allowed(random_setting(seed, 6, slots, kind, top=9), rules), rules)
    assume(len((pure := listed(auction)).runs))
    blocks = [np.vstack(own) for own in joined_totals(parts_of(auction.tables, pure), block)]
    expected = np.vstack((totals(auction, pure.low, []), pure.sizes))
    np.testing.assert_allclose(np.hstack(blocks), expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("most", [2_001, 2_002, 2_003, 10**9])
@pytest.mark.parametrize("room", [0, 10**8])
def test_a_list_cut_within_a_run_or_too_large_for_parts_has_the_same_spreads(
    monkeypatch, most, room
):
    monkeypatch.setattr(page_parts, "_MOST_NUMBERS", room)
    pure = listed(LONG, most)
    found, expected = (spreads(LONG, own, 1e-12) for own in (pure, Boxes(*pure)))
    assert found.totals == pytest.approx(expected.totals, abs=1e-12)
    assert found[1:] == expected[1:] and found.equilibria == pure.total()


def test_a_total_that_parts_round_differently_costs_no_second_pass(monkeypatch):
    passes = []

    def rounded_up(parts, block):
        passes.append(block)
        for values, weights in joined_totals(parts, block):
            yield np.nextafter(values, np.inf), weights

    monkeypatch.setattr(long_lists, "joined_totals", rounded_up)
    spreads(LONG, listed(LONG), 1e-12)
    assert len(passes) == 1


def test_rows_are_picked_and_measured_without_spelling_the_list_out(monkeypatch):
    rows = np.random.default_rng(0).integers((whole := listed(LONG)).rows, size=500)
    expected = [part[rows].tolist() for part in whole]
    monkeypatch.setattr(boxes, "_BLOCK", 1)
    monkeypatch.delattr(boxes, "_spell_out_all")
    assert [part.tolist() for part in listed(LONG).at(rows)] == expected
    assert spreads(LONG, listed(LONG), 1e-12).equilibria == whole.total()
