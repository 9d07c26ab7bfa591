"""Read the rules that a user asks about, replay the log under each, and return the forecasts.

A "try" is one such set of rules, given as its differences from the rules in force.
"""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import polars as pl

from posauc.auctions.rules import RULE_OPTIONS, parse_rules
from posauc.extensions.logs import wording
from posauc.extensions.logs.agreement import Agreement
from posauc.extensions.logs.auctions import AuctionTerms
from posauc.extensions.logs.baseline import (
    FEW_UNITS,
    Baseline,
    BatchReplay,
    Totals,
    baseline_of,
    map_batches,
    summed,
)
from posauc.extensions.logs.bid_log import BidLog, LogSummary
from posauc.extensions.logs.breakdowns import advertiser_table, categories_of, most_harmed
from posauc.extensions.logs.forecasts import Forecaster, Measured, Outlook, rules_in_money
from posauc.extensions.logs.readers.floors import floors_for
from posauc.extensions.logs.readers.logs import Log
from posauc.readers.frames import name_of
from posauc.readers.market_files import check_page
from posauc.readers.units import parse_amount
from posauc.runtime.answer import Answer
from posauc.runtime.arrays import Floats
from posauc.runtime.errors import PosaucError, check_choice
from posauc.runtime.words import columns, visible

if TYPE_CHECKING:
    from plotnine import ggplot

Try = str | Mapping[str, Any]

_MOST_SLOTS = 100
# If a log has one slot, each new slot gets this share of the clicks of the slot above it.
_USUAL_DECAY = 0.6


@dataclass(frozen=True, repr=False)
class Forecast(Answer):
    """What other rules would change in a log of bids.

    Attributes
    ----------
    today
        The log's own `revenue`, `clicks` and `profit` per search, and its `rules`.
    forecasts
        For each try, its `rules`, and the change in `revenue`, `clicks` and `profit`.
    scenarios
        For each try, the changes under each kind of bidder.
    steps, measured
        What each step of a trial in the log measured, and the last of those.
    advertisers, categories
        Those who lose most, and each category, under the try in the headline.
    log, habits, agreement, currency, notes
        What was read, as in an `Inference`.
    poor_fit
        The share of bidders that one value per click fits poorly.
    searches_a_week
        The searches per week, if rounds are dates.
    """

    today: dict[str, Any]
    forecasts: list[Outlook]
    measured: Measured | None
    log: LogSummary
    habits: dict[str, float]
    agreement: Agreement | None
    currency: str
    notes: list[str]
    scenarios: list[dict[str, dict[str, float]]]
    steps: list[Measured]
    advertisers: list[dict[str, Any]]
    categories: list[dict[str, Any]]
    poor_fit: float
    searches_a_week: float | None

    def _money(self) -> wording.TotalsFormat:
        return wording.TotalsFormat(self.currency, self.today, self.searches_a_week)

    def _labels(self) -> list[str]:
        today = self.today["rules"]
        return [wording.difference(today, x.rules, self.currency) for x in self.forecasts]

    def headline(self) -> str:
        """Say what the last step measured, and what the safest try would change."""
        sentences = []
        if self.measured:
            sentences.append(wording.step_in_words(self.measured, self.currency))
        if self.forecasts:
            best = _safest(self.forecasts)
            rules = self._labels()[best]
            if len(self.forecasts) > 1:
                rules += ", the best of these at the low end of its range"
            effect = wording.outlook_in_words(self.forecasts[best], self._money())
            sentences += [f"With {rules}, {effect}", *wording.poor_fit_warnings(self.poor_fit)]
        return (
            " ".join(sentences)
            or "The log's reserve never changed, so there is nothing to measure; add --try."
        )

    def tables(self) -> list[str]:
        """Return the earlier steps, the tries' tables and caveats, and the size of the log."""
        blocks = [visible(wording.step_in_words(step, self.currency)) for step in self.steps[:-1]]
        if self.forecasts:
            money = self._money()
            outlooks = list(zip(self._labels(), map(asdict, self.forecasts), strict=True))
            blocks += [
                columns(wording.outlook_rows("", outlooks)),
                columns(wording.amount_rows(outlooks, money)),
                "Brackets hold 90% ranges, which span the kinds of bidder that are not ruled out:\n"
                + columns(wording.kind_rows(dict(outlooks))),
                *wording.breakdown_tables(self.categories, self.advertisers, money),
                "\n".join(
                    visible(f"{label}: {caveat}")
                    for label, outlook in outlooks
                    for caveat in outlook["caveats"]
                ),
            ]
        return [*filter(None, blocks), str(self.log)]

    def to_frame(self) -> pl.DataFrame:
        """Return a row for each try and each measure."""
        outlooks = [*map(asdict, self.forecasts)]
        return wording.outlook_frame(outlooks, self.today["rules"], self.currency)

    def plot(self) -> "ggplot":
        """Draw each try's changes with their ranges."""
        from posauc.extensions.logs.plots import forecast_bars

        return forecast_bars([*map(asdict, self.forecasts)], self._labels())


