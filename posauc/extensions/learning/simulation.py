"""Hold the result of `simulate`, and put it into words."""

from dataclasses import InitVar, dataclass
from typing import TYPE_CHECKING, Any

from posauc.auctions.mechanisms import as_played
from posauc.markets.solution import Range
from posauc.markets.wording import MoneyFormat, share, vcg_earns
from posauc.runtime.answer import Answer, frame_of
from posauc.runtime.words import columns, plural, span

if TYPE_CHECKING:
    import polars as pl
    from plotnine import ggplot

_SHOWN_BIDDERS = 40
_UPDATES = {"together": "together", "random": "one at a time, at random", "turns": "in turn"}


@dataclass(frozen=True)
class Learner:
    """This is how one bidder fared in a run. Amounts are in the market's money.

    Attributes
    ----------
    name, strategy
        The bidder's name, and that of its strategy.
    regret
        What its best fixed bid would have gained per round, over the whole run.
    bid, clicks, payment, profit
        Its means per round, over the later half of the run.
    last_bid
        Its bid in the last round.
    """

    name: str
    strategy: str
    regret: float
    bid: float
    last_bid: float
    clicks: float
    payment: float
    profit: float


@dataclass(frozen=True, repr=False)
class Simulation(Answer):
    """This is one run of repeated bidding, set beside the market's equilibria.

    Attributes
    ----------
    mechanism, rounds, updates
        What was played, for how long, and in which order the bidders moved.
    ending, period
        "settled", "cycled" or "neither", and the number of rounds in a cycle.
    metrics, money
        Means over the later half of the run, as shares and in money.
    bidders
        A `Learner` for each bidder.
    equilibrium_range, pure
        Each metric's range over the equilibria, and whether those are pure.
    position
        Where each metric lies, from 0 at the least equilibrium to 1 at the greatest.
    steady
        Whether revenue has stopped moving, and the bidders have stopped learning.
    coarse_range
        In a small market, each metric's range over the coarse correlated equilibria.
    optimum, vcg, vcg_with_reserve, notes, currency
        These are as in a `Solution`.
    """

    mechanism: str
    rounds: int
    updates: str
    ending: str
    period: int | None
    metrics: dict[str, float | None]
    money: dict[str, float]
    bidders: list[Learner]
    equilibrium_range: dict[str, Range | None]
    pure: bool
    position: dict[str, float | None]
    optimum: dict[str, float]
    vcg: dict[str, Any]
    vcg_with_reserve: dict[str, Any]
    notes: list[str]
    currency: str = ""
    history: InitVar[Any] = None  # the market, the means of a `Series`, and the solution
    steady: bool = True
    coarse_range: dict[str, Range | None] | None = None

    def __post_init__(self, history: Any) -> None:
        # The history is no field, so that it stays out of the JSON and of comparisons.
        vars(self)["history"] = history

    @property
    def _format(self) -> MoneyFormat:
        return MoneyFormat(vars(self)["history"][0], self.optimum["welfare"])

    def _in_money(self, shares: Range) -> str:
        welfare = self.optimum["welfare"]
        return span(*(self._format.total(end * welfare) for end in (shares.min, shares.max)))

    def _standing(self) -> str:
        """Say where the run's revenue lies among the equilibria."""
        revenues = self.equilibrium_range["revenue"]
        if not revenues:
            return "No equilibrium is known"
        ends = self._in_money(revenues)
        position = self.position["revenue"]
        if vars(self)["history"][2].approximate:
            return f"An approximate equilibrium earns {ends}"
        if position is None:
            return f"A {'pure' if self.pure else 'mixed'} equilibrium earns {ends}"
        where = f"{position:.0%} of the way up"
        if not -1e-9 <= position <= 1 + 1e-9:
            where = "below" if position < 0 else "above"
        equilibria = "pure equilibria" if self.pure else "equilibria"
        return f"That is {where} the range of {equilibria}, {ends}"

    def headline(self) -> str:
        money = self._format
        ending = {
            "settled": "The bidding settled",
            "cycled": f"The bids cycled, coming back after {plural(self.period or 0, 'round')}",
            "neither": "The bidding neither settled nor cycled",
        }[self.ending]
        later = plural(self.rounds - self.rounds // 2, "round")
        return (
            f"{as_played(self.mechanism)} earns {money.total(self.money['revenue'])} "
            f"{money.period} over the last {later} of {self.rounds:,}. "
            f"{self._standing()}; {vcg_earns(self, money)}. "
            f"{ending}, with bidders updating {_UPDATES[self.updates]}."
        )

    def _metric_table(self) -> str:
        """Set each metric beside the equilibria and VCG."""
        rows = [["share", "this run", "least equilibrium", "greatest", "VCG"]]
        for metric, value in self.metrics.items():
            if value is not None:
                known = self.equilibrium_range[metric]
                ends = (known.min, known.max) if known else (None, None)
                rows.append([metric, *map(share, (value, *ends, self.vcg.get(metric)))])
        coarse = (self.coarse_range or {}).get("revenue")
        if not coarse:
            return columns(rows)
        inside = coarse.min - 1e-9 <= (self.metrics["revenue"] or 0) <= coarse.max + 1e-9
        return (
            f"{columns(rows)}\nBidders without regret end in a coarse correlated equilibrium, and "
            f"those earn {self._in_money(coarse)}. "
            f"This run is {'inside' if inside else 'outside'} that range."
        )

    def _bidder_table(self) -> str:
        """List the bidders with the most clicks."""
        money = self._format
        rows = [
            ["bidder", "strategy", "mean bid", "last bid", "clicks", "pays", "profit", "regret"]
        ]
        for bidder in sorted(self.bidders, key=lambda bidder: -bidder.clicks)[:_SHOWN_BIDDERS]:
            bids = money.per_click(bidder.bid), money.bid(bidder.last_bid)
            amounts = money.total(bidder.payment), money.total(bidder.profit)
            regret = money.written(bidder.regret, money.digits + 1)
            rows.append(
                [bidder.name, bidder.strategy, *bids, f"{bidder.clicks:,.4f}", *amounts, regret]
            )
        lines = [columns(rows)]
        if len(self.bidders) > _SHOWN_BIDDERS:
            lines.append(f"  and {len(self.bidders) - _SHOWN_BIDDERS:,} more, in --json")
        lines.append(
            "Regret is what the best fixed bid would have gained per round, over the whole run."
        )
        return "\n".join(lines)

    def tables(self) -> list[str]:
        return [self._metric_table(), self._bidder_table()]

    def to_frame(self) -> "pl.DataFrame":
        return frame_of(Learner, self.bidders)

    def plot(self) -> "ggplot":
        from posauc.extensions.learning.plots import history_plot

        return history_plot(*vars(self)["history"])
