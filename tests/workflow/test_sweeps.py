"""Sweeps over a distribution's parameters, their figures, and the Lahaie and Pennock example."""

import shutil

import numpy as np
import polars as pl
import pytest
import yaml
from samples import ROOT, study
from scipy import stats

from posauc import PosaucError
from posauc.settings.setting import Size
from posauc.workflow.analysis.markets import stored_market
from posauc.workflow.config.distributions import sample
from posauc.workflow.storage.frames import read_csv

LINES = {"kind": "lines", "x": "reserve", "value": "revenue_min"}


def mine(**entry):
    return {"mine": {"distributions": ["V-LN"], "reserve": [1, 2], **entry}}


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"vary": {"corelation": [0, 1]}}, "did you mean 'correlation'"),
        ({"vary": {"correlation": [0, 2]}}, "correlation is 2.*at most 1"),
        ({"vary": {"brand_share": [0, 1]}}, "brand_share has no effect"),
        ({"vary": {"squashing": [0, 1]}}, "outside vary"),
        ({"vary": {"value_sd": [0, 1]}, "choose": {"objective": "revenue"}}, "cannot take vary"),
        ({"figures": {"f": LINES | {"x": "slots"}}}, "figures.f: unknown swept column 'slots'"),
        ({"figures": {"f": LINES | {"value": "revenue"}}}, "unknown value 'revenue'"),
        ({"figures": {"f": LINES | {"facet": "reserve"}}}, "used twice"),
        ({"figures": {"f": LINES | {"kind": "heatmap"}}}, "needs y"),
        ({"figures": {"../f": LINES}}, "letters, digits"),
        ({"figures": {"f": LINES, "F": LINES}}, "two figures"),
    ],
)
def test_a_fault_in_a_sweep_or_a_figure_is_named(entry, message):
    with pytest.raises(PosaucError, match=message):
        study(experiments=mine(**entry))


def test_the_values_of_a_parameter_share_their_draws_with_the_plain_distribution():
    config = study(experiments=mine(vary={"value_sd": [0.2, 0.71]}))
    narrow, usual, plain = (
        next(sample(name, config.distributions[name], Size(5, 5, 30), 0, [3]))
        for name in (*config.experiments["mine"].distributions, "V-LN")
    )
    assert np.array_equal(usual.value, plain.value)
    assert np.array_equal(narrow.quality, usual.quality)
    assert np.log(narrow.value / 30) / 0.2 == pytest.approx(np.log(usual.value / 30) / 0.71)


def test_the_example_runs_in_small_and_a_new_value_runs_only_its_games(unstarted):
    shutil.copytree(ROOT / "examples", unstarted.folder / "examples")
    config = yaml.safe_load((ROOT / "examples/lahaie_pennock.yaml").read_text())
    small = {"vary": {"correlation": [0, 1]}, "squashing": [-2, 0, 1], "instances": 12}
    unstarted.configure(**config | {"results": "results"})
    unstarted.configure(experiments={"squashing": small})
    written = unstarted.run()
    assert {f"figures/squashing-{name}.pdf" for name in ("overview", "revenue", "map")} <= written
    unstarted.configure(experiments={"squashing": {"vary": {"correlation": [0, 0.4, 1]}}})
    (folder,) = {name.split("/")[1] for name in unstarted.run() if name.startswith("games/")}
    assert folder.startswith("keyword_correlation_0_4.")

    tables = unstarted.results / "squashing"
    point = {"metric": "revenue", "mechanism": "wGSP", "squashing": 1}
    games = pl.read_parquet(tables / "games.parquet").filter(squashing=1)
    revenue = games["revenue_lowest-symmetric"] * games["welfare"] * 100 / 30  # in money
    first, second = (revenue.filter(games["correlation"] == value) for value in (0, 0.4))
    expected = stats.ttest_rel(second, first)
    row = read_csv(tables / "differences.csv").filter(a=0, b=0.4, **point).row(0, named=True)
    assert (row["low"], row["high"]) == pytest.approx(tuple(expected.confidence_interval()))
    assert row["p"] == pytest.approx(max(expected.pvalue, 2 * 0.5**12))
    mean = read_csv(tables / "summary.csv").filter(correlation=0.4, **point)["mean"].item()
    assert mean == pytest.approx(second.mean())
    assert f"${mean:.3f}$" in (tables / "means.tex").read_text()


def test_a_varied_experiment_with_solvers_keeps_its_values_apart(unstarted):
    varied = {"distributions": ["V-LN"], "vary": {"decay": [[1, 1], [2, 3]]}}
    unstarted.configure(experiments={"tiny": varied | {"mechanisms": ["wGSP"], "solvers": ["sem"]}})
    unstarted.run()
    tables = unstarted.results / "tiny"
    for name in ("summary", "comparisons", "appendix"):
        table = read_csv(tables / f"{name}.csv")
        assert (set(table["decay"]), table["n"].max()) == ({"[1, 1]", "[2, 3]"}, 4)
    assert read_csv(tables / "solvers.csv")["games"].sum() == 8
    assert "of V-LN decay=" in stored_market(tables / "games.parquet", "worst")[1]