def _safest(outlooks: Sequence[Outlook]) -> int:
    """Return the number of the try whose revenue is best at the low end of its range."""
    return max(range(len(outlooks)), key=lambda k: outlooks[k].revenue.amounts["low"])


def _parse_reserve(given: Any) -> dict[str, Any]:
    """Read an amount as `reserve`, a change such as +20% as `relative`, or a table as `floors`."""
    if not isinstance(given, str):
        is_table = isinstance(given, os.PathLike) or hasattr(given, "columns")
        return {"floors" if is_table else "reserve": given}
    percentage = re.fullmatch(r"([+\-−]?)\s*(\d+\.?\d*|\.\d+)\s*%", given)
    if percentage:
        sign, digits = percentage.groups()
        share = float(digits) / (100 if sign == "+" else -100)
        if not sign or share < -1:
            raise PosaucError(
                f"reserve is {given!r}; write an amount such as 0.20, or a change from today's "
                "with its sign, from -100% up, such as +20%"
            )
        return {"relative": share}
    has_suffix = re.search(r"\.[A-Za-z]\w*$", given)
    if has_suffix or (not re.search(r"\d", given) and Path(given).exists()):
        return {"floors": given}
    return {"reserve": float(parse_amount(given, ".", "reserve").number)}


def _rule_options(changes: Mapping[str, Any]) -> dict[str, Any]:
    return {key: setting for key, setting in changes.items() if key in RULE_OPTIONS}


def parse_try(given: Try) -> dict[str, Any]:
    """Read and check a try, which is a dictionary, or text such as `reserve=0.70,squashing=0.5`."""
    if isinstance(given, str):
        pairs = [part.partition("=") for part in re.split(r"\s*,\s*(?=[\w-]+\s*=)", given.strip())]
        if not all(text.strip() for _, _, text in pairs):
            raise PosaucError(f"cannot try {given!r}; write such as reserve=0.70,squashing=0.5")
        given = {key.strip().replace("-", "_"): text.strip() for key, _, text in pairs}
    if not isinstance(given, Mapping):
        raise PosaucError(f"cannot try {given!r}; give rules such as {{'reserve': 0.7}}")
    changes: dict[str, Any] = {}
    for key, setting in given.items():
        check_choice("rule to try", key, (*RULE_OPTIONS, "slots", "position_effects"))
        if key == "reserve":
            changes |= _parse_reserve(setting)
        elif isinstance(setting, str) and key in ("max_bid", "squashing", "slots"):
            amount = parse_amount(setting, ".", key)
            if amount.unit == "%":
                raise PosaucError(
                    f"{key} is {setting!r}; only the reserve takes a change in percent"
                )
            changes[key] = float(amount.number)
        elif isinstance(setting, str) and key == "position_effects":
            changes[key] = re.split(r"[,:\s]+", setting)
        else:
            changes[key] = setting
    parse_rules(_rule_options(changes), None).check_for_given_bids()
    return changes


class _ResolvedTry(NamedTuple):
    """A try that has been applied to the rules in force."""

    terms: AuctionTerms
    reserves: Floats | None  # by keyword, if the try sets them
    only_reserves: bool  # whether nothing else changes
    label: dict[str, Any]  # what the rules' one reserve does not say: `floors` or `relative`


def _new_effects(
    today: AuctionTerms, changes: Mapping[str, Any], notes: list[str]
) -> tuple[float, ...]:
    """Return a try's position effects, cut or extended to its number of slots."""
    effects = check_page(None, changes.get("position_effects")) or today.effects
    slots = changes.get("slots", len(effects))
    if slots not in range(1, _MOST_SLOTS + 1):
        raise PosaucError(f"slots is {slots!r}; it must be a whole number from 1 to {_MOST_SLOTS}")
    if slots > len(effects):
        notes.append(
            "Clicks are taken to fall off in a new slot as they do in the last one; give "
            "position_effects=... to say otherwise."
        )
    decay = min(effects[-1] / effects[-2], 1) if len(effects) > 1 and effects[-2] else _USUAL_DECAY
    return (*effects, *(effects[-1] * decay**k for k in range(1, _MOST_SLOTS)))[: int(slots)]


