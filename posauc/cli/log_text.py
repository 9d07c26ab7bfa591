"""Inferred values, forecasts and advice, for people."""

from typing import TYPE_CHECKING

from posauc.logs.survey import LogSummary
from posauc.logs.wording import NAMES, SEARCHES, difference, in_amounts, per_thousand, with_range
from posauc.runtime.terminal import columns, visible
from posauc.runtime.words import amount, percent, places_for, span

if TYPE_CHECKING:
    from posauc.api.design import Recommendation
    from posauc.api.forecast import Forecast
    from posauc.api.infer import Inference

_SHOWN = 40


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


def forecast_text(found: "Forecast") -> str:
    today, currency = found.today, found.currency
    shares = [["", *NAMES.values(), "revenue, bids fixed"]]
    amounts = [[f"in {SEARCHES:,} searches", *NAMES.values()]]
    amounts.append(
        [
            "today",
            *(per_thousand(today[name], name, currency, today[name], False) for name in NAMES),
        ]
    )
    caveats = []
    for own in found.forecasts:
        label = difference(today["rules"], own.rules, currency)
        changes = {name: getattr(own, name) for name in NAMES}
        shares.append([label, *map(with_range, changes.values()), percent(own.revenue.fixed_bids)])
        amounts.append(
            [
                label,
                *(in_amounts(change, name, currency, today) for name, change in changes.items()),
            ]
        )
        caveats += [visible(f"{label}: {caveat}") for caveat in own.caveats]
    parts = [str(found.log), visible(found.headline())]
    if found.forecasts:
        legend = (
            "Brackets hold 90% ranges, which cover sampling, unknown values and how bidders "
            "respond."
        )
        parts += [columns(shares), "\n".join([columns(amounts), legend, *caveats])]
    return "\n\n".join(parts)


def advice_text(found: "Recommendation") -> str:
    files = f"The page is {found.page}, and each keyword's reserve is in {found.reserves}."
    return "\n\n".join(map(visible, [str(LogSummary(**found.log)), *found.summary, files]))
