"""Read a log into batches of whole keywords, and settle the rules to try on them."""

from pathlib import Path
from typing import Any

from posauc.logs.advice import Harm, brief_of
from posauc.logs.recommendation import about_log
from posauc.logs.record import open_record
from posauc.study.storage.advice import write_log


def run(
    bids: Path,
    bidders: Path,
    sources: list[Path],
    log: list[str],
    options: dict[str, Any],
    harm: list[Any],
    seed: int,
) -> None:
    """`sources` are the files of the `log`, which may name folders."""
    record = open_record(log, options)
    brief = brief_of(record, Harm(*harm), seed)
    write_log((bids, bidders), record, brief, about_log(record, brief))
