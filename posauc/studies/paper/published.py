"""Read the appendix of Thompson and Leyton-Brown's paper. data/README.md gives the credit."""

from typing import Any

import numpy as np
import polars as pl

from posauc.metrics.names import PAPER_POINT
from posauc.runtime.arrays import Floats
from posauc.runtime.fingerprint import PACKAGE, data_file
from posauc.workflow.analysis.evidence import POOLED, NotRunError, RunEvidence

PAPER_INSTANCES = 200
# Reads: studies/paper/data/published_*.csv


def published(name: str) -> pl.DataFrame:
    """Return the paper's "means" or its "relations"."""
    return pl.read_csv(data_file(PACKAGE / "studies" / "paper" / "data" / f"published_{name}.csv"))


def at_paper_point(table: pl.DataFrame) -> pl.DataFrame:
    """Return the rows with the paper's size and rules, which alone compare with its numbers."""
    point = {name: value for name, value in PAPER_POINT.items() if name in table.columns}
    return table.filter(**point) if len(table) else table


class Published(RunEvidence):
    """The appendix's means, which is all that the paper tabulates."""

    def __init__(self) -> None:
        super().__init__([], [], [])
        self._means = published("means")

    def mean(
        self, experiment: str, distribution: str, metric: str, selection: str, **labels: Any
    ) -> Floats:
        rows = self._means.filter(metric=metric, selection=selection, mechanism=labels["mechanism"])
        if distribution != POOLED:
            rows = rows.filter(distribution=distribution)
        if experiment not in ("main", "wgfp", "cwgsp") or rows.is_empty():
            raise NotRunError(experiment)
        return np.array([rows["mean"].mean()])
