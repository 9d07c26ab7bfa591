"""Put rules, forecasts and measurements into the sentences and tables that results share.

A table is a list of rows of text, headings first, so that it suits a terminal and a report alike.
Where a function takes mappings, they are parts of a result as its JSON has them.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import polars as pl

from posauc.extensions.logs.baseline import Baseline, Totals
from posauc.extensions.logs.forecasts import FIGURES, Forecaster, Measured, Outlook
from posauc.extensions.logs.intervals import POOR_FIT
from posauc.extensions.logs.scenarios import KINDS
from posauc.plots.captions import NAMES
from posauc.runtime.words import amount, columns, percent, places_for, plural, price, span

_SEARCHES = 1_000
_ADVERTISERS_IN_TERMINAL = 5

Fields = Mapping[str, Any]
TextRows = list[list[str]]


class TotalsFormat(NamedTuple):
    """How to show amounts: per week where rounds are dates, and otherwise per 1,000 searches."""

    currency: str
    today: Fields  # the totals per search
    searches_a_week: float | None

    @property
    def period(self) -> str:
        return "per week" if self.searches_a_week else f"per {_SEARCHES:,} searches"

    def total(self, per_search: float, measure: str) -> str:
        """Show an amount for the period, to the decimal places of three digits of today's total."""
        searches = self.searches_a_week or _SEARCHES
        today = self.today[measure] * searches
        is_clicks = measure == "clicks"
        places = 0 if today >= 1000 else places_for(today) - is_clicks
        return amount(per_search * searches, "" if is_clicks else self.currency, places)

    def change(self, per_search: float, measure: str) -> str:
        """Show an amount for the period, with its sign."""
        text = self.total(per_search, measure)
        return text if text.startswith("-") else f"+{text}"

    def of_all_revenue(self, per_search: float) -> str:
        """Show a change in money as a share of all of today's revenue."""
        return percent(per_search / self.today["revenue"] if self.today["revenue"] else None)

    def ranges(self, outlook: Fields) -> list[str]:
        """Show the forecast change in each measure as an amount, with its range."""
        return [
            "{} ({} to {})".format(
                *(self.change(outlook[name]["amounts"][end], name) for end in FIGURES[1:])
            )
            for name in NAMES
        ]


def totals_format(model: Forecaster, currency: str) -> TotalsFormat:
    """Return the format for a log, from the searches in its baseline."""
    trial = model.trial
    weeks = trial.days and trial.lengths[0] * trial.days / 7
    searches_a_week = float(model.totals.logged[0] / weeks) if weeks else None
    return TotalsFormat(currency, model.today(), searches_a_week)


def rules_in_words(rules: Fields, currency: str) -> str:
    """Describe the reserve and the ranking."""
    kind = rules["reserve_kind"]
    per = "divided by the ad's quality" if kind == "quality-weighted" else "per click"
    bid = "(bid − reserve)" if kind == "anchored" else "bid"
    power = 0 if rules["mechanism"] in ("GFP", "uGSP") else rules["squashing"]
    weight = {0: "", 1: " × quality"}.get(power, f" × quality^{power:g}")
    return (
        f"a reserve of {price(rules['reserve'], currency)} {per}, with ads ranked by {bid}{weight}"
    )


def difference(today: Fields, rules: Fields, currency: str) -> str:
    """Name the rules that differ from today's, as in "reserve $0.70, squashing 0.5"."""
    parts = []
    for key, setting in rules.items():
        name = key.replace("_", " ")
        if key == "floors":
            parts.append(f"reserves of {setting}")
        elif key == "relative":
            parts.append(f"reserve {percent(setting)}")
        elif key == "position_effects":
            parts.append(f"effects {' '.join(f'{effect:.3g}' for effect in setting)}")
        elif setting == today[key] or (key == "reserve" and "relative" in rules):
            continue
        elif key == "mechanism":
            parts.append(str(setting))
        elif key == "squashing":
            parts.append(f"{name} {setting:g}")
        elif key in ("reserve", "max_bid") and setting:
            parts.append(f"{name} {price(setting, currency)}")
        else:
            parts.append(f"{name} {setting}")
    return ", ".join(parts) or "today's rules"


