"""Measure the symmetric equilibria of stored instances, with no encoding and no solver."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import polars as pl

from posauc.auctions.allocation import optimum_of
from posauc.auctions.rules import Rules
from posauc.auctions.symmetric import (
    best_total,
    bidders_of,
    is_second_price,
    is_separable,
    symmetric_outcome,
)
from posauc.metrics.names import METRICS
from posauc.runtime.arrays import Floats
from posauc.workflow.storage.instances import read_instances

_CELLS_AT_ONCE = 200_000  # This bounds the arrays by market, bidder and position.


class StackedInstances:
    """The instances of one distribution and size, read once to be played under many rules."""

    def __init__(self, files: Iterable[Path]) -> None:
        rows = [row for file in files for row in read_instances(file)]
        self.indices = [index for index, _ in rows]
        settings = [setting for _, setting in rows]
        self.value = np.array([setting.value[:, 0] for setting in settings])
        self.quality = np.array([setting.quality for setting in settings])
        self.effect = np.array([setting.effect for setting in settings])
        self.separable = np.array([is_separable(setting) for setting in settings])
        self.welfare = best_total(self.value * self.quality, self.effect)
        self.clicks = best_total(self.quality, self.effect)
        for row in np.flatnonzero(~self.separable):
            self.welfare[row] = optimum_of(settings[row]).welfare

    def _measured(self, rules: Rules, selection: str) -> Floats:
        """Return the three metrics, and 1 for an equilibrium, by market. NaN is undefined."""
        measures = np.full((4, len(self.indices)), np.nan)
        defined = np.flatnonzero(self.separable & (self.welfare > 0) & is_second_price(rules))
        step = max(_CELLS_AT_ONCE // self.value.shape[1] ** 2, 1)
        for first in range(0, len(defined), step):
            rows = defined[first : first + step]
            bidders = bidders_of(self.value[rows], self.quality[rows], self.effect[rows], rules)
            outcome = symmetric_outcome(bidders, highest=selection == "highest-symmetric")
            measures[:, rows] = [
                outcome.welfare / self.welfare[rows],
                outcome.revenue / self.welfare[rows],
                outcome.clicks / self.clicks[rows],
                outcome.is_equilibrium,
            ]
        return measures

    def games(self, rules: Rules, selections: Sequence[str]) -> pl.DataFrame:
        """Return a row for each instance, with the columns `METRIC_SELECTION`.

        They are null where the selection is undefined. `is_equilibrium_SELECTION` says whether
        the auction's own prices support the outcome.
        """
        columns = {
            f"{name}_{selection}": values
            for selection in selections
            for name, values in zip(
                (*METRICS[:3], "is_equilibrium"), self._measured(rules, selection), strict=True
            )
        }
        games = pl.DataFrame({"instance": self.indices, "welfare": self.welfare, **columns})
        return games.fill_nan(None).with_columns(pl.col("^is_equilibrium_.*$").cast(pl.Boolean))
