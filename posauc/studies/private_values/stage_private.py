"""Bayes-Nash equilibria of a batch of instances, whose values become private."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from posauc.auctions.rules import Rules
from posauc.runtime.arrays import Floats
from posauc.settings.distributions import Values, lognormal, uniform
from posauc.solvers.bayes import ACCEPTED, PrivateMarket, equilibria
from posauc.solvers.bayes.benchmarks import benchmarks
from posauc.workflow.storage.frames import write_frame
from posauc.workflow.storage.instances import read_instances
from posauc.workflow.storage.parquet import identity_of

_NORMAL_99 = 2.326


def _values(quality: Floats, definition: dict[str, Any], top: int) -> list[Values]:
    """The model's distribution, given the qualities. The strongest one's 99% point is the top."""
    if definition["prior"] == "uniform":
        return [uniform(top)] * len(quality)
    is_telling = definition["model"] == "V" and definition["quality_sd"]
    rho = definition["correlation"] if is_telling else 0.0
    power = rho and definition["value_sd"] * rho / definition["quality_sd"]
    sd = definition["value_sd"] * math.sqrt(1 - rho**2)
    medians = quality**power / np.max(quality**power) * top * math.exp(-_NORMAL_99 * sd)
    return [lognormal(median, sd, top) for median in medians]


def run(
    output: Path,
    instances: Path,
    rules: dict[str, Any],
    definition: dict[str, Any],
    increments: int,
) -> None:
    name, applied, rows = identity_of(instances)["distribution"], Rules(**rules), list[tuple]()
    for index, setting in read_instances(instances):
        market = PrivateMarket(
            _values(setting.quality, definition, increments), setting.quality, setting.effect
        )
        found, marks = equilibria(market, applied, starts=1)[0], benchmarks(*market)
        totals = (
            [found.welfare / marks.welfare, found.revenue / marks.welfare]
            if found.regret <= ACCEPTED
            else [None, None]
        )
        rows.append((name, applied.mechanism, index, *totals, found.regret))
        rows.append((name, "VCG", index, 1.0, marks.vcg_revenue / marks.welfare, 0.0))
    schema = {"distribution": str, "mechanism": str, "instance": int} | dict.fromkeys(
        ("efficiency", "revenue", "regret"), float
    )
    write_frame(output, "extension", pl.DataFrame(rows, schema, orient="row"))
