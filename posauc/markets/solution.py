"""The results of `solve` and `compare`, and the records that they hold."""

import math
from collections.abc import Mapping
from dataclasses import astuple, dataclass, field
from typing import TYPE_CHECKING, Any, Self

from posauc.auctions.mechanisms import as_played
from posauc.auctions.rules import Rules
from posauc.markets import wording
from posauc.markets.symmetric import symmetric_tables
from posauc.metrics.names import METRICS, SELECTIONS
from posauc.runtime.answer import Answer
from posauc.runtime.words import span
from posauc.settings.market import Market

if TYPE_CHECKING:
    import polars as pl
    from plotnine import ggplot

FOUND = "the equilibria found"
ONE_FOUND = "one pure equilibrium"
TRUTHFUL = "its truthful equilibrium"


@dataclass(frozen=True)
class Range:
    """A metric's `min`, `median` and `max` over the equilibria, each of which counts once.

    The median is None where the equilibria at hand are no fair sample of them all.
    """

    min: float
    median: float | None
    max: float


@dataclass(frozen=True)
class Extreme:
    """One end of a range: `bids` reach `value`, and no pure equilibrium passes `bound`.

    The end is proved if the value equals the bound.
    """

    value: float
    bids: list[float]
    bound: float


@dataclass(frozen=True)
class Placement:
    """What the bidder `name` bids, gets and pays in one outcome.

    `bids` (in money) and `slots` (1 is the top) map to probabilities. `clicks`, `payment` and
    `profit` are expectations per search. `price` is the mean per click, and None without clicks.
    """

    name: str
    bids: dict[float, float]
    slots: dict[int, float]
    clicks: float
    price: float | None
    payment: float
    profit: float | None = 0.0


@dataclass(frozen=True)
class Equilibrium:
    """One equilibrium: its `metrics` as shares, its totals in `money`, and each of its `bidders`.

    Under broad match, `queries` gives the bidders' outcomes per search for each query.
    """

    metrics: dict[str, float]
    bidders: list[Placement]
    money: dict[str, float] = field(default_factory=dict)
    queries: dict[str, list[Placement]] = field(default_factory=dict)


class MarketAnswer(Answer):
    """A result about one market. Its `layout` is no field, so it stays out of the JSON."""

    layout: wording.Layout

    @classmethod
    def of(
        cls,
        market: Market,
        rules: Rules,
        benchmarks: Mapping[str, Any],
        *,
        by: str = "efficiency",
        only: str | None = None,
        **findings: Any,
    ) -> Self:
        """Assemble a result from the fields that a method has determined, its `findings`.

        `benchmarks` holds the fields `optimum`, `vcg` and `vcg_with_reserve`. A metric that is
        left out becomes None, and the notes on reading the market go before the method's own.
        """
        fields = {"mechanism": rules.mechanism, "currency": market.currency}
        findings["metrics"] = dict.fromkeys(METRICS) | findings.get("metrics", {})
        findings["notes"] = [*market.notes, *findings["notes"]]
        result = cls(**{**fields, **benchmarks, **findings})
        money = wording.MoneyFormat(market, benchmarks["optimum"]["welfare"])
        layout = wording.Layout(money, rules.reserve == 0, by, only or "pure")
        object.__setattr__(result, "layout", layout)  # The subclasses are frozen.
        return result


