"""Find a Bayes-Nash equilibrium of an instance whose values have become private."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from posauc.auctions.rules import Rules
from posauc.runtime.arrays import Floats
from posauc.settings.distributions import Values, lognormal, uniform
from posauc.solvers.bayes import ACCEPTED, PrivateMarket, equilibria
from posauc.solvers.bayes.benchmarks import benchmarks
from posauc.workflow.stages.batch import StudyInstance

_NORMAL_99 = 2.326  # The 99th percentile of the standard normal distribution.


def _values(quality: Floats, definition: dict[str, Any], top: int) -> list[Values]:
    """Return each bidder's distribution of values, given its quality.

    Log-normal values are scaled so that the strongest bidder's 99th percentile is `top`.
    """
    if definition["prior"] == "uniform":
        return [uniform(top)] * len(quality)
    rho = power = 0.0
    if definition["model"] == "V" and definition["quality_sd"]:
        rho = definition["correlation"]
        power = definition["value_sd"] * rho / definition["quality_sd"]
    sd = definition["value_sd"] * math.sqrt(1 - rho**2)
    medians = quality**power / np.max(quality**power) * top * math.exp(-_NORMAL_99 * sd)
    return [lognormal(median, sd, top) for median in medians]


def rows(instance: StudyInstance, entry: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield each mechanism's results, as shares of the expected optimal welfare."""
    setting = instance.setting
    values = _values(setting.quality, instance.definition, entry["increments"])
    market = PrivateMarket(values, setting.quality, setting.effect)
    optimal = benchmarks(*market)
    results = []
    for rules in entry["rules"]:
        equilibrium = equilibria(market, Rules(**rules), starts=1)[0]
        row = {"mechanism": rules["mechanism"], "efficiency": None, "revenue": None}
        if equilibrium.regret <= ACCEPTED:
            row["efficiency"] = equilibrium.welfare / optimal.welfare
            row["revenue"] = equilibrium.revenue / optimal.welfare
        results.append(row | {"regret": equilibrium.regret})
    vcg_revenue = optimal.vcg_revenue / optimal.welfare
    # The tables list VCG second, which decides which of a pair is `a` in comparisons.csv.
    results.insert(1, {"mechanism": "VCG", "efficiency": 1, "revenue": vcg_revenue, "regret": 0})
    yield from results
