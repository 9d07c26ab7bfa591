"""Encode an auction on a batch of instances as action-graph games."""

from decimal import Decimal
from pathlib import Path
from typing import Any

from posauc.agg.games import game_of, stored_form
from posauc.agg.tabulated import RiskAverse, UserUtility, Utility
from posauc.auctions.rules import Rules
from posauc.runtime.user_code import load_function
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
    utility: str = "",
    risk_aversion: float = 0,
    family: int = 0,
) -> None:
    """Store each instance's action graph and factored payoffs under one auction.

    `rules` are the fields of `Rules`. A search's are in `chosen`, by `selection` and `family`.
    `sources` hold a user's mechanism and `utility`, which see money in steps of `increment`.
    """
    applied = chosen_rules(chosen[0], selection, family) if chosen else Rules(**rules or {})
    unit = Decimal(f"{increment:.15g}")
    identity = identity_of(instances) | {"auction": auction}
    click_utility: Utility | None = None
    if utility:
        click_utility = UserUtility(load_function(utility, "utility"), unit)
    elif risk_aversion:
        click_utility = RiskAverse([risk_aversion * float(unit)] * identity["size"][0])
    games = (
        (index, stored_form(game_of(setting, applied, unit, click_utility)))
        for index, setting in read_instances(instances)
    )
    write_games(output, identity, games, click_utility)
