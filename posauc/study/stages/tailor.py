"""Give each keyword of some batches a reserve of its own, and replay them under those."""

from pathlib import Path

import numpy as np

from posauc.logs.advice import choose, tailor
from posauc.logs.forecasts import UNITS
from posauc.logs.replay import MOVED, SCENARIOS
from posauc.study.storage import advice as files


def run(
    totals: Path,
    reserves: Path,
    bids: Path,
    bidders: Path,
    replayed: list[Path],
    keywords: Path,
    part: int,
    parts: int,
) -> None:
    brief, rest = files.read_brief(bids)[0], files.read_keywords([keywords])
    common = choose(brief, files.read_replayed(replayed))[1]
    sums, tables = np.zeros((UNITS, SCENARIOS, MOVED + 1)), []
    for sales in files.read_sales(bids, bidders, brief.candidates[0], part, parts):
        own, rest = rest[: len(sales.keywords)], rest[len(sales.keywords) :]
        more, table = tailor(sales, own, brief, common)
        sums += more
        tables.append(table)
    files.write_totals(totals, sums)
    files.write_keywords(reserves, tables)
