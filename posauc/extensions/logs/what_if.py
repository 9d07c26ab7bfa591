"""Forecast the rules that a user asks about."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any

import polars as pl

from posauc.extensions.logs import wording
from posauc.extensions.logs.agreement import Agreement
from posauc.extensions.logs.auctions import Auctions
from posauc.extensions.logs.baseline import (
    FEW_UNITS,
    BatchReplay,
    Totals,
    baseline_of,
    replay_of,
    summed,
)
from posauc.extensions.logs.bid_log import BidLog, LogSummary
from posauc.extensions.logs.breakdowns import advertiser_table, categories_of, most_harmed
from posauc.extensions.logs.forecasts import Forecaster, Measured, Outlook, rules_in_money
from posauc.extensions.logs.tries import Tried, tried
from posauc.extensions.logs.wording import baseline_notes
from posauc.runtime import progress
from posauc.runtime.answer import Answer
from posauc.runtime.threads import in_parallel

if TYPE_CHECKING:
    from plotnine import ggplot


@dataclass(frozen=True, repr=False)
class Forecast(Answer):
    """`today` has the log's own totals a search, and its `rules`. `forecasts` follow the tries.

    docs/advice.md describes each field.
    """

    today: dict[str, Any]
    forecasts: list[Outlook]
    measured: Measured | None
    log: LogSummary
    habits: dict[str, float]
    agreement: Agreement | None
    currency: str
    notes: list[str]
    scenarios: list[dict[str, dict[str, float]]] = field(default_factory=list)
    steps: list[Measured] = field(default_factory=list)
    advertisers: list[dict[str, Any]] = field(default_factory=list)
    categories: list[dict[str, Any]] = field(default_factory=list)
    poor_fit: float = 0.0
    searches_a_week: float | None = None

    def headline(self) -> str:
        said = [wording.step_in_words(self.measured, self.currency)] if self.measured else []
        if self.forecasts:
            best = self.forecasts[headline_try(self.forecasts)]
            rules = wording.difference(self.today["rules"], best.rules, self.currency)
            which = ", the best of these at the low end of its range" if self.forecasts[1:] else ""
            money = wording.Money(self.currency, self.today, self.searches_a_week)
            said.append(f"With {rules}{which}, {wording.effect_in_words(best, money)}")
            said += wording.poor_fit_words(self.poor_fit)
        return (
            " ".join(said)
            or "The log's reserve never changed, so there is nothing to measure; add --try."
        )

    def to_frame(self) -> pl.DataFrame:
        outlooks = [*map(asdict, self.forecasts)]
        return wording.outlook_frame(outlooks, self.today["rules"], self.currency)

    def plot(self) -> "ggplot":
        from posauc.extensions.logs.plots import forecast_bars

        return forecast_bars(
            [*map(asdict, self.forecasts)], self.to_frame()["rules"].gather_every(3).to_list()
        )


def headline_try(outlooks: Sequence[Outlook]) -> int:
    return max(range(len(outlooks)), key=lambda k: outlooks[k].revenue.amounts["low"])


def _arguments(batch: BatchReplay, own: Tried) -> tuple:
    return own.terms, None if own.reserves is None else own.reserves[batch.rows]


def what_if(bid_log: BidLog, changes: Sequence[Mapping[str, Any]], seed: int) -> Forecast:
    baseline = baseline_of(bid_log, seed)
    tries = [tried(baseline, own, bid_log.log.how, bid_log.log.currency) for own in changes]
    advertisers: list[list] = []  # [batch, try]

    def totals_of(numbered: tuple[int, Auctions]) -> Totals | None:
        if not (batch := replay_of(baseline, *numbered)):
            return None
        replayer, arguments = batch.replayer, [_arguments(batch, own) for own in tries]
        advertisers.append([replayer.advertisers(*own) for own in arguments])
        return batch.totals([batch.by_unit(replayer.totals(*own)) for own in arguments])

    progress.report("replaying the log")
    totals = summed(filter(None, in_parallel(totals_of, enumerate(bid_log.auctions()))))
    assert totals is not None  # A log's first round is in its baseline.
    model, outlooks = Forecaster(baseline, totals), []
    for own, after in zip(tries, model.replays, strict=True):
        found = model.outlook(own.terms, after, own.reserves if own.only_reserves else None)
        outlooks.append(replace(found, rules=found.rules | own.label))
    notes = [*bid_log.notes, *baseline.mix.notes, *baseline_notes(baseline)]
    notes += dict.fromkeys(note for own in tries for note in own.notes)
    if baseline.trial.units < FEW_UNITS:
        notes.append(
            "With so few keywords, the ranges hold for these bidders, and not for other keywords."
        )
    harmed, categories = [], []
    if tries:
        best = tries[k := headline_try(outlooks)]
        parts = (own[k] for own in advertisers)
        harmed = most_harmed(advertiser_table(baseline, parts, totals.logged[0]))
        categories = categories_of(
            model, best.terms, model.replays[k], best.reserves, best.only_reserves
        )
    steps, money = model.steps(), wording.money_of(model, bid_log.log.currency)
    return Forecast(
        model.today() | {"rules": rules_in_money(model.baseline.terms)},
        outlooks,
        steps[-1] if steps else None,
        bid_log.summary,
        model.baseline.mix.habits,
        bid_log.agreement,
        money.currency,
        notes,
        [own.scenarios for own in outlooks],
        steps,
        harmed,
        categories,
        wording.poor_fit_share(model.totals),
        money.searches_a_week,
    )
