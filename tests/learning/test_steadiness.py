import numpy as np
import polars as pl
import pytest
from samples import crowd

import posauc
from posauc.auctions.allocation import optimum_of
from posauc.auctions.arrays import build_arrays
from posauc.auctions.rules import Rules
from posauc.extensions.learning.play import play_until_steady
from posauc.extensions.learning.study.stage_learning import VARIANT, summary_table
from posauc.metrics.names import METRIC_COLUMNS, METRICS, POINT

MARKET = crowd(30)


@pytest.mark.parametrize(
    ("strategy", "steady"),
    [("exp3", False), ("q-learning", False), ("zoom-weights", True), ("zoom-greedy", True)],
)
def test_at_one_cent_only_the_zooming_bandits_are_done_in_5000_rounds(strategy, steady):
    found = posauc.simulate(MARKET, strategy, 5000)
    assert found.steady == steady == (not any("not steady" in note for note in found.notes))
    assert not steady or 0 <= found.position["revenue"] <= 1


def test_best_responses_go_on_until_they_have_climbed():
    arrays, welfare = build_arrays(MARKET.setting, Rules()), optimum_of(MARKET.setting).welfare
    (_, _, at_once), (run, rounds, steady) = (
        play_until_steady(arrays, "best-response", 1000, times, welfare, np.random.default_rng(0))
        for times in (0, 5)
    )
    assert (at_once, steady, run.ending) == (False, True, "settled")
    assert rounds > 1000
    assert posauc.check(MARKET, (arrays.grid.bid[run.last] / 100).tolist()).equilibrium


def test_unsteady_runs_are_counted_and_kept_out_of_the_means():
    same = dict.fromkeys((*VARIANT, *POINT, "regret", "welfare", "envy_bound"), 1)
    same |= {"distribution": "V-LN", "set": "a", "ending": "neither"}
    same |= {column: float(column.endswith("max")) for column in METRIC_COLUMNS}
    plays = [("wGSP", 0.5, True), ("wGSP", 0.7, True), ("wGSP", -9.0, False), ("GFP", 0.1, False)]
    runs = pl.DataFrame(
        same | dict.fromkeys(METRICS, x) | {"mechanism": name, "instance": k, "steady": steady}
        for k, (name, x, steady) in enumerate(plays)
    )
    rows = (
        summary_table(runs, [], 0).filter(metric="revenue").select("mean", "n", "unsteady").rows()
    )
    assert rows == [pytest.approx((0.6, 2, 1 / 3)), (None, 0, 1)]
