"""Put advice together: the fields of `posauc.Recommendation`, as plain data."""

from dataclasses import asdict
from typing import Any

import numpy as np
import polars as pl

from posauc.logs import replay
from posauc.logs.advice import Brief, Replayed, choose, judging_units, outlook_on
from posauc.logs.forecasts import Outlook, outlook, rules_in_money, sampling_margin, totals_today
from posauc.logs.record import Record
from posauc.logs.replay import CENTRAL, MEASURES
from posauc.logs.trials import measure_change, plan_trial
from posauc.logs.wording import effect_in_words, rules_in_words, with_range
from posauc.readers.times import DAY
from posauc.runtime.arrays import Floats
from posauc.runtime.words import percent, price

_VALUES = {"low": replay.LOW_VALUES, "high": replay.HIGH_VALUES}
_PLAYS = {"worst": replay.MEEK, "best": replay.EAGER, "hedge": CENTRAL}


def about_log(record: Record, brief: Brief) -> dict[str, Any]:
    """What the last step needs of the log itself."""
    log, measured = record.log, measure_change(record, brief.crowd, brief.seed)
    return {
        "name": log.name,
        "log": asdict(record.summary),
        "said": str(record.summary),
        "currency": log.currency,
        "days": (log.ends[1] - log.ends[0]) / DAY if log.dated else None,
        "measured": measured and asdict(measured),
        "notes": [*([str(measured)] if measured else []), *record.notes, *brief.crowd.notes],
    }


def _changes(brief: Brief, replayed: Replayed, chosen: int, keywords: int) -> list[dict[str, Any]]:
    """Each scenario's change a search, with a 95% interval for sampling alone."""
    judging, rows = judging_units(replayed), []
    for k, quantity in enumerate(MEASURES):
        scale = (1 if quantity == "clicks" else brief.candidates[0].unit) / replayed.searches[
            judging
        ].sum()
        before, after = replayed.totals[[0, chosen]][..., k][:, judging] * scale
        gain, margin = (after - before).sum(axis=0), sampling_margin(before, after) * 1.96 / 1.645
        for values, level in _VALUES.items():
            for play, response in _PLAYS.items():
                change = float(gain[level] + gain[response] - gain[CENTRAL])
                labels = {
                    "values": values,
                    "play": play,
                    "quantity": quantity,
                    "keywords": keywords,
                }
                figures = {
                    "today": float(before[:, level].sum()),
                    "change": change,
                    "low": change - margin,
                    "high": change + margin,
                }
                rows.append(labels | {"left_out": 0, "unproved": 0} | figures)
    return rows


def _summary(
    found: Outlook, today: dict[str, Any], brief: Brief, currency: str, keeps: bool
) -> list[str]:
    now = rules_in_words(today["rules"], currency)
    if keeps:
        within = (
            " within the limits on clicks and profit"
            if any(x is not None for x in brief.harm)
            else ""
        )
        return [
            f"Keep today's rules: {now}. No other rules{within} gain at the low end of their range."
        ]
    clear = found.revenue.amounts["low"] > 0
    verdict = (
        "clear: its whole range is above 0"
        if clear
        else "not clear, since its range reaches 0, so test it first"
    )
    return [
        f"{'Use' if clear else 'The most promising is'} {rules_in_words(found.rules, currency)}. "
        f"Today it is {now}.",
        f"With it, {effect_in_words(found, today, currency)}",
        f"The gain is {verdict}. If no bid moved at all, revenue would change by "
        f"{percent(found.revenue.fixed_bids)}. Brackets hold 90% ranges, from keywords that had no "
        "part in the choice.",
    ]


def recommend(
    brief: Brief,
    replayed: Replayed,
    keywords: pl.DataFrame,
    tailored: tuple[Floats, pl.DataFrame],
    about: dict[str, Any],
) -> tuple[dict[str, Any], pl.DataFrame, pl.DataFrame]:
    """The fields, the reserve of each keyword, and the keywords of a trial."""
    (chosen, plain) = choose(brief, replayed)
    judging = judging_units(replayed)
    now = brief.candidates[0]
    found = outlook_on(brief, replayed, chosen, judging)
    currency = about["currency"]
    searches = replayed.searches.sum()
    today = totals_today(now, replayed.totals[0], searches) | {"rules": rules_in_money(now)}
    found = found.on_totals(today)
    everywhere = [outlook_on(brief, replayed, k, slice(None)) for k in range(len(brief.candidates))]
    each = outlook(now, brief.candidates[plain], replayed.totals[0], tailored[0], searches)
    table = tailored[1]
    said = _summary(found, today, brief, currency, keeps=not chosen)
    if brief.harm.allows(each):
        low, high = (price(float(x), currency) for x in table["reserve"].sort()[[0, -1]])
        said.append(
            f"With a reserve for each keyword, from {low} to {high}, revenue changes by "
            f"{with_range(each.revenue)} and clicks by {with_range(each.clicks)}. Those are chosen "
            "and judged on the same bidders, so they need revising as bidders change."
        )
    else:
        each = everywhere[plain]
        table = table.with_columns(reserve=everywhere[plain].rules["reserve"], weight=0.0)
        said.append(
            "A reserve for each keyword would break the limits on clicks and profit, so the "
            "table has one for all."
        )
    # A trial is sized for a gain between the estimate and the low end.
    gain = ((found.revenue.estimate or 0) + max(found.revenue.low or 0, 0)) / 2
    trial, groups = plan_trial(keywords, max(gain, 1e-9), about["days"], brief.seed)
    groups = groups.with_columns(
        reserve=pl.when(pl.col("group") == "change")
        .then(found.rules["reserve"])
        .otherwise(now.money(now.rules.reserve))
    )
    said += [str(trial)] if chosen and gain > 0 else []
    fields = {
        "summary": said,
        "rules": found.rules,
        "today": today["rules"],
        "clear": found.revenue.amounts["low"] > 0,
        "changes": _changes(
            brief,
            replayed,
            chosen,
            round(len(keywords) * float(np.mean(judging[replayed.searches > 0]))),
        ),
        "notes": [*found.caveats, *about["notes"]],
        "forecast": asdict(found),
        "totals": {name: today[name] for name in MEASURES},
        "curve": sorted(
            map(asdict, everywhere[: brief.on_curve]), key=lambda own: own["rules"]["reserve"]
        ),
        "others": [*map(asdict, everywhere[brief.on_curve :])],
        "by_keyword": asdict(each),
        "trial": asdict(trial) if chosen and gain > 0 else None,
        "habits": brief.crowd.habits,
    }
    return (
        fields | {key: about[key] for key in ("log", "currency", "measured")},
        table.sort("keyword"),
        groups,
    )
