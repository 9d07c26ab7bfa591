"""Replay some of a log's batches under the advised reserves, for each advertiser."""

from pathlib import Path

from posauc.extensions.logs.advice import tailor
from posauc.extensions.logs.recommendation import Advice
from posauc.extensions.logs.study import storage as files


def run(
    output: Path,
    bids: Path,
    bidders: Path,
    plan: Path,
    measured: Path,
    verdict: Path,
    part: int,
    parts: int,
) -> None:
    baseline = files.read_prepared(plan, measured).baseline
    keywords, rest = files.read_with(verdict, "verdict")
    batches = files.read_batches(bids, bidders, baseline.terms, part, parts)
    files.write_parts(output, "advertisers", tailor(baseline, Advice(keywords, *rest), batches))
