"""What other rules would change, from a log of bids."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import polars as pl

from posauc.api.answer import Answer
from posauc.api.log_options import LogOptions
from posauc.auctions.rules import ClearingRules
from posauc.logs.agreement import Agreement
from posauc.logs.crowd import crowd_of
from posauc.logs.forecasts import (
    FEW_KEYWORDS,
    Outlook,
    draws_for,
    outlook,
    padded,
    rules_in_money,
    totals_today,
    units_of,
)
from posauc.logs.record import RULE_OPTIONS, check_page, open_record, with_options
from posauc.logs.replay import Replayer
from posauc.logs.sales import Sales, Terms
from posauc.logs.survey import LogSummary
from posauc.logs.trials import Measured, measure_change
from posauc.logs.wording import difference, effect_in_words, outlook_frame
from posauc.readers.frames import Source
from posauc.readers.numbers import parse_amount
from posauc.runtime import progress
from posauc.runtime.arrays import Floats
from posauc.runtime.errors import PosaucError, check_choice
from posauc.runtime.threads import in_parallel

if TYPE_CHECKING:
    from plotnine import ggplot

MAX_TRIES = 200
_KEYS = ("mechanism", *RULE_OPTIONS, "slots", "position_effects")
Try = str | Mapping[str, Any]


@dataclass(frozen=True, repr=False)
class Forecast(Answer):
    """`today` has the log's own totals a search, and its `rules`. `forecasts` follow the tries.

    `measured` is there if the log's own reserve changed.
    """

    today: dict[str, Any]
    forecasts: list[Outlook]
    measured: Measured | None
    log: LogSummary
    habits: dict[str, float]
    agreement: Agreement | None
    currency: str
    notes: list[str]

    def headline(self) -> str:
        said = [str(self.measured)] if self.measured else []
        if self.forecasts:
            best = max(self.forecasts, key=lambda own: own.revenue.amounts["low"])
            rules = difference(self.today["rules"], best.rules, self.currency)
            which = ", the best of these at the low end of its range" if self.forecasts[1:] else ""
            said.append(f"With {rules}{which}, {effect_in_words(best, self.today, self.currency)}")
        return (
            " ".join(said)
            or "The log's reserve never changed, so there is nothing to measure; add --try."
        )

    def to_frame(self) -> pl.DataFrame:
        return outlook_frame([*map(asdict, self.forecasts)], self.today["rules"], self.currency)

    def plot(self) -> "ggplot":
        from posauc.plots.forecasts import forecast_bars

        return forecast_bars(
            [*map(asdict, self.forecasts)], self.to_frame()["rules"].gather_every(3).to_list()
        )


def _parsed(given: Try) -> dict[str, Any]:
    """`reserve=0.70,squashing=0.5`, or a dictionary."""
    if isinstance(given, str):
        pairs = [part.partition("=") for part in re.split(r"\s*,\s*(?=[\w-]+\s*=)", given.strip())]
        if not all(text.strip() for _, _, text in pairs):
            raise PosaucError(f"cannot try {given!r}; write such as reserve=0.70,squashing=0.5")
        given = {key.strip().replace("-", "_"): text.strip() for key, _, text in pairs}
    if not isinstance(given, Mapping):
        raise PosaucError(f"cannot try {given!r}; give rules such as {{'reserve': 0.7}}")
    changes = dict(given)
    for key, item in changes.items():
        check_choice("rule to try", key, _KEYS)
        if isinstance(item, str) and key in ("reserve", "max_bid", "squashing", "slots"):
            changes[key] = float(parse_amount(item, ".", key).number)
        elif isinstance(item, str) and key == "position_effects":
            changes[key] = re.split(r"[,:\s]+", item)
    with_options(ClearingRules(), {k: x for k, x in changes.items() if k in _KEYS[:-2]}, None)
    return changes


def _tried(today: Terms, changes: Mapping[str, Any]) -> Terms:
    rules = dict(changes)
    effects = check_page(None, rules.pop("position_effects", None)) or today.effects
    slots = rules.pop("slots", len(effects))
    if slots not in range(1, 101):
        raise PosaucError(f"slots is {slots!r}; it must be a whole number from 1 to 100")
    # A new slot falls off as the last one did.
    fall = min(effects[-1] / effects[-2], 1) if effects[1:] and effects[-2] else 0.6
    effects = (*effects, *(effects[-1] * fall**k for k in range(1, 101)))[: int(slots)]
    if "squashing" in rules and "mechanism" not in rules and today.rules.weighting == "none":
        rules["mechanism"] = "wGFP" if today.rules.first_price else "wGSP"
    return Terms(
        with_options(today.rules, rules, today.increment),
        effects,
        today.increment,
        "reserve" not in rules,
    )


@progress.in_notebook
def forecast(
    log: Source, tries: Try | Sequence[Try] = (), *, seed: int = 0, **options: Unpack[LogOptions]
) -> Forecast:
    """Replay the log under each of `tries`, which say how the rules differ from those in force."""
    changes = [*map(_parsed, [tries] if isinstance(tries, str | Mapping) else tries)]
    if len(changes) > MAX_TRIES:
        raise PosaucError(f"there are {len(changes):,} rules to try; the limit is {MAX_TRIES}")
    amounts = [own[key] for own in changes for key in ("reserve", "max_bid") if own.get(key)]
    record = open_record(log, options, amounts)
    if not changes and not record.log.has("reserve"):
        raise PosaucError("name the rules to try, such as --try reserve=0.40")
    record.check_fit_for_advice()
    today, summary = record.terms, record.summary
    tried, crowd = [_tried(today, own) for own in changes], crowd_of(record)

    def totals_of(sales: Sales) -> Floats:
        unit = units_of(sales, summary.keywords, seed)
        replayer = Replayer(sales, *crowd.judge(sales), unit, draws_for(summary.bids), seed)
        return np.array([padded(replayer.totals(terms)) for terms in (today, *tried)])

    progress.report("replaying the log")
    before, *afters = np.sum([*in_parallel(totals_of, record.sales())], axis=0)
    notes = record.notes + crowd.notes
    if summary.keywords < FEW_KEYWORDS:
        notes.append(
            "With so few keywords, the ranges hold for these bidders, and not for other keywords."
        )
    if any(
        len(terms.effects) > len(today.effects) and "position_effects" not in own
        for terms, own in zip(tried, changes, strict=True)
    ):
        notes.append(
            "A new slot is taken to fall off as the last one does; position_effects=... says "
            "otherwise."
        )
    return Forecast(
        totals_today(today, before, record.searches) | {"rules": rules_in_money(today)},
        [
            outlook(today, terms, before, after, record.searches)
            for terms, after in zip(tried, afters, strict=True)
        ],
        measure_change(record, crowd, seed),
        summary,
        crowd.habits,
        record.agreement,
        record.log.currency,
        notes,
    )
