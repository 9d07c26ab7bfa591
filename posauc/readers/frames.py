"""What a caller may pass as a table: paths, or a pandas, polars or Arrow one."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from posauc.runtime.errors import PosaucError

if TYPE_CHECKING:
    import pyarrow as pa

Source = Any  # a path, a list of paths, or a data frame
FRAME_NAME = "the data frame"


def is_path(source: Source) -> bool:
    return isinstance(source, str | os.PathLike)


def paths_of(source: Source) -> list[Path] | None:
    """None for anything else, which `as_arrow` then takes or refuses."""
    if is_path(source):
        return [Path(source)]
    if isinstance(source, list | tuple) and source and all(map(is_path, source)):
        return [*map(Path, source)]
    return None


def name_of(source: Source) -> str:
    paths = paths_of(source)
    if paths is None:
        return FRAME_NAME
    return f"{paths[0]} and {len(paths) - 1:,} more" if paths[1:] else str(paths[0])


def _from_pandas(frame: Any) -> "pa.Table":
    import pyarrow as pa

    if any(frame.index.names) and not set(frame.index.names) & set(frame.columns):
        frame = frame.reset_index()
    elif not any(frame.index.names) and not frame.index.equals(frame.reset_index(drop=True).index):
        frame = frame.copy(deep=False)  # An index without a name may hold a wide log's rounds.
        frame.insert(len(frame.columns), "", frame.index.to_flat_index(), allow_duplicates=True)
    columns = []
    for _, column in frame.items():
        try:
            columns.append(pa.array(column, from_pandas=True))
        except pa.ArrowException:  # Numbers and text in one column.
            columns.append(pa.array(column.astype("string"), from_pandas=True))
    return pa.table(columns, names=[*map(str, frame.columns)])


def as_arrow(source: Source) -> "pa.Table":
    import pyarrow as pa

    library, kind = type(source).__module__.partition(".")[0], type(source).__name__
    if library == "pandas" and kind == "DataFrame":
        return _from_pandas(source)
    if library == "polars" and kind in ("DataFrame", "LazyFrame"):
        try:
            return source.lazy().collect().to_arrow()
        except Exception as error:  # Whatever the caller's own query raises.
            raise PosaucError(f"{FRAME_NAME} cannot be computed ({error})") from None
    if isinstance(source, pa.Table | pa.RecordBatch | pa.RecordBatchReader):
        return pa.table(source)
    raise PosaucError(f"expected a path, or a pandas, polars or Arrow table, and got a {kind}")


def plain_column(column: Any) -> Any:
    """An Arrow column that polars can take: times of any zone as text, and no nested values."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_timestamp(column.type) and column.type.tz:
        try:
            return pc.strftime(column, "%Y-%m-%d %H:%M:%S%z")
        except pa.ArrowException:  # A zone that this machine does not know.
            return column.cast(pa.timestamp(column.type.unit))
    if pa.types.is_decimal(column.type):
        try:
            return column.cast(pa.decimal128(38, int(min(max(column.type.scale, 0), 38))))
        except pa.ArrowException:  # More digits than polars holds.
            return column.cast(pa.string())
    if pa.types.is_duration(column.type):
        return column.cast(pa.duration("s"), safe=False).cast(pa.int64())
    if pa.types.is_nested(column.type) or isinstance(column.type, pa.BaseExtensionType):
        return pa.array([None if x is None else str(x) for x in column.to_pylist()], pa.string())
    return column
