"""What `pace` returns."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any

import polars as pl

from posauc.runtime.answer import Answer, frame_of
from posauc.runtime.words import amount, places_for, price, span

if TYPE_CHECKING:
    from plotnine import ggplot


@dataclass(frozen=True, slots=True)
class Paced:
    """An advertiser's totals over all searches. `limit` is the one that holds it back, if any."""

    name: str
    multiplier: float
    spend: float
    value: float
    clicks: float
    limit: str | None
    budget: float | None
    target_roas: float | None


@dataclass(frozen=True, repr=False)
class Pacing(Answer):
    """Unless `equilibrium`, this is only the nearest point found. See docs/budgets.md."""

    mechanism: str
    reserve: float
    equilibrium: bool
    bidders: list[Paced]
    money: dict[str, float]
    optimum: float
    optimum_low: float
    residual: float
    tie_width: float
    revenue_range: dict[str, Any] | None
    keywords: int
    currency: str
    notes: list[str]
    free: dict[str, Any] | None = None
    day: dict[str, Any] | None = None
    alternatives: list["Pacing"] = field(default_factory=list)
    allocation: Callable[[], pl.DataFrame] = field(default=pl.DataFrame, compare=False)

    def to_dict(self) -> dict[str, Any]:
        found = asdict(replace(self, alternatives=[], allocation=pl.DataFrame))
        del found["allocation"]
        return found | {"alternatives": [other.to_dict() for other in self.alternatives]}

    def total(self, money: float) -> str:
        return amount(money, self.currency, places_for(self.optimum) if self.optimum < 1000 else 0)

    @property
    def label(self) -> str:
        return self.mechanism + (
            f" with a reserve of {price(self.reserve, self.currency)}" if self.reserve else ""
        )

    def coverage(self) -> str:
        """Say what is known about the revenue of the other equilibria."""
        if not self.revenue_range:
            return "one equilibrium was found, and others may exist"
        low, high, basis = (self.revenue_range[key] for key in ("min", "max", "basis"))
        amounts = span(self.total(low), self.total(high))
        if basis == "proved":
            return f"over all equilibria, {amounts}"
        if basis == "bounds":
            return f"all equilibria lie within {amounts}"
        if basis == "rough":
            start = "came within 1%" if low == high else f"widens this to {amounts}"
            return f"a rough second start {start}, and other equilibria may exist"
        if low == high:
            return "the starts agree, but other equilibria may earn more or less"
        return f"the equilibria found earn {amounts}, and others may exist"

    def headline(self) -> str:
        said = "; ".join(
            f"{case.label} earns {self.total(case.money['revenue'])} ({case.coverage()})"
            if case.equilibrium
            else f"for {case.label} no equilibrium was reached "
            f"(a limit is missed by {case.residual:.2%})"
            for case in (self, *self.alternatives)
        )
        return f"With every advertiser pacing its bids, {said}."

    def to_frame(self) -> pl.DataFrame:
        return frame_of(Paced, self.bidders)

    def plot(self) -> "ggplot":
        """The day, if one was simulated, and otherwise the money under each set of rules."""
        from posauc.extensions.pacing.plots import day_plot, money_plot

        if self.day:
            return day_plot(self.day["series"], self.to_frame(), self.currency, self.equilibrium)
        cases = [
            (
                own.label + ("" if own.equilibrium else "\n(no equilibrium)"),
                own.mechanism,
                own.money,
            )
            for own in (self, *self.alternatives)
        ]
        return money_plot(cases, self.optimum, self.currency)