def price_span(prices: Sequence[float] | pl.Series, currency: str) -> str:
    """Show the lowest and the highest of some prices."""
    return span(price(min(prices), currency), price(max(prices), currency))


def with_range(change: Any) -> str:
    """Show the `estimate`, `low` and `high` of an object or a mapping, as percentages."""
    fields = change if isinstance(change, Mapping) else vars(change)
    estimate, low, high = (percent(fields[end]) for end in FIGURES[1:])
    return estimate if fields["low"] == fields["high"] else f"{estimate} ({low} to {high})"


def outlook_in_words(outlook: Outlook, money: TotalsFormat) -> str:
    """Finish a sentence such as "With reserve 0.40, " with the forecast."""
    gain = money.change(outlook.revenue.amounts["estimate"], "revenue")
    today = money.total(money.today["revenue"], "revenue")
    return (
        f"revenue changes by {with_range(outlook.revenue)}, which is {gain} on {today} "
        f"{money.period}. Clicks change by {with_range(outlook.clicks)}, and advertisers' profit "
        f"by {with_range(outlook.profit)}."
    )


def step_in_words(step: Measured, currency: str) -> str:
    """Say what a step of a trial did, what it measured, and what limits that."""
    control = "with none left alone to rule out a trend"
    if step.unchanged:
        control = f"against {step.unchanged:,} that were left alone"
    sentences = [
        f"Step {step.step} gave {plural(step.changed, 'keyword')} a reserve of "
        f"{price_span(step.reserves, currency)} for {plural(step.rounds, 'round')}, {control}. "
        f"The changed keywords brought {step.revenue_share:.1%} of all revenue. On them, revenue "
        f"changed by {with_range(step)} and clicks by {with_range(step.clicks)}. As a share of all "
        f"revenue, the change is {with_range(step.of_all_revenue)}."
    ]
    if step.low is None:
        sentences.append("There are too few keywords for an interval.")
    if not step.settled:
        sentences.append("Bids had not settled.")
    if step.spillover >= 0.0005:
        sentences.append(
            f"Advertisers in both groups may account for {step.spillover * 100:.1f} points of the "
            "change on those keywords."
        )
    sentences.append(f"Before the trial, the forecast for them was {with_range(step.forecast)}.")
    return " ".join(sentences)


def poor_fit_share(totals: Totals) -> float:
    """Return the share of bidders that one fixed value fits poorly."""
    bidders, poorly_fitted = totals.bidders
    return round(float(poorly_fitted / max(bidders, 1)), 4)


def poor_fit_warnings(share: float) -> list[str]:
    """Return a warning if that share of the bidders is large enough to matter."""
    if share < 0.05:
        return []
    return [
        f"One value per click is a poor fit for {share:.0%} of the bidders: whatever that value, "
        f"one fixed bid would have earned them over {POOR_FIT:.0%} more. So trust the range, and "
        "not the estimate."
    ]


def baseline_notes(baseline: Baseline) -> list[str]:
    """Say which rounds and keywords a log with a trial leaves out of "today"."""
    trial = baseline.trial
    notes = []
    if trial.step:
        notes.append(f'"Today" is the {plural(trial.lengths[0], "round")} before the trial.')
    late_keywords = int((~trial.keywords["known"]).sum())
    if late_keywords:
        notes.append(
            f"{late_keywords:,} of the keywords have no bid from before the trial, so they are in "
            "no forecast or measurement."
        )
    return notes


def outlook_rows(heading: str, outlooks: Iterable[tuple[str, Fields]]) -> TextRows:
    """Tabulate the change in each measure, for labelled outlooks."""
    rows = [[heading, *NAMES.values(), "revenue, bids fixed"]]
    for label, outlook in outlooks:
        changes = (with_range(outlook[name]) for name in NAMES)
        rows.append([label, *changes, percent(outlook["revenue"]["fixed_bids"])])
    return rows


