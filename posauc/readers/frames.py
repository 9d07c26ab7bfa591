"""Find the tables behind what a caller passes: a data frame, or files, folders and archives.

This module is imported for every market, so it loads pyarrow only when it is needed.
"""

import functools
import os
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from posauc.runtime.errors import PosaucError

if TYPE_CHECKING:
    import pyarrow as pa

Source = Any  # a path, a list of paths, or a data frame
FRAME_NAME = "the data frame"


def is_path(source: Source) -> bool:
    """Tell whether a source is one path."""
    return isinstance(source, str | os.PathLike)


def paths_of(source: Source) -> list[Path] | None:
    """Return a source's paths, or None for anything else, which `as_arrow` takes or refuses."""
    if is_path(source):
        return [Path(source)]
    if isinstance(source, list | tuple) and source and all(map(is_path, source)):
        return [*map(Path, source)]
    return None


def name_of(source: Source) -> str:
    """Return what messages call a source."""
    paths = paths_of(source)
    if paths is None:
        return FRAME_NAME
    return f"{paths[0]} and {len(paths) - 1:,} more" if len(paths) > 1 else str(paths[0])


def _from_pandas(frame: Any) -> "pa.Table":
    """Convert a pandas frame. Its index becomes a column, unless it only counts the rows."""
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
    """Convert a pandas, polars or Arrow table, and refuse anything else."""
    import pyarrow as pa

    library = type(source).__module__.partition(".")[0]
    kind = type(source).__name__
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
    """Convert an Arrow column for polars: times with a zone, and nested values, become text."""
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


# The files behind a name: itself, what it unpacks to, or the parts in a folder.

MAX_PARTS = 10_000
# No real table shrinks this much, so a file that does is refused without unpacking the rest.
MAX_RATIO = 250
_RATIO_FROM = 100_000_000  # Fewer unpacked bytes pass at any ratio.
_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet", ".jsonl", ".ndjson", ".json", ".gz", ".zip")
_CHUNK = 1 << 22
_GZIP = b"\x1f\x8b"


class Part(NamedTuple):
    """One table's file, which may be an unpacked copy."""

    name: str  # as the user knows it
    path: Path
    suffix: str
    folder: Path  # within the folder or archive that the user named


def _is_table(name: str) -> bool:
    """Tell whether a file in a folder or archive is named like a table, and is not hidden."""
    pieces = Path(name).parts
    hidden = any(piece.startswith((".", "_")) for piece in pieces)
    return not hidden and name.lower().endswith(_TABLES)


def _tables(names: Iterable[str]) -> list[str]:
    """Return the tables among the names. Beside other formats, a `.json` is a manifest."""
    tables = sorted(filter(_is_table, names))
    if all(re.search(r"\.(json|jsonl|ndjson)(\.gz)?$", name.lower()) for name in tables):
        return tables
    return [name for name in tables if not name.lower().endswith(".json")]


def _members(path: Path, room: int, fault: PosaucError) -> Iterator[tuple[str, Any]]:
    """Yield the name and stream of each table in a zip archive, or else the file with no name."""
    with path.open("rb") as stream:
        if stream.peek(4).startswith(b"PK\x03\x04") and path.suffix.lower() != ".xlsx":
            archive = zipfile.ZipFile(stream)
            if "[Content_Types].xml" not in archive.namelist():  # Every workbook has that.
                names = _tables(archive.namelist())
                if not names:
                    raise PosaucError(f"{path}: the archive holds no table")
                size = sum(archive.getinfo(name).file_size for name in names)
                if size > room or len(names) > MAX_PARTS:
                    raise fault
                yield from ((name, archive.open(name)) for name in names)
                return
            stream.seek(0)
        yield "", stream


def _unpacked(path: Path, folder: Path, limit: int) -> Iterator[Part]:
    """Yield a file's tables. A packed one is copied out, because it is read more than once."""
    import pyarrow as pa

    size = path.stat().st_size
    fault = PosaucError(
        f"{path}: it unpacks to over the limit of {limit // 10**6:,} MB, or of {MAX_RATIO} times "
        "its size; split it, or keep fewer rows"
    )
    if size > limit:
        raise PosaucError(f"{path}: the file is larger than the limit of {limit // 10**6:,} MB")
    room = min(limit, max(_RATIO_FROM, MAX_RATIO * size))
    for member, stream in _members(path, room, fault):
        name = f"{path} ({member})" if member else str(path)
        suffix = Path((member or path.name).lower().removesuffix(".gz")).suffix
        part = Part(name, path, suffix, folder / Path(member).parent)
        if stream.peek(2).startswith(_GZIP):
            stream = pa.input_stream(stream, compression="gzip")
        elif not member:
            yield part
            return
        with tempfile.NamedTemporaryFile(prefix="posauc-") as copy:
            for chunk in iter(functools.partial(stream.read, _CHUNK), b""):
                room -= copy.write(chunk)
                if room < 0:
                    raise fault
            copy.flush()
            yield part._replace(path=Path(copy.name))


def files_in(path: Path) -> list[Path]:
    """Return the tables in a folder at any depth, or else the file itself."""
    if not path.is_dir():
        return [path]
    names = _tables(str(file.relative_to(path)) for file in path.rglob("*") if file.is_file())
    files = sorted(path / name for name in names)
    if not 0 < len(files) <= MAX_PARTS:
        raise PosaucError(
            f"{path}: the folder holds {len(files):,} tables; it needs 1 to {MAX_PARTS:,}"
        )
    return files


def parts_of(path: Path, limit: int) -> Iterator[Part]:
    """Yield the tables behind a path, from files of up to `limit` bytes each.

    An unpacked copy lasts until the next part is asked for.
    """
    for file in files_in(path):
        try:
            yield from _unpacked(file, file.relative_to(path).parent, limit)
        except (EOFError, zlib.error, zipfile.BadZipFile, RuntimeError) as error:
            raise PosaucError(f"{file}: this is not a whole archive ({error})") from None
        except OSError as error:
            raise PosaucError(f"{file}: cannot read it ({error.strerror or error})") from None
