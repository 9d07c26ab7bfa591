"""The core's commands. A market is read before the kernels' libraries load."""

import sys
from collections.abc import Iterable
from functools import partial
from pathlib import Path

from posauc.cli.flags import (
    INCREMENT,
    JSON,
    MARKET,
    MARKET_FILE,
    MECHANISM,
    PLOT,
    RULES,
    TABLE,
    Command,
    Flag,
    Options,
    count,
    list_of_numbers,
)
from posauc.cli.printing import call_and_print, call_on_market, market_from
from posauc.metrics.names import RULE_PARAMETERS
from posauc.runtime import progress
from posauc.runtime.errors import PosaucError
from posauc.runtime.words import visible
from posauc.solvers.registry import SOLVERS

_GAME_FILES = (".agg", ".bagg", ".nfg", ".efg", ".gbt")
_LISTING_OPTIONS = ("mechanism", "only", "metrics", "utility", "effort", "instance", "distribution")
_SHOWN_EQUILIBRIA = 10  # of a game file, on a terminal


def _allow_only(options: Options, allowed: Iterable[str], path: Path) -> None:
    """Refuse the flags that have no meaning for a file that fixes the whole game."""
    extra = sorted(set(options) - {"market", *allowed})
    if extra:
        flag = extra[0].replace("_", "-")
        raise PosaucError(f"{path}: --{flag} does not apply, since the file fixes the game")


def _list_equilibria(options: Options) -> None:
    """Write the table of all pure equilibria of a market or a stored game."""
    from posauc.api.listing import equilibria
    from posauc.metrics.filters import adjective_for

    output = options.pop("equilibria")
    if "instance" in options:
        market = options.pop("market")
    elif Path(options["market"]).name in ("games.parquet", "agg.parquet"):
        raise PosaucError(f"{options['market']}: name one of its games with --instance")
    else:
        market = market_from(options)
        for note in market.notes:
            print(f"Note: {visible(note)}", file=sys.stderr)
    for key in sorted(set(options) - {*_LISTING_OPTIONS, *RULE_PARAMETERS}):
        flag = "output" if key == "table" else key.replace("_", "-")
        raise PosaucError(f"--{flag} does not apply with --equilibria")
    with progress.shown():
        equilibria(market, output=output, **options)
    kind = f"{adjective_for(options.get('only'))} pure equilibria".strip()
    print(f"All {kind} are in {visible(output)}.")


def _solve(options: Options) -> None:
    """Solve a game file or a market, as the file's suffix says."""
    path = Path(options["market"])
    if path.suffix.lower() in _GAME_FILES:
        _allow_only(
            options,
            ("solver", "effort", "seed", "concept", "precision", "table", "list", "json"),
            path,
        )
        options["path"] = options.pop("market")
        if not {"json", "table"} & set(options):
            options.setdefault("list", _SHOWN_EQUILIBRIA)
        call_and_print("solve_agg", options)
    elif "equilibria" in options:
        _list_equilibria(options)
    elif {"instance", "distribution"} & set(options):
        raise PosaucError("--instance and --distribution pick a stored game for --equilibria")
    else:
        call_on_market("solve", options)


def _compare(options: Options) -> None:
    options["mechanisms"] = options.get("mechanisms", "").replace(",", " ").split()
    call_on_market("compare", options)


def _export(options: Options) -> None:
    """Write a stored instance as a market file, or a market or a stored game as an `.agg` file."""
    from posauc.api.games import market_pieces, stored_market, stored_pieces, write_agg
    from posauc.readers.market_files import SUFFIXES, write_market

    path = Path(options["market"])
    output = options.pop("output", None)
    compact = options.pop("compact", False)
    if (path.suffix == ".parquet") != ("instance" in options):
        raise PosaucError(f"{path}: --instance picks a game of an agg.parquet, which needs it")
    if "instance" in options and Path(output or "").suffix.lower() in SUFFIXES:
        _allow_only(options, ["instance", "mechanism", "distribution"], path)
        where = {key: options[key] for key in ("distribution", "mechanism") if key in options}
        entries, about = stored_market(path, options["instance"], **where)
        write_market(Path(output), entries)
        print(visible(about))
        return
    if "instance" in options:
        _allow_only(options, ["instance"], path)
        if not options["instance"].isdecimal() or path.name == "games.parquet":
            raise PosaucError(f"{path}: this export is a market; name it with -o market.yaml")
        pieces = stored_pieces(path, int(options["instance"]), compact)
    else:
        if "distribution" in options:
            raise PosaucError(f"{path}: --distribution picks among the games of a games.parquet")
        market = market_from(options)
        for note in market.notes:
            print(f"Note: {visible(note)}", file=sys.stderr)
        pieces = market_pieces(market, options.pop("mechanism", "wGSP"), compact, **options)
    if output is None:
        sys.stdout.writelines(pieces)
    else:
        write_agg(Path(output), pieces)


