"""Run a solver by name from seeded starts, and check what it returns."""

import importlib

from posauc.agg.auction import Auction
from posauc.agg.general import GeneralGame
from posauc.seeds import stream
from posauc.solvers.naming import solver_module
from posauc.solvers.regret import checked
from posauc.solvers.result import Result

# The mixed solvers hold several dense matrices of this order.
MAX_MIXED_ACTIONS = 2_000


def run_solver(
    solver: str,
    game: Auction | GeneralGame,
    budget: int,
    starts: int = 1,
    stop_at_first: bool = True,
    seed: tuple[str | int, ...] = (),
) -> list[Result]:
    """One checked result per start. The budget applies to each."""
    if solver != "sem" and game.start[-1] > MAX_MIXED_ACTIONS:
        return [Result("out of budget", 0)]
    solve = importlib.import_module(solver_module(solver)).solve
    payoff_game = game if isinstance(game, Auction) else game.compiled
    results = []
    for start in range(starts):
        results.append(checked(game, solve(payoff_game, budget, stream(*seed, solver, start))))
        if stop_at_first and results[-1].status == "solved":
            break
    return results
