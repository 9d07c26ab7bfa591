"""An equilibrium file holds one row per run of a solver on a game.

A run with many pure equilibria takes several rows. `low` and `extra` are the two arrays of `Boxes`
as little-endian numbers of `width` bytes, one bidder after another, which compresses best. In
format 1 the width is 2. From format 3, a row with `runs` holds the `entries` there. Format 4
adds the column `envelope`.
"""

import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from posauc.runtime.arrays import Array
from posauc.solvers.boxes import Boxes
from posauc.solvers.result import Extremes, PureEstimates, Result
from posauc.workflow.storage.parquet import FLOATS, Row, identity_of, read_rows, write_rows

_BOXES_PER_ROW, _CACHED_ROWS = 100_000, 2_048
_SCHEMA = pa.schema(
    {
        "instance": pa.int64(),
        "start": pa.int64(),  # null where the solver was not needed
        "status": pa.string(),
        "work": pa.int64(),
        "regret": pa.float64(),
        "mixed_count": pa.int64(),
        "mixed": FLOATS,
        "bidders": pa.int64(),
        "boxes": pa.int64(),
        "width": pa.int64(),
        "low": pa.binary(),
        "extra": pa.binary(),
        "runs": pa.binary(),
        "extremes": FLOATS,  # the totals, and then the bounds
        "sample": FLOATS,  # the count, the medians, and its worth and rows
        "envelope": FLOATS,  # the least and greatest value, payment and clicks
    }
)


def _packed(rows: Array) -> bytes:
    """Return the columns of `rows` end to end. Transposing in blocks stays within the cache."""
    columns = np.empty(rows.shape[::-1], f"<u{rows.itemsize}")
    for first in range(0, len(rows), _CACHED_ROWS):
        columns[:, first : first + _CACHED_ROWS] = rows[first : first + _CACHED_ROWS].T
    return columns.tobytes()


def _rows(instance: int, results: list[Result]) -> Iterator[Row]:
    """Yield the rows of one game's runs, or one empty row if the solver did not run on it."""
    if not results:
        yield {"instance": instance}
    for start, result in enumerate(results):
        row = {
            "instance": instance,
            "start": start,
            "status": result.status,
            "work": result.work,
            "regret": result.regret,
            "mixed_count": len(result.mixed),
            "mixed": np.array(result.mixed),
            "envelope": result.envelope,
        }
        extremes = result.extremes
        if extremes:
            row["extremes"] = np.array(extremes[:2])
            sample = extremes.sample
            if sample:
                row["sample"] = np.concatenate((sample[0], *sample.median, sample[-2:]))
        if result.pure is None:
            yield row
            continue
        low, extra = result.pure.entries
        runs = result.pure.runs
        row["boxes"], row["bidders"] = low.shape
        row["width"] = low.itemsize
        for first in range(0, max(len(low), 1), _BOXES_PER_ROW):
            part = slice(first, first + _BOXES_PER_ROW)
            yield row | {
                "low": _packed(low[part]),
                "extra": _packed(extra[part]),
                "runs": _packed(runs) if len(runs) and not first else None,
            }


def write_equilibria(path: Path, identity: Any, runs: Iterable[tuple[int, list[Result]]]) -> None:
    rows = itertools.chain.from_iterable(itertools.starmap(_rows, runs))
    write_rows(path, "equilibria", identity, _SCHEMA, rows)


def instances_with_pure_equilibria(path: Path, games_identity: Any) -> set[int]:
    """Return the instances for which a solver's file lists a pure equilibrium."""
    identity = games_identity | {"solver": identity_of(path).get("solver")}
    rows = read_rows(path, "equilibria", identity, ["instance", "boxes"])
    return {row["instance"] for row in rows if row["boxes"]}


def _extremes(row: Row) -> Extremes | None:
    """Return the row's extremes, if any. The equilibria that reach them are the row's boxes."""
    if row.get("extremes") is None:
        return None
    nobody = np.zeros((0, row["bidders"]), np.uint16)
    sample = None
    numbers = row["sample"]
    if numbers is not None:
        sample = PureEstimates(
            numbers[:3], numbers[3:15].reshape(4, 3), nobody, nobody, *numbers[15:]
        )
    total, bound = row["extremes"].reshape(2, len(row["extremes"]) // 4, 2)
    return Extremes(total, bound, nobody, sample, row["status"] == "solved" and not row["boxes"])


def _boxes(head: Row, later_rows: Iterator[Row]) -> Boxes:
    """Join the pure equilibria that are spread over the rows of one run."""
    dtype = f"<u{head.get('width', 2)}"
    low, extra = np.empty((2, head["bidders"], head["boxes"]), dtype)
    first = 0
    for row in itertools.chain([head], later_rows):
        block = np.frombuffer(row["low"], dtype).reshape(len(low), -1)
        stop = first + block.shape[1]
        low[:, first:stop] = block
        extra[:, first:stop] = np.frombuffer(row["extra"], dtype).reshape(block.shape)
        first = stop
    runs = np.frombuffer(head.get("runs") or b"", "<i8").reshape(4, -1).T.copy()
    return Boxes(low.T, extra.T, runs)


def _result(rows: Iterator[Row]) -> Result:
    head = next(rows)
    pure = None if head["boxes"] is None else _boxes(head, rows)
    mixed = tuple(np.split(head["mixed"], head["mixed_count"])) if head["mixed_count"] else ()
    envelope = None if head.get("envelope") is None else head["envelope"].reshape(3, 2)
    return Result(
        head["status"], head["work"], pure, mixed, head["regret"], _extremes(head), envelope
    )


def read_equilibria(path: Path, identity: Any = None) -> Iterator[tuple[int, list[Result]]]:
    """Yield each instance's number, with a result for each start of the solver."""
    rows = read_rows(path, "equilibria", identity)
    for instance, of_game in itertools.groupby(rows, lambda row: row["instance"]):
        runs = itertools.groupby(of_game, lambda row: row["start"])
        yield instance, [_result(run) for start, run in runs if start is not None]
