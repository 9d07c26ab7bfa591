"""`simulate`."""

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack

from posauc.api.options import (
    Utility,
    as_market,
    check_plot_name,
    rules_for,
    save_plot,
    with_utility,
)
from posauc.auctions.mechanisms import Mechanism
from posauc.auctions.rules import RuleOptions
from posauc.extensions.learning.names import UPDATES
from posauc.extensions.learning.simulation import Simulation, Strategy, simulated
from posauc.readers.frames import Source
from posauc.runtime import progress
from posauc.runtime.errors import PosaucError, check_choice
from posauc.settings.market import Market

# Rounds x bidders.
MAX_BIDS = 10**9


def _check_run(market: Market, rounds: int, updates: str | None, step: float, log: Any) -> None:
    most = MAX_BIDS // len(market.names)
    if not 1 <= rounds <= most or rounds != int(rounds):
        raise PosaucError(
            f"rounds is {rounds}; for this market it must be a whole number from 1 to {most:,}"
        )
    if not (math.isfinite(step) and step > 0):
        raise PosaucError(f"step is {step}; it must be above 0")
    check_choice("kind of updates", updates or UPDATES[0], UPDATES)
    if log is not None:
        from posauc.readers.table_files import MAX_SHEET_ROWS, check_table_name

        check_table_name(log)
        if Path(log).suffix.lower() == ".xlsx" and rounds * len(market.names) > MAX_SHEET_ROWS:
            raise PosaucError(f"{log}: over {MAX_SHEET_ROWS:,} rows need .csv or .parquet")


@progress.in_notebook
def simulate(
    market: Market | Source,
    strategy: Strategy | Sequence[Strategy] | Mapping[str, Strategy] = "hedge",
    rounds: int = 10_000,
    *,
    mechanism: str | Mechanism = "wGSP",
    updates: str | None = None,
    step: float = 1.0,
    bids: Sequence[float] | None = None,
    seed: int = 0,
    log: str | os.PathLike[str] | None = None,
    plot: str | os.PathLike[str] | None = None,
    utility: Utility = None,
    **rules: Unpack[RuleOptions],
) -> Simulation:
    """Play `rounds` auctions, from `bids` if they are given, or else from the market's own."""
    market = with_utility(as_market(market), utility)
    applied = rules_for(market, mechanism, **rules)
    _check_run(market, rounds, updates, step, log)
    check_plot_name(plot)
    result = simulated(market, applied, strategy, rounds, updates, step, bids, seed, log)
    save_plot(result, plot)
    return result
