"""Encode an auction on a batch of instances as action-graph games."""

from dataclasses import fields
from pathlib import Path
from typing import Any

from posauc.agg.auction import auction_game
from posauc.agg.encoders import encoder_for
from posauc.auctions.rules import Rules
from posauc.storage.games import write_games
from posauc.storage.instances import read_instances
from posauc.storage.parquet import read_rows


def _chosen_rules(chosen: str, selection: str) -> Rules:
    row = next(row for row in read_rows(Path(chosen), "chosen") if row["selection"] == selection)
    return Rules(**{field.name: row[field.name] for field in fields(Rules)})


def run(
    output: Path, instances: str, identity: dict[str, Any], auction: str, rules: dict[str, Any]
) -> None:
    """`rules` are the fields of `Rules`, or name the choice of a design search."""
    applied = _chosen_rules(**rules) if "chosen" in rules else Rules(**rules)
    games = (
        (index, setting, game := auction_game(setting, applied), encoder_for(game).graph(game))
        for index, setting in read_instances(Path(instances), identity)
    )
    write_games(output, identity | {"auction": auction}, games)