@dataclass(frozen=True, repr=False, kw_only=True)
class Solution(MarketAnswer):
    """A market's equilibria under one mechanism. docs/markets.md describes every field.

    Attributes
    ----------
    metrics, money
        The `Range` of each metric, and of welfare and revenue in money. It is None where the
        metric is undefined, or where no equilibrium was found; `unanswered` then says why.
    covers
        The equilibria that the ranges are over. Mixed equilibria can lie outside the range of the
        pure ones, and a range that rests on a search for mixed ones is never `proved`.
    envelope
        Proved bounds on efficiency, revenue and relevance that no Nash equilibrium passes, pure or
        mixed. It is None where it was not computed, and a note says why.
    symmetric
        The `lowest` and `highest` of Varian's symmetric equilibria, each with `revenue`, `welfare`,
        `bids` and `is_equilibrium`. It is None where they are not defined.
    pure_count, complete
        The number of pure equilibria found, and whether those are all. If they are not,
        `extremes` says how much is proved, and `estimates` what a sample suggests.
    equilibria
        The worst, median and best `Equilibrium`.
    optimum, vcg, vcg_with_reserve
        The optimal welfare and the most clicks, and the outcomes of truthful VCG.
    queries
        Under exact match, the solution of each query.
    notes
        What limits the result.
    """

    mechanism: str
    pure_count: int
    complete: bool = False
    metrics: dict[str, Range | None]
    vcg: dict[str, Any]
    mixed: list[list[dict[float, float]]] = field(default_factory=list)
    equilibria: dict[str, Equilibrium] = field(default_factory=dict)
    notes: list[str]
    optimum: dict[str, float]
    money: dict[str, Range | None]
    extremes: dict[str, dict[str, Extreme] | None] = field(
        default_factory=lambda: dict.fromkeys(METRICS)
    )
    proved: bool = False
    estimates: dict[str, Any] | None = None
    vcg_with_reserve: dict[str, Any] = field(default_factory=dict)
    pure: list[list[float]] = field(default_factory=list)
    unanswered: str | None = None
    currency: str = ""
    approximate: dict[str, Any] | None = None
    queries: dict[str, "Solution"] = field(default_factory=dict)
    covers: str = FOUND
    cap_binds: bool = False
    envelope: dict[str, Range] | None = None
    symmetric: dict[str, dict[str, Any]] | None = None

    def _doubt(self) -> str:
        """Say how far the true range of revenue may pass the range found."""
        ends = self.extremes.get("revenue")
        if self.proved or not ends:
            return ""
        gap = max(abs(end.bound - end.value) / abs(end.value or 1e-300) for end in ends.values())
        if gap > 0.1:
            return " or beyond"
        return f" (to within {math.ceil(1000 * gap) / 10}%)" if gap > 0 else ""

    def outer_bounds(self, measure: str) -> tuple[float, float] | tuple[None, None]:
        """Return the envelope of "welfare" or "revenue" in money, or of a "METRIC share"."""
        metric = "efficiency" if measure == "welfare" else measure.removesuffix(" share")
        ends = (self.envelope or {}).get(metric)
        if not ends:
            return None, None
        unit = 1.0 if measure.endswith(" share") else self.optimum["welfare"]
        return ends.min * unit, ends.max * unit

    def earnings(self) -> str:
        """Say what the mechanism earns."""
        name, revenue = as_played(self.mechanism), self.money["revenue"]
        if not revenue:
            return f"{name} has no answer ({self.unanswered})"
        verb = "earns about" if self.approximate else "earns"
        total = self.layout.money.total
        return f"{name} {verb} {span(total(revenue.min), total(revenue.max))}{self._doubt()}"

    def claim(self) -> str:
        """Say what the mechanism earns, and in which equilibria."""
        if not self.money["revenue"]:
            return self.earnings()
        words = f"{self.earnings()} in {self.covers}"
        return f"{words}, where the cap on bids binds" if self.cap_binds else words

    def basis(self) -> str:
        """Say in a few words which equilibria the ranges rest on, for a row of a comparison."""
        if self.approximate:
            return "approximate"
        if self.covers in (ONE_FOUND, TRUTHFUL):
            return "the truthful one" if self.covers == TRUTHFUL else "1 pure found"
        if self.queries and not self.pure_count:
            return "some mixed"
        if self.mixed:
            mixed = f"{len(self.mixed)} mixed found"
            return f"{self.pure_count:,} pure, {mixed}" if self.pure_count else mixed
        if not self.proved:
            return "some pure (incomplete)"
        if self.estimates:
            return f"all ~{wording.count(self.estimates['count']['estimate'])} pure"
        if self.complete and self.pure_count < 10**9:
            return f"all {self.pure_count:,} pure"
        return "all pure"

    def census(self) -> str:
        """Say how many equilibria there are."""
        if self.approximate:
            return "An approximate equilibrium; no exact one was found"
        if self.covers in (ONE_FOUND, TRUTHFUL):
            return f"This is {self.covers}, and not a range"
        kind = self.layout.kind
        if not self.estimates:
            return wording.equilibrium_count(self.pure_count, self.complete, len(self.mixed), kind)
        counts = self.estimates["count"]
        middle, low, high = (wording.count(counts[key]) for key in ("estimate", "low", "high"))
        return f"An estimated {middle} {kind} equilibria (95% interval {low} to {high})"

    def headline(self) -> str:
        headline = Comparison({self.mechanism: self}).headline()
        if not self.envelope:
            return headline
        low, high = wording.revenue_envelope(self)
        return f"{headline} No equilibrium, pure or mixed, earns under {low} or over {high}."

    def tables(self) -> list[str]:
        ranges, *examples = wording.solution_tables(self)
        return [ranges, *symmetric_tables({self.mechanism: self}), *examples]

    def to_frame(self) -> "pl.DataFrame":
        return Comparison({self.mechanism: self}).to_frame()

    def plot(self) -> "ggplot":
        return self.joint_plot({self.mechanism: self})

    @staticmethod
    def joint_tables(solutions: Mapping[str, Any]) -> list[str]:
        """Return the tables that set solutions of this class side by side."""
        further = [*wording.envelope_tables(solutions), *symmetric_tables(solutions)]
        return [wording.comparison_table(solutions), *further]

    @staticmethod
    def joint_plot(solutions: Mapping[str, Any]) -> "ggplot":
        """Return the plot that sets solutions of this class side by side."""
        from posauc.plots.solutions import comparison_plot

        return comparison_plot(solutions)


