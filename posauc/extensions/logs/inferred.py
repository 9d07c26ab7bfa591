"""The values that explain a log of bids, in money, and a market made from them."""

import json
import math
import os
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from posauc.extensions.logs.agreement import Agreement
from posauc.extensions.logs.auctions import Auctions, Terms
from posauc.extensions.logs.bid_log import BidLog
from posauc.extensions.logs.campaigns import write_campaigns
from posauc.extensions.logs.effects import Effect
from posauc.extensions.logs.inference import POOR_FIT
from posauc.extensions.logs.mix import mix_of
from posauc.extensions.logs.points import value_at
from posauc.extensions.logs.survey import LogSummary
from posauc.extensions.logs.values import HIGH, LOW, MIDDLE
from posauc.readers.market_files import MARKET_VERSION, make_market
from posauc.readers.spellings import folded
from posauc.runtime import progress
from posauc.runtime.answer import Answer, frame_of
from posauc.runtime.atomic import write_text
from posauc.runtime.errors import PosaucError, unknown
from posauc.runtime.threads import in_parallel
from posauc.runtime.words import amount, places_for, plural
from posauc.settings.setting import MAX_TABULATED_INCREMENTS

if TYPE_CHECKING:
    from plotnine import ggplot


_IN_MONEY = ("low", "high", "regret", "estimate", "likely_low", "likely_high")
_POINT_WORDS = {
    "low": "the lower end of its interval",
    "middle": "the middle of its interval",
    "high": "the upper end of its interval",
    "estimate": "its estimate",
}


@dataclass(frozen=True, slots=True)
class Interval:
    """A bidder's value a click: an `estimate`, with a 90% range from `likely_low` to `likely_high`.

    `low` to `high` are the values at which its `regret`, in money a round, is least.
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
    """`habits` has the share of bidders of each kind. `effects` are there if estimated."""

    mechanism: str
    rows: int
    keywords: int
    currency: str
    bidders: list[Interval]
    notes: list[str]
    log: LogSummary | None = None
    increment: float = 0.0
    habits: dict[str, float] = field(default_factory=dict)
    effects: list[Effect] = field(default_factory=list)
    agreement: Agreement | None = None

    def headline(self) -> str:
        values = sorted(bidder.estimate for bidder in self.bidders)
        low, middle, high = (
            amount(values[k], self.currency, places_for(values[k], 2))
            for k in (0, len(values) // 2, -1)
        )
        return (
            f"Under {self.mechanism}, a click is worth {middle} to the median of "
            f"{plural(len(values), 'bidder')}, and estimates run from {low} to {high}."
        )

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


def _write_market(path: Path, values: pl.DataFrame, terms: Terms, point: str) -> str:
    if (keywords := values.n_unique(["keyword", "category"])) > 1:
        raise PosaucError(f"a market is one keyword, and the log has {keywords:,}; add --keyword")
    rows = values.select("name", value_at(point), "quality").rows()
    increment = terms.increment
    while max(value for _, value, _ in rows) * terms.unit > MAX_TABULATED_INCREMENTS * increment:
        increment *= 10
    description = {
        "version": MARKET_VERSION,
        "increment": float(increment),
        "position_effects": list(terms.effects),
        "bidders": [{"name": n, "value": terms.money(v), "quality": q} for n, v, q in rows],
    }
    make_market(description)
    said = f"Each value is {_POINT_WORDS[point]}, and each quality a mean."
    if increment != terms.increment:
        said += f" The increment is {increment:f}, since a finer one would make too many bids."
    if point in ("middle", "high") and (count := values["high"].null_count()):
        said += (
            f" For the {count} without an upper end, the larger of the lower end and the own "
            "highest bid stands in for it."
        )
    comment = "" if path.suffix.lower() == ".json" else f"# Inferred from bids. {said}\n"
    write_text(path, f"{comment}{json.dumps(description, indent=1, ensure_ascii=False)}\n")
    return f"Wrote {path}. {said}"


def _notes(values: pl.DataFrame) -> list[str]:
    if not (flagged := values["flagged"].sum()):
        return []
    return [
        f"{flagged:,} of the {len(values):,} bidders are marked as a poor fit: whatever their "
        f"value, one fixed bid would have earned them over {POOR_FIT:.0%} more."
    ]


def _of_keyword(values: pl.DataFrame, keyword: str, name: str) -> pl.DataFrame:
    own = values.filter(keyword=keyword)
    if own.is_empty():
        own = values.filter(
            folded(values["keyword"], True) == folded(pl.Series([keyword]), True)[0]
        )
    if own.is_empty():
        known = values["keyword"].unique(maintain_order=True).head(20)
        raise PosaucError(f"{name}: {unknown('keyword', keyword, known)}")
    return own


def inferred(
    bid_log: BidLog,
    allow_regret: float,
    keyword: str | None,
    market: str | os.PathLike[str] | None,
    point: str | None,
    campaigns: str | os.PathLike[str] | None = None,
) -> Inference:
    terms, mix = bid_log.terms, mix_of(bid_log.log, bid_log.auctions)

    def values_of(auctions: Auctions) -> pl.DataFrame:
        bidders = mix.judge(auctions, allow_regret / terms.unit)
        ends = {"estimate": MIDDLE, "likely_low": LOW, "likely_high": HIGH}
        found = {name: pl.Series(bidders.value[:, k]).round_sig_figs(6) for name, k in ends.items()}
        return bidders.bounds.with_columns(**found, habit=bidders.habit)

    progress.report("inferring values")
    values = pl.concat(in_parallel(values_of, bid_log.auctions())).filter(pl.col("row") >= 0)
    values = values.sort("row", maintain_order=True)
    values = values if keyword is None else _of_keyword(values, keyword, bid_log.log.name)
    notes = bid_log.notes + mix.notes + _notes(values)
    notes += (
        [] if market is None else [_write_market(Path(market), values, terms, point or "middle")]
    )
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
