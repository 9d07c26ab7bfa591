"""Turn a stored game into a market file that carries its rules."""

import json
import shlex
from decimal import Decimal
from pathlib import Path
from typing import Any

import polars as pl

from posauc.agg.auction import AuctionGame
from posauc.agg.games import AnyAuction
from posauc.auctions.mechanisms import is_code, label_of, stand_in
from posauc.auctions.rules import Rules
from posauc.metrics.names import RULE_PARAMETERS, SIZE_PARAMETERS
from posauc.readers.market_files import described
from posauc.runtime.errors import PosaucError, check_choice, unknown
from posauc.workflow.analysis.outcomes import varied_in
from posauc.workflow.config.experiments import Cell, effective
from posauc.workflow.config.layout import auction_folder, size_folder
from posauc.workflow.config.sweeps import varied_distributions
from posauc.workflow.storage.frames import read_frame
from posauc.workflow.storage.games import read_game
from posauc.workflow.storage.instances import SETTING_COLUMNS, setting_of
from posauc.workflow.storage.parquet import read_rows
from posauc.workflow.storage.stamps import read_origin

# The labels by which a command can pick among an experiment's games.
_CHOICES = ("distribution", "mechanism", *RULE_PARAMETERS)


def _chosen(path: Path, instance: str, where: dict[str, Any], is_one_game: bool) -> dict[str, Any]:
    """Return the row of an experiment's games that has these labels and this instance.

    Rows may share a market and differ in their auctions, unless the choice `is_one_game`.
    """
    games = read_frame(path, "experiment")
    for column, name in where.items():
        check_choice("column", column, games.columns)
        labels = games[column].unique(maintain_order=True).to_list()
        if name not in labels:
            raise PosaucError(unknown(column, name, map(str, labels)))
        games = games.filter(pl.col(column) == name)
    open_choices = [key for key in _CHOICES if key in games and games[key].n_unique() > 1]
    if is_one_game and open_choices:
        flags = " and ".join(f"--{key.replace('_', '-')}" for key in open_choices)
        raise PosaucError(f"{path}: it holds several kinds of game; name the {flags}")
    if instance == "worst":
        games = games.drop_nulls("efficiency_min").sort("efficiency_min", maintain_order=True)
    else:
        games = games.filter(instance=int(instance))
        if is_one_game and len(games) > 1:
            raise PosaucError(
                f"{path}: several games are instance {instance}; name one's agg.parquet"
            )
        if games.select("distribution", *varied_in(games), *SIZE_PARAMETERS).n_unique() > 1:
            raise PosaucError(
                f"{path}: several markets are instance {instance}; name a --distribution, or "
                "export from the instances.parquet of one size and one value of vary"
            )
    if games.is_empty():
        raise PosaucError(f"{path}: no game there is instance {instance}")
    return games.row(0, named=True)


def _settings(path: Path) -> dict[str, Any]:
    """Return the settings of the job that wrote a file. The first release stored none."""
    origin = read_origin(path)
    return origin.settings if origin else {}


def _rules(fields: dict[str, Any]) -> Rules:
    """Build the rules without loading a user's mechanism, of which only the name is needed."""
    name = fields["mechanism"]
    if is_code(name):
        fields = fields | {"mechanism": stand_in(name)}
    return effective(Rules(**fields))


def _rules_of(game: dict[str, Any], entry: dict[str, Any]) -> Rules:
    """Return a game's rules. Its row has a label and the swept rules, and `entry` has the rest."""
    label = game["mechanism"]
    fields = {key: game[key] for key in RULE_PARAMETERS if key in game}
    variants = entry.get("variants") or {}
    if label in variants:
        fields |= {"mechanism": "wGSP"} | variants[label]
        fields |= {"squashing": float(fields["squashing"]), "max_bid": fields["max_bid"] or 0}
    else:
        names = {label_of(name): name for name in entry.get("mechanisms", ())}
        fields["mechanism"] = names.get(label, label)
    return _rules(fields)


