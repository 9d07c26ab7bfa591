"""What solving a market or a game returns."""

from dataclasses import asdict, dataclass
from decimal import Decimal
from typing import Any


@dataclass(frozen=True)
class Range:
    """A metric over the equilibria, each counting once."""

    min: float
    median: float
    max: float


@dataclass(frozen=True)
class Placement:
    """One bidder in one equilibrium. Clicks and payment are expectations per search.

    `bids` (in money) and `slots` (1 is the top) map to probabilities. `price` is the mean per
    click, and None without clicks.
    """

    name: str
    bids: dict[float, float]
    slots: dict[int, float]
    clicks: float
    price: float | None
    payment: float


@dataclass(frozen=True)
class Equilibrium:
    metrics: dict[str, float]
    bidders: list[Placement]


def plain(amount: float) -> str:
    """The shortest decimal that reads back as `amount`, without an exponent."""
    return f"{Decimal(repr(amount)).normalize():f}"


def _keyed(mix: dict[Any, float]) -> dict[str, float]:
    return {plain(key): chance for key, chance in mix.items()}


@dataclass(frozen=True)
class Solution:
    """A market's equilibria under one mechanism.

    Unless `complete`, the pure equilibria were not all listed, and the figures cover those found.
    A metric is None where it is undefined or no equilibrium was found. `equilibria` holds the
    "worst", "median" and "best" one. `notes` say in words what limits the result.
    """

    mechanism: str
    pure_count: int
    complete: bool
    metrics: dict[str, Range | None]
    vcg: dict[str, float | None]
    mixed: list[list[dict[float, float]]]
    equilibria: dict[str, Equilibrium]
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        """What `posauc solve --json` prints."""
        result = asdict(self)
        result["mixed"] = [[_keyed(mix) for mix in profile] for profile in self.mixed]
        for equilibrium in result["equilibria"].values():
            for bidder in equilibrium["bidders"]:
                bidder.update(bids=_keyed(bidder["bids"]), slots=_keyed(bidder["slots"]))
        return result


def vcg_metrics(solution: Solution) -> dict[str, float | None]:
    return {"efficiency": None if solution.vcg["revenue"] is None else 1.0, **solution.vcg}


@dataclass(frozen=True)
class GameSolution:
    """A general game's equilibria. Each player's actions are numbered from 0.

    `pure` holds the first 1,000 of the `pure_count` pure equilibria.
    """

    pure_count: int
    complete: bool
    pure: list[list[int]]
    mixed: list[list[dict[int, float]]]
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        """What `posauc solve --json` prints. A general game has no metrics."""
        mixed = [[_keyed(mix) for mix in profile] for profile in self.mixed]
        return asdict(self) | {"mixed": mixed, "metrics": None, "vcg": None}
