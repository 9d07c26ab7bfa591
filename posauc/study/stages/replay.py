"""Replay some of a log's batches under every candidate rule."""

from pathlib import Path

import numpy as np

from posauc.logs.advice import replay_candidates
from posauc.logs.forecasts import UNITS
from posauc.logs.replay import MOVED, SCENARIOS
from posauc.study.storage.advice import read_brief, read_sales, write_keywords, write_totals


def run(totals: Path, keywords: Path, bids: Path, bidders: Path, part: int, parts: int) -> None:
    brief, tables = read_brief(bids)[0], []
    sums, searches = np.zeros((len(brief.candidates), UNITS, SCENARIOS, MOVED + 1)), np.zeros(UNITS)
    for sales in read_sales(bids, bidders, brief.candidates[0], part, parts):
        replayed, table = replay_candidates(sales, brief)
        sums, searches = sums + replayed.totals, searches + replayed.searches
        tables.append(table)
    write_totals(totals, sums, searches)
    write_keywords(keywords, tables)
