"""A game file holds one action-graph game per row. docs/outputs.md describes the columns.

A row holds the setting, the rules, the arrays of the action graph, and the payoffs in factored
form. The actions and their levels are stored only in the graph. A user's mechanism is stored with
all its prices, and a user's utility with all its values, so that reading a game runs neither.

Format 7 adds the columns `fees`, `chances` and `firsts`, for an outcome function.
Format 6 adds the columns `risk_aversion` and `utilities`.
Formats 1 to 4 have a column `level`, from which the graph is built again when it is needed.
Format 1 has no rules, and no price in it exceeds the bid.
"""

import json
from collections.abc import Container, Iterable, Iterator
from dataclasses import fields
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from posauc.agg.auction import AuctionGame, PriceTable, capped_table
from posauc.agg.by_profile import ProfileGame
from posauc.agg.encoders import encoder_for
from posauc.agg.games import AnyAuction
from posauc.agg.graph import ActionGraph
from posauc.agg.placements import Allocations, outcomes_of
from posauc.agg.tabulated import (
    Priced,
    RiskAverse,
    ScoredGame,
    TabulatedGame,
    Utility,
    risk_neutral,
)
from posauc.auctions.mechanisms import stand_in
from posauc.auctions.rules import Rules
from posauc.runtime.arrays import Floats, Ints
from posauc.runtime.errors import PosaucError
from posauc.workflow.storage.instances import SETTING_COLUMNS, setting_of
from posauc.workflow.storage.parquet import FLOATS, INTS, Row, read_rows, write_rows

# The arcs and the function nodes are most of a file, and solvers do not need them.
_ARC_COLUMNS = ("arc_start", "source", "kind", "default", "weight_row")
_PLACED_COLUMNS = ("positions", "prices", "fees", "chances", "firsts")
_OLDER_COLUMNS = ("level", "first_price")
_SCHEMA = pa.schema(
    SETTING_COLUMNS
    | dict.fromkeys(("rules", "encoder"), pa.string())
    | dict.fromkeys(("start", "node", "weights", *_ARC_COLUMNS), INTS)
    | dict.fromkeys(("bid", "price", "own_from", "positions", "firsts"), INTS)
    | dict.fromkeys(("prices", "fees", "chances", "risk_aversion", "utilities"), FLOATS)
)


def _game_columns(auction: AnyAuction) -> Row:
    """Run the game's encoder, and return the columns of its graph and its payoffs."""
    if isinstance(auction, ProfileGame):
        payoffs = {"bid": auction.bid, **dict(zip(_PLACED_COLUMNS, auction.placed, strict=True))}
        return {"encoder": "profiles", **vars(auction.graph), **payoffs}
    if isinstance(auction, ScoredGame):
        payoffs = {"bid": auction.bid, "prices": auction.queries[0].price}
        return {"encoder": "scores", **vars(auction.graph), **payoffs}
    assert isinstance(auction, AuctionGame)
    if auction.large:
        return {"encoder": "too large"}
    encoder = encoder_for(auction.tables)
    graph = encoder.graph(auction.tables)
    return {"encoder": encoder.name, **auction.prices._asdict(), **vars(graph)}


def _utility_columns(auction: AnyAuction, utility: Utility | None) -> Row:
    """Return the risk aversions, or else the utility of each value and price in the game."""
    if utility is None:
        return {}
    if isinstance(utility, RiskAverse):
        return {"risk_aversion": utility.aversions}
    triples = []

    def recorded(i: int, value: float, prices: Floats) -> Floats:
        utilities = utility(i, value, prices)
        distinct, firsts = np.unique(prices, return_index=True)
        triples.append(np.column_stack((np.full(len(firsts), value), distinct, utilities[firsts])))
        return utilities

    # Building the payoffs asks for just the cases that a reader will ask for.
    if isinstance(auction, ScoredGame):
        shared = auction.setting, auction.rules, auction.start, auction.bid
        ScoredGame(*shared, auction.queries, recorded)
    elif isinstance(auction, ProfileGame):
        outcomes_of(auction.setting, auction.placed, recorded)
    return {"utilities": np.unique(np.concatenate(triples), axis=0)}


def _stored_utility(row: Row) -> Utility:
    if row.get("risk_aversion") is not None:
        return RiskAverse(row["risk_aversion"])
    if row.get("utilities") is None:
        return risk_neutral
    triples = row["utilities"].reshape(-1, 3)

    def looked_up(i: int, value: float, prices: Floats) -> Floats:
        _, stored_prices, utilities = triples[triples[:, 0] == value].T
        return utilities[stored_prices.searchsorted(prices)]

    return looked_up


