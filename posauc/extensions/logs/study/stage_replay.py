"""Replay some of a log's batches under every candidate."""

from pathlib import Path

from posauc.extensions.logs.advice import replay
from posauc.extensions.logs.study import storage as files


def run(
    totals: Path,
    keywords: Path,
    bids: Path,
    bidders: Path,
    plan: Path,
    measured: Path,
    part: int,
    parts: int,
) -> None:
    prepared = files.read_prepared(plan, measured)
    found = replay(
        prepared, files.read_batches(bids, bidders, prepared.baseline.terms, part, parts)
    )
    files.write_totals(totals, found and found[0])
    files.write_parts(keywords, "keywords", [found[1]] if found else [])
