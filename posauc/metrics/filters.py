"""Keep only some of a game's pure equilibria: those without envy, those without overbidding, or
those that a user's function accepts.

A filter picks among the equilibria of the whole game, so every bid stays open as a deviation.
"""

import reprlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from posauc.agg.games import AnyAuction
from posauc.agg.outcomes import actions_at
from posauc.agg.own_functions import call_in_words, called
from posauc.auctions.allocation import Optimum
from posauc.metrics.equilibria import Equilibria
from posauc.metrics.names import FILTERS
from posauc.metrics.own import Outcome, evaluated
from posauc.metrics.totals import has_envy, totals
from posauc.runtime.arrays import Array
from posauc.runtime.errors import PosaucError, check_choice
from posauc.runtime.user_code import load_function
from posauc.solvers.boxes import Boxes
from posauc.solvers.result import NO_ENVY

# A filter is a key of `FILTERS`, a function, or a function's name as `file.py:name`.
Filter = str | Callable[[Outcome], bool]


def loaded_filter(only: Filter) -> Filter:
    """Return a built-in filter's name or a user's function, and refuse anything else."""
    if isinstance(only, str) and ":" not in only:
        check_choice("kind of equilibrium", only, [*FILTERS, "FILE.py:NAME"])
        return only
    function = load_function(only, "filter") if isinstance(only, str) else only
    if not callable(function):
        raise PosaucError(f"the filter is a {type(function).__name__}; it must be a function")
    return function


def adjective_for(only: Filter | None) -> str:
    """Return the word for the equilibria that a filter keeps, or nothing without a filter."""
    return FILTERS.get(str(only), "accepted") if only else ""


def _rows(pure: Boxes, kept: Array) -> Boxes:
    return Boxes(pure.low[kept], pure.extra[kept])


def _without_overbids(auction: AnyAuction, pure: Boxes) -> Boxes:
    """Cut each row down to the profiles in which no bid is above the bidder's highest value."""
    highest = actions_at(auction, np.floor(auction.setting.value.max(axis=1)).astype(np.int64))
    low, extra = _rows(pure, np.all(pure.low <= highest, axis=1))
    return Boxes(low, np.minimum(extra, highest - low).astype(extra.dtype))


def _verdicts(keep: Callable[[Outcome], bool], calls: Sequence[Sequence[Outcome]]) -> Array:
    """Return the filter's answer to each call, which must be true or false."""
    answers = called("the filter", keep, calls)
    for arguments, answer in zip(calls, answers, strict=True):
        if not isinstance(answer, bool | np.bool_):
            call = call_in_words("the filter", keep, arguments)
            raise PosaucError(f"{call} returned {reprlib.repr(answer)}; it must be True or False")
    return np.array([answers], bool)


def filtered(
    auction: AnyAuction, equilibria: Equilibria, only: Filter, optimum: Optimum, unit: float = 1.0
) -> Equilibria:
    """Return the pure equilibria that the filter keeps. `unit` is one increment in money.

    A search for extremes must have kept to a built-in filter itself. Under a user's filter its ends
    and its sample no longer hold, and what is left is a part of the list.
    """
    only = loaded_filter(only)
    equilibria = replace(equilibria, mixed=[])
    pure = equilibria.pure
    if only == "envy-free":
        if not has_envy(auction):
            raise PosaucError("envy is not defined with externalities; leave out only")
        envy = totals(auction, pure.low, [])[3]
        return replace(equilibria, pure=_rows(pure, envy <= NO_ENVY * max(optimum.welfare, 1e-300)))
    if isinstance(only, str):
        return replace(equilibria, pure=_without_overbids(auction, pure))
    if pure.rows:
        judge = partial(_verdicts, only)
        judged, (kept,) = evaluated(auction, equilibria, judge, optimum.welfare, unit)
        pure = _rows(judged.pure, kept)
    is_partial = pure.rows > 0 and not equilibria.complete
    return replace(equilibria, pure=pure, extremes=None, cut_short=is_partial)
