"""Auction rules as users give them, with the reserve in money."""

from typing import TypedDict, Unpack

from posauc.auctions.rules import Rules
from posauc.errors import PosaucError, check_choice
from posauc.settings.market import Market


class RuleOptions(TypedDict, total=False):
    ties: str
    rounding: str
    reserve: float | None
    reserve_kind: str
    squashing: float


def rules_for(market: Market, mechanism: str, **options: Unpack[RuleOptions]) -> Rules:
    if not isinstance(market, Market):
        raise PosaucError("expected a Market; make one with read_market or make_market")
    for key in options:
        check_choice("option", key, RuleOptions.__annotations__)
    money = options.pop("reserve", None)
    reserve = 1 if money is None else market.increments("reserve", money)
    return Rules(mechanism, **{**options, "reserve": reserve})  # type: ignore[arg-type]
