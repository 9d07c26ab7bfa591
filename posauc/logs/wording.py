"""Rules and forecasts in the reader's words and money, for the terminal and the page alike."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from posauc.logs.forecasts import Change, Outlook
from posauc.runtime.words import amount, percent, places_for, price

SEARCHES = 1_000
NAMES = {"revenue": "revenue", "clicks": "clicks", "profit": "advertisers' profit"}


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
        if key == "position_effects":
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


def per_thousand(
    number: float, measure: str, currency: str, like: float, signed: bool = True
) -> str:
    """In 1,000 searches, with three digits of the total `like`."""
    places = places_for(like * SEARCHES) - (measure == "clicks")
    shown = amount(number * SEARCHES, "" if measure == "clicks" else currency, places)
    return f"+{shown}" if signed and not shown.startswith("-") else shown


def with_range(change: Change) -> str:
    if change.low == change.high:
        return percent(change.estimate)
    return f"{percent(change.estimate)} ({percent(change.low)} to {percent(change.high)})"


def in_amounts(change: Change, measure: str, currency: str, today: Mapping[str, Any]) -> str:
    middle, low, high = (
        per_thousand(change.amounts[k], measure, currency, today[measure])
        for k in ("estimate", "low", "high")
    )
    return f"{middle} ({low} to {high})"


def effect_in_words(found: Outlook, today: Mapping[str, Any], currency: str) -> str:
    gain, total = found.revenue.amounts["estimate"], today["revenue"]
    return (
        f"revenue changes by {with_range(found.revenue)}, which is "
        f"{per_thousand(gain, 'revenue', currency, total)} on "
        f"{per_thousand(total, 'revenue', currency, total, False)} in {SEARCHES:,} searches. "
        f"Clicks change by {with_range(found.clicks)}, and advertisers' profit by "
        f"{with_range(found.profit)}."
    )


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