def _market(
    row: dict[str, Any], games: Path, rules: Rules, entry: dict[str, Any], about: str
) -> tuple[dict[str, Any], str]:
    """Return a stored row's market, and `about` with what else is needed to solve the same game."""
    # A user's functions saw money, so the market keeps the increment of its games.
    encoding = _settings(games)
    increment = Decimal(f"{encoding.get('increment', 1):.15g}")
    options = {key: value for key, value in vars(rules).items() if value != getattr(Rules(), key)}
    for key in {"reserve", "max_bid"} & set(options):
        options[key] = float(options[key] * increment)
    market = described(setting_of(row), increment)
    in_file = {key: options.pop(key) for key in RULE_PARAMETERS if key in options}
    if in_file:
        market["rules"] = in_file
    if "risk_aversion" in encoding:
        for bidder in market["bidders"]:
            bidder["risk_aversion"] = encoding["risk_aversion"]
    given = entry | encoding
    options |= {
        key: given[key] for key in ("only", "utility", "concept", "precision") if key in given
    }
    about += ". Money is in increments." if increment == 1 else "."
    if options:
        flags = (f"--{key} {shlex.quote(str(value))}" for key, value in options.items())
        about += f" For the same game, solve it with {' '.join(flags)}"
    return market, about


def _located(
    path: Path, instance: str, where: dict[str, Any], is_one_game: bool
) -> tuple[dict[str, Any], Path, Rules, dict[str, Any], str]:
    """Find a stored instance, and return the arguments of `_market`."""
    if not (instance.isdecimal() or (instance, path.name) == ("worst", "games.parquet")):
        raise PosaucError(
            f"instance is {instance!r}; it must be a number or, in an experiment's games.parquet, "
            "worst"
        )
    files = [path]
    about = f"Instance {instance}"
    rules = Rules()
    auction = auction_folder(rules)
    entry = {}
    if path.name == "games.parquet":
        game = _chosen(path, instance, where, is_one_game)
        entry = _settings(path).get("entry", {})
        rules = _rules_of(game, entry)
        size: Any = [game[name] for name in SIZE_PARAMETERS]
        points = varied_distributions(entry | {"distributions": [game["distribution"]]})
        name = next(name for name, point in points.items() if set(point.columns) <= game.items())
        folder = path.resolve().parents[1] / size_folder(name, size)
        preferences = entry.get("utility", ""), game.get("risk_aversion", 0)
        auction = Cell(name, size, rules, None, (), *preferences).auction
        files = sorted(folder.glob("*/instances.parquet"))
        instance = game["instance"]
        about = f"Instance {instance} of {name}"
        if game["efficiency_min"] is not None:
            about += f", where the worst equilibrium found for {game['mechanism']} has an "
            about += f"efficiency of {game['efficiency_min']:.3f}"
    for file in files:
        kind = "instances" if file.name == "instances.parquet" else "games"
        for row in read_rows(file, kind, columns=[*SETTING_COLUMNS, "rules"]):
            if row["instance"] != int(instance):
                continue
            if row.get("rules"):
                rules = _rules(json.loads(row["rules"]))
                games = file
            else:
                games = file.parent / auction / "agg.parquet"
            return row, games, rules, entry, about
    raise PosaucError(f"{path}: instance {instance} is not stored there, or beside it under games/")


def stored_market(path: Path, instance: str, **where: Any) -> tuple[dict[str, Any], str]:
    """Return the contents of a market file for a stored game, and a description of it.

    `path` is a batch's instances or games, or an experiment's `games.parquet`. In the last, the
    instance "worst" is the one with the least efficient equilibrium.
    """
    return _market(*_located(path, instance, where, is_one_game=False))


def stored_game(path: Path, instance: str, where: dict[str, Any]) -> tuple[AnyAuction, float]:
    """Return the one game that has the labels `where`, and its increment in money."""
    if path.name == "instances.parquet" or (where and path.name != "games.parquet"):
        raise PosaucError(
            f"{path}: a game is an instance of an agg.parquet, which takes no other choice, or a "
            "row of an experiment's games.parquet"
        )
    row, games, *_ = _located(path, instance, where, is_one_game=True)
    game = read_game(games, row["instance"])
    if isinstance(game, AuctionGame) and not game.rules_known:
        raise PosaucError(f"{games}: this older file lacks its rules; run the workflow again")
    return game, _settings(games).get("increment", 1)
