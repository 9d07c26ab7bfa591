"""Run a solver by name from seeded starts, and check what it returns."""

import importlib
from functools import partial
from typing import Any

import numpy as np

from posauc.agg.auction import AuctionGame
from posauc.agg.general import GeneralGame
from posauc.agg.lazy import LazyGame
from posauc.agg.tabulated import ScoredGame, TabulatedGame
from posauc.runtime.seeds import stream
from posauc.solvers import solver_module
from posauc.solvers.boxes import Boxes
from posauc.solvers.needs import MAX_DENSE_ACTIONS, Traits, missing
from posauc.solvers.regret import AnyGame, checked
from posauc.solvers.restricted import solve_restricted
from posauc.solvers.result import MIXED_TOLERANCE, Result

_NOT_STARTED = Result("out of budget", 0)
# Solvers with no random part share this, since making a stream costs as much as a small search.
_UNUSED_STREAM = stream()


def _in_whole(game: GeneralGame, result: Result) -> Result:
    """Renumber a result on the game's core, so that it uses the actions of the whole game."""
    kept = np.flatnonzero(game.playable)
    pure = result.pure
    if pure is not None and game.core is not game:
        pure = Boxes.of(kept[game.core.start[:-1] + pure.low] - game.start[:-1])
    mixed = np.zeros((len(result.mixed), game.start[-1]))
    mixed[:, kept] = np.reshape(result.mixed, (-1, len(kept)))
    return Result(result.status, result.work, pure, tuple(mixed))


def _run(
    module: Any, game: AnyGame, budget: int, rng: np.random.Generator, set_up: dict, **more: Any
) -> Result:
    """Give the solver the form of the game that its traits ask for, and return its result."""
    solve = module.solve
    traits = module.TRAITS
    if isinstance(game, LazyGame) and not (traits.any_size or traits.bounds):
        return _NOT_STARTED
    if isinstance(game, AuctionGame | TabulatedGame) and missing(traits.needs, game):
        if not hasattr(module, "hand_over"):
            return _NOT_STARTED
        return module.hand_over(game, budget)
    if traits.bounds:
        return solve(game, budget, rng)
    if traits.any_size:
        return solve(game, budget, rng, **more) if isinstance(game, AuctionGame) else _NOT_STARTED
    if isinstance(game, TabulatedGame):
        game = game.tables if traits.any_scores and isinstance(game, ScoredGame) else game.general  # type: ignore[assignment]
    if isinstance(game, AuctionGame):
        if game.large and traits.restricts:
            return solve_restricted(
                game, lambda subgame, left: solve(subgame, left, rng), budget, traits.banded
            )
        if not game.small:
            return _NOT_STARTED
        game = game.tables
    if traits.dense and game.start[-1] > MAX_DENSE_ACTIONS:
        return _NOT_STARTED
    if traits.shares_set_up:
        solve = partial(solve, set_up=set_up)
    if isinstance(game, GeneralGame):
        return _in_whole(game, solve(game.core.compiled, budget, rng))
    return solve(game, budget, rng)


def traits_of(solver: str) -> Traits:
    """Return what the named solver takes and needs."""
    return importlib.import_module(solver_module(solver)).TRAITS


def run_solver(
    solver: str,
    game: AnyGame,
    budget: int,
    starts: int = 1,
    stop_at_first: bool = True,
    seed: tuple[str | int, ...] = (),
    accepted_regret: float = MIXED_TOLERANCE,
    **more: Any,
) -> list[Result]:
    """Run the named solver, and return one checked result for each start that was made.

    Each start has the whole `budget`, and its own random stream derived from `seed`. A result with
    no work means that the solver does not take the game. `more` is passed on to the solver.
    """
    module = importlib.import_module(solver_module(solver))
    results = []
    set_up: dict[str, Any] = {}
    for start in range(starts):
        rng = stream(*seed, solver, start) if module.TRAITS.random else _UNUSED_STREAM
        result = _run(module, game, budget, rng, set_up, **more)
        results.append(checked(game, result, accepted_regret))
        if not result.work or (stop_at_first and results[-1].status == "solved"):
            break
    return results
