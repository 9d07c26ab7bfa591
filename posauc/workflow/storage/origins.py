"""What made a file: its stage's settings and code, its inputs, and facts about all before it.

A Parquet file holds its origin. Any other has it in a hidden file beside it, with a hash of the
content that it describes. An origin has no time and no absolute path, so it survives a copy.
"""

import base64
import contextlib
import json
import os
import re
import zlib
from collections.abc import Iterable, Mapping
from contextvars import ContextVar
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

from posauc.runtime.atomic import write_text
from posauc.runtime.fingerprint import code_hash, digest, file_hash, meaning_hash
from posauc.runtime.user_code import files_read, listing, state_of
from posauc.workflow.storage.stamps import parquet_footer

LIBRARIES = ("numpy", "scipy", "numba", "pyarrow", "polars")
CODE, UNKNOWN = "code of ", "of unknown origin"
# Among inputs and facts, this comes before the path of a file that the user's code read.
READ = "read by own code: "
_MARK = re.compile(rb"posauc-origin:([\w=-]+);")

Facts = dict[str, list[str]]


class Origin(NamedTuple):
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


# That of the running job, which writers of Parquet files take from here.
CURRENT: ContextVar[Origin | None] = ContextVar("origin", default=None)


def _beside(path: Path) -> Path:
    return path.with_name(f".{path.name}.origin")


def write_beside(path: Path, origin: Origin) -> None:
    if path.suffix != ".parquet":
        write_text(_beside(path), f"{file_hash(path)} {origin.packed()}\n")


def read_origin(path: Path) -> Origin | None:
    with contextlib.suppress(OSError, ValueError, TypeError, zlib.error):
        if path.suffix == ".parquet":
            data = parquet_footer(path)
        elif not (data := _beside(path).read_bytes()).startswith(file_hash(path).encode()):
            return None
        if found := _MARK.search(data):
            return Origin(*json.loads(zlib.decompress(base64.urlsafe_b64decode(found[1]))))
    return None


def content_id(path: Path, origin: Origin | None) -> str:
    """For a file with that origin. A user's own file counts by its content."""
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
    found: dict[str, set[str]] = {}
    for facts in many:
        for key, values in facts.items():
            found.setdefault(key, set()).update(values)
    return {key: sorted(values) for key, values in found.items()}


def facts_of(paths: Iterable[Path]) -> Facts:
    """Of files that the workflow made."""
    origins = map(read_origin, paths)
    return united(origin.facts if origin else {UNKNOWN: ["some"]} for origin in origins)


def new_origin(
    output: Path,
    modules: list[str],
    settings: dict[str, Any],
    own_facts: Mapping[str, Any],
    inputs: Mapping[str, list[Path]],
) -> Origin:
    """The inputs named `sources` are the user's own files."""
    code, ids = code_hash(*modules), {}
    facts = {key: [fact(value)] for key, value in own_facts.items()}
    facts |= {name: [version] for name, version in library_versions().items()}
    many = [facts | {CODE + " ".join(modules): [code]}]
    for name, paths in inputs.items():
        for k, path in enumerate(paths):
            origin, is_source = read_origin(path), name == "sources"
            key = f"source {k}" if is_source else os.path.relpath(path, output.parent)
            ids[key] = content_id(path, origin)
            many.append(origin.facts if origin else {} if is_source else {UNKNOWN: ["some"]})
    return Origin(settings, code, ids, united(many))
