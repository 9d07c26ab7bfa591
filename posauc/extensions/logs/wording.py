"""Rules and forecasts in the reader's words and money, for the terminal and the page alike."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import polars as pl

from posauc.extensions.logs.baseline import Baseline, Totals
from posauc.extensions.logs.forecasts import Change, Forecaster, Measured, Outlook
from posauc.extensions.logs.intervals import POOR_FIT
from posauc.extensions.logs.measurement import Effect
from posauc.extensions.logs.scenarios import KINDS
from posauc.plots.captions import NAMES
from posauc.runtime.words import amount, percent, places_for, plural, price, span

SEARCHES = 1_000


def rules_in_words(rules: Mapping[str, Any], currency: str) -> str:
    kind = rules["reserve_kind"]
    power = 0 if rules["mechanism"] in ("GFP", "uGSP") else rules["squashing"]
    per = "divided by the ad's quality" if kind == "quality-weighted" else "a click"
    bid = "(bid − reserve)" if kind == "anchored" else "bid"
    weight = {0: "", 1: " × quality"}.get(power, f" × quality^{power:g}")
    return (
        f"a reserve of {price(rules['reserve'], currency)} {per}, with ads ranked by {bid}{weight}"
    )


def difference(today: Mapping[str, Any], rules: Mapping[str, Any], currency: str) -> str:
    """Such as "reserve $0.70, squashing 0.5"."""
    parts = []
    for key, item in rules.items():
        if key in ("floors", "relative"):
            parts.append(f"reserves of {item}" if key == "floors" else f"reserve {percent(item)}")
        elif key == "reserve" and "relative" in rules:
            continue
        elif key == "position_effects":
            parts.append(f"effects {' '.join(f'{effect:.3g}' for effect in item)}")
        elif item != today[key]:
            shown = (
                price(item, currency)
                if key in ("reserve", "max_bid") and item
                else f"{item:g}"
                if key == "squashing"
                else item
            )
            parts.append(str(shown) if key == "mechanism" else f"{key.replace('_', ' ')} {shown}")
    return ", ".join(parts) or "today's rules"


class Money(NamedTuple):
    """Amounts are for a week where rounds are dates, and else for 1,000 searches."""

    currency: str
    today: Mapping[str, Any]  # totals a search
    searches_a_week: float | None

    @property
    def period(self) -> str:
        return "a week" if self.searches_a_week else f"in {SEARCHES:,} searches"

    def shown(self, a_search: float, measure: str, signed: bool = True) -> str:
        """With three digits of today's total."""
        searches = self.searches_a_week or SEARCHES
        total = self.today[measure] * searches
        places = 0 if total >= 1000 else places_for(total) - (measure == "clicks")
        text = amount(a_search * searches, "" if measure == "clicks" else self.currency, places)
        return f"+{text}" if signed and not text.startswith("-") else text

    def with_range(self, change: Change, measure: str) -> str:
        ends = (self.shown(change.amounts[k], measure) for k in ("estimate", "low", "high"))
        return "{} ({} to {})".format(*ends)


def money_of(model: Forecaster, currency: str) -> Money:
    trial = model.baseline.trial
    weeks = trial.days and trial.lengths[0] * trial.days / 7
    return Money(currency, model.today(), float(model.totals.logged[0] / weeks) if weeks else None)


def with_range(change: Change | Effect) -> str:
    if change.low == change.high:
        return percent(change.estimate)
    return f"{percent(change.estimate)} ({percent(change.low)} to {percent(change.high)})"


def effect_in_words(found: Outlook, money: Money) -> str:
    gain, total = found.revenue.amounts["estimate"], money.today["revenue"]
    return (
        f"revenue changes by {with_range(found.revenue)}, which is {money.shown(gain, 'revenue')} "
        f"on {money.shown(total, 'revenue', False)} {money.period}. Clicks change by "
        f"{with_range(found.clicks)}, and advertisers' profit by {with_range(found.profit)}."
    )


