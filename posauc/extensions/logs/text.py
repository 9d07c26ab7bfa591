"""Inferred values, forecasts and advice, for people."""

from dataclasses import asdict
from typing import TYPE_CHECKING

from posauc.extensions.logs import wording
from posauc.extensions.logs.bid_log import LogSummary
from posauc.extensions.logs.wording import NAMES, Money, difference, with_range
from posauc.runtime.words import amount, columns, percent, places_for, span, visible

if TYPE_CHECKING:
    from posauc.extensions.logs.inferred import Inference
    from posauc.extensions.logs.recommended import Recommendation
    from posauc.extensions.logs.what_if import Forecast

_SHOWN, _SHOWN_ADVERTISERS = 40, 5


def inference_text(found: "Inference") -> str:
    named = any(bidder.keyword for bidder in found.bidders)
    rows = [
        ["keyword"] * named
        + ["bidder", "value", "90% range", "habit", "least regret at", "rounds", ""]
    ]
    for b in found.bidders[:_SHOWN]:
        places = places_for(b.likely_high, 2)
        value, low, high, first, last = (
            amount(x, found.currency, places)
            for x in (b.estimate, b.likely_low, b.likely_high, b.low, b.high or 0)
        )
        fitting = f"{first} or more" if b.high is None else span(first, last)
        cells = [
            b.name,
            value,
            span(low, high),
            b.habit,
            fitting,
            f"{b.rounds:,}",
            "poor fit" * b.flagged,
        ]
        rows.append([b.keyword or ""] * named + cells)
    rest = len(found.bidders) - _SHOWN
    more = f"\n  and {rest:,} more; use --keyword, -o or --json" if rest > 0 else ""
    return (
        f"{found.log}\n\n{visible(found.headline())}\n\n{columns(rows)}{more}\n"
        "A bidder's regret is what one fixed bid would have earned it more."
    )


def _seller_tables(found: "Forecast | Recommendation", money: Money) -> list[str]:
    tables = [wording.category_rows(found.categories, money.currency)]
    tables.append(wording.advertiser_rows(found.advertisers[:_SHOWN_ADVERTISERS], money))
    return [columns(rows) for rows in tables if rows[1:]]


def forecast_text(found: "Forecast") -> str:
    today, money = found.today, Money(found.currency, found.today, found.searches_a_week)
    shares = [["", *NAMES.values(), "revenue, bids fixed"]]
    amounts = [[money.period, *NAMES.values()]]
    amounts.append(["today", *(money.shown(today[name], name, False) for name in NAMES)])
    caveats, labelled = [], {}
    for own in found.forecasts:
        label = difference(today["rules"], own.rules, money.currency)
        changes, labelled[label] = {name: getattr(own, name) for name in NAMES}, asdict(own)
        shares.append([label, *map(with_range, changes.values()), percent(own.revenue.fixed_bids)])
        amounts.append([label, *(money.with_range(own, name) for name, own in changes.items())])
        caveats += [visible(f"{label}: {caveat}") for caveat in own.caveats]
    earlier = [visible(wording.step_in_words(own, money.currency)) for own in found.steps[:-1]]
    parts = [str(found.log), *earlier, visible(found.headline())]
    if found.forecasts:
        legend = "Brackets hold 90% ranges, which span the kinds of bidder that are not ruled out:"
        parts += [
            columns(shares),
            columns(amounts),
            f"{legend}\n{columns(wording.kind_rows(labelled))}",
        ]
        parts += [*_seller_tables(found, money), *["\n".join(caveats)] * bool(caveats)]
    return "\n\n".join(parts)


def advice_text(found: "Recommendation") -> str:
    money = Money(found.currency, found.totals, found.searches_a_week)
    kinds = wording.advised_outlooks(found.to_dict())
    files = f"The table to upload is {found.next}, and the page is {found.page}."
    return "\n\n".join(
        [
            *map(visible, found.summary),
            *([columns(wording.kind_rows(kinds))] if kinds else []),
            *_seller_tables(found, money),
            visible(f"{LogSummary(**found.log)} {files}"),
        ]
    )
