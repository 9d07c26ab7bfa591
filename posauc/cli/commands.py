"""What each command does with the options that were given."""

import json
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from posauc.api.games import market_pieces, solve_agg, stored_pieces, write_agg
from posauc.api.markets import compare, solve
from posauc.cli.tables import comparison_text, game_text, solution_text
from posauc.cli.text import visible
from posauc.errors import PosaucError
from posauc.readers.market_files import read_market
from posauc.settings.market import Market

Options = dict[str, Any]
_READING = ("increment", "position_effects", "decimal", "encoding", "sheet")


def _market(options: Options) -> Market:
    reading = {key: options.pop(key) for key in _READING if key in options}
    return read_market(options.pop("market"), **reading)


def _only(options: Options, allowed: Iterable[str], path: Path) -> None:
    if extra := sorted(set(options) - {"market", *allowed}):
        flag = extra[0].replace("_", "-")
        raise PosaucError(f"{path}: --{flag} does not apply, since the file fixes the game")


def _print(as_json: bool, data: Any, text: str, notes: Iterable[str]) -> None:
    print(json.dumps(data, indent=1, allow_nan=False) if as_json else text)
    for note in dict.fromkeys(notes):
        print(f"Note: {visible(note)}", file=sys.stderr if as_json else sys.stdout)


def _solve(options: Options) -> None:
    as_json, path = options.pop("json"), Path(options["market"])
    if path.suffix.lower() == ".agg":
        _only(options, ("solver", "budget", "seed"), path)
        game = solve_agg(options.pop("market"), **options)
        _print(as_json, game.to_dict(), game_text(game), game.notes)
        return
    market = _market(options)
    solution = solve(market, **options)
    text = solution_text(solution, market, options.get("by", "efficiency"))
    _print(as_json, solution.to_dict(), text, solution.notes)


def _compare(options: Options) -> None:
    as_json, market = options.pop("json"), _market(options)
    names = options.pop("mechanisms", "").replace(",", " ").split()
    solutions = compare(market, names, **options)
    notes = [
        note if note in market.notes else f"{name}: {note}"
        for name, solution in solutions.items()
        for note in solution.notes
    ]
    data = {name: solution.to_dict() for name, solution in solutions.items()}
    _print(as_json, data, comparison_text(solutions), notes)


def _export(options: Options) -> None:
    output, path = options.pop("output", None), Path(options["market"])
    if (path.suffix == ".parquet") != ("instance" in options):
        raise PosaucError(f"{path}: --instance picks a game of an agg.parquet, which needs it")
    if "instance" in options:
        _only(options, ["instance", "compact"], path)
        pieces = stored_pieces(path, options["instance"], options["compact"])
    else:
        market = _market(options)
        for note in market.notes:
            print(f"Note: {visible(note)}", file=sys.stderr)
        pieces = market_pieces(market, options.pop("mechanism", "wGSP"), **options)
    if output is None:
        sys.stdout.writelines(pieces)
    else:
        write_agg(Path(output), pieces)


COMMANDS = {"solve": _solve, "compare": _compare, "export": _export}
