"""Parse JSON and YAML strictly: repeated keys are errors, and scalars stay as they were typed."""

import contextlib
import itertools
import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from posauc.readers.text_files import MAX_USER_FILE, read_text
from posauc.runtime.errors import PosaucError

_MAX_DEPTH = 20
# Twelve bidders that list every set of rivals above them come to 260,000.
_MAX_ENTRIES = 300_000
_NULLS = ("", "~", "null", "Null", "NULL")
_HARD_SPACE = re.compile(r"(?:^|[ \n:,\-{\[])[\xa0\u202f\u2007]")


def _mapping(pairs: Iterable[Any], path: Path) -> dict[Any, Any]:
    result = {}
    for key, value in pairs:
        if key in result:
            raise PosaucError(f"{path}: the key {key!r} is repeated in one entry")
        result[key] = value
    return result


def _json(text: str, path: Path) -> Any:
    try:
        return json.loads(
            text,
            object_pairs_hook=lambda pairs: _mapping(pairs, path),
            parse_float=str,
            parse_int=str,
            parse_constant=str,
        )
    except json.JSONDecodeError as error:
        raise PosaucError(f"{path}, line {error.lineno}: this is not JSON ({error.msg})") from None


class _Null(str):
    """One of YAML's ways to write nothing, without quotes."""


def _yaml_mapping(items: list[Any], path: Path) -> dict[str, Any]:
    """Pair keys with values, and take in the entries that `<<` refers to."""
    keys = [key[:100] if isinstance(key, str) else "[...]" for key in items[::2]]
    entry = _mapping(zip(keys, items[1::2], strict=True), path)
    # A bidder may be named null.
    entry |= {k: None for k, value in entry.items() if isinstance(value, _Null) and k != "name"}
    merged = entry.get("<<")
    parts: list[Any] = merged if isinstance(merged, list) else [merged]
    if all(isinstance(part, dict) for part in parts):
        del entry["<<"]
        for part in parts:
            entry = part | entry
    return entry


def _yaml(text: str, path: Path) -> Any:
    """Without YAML's typing, under which a bidder named `no` or `1.10` would lose its name."""
    import yaml

    events = yaml.parse(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader))
    anchors: dict[str, tuple[Any, int]] = {}
    size = 0  # It counts all that an alias stands for, so that a huge document is refused early.

    def build(event: Any, depth: int) -> Any:
        nonlocal size
        before = size
        if isinstance(event, yaml.AliasEvent):
            alias = str(event.anchor)
            if alias not in anchors:
                raise PosaucError(f"{path}: the alias *{alias[:40]} has no anchor before it")
            item, entries = anchors[alias]
            size += entries
        elif isinstance(event, yaml.ScalarEvent):
            item = _Null(event.value) if not event.style and event.value in _NULLS else event.value
            size += 1 + len(item) // 200
        elif depth == _MAX_DEPTH:
            raise RecursionError
        else:
            size += 1
            inner = itertools.takewhile(lambda e: isinstance(e, yaml.NodeEvent), events)
            item = [build(child, depth + 1) for child in inner]
            if isinstance(event, yaml.MappingStartEvent):
                item = _yaml_mapping(item, path)
        if size > _MAX_ENTRIES:
            raise PosaucError(
                f"{path}, line {event.start_mark.line + 1}: with any aliases written out, it "
                f"has more entries than the limit of {_MAX_ENTRIES:,}"
            )
        if event.anchor:
            anchors[event.anchor] = item, size - before
        return item

    try:
        documents = [build(event, 1) for event in events if isinstance(event, yaml.NodeEvent)]
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f"{path}, line {mark.line + 1}" if mark else path
        problem = getattr(error, "problem", None) or "it holds a control character"
        raise PosaucError(f"{where}: this is not YAML ({problem})") from None
    if len(documents) > 1:
        raise PosaucError(f"{path}: it holds several YAML documents; keep one")
    return documents[0] if documents else None


@contextlib.contextmanager
def read_document(path: Path, encoding: str | None, notes: list[str]) -> Iterator[Any]:
    """The parsed file. An error in it, or in its use, is put down to what cannot be seen in it."""
    earlier_notes = len(notes)
    text = read_text(path, MAX_USER_FILE, encoding, notes)
    guessed = len(notes) > earlier_notes
    try:
        yield (_json if path.suffix.lower() == ".json" else _yaml)(text.lstrip("\ufeff"), path)
    except RecursionError:
        raise PosaucError(f"{path}: it is nested too deeply to be a market") from None
    except PosaucError as error:
        space = None if text.isascii() else _HARD_SPACE.search(text)
        if space:
            line = text.count("\n", 0, space.end()) + 1
            raise PosaucError(
                f"{path}, line {line}: it has a no-break space, as text pasted from a web page "
                "does; replace those with ordinary spaces"
            ) from None
        if guessed and " this is not " in str(error):
            raise PosaucError(
                f"{error}; the file is not UTF-8, which may be the cause: save it as UTF-8, or "
                "name its code page, such as --encoding cp932"
            ) from None
        raise
