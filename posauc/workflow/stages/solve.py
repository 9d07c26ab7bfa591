"""Run one solver on a batch of games."""

from pathlib import Path
from typing import Any

from posauc.agg.games import AnyAuction
from posauc.runtime.errors import PosaucError
from posauc.solvers.result import Result
from posauc.solvers.runs import run_solver
from posauc.workflow.storage.equilibria import instances_with_pure_equilibria, write_equilibria
from posauc.workflow.storage.games import read_games
from posauc.workflow.storage.parquet import identity_of


def run(
    output: Path,
    agg: Path,
    solver: str,
    options: dict[str, Any],
    pure: list[Path] | None = None,
    tag: str = "",
) -> None:
    """Solve every game or, given the files of `pure` solvers, those that need a mixed solver.

    A first-price game always needs one. Any other needs one if no pure equilibrium was found,
    unless it is too large for a graph, where a mixed solver would take minutes.
    `tag` only names an experiment's own options in the file's origin.
    """
    identity = identity_of(agg)
    solver_options = {name: value for name, value in options.items() if name != "games"}
    batch_seed = (
        identity["seed"],
        identity["distribution"],
        identity["auction"],
        *identity["size"],
    )
    already_solved: set[int] = set()
    for path in pure or []:
        already_solved |= instances_with_pure_equilibria(path, identity)

    def results(index: int, auction: AnyAuction) -> list[Result]:
        first_price = auction.rules.first_price
        if pure and not first_price and (index in already_solved or auction.large):
            return []
        if solver == "extremes" and not getattr(auction, "rules_known", True):
            raise PosaucError(f"{agg}: its format lacks the rules; delete it and run again")
        if solver == "extremes" and first_price:
            return []
        return run_solver(solver, auction, seed=(*batch_seed, index), **solver_options)

    runs = ((index, results(index, auction)) for index, auction in read_games(agg))
    write_equilibria(output, identity | {"solver": solver}, runs)
