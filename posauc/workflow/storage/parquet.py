"""Stream stamped Parquet files, so that memory does not grow with the number of games.

A file's `identity` says which games it is about, so that one copied to the wrong place is caught.
"""

import contextlib
import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from posauc.runtime.arrays import offsets
from posauc.runtime.atomic import atomic
from posauc.workflow.storage.stamps import CURRENT, check_stamp, damaged, stamp

Row = dict[str, Any]
FLOATS, INTS = pa.list_(pa.float64()), pa.list_(pa.int32())

_GROUP_BYTES = 8_000_000


def _column(values: list[Any], kind: pa.DataType) -> pa.Array:
    """Return the values as an Arrow column, in which None is null and an array is a flat list."""
    if kind not in (FLOATS, INTS):
        return pa.array(values, kind)
    if all(value is None for value in values):
        return pa.nulls(len(values), kind)
    flat = [np.ravel(() if value is None else value) for value in values]
    items = pa.array(np.concatenate(flat).astype(np.float64 if kind == FLOATS else np.int32))
    absent = pa.array([value is None for value in values])
    return pa.ListArray.from_arrays(offsets([len(part) for part in flat]), items, mask=absent)


def _row_groups(rows: Iterable[Row], schema: pa.Schema) -> Iterator[pa.Table]:
    """Gather rows into tables of about `_GROUP_BYTES` each."""

    def table(held: list[Row]) -> pa.Table:
        columns = [_column([row.get(field.name) for row in held], field.type) for field in schema]
        return pa.Table.from_arrays(columns, schema=schema)

    held, size = [], 0
    for row in rows:
        held.append(row)
        for value in row.values():
            size += len(value) if type(value) is bytes else getattr(value, "nbytes", 8)
        if size > _GROUP_BYTES:
            yield table(held)
            held, size = [], 0
    if held:
        yield table(held)


def write_tables(
    path: Path, kind: str, identity: Any, schema: pa.Schema, tables: Iterable[pa.Table]
) -> None:
    """Write the tables as one file, and after the last of them the running job's origin."""
    metadata = {"posauc": stamp(kind), "identity": json.dumps(identity, sort_keys=True)}
    with (
        atomic(path) as stream,
        pq.ParquetWriter(
            stream,
            schema.with_metadata(metadata),
            compression="zstd",
            use_dictionary=False,
            write_statistics=False,
            write_page_checksum=True,
        ) as writer,
    ):
        for table in tables:
            writer.write_table(table)
        current_origin = CURRENT.get()
        if current_origin:
            writer.add_key_value_metadata({"origin": current_origin().packed()})


def write_rows(
    path: Path, kind: str, identity: Any, schema: pa.Schema, rows: Iterable[Row]
) -> None:
    """Write rows as they come. Arrays of any shape go into FLOATS and INTS columns, flattened."""
    write_tables(path, kind, identity, schema, _row_groups(rows, schema))


@contextlib.contextmanager
def _opened(path: Path, kind: str | None, identity: Any) -> Iterator[pq.ParquetFile]:
    """Open a file, check its stamp and identity, and report any fault in it as damage."""
    try:
        with pq.ParquetFile(path, page_checksum_verification=True, pre_buffer=False) as file:
            metadata = file.schema_arrow.metadata or {}
            check_stamp(path, metadata.get(b"posauc", b""), kind)
            stored = json.loads(metadata[b"identity"])
            if identity is not None and stored != identity:
                raise damaged(path, f"it belongs to {stored}, not {identity}")
            yield file
    except FileNotFoundError:
        raise damaged(path, "it is missing") from None
    except (OSError, pa.ArrowException, KeyError, UnicodeError, json.JSONDecodeError) as error:
        raise damaged(path, f"it is damaged ({str(error).strip()[:100]})") from None


def identity_of(path: Path) -> Any:
    with _opened(path, None, None) as file:
        return json.loads(file.schema_arrow.metadata[b"identity"])


def read_table(path: Path, kind: str, identity: Any = None) -> pa.Table:
    with _opened(path, kind, identity) as file:
        return file.read(use_threads=False)


def _cells(column: pa.ChunkedArray) -> list[Any]:
    """Return a column's values, with each list of numbers as an array of 64-bit numbers."""
    if column.null_count == len(column):
        return [None] * len(column)
    if not (pa.types.is_list(column.type) and pa.types.is_primitive(column.type.value_type)):
        return column.to_pylist()
    lists = column.combine_chunks()
    wide = np.float64 if pa.types.is_floating(column.type.value_type) else np.int64
    items, ends = lists.values.to_numpy().astype(wide), lists.offsets.to_pylist()
    given = lists.is_valid().to_pylist()
    return [
        items[first:stop] if is_given else None
        for first, stop, is_given in zip(ends, ends[1:], given, strict=False)
    ]


def read_rows(
    path: Path, kind: str, identity: Any = None, columns: list[str] | None = None
) -> Iterator[Row]:
    """Yield each row. If `columns` are given, only those of them that the file has are read."""
    with _opened(path, kind, identity) as file:
        names = [name for name in file.schema_arrow.names if not columns or name in columns]
        for group in range(file.num_row_groups):
            table = file.read_row_group(group, names, use_threads=False)
            for cells in zip(*map(_cells, table.columns), strict=True):
                yield dict(zip(names, cells, strict=True))
