"""AGG files: one game per row, as its action graph and its factored payoffs."""

from collections.abc import Iterable, Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any

import pyarrow as pa

from posauc.agg.auction import Auction, assemble
from posauc.agg.graph import ActionGraph
from posauc.auctions.ladder import Ladder
from posauc.errors import PosaucError
from posauc.settings.setting import Setting
from posauc.storage.instances import SETTING_COLUMNS, setting_of
from posauc.storage.parquet import INTS, Row, read_rows, write_rows

_PAYOFF_COLUMNS = (
    SETTING_COLUMNS | dict.fromkeys(Ladder._fields, INTS) | {"first_price": pa.bool_()}
)
_GRAPH_COLUMNS = {field.name: INTS for field in fields(ActionGraph)}


def write_games(
    path: Path, identity: Any, games: Iterable[tuple[int, Setting, Auction, ActionGraph]]
) -> None:
    rows = (
        {"instance": index, **vars(setting), **vars(graph)}
        | {name: getattr(game, name) for name in (*Ladder._fields, "first_price")}
        for index, setting, game, graph in games
    )
    write_rows(path, "games", identity, pa.schema(_PAYOFF_COLUMNS | _GRAPH_COLUMNS), rows)


def _auction(row: Row) -> Auction:
    price = row["price"].reshape(len(row["quality"]), -1)
    ladder = Ladder(row["start"], row["bid"], row["level"], price)
    return assemble(setting_of(row), ladder, row["first_price"])


def read_games(path: Path, identity: Any = None) -> Iterator[tuple[int, Auction]]:
    for row in read_rows(path, "games", identity, list(_PAYOFF_COLUMNS)):
        yield row["instance"], _auction(row)


def read_game(path: Path, instance: int) -> tuple[Auction, ActionGraph]:
    held = []
    for row in read_rows(path, "games"):
        if row["instance"] == instance:
            row["weights"] = row["weights"].reshape(-1, len(row["node"]))
            return _auction(row), ActionGraph(**{name: row[name] for name in _GRAPH_COLUMNS})
        held.append(row["instance"])
    raise PosaucError(f"{path}: it holds instances {held[0]} to {held[-1]}, not {instance}")
