"""Encode an auction on a batch of instances as action-graph games."""

from decimal import Decimal
from pathlib import Path
from typing import Any

from posauc.agg.games import game_of
from posauc.auctions.rules import Rules
from posauc.workflow.storage.games import chosen_rules, write_games
from posauc.workflow.storage.instances import read_instances
from posauc.workflow.storage.parquet import identity_of


def run(
    output: Path,
    instances: Path,
    auction: str = "wGSP",
    rules: dict[str, Any] | None = None,
    chosen: list[Path] | None = None,
    selection: str = "",
    sources: list[Path] | None = None,
    increment: float = 1,
) -> None:
    """Store each instance's action graph and factored payoffs under one auction.

    `rules` are the fields of `Rules`. A design search's rules are in `chosen`, under `selection`.
    `sources` hold a user's mechanism, which sees bids in steps of `increment`.
    """
    applied = chosen_rules(chosen[0], selection) if chosen else Rules(**rules or {})
    unit = Decimal(f"{increment:.15g}")
    games = (
        (index, game_of(setting, applied, unit)) for index, setting in read_instances(instances)
    )
    write_games(output, identity_of(instances) | {"auction": auction}, games)
