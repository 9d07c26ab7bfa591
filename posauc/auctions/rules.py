"""The rules of a position auction."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, NamedTuple, TypedDict

from posauc.auctions.mechanisms import (
    CLARKE,
    FOR_GIVEN_BIDS,
    OWN_BID,
    Mechanism,
    Weighted,
    mechanism_named,
    name_of,
)
from posauc.runtime.errors import PosaucError, check_choice
from posauc.settings.market import in_increments


class Rounding(NamedTuple):
    """The price is at most b while next score / own weight is below b + reach / parts."""

    reach: int
    parts: int
    inclusive: bool  # or equal to it


ROUNDINGS = {
    "down": Rounding(1, 1, False),
    "nearest": Rounding(1, 2, False),
    "up": Rounding(0, 1, True),
    "up-plus-one": Rounding(-1, 1, True),
    "down-plus-one": Rounding(0, 1, False),
}

TIES = ("random", "lexicographic")
RESERVE_KINDS = ("per-click", "quality-weighted", "anchored")
MAX_SQUASHING = 10
_MOST_INCREMENTS = 10**12  # A float holds their products exactly enough.


@dataclass(frozen=True)
class Rules:
    """A mechanism and its details. The reserve and `max_bid` are in increments, if there are any.

    A quality-weighted reserve asks each bidder for `reserve / quality`, rounded up. An anchored one
    ranks by what a bid leaves above it. With a reserve of 0 nobody stays out. Squashing s puts
    quality^s in place of quality in the weights. Everyone may bid up to `max_bid`; where that is 0,
    each may bid up to its value.
    """

    mechanism: str = "wGSP"
    ties: str = "random"
    rounding: str = "up"
    reserve: int = 1
    reserve_kind: str = "per-click"
    squashing: float = 1.0
    max_bid: int = 0

    def __post_init__(self) -> None:
        mechanism_named(self.mechanism)
        check_choice("tie rule", self.ties, TIES)
        check_choice("rounding rule", self.rounding, ROUNDINGS)
        check_choice("kind of reserve", self.reserve_kind, RESERVE_KINDS)
        if self.reserve < 0:
            raise PosaucError(f"reserve is {self.reserve}; it must be at least 0")
        if not 0 <= self.max_bid <= _MOST_INCREMENTS:
            raise PosaucError(
                f"max_bid is {self.max_bid:,} increments; the limit is {_MOST_INCREMENTS:,}"
            )
        if not abs(self.squashing) <= MAX_SQUASHING:
            raise PosaucError(
                f"squashing is {self.squashing}; it must be between -{MAX_SQUASHING} and "
                f"{MAX_SQUASHING}"
            )

    @property
    def definition(self) -> Weighted | Mechanism:
        """Return how the mechanism ranks and what it charges."""
        return mechanism_named(self.mechanism)

    @property
    def weighted(self) -> Weighted:
        """Return the definition, and refuse one that does not rank by bid x weight."""
        definition = self.definition
        if not isinstance(definition, Weighted):
            raise PosaucError(f"{self.mechanism} does not rank by bid x weight, which this needs")
        return definition

    @property
    def first_price(self) -> bool:
        return getattr(self.definition, "pays", None) == OWN_BID

    @property
    def truthful(self) -> bool:
        return getattr(self.definition, "pays", None) == CLARKE

    @property
    def quality_power(self) -> float:
        """Return the power to which the weights raise the quality."""
        return self.squashing if self.weighted.uses_quality else 0

    @property
    def markup(self) -> int:
        """Return how far the rounded second price can exceed the bid, in increments."""
        reach, _, inclusive = ROUNDINGS[self.rounding]
        beats_equal_score = reach == 0 and not inclusive and self.ties == "lexicographic"
        return int(not self.first_price and (reach < 0 or beats_equal_score))

    def check_for_given_bids(self) -> None:
        """Refuse a mechanism that needs more than the bids and qualities that a log has."""
        if self.mechanism not in FOR_GIVEN_BIDS:
            built_in = isinstance(self.definition, Weighted)
            why = "ranks by continuations" if built_in else "has functions of its own"
            raise PosaucError(
                f"{self.mechanism} {why}, which logs and campaigns do not allow; choose from "
                f"{', '.join(FOR_GIVEN_BIDS)}"
            )


class RuleOptions(TypedDict, total=False):
    """The rules as users give them, with amounts in money."""

    ties: str
    rounding: str
    reserve: float | None
    reserve_kind: str
    squashing: float
    max_bid: float | None


RULE_OPTIONS = ("mechanism", *RuleOptions.__annotations__)


def parse_rules(
    options: Mapping[str, Any],
    increment: Decimal | None,
    usual: Rules | None = None,
    whole: bool = True,
) -> Rules:
    """Return the `usual` rules, changed by the options that are not None.

    Without an `increment`, amounts stay money. Unless `whole`, the reserve may lie between two.
    """
    for key in options:
        check_choice("option", key, RULE_OPTIONS)
    changes = {key: item for key, item in options.items() if item is not None}
    for key in {"reserve", "max_bid", "squashing"} & set(changes):
        amount = changes[key]
        least = -MAX_SQUASHING if key == "squashing" else 0
        if not (isinstance(amount, numbers.Real | Decimal) and least <= float(amount) < math.inf):
            raise PosaucError(f"{key} is {amount!r}; it must be a number of at least {least}")
        if key == "squashing" or not increment:
            continue
        if whole:
            changes[key] = in_increments(key, float(amount), increment)
        else:
            count = Decimal(repr(float(amount))) / increment
            changes[key] = float(count) if count % 1 and key == "reserve" else int(count)
    if "mechanism" in changes:
        changes["mechanism"] = name_of(changes["mechanism"])
    return replace(usual or Rules(), **changes)
