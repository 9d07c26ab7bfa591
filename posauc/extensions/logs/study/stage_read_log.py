"""Read a log into batches of whole keywords, measure its trial, and settle what to replay."""

from pathlib import Path
from typing import Any

from posauc.extensions.logs.advice import prepare
from posauc.extensions.logs.bid_log import open_bid_log
from posauc.extensions.logs.candidates import Harm
from posauc.extensions.logs.study.storage import write_batches, write_prepared


def run(
    bids: Path,
    bidders: Path,
    plan: Path,
    measured: Path,
    sources: list[Path],
    log: list[str],
    options: dict[str, Any],
    harm: list[Any],
    seed: int,
) -> None:
    """`sources` are the files of the `log`, which may name folders."""
    bid_log = open_bid_log(log, options)
    write_prepared(plan, measured, prepare(bid_log, Harm(*harm), seed))
    write_batches(bids, bidders, bid_log)
