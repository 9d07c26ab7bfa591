"""Run one solver on a batch of games."""

from pathlib import Path
from typing import Any

from posauc.agg.auction import Auction
from posauc.seeds import stream
from posauc.solvers.result import Result
from posauc.solvers.runs import run_solver
from posauc.solvers.screen import finds_pure_equilibrium
from posauc.storage.equilibria import write_equilibria
from posauc.storage.games import read_games


def run(
    output: Path, agg: str, identity: dict[str, Any], solver: str, games: str, **options: Any
) -> None:
    def results(index: int, game: Auction) -> list[Result]:
        names = [identity[key] for key in ("seed", "distribution", "auction")]
        seed = (*names, *identity["size"], index)
        optional = games == "needed" and not game.first_price
        if optional and finds_pure_equilibrium(game, stream(*seed, "screen")):
            return []
        return run_solver(solver, game, seed=seed, **options)

    runs = ((index, results(index, game)) for index, game in read_games(Path(agg), identity))
    write_equilibria(output, identity | {"solver": solver}, runs)
