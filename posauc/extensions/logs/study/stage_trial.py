"""Decide the trial's next step, from all of a log's replays."""

from pathlib import Path

import polars as pl

from posauc.extensions.logs.recommendation import recommend
from posauc.extensions.logs.study import storage as files


def run(
    verdict: Path, plan: Path, measured: Path, replayed: list[Path], keywords: list[Path]
) -> None:
    baseline, candidates, about = files.read_prepared(plan, measured)
    totals = files.read_totals(replayed)
    tables = pl.concat(files.read_nonempty(keywords, "keywords"))
    advice = recommend(baseline, candidates, totals, tables, about)
    files.write_with(verdict, "verdict", advice.keywords, advice[1:])
