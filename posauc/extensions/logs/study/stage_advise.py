"""Write the files of advice from a log: its HTML report, its figures as JSON, and its tables."""

import base64
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import polars as pl

from posauc.extensions.logs import wording
from posauc.extensions.logs.advice import Advice, advise
from posauc.extensions.logs.bid_log import LogSummary, open_bid_log
from posauc.extensions.logs.candidates import LossLimits
from posauc.extensions.logs.recommendation import Recommendation
from posauc.plots.theme import png_of
from posauc.runtime.atomic import write_text
from posauc.runtime.words import price
from posauc.workflow.report.html import fill
from posauc.workflow.storage.frames import write_csv
from posauc.workflow.storage.stamps import FORMAT_VERSION

# Reads: extensions/logs/study/report.html

_SHOWN_KEYWORDS = 10


def _step_rows(result: Recommendation, reserves: pl.Series) -> wording.TextRows:
    """Tabulate the steps so far, and then the coming one, whose changed `reserves` are given."""
    changes = ["their revenue", "of all revenue", "their clicks", "bids settled"]
    rows = [["step", "reserves", "keywords", "rounds", *changes]]
    for step in result.steps:
        row = [
            str(step["step"]),
            wording.price_span(step["reserves"], result.currency),
            f"{step['changed']:,}, with {step['revenue_share']:.1%} of revenue",
            f"{step['rounds']:,}",
            wording.with_range(step),
            wording.with_range(step["of_all_revenue"]),
            wording.with_range(step["clicks"]),
            "yes" if step["settled"] else "no",
        ]
        rows.append(row)
    if len(reserves):
        label = "next" if result.verdict == "test" else "going on"
        amounts = wording.price_span(reserves, result.currency)
        rows.append([label, amounts, f"{len(reserves):,}", f"{result.rounds:,}", "", "", "", ""])
    return rows


def _report(advice: Advice, log_name: str) -> str:
    """Return the HTML report."""
    result = advice.recommendation
    currency = result.currency
    treated = advice.keywords.filter(group="scout").sort("stratum", "keyword")
    advised = result.advised_outlooks()
    curve = [(price(outlook["rules"]["reserve"], currency), outlook) for outlook in result.curve]
    others = [(wording.difference(result.today, x["rules"], currency), x) for x in result.others]
    tables = {
        "amounts": wording.amount_rows(advised.items(), result.money),
        "steps": _step_rows(result, treated["next"]),
        "kinds": wording.kind_rows(advised),
        "categories": wording.category_rows(result.categories, result.money),
        "advertisers": wording.advertiser_rows(result.advertisers, result.money),
        "curve": wording.outlook_rows("reserve", curve),
        "others": wording.outlook_rows("rules", others),
    }
    remarks = result.summary[result.headline_paragraphs :]
    return fill(
        "extensions/logs/study/report.html",
        result=result,
        about=f"{log_name}. {LogSummary(**result.log)}",
        remarks=[text for text in remarks if not text.startswith("Step ")],  # Steps have a table.
        image=base64.b64encode(png_of(result.plot())).decode(),
        start=[outlook["rules"] for outlook in result.curve].index(result.rules),
        changed=treated["keyword"].head(_SHOWN_KEYWORDS).to_list(),
        **{name: pl.DataFrame(rows[1:], rows[0], orient="row") for name, rows in tables.items()},
    )


def write_advice(paths: Sequence[Path], advice: Advice, log_name: str) -> None:
    """Write all files. `paths` are in the order of `FILES`."""
    report_path, answer_path, reserves_path, next_path, advertisers_path = paths
    report = _report(advice, log_name)  # If this fails, the files of an earlier run stay whole.
    keywords = advice.keywords.sort("keyword", "category")
    labels = ["keyword", "category"] if advice.recommendation.categories else ["keyword"]
    write_csv(next_path, keywords.select(*labels, reserve="next", group="group"))
    write_csv(reserves_path, keywords.select(*labels, reserve="advised", weight="weight"))
    write_csv(advertisers_path, advice.advertisers)
    answer = {"version": FORMAT_VERSION} | vars(advice.recommendation)
    for path_field in ("page", "reserves", "next"):  # A folder of results may be moved.
        del answer[path_field]
    write_text(answer_path, json.dumps(answer, indent=1) + "\n")
    write_text(report_path, report)


def run(
    *outputs: Path,
    sources: list[Path],
    log: list[str],
    options: dict[str, Any],
    limits: list[float | None],
    seed: int,
) -> None:
    """Give advice as `posauc.design` does. `sources` are the files that the `log` names."""
    bid_log = open_bid_log(log, options)
    write_advice(outputs, advise(bid_log, LossLimits(*limits), seed), bid_log.log.name)
