"""Make the table of a game's pure equilibria, with the bids and the metrics of each."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from posauc.agg.games import AnyAuction
from posauc.auctions.allocation import Optimum
from posauc.markets.search import search
from posauc.metrics.equilibria import Equilibria
from posauc.metrics.filters import Filter, filtered
from posauc.metrics.names import METRICS
from posauc.metrics.own import OwnMetrics, bids_in_money, own_values, profile_blocks
from posauc.metrics.ranges import metric_values
from posauc.readers.table_files import MAX_SHEET_ROWS, TableWriter
from posauc.runtime import progress
from posauc.runtime.atomic import atomic
from posauc.runtime.errors import PosaucError
from posauc.settings.setting import MAX_TABULATED_BIDDERS, MAX_TABULATED_INCREMENTS

MAX_CELLS = 200_000_000  # in memory, at 8 bytes each
MAX_ROWS = 1_000_000_000  # in a file
_BLOCK = 1 << 17


def _whole_list(auction: AnyAuction, effort: int | None) -> Equilibria:
    """Return all pure equilibria, or refuse a game in which they cannot all be listed."""
    if not auction.small:
        raise PosaucError(
            f"a list of all equilibria takes at most {MAX_TABULATED_BIDDERS} bidders and "
            f"{MAX_TABULATED_INCREMENTS:,} increments; use a coarser increment, or fewer bidders"
        )
    equilibria = search(auction, "sem", effort, 0)
    if not equilibria.complete:
        raise PosaucError(
            "the equilibria could not all be listed within the budget, so there is no table; "
            "try a coarser increment or a larger --effort"
        )
    return equilibria


def _check_length(count: int, columns: int, path: Path | None) -> None:
    """Refuse a table that is too long for memory, or for the file at `path`."""
    if path is None:
        limit, remedy = MAX_CELLS // columns, "name a .parquet file as the output"
    elif path.suffix.lower() == ".xlsx":
        limit, remedy = MAX_SHEET_ROWS, "name a .parquet file"
    else:
        limit, remedy = MAX_ROWS, "keep fewer with --only"
    if count > limit:
        raise PosaucError(
            f"there are {count:,} pure equilibria, and this table takes {limit:,}; {remedy}, or "
            "use a coarser increment"
        )


def equilibrium_table(
    auction: AnyAuction,
    names: Sequence[str],
    optimum: Optimum,
    unit: float,
    only: Filter | None,
    metrics: OwnMetrics,
    effort: int | None,
    path: Path | None,
) -> pl.DataFrame | None:
    """Return the table, or write it to `path` block by block. `unit` is one increment in money."""
    headings = [*(f"bid_{name}" for name in names), *METRICS, *metrics]
    if len(set(headings)) < len(headings):
        raise PosaucError("a metric has the name of a column of bids; rename it")
    schema = dict.fromkeys(headings, pl.Float64)
    equilibria = _whole_list(auction, effort)
    if only:
        equilibria = filtered(auction, equilibria, only, optimum, unit)
    count = equilibria.pure.total()
    _check_length(count, len(headings), path)
    equilibria, custom = own_values(auction, equilibria, metrics, optimum.welfare, unit)
    every_bid = bids_in_money(auction, np.arange(auction.start[-1]), unit)
    bids_by_bidder = np.split(every_bid, auction.start[1:-1])

    def blocks() -> Iterator[pl.DataFrame]:
        yield pl.DataFrame(schema=schema)
        done = 0
        for first_row, boxes, rows, profiles in profile_blocks(equilibria.pure, _BLOCK):
            progress.report(f"{done:,} of {count:,} equilibria")
            values = metric_values(auction, Equilibria(boxes, [], True, []), optimum)
            values |= {name: column[first_row:] for name, column in custom.items()}
            columns: list[Any] = [bids[profiles[:, i]] for i, bids in enumerate(bids_by_bidder)]
            undefined = pl.repeat(None, len(rows), dtype=pl.Float64, eager=True)
            columns += [values[x][rows] if x in values else undefined for x in (*METRICS, *metrics)]
            yield pl.DataFrame(dict(zip(headings, columns, strict=True)))
            done += len(rows)

    if path is None:
        return pl.concat(blocks())
    suffix = path.suffix.lower()
    with atomic(path) as stream, contextlib.closing(TableWriter(stream, suffix)) as writer:
        for block in blocks():
            writer.write(block)
    return None
