"""Computational analysis of position auctions. The names in `__all__` are the public interface."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from posauc.api.check import check
    from posauc.api.design import Recommendation, design
    from posauc.api.forecast import Forecast, forecast
    from posauc.api.games import export, solve_agg
    from posauc.api.infer import Inference, Interval, infer
    from posauc.api.markets import compare, solve
    from posauc.api.own_strategies import Turn
    from posauc.api.pace import pace
    from posauc.api.pacing_results import Pacing
    from posauc.api.private import PrivateSolution
    from posauc.api.simulate import Learner, Simulation, simulate
    from posauc.api.solution import (
        Check,
        Comparison,
        Equilibrium,
        Extreme,
        GameSolution,
        Placement,
        Range,
        Reply,
        Solution,
    )
    from posauc.api.workflow import run
    from posauc.readers.market_files import make_market, read_market
    from posauc.runtime.errors import PosaucError
    from posauc.settings.market import Market
    from posauc.settings.setting import Setting

__all__ = [
    "Check",
    "Comparison",
    "Equilibrium",
    "Extreme",
    "Forecast",
    "GameSolution",
    "Inference",
    "Interval",
    "Learner",
    "Market",
    "Pacing",
    "Placement",
    "PosaucError",
    "PrivateSolution",
    "Range",
    "Recommendation",
    "Reply",
    "Setting",
    "Simulation",
    "Solution",
    "Turn",
    "check",
    "compare",
    "design",
    "export",
    "forecast",
    "infer",
    "make_market",
    "pace",
    "read_market",
    "run",
    "simulate",
    "solve",
    "solve_agg",
]

# Loaded on first use, so that a job imports only what its stage needs.
_MODULES = {
    "api.check": ("check",),
    "api.design": ("Recommendation", "design"),
    "api.forecast": ("Forecast", "forecast"),
    "api.games": ("export", "solve_agg"),
    "api.infer": ("Inference", "Interval", "infer"),
    "api.markets": ("compare", "solve"),
    "api.own_strategies": ("Turn",),
    "api.pace": ("pace",),
    "api.pacing_results": ("Pacing",),
    "api.private": ("PrivateSolution",),
    "api.simulate": ("Learner", "Simulation", "simulate"),
    "api.solution": (
        "Check",
        "Comparison",
        "Equilibrium",
        "Extreme",
        "GameSolution",
        "Placement",
        "Range",
        "Reply",
        "Solution",
    ),
    "api.workflow": ("run",),
    "runtime.errors": ("PosaucError",),
    "readers.market_files": ("make_market", "read_market"),
    "settings.market": ("Market",),
    "settings.setting": ("Setting",),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'posauc' has no attribute {name!r}")
    return getattr(importlib.import_module(f"posauc.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
