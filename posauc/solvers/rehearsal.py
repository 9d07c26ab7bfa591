"""Compile a solver's kernels in a second process, by solving a tiny game.

On an empty cache, `compare` on 30 bidders can then compile `logit` and `gnm` while the main process
compiles `extremes`. That is over 18 s of work which it would otherwise wait for.
"""

import importlib
import os

import numpy as np

from posauc.agg.auction import AuctionGame
from posauc.auctions.rules import Rules
from posauc.runtime.first_use import WAIT_VARIABLE, call_apart
from posauc.runtime.jit import lacks_kernels
from posauc.settings.setting import Setting
from posauc.solvers import solver_module
from posauc.solvers.runs import run_solver

_SETTING = Setting(np.array([[5.0, 5], [4, 4], [3, 3]]), np.ones(3), np.array([1, 0.5]))
_BUDGET = 2_000


def needs_rehearsal(solver: str) -> bool:
    """Return whether the solver's kernels are missing and may be compiled in the background."""
    module = importlib.import_module(solver_module(solver))
    return not os.environ.get(WAIT_VARIABLE) and lacks_kernels(module)


def rehearse_apart(solver: str) -> None:
    """Rehearse the solver in another process, while this one compiles what it needs first."""
    if needs_rehearsal(solver):
        call_apart(__name__, f"rehearse({solver!r})")


def rehearse(solver: str) -> None:
    """Solve a tiny auction, which compiles the solver's kernels."""
    # The envelope's kernels are for second price, and its budget is in nanoseconds.
    mechanism, budget = ("wGSP", 10**8) if solver == "envelope" else ("GFP", _BUDGET)
    run_solver(solver, AuctionGame(_SETTING, Rules(mechanism)), budget)
