"""The rules of a position auction."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from posauc.runtime.errors import PosaucError, check_choice
from posauc.settings.setting import MAX_INCREMENTS


class Mechanism(NamedTuple):
    first_price: bool
    weighting: str  # none, quality or cascade


MECHANISMS = {
    "GFP": Mechanism(True, "none"),
    "uGSP": Mechanism(False, "none"),
    "wGSP": Mechanism(False, "quality"),
    "wGFP": Mechanism(True, "quality"),
    "cwGSP": Mechanism(False, "cascade"),
}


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


@dataclass(frozen=True)
class Rules:
    """A mechanism and its details. The reserve and `max_bid` are in increments.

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

    mechanisms: ClassVar[dict[str, Mechanism]] = MECHANISMS
    most_increments: ClassVar[int] = MAX_INCREMENTS

    def __post_init__(self) -> None:
        check_choice("mechanism", self.mechanism, self.mechanisms)
        check_choice("tie rule", self.ties, TIES)
        check_choice("rounding rule", self.rounding, ROUNDINGS)
        check_choice("kind of reserve", self.reserve_kind, RESERVE_KINDS)
        if self.reserve < 0:
            raise PosaucError(f"reserve is {self.reserve}; it must be at least 0")
        if not 0 <= self.max_bid <= self.most_increments:
            raise PosaucError(
                f"max_bid is {self.max_bid:,} increments; the limit is {self.most_increments:,}"
            )
        if not (math.isfinite(self.squashing) and 0 <= self.squashing <= MAX_SQUASHING):
            raise PosaucError(
                f"squashing is {self.squashing}; it must be between 0 and {MAX_SQUASHING}"
            )

    @property
    def first_price(self) -> bool:
        return self.mechanisms[self.mechanism].first_price

    @property
    def markup(self) -> int:
        """How far the rounded second price can exceed the bid, above an ad on a lower level."""
        reach, _, inclusive = ROUNDINGS[self.rounding]
        beats_equal_score = reach == 0 and not inclusive and self.ties == "lexicographic"
        return int(not self.first_price and (reach < 0 or beats_equal_score))

    @property
    def weighting(self) -> str:
        return self.mechanisms[self.mechanism].weighting


@dataclass(frozen=True)
class ClearingRules(Rules):
    """Rules for given bids, as in a log. No game is built, so VCG is one of the mechanisms, and
    bids may run to any number of increments that a float holds exactly. Where there is no
    increment, the reserve is in money.
    """

    mechanisms: ClassVar[dict[str, Mechanism]] = {
        **{name: kind for name, kind in MECHANISMS.items() if kind.weighting != "cascade"},
        "VCG": Mechanism(False, "quality"),
    }
    most_increments: ClassVar[int] = 10**12
