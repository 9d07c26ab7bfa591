"""AGG files: one game per row, as its rules, its actions' levels and its factored payoffs.

The levels fix the action graph, which `posauc.agg.encoders` lays out when it is wanted; formats 1
to 3 hold it as well. A large auction has only its setting and rules.
Any other mechanism than a weighted one has its tables, so that no later job runs its code.
Format 1 has no rules, and no price in it exceeds the bid.
"""

import json
from collections.abc import Container, Iterable, Iterator
from dataclasses import fields
from functools import cache
from pathlib import Path
from typing import Any

import pyarrow as pa

from posauc.agg.auction import AuctionGame, PriceTable, capped_table
from posauc.agg.by_profile import ProfileGame
from posauc.agg.games import AnyAuction
from posauc.agg.tabulated import Priced, ScoredGame
from posauc.agg.utilities import risk_neutral
from posauc.auctions.mechanisms import stand_in
from posauc.auctions.rules import Rules
from posauc.runtime.errors import PosaucError
from posauc.workflow.storage.instances import SETTING_COLUMNS, setting_of
from posauc.workflow.storage.parquet import FLOATS, INTS, Row, read_rows, write_rows

_PAYOFF_COLUMNS = (
    SETTING_COLUMNS
    | dict.fromkeys(PriceTable._fields, INTS)
    | {"rules": pa.string(), "prices": FLOATS, "positions": INTS}
)


def _row(index: int, auction: AnyAuction, settles: bool) -> Row:
    row = {"instance": index, **vars(auction.setting), "rules": json.dumps(vars(auction.rules))}
    row["settles"] = settles
    if isinstance(auction, ProfileGame):
        return row | {
            "start": auction.start,
            "bid": auction.bid,
            "prices": auction.price,
            "positions": auction.position,
        }
    if isinstance(auction, ScoredGame):
        _, level, prices, _ = auction.queries[0]
        return row | {"start": auction.start, "bid": auction.bid, "level": level, "prices": prices}
    if not isinstance(auction, AuctionGame) or auction.large:
        return row
    return row | auction.prices._asdict()


def write_games(path: Path, identity: Any, games: Iterable[tuple[int, AnyAuction, bool]]) -> None:
    """The flag says that a game is taken to have a pure equilibrium."""
    schema = pa.schema(_PAYOFF_COLUMNS | {"settles": pa.bool_()})
    write_rows(path, "games", identity, schema, (_row(*game) for game in games))


def settled_instances(path: Path) -> dict[int, bool]:
    rows = read_rows(path, "games", columns=["instance", "settles"])
    return {row["instance"]: bool(row.get("settles")) for row in rows}


@cache
def _rules(stored: str) -> Rules:
    return Rules(**json.loads(stored))


def _tabulated(row: Row) -> AnyAuction:
    setting, fields, prices = setting_of(row), json.loads(row["rules"]), row["prices"]
    shared = (
        setting,
        Rules(**fields | {"mechanism": stand_in(fields["mechanism"])}),
        row["start"],
        row["bid"],
    )
    if row["positions"] is not None:
        placed = row["positions"].reshape(-1, setting.bidders), prices.reshape(-1, setting.bidders)
        return ProfileGame(*shared, placed, risk_neutral)
    prices = prices.reshape(len(row["level"]), -1, min(setting.slots, setting.bidders))
    return ScoredGame(*shared, [Priced(setting, row["level"], prices)], risk_neutral)


def _game(row: Row) -> AnyAuction:
    if row.get("prices") is not None:
        return _tabulated(row)
    setting = setting_of(row)
    if row["price"] is None:
        return AuctionGame(setting, _rules(row["rules"]))
    parts = row["start"], row["bid"], row["level"], row["price"].reshape(setting.bidders, -1)
    if "rules" not in row:
        known = Rules("GFP" if row["first_price"] else "uGSP")
        return AuctionGame(setting, known, capped_table(*parts), rules_known=False)
    return AuctionGame(setting, _rules(row["rules"]), PriceTable(*parts, row["own_from"]))


def read_games(
    path: Path, identity: Any = None, wanted: Container[int] | None = None
) -> Iterator[tuple[int, AnyAuction]]:
    for row in read_rows(path, "games", identity, [*_PAYOFF_COLUMNS, "first_price"]):
        if wanted is None or row["instance"] in wanted:
            yield row["instance"], _game(row)


def read_game(path: Path, instance: int) -> AnyAuction:
    for _, game in read_games(path, wanted=[instance]):
        return game
    held = [row["instance"] for row in read_rows(path, "games", columns=["instance"])]
    raise PosaucError(f"{path}: it holds instances {held[0]} to {held[-1]}, not {instance}")


def chosen_rules(path: Path, selection: str) -> Rules:
    """Those that a design search chose."""
    row = next(row for row in read_rows(path, "chosen") if row["selection"] == selection)
    return Rules(**{field.name: row[field.name] for field in fields(Rules) if field.name in row})
