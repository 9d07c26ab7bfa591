"""The files of a recommendation: its page, its figures as JSON, and its tables."""

import base64
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import polars as pl

from posauc.extensions.logs import wording
from posauc.extensions.logs.bid_log import LogSummary
from posauc.extensions.logs.forecasts import Change
from posauc.extensions.logs.measurement import Effect
from posauc.extensions.logs.plots import reserve_curve
from posauc.extensions.logs.recommendation import Advice
from posauc.extensions.logs.wording import NAMES, with_range
from posauc.plots.theme import png_of
from posauc.runtime.atomic import write_text
from posauc.runtime.words import percent, price, span
from posauc.workflow.report.html import fill
from posauc.workflow.storage.frames import write_csv
from posauc.workflow.storage.stamps import FORMAT_VERSION

# Reads: extensions/logs/study/page.html

_SHOWN_KEYWORDS = 10


def _frame(rows: list[list[str]]) -> pl.DataFrame:
    return pl.DataFrame(rows[1:], rows[0], orient="row")


def _outlooks(first: str, labelled: Sequence[tuple[str, dict[str, Any]]]) -> pl.DataFrame:
    rows = [[first, *NAMES.values(), "revenue, bids fixed"]]
    for label, own in labelled:
        changes = (with_range(Change(**own[name])) for name in NAMES)
        rows.append([label, *changes, percent(own["revenue"]["fixed_bids"])])
    return _frame(rows)


def _steps(found: dict[str, Any], scouts: pl.DataFrame) -> pl.DataFrame:
    def amounts(ends: Sequence[float]) -> str:
        return span(*(price(x, found["currency"]) for x in ends))

    rows = [["step", "reserves", "keywords", "rounds", "revenue", "clicks", "bids settled"]]
    for own in found["steps"]:
        revenue = with_range(Effect(own["estimate"], own["low"], own["high"]))
        sizes = f"{own['changed']:,}", f"{own['rounds']:,}"
        figures = revenue, with_range(Effect(**own["clicks"])), "yes" if own["settled"] else "no"
        rows.append([str(own["step"]), amounts(own["reserves"]), *sizes, *figures])
    if len(scouts):
        label = "next" if found["verdict"] == "test" else "going on"
        ends = scouts["next"].sort()[[0, -1]].to_list()
        rows.append([label, amounts(ends), f"{len(scouts):,}", f"{found['rounds']:,}", "", "", ""])
    return _frame(rows)


def render(advice: Advice, name: str) -> str:
    found, scouts = advice.fields, advice.keywords.filter(group="scout").sort("stratum", "keyword")
    currency, curve, today = found["currency"], found["curve"], found["today"]
    money = wording.Money(currency, found["totals"], found["searches_a_week"])
    advised = wording.advised_outlooks(found)
    amounts = [[money.period, "today", *advised]] + [
        [
            words,
            money.shown(found["totals"][key], key, False),
            *(money.with_range(Change(**own[key]), key) for own in advised.values()),
        ]
        for key, words in NAMES.items()
    ]
    others = [(wording.difference(today, own["rules"], currency), own) for own in found["others"]]
    return fill(
        "extensions/logs/study/page.html",
        found=found,
        about=f"{name}. {LogSummary(**found['log'])}",
        said=[words for words in found["summary"][2:] if not words.startswith("Step ")],
        amounts=_frame(amounts),
        steps=_steps(found, scouts),
        kinds=_frame(wording.kind_rows(advised)) if advised else None,
        categories=_frame(wording.category_rows(found["categories"], currency)),
        advertisers=_frame(wording.advertiser_rows(found["advertisers"], money)),
        image=base64.b64encode(png_of(reserve_curve(curve, found["rules"], currency))).decode(),
        curve=_outlooks(
            "reserve", [(price(own["rules"]["reserve"], currency), own) for own in curve]
        ),
        start=[own["rules"] for own in curve].index(found["rules"]),
        others=_outlooks("rules", others),
        changed=scouts["keyword"].head(_SHOWN_KEYWORDS).to_list(),
    )


def write_advice(
    paths: Sequence[Path], advice: Advice, advertisers: pl.DataFrame, name: str
) -> None:
    """`paths` follow `FILES`."""
    page, changes, answer, reserves, trial, upload, each = paths
    text, keywords = render(advice, name), advice.keywords.sort("keyword", "category")
    labels = ["keyword", *["category"] * bool(advice.fields["categories"])]
    group = pl.when(pl.col("group") == "scout").then(pl.lit("change")).otherwise(pl.lit("keep"))
    write_csv(upload, keywords.select(*labels, reserve="next", group="group"))
    write_csv(reserves, keywords.select(*labels, reserve="advised", weight="weight"))
    write_csv(trial, keywords.select(*labels, "stratum", group=group, reserve="next"))
    write_csv(each, advertisers)
    write_csv(changes, pl.DataFrame(advice.fields["changes"]))
    write_text(answer, json.dumps({"version": FORMAT_VERSION} | advice.fields, indent=1) + "\n")
    write_text(page, text)
