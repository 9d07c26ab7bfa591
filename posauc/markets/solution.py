"""What solving a market or a game, or checking bids, returns."""

import math
from dataclasses import astuple, dataclass, field
from typing import TYPE_CHECKING, Any

from posauc.auctions.mechanisms import as_played
from posauc.metrics.names import METRICS
from posauc.runtime.answer import Answer, frame_of
from posauc.runtime.words import amount, places_for, plural, span, total

if TYPE_CHECKING:
    import polars as pl
    from plotnine import ggplot

FOUND = "the equilibria found"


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
    queries: dict[str, list[Placement]] = field(
        default_factory=dict
    )  # each for one of its searches


@dataclass(frozen=True, repr=False)
class Solution(Answer):
    """A market's equilibria under one mechanism. docs/markets.md describes each field.

    `covers` names the equilibria that the ranges are over. Mixed ones can lie outside the range of
    the pure ones, and a range that rests on a search for mixed ones is never `proved`.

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
    currency: str = ""
    approximate: dict[str, Any] | None = None
    queries: dict[str, "Solution"] = field(default_factory=dict)  # under exact match
    covers: str = FOUND
    cap_binds: bool = False

    def total(self, money: float) -> str:
        return total(money, self.currency, self.optimum["welfare"])

    def _doubt(self) -> str:
        if self.proved or not (ends := self.extremes.get("revenue")):
            return ""
        gap = max(abs(end.bound - end.value) / abs(end.value or 1e-300) for end in ends.values())
        return (
            " or beyond" if gap > 0.1 else f" (to within {math.ceil(1000 * gap) / 10}%)" * (gap > 0)
        )

    def earnings(self) -> str:
        if not (revenue := self.money["revenue"]):
            return f"{as_played(self.mechanism)} has no answer ({self.unanswered})"
        return (
            f"{as_played(self.mechanism)} earns {'about ' * bool(self.approximate)}"
            f"{span(self.total(revenue.min), self.total(revenue.max))}{self._doubt()}"
        )

    def claim(self, period: str = "") -> str:
        """Say what the mechanism earns, and in which equilibria."""
        if not self.money["revenue"]:
            return self.earnings()
        words = " ".join(filter(None, (self.earnings(), period, f"in {self.covers}")))
        return f"{words}, where the cap on bids binds" if self.cap_binds else words

    def headline(self) -> str:
        return Comparison({self.mechanism: self}).headline()

    def to_frame(self) -> "pl.DataFrame":
        return Comparison({self.mechanism: self}).to_frame()

    def plot(self) -> "ggplot":
        return Comparison({self.mechanism: self}).plot()


class Comparison(Answer, dict[str, Solution]):
    """Solutions by mechanism."""

    @property
    def notes(self) -> list[str]:
        """One that does not hold for all names its mechanisms."""
        about: dict[str, list[str]] = {}
        for name, solution in self.items():
            for note in solution.notes:
                about.setdefault(note, []).append(name)
        return [
            note if len(names) == len(self) else f"{', '.join(names)}: {note}"
            for note, names in about.items()
        ]

    def headline(self) -> str:
        first = next(iter(self.values()))
        claims = "; ".join(solution.claim() for solution in self.values())
        return f"Per search, {claims}; VCG earns {first.total(first.vcg['money']['revenue'])}."

    def to_dict(self) -> dict[str, Any]:
        return {name: solution.to_dict() for name, solution in self.items()}

    def to_frame(self) -> "pl.DataFrame":
        """Totals in money, and then the metrics as shares."""
        import polars as pl

        rows = []
        for name, own in self.items():
            measures = [(key, found, own.vcg["money"][key]) for key, found in own.money.items()]
            measures += [
                (f"{key} share" if key in METRICS else key, found, own.vcg.get(key))
                for key, found in own.metrics.items()
            ]
            rows += [
                (name, key, *(astuple(found) if found else [None] * 3), vcg, own.proved, own.covers)
                for key, found, vcg in measures
            ]
        schema = {
            "mechanism": str,
            "measure": str,
            **dict.fromkeys(("min", "median", "max", "vcg"), float),
            "proved": bool,
            "covers": str,
        }
        return pl.DataFrame(rows, schema, orient="row")

    def plot(self) -> "ggplot":
        from posauc.plots.comparisons import comparison_plot
        from posauc.plots.strategies import strategy_plot

        if hasattr(first := next(iter(self.values())), "strategies"):
            return strategy_plot(
                {name: own.to_frame() for name, own in self.items()}, first.currency
            )
        return comparison_plot(self)


@dataclass(frozen=True, repr=False)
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
    currency: str = ""
    queries: dict[str, list[Placement]] = field(default_factory=dict)

    def headline(self) -> str:
        earned = amount(self.money["revenue"], self.currency, places_for(self.money["revenue"]))
        verdict = {None: "", True: " are an equilibrium, and", False: " are no equilibrium, and"}[
            self.equilibrium
        ]
        return f"Under {self.mechanism}, these bids{verdict} earn the seller {earned} a search."

    def to_frame(self) -> "pl.DataFrame":
        """`slot` is the likeliest."""
        import polars as pl

        bids = pl.Series("bid", [max(own.bids) for own in self.bidders], pl.Float64)
        slots = pl.Series(
            "slot",
            [max(own.slots, key=own.slots.__getitem__, default=None) for own in self.bidders],
            pl.Int64,
        )
        return frame_of(Reply, self.bidders).insert_column(1, bids).insert_column(2, slots)


@dataclass(frozen=True, repr=False)
class GameSolution(Answer):
    """A general game's equilibria. Each player's actions are numbered from 0.

    `pure` holds the first of the `pure_count` pure equilibria, and a note says if that is not all.
    """

    pure_count: int
    complete: bool
    pure: list[list[int]]
    mixed: list[list[dict[int, float]]]
    notes: list[str]

    def headline(self) -> str:
        pure = plural(self.pure_count, "pure equilibrium", "pure equilibria")
        return (
            f"{pure}{'' if self.complete else ' found so far'}, and {len(self.mixed):,} mixed "
            "found."
        )

    def to_frame(self) -> "pl.DataFrame":
        import polars as pl

        profiles = [*([{action: 1.0} for action in row] for row in self.pure), *self.mixed]
        rows = [
            (k, i, *pair)
            for k, own in enumerate(profiles, 1)
            for i, mix in enumerate(own, 1)
            for pair in mix.items()
        ]
        return pl.DataFrame(
            rows,
            {"equilibrium": int, "player": int, "action": int, "probability": float},
            orient="row",
        )

    def to_dict(self) -> dict[str, Any]:
        """A general game has no metrics."""
        return super().to_dict() | {"metrics": None, "vcg": None}
