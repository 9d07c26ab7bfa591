"""The rules of a position auction."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from posauc.errors import PosaucError, check_choice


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

# Each takes the next score and the own weight as whole numbers, so that no price is off by a float.
ROUNDINGS: dict[str, Callable[[int, int], int]] = {
    "down": lambda score, weight: score // weight,
    "nearest": lambda score, weight: (2 * score + weight) // (2 * weight),
    "up": lambda score, weight: -(-score // weight),
    "up-plus-one": lambda score, weight: -(-score // weight) + 1,
}

TIES = ("random", "lexicographic")
RESERVE_KINDS = ("per-click", "quality-weighted")
MAX_SQUASHING = 10


@dataclass(frozen=True)
class Rules:
    """A mechanism and its details. The reserve is in increments.

    A quality-weighted reserve asks each bidder for `reserve / quality`, rounded up. Squashing s
    puts quality^s in place of quality in the weights.
    """

    mechanism: str = "wGSP"
    ties: str = "random"
    rounding: str = "up"
    reserve: int = 1
    reserve_kind: str = "per-click"
    squashing: float = 1.0

    def __post_init__(self) -> None:
        check_choice("mechanism", self.mechanism, MECHANISMS)
        check_choice("tie rule", self.ties, TIES)
        check_choice("rounding rule", self.rounding, ROUNDINGS)
        check_choice("kind of reserve", self.reserve_kind, RESERVE_KINDS)
        if self.reserve < 1:
            raise PosaucError(f"reserve is {self.reserve}; it must be at least one increment")
        if not (math.isfinite(self.squashing) and 0 <= self.squashing <= MAX_SQUASHING):
            raise PosaucError(
                f"squashing is {self.squashing}; it must be between 0 and {MAX_SQUASHING}"
            )

    @property
    def first_price(self) -> bool:
        return MECHANISMS[self.mechanism].first_price

    @property
    def weighting(self) -> str:
        return MECHANISMS[self.mechanism].weighting