def write_games(
    path: Path,
    identity: Any,
    games: Iterable[tuple[int, AnyAuction]],
    utility: Utility | None = None,
) -> None:
    """Store each game under the number of its instance. All were built with that `utility`."""
    rows = (
        {"instance": index, "rules": json.dumps(vars(auction.rules))}
        | vars(auction.setting)
        | _game_columns(auction)
        | _utility_columns(auction, utility)
        for index, auction in games
    )
    write_rows(path, "games", identity, _SCHEMA, rows)


@cache
def _rules(stored: str) -> Rules:
    return Rules(**json.loads(stored))


def _levels(row: Row) -> Ints:
    """Return each action's level, which is the weight of its node in the graph's last row."""
    if "level" in row:
        return row["level"]
    return row["weights"][-len(row["node"]) :][row["node"]]


def _graph(row: Row) -> ActionGraph | None:
    """Return the stored graph, or None if its arcs were not read or the format is older."""
    if "encoder" not in row or "source" not in row:
        return None
    arcs = {name: row[name] for name in _ARC_COLUMNS}
    weights = row["weights"].reshape(-1, len(row["node"]))
    return ActionGraph(row["start"], row["node"], weights=weights, **arcs)


def _tabulated_game(row: Row) -> TabulatedGame:
    """Return the game of a user's mechanism or of a utility, without loading the user's code."""
    setting = setting_of(row)
    stored_rules = json.loads(row["rules"])
    rules = Rules(**stored_rules | {"mechanism": stand_in(stored_rules["mechanism"])})
    shared = setting, rules, row["start"], row["bid"]
    game: TabulatedGame
    if row["positions"] is not None:
        positions = row["positions"].reshape(-1, setting.bidders)
        prices = row["prices"].reshape(-1, setting.bidders)
        fees = None if row.get("fees") is None else row["fees"].reshape(prices.shape)
        placed = Allocations(positions, prices, fees, row.get("chances"), row.get("firsts"))
        game = ProfileGame(*shared, placed, _stored_utility(row))
    else:
        prices = row["prices"].reshape(len(row["bid"]), -1, min(setting.slots, setting.bidders))
        game = ScoredGame(*shared, [Priced(setting, _levels(row), prices)], _stored_utility(row))
    graph = _graph(row)
    if graph:
        game.graph = graph
    return game


def _game(row: Row) -> AnyAuction:
    if row.get("prices") is not None:
        return _tabulated_game(row)
    setting = setting_of(row)
    if row["price"] is None:  # It was too large for a graph.
        return AuctionGame(setting, _rules(row["rules"]))
    table = row["start"], row["bid"], _levels(row), row["price"].reshape(setting.bidders, -1)
    if "rules" not in row:
        pricing = Rules("GFP" if row["first_price"] else "uGSP")
        return AuctionGame(setting, pricing, capped_table(*table), rules_known=False)
    prices = PriceTable(*table, row["own_from"])
    return AuctionGame(setting, _rules(row["rules"]), prices, stored_graph=_graph(row))


def read_games(
    path: Path, identity: Any = None, wanted: Container[int] | None = None, arcs: bool = False
) -> Iterator[tuple[int, AnyAuction]]:
    """Yield the number and the game of each instance, or of each that is `wanted`.

    The actions and their levels come from the stored graph. With `arcs`, all of it is read.
    """
    columns = [name for name in _SCHEMA.names if arcs or name not in _ARC_COLUMNS]
    for row in read_rows(path, "games", identity, [*columns, *_OLDER_COLUMNS]):
        if wanted is None or row["instance"] in wanted:
            yield row["instance"], _game(row)


def read_game(path: Path, instance: int) -> AnyAuction:
    """Return one game, with its whole stored graph."""
    for _, game in read_games(path, wanted=[instance], arcs=True):
        return game
    held = [row["instance"] for row in read_rows(path, "games", columns=["instance"])]
    raise PosaucError(f"{path}: it holds instances {held[0]} to {held[-1]}, not {instance}")


def chosen_rules(path: Path, selection: str, family: int = 0) -> Rules:
    """Return the rules that a design search chose at a selection, from the family of that index."""
    row = [row for row in read_rows(path, "chosen") if row["selection"] == selection][family]
    return Rules(**{field.name: row[field.name] for field in fields(Rules) if field.name in row})