class Comparison(Answer, dict[str, Solution]):
    """A dictionary that holds one market's `Solution` under each mechanism."""

    @property
    def _first(self) -> Solution:
        return next(iter(self.values()))

    @property
    def notes(self) -> list[str]:
        """Return all notes. One that holds for only some of the mechanisms names them."""
        mechanisms_of: dict[str, list[str]] = {}
        for name, solution in self.items():
            for note in solution.notes:
                mechanisms_of.setdefault(note, []).append(name)
        return [
            note if len(names) == len(self) else f"{', '.join(names)}: {note}"
            for note, names in mechanisms_of.items()
        ]

    def headline(self) -> str:
        money = self._first.layout.money
        claims = "; ".join(solution.claim() for solution in self.values())
        return f"{money.period.capitalize()}, {claims}; {wording.vcg_earns(self._first, money)}."

    def tables(self) -> list[str]:
        return self._first.joint_tables(self)

    def plot(self) -> "ggplot":
        return self._first.joint_plot(self)

    def to_dict(self) -> dict[str, Any]:
        return {name: solution.to_dict() for name, solution in self.items()}

    def to_frame(self) -> "pl.DataFrame":
        """Return each mechanism's totals in money, and then its metrics as shares."""
        import polars as pl

        rows = []
        for name, solution in self.items():
            vcg = solution.vcg
            measures = [(key, ends, vcg["money"][key]) for key, ends in solution.money.items()]
            for key, ends in solution.metrics.items():
                measures.append((f"{key} share" if key in METRICS else key, ends, vcg.get(key)))
            for key, ends, under_vcg in measures:
                figures = astuple(ends) if ends else [None] * 3
                about = under_vcg, solution.proved, solution.covers
                rows.append((name, key, *figures, *about, *solution.outer_bounds(key)))
        amounts = dict.fromkeys((*SELECTIONS, "vcg"), float)
        schema = {"mechanism": str, "measure": str, **amounts, "proved": bool, "covers": str}
        schema |= {"envelope_min": float, "envelope_max": float}
        return pl.DataFrame(rows, schema, orient="row")
