"""Build the measures that claims are about, such as one mechanism's lead over another."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from posauc.metrics.names import SELECTIONS
from posauc.runtime.arrays import Floats
from posauc.workflow.analysis.evidence import RunEvidence

EOS, V, BHN, CAS, HYB, GIM = (
    (f"{model}-UNI", f"{model}-LN") for model in ("EOS", "V", "BHN", "CAS", "HYB", "GIM")
)
AUCTIONS = ("GFP", "uGSP", "wGSP")
UNWEIGHTED = AUCTIONS[:2]
MEDIAN = ("median",)
# The `low` of a claim that one mean is above another. A smaller lead is rounding error.
AHEAD = 1e-9
_WORDS = {"min": "least", "median": "median", "max": "greatest"}


class Measure(NamedTuple):
    """A description, and a function that estimates the measure under a named distribution."""

    words: str
    value: Callable[[RunEvidence, str], Floats]


class Claim(NamedTuple):
    """A claim holds if its measure is from `low` to `high` under all the distributions `on`.

    Where the paper says "about" or uses no number, the range is our reading of its words. A
    comparison is made at the least, median and greatest equilibrium, unless the claim names one.
    """

    text: str
    measure: Measure
    on: Sequence[str]
    low: float = -math.inf
    high: float = math.inf


def mean(
    metric: str, mechanism: str, selection: str = "median", experiment: str = "main", **point: Any
) -> Measure:
    """Measure a mechanism's mean, at one `point` of a sweep if the experiment has any."""
    which = "" if mechanism.endswith("VCG") else f"{_WORDS[selection]} "
    where = "".join(f" with {key} {value}" for key, value in point.items())
    return Measure(
        f"{mechanism}'s {which}{metric}{where}",
        lambda run, name: run.mean(
            experiment, name, metric, selection, mechanism=mechanism, **point
        ),
    )


def _combined(words: str, combine: Callable, measures: Sequence[Measure]) -> Measure:
    return Measure(
        words, lambda run, name: reduce(combine, (part.value(run, name) for part in measures))
    )


def ratio(a: Measure, b: Measure) -> Measure:
    """Measure a ÷ b, where 0 ÷ 0 is 1."""
    return _combined(f"{a.words} ÷ {b.words}", lambda x, y: np.where(x == y, 1.0, x / y), (a, b))


def gap(a: Measure, b: Measure) -> Measure:
    return _combined(f"{a.words} − {b.words}", np.subtract, (a, b))


def least(words: str, measures: Sequence[Measure]) -> Measure:
    return _combined(words, np.minimum, measures)


def most(words: str, measures: Sequence[Measure]) -> Measure:
    return _combined(words, np.maximum, measures)


def swing(metric: str, mechanism: str, experiment: str = "main", **point: Any) -> Measure:
    """Measure the ratio of a metric's mean at the greatest equilibrium to that at the least."""
    ends = (mean(metric, mechanism, selection, experiment, **point) for selection in ("max", "min"))
    return Measure(f"{mechanism}'s greatest ÷ least {metric}", ratio(*ends).value)


def size(measure: Measure) -> Measure:
    """Measure the absolute value of another measure."""
    return Measure(f"size of {measure.words}", lambda run, name: abs(measure.value(run, name)))


def under(distribution: str, measure: Measure) -> Measure:
    """Take a measure under one fixed distribution, whichever the claim is about."""
    return Measure(f"that under {distribution}", lambda run, _: measure.value(run, distribution))


def lead(
    metrics: str,
    higher: Sequence[str],
    lower: Sequence[str],
    selections: Sequence[str] = SELECTIONS,
    experiment: str = "main",
    **point: Any,
) -> Measure:
    """Measure the least lead of any of `higher` over any of `lower`, in metrics like "a and b"."""
    cases = itertools.product(metrics.split(" and "), higher, lower, selections)
    gaps = [
        gap(*(mean(metric, mechanism, selection, experiment, **point) for mechanism in pair))
        for metric, *pair, selection in cases
    ]
    at = ", ".join(_WORDS[selection] for selection in selections)
    return least(f"lead of {', '.join(higher)} over {', '.join(lower)} in {metrics} ({at})", gaps)


def over_games(
    words: str,
    of: pl.Expr,
    statistic: str = "mean",
    experiment: str = "main",
    mechanism: str = "wGSP",
) -> Measure:
    """Measure a statistic of the games for which `of` is not null."""
    return Measure(
        words,
        lambda run, name: run.over_games(
            experiment, of, statistic, distribution=name, mechanism=mechanism
        ),
    )


def over_vcg(selection: str, mechanism: str = "wGSP") -> Measure:
    """Measure a mechanism's revenue as a multiple of VCG's."""
    return ratio(mean("revenue", mechanism, selection), mean("revenue", "VCG"))


UGSP_GAIN = ratio(mean("revenue", "uGSP"), mean("revenue", "wGSP"))
