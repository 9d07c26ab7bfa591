"""Find one game's equilibria, within budgets that bound time and memory at any size."""

import numpy as np

from posauc.agg.auction import Auction
from posauc.agg.general import GeneralGame
from posauc.api.budgets import default_budget, fallbacks, starts
from posauc.arrays import Floats, Ints
from posauc.errors import PosaucError, check_choice
from posauc.metrics.equilibria import Equilibria, unite
from posauc.solvers.registry import SOLVERS
from posauc.solvers.result import Result
from posauc.solvers.runs import MAX_MIXED_ACTIONS, run_solver


def _notes(
    game: Auction | GeneralGame, results: dict[str, list[Result]], found: Equilibria
) -> list[str]:
    notes = []
    coarser = "a coarser increment or " if isinstance(game, Auction) else ""
    for solver, runs in results.items():
        if runs[-1].status == "failed":
            notes.append(f"{solver} failed on this game.")
        elif runs[-1].status != "solved" and not runs[-1].work:
            limit = f"{MAX_MIXED_ACTIONS:,} actions" if solver != "sem-mixed" else "small games"
            notes.append(f"{solver} did not start: it is limited to {limit}.")
        elif runs[-1].status != "solved":
            notes.append(f"{solver} ran out of budget after {runs[-1].work:,} steps.")
    if "sem" not in results:
        notes.append("Pure equilibria were not enumerated, so others may exist.")
    elif not found.complete:
        notes.append(
            "The result is incomplete: it covers only the equilibria found, which are no fair "
            f"sample. Try {coarser}a larger budget."
        )
    if not (len(found.pure.low) or found.mixed) and list(results) != ["sem"]:
        notes.append(f"No equilibrium was found, though one exists. Try {coarser}a larger budget.")
    return notes


def search(
    game: Auction | GeneralGame, solver: str | None, budget: int | None, seed: int
) -> tuple[Equilibria, list[str]]:
    """Without a `solver`: all pure equilibria, or if there is none, the first mixed one found.

    `budget` is that of the named solver, or else of the pure search.
    """
    if budget is not None and not 1 <= budget <= 10**15:
        raise PosaucError(f"budget is {budget}; it must be from 1 to 10^15")
    first, results = solver or "sem", dict[str, list[Result]]()
    check_choice("solver", first, SOLVERS)
    for name in [first, *(() if solver else fallbacks(game))]:
        given = int(budget) if budget and name == first else default_budget(name, game)
        runs = run_solver(name, game, given, starts(name, game), seed=(seed,))
        results[name] = runs
        too_large = game.start[-1] > MAX_MIXED_ACTIONS and name != "sem"
        if too_large or runs[-1].mixed or (runs[-1].pure and len(runs[-1].pure.low)):
            break
    if solver == "sem-mixed":  # It lists pure equilibria too, and they should count as such.
        results["sem"] = run_solver("sem", game, default_budget("sem", game))
    found = unite(game.start, results)
    return found, _notes(game, results, found)


def supports(start: Ints, profile: Floats) -> list[dict[int, float]]:
    """For each player, the probability of each action that it plays."""
    return [
        {action: float(mix[action]) for action in np.flatnonzero(mix).tolist()}
        for mix in np.split(profile, start[1:-1])
    ]
