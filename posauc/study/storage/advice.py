"""The working files of advice from a log: its batches, and their replayed totals."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from posauc.auctions.rules import ClearingRules
from posauc.logs.advice import Brief, Harm, Replayed
from posauc.logs.crowd import Crowd
from posauc.logs.forecasts import UNITS
from posauc.logs.record import Record
from posauc.logs.replay import MOVED, SCENARIOS
from posauc.logs.sales import Sales, Terms
from posauc.readers.logs import Batch
from posauc.runtime.arrays import Floats
from posauc.study.storage.frames import read_frame, write_frame
from posauc.study.storage.parquet import identity_of, read_parts, write_tables


def write_log(
    paths: tuple[Path, Path], record: Record, brief: Brief, about: dict[str, Any]
) -> None:
    """Bids and bidders, batch by batch. The first file's identity holds the brief."""
    candidates = [
        (asdict(t.rules), t.effects, str(t.increment), t.keeps_logged_reserves)
        for t in brief.candidates
    ]
    sizes = [[*map(len, sales.batch)] for sales in record.sales()]
    for k, (path, kind) in enumerate(zip(paths, Batch._fields, strict=True)):
        identity = {"sizes": [own[k] for own in sizes]}
        identity |= {} if k else {"brief": brief._replace(candidates=candidates), "about": about}  # type: ignore[arg-type,dict-item]
        tables = (
            sales.batch[k].to_arrow(compat_level=pl.CompatLevel.oldest())
            for sales in record.sales()
        )
        first = next(tables)
        write_tables(path, kind, identity, first.schema, itertools.chain([first], tables))


def read_brief(bids: Path) -> tuple[Brief, dict[str, Any]]:
    brief = Brief(*(identity := identity_of(bids))["brief"])
    stored: Any = brief.candidates
    candidates = [
        Terms(ClearingRules(**r), tuple(e), Decimal(step), keeps) for r, e, step, keeps in stored
    ]
    return brief._replace(
        candidates=candidates, crowd=Crowd(*brief.crowd), harm=Harm(*brief.harm)
    ), identity["about"]


def read_sales(bids: Path, bidders: Path, terms: Terms, part: int, parts: int) -> Iterator[Sales]:
    """One batch in every `parts`."""
    files = zip((bids, bidders), Batch._fields, strict=True)
    tables = (
        read_parts(path, kind, identity_of(path)["sizes"], part, parts) for path, kind in files
    )
    for pair in zip(*tables, strict=True):
        yield Sales(Batch(*(pl.DataFrame(table).rechunk() for table in pair)), terms)


def write_totals(path: Path, *arrays: Floats) -> None:
    write_frame(
        path, "totals", pl.DataFrame({"total": np.concatenate([a.ravel() for a in arrays])})
    )


def _summed(paths: Iterable[Path]) -> Floats:
    return np.sum([read_frame(path, "totals")["total"].to_numpy() for path in paths], axis=0)


def read_totals(paths: Iterable[Path]) -> Floats:
    return _summed(paths).reshape(UNITS, SCENARIOS, MOVED + 1)


def read_replayed(paths: Iterable[Path]) -> Replayed:
    flat = _summed(paths)
    return Replayed(flat[:-UNITS].reshape(-1, UNITS, SCENARIOS, MOVED + 1), flat[-UNITS:])


def write_keywords(path: Path, tables: list[pl.DataFrame]) -> None:
    write_frame(
        path,
        "keywords",
        pl.concat(tables) if tables else pl.DataFrame({"keyword": pl.Series([], dtype=pl.String)}),
    )


def read_keywords(paths: Iterable[Path]) -> pl.DataFrame:
    return pl.concat((read_frame(path, "keywords") for path in paths), how="diagonal")
