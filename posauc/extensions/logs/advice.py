"""Advice from a log, in its four steps. The workflow runs the same ones as jobs."""

from collections.abc import Iterable
from typing import NamedTuple

import polars as pl

from posauc.extensions.logs.auctions import Auctions
from posauc.extensions.logs.baseline import Baseline, Totals, baseline_of, replay_of, summed
from posauc.extensions.logs.bid_log import BidLog
from posauc.extensions.logs.breakdowns import advertiser_table, most_harmed
from posauc.extensions.logs.candidates import Candidates, Harm, candidates_of, replay_candidates
from posauc.extensions.logs.mix import Bidders
from posauc.extensions.logs.recommendation import Advice, about_log, recommend
from posauc.runtime import progress
from posauc.runtime.threads import in_parallel

Batches = Iterable[tuple[int, Auctions]]
# Beyond so many bids, bidders are judged again in the second pass, to keep memory flat.
_REMEMBERED_BIDS = 2_000_000


class Prepared(NamedTuple):
    baseline: Baseline
    candidates: Candidates
    about: dict


def prepare(bid_log: BidLog, harm: Harm, seed: int) -> Prepared:
    baseline = baseline_of(bid_log, seed)
    return Prepared(baseline, candidates_of(bid_log, baseline, harm), about_log(bid_log, baseline))


def replay(
    prepared: Prepared, batches: Batches, judged: dict[int, Bidders] | None = None
) -> tuple[Totals, pl.DataFrame] | None:
    """None if no batch has a baseline."""
    tables = []

    def totals_of(batch: tuple[int, Auctions]) -> Totals | None:
        if not (own := replay_of(prepared.baseline, *batch, judged, prepared.candidates.every)):
            return None
        totals, table = replay_candidates(own, prepared.candidates)
        tables.append(table)
        return totals

    totals = summed(filter(None, in_parallel(totals_of, batches)))
    return totals and (totals, pl.concat(tables).sort("row"))


def tailor(
    baseline: Baseline, advice: Advice, batches: Batches, judged: dict[int, Bidders] | None = None
) -> list[pl.DataFrame]:
    """What the advised reserves do to each advertiser."""

    def table_of(batch: tuple[int, Auctions]) -> pl.DataFrame | None:
        if not (own := replay_of(baseline, *batch, judged)):
            return None
        reserves = advice.keywords["increments"].to_numpy()[own.rows]
        kept = (reserves == own.keywords["first"].to_numpy()).all()
        return own.replayer.advertisers(baseline.terms, None if kept else reserves)

    return [table for table in in_parallel(table_of, batches) if table is not None]


def finish(
    baseline: Baseline, advice: Advice, parts: list[pl.DataFrame]
) -> tuple[Advice, pl.DataFrame]:
    table = advertiser_table(baseline, parts, advice.searches)
    return advice._replace(fields=advice.fields | {"advertisers": most_harmed(table)}), table


def advise(bid_log: BidLog, harm: Harm, seed: int) -> tuple[Advice, pl.DataFrame]:
    """Also the table of all advertisers."""
    prepared = prepare(bid_log, harm, seed)
    judged: dict[int, Bidders] | None = {} if bid_log.summary.bids < _REMEMBERED_BIDS else None
    progress.report("replaying the log")
    replayed = replay(prepared, enumerate(bid_log.auctions()), judged)
    assert replayed is not None  # A log's first round is in its baseline.
    baseline, candidates, about = prepared
    advice = recommend(baseline, candidates, *replayed, about)
    parts = tailor(baseline, advice, enumerate(bid_log.auctions()), judged)
    return finish(baseline, advice, parts)
