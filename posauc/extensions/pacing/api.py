"""Pacing equilibria of advertisers with budgets and return targets."""

import itertools
import math
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from posauc.api.options import check_plot_name, save_plot
from posauc.auctions.rules import Rules, parse_rules
from posauc.extensions.pacing.answers import paced_under
from posauc.extensions.pacing.reader import read_campaigns
from posauc.extensions.pacing.results import Pacing
from posauc.readers.big_tables import Reading
from posauc.readers.frames import Source
from posauc.readers.market_files import check_page
from posauc.readers.table_files import check_table_name, write_table
from posauc.runtime import progress
from posauc.runtime.errors import PosaucError, unknown

_MOST_CASES = 40


def _listed(item: Any) -> list[Any]:
    if isinstance(item, str):
        return item.replace(",", " ").split()
    return list(item) if isinstance(item, Sequence | np.ndarray) else [item]


def _cases(mechanism: Any, reserve: Any, kind: str, squashing: float) -> list[Rules]:
    reserves = _listed(0.0 if reserve is None else reserve)
    pairs = list(dict.fromkeys(itertools.product(_listed(mechanism), reserves)))
    if not 0 < len(pairs) <= _MOST_CASES:
        raise PosaucError(
            f"there are {len(pairs)} mechanisms and reserves to compare; the limit is 1 to "
            f"{_MOST_CASES}"
        )
    shared = {"reserve_kind": kind, "squashing": squashing}
    cases = [parse_rules({"mechanism": name, "reserve": x} | shared, None) for name, x in pairs]
    for rules in cases:
        rules.check_for_given_bids()
    return cases


@progress.in_notebook
def pace(
    market: Source,
    *,
    position_effects: Sequence[float | str] | None = None,
    mechanism: str | Sequence[str] = "wGSP",
    reserve: float | Sequence[float] | None = None,
    reserve_kind: str = "per-click",
    squashing: float = 1.0,
    max_multiplier: float = 10.0,
    limits: Source | None = None,
    free: str | None = None,
    day: bool = False,
    seed: int = 0,
    output: str | os.PathLike[str] | None = None,
    plot: str | os.PathLike[str] | None = None,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    micros: bool = False,
) -> Pacing:
    """Several mechanisms or reserves are set side by side, and the first is described in full.

    `limits` is a second table with budgets and targets. `output` gets the allocation.
    """
    if (effects := check_page(None, position_effects)) is None:
        raise PosaucError(
            "pacing needs each slot's effect on clicks, such as --position-effects 1,0.6,0.4, "
            "or 1 for one slot"
        )
    if not (math.isfinite(max_multiplier) and max_multiplier > 0):
        raise PosaucError(f"max_multiplier is {max_multiplier}; it must be above 0")
    cases = _cases(mechanism, reserve, reserve_kind, squashing)
    check_table_name(output)
    check_plot_name(plot)
    named = read_campaigns(
        market, Reading(decimal, encoding, sheet, columns, micros=micros), limits
    )
    if free is not None and free not in named.names:
        raise PosaucError(unknown("advertiser", free, named.names[:20]))
    result = paced_under(named, cases, effects, max_multiplier, free, day, seed)
    if output is not None:
        write_table(
            output,
            result.allocation().with_columns(
                **({} if result.equilibrium else {"equilibrium": False})
            ),
        )
    save_plot(result, plot)
    return result