def amount_rows(outlooks: Iterable[tuple[str, Fields]], money: TotalsFormat) -> TextRows:
    """Tabulate today's totals, and the change in each as an amount, for labelled outlooks."""
    return [
        [money.period, *NAMES.values()],
        ["today", *(money.total(money.today[name], name) for name in NAMES)],
        *([label, *money.ranges(outlook)] for label, outlook in outlooks),
    ]


def kind_rows(outlooks: Mapping[str, Fields]) -> TextRows:
    """Tabulate the change in revenue under each kind of bidder, for outlooks by label."""
    rows = [["revenue, if advertisers", *outlooks]]
    scenarios = [outlook["scenarios"] for outlook in outlooks.values()]
    for name, description in KINDS.values():
        if scenarios and name in scenarios[0]:
            changes = (percent(by_kind[name]["revenue"]) for by_kind in scenarios)
            rows.append([f"{description} ({name})", *changes])
    return rows


def advertiser_rows(advertisers: Sequence[Fields], money: TotalsFormat) -> TextRows:
    """Tabulate the changes for the advertisers who lose most."""
    shown = {"clicks_change": "clicks", "price_change": "price per click", "spend_change": "spend"}
    if any(advertiser["measured_spend"] is not None for advertiser in advertisers):
        shown |= {"measured_clicks": "clicks, last step", "measured_spend": "spend, last step"}
    rows = [["who loses most", f"spend {money.period}", *shown.values()]]
    rows[0].insert(5, "of all revenue")
    for advertiser in advertisers:
        changes = [percent(advertiser[key]) for key in shown]
        extra_spend = advertiser["spend"] * (advertiser["spend_change"] or 0)
        changes.insert(3, money.of_all_revenue(extra_spend))
        rows.append([advertiser["name"], money.total(advertiser["spend"], "revenue"), *changes])
    return rows


def category_rows(categories: Sequence[Fields], money: TotalsFormat) -> TextRows:
    """Tabulate each category's reserve and forecast, and any measurement from the last step."""
    rows = [["category", "keywords", "reserve", "revenue", "of all revenue", "clicks", "last step"]]
    for category in categories:
        forecast, measured = category["forecast"], category["measured"]
        last_step = "-"
        if measured:
            overall = percent(measured["of_all_revenue"]["estimate"])
            last_step = f"{with_range(measured)}, or {overall} of all revenue"
        row = [
            category["category"],
            f"{category['keywords']:,}",
            price(category["reserve"], money.currency),
            with_range(forecast["revenue"]),
            money.of_all_revenue(forecast["revenue"]["amounts"]["estimate"]),
            with_range(forecast["clicks"]),
            last_step,
        ]
        rows.append(row)
    if any(category["measured"] for category in categories):
        return rows
    return [row[:-1] for row in rows]


def breakdown_tables(
    categories: Sequence[Fields], advertisers: Sequence[Fields], money: TotalsFormat
) -> list[str]:
    """Return the tables by category and by advertiser for a terminal, if they have rows."""
    tables = (
        category_rows(categories, money),
        advertiser_rows(advertisers[:_ADVERTISERS_IN_TERMINAL], money),
    )
    return [columns(rows) for rows in tables if len(rows) > 1]


def outlook_frame(outlooks: Sequence[Fields], today: Fields, currency: str) -> pl.DataFrame:
    """Return a row for each set of rules and each measure, with shares and amounts per search."""
    rows = [
        (
            difference(today, outlook["rules"], currency),
            outlook["rules"]["reserve"],
            name,
            *(outlook[name][figure] for figure in FIGURES),
            *(outlook[name]["amounts"][figure] for figure in FIGURES),
        )
        for outlook in outlooks
        for name in NAMES
    ]
    numbers = dict.fromkeys((*FIGURES, *(f"amount_{figure}" for figure in FIGURES)), float)
    schema = {"rules": str, "reserve": float, "measure": str} | numbers
    return pl.DataFrame(rows, schema, orient="row")