def step_in_words(step: Measured, currency: str) -> str:
    reserves = span(*(price(x, currency) for x in step.reserves))
    against = (
        f"against {step.unchanged:,} that were left alone"
        if step.unchanged
        else "with none left alone to rule out a trend"
    )
    doubts = {
        " There are too few keywords for an interval.": step.low is None,
        " Bids had not settled.": not step.settled,
        f" Advertisers in both groups may account for {step.spillover * 100:.1f} points of it.": (
            step.spillover >= 0.0005
        ),
    }
    return (
        f"Step {step.step} gave {plural(step.changed, 'keyword')} a reserve of {reserves} for "
        f"{plural(step.rounds, 'round')}, {against}. Measured, revenue changed by "
        f"{with_range(Effect(step.estimate, step.low, step.high))} and clicks by "
        f"{with_range(step.clicks)}.{''.join(words for words, holds in doubts.items() if holds)} "
        f"The forecast from before the trial was {with_range(step.forecast)}."
    )


def poor_fit_share(totals: Totals) -> float:
    return round(float(totals.bidders[1] / max(totals.bidders[0], 1)), 4)


def poor_fit_words(share: float) -> list[str]:
    if share < 0.05:
        return []
    return [
        f"One value a click is a poor fit for {share:.0%} of the bidders: whatever that value, one "
        f"fixed bid would have earned them over {POOR_FIT:.0%} more. So trust the range, and not "
        "the estimate."
    ]


def baseline_notes(baseline: Baseline) -> list[str]:
    trial, said = baseline.trial, []
    if trial.baseline_ends is not None:
        said.append(f'"Today" is the {plural(trial.lengths[0], "round")} before the trial.')
    if late := int((~trial.keywords["known"]).sum()):
        said.append(
            f"{late:,} of the keywords have no bid from before the trial, so they are in no "
            "forecast or measurement."
        )
    return said


def kind_rows(outlooks: Mapping[str, Mapping[str, Any]]) -> list[list[str]]:
    """A table of the change in revenue under each kind of bidder, for labelled outlooks."""
    first = next(iter(outlooks.values()))["scenarios"]
    return [["revenue, if advertisers", *outlooks]] + [
        [
            f"{words} ({name})",
            *(percent(own["scenarios"][name]["revenue"]) for own in outlooks.values()),
        ]
        for name, words in KINDS.values()
        if name in first
    ]


def advised_outlooks(advice: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a recommendation's fields that change something, by label."""
    common, table, found = advice["forecast"], advice["by_keyword"], {}
    if table != common:
        found[f"by {'category' if advice['categories'] else 'keyword'}"] = table
    if advice["rules"] != advice["today"]:
        found[f"{price(advice['rules']['reserve'], advice['currency'])} for all"] = common
    return found


def advertiser_rows(advertisers: Sequence[Mapping[str, Any]], money: Money) -> list[list[str]]:
    figures = {"clicks_change": "clicks", "price_change": "price a click", "spend_change": "spend"}
    if any(own["measured_spend"] is not None for own in advertisers):
        figures |= {"measured_clicks": "clicks, last step", "measured_spend": "spend, last step"}
    return [["who loses most", f"spend {money.period}", *figures.values()]] + [
        [
            own["name"],
            money.shown(own["spend"], "revenue", False),
            *(percent(own[k]) for k in figures),
        ]
        for own in advertisers
    ]


def category_rows(categories: Sequence[Mapping[str, Any]], currency: str) -> list[list[str]]:
    tried = any(own["measured"] for own in categories)
    rows = [["category", "keywords", "reserve", "revenue", "clicks"] + ["last step"] * tried]
    for own in categories:
        changes = (with_range(Change(**own["forecast"][name])) for name in ("revenue", "clicks"))
        step = with_range(Effect(**own["measured"])) if own["measured"] else "-"
        cells = [own["category"], f"{own['keywords']:,}", price(own["reserve"], currency), *changes]
        rows.append(cells + [step] * tried)
    return rows


def outlook_frame(
    outlooks: Sequence[Mapping[str, Any]], today: Mapping[str, Any], currency: str
) -> pl.DataFrame:
    """A row for each set of rules and each measure, with shares, and then amounts a search."""
    ends = ("fixed_bids", "estimate", "low", "high")
    rows = [
        (
            difference(today, own["rules"], currency),
            own["rules"]["reserve"],
            name,
            *(own[name][k] for k in ends),
            *(own[name]["amounts"][k] for k in ends),
        )
        for own in outlooks
        for name in NAMES
    ]
    schema = {"rules": str, "reserve": float, "measure": str} | dict.fromkeys(
        (*ends, *(f"amount_{k}" for k in ends)), float
    )
    return pl.DataFrame(rows, schema, orient="row")
