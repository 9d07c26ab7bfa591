"""Hold the result of `pace`, and put it into words and tables."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any

import polars as pl

from posauc.runtime.answer import Answer, frame_of
from posauc.runtime.words import amount, columns, places_for, plural, price, span, visible

if TYPE_CHECKING:
    from plotnine import ggplot

_SHOWN = 20  # advertisers in the printed table
_BASES = {"proved": "all", "bounds": "bounds", "starts": "those found", "rough": "rough starts"}


@dataclass(frozen=True, slots=True)
class Paced:
    """This holds an advertiser's totals over all searches, and the `limit` that holds it back."""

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
    """This is a pacing equilibrium, as `pace` returns it. See docs/budgets.md.

    Attributes
    ----------
    mechanism, reserve
        The rules that it describes. `alternatives` holds the results under the other rules.
    equilibrium
        Whether every limit is met. If not, this is only the nearest point found.
    bidders
        Each advertiser's multiplier, totals and limits.
    money
        The revenue, welfare and liquid welfare over all searches, in `currency`.
    optimum_low, optimum
        A lower and an upper bound on the best liquid welfare.
    residual, tie_width
        The largest relative miss of a limit, and the relative gap within which bids tie.
    revenue_range
        The `min` and `max` revenue of equilibria and the `basis` for them, or None if unknown.
    keywords, notes
        The number of keywords, and remarks on the input and the result.
    free, day
        The gain from free bids and the simulated day, if they were asked for.
    allocation
        A function that returns a table of what each advertiser wins on each keyword.
    """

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
        fields = asdict(replace(self, alternatives=[], allocation=pl.DataFrame))
        del fields["allocation"]
        return fields | {"alternatives": [other.to_dict() for other in self.alternatives]}

    def total(self, money: float) -> str:
        """Format an amount of money, with the precision that suits this market."""
        return amount(money, self.currency, places_for(self.optimum) if self.optimum < 1000 else 0)

    @property
    def label(self) -> str:
        """Return the mechanism's name, with its reserve if it has one."""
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
        """Return the revenue under each set of rules, and which equilibria it covers."""
        earnings = "; ".join(
            f"{case.label} earns {self.total(case.money['revenue'])} ({case.coverage()})"
            if case.equilibrium
            else f"for {case.label} no equilibrium was reached "
            f"(a limit is missed by {case.residual:.2%})"
            for case in (self, *self.alternatives)
        )
        return f"With every advertiser pacing its bids, {earnings}."

    def to_frame(self) -> pl.DataFrame:
        """Return a row for each advertiser."""
        return frame_of(Paced, self.bidders)

    def plot(self) -> "ggplot":
        """Draw the day, if one was simulated, and otherwise the money under each set of rules."""
        from posauc.extensions.pacing.plots import day_plot, money_plot

        if self.day:
            return day_plot(self.day["series"], self.to_frame(), self.currency, self.equilibrium)
        cases = [
            (
                case.label + ("" if case.equilibrium else "\n(no equilibrium)"),
                case.mechanism,
                case.money,
            )
            for case in (self, *self.alternatives)
        ]
        return money_plot(cases, self.optimum, self.currency)

    def tables(self) -> list[str]:
        """Return the comparison of rules, the advertisers, the welfare, and what else was asked."""
        blocks = [self._comparison_table()] if self.alternatives else []
        blocks += [self._advertiser_table(), self._welfare_text()]
        if self.free:
            gain = "would gain nothing"
            if self.free["gain"]:
                before, after = self.total(self.free["paced"]), self.total(self.free["free"])
                gain = f"would raise its {self.free['seeks']} from {before} to {after}"
            name = visible(self.free["name"])
            blocks.append(f"By setting each keyword's bid freely, {name} {gain}.")
        if self.day:
            blocks.append(self._day_table(self.day["policies"]))
        return blocks

    def _held_back(self) -> list[str]:
        """Return how many advertisers their budgets hold back, and how many their targets do."""
        limits = [bidder.limit for bidder in self.bidders]
        return [f"{limits.count(limit):,}" for limit in ("budget", "target")]

    def _comparison_table(self) -> str:
        """Set the money under each set of rules side by side."""
        headings = ["", "revenue", "liquid welfare", "value", "at budget", "at target"]
        rows = [[*headings, "residual", "equilibria earn"]]
        for case in (self, *self.alternatives):
            money = [
                self.total(case.money[key]) if case.equilibrium else "-"
                for key in ("revenue", "liquid_welfare", "welfare")
            ]
            revenues = "-"
            if case.revenue_range:
                ends = case.revenue_range
                amounts = span(self.total(ends["min"]), self.total(ends["max"]))
                revenues = f"{amounts} ({_BASES[ends['basis']]})"
            rows.append([case.label, *money, *case._held_back(), f"{case.residual:.0e}", revenues])
        return columns(rows)

    def _advertiser_table(self) -> str:
        """List the advertisers, with those held back first and then by spend."""
        budgets, targets = self._held_back()
        rules = f" under {self.label}" if self.alternatives else ""
        title = (
            f"Of {plural(len(self.bidders), 'advertiser')} on {plural(self.keywords, 'keyword')}, "
            f"budgets hold back {budgets} and targets {targets}{rules}."
        )
        if not self.equilibrium:
            title = f"What follows is the nearest point found, and no equilibrium. {title}"
        headings = ["advertiser", "held back by", "multiplier", "spend", "budget", "value"]
        rows = [[*headings, "return", "target", "clicks"]]
        ranked = sorted(self.bidders, key=lambda bidder: (bidder.limit is None, -bidder.spend))
        rows += [
            [
                bidder.name,
                bidder.limit or "-",
                f"{bidder.multiplier:.4g}",
                self.total(bidder.spend),
                "-" if bidder.budget is None else self.total(bidder.budget),
                self.total(bidder.value),
                f"{bidder.value / bidder.spend:.2f}" if bidder.spend else "-",
                f"{bidder.target_roas:g}" if bidder.target_roas else "-",
                f"{bidder.clicks:,.{1 if bidder.clicks >= 100 else 3}f}",
            ]
            for bidder in ranked[:_SHOWN]
        ]
        text = f"{title}\n{columns(rows)}"
        if len(ranked) > _SHOWN:
            text += f"\n  and {len(ranked) - _SHOWN:,} more, in --json"
        return text

    def _welfare_text(self) -> str:
        """Compare the liquid welfare with the best possible, and say how exact the result is."""
        liquid = self.money["liquid_welfare"]
        best = span(self.total(self.optimum_low), self.total(self.optimum))
        share = f", so {liquid / self.optimum:.1%} of it is reached" if self.optimum > 0 else ""
        closely = f"to {self.residual:.0e} of their size" if self.residual else "exactly"
        return (
            f"Liquid welfare, the value that advertisers could pay for, is {self.total(liquid)}. "
            f"The best possible is {best}{share}.\nLimits hold {closely}, "
            f"and bids within {self.tie_width:.0e} of each other share a slot."
        )

    def _day_table(self, policies: dict[str, Any]) -> str:
        """List each policy's money, and how many advertisers ran out or missed a target."""
        headings = ["over a simulated day", "revenue", "liquid welfare"]
        rows = [[*headings, "out of budget early", "under target"]]
        for policy, totals in policies.items():
            money = [self.total(totals[key]) for key in ("revenue", "liquid_welfare")]
            rows.append([policy, *money, f"{totals['out_early']:,}", f"{totals['under_target']:,}"])
        return columns(rows)
