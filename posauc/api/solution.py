"""What solving a market or a game, or checking bids, returns."""

from dataclasses import asdict, dataclass, field
from decimal import Decimal
from typing import Any


@dataclass(frozen=True)
class Range:
    """A metric over the equilibria, each counting once. A search cut short has no median."""

    min: float
    median: float | None
    max: float


@dataclass(frozen=True)
class Extreme:
    """`bids` reach `value`, and no pure equilibrium passes `bound`. Once proved, they are equal."""

    value: float
    bids: list[float]
    bound: float


@dataclass(frozen=True)
class Placement:
    """One bidder in one outcome. Clicks, payment and profit are expectations per search.

    `bids` (in money) and `slots` (1 is the top) map to probabilities. `price` is the mean per
    click, and None without clicks.
    """

    name: str
    bids: dict[float, float]
    slots: dict[int, float]
    clicks: float
    price: float | None
    payment: float
    profit: float | None = 0.0


@dataclass(frozen=True)
class Reply(Placement):
    """With the bid that would pay it best against the others', and what it would gain by that.

    `vcg_price` is what VCG would charge it a click at the same bids and reserve.
    """

    best_bid: float | None = 0.0
    gain: float | None = 0.0
    vcg_price: float | None = None


@dataclass(frozen=True)
class Equilibrium:
    metrics: dict[str, float]
    bidders: list[Placement]
    money: dict[str, float] = field(default_factory=dict)


def plain(amount: float) -> str:
    """The shortest decimal that reads back as `amount`, without an exponent."""
    return f"{Decimal(repr(amount)).normalize():f}"


def _jsonable(item: Any) -> Any:
    if isinstance(item, dict):
        return {k if isinstance(k, str) else plain(k): _jsonable(v) for k, v in item.items()}
    return [_jsonable(part) for part in item] if isinstance(item, list) else item


@dataclass(frozen=True, repr=False)
class Answer:
    def to_dict(self) -> dict[str, Any]:
        """What the command prints with `--json`."""
        return _jsonable(asdict(self))


@dataclass(frozen=True)
class Solution(Answer):
    """A market's equilibria under one mechanism. docs/markets.md describes each field.

    Unless `complete`, the pure equilibria were not all listed, and `pure_count` counts those found.
    `extremes` then says how much is proved, and `estimates` what a sample suggests. A metric is
    None where it is undefined or no equilibrium was found. `notes` say what limits the result.
    """

    mechanism: str
    pure_count: int
    complete: bool
    metrics: dict[str, Range | None]
    vcg: dict[str, Any]
    mixed: list[list[dict[float, float]]]
    equilibria: dict[str, Equilibrium]
    notes: list[str]
    optimum: dict[str, float] = field(default_factory=dict)
    money: dict[str, Range | None] = field(default_factory=dict)
    extremes: dict[str, dict[str, Extreme] | None] = field(default_factory=dict)
    proved: bool = False
    estimates: dict[str, Any] | None = None
    vcg_with_reserve: dict[str, Any] = field(default_factory=dict)
    pure: list[list[float]] = field(default_factory=list)
    unanswered: str | None = None


@dataclass(frozen=True)
class Check(Answer):
    """The outcome of given bids. `envy_free` is None with externalities, and all that needs
    values is None without them.
    """

    mechanism: str
    equilibrium: bool | None
    envy_free: bool | None
    metrics: dict[str, float | None]
    money: dict[str, Any]
    bidders: list[Reply]
    optimum: dict[str, float]
    vcg: dict[str, Any]
    vcg_with_reserve: dict[str, Any]
    notes: list[str]


@dataclass(frozen=True)
class GameSolution(Answer):
    """A general game's equilibria. Each player's actions are numbered from 0.

    `pure` holds the first 1,000 of the `pure_count` pure equilibria.
    """

    pure_count: int
    complete: bool
    pure: list[list[int]]
    mixed: list[list[dict[int, float]]]
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        """A general game has no metrics."""
        return super().to_dict() | {"metrics": None, "vcg": None}
