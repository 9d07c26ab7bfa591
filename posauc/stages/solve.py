"""Run one solver on a batch of games."""

from pathlib import Path
from typing import Any

from posauc.agg.auction import Sale
from posauc.errors import PosaucError
from posauc.seeds import stream
from posauc.solvers.result import Result
from posauc.solvers.runs import run_solver
from posauc.solvers.screen import finds_pure_equilibrium
from posauc.storage.equilibria import write_equilibria
from posauc.storage.games import read_games
from posauc.storage.parquet import identity_of


def run(
    output: Path, agg: Path, solver: str, options: dict[str, Any], everywhere: bool = False
) -> None:
    identity, options = identity_of(agg), dict(options)
    optional = options.pop("games", "all") == "needed" and not everywhere

    def results(index: int, sale: Sale) -> list[Result]:
        names = [identity[key] for key in ("seed", "distribution", "auction")]
        seed, first_price = (*names, *identity["size"], index), sale.rules.first_price
        if solver == "extremes" and not sale.rules_known:
            raise PosaucError(f"{agg}: its format lacks the rules; delete it and run again")
        if solver == "extremes" and first_price:
            return []
        if optional and not first_price and finds_pure_equilibrium(sale, stream(*seed, "screen")):
            return []
        return run_solver(solver, sale, seed=seed, **options)

    runs = ((index, results(index, sale)) for index, sale in read_games(agg))
    write_equilibria(output, identity | {"solver": solver}, runs)
