"""What each command does with its options. Files are read before the kernels' libraries load."""

import json
import sys
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import posauc
from posauc.auctions.rules import RuleOptions
from posauc.cli import bidding_text, tables
from posauc.cli.wording import Money, market_text
from posauc.markets.solution import Comparison
from posauc.readers.market_files import read_market
from posauc.runtime import progress
from posauc.runtime.errors import PosaucError
from posauc.runtime.terminal import visible
from posauc.runtime.words import CAUTION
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


def _call(name: str, *arguments: Any, table: str | None = None, **options: Any) -> Any:
    """`table` names a file for the result's `to_frame`."""
    with progress.shown():
        found = getattr(posauc, name)(*arguments, **options)
    if table is not None:
        from posauc.readers.table_files import write_table

        write_table(table, found.to_frame())
    return found


def check_outputs(options: Options) -> None:
    """Before any work: that they have a known format, and would overwrite no input."""
    if options["command"] == "infer" and Path(options.get("table", "")).suffix.lower() in (
        ".json",
        ".yaml",
        ".yml",
    ):
        options["market"] = options.pop("table")
    if "table" in options:
        from posauc.readers.table_files import check_table_name

        check_table_name(options["table"])
    reads_log = options["command"] in ("infer", "forecast", "design")
    inputs = (
        options["log"] if reads_log else [*filter(None, map(options.get, ("market", "limits")))]
    )
    for key in ("table", "output", "campaigns", "market" if reads_log else "log"):
        if key in options and Path(options[key]).resolve() in [
            Path(name).resolve() for name in inputs
        ]:
            raise PosaucError(
                f"{options[key]}: that would overwrite the {'log' if reads_log else 'market'}; "
                "name another file"
            )


def _print(as_json: bool, data: Any, text: str, notes: Iterable[str], last: str = "") -> None:
    if as_json:
        json.dump(data, sys.stdout, indent=1, allow_nan=False)
    notes = list(dict.fromkeys(notes))
    cautions = [] if as_json else [note for note in notes if note.startswith(CAUTION)]
    answer, gap, rest = text.partition("\n\n")
    print("" if as_json else "\n".join([answer, *map(visible, cautions)]) + f"{gap}{rest}\n")
    for note in (notes := [note for note in notes if note not in cautions]):
        print(f"Note: {visible(note)}", file=sys.stderr if as_json else sys.stdout)
    if last and not as_json:
        print(f"\n{last}" if notes else last)


def _as_read(money: Money, options: Options) -> str:
    rules: Options = dict(money.market.rules)
    rules |= {key: options[key] for key in RuleOptions.__annotations__ if key in options}
    rules |= {key: money.bid(rules[key]) for key in ("reserve", "max_bid") if key in rules}
    return market_text(money.market, money, rules, options.get("mechanism", ""))


def _private_text(solutions: Any, money: Money) -> str:
    from posauc.cli.private_text import private_text

    return private_text(solutions, money, solutions.headline())


def _on_market(name: str, text_of: Any, options: Options) -> None:
    as_json, market = options.pop("json"), _market(options)
    answer = _call(name, market, **options)
    money = Money(market, answer.optimum["welfare"])
    if market.distributions:
        text = _private_text(Comparison({answer.mechanism: answer}), money)
    else:
        text = "" if as_json else text_of(answer, money, options)
    _print(as_json, answer.to_dict(), text, answer.notes, _as_read(money, options))


def _solve(options: Options) -> None:
    if (path := Path(options["market"])).suffix.lower() not in _GAMES:
        return _on_market("solve", tables.solution_text, options)
    as_json = options.pop("json")
    _only(options, ("solver", "effort", "seed", "table", "list"), path)
    game = _call("solve_agg", options.pop("market"), **options)
    return _print(as_json, game.to_dict(), tables.game_text(game, options.get("list")), game.notes)


def _compare(options: Options) -> None:
    as_json, market = options.pop("json"), _market(options)
    names = options.pop("mechanisms", "").replace(",", " ").split()
    solutions = _call("compare", market, names, **options)
    money = Money(market, next(iter(solutions.values())).optimum["welfare"])
    text = (
        _private_text(solutions, money)
        if market.distributions
        else tables.comparison_text(solutions, money)
    )
    _print(as_json, solutions.to_dict(), text, solutions.notes, _as_read(money, options))


def _simulate(options: Options) -> None:
    if "strategy" in options:
        parts = [part.strip().rpartition("=") for part in options["strategy"].split(",")]
        named = {bidder or "*": strategy for bidder, _, strategy in parts}
        options["strategy"] = named if named.keys() - {"*"} else [part[2] for part in parts]
    _on_market("simulate", bidding_text.simulation_text, options)


def _on_log(name: str, text_of: str, options: Options) -> None:
    from posauc.cli import log_text

    as_json, found = options.pop("json"), _call(name, **options)
    text = "" if as_json else getattr(log_text, text_of)(found)
    _print(as_json, as_json and found.to_dict(), text, found.notes)


def _pace(options: Options) -> None:
    from posauc.cli.pacing_text import pacing_text

    as_json, found = options.pop("json"), _call("pace", **options)
    _print(as_json, as_json and found.to_dict(), "" if as_json else pacing_text(found), found.notes)


def _export(options: Options) -> None:
    from posauc.api.games import market_pieces, stored_market, stored_pieces, write_agg
    from posauc.readers.market_writing import SUFFIXES, write_market

    output, path = options.pop("output", None), Path(options["market"])
    if (path.suffix == ".parquet") != ("instance" in options):
        raise PosaucError(f"{path}: --instance picks a game of an agg.parquet, which needs it")
    if "instance" in options and Path(output or "").suffix.lower() in SUFFIXES:
        _only(options, ["instance", "compact", "mechanism", "distribution"], path)
        where = {key: options[key] for key in ("distribution", "mechanism") if key in options}
        entries, about = stored_market(path, options["instance"], **where)
        write_market(Path(output), entries)
        print(visible(about))
        return
    if "instance" in options:
        _only(options, ["instance", "compact"], path)
        if not options["instance"].isdecimal() or path.name == "games.parquet":
            raise PosaucError(f"{path}: this export is a market; name it with -o market.yaml")
        pieces = stored_pieces(path, int(options["instance"]), options["compact"])
    else:
        if "distribution" in options:
            raise PosaucError(f"{path}: --distribution picks among the games of a games.parquet")
        market = _market(options)
        for note in market.notes:
            print(f"Note: {visible(note)}", file=sys.stderr)
        pieces = market_pieces(market, options.pop("mechanism", "wGSP"), **options)
    if output is None:
        sys.stdout.writelines(pieces)
    else:
        write_agg(Path(output), pieces)


def _worst(options: Options) -> None:
    as_json, output = options.pop("json"), options.pop("output", None)
    found = _call("worst", market=output, **options)
    _print(as_json, found.to_dict(), tables.worst_text(found), found.notes)


COMMANDS: dict[str, Callable[[dict], None]] = {
    "solve": _solve,
    "compare": _compare,
    "check": lambda options: _on_market("check", tables.check_text, options),
    "simulate": _simulate,
    "infer": partial(_on_log, "infer", "inference_text"),
    "forecast": partial(_on_log, "forecast", "forecast_text"),
    "design": partial(_on_log, "design", "advice_text"),
    "pace": _pace,
    "export": _export,
    "worst": _worst,
}
