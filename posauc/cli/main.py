"""Parse the command line. Heavy modules load only once a command needs them."""

import argparse
import io
import os
import re
import sys
from collections.abc import Sequence
from typing import Any

from posauc.auctions.rules import MECHANISMS, RESERVE_KINDS, ROUNDINGS, TIES
from posauc.cli.text import visible
from posauc.errors import PosaucError
from posauc.solvers.registry import SOLVERS

_RUN = """Run the workflow in this folder. Targets and options go to Snakemake, as in
`posauc run main --cores 2`. --quick runs every stage on a few instances."""


def _either(names: Any) -> str:
    return ", ".join(names)


def _numbers(text: str) -> list[float]:
    return [float(word) for word in re.split(r"[,\s]+", text.strip(" []"))]


def _count(text: str) -> int:
    try:
        return int(float(text))
    except OverflowError:
        raise ValueError from None


_numbers.__name__, _count.__name__ = "list of numbers", "count"  # argparse's errors show these.


def _market_options(parser: argparse.ArgumentParser, market_help: str) -> None:
    parser.add_argument("market", metavar="MARKET", help=market_help)
    add = parser.add_argument_group("reading a market").add_argument
    add("--increment", type=float, metavar="MONEY", help="the step between bids")
    add(
        "--position-effects",
        type=_numbers,
        metavar="E1,E2,...",
        help="each slot's effect on clicks",
    )
    add("--decimal", metavar="MARK", help="point or comma, where a table leaves it open")
    add("--encoding", metavar="NAME", help="the code page of a file that is not Unicode")
    add("--sheet", metavar="NAME", help="the worksheet of an xlsx file")
    add = parser.add_argument_group("auction rules (the first choice is the default)").add_argument
    add("--ties", help=_either(TIES))
    add("--rounding", help=_either(sorted(ROUNDINGS, key=lambda name: name != "up")))
    add("--reserve", type=float, metavar="MONEY", help="the lowest price; one increment by default")
    add("--reserve-kind", metavar="KIND", help=_either(RESERVE_KINDS))
    add("--squashing", type=float, metavar="S", help="weigh bids by quality^S; 1 by default")


def _search_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("solving").add_argument
    add("--solver", help=f"{_either(SOLVERS)}; by default sem, then a mixed solver if need be")
    add("--budget", type=_count, metavar="N", help="the most work for that solver, or for sem")
    add("--seed", type=int, help="for the starts of gnm and simpdiv")
    parser.add_argument("--json", action="store_true", help="print JSON, for programs")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("posauc", description="Equilibria of position auctions.")
    parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, words: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=words, description=words, allow_abbrev=False)

    market, mechanism = (
        "a JSON, YAML, CSV, TSV or xlsx file",
        f"{_either(MECHANISMS)}; wGSP by default",
    )
    solve = command("solve", "Find a market's equilibria under one mechanism.")
    _market_options(solve, f"{market}, or a game in Gambit's .agg format")
    solve.add_argument("--mechanism", help=mechanism)
    solve.add_argument(
        "--by", metavar="METRIC", help="what ranks equilibria; efficiency by default"
    )
    _search_options(solve)
    compare = command("compare", "Set the mechanisms side by side on one market.")
    _market_options(compare, market)
    compare.add_argument("--mechanisms", metavar="A,B,...", help="by default, all that apply")
    compare.add_argument("--plot", metavar="FILE", help="also draw a .png, .pdf or .svg")
    _search_options(compare)
    export = command("export", "Write an auction in Gambit's .agg format.")
    _market_options(export, f"{market}, or an agg.parquet of the workflow")
    export.add_argument("--mechanism", help=mechanism)
    export.add_argument("--instance", type=int, metavar="N", help="which game of an agg.parquet")
    export.add_argument(
        "--compact", action="store_true", help="list payoffs without configurations"
    )
    export.add_argument("-o", "--output", metavar="FILE", help="standard output by default")
    command("run", _RUN)
    return parser


def _dispatch(words: Sequence[str]) -> None:
    if words[:1] == ["run"] and words[1:] not in (["-h"], ["--help"]):
        from posauc.api.workflow import snakemake_command

        os.execv(sys.executable, snakemake_command(words[1:]))
    parser = _parser()
    given = {
        key: value for key, value in vars(parser.parse_args(words)).items() if value is not None
    }
    if given.pop("version"):
        from importlib.metadata import version

        print(f"posauc {version('posauc')}")
    elif "command" not in given:
        parser.error("name a command")
    else:
        os.environ.setdefault("MPLBACKEND", "agg")
        from posauc.cli.commands import COMMANDS

        COMMANDS[given.pop("command")](given)


def main(words: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        _dispatch(list(sys.argv[1:] if words is None else words))
        sys.stdout.flush()
    except PosaucError as error:
        print(f"posauc: {visible(str(error))}", file=sys.stderr)
        return 1
    except MemoryError:
        print("posauc: out of memory; try a coarser increment or a smaller budget", file=sys.stderr)
        return 1
    except OSError as error:
        if not isinstance(error, BrokenPipeError):
            print(f"posauc: {error}", file=sys.stderr)
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Python flushes once more as it exits.
        return 1
    except KeyboardInterrupt:
        return 130
    return 0
