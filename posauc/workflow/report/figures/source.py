"""Read the data behind an experiment's figures."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import polars as pl

from posauc.metrics.names import SELECTIONS
from posauc.workflow.analysis import summary
from posauc.workflow.analysis.outcomes import by_selection, read_outcomes

Names = Sequence[str] | None


class Source(NamedTuple):
    """A figure's input files. The `fitted` distributions stay out of pooled figures."""

    tables: Sequence[Path]
    fitted: Sequence[str]

    def outcomes(self, distributions: Names = None, mechanisms: Names = None) -> pl.DataFrame:
        """Return a row for each game, of all distributions and mechanisms unless some are named."""
        wanted = {"distribution": distributions, "mechanism": mechanisms}
        tests = [pl.col(column).is_in(names) for column, names in wanted.items() if names]
        return read_outcomes(*self.tables[:2]).filter(True, *tests)

    def in_money(self) -> bool:
        return "welfare_in_money" in pl.read_parquet_schema(self.tables[1])

    def means(self, distributions: Names = None, mechanisms: Names = None) -> pl.DataFrame:
        return summary.table(self.outcomes(distributions, mechanisms)).drop_nulls("mean")

    def values(self, metric: str, distributions: Names, mechanisms: Names) -> pl.DataFrame:
        """Return a metric's value in each solved game, at each equilibrium selection."""
        rows = by_selection(self.outcomes(distributions, mechanisms)).filter(metric=metric)
        rows = rows.filter(pl.col("selection").is_in(SELECTIONS))
        return rows.select("distribution", "mechanism", "selection", "value").drop_nulls()
