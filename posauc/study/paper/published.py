"""The appendix of Thompson and Leyton-Brown's paper. data/README.md gives the credit."""

import polars as pl

from posauc.metrics.names import PAPER_POINT
from posauc.runtime.fingerprint import PACKAGE, data_file

PAPER_INSTANCES = 200
# Reads: study/paper/data/published_*.csv


def published(name: str) -> pl.DataFrame:
    """`name` is "means" or "relations"."""
    return pl.read_csv(data_file(PACKAGE / "study" / "paper" / "data" / f"published_{name}.csv"))


def at_paper_point(table: pl.DataFrame) -> pl.DataFrame:
    """The rows with the paper's size and rules. No others can be set beside its numbers."""
    point = {name: value for name, value in PAPER_POINT.items() if name in table.columns}
    return table.filter(**point) if len(table) else table
