"""A stored file says which format it has and what made it. Reading either needs no table
library.

The version stamp lets a run name a file that is truncated, foreign or too new before it starts.

The origin holds the stage's settings and code, its inputs, and facts about all jobs before it. A
Parquet file has its origin in its footer. Any other file has it in a hidden file beside it, with a
hash of the content that it describes. An origin has no time and no absolute path, so it survives a
copy.
"""

import base64
import contextlib
import json
import os
import re
import zlib
from collections.abc import Callable, Iterable, Mapping
from contextvars import ContextVar
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

from posauc.runtime.atomic import write_text
from posauc.runtime.errors import PosaucError
from posauc.runtime.fingerprint import code_hash, digest, file_hash, meaning_hash
from posauc.runtime.user_code import files_read, listing, state_of

FORMAT_VERSION = 1
# The kinds of Parquet file whose columns have changed since then.
_LATER_VERSIONS = {"games": 7, "equilibria": 4, "bidders": 2, "totals": 2, "keywords": 2}
VERSION_COLUMN = "format_version"

_STAMP = re.compile(rb"posauc/([a-z]+)/(\d+);")
_ENDINGS = {
    ".png": b"IEND",
    ".pdf": b"%%EOF",
    ".html": b"</html>",
    ".tex": b"% end",
    ".json": b"\n}",
}


def stamp(kind: str) -> str:
    return f"posauc/{kind}/{_LATER_VERSIONS.get(kind, FORMAT_VERSION)};"


def damaged(path: Path, why: str) -> PosaucError:
    return PosaucError(f"{path}: {why}; delete it and run the workflow again to rebuild it")


def _check_version(path: Path, version: int, kind: str = "") -> None:
    newest = _LATER_VERSIONS.get(kind, FORMAT_VERSION)
    if version > newest:
        raise PosaucError(
            f"{path}: it has format version {version}, and this posauc reads up to "
            f"{newest}; upgrade posauc, or delete the file to rebuild it"
        )


def check_stamp(path: Path, metadata: bytes, kind: str | None = None) -> None:
    """Raise an error unless the metadata names a known version and, if given, that `kind`."""
    match = _STAMP.search(metadata)
    if not match:
        raise damaged(path, "posauc did not write this file")
    stored_kind = match[1].decode()
    _check_version(path, int(match[2]), stored_kind)
    if kind not in (None, stored_kind):
        raise damaged(path, f"it holds {stored_kind}, not {kind}")


def _tail(path: Path, count: int) -> bytes:
    with path.open("rb") as stream:
        stream.seek(max(0, stream.seek(0, 2) - count))
        return stream.read()


def parquet_footer(path: Path) -> bytes:
    """Return the footer, whose length is in the four bytes before the closing "PAR1"."""
    end = _tail(path, 8)
    if not end.endswith(b"PAR1"):
        raise damaged(path, "it is truncated, or not a Parquet file")
    return _tail(path, int.from_bytes(end[:4], "little") + 8)


def _check_csv(path: Path) -> None:
    lines = path.read_bytes().splitlines(keepends=True)
    if not lines or VERSION_COLUMN.encode() not in lines[0]:
        raise damaged(path, "it is truncated, or posauc did not write it")
    last_cell = re.search(rb'[,;](\d+|"?format_version"?)\r?\n$', lines[-1])
    if not last_cell:
        raise damaged(path, "it is truncated")
    if len(lines) > 1:
        _check_version(path, int(last_cell[1]))


def check_file(path: Path) -> None:
    """Raise if a file that looks finished is truncated, foreign or from a newer release."""
    try:
        if path.suffix == ".csv":
            _check_csv(path)
        elif path.suffix == ".parquet":
            check_stamp(path, parquet_footer(path))
        elif _ENDINGS[path.suffix] not in _tail(path, 32):
            raise damaged(path, "it is truncated, or posauc did not write it")
    except FileNotFoundError:
        return
    except OSError as error:
        raise damaged(path, f"cannot read it ({error.strerror})") from None


def stored_faults(files: Iterable[Path]) -> list[str]:
    """Return a message for each of the files that `check_file` refuses."""
    faults = []
    for file in files:
        try:
            check_file(file)
        except PosaucError as error:
            faults.append(str(error))
    return faults


LIBRARIES = ("numpy", "scipy", "numba", "pyarrow", "polars")
CODE, UNKNOWN = "code of ", "of unknown origin"
# Among inputs and facts, this comes before the path of a file that the user's code read.
READ = "read by own code: "
_MARK = re.compile(rb"posauc-origin:([\w=-]+);")

Facts = dict[str, list[str]]