def _worst(options: Options) -> None:
    options["market"] = options.pop("output", None)
    call_and_print("worst", options)


_FINDERS = [name for name in SOLVERS if name != "envelope"]
_SOLVING = (
    Flag(
        "--solver",
        "NAME",
        f"{', '.join(_FINDERS)}; by default chosen to suit the game",
    ),
    Flag("--effort", "N", "the most work for that solver, or for the pure search", count),
    Flag("--seed", "N", "for samples, and the starts of gnm and simpdiv", int),
    Flag("--only", "KIND", "the equilibria to keep: envy-free, no-overbidding or FILE.py:NAME"),
    Flag(
        "--metric",
        "FILE.py:NAME",
        "a function of an outcome, to range over the equilibria; repeat it for more",
        option="metrics",
        action="append",
    ),
    Flag("--envelope", "WHEN", "bounds on all equilibria: always or never; by default where quick"),
    Flag("--concept", "NAME", "nash, correlated, coarse (coarse correlated) or logit"),
    Flag("--precision", "X", "of the logit equilibrium, per unit of money per search", float),
)
_STORED = (
    Flag("--instance", "N", "which stored game: its number, or worst"),
    Flag("--distribution", "NAME", "among those of a games.parquet"),
)
_SOLVE = (
    MECHANISM,
    Flag("--by", "METRIC", "what ranks equilibria; efficiency by default"),
    Flag("--list", "N", "print up to N pure equilibria", count),
    Flag("--equilibria", "FILE", "write every pure equilibrium to a .parquet, .csv or .xlsx"),
    *_STORED,
)
_MECHANISMS = Flag("--mechanisms", "A,B,...", "by default, all that apply")
_BIDS = Flag("--bids", "B1,B2,...", "by default, the bid column", list_of_numbers)
_EXPORT = (
    MECHANISM,
    *_STORED,
    Flag("--compact", "", "list payoffs without configurations"),
    Flag("-o --output", "FILE", "an .agg, .json or .yaml; standard output by default"),
)
_WORST = (
    MECHANISM,
    Flag("--bidders", "N", "3 by default", count),
    Flag("--slots", "N", "2 by default", count),
    Flag("--increments", "N", "20 by default", count),
    Flag("--starts", "N", "20 by default", count),
    INCREMENT._replace(help="the step between bids; 1 by default"),
    Flag("--seed", "N", "for the starts", int),
    Flag("-o --output", "FILE", "write the worst market as .json or .yaml"),
    JSON,
)

COMMANDS = (
    Command(
        "solve",
        "Find a market's equilibria under one mechanism.",
        _solve,
        ("market", f"{MARKET_FILE}, or a game in Gambit's .agg format"),
        {"": (*_SOLVE, PLOT, TABLE, JSON), **MARKET, "solving": _SOLVING},
        ("table", "equilibria"),
    ),
    Command(
        "check",
        "Show who pays what at given bids, and whether they are an equilibrium.",
        partial(call_on_market, "check"),
        ("market", MARKET_FILE),
        {"": (MECHANISM, _BIDS, TABLE, JSON), **MARKET},
    ),
    Command(
        "compare",
        "Set the mechanisms side by side on one market.",
        _compare,
        ("market", MARKET_FILE),
        {"": (_MECHANISMS, PLOT, TABLE, JSON), **MARKET, "solving": _SOLVING},
    ),
    Command(
        "export",
        "Write an auction in Gambit's .agg format, or a stored instance as a market.",
        _export,
        ("market", f"{MARKET_FILE}, or an agg.parquet or games.parquet of the workflow"),
        {"": _EXPORT, **MARKET},
    ),
    Command(
        "worst",
        "Search for a market with a high price of anarchy.",
        _worst,
        None,
        {"": _WORST, **RULES},
    ),
)
