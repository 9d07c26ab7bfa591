"""The appendix of Thompson and Leyton-Brown's paper. data/README.md gives the credit."""

import polars as pl

from posauc.fingerprint import PACKAGE
from posauc.metrics.names import PAPER_POINT

# Reads: paper/data/published_*.csv


def published(name: str) -> pl.DataFrame:
    """`name` is "means" or "relations"."""
    return pl.read_csv((PACKAGE / "paper" / "data" / f"published_{name}.csv").read_bytes())


def at_paper_point(table: pl.DataFrame) -> pl.DataFrame:
    """The rows with the paper's size and rules. No others can be set beside its numbers."""
    return table.filter(**PAPER_POINT) if len(table) else table
