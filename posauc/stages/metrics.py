"""Unite the solvers' equilibria of a batch of games, and measure them."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from posauc.metrics.equilibria import describe, unite
from posauc.storage.equilibria import read_equilibria
from posauc.storage.games import read_games
from posauc.storage.metrics import AUCTION_SCHEMA
from posauc.storage.parquet import Row, write_rows


def run(
    output: Path,
    agg: str,
    identity: dict[str, Any],
    equilibria: dict[str, str],
    where_needed: list[str],
) -> None:
    """The solvers of `where_needed` count only on first-price games and those with no pure
    equilibrium, even where their screen missed one and they ran.
    """
    files = {
        solver: read_equilibria(Path(path), identity | {"solver": solver})
        for solver, path in equilibria.items()
    }

    def rows() -> Iterator[Row]:
        for index, game in read_games(Path(agg), identity):
            results = {solver: next(file)[1] for solver, file in files.items()}
            listed = any(run.pure and len(run.pure.low) for run in results.get("sem", ()))
            if listed and not game.first_price:
                results = {name: runs for name, runs in results.items() if name not in where_needed}
            yield {"instance": index, **describe(game, unite(game.start, results))}

    write_rows(output, "metrics", identity, AUCTION_SCHEMA, rows())
