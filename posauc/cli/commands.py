"""What each command does with its options. Files are read before the kernels' libraries load."""

import json
import sys
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import posauc
from posauc.api.rules import RuleOptions
from posauc.cli import bidding_text, tables
from posauc.cli.wording import Money, market_text
from posauc.readers.market_files import read_market
from posauc.runtime import progress
from posauc.runtime.errors import PosaucError
from posauc.runtime.terminal import visible
from posauc.settings.market import Market

Options = dict[str, Any]
_READING = ("increment", "position_effects", "decimal", "encoding", "sheet", "columns")
_GAMES = (".agg", ".bagg", ".nfg", ".efg", ".gbt")


def _market(options: Options) -> Market:
    reading = {key: options.pop(key) for key in _READING if key in options}
    return read_market(options.pop("market"), **reading)


def _only(options: Options, allowed: Iterable[str], path: Path) -> None:
    if extra := sorted(set(options) - {"market", *allowed}):
        flag = extra[0].replace("_", "-")
        raise PosaucError(f"{path}: --{flag} does not apply, since the file fixes the game")


def _call(name: str, *arguments: Any, **options: Any) -> Any:
    with progress.shown():
        return getattr(posauc, name)(*arguments, **options)


def _print(as_json: bool, data: Any, text: str, notes: Iterable[str], last: str = "") -> None:
    if as_json:
        json.dump(data, sys.stdout, indent=1, allow_nan=False)
    print("" if as_json else f"{text}\n")
    for note in dict.fromkeys(notes):
        print(f"Note: {visible(note)}", file=sys.stderr if as_json else sys.stdout)
    if last and not as_json:
        print(f"\n{last}" if notes else last)


def _as_read(money: Money, options: Options) -> str:
    rules = {key: options[key] for key in RuleOptions.__annotations__ if key in options}
    rules |= {key: money.bid(rules[key]) for key in ("reserve", "max_bid") if key in rules}
    return market_text(money.market, money, rules)


def _on_market(name: str, text_of: Any, options: Options) -> None:
    as_json, market = options.pop("json"), _market(options)
    answer = _call(name, market, **options)
    money = Money(market, answer.optimum["welfare"])
    text = "" if as_json else text_of(answer, money, options)
    _print(as_json, answer.to_dict(), text, answer.notes, _as_read(money, options))


def _solve(options: Options) -> None:
    if (path := Path(options["market"])).suffix.lower() not in _GAMES:
        return _on_market("solve", tables.solution_text, options)
    as_json = options.pop("json")
    _only(options, ("solver", "budget", "seed"), path)
    game = _call("solve_agg", options.pop("market"), **options)
    return _print(as_json, game.to_dict(), tables.game_text(game), game.notes)


def _compare(options: Options) -> None:
    as_json, market = options.pop("json"), _market(options)
    names = options.pop("mechanisms", "").replace(",", " ").split()
    solutions, about = _call("compare", market, names, **options), dict[str, list[str]]()
    for name, solution in solutions.items():
        for note in solution.notes:
            about.setdefault(note, []).append(name)
    notes = [n if n in market.notes else f"{', '.join(which)}: {n}" for n, which in about.items()]
    data = {name: solution.to_dict() for name, solution in solutions.items()}
    money = Money(market, solution.optimum["welfare"])
    _print(as_json, data, tables.comparison_text(solutions, money), notes, _as_read(money, options))


def _simulate(options: Options) -> None:
    if "strategy" in options:
        parts = [part.strip().rpartition("=") for part in options["strategy"].split(",")]
        named = {bidder or "*": strategy for bidder, _, strategy in parts}
        options["strategy"] = named if named.keys() - {"*"} else [part[2] for part in parts]
    if "log" in options and Path(options["log"]).resolve() == Path(options["market"]).resolve():
        raise PosaucError(
            f"{options['log']}: the log would overwrite the market; name another file"
        )
    _on_market("simulate", bidding_text.simulation_text, options)


def _on_log(name: str, text_of: str, options: Options) -> None:
    from posauc.cli import log_text

    as_json, found = options.pop("json"), _call(name, **options)
    text = "" if as_json else getattr(log_text, text_of)(found)
    _print(as_json, as_json and found.to_dict(), text, found.notes)


def _export(options: Options) -> None:
    from posauc.api.games import market_pieces, stored_pieces, write_agg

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


COMMANDS = {
    "solve": _solve,
    "compare": _compare,
    "check": lambda options: _on_market("check", tables.check_text, options),
    "simulate": _simulate,
    "infer": partial(_on_log, "infer", "inference_text"),
    "forecast": partial(_on_log, "forecast", "forecast_text"),
    "design": partial(_on_log, "design", "advice_text"),
    "export": _export,
}
