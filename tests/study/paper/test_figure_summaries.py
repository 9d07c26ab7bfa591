"""The summaries that figures are drawn from, against NumPy's and Matplotlib's own."""

import numpy as np
import polars as pl
import pytest
from matplotlib.cbook import boxplot_stats

from posauc.plots.theme import labelled
from posauc.studies.paper.figure_paper import _boxes, _steps

SAMPLES = {"uGSP": np.random.default_rng(0).lognormal(size=57).round(1), "wGSP": np.ones(3)}
VALUES = labelled(
    pl.concat(
        pl.DataFrame({"distribution": "V", "mechanism": name, "selection": "min", "value": own})
        for name, own in SAMPLES.items()
    )
)


@pytest.mark.parametrize("name", SAMPLES)
def test_boxes_and_outliers_are_tukeys(name):
    box, outliers = (own.filter(mechanism=name) for own in _boxes(VALUES))
    (expected,) = boxplot_stats(SAMPLES[name])
    assert box.select("low", "lower", "middle", "upper", "high").row(0) == pytest.approx(
        [expected[key] for key in ("whislo", "q1", "med", "q3", "whishi")]
    )
    assert sorted(outliers["value"]) == sorted(expected["fliers"])


@pytest.mark.parametrize("name", SAMPLES)
def test_a_curve_gives_the_share_at_or_below_each_value_from_edge_to_edge(name):
    curve, points = _steps(VALUES).filter(mechanism=name), np.unique(SAMPLES[name])
    assert curve["value"].to_list() == [-np.inf, *points, np.inf]
    assert curve["share"].to_list() == pytest.approx(
        [(SAMPLES[name] <= x).mean() for x in curve["value"]]
    )
