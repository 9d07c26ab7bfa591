"""Turn a log's replays into a recommendation, a table of reserves and a plan for a trial."""

import json
from pathlib import Path

import polars as pl

from posauc.logs.recommendation import recommend
from posauc.runtime.atomic import write_text
from posauc.study.report.advice import render
from posauc.study.storage import advice as files
from posauc.study.storage.csv_tables import write_csv
from posauc.study.storage.stamps import FORMAT_VERSION


def run(
    page: Path,
    csv: Path,
    answer: Path,
    table: Path,
    trial: Path,
    bids: Path,
    replayed: list[Path],
    keywords: list[Path],
    tailored: list[Path],
    reserves: list[Path],
) -> None:
    brief, about = files.read_brief(bids)
    own = files.read_totals(tailored), files.read_keywords(reserves)
    found, each, groups = recommend(
        brief, files.read_replayed(replayed), files.read_keywords(keywords), own, about
    )
    write_csv(csv, pl.DataFrame(found["changes"]))
    write_csv(table, each)
    write_csv(trial, groups)
    write_text(answer, json.dumps({"version": FORMAT_VERSION} | found, indent=1) + "\n")
    write_text(page, render(found, about, groups))
