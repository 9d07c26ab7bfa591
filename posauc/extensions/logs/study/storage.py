"""The working files of advice from a log: its batches, what they are replayed by, and totals."""

import itertools
import json
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from posauc.auctions.rules import Rules
from posauc.extensions.logs.advice import Prepared
from posauc.extensions.logs.auctions import Auctions, AuctionTerms
from posauc.extensions.logs.baseline import Baseline, Totals, summed
from posauc.extensions.logs.bid_log import BidLog
from posauc.extensions.logs.candidates import Candidates, Harm
from posauc.extensions.logs.mix import BidderMix
from posauc.extensions.logs.readers.logs import LogBatch
from posauc.extensions.logs.trial import Trial
from posauc.workflow.storage.frames import read_frame, write_frame
from posauc.workflow.storage.parquet import identity_of, read_parts, write_tables


def write_batches(bids: Path, bidders: Path, bid_log: BidLog) -> None:
    sizes = [[*map(len, own.batch)] for own in bid_log.auctions()]
    for k, (path, kind) in enumerate(zip((bids, bidders), LogBatch._fields, strict=True)):
        oldest = pl.CompatLevel.oldest()
        tables = (own.batch[k].to_arrow(compat_level=oldest) for own in bid_log.auctions())
        first, identity = next(tables), {"sizes": [own[k] for own in sizes]}
        write_tables(path, kind, identity, first.schema, itertools.chain([first], tables))


def read_batches(
    bids: Path, bidders: Path, terms: AuctionTerms, part: int, parts: int
) -> Iterator[tuple[int, Auctions]]:
    """One batch in every `parts`, with its number."""
    files = zip((bids, bidders), LogBatch._fields, strict=True)
    tables = (
        read_parts(path, kind, identity_of(path)["sizes"], part, parts) for path, kind in files
    )
    for number, *pair in zip(itertools.count(part, parts), *tables, strict=False):
        yield number, Auctions(LogBatch(*(pl.DataFrame(table).rechunk() for table in pair)), terms)


def _plain(item: Any) -> Any:
    return str(item) if isinstance(item, Decimal) else asdict(item)


def write_with(path: Path, kind: str, frame: pl.DataFrame, more: Any) -> None:
    """`more` goes beside the frame as JSON, in its own order."""
    write_frame(path, kind, frame, json.dumps(more, default=_plain))


def read_with(path: Path, kind: str) -> tuple[pl.DataFrame, Any]:
    return read_frame(path, kind), json.loads(identity_of(path))


def write_prepared(plan: Path, measured: Path, prepared: Prepared) -> None:
    trial = prepared.baseline.trial
    baseline = prepared.baseline._replace(trial=trial[2:])  # type: ignore[arg-type]
    write_with(plan, "plan", trial.keywords, prepared._replace(baseline=baseline))
    write_frame(measured, "measured", trial.advertisers)


def _terms(rules: dict[str, Any], effects: list[float], step: str, keeps: bool) -> AuctionTerms:
    return AuctionTerms(Rules(**rules), tuple(effects), Decimal(step), keeps)


def read_prepared(plan: Path, measured: Path) -> Prepared:
    keywords, ((terms, rest, mix, seed), (levels, others, harm, every), about) = read_with(
        plan, "plan"
    )
    trial = Trial.from_plain(keywords, read_frame(measured, "measured"), rest)
    return Prepared(
        Baseline(_terms(*terms), trial, BidderMix(*mix), seed),
        Candidates(levels, [_terms(*own) for own in others], Harm(*harm), every),
        about,
    )


def write_totals(path: Path, totals: Totals | None) -> None:
    flat = np.concatenate([np.empty(0), *(own.ravel() for own in totals or ())])
    write_with(path, "totals", pl.DataFrame({"total": flat}), [own.shape for own in totals or ()])


def _totals(path: Path) -> Totals | None:
    frame, shapes = read_with(path, "totals")
    flat = np.split(
        frame["total"].to_numpy(), np.cumsum([np.prod(own) for own in shapes]).astype(int)
    )
    return Totals(*map(np.reshape, flat, shapes)) if shapes else None


def read_totals(paths: Iterable[Path]) -> Totals:
    total = summed(filter(None, map(_totals, paths)))
    assert total is not None  # Some part has the log's first round.
    return total


def write_parts(path: Path, kind: str, tables: list[pl.DataFrame]) -> None:
    write_frame(path, kind, pl.concat(tables) if tables else pl.DataFrame(schema={"row": pl.Int64}))


def read_nonempty(paths: Iterable[Path], kind: str) -> list[pl.DataFrame]:
    return [frame for path in paths if len(frame := read_frame(path, kind))]
