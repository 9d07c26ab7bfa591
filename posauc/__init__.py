"""Computational analysis of position auctions. The names in `__all__` are the public interface."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from posauc.api.check import check
    from posauc.api.games import export, solve_agg
    from posauc.api.markets import compare, solve
    from posauc.api.solution import (
        Check,
        Equilibrium,
        Extreme,
        GameSolution,
        Placement,
        Range,
        Reply,
        Solution,
    )
    from posauc.api.workflow import run
    from posauc.errors import PosaucError
    from posauc.readers.market_files import make_market, read_market
    from posauc.settings.market import Market
    from posauc.settings.setting import Setting

__all__ = [
    "Check",
    "Equilibrium",
    "Extreme",
    "GameSolution",
    "Market",
    "Placement",
    "PosaucError",
    "Range",
    "Reply",
    "Setting",
    "Solution",
    "check",
    "compare",
    "export",
    "make_market",
    "read_market",
    "run",
    "solve",
    "solve_agg",
]

# Loaded on first use, so that a job imports only what its stage needs.
_HOMES = {
    **dict.fromkeys(("export", "solve_agg"), "api.games"),
    **dict.fromkeys(("compare", "solve"), "api.markets"),
    **dict.fromkeys(
        (
            "Check",
            "Equilibrium",
            "Extreme",
            "GameSolution",
            "Placement",
            "Range",
            "Reply",
            "Solution",
        ),
        "api.solution",
    ),
    **dict.fromkeys(("make_market", "read_market"), "readers.market_files"),
    "check": "api.check",
    "run": "api.workflow",
    "PosaucError": "errors",
    "Market": "settings.market",
    "Setting": "settings.setting",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'posauc' has no attribute {name!r}")
    return getattr(importlib.import_module(f"posauc.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
