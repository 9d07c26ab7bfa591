"""Auction rules as users give them, with the reserve in money."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TypedDict, Unpack

from posauc.auctions.rules import Rules
from posauc.readers.frames import Source
from posauc.readers.market_files import make_market, read_market
from posauc.runtime.errors import PosaucError, check_choice
from posauc.settings.market import Market


class RuleOptions(TypedDict, total=False):
    ties: str
    rounding: str
    reserve: float | None
    reserve_kind: str
    squashing: float
    max_bid: float | None


def as_market(
    market: Market | Source, needs_values: bool = True, takes_private: bool = False
) -> Market:
    """A market as it is, or from a path or a dictionary."""
    if isinstance(market, Mapping):
        market = make_market(market)
    elif not isinstance(market, Market):
        market = read_market(market)
    if needs_values and market.no_values:
        raise PosaucError(market.no_values)
    if market.distributions and not takes_private:
        raise PosaucError("this market has private values, which only solve and compare take")
    return market


def rules_for(market: Market, mechanism: str, **options: Unpack[RuleOptions]) -> Rules:
    for key in options:
        check_choice("option", key, RuleOptions.__annotations__)
    money = options.pop("reserve", None)
    reserve = 1 if money is None else market.increments("reserve", money)
    top = options.pop("max_bid", None)
    most = 0 if top is None else market.increments("max_bid", top)
    if top is not None and most < max(reserve, 1):
        raise PosaucError(f"max_bid is {top:g}; it must be at least the reserve, and above 0")
    return Rules(mechanism, **{**options, "reserve": reserve, "max_bid": most})  # type: ignore[arg-type]


def check_plot_name(plot: str | os.PathLike[str] | None) -> None:
    if plot is not None and Path(plot).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise PosaucError(f"{plot}: a plot's name ends in .png, .pdf or .svg")
