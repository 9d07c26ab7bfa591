"""The files behind a name: itself, what it unpacks to, or the parts in a folder."""

import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from posauc.runtime.errors import PosaucError

MAX_PARTS = 10_000
# No real table shrinks this much, so a file that does is refused without unpacking the rest.
MAX_RATIO, _RATIO_FROM = 250, 100_000_000
PACKED = (".gz", ".zip")
_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet", ".jsonl", ".ndjson", ".json", *PACKED)
_CHUNK, _GZIP = 1 << 22, b"\x1f\x8b"


class Part(NamedTuple):
    name: str  # as the user knows it
    path: Path
    suffix: str
    folder: Path  # within the folder or archive that the user named


def _is_table(name: str) -> bool:
    pieces = Path(name).parts
    hidden = any(piece.startswith((".", "_")) for piece in pieces)
    return not hidden and name.lower().endswith(_TABLES)


def _tables(names: Iterable[str]) -> list[str]:
    """Beside tables of another format, a `.json` is more likely a manifest than a part."""
    tables = sorted(filter(_is_table, names))
    if all(re.search(r"\.(json|jsonl|ndjson)(\.gz)?$", name.lower()) for name in tables):
        return tables
    return [name for name in tables if not name.lower().endswith(".json")]


def _too_large(path: Path, limit: int) -> PosaucError:
    return PosaucError(
        f"{path}: it unpacks to over the limit of {limit // 10**6:,} MB, or of {MAX_RATIO} times "
        "its size; split it, or keep fewer rows"
    )


def _members(path: Path, room: int, fault: PosaucError) -> Iterator[tuple[str, Any]]:
    """Yield the name and stream of each table in a zip archive, or else the file with no name."""
    with path.open("rb") as stream:
        if stream.peek(4).startswith(b"PK\x03\x04") and path.suffix.lower() != ".xlsx":
            archive = zipfile.ZipFile(stream)
            if "[Content_Types].xml" not in archive.namelist():  # Every workbook has that.
                names = _tables(archive.namelist())
                if not names:
                    raise PosaucError(f"{path}: the archive holds no table")
                if sum(archive.getinfo(n).file_size for n in names) > room or names[MAX_PARTS:]:
                    raise fault
                yield from ((name, archive.open(name)) for name in names)
                return
            stream.seek(0)
        yield "", stream


def _unpacked(path: Path, folder: Path, limit: int) -> Iterator[Part]:
    """A packed table is copied out, because it is read more than once, and its size is limited."""
    import pyarrow as pa

    size, fault = path.stat().st_size, _too_large(path, limit)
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
            while chunk := stream.read(_CHUNK):
                room -= copy.write(chunk)
                if room < 0:
                    raise fault
            copy.flush()
            yield part._replace(path=Path(copy.name))


def files_in(path: Path) -> list[Path]:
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
    """An unpacked part lasts until the next is asked for. Each file may have `limit` bytes."""
    for file in files_in(path):
        try:
            yield from _unpacked(file, file.relative_to(path).parent, limit)
        except (EOFError, zlib.error, zipfile.BadZipFile, RuntimeError) as error:
            raise PosaucError(f"{file}: this is not a whole archive ({error})") from None
        except OSError as error:
            raise PosaucError(f"{file}: cannot read it ({error.strerror or error})") from None
