"""Report the values that explain a log of bids, and write them as a market or as campaigns."""

import math
import os
from dataclasses import asdict, dataclass, field, fields, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from posauc.extensions.logs.agreement import Agreement
from posauc.extensions.logs.auctions import Auctions, AuctionTerms
from posauc.extensions.logs.bid_log import BidLog, LogSummary
from posauc.extensions.logs.effects import PositionEffect
from posauc.extensions.logs.intervals import POOR_FIT, value_at
from posauc.extensions.logs.mix import mix_of
from posauc.extensions.logs.readers.times import DAY
from posauc.extensions.logs.values import HIGH, LOW, MIDDLE
from posauc.readers.market_files import MARKET_VERSION, make_market, write_market
from posauc.readers.spellings import folded
from posauc.readers.table_files import write_table
from posauc.runtime import progress
from posauc.runtime.answer import Answer, frame_of
from posauc.runtime.errors import PosaucError, unknown
from posauc.runtime.threads import in_parallel
from posauc.runtime.words import amount, columns, places_for, plural, span, visible
from posauc.settings.setting import MAX_TABULATED_INCREMENTS

if TYPE_CHECKING:
    from plotnine import ggplot


_SHOWN_BIDDERS = 40
_KEYS = ("keyword", "category", "name")
_LIMITS = ("budget", "target_roas")
_IN_MONEY = ("low", "high", "regret", "estimate", "likely_low", "likely_high")
_POINT_WORDS = {
    "low": "the lower end of its interval",
    "middle": "the middle of its interval",
    "high": "the upper end of its interval",
    "estimate": "its estimate",
}


@dataclass(frozen=True, slots=True)
class Interval:
    """Holds what a log says of one bidder's value per click. Amounts are in money.

    Attributes
    ----------
    keyword, name, category
        These identify the bidder. The keyword and category are None if the log has none.
    estimate, likely_low, likely_high
        The posterior median of the value, and its 90% range.
    low, high
        The values at which its regret is least. `high` is None if there is no upper bound.
    regret
        How much more the best fixed bid would have earned per round, at those values.
    flagged
        Whether that regret is so large that no single value fits its bids.
    rounds
        The number of rounds in which it bid.
    habit
        The way of bidding that fits it best.
    """

    keyword: str | None
    name: str
    low: float
    high: float | None
    regret: float
    flagged: bool
    rounds: int
    estimate: float = math.nan
    likely_low: float = math.nan
    likely_high: float = math.nan
    habit: str = ""
    category: str | None = None


