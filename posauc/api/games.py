"""Games in Gambit's `.agg` format: solve one, or write one."""

import json
import os
from pathlib import Path
from typing import Unpack

from posauc.agg.auction import Auction, auction_game
from posauc.agg.gambit_read import read_agg
from posauc.agg.gambit_write import format_agg
from posauc.agg.general import tabulate
from posauc.api.rules import RuleOptions, rules_for
from posauc.api.search import search, supports
from posauc.api.solution import GameSolution
from posauc.errors import PosaucError
from posauc.settings.market import Market
from posauc.storage.atomic import write_text

_LISTED = 1_000


def solve_agg(
    path: str | os.PathLike[str],
    *,
    solver: str | None = None,
    budget: int | None = None,
    seed: int = 0,
) -> GameSolution:
    """Find all pure equilibria, or a mixed one where there is none, or run the named `solver`."""
    game = read_agg(Path(path))
    found, notes = search(game, solver, budget, seed)
    mixed = [supports(game.start, profile) for profile in found.mixed]
    pure = found.pure.low[:_LISTED].tolist()
    return GameSolution(found.pure.total(), found.complete, pure, mixed, notes)


def _legend(game: Auction, names: list[str]) -> list[str]:
    lines = ["Bids and payoffs are in increments. Each player's first action is to stay out."]
    for i, name in enumerate(names):
        bids = game.bid[game.start[i] + 1 : game.start[i + 1]]
        rest = f"the others bid {bids[0]} to {bids[-1]}" if len(bids) else "it has no other"
        lines.append(f"Player {i + 1} is {json.dumps(name)}; {rest}.")
    return lines


def market_text(market: Market, mechanism: str, **rules: Unpack[RuleOptions]) -> str:
    applied = rules_for(market, mechanism, **rules)
    game = auction_game(market.setting, applied)
    title = f"Written by posauc: {applied}, with an increment of {market.increment:f}."
    try:
        tables = tabulate(game)
    except PosaucError as error:
        raise PosaucError(f"{error}; try a coarser increment or fewer bidders") from None
    return format_agg(tables, [title, *_legend(game, list(market.names))])


def stored_text(path: Path, instance: int) -> str:
    """One game of a workflow's `agg.parquet`."""
    from posauc.storage.games import read_game

    game, graph = read_game(path, instance)
    names = [f"bidder {i + 1}" for i in range(len(game.scale))]
    title = f"Written by posauc: instance {instance} of a workflow run."
    return format_agg(tabulate(game, graph), [title, *_legend(game, names)])


def write_agg(path: Path, text: str) -> None:
    if path.suffix.lower() != ".agg":
        raise PosaucError(f"{path}: the name of an exported game ends in .agg")
    write_text(path, text)


def export(
    market: Market,
    path: str | os.PathLike[str],
    mechanism: str = "wGSP",
    **rules: Unpack[RuleOptions],
) -> None:
    """Write the market's auction as an action-graph game for Gambit."""
    write_agg(Path(path), market_text(market, mechanism, **rules))