class Origin(NamedTuple):
    """An origin says what made a file. Two files with the same `id` have the same content."""

    settings: dict[str, Any]
    code: str
    inputs: dict[str, str]  # by path, from the file's own folder: the `content_id`
    facts: Facts  # every value that each has taken, in this job and those before it

    @property
    def id(self) -> str:
        return digest(
            json.dumps([self.settings, self.code, sorted(self.inputs.values())], sort_keys=True)
        )

    def packed(self) -> str:
        data = zlib.compress(json.dumps(self, sort_keys=True).encode())
        return f"posauc-origin:{base64.urlsafe_b64encode(data).decode()};"


# This returns the origin of the running job. Writers call it once their last row is written.
CURRENT: ContextVar[Callable[[], Origin] | None] = ContextVar("origin", default=None)


def _beside(path: Path) -> Path:
    return path.with_name(f".{path.name}.origin")


def write_beside(path: Path) -> None:
    """Record the running job's origin for a file that cannot hold it."""
    current_origin = CURRENT.get()
    if current_origin and path.suffix != ".parquet":
        write_text(_beside(path), f"{file_hash(path)} {current_origin().packed()}\n")


def read_origin(path: Path) -> Origin | None:
    """Return a file's origin, or None if it has none or has changed since that was written."""
    with contextlib.suppress(OSError, ValueError, TypeError, zlib.error):
        if path.suffix == ".parquet":
            data = parquet_footer(path)
        else:
            data = _beside(path).read_bytes()
            if not data.startswith(file_hash(path).encode()):
                return None
        mark = _MARK.search(data)
        if mark:
            return Origin(*json.loads(zlib.decompress(base64.urlsafe_b64decode(mark[1]))))
    return None


def content_id(path: Path, origin: Origin | None) -> str:
    """Identify a file by its origin or, if it is a user's file and has none, by its content."""
    if origin:
        return origin.id
    return (
        meaning_hash(path.read_text(errors="replace")) if path.suffix == ".py" else file_hash(path)
    )


def read_id(key: str) -> str:
    """Identify the present content of the file or folder that a `READ` key names."""
    path = Path(key.removeprefix(READ))
    try:
        return digest(key, *listing(path)) if path.is_dir() else digest(key, content_id(path, None))
    except OSError:
        return "absent"


def with_files_read(origin: Origin, output: Path) -> Origin:
    """Add what the user's code has read in this job, by its path from the working folder."""
    stored = [folder.parent for folder in output.absolute().parents if folder.name == "games"][:1]
    ids = {}
    for file, state in files_read().items():
        path, relative = Path(file), os.path.relpath(file)
        # A search through the whole project passes folders that every run changes.
        is_hidden = any(re.match(r"\.\w|__pycache__", part) for part in Path(relative).parts)
        if os.path.isdir(path) and (is_hidden or any(map(path.is_relative_to, stored))):
            continue
        key = READ + relative
        ids[key] = read_id(key) if state_of(file) == state else "edited during the job"
    facts = united([origin.facts, {key: [value] for key, value in ids.items()}])
    return origin._replace(inputs=origin.inputs | ids, facts=facts)


@cache
def library_versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in LIBRARIES}


def fact(value: Any) -> str:
    return json.dumps(value, sort_keys=True)


def united(many: Iterable[Facts]) -> Facts:
    """Return every value that each fact takes in any of the given sets of facts."""
    union: dict[str, set[str]] = {}
    for facts in many:
        for key, values in facts.items():
            union.setdefault(key, set()).update(values)
    return {key: sorted(values) for key, values in union.items()}


def facts_of(paths: Iterable[Path]) -> Facts:
    """Return the united facts of files that the workflow made."""
    origins = map(read_origin, paths)
    return united(origin.facts if origin else {UNKNOWN: ["some"]} for origin in origins)


def new_origin(
    output: Path,
    modules: list[str],
    settings: dict[str, Any],
    job_facts: Mapping[str, Any],
    inputs: Mapping[str, list[Path]],
) -> Origin:
    """Return the origin of a job's output. The inputs named `sources` are the user's files."""
    code = code_hash(*modules)
    facts = {key: [fact(value)] for key, value in job_facts.items()}
    facts |= {name: [version] for name, version in library_versions().items()}
    facts[CODE + " ".join(modules)] = [code]
    all_facts = [facts]
    input_ids = {}
    for name, paths in inputs.items():
        for k, path in enumerate(paths):
            origin = read_origin(path)
            key = f"source {k}" if name == "sources" else os.path.relpath(path, output.parent)
            input_ids[key] = content_id(path, origin)
            if origin:
                all_facts.append(origin.facts)
            elif name != "sources":
                all_facts.append({UNKNOWN: ["some"]})
    return Origin(settings, code, input_ids, united(all_facts))