@dataclass(frozen=True, repr=False)
class Inference(Answer):
    """Holds the result of `infer`.

    Attributes
    ----------
    bidders
        An `Interval` for each advertiser on each keyword.
    mechanism, increment, currency
        The mechanism in force, the step of the bids, and the log's currency, if it names one.
    rows, keywords, log
        The number of bids read, the number of keywords reported, and a summary of the log.
    habits
        The estimated share of bidders with each habit.
    effects
        The position effects with their intervals, if they were estimated.
    agreement
        How well the stated rules reproduce the logged slots and prices, if there are any.
    notes
        What was assumed, guessed or skipped.
    """

    mechanism: str
    rows: int
    keywords: int
    currency: str
    bidders: list[Interval]
    notes: list[str]
    log: LogSummary | None = None
    increment: float = 0.0
    habits: dict[str, float] = field(default_factory=dict)
    effects: list[PositionEffect] = field(default_factory=list)
    agreement: Agreement | None = None

    def headline(self) -> str:
        values = sorted(bidder.estimate for bidder in self.bidders)
        low, middle, high = (
            amount(values[k], self.currency, places_for(values[k], 2))
            for k in (0, len(values) // 2, -1)
        )
        return (
            f"Under {self.mechanism}, the median value of {plural(len(values), 'bidder')} is "
            f"{middle} per click, and estimates run from {low} to {high}."
        )

    def tables(self) -> list[str]:
        """Return a table of the first bidders, and the summary of the log."""
        rows = [
            ["keyword", "bidder", "value", "90% range", "habit", "least regret at", "rounds", ""]
        ]
        rows += map(self._row, self.bidders[:_SHOWN_BIDDERS])
        if not any(bidder.keyword for bidder in self.bidders):
            rows = [row[1:] for row in rows]
        table = columns(rows)
        hidden = len(self.bidders) - _SHOWN_BIDDERS
        if hidden > 0:
            table += f"\n  and {hidden:,} more; use --keyword, -o or --json"
        legend = "A bidder's regret is how much more the best fixed bid would have earned it."
        return [f"{table}\n{legend}", visible(str(self.log))]

    def _row(self, bidder: Interval) -> list[str]:
        shown = partial(amount, currency=self.currency, places=places_for(bidder.likely_high, 2))
        if bidder.high is None:
            least_regret = f"{shown(bidder.low)} or more"
        else:
            least_regret = span(shown(bidder.low), shown(bidder.high))
        return [
            bidder.keyword or "",
            bidder.name,
            shown(bidder.estimate),
            span(shown(bidder.likely_low), shown(bidder.likely_high)),
            bidder.habit,
            least_regret,
            f"{bidder.rounds:,}",
            "poor fit" if bidder.flagged else "",
        ]

    def to_frame(self) -> pl.DataFrame:
        table = frame_of(Interval, self.bidders)
        return table if table["category"].count() else table.drop("category")

    def plot(self) -> "ggplot":
        from posauc.extensions.logs.plots import value_plot

        return value_plot(self.to_frame(), self.currency)

    def to_dict(self) -> dict[str, Any]:
        names = [field.name for field in fields(Interval)]  # `asdict` is slow on long lists.
        bidders = [{name: getattr(bidder, name) for name in names} for bidder in self.bidders]
        return asdict(replace(self, bidders=[])) | {"bidders": bidders}


def _write_market(path: Path, values: pl.DataFrame, terms: AuctionTerms, point: str) -> str:
    """Write one keyword's bidders as a market, and return a note that says how."""
    keywords = values.n_unique(["keyword", "category"])
    if keywords > 1:
        raise PosaucError(f"a market is one keyword, and the log has {keywords:,}; add --keyword")
    rows = values.select("name", value_at(point), "quality").rows()
    increment = terms.increment
    while max(value for _, value, _ in rows) * terms.unit > MAX_TABULATED_INCREMENTS * increment:
        increment *= 10
    description = {
        "version": MARKET_VERSION,
        "increment": float(increment),
        "position_effects": list(terms.effects),
        "bidders": [
            {"name": name, "value": terms.money(value), "quality": quality}
            for name, value, quality in rows
        ],
    }
    make_market(description)
    explanation = f"Each value is {_POINT_WORDS[point]}, and each quality a mean."
    if increment != terms.increment:
        explanation += (
            f" The increment is {increment:f}, since a finer one would make too many bids."
        )
    unbounded = values["high"].null_count()
    if unbounded and point in ("middle", "high"):
        explanation += (
            f" For the {unbounded} without an upper end, the larger of the lower end and the "
            "bidder's highest bid stands in for it."
        )
    write_market(path, description, f"Inferred from bids. {explanation}")
    return f"Wrote {path}. {explanation}"


def _of_keyword(values: pl.DataFrame, keyword: str, log_name: str) -> pl.DataFrame:
    """Select that keyword's bidders, by its exact spelling or else by a loose one."""
    bidders = values.filter(keyword=keyword)
    if bidders.is_empty():
        bidders = values.filter(
            folded(values["keyword"], True) == folded(pl.Series([keyword]), True)[0]
        )
    if bidders.is_empty():
        known = values["keyword"].unique(maintain_order=True).head(20)
        raise PosaucError(f"{log_name}: {unknown('keyword', keyword, known)}")
    return bidders


def inferred(
    bid_log: BidLog,
    allow_regret: float,
    keyword: str | None,
    market: str | os.PathLike[str] | None,
    point: str | None,
    campaigns: str | os.PathLike[str] | None = None,
) -> Inference:
    """Infer every bidder's value, and write the files asked for. `infer` describes the options."""
    terms = bid_log.terms
    mix = mix_of(bid_log.log, bid_log.auctions)

    def values_of(auctions: Auctions) -> pl.DataFrame:
        bidders = mix.judge(auctions, allow_regret / terms.unit)
        ends = {"estimate": MIDDLE, "likely_low": LOW, "likely_high": HIGH}
        quantiles = {
            name: pl.Series(bidders.value[:, k]).round_sig_figs(6) for name, k in ends.items()
        }
        return bidders.bounds.with_columns(**quantiles, habit=bidders.habit)

    progress.report("inferring values")
    values = pl.concat(in_parallel(values_of, bid_log.auctions())).filter(pl.col("row") >= 0)
    values = values.sort("row", maintain_order=True)
    if keyword is not None:
        values = _of_keyword(values, keyword, bid_log.log.name)
    notes = bid_log.notes + mix.notes
    flagged = values["flagged"].sum()
    if flagged:
        notes.append(
            f"{flagged:,} of the {len(values):,} bidders are marked as a poor fit: whatever their "
            f"value, one fixed bid would have earned them over {POOR_FIT:.0%} more."
        )
    if market is not None:
        notes.append(_write_market(Path(market), values, terms, point or "middle"))
    if campaigns is not None:
        value = (value_at(point or "estimate") * terms.unit).round_sig_figs(6)
        notes.append(write_campaigns(Path(campaigns), bid_log, values.with_columns(value=value)))
    in_money = values.with_columns(
        (pl.col(_IN_MONEY) * terms.unit).round_sig_figs(13),
        pl.col("keyword", "category").replace("", None),
    )
    rows = in_money.select(field.name for field in fields(Interval)).iter_rows()
    return Inference(
        terms.rules.mechanism,
        bid_log.summary.bids,
        values["keyword"].n_unique(),
        bid_log.log.currency,
        [Interval(*row) for row in rows],
        notes,
        bid_log.summary,
        terms.unit,
        mix.habits,
        bid_log.effects,
        bid_log.agreement,
    )


def _facts(auctions: Auctions, period: pl.Expr) -> tuple[pl.DataFrame, pl.Series]:
    """Return each bidder's limits with its keyword's searches, and the batch's periods."""
    bids, bidders = auctions.batch
    rows = bids.with_columns(number=bidders["number"].gather(bids["bidder"]))
    searches = rows.unique("auction").group_by("number").agg(searches=pl.sum("weight"))
    limits = rows.group_by("bidder").agg(pl.col("^(budget|target_roas)$").median(), pl.len())
    limited = bidders.with_columns(bidder=pl.int_range(pl.len())).join(limits, "bidder")
    facts = limited.join(searches, "number").select(
        *_KEYS, pl.col("^(searches|budget|target_roas)$")
    )
    return facts, rows.select(period.unique()).to_series()


def write_campaigns(path: Path, bid_log: BidLog, values: pl.DataFrame) -> str:
    """Write the table that `pace` reads, and return a note that says how to use it.

    `values` has each bidder's `value` in money, and its `quality`.
    """
    log = bid_log.log
    time = pl.col("time")
    period = (time + log.zone) // DAY if log.dated else time
    facts, periods = zip(*(_facts(batch, period) for batch in bid_log.auctions()), strict=True)
    period_count = pl.concat(periods).n_unique()
    rows = values.select(*_KEYS, "value", "quality").join(
        pl.concat(facts), _KEYS, maintain_order="left"
    )
    limits = [pl.col(name) for name in _LIMITS if name in rows]
    rows = rows.select(
        pl.concat_str(
            pl.col("keyword", "category").replace("", None), separator=" / ", ignore_nulls=True
        ),
        "name",
        "value",
        "quality",
        (pl.col("searches") / period_count).round_sig_figs(9),
        *(limit.filter(limit > 0).median().over("name") for limit in limits),
        value_source=pl.lit("estimated from bids"),
    )
    write_table(path, rows.with_columns(pl.col("keyword").replace("", "all")))
    effects = ",".join(f"{effect:.4g}" for effect in bid_log.terms.effects)
    if limits:
        caveat = "A bidder that a limit held back bid less, so its values are too low."
    else:
        caveat = "The log has no budgets; add them, or give pace --limits."
    return (
        f"Wrote {path}, for `posauc pace --position-effects {effects}`. Searches and budgets are "
        f"for one {'day' if log.dated else 'round'}, and each bidder is in every search of its "
        f"keywords. {caveat}"
    )