def _resolve(
    changes: Mapping[str, Any], baseline: Baseline, log: Log, notes: list[str]
) -> _ResolvedTry:
    """Apply a parsed try to the rules in force, and add to `notes` what had to be assumed."""
    today = baseline.terms
    first = baseline.trial.first_reserves
    options = _rule_options(changes)
    if "squashing" in options and not today.rules.weighted.uses_quality:
        options.setdefault("mechanism", "wGFP" if today.rules.first_price else "wGSP")
    reserves = None
    label = {}
    if "relative" in changes:
        label["relative"] = changes["relative"]
        factor = 1 + changes["relative"]
        reserves = (first * factor).round(9)
        options["reserve"] = today.money(round(today.rules.reserve * factor, 9))
    elif "floors" in changes:
        label["floors"] = name_of(changes["floors"])
        keywords = baseline.trial.keywords
        floors = floors_for(keywords, changes["floors"], log.how, notes, log.currency)
        reserves = (floors / today.unit).round(9).fill_null(pl.Series(first)).to_numpy()
    # A reserve may lie between two increments, so that no try changes how the log is read.
    rules = parse_rules(options, today.increment, today.rules, whole=False)
    if reserves is None and options.get("reserve") is not None:
        reserves = np.full(len(first), float(rules.reserve))
    terms = AuctionTerms(
        rules, _new_effects(today, changes, notes), today.increment, reserves is None
    )
    return _ResolvedTry(terms, reserves, terms == baseline.under(reserve=rules.reserve), label)


def what_if(bid_log: BidLog, parsed_tries: Sequence[Mapping[str, Any]], seed: int) -> Forecast:
    """Replay the log's baseline under each try, and measure any trial after it."""
    baseline = baseline_of(bid_log, seed)
    assumptions: list[str] = []
    tries = [_resolve(changes, baseline, bid_log.log, assumptions) for changes in parsed_tries]

    def replay_tries(batch: BatchReplay) -> tuple[Totals, list[pl.DataFrame]]:
        replays, advertisers = [], []
        for tried in tries:
            reserves = None if tried.reserves is None else tried.reserves[batch.rows]
            advertisers.append(batch.replayer.advertisers(tried.terms, reserves))
            replays.append(batch.by_unit(batch.replayer.totals(tried.terms, reserves)))
        return batch.totals(replays), advertisers

    totals, advertisers_by_batch = summed(map_batches(replay_tries, bid_log, baseline))
    model = Forecaster(baseline, totals)
    outlooks = []
    for tried, after in zip(tries, totals.alternatives, strict=True):
        outlook = model.outlook(tried.terms, after, tried.reserves if tried.only_reserves else None)
        outlooks.append(replace(outlook, rules=outlook.rules | tried.label))
    notes = [*bid_log.notes, *baseline.mix.notes, *wording.baseline_notes(baseline)]
    notes += dict.fromkeys(assumptions)
    if baseline.trial.units < FEW_UNITS:
        notes.append(
            "With so few keywords, the ranges hold for these bidders, and not for other keywords."
        )
    harmed, categories = [], []
    if tries:
        best = _safest(outlooks)
        parts = (by_try[best] for by_try in advertisers_by_batch)
        harmed = most_harmed(advertiser_table(baseline, parts, totals.logged[0]))
        terms, reserves, only_reserves, _ = tries[best]
        categories = categories_of(model, terms, totals.alternatives[best], reserves, only_reserves)
    steps = model.steps()
    money = wording.totals_format(model, bid_log.log.currency)
    return Forecast(
        today=model.today() | {"rules": rules_in_money(baseline.terms)},
        forecasts=outlooks,
        measured=steps[-1] if steps else None,
        log=bid_log.summary,
        habits=baseline.mix.habits,
        agreement=bid_log.agreement,
        currency=money.currency,
        notes=notes,
        scenarios=[outlook.scenarios for outlook in outlooks],
        steps=steps,
        advertisers=harmed,
        categories=categories,
        poor_fit=wording.poor_fit_share(totals),
        searches_a_week=money.searches_a_week,
    )
