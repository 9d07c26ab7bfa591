"""Parse JSON and YAML strictly: repeated keys are errors, and scalars stay as they were typed."""

import contextlib
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from posauc.readers.text_files import MAX_USER_FILE, read_bytes, user_text
from posauc.runtime.errors import PosaucError

_MAX_DEPTH = 20
# Twelve bidders that list every set of rivals above them come to 260,000.
_MAX_ENTRIES = 300_000
_NULLS = ("", "~", "null", "Null", "NULL")
_HARD_SPACE = re.compile(r"(?:^|[ \n:,\-{\[])[\xa0\u202f\u2007]")


def _mapping(pairs: list[tuple[Any, Any]], path: Path) -> dict[Any, Any]:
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


class _Builder:
    """Turns YAML's events into lists and dictionaries of text, counting what aliases stand for."""

    def __init__(self, path: Path) -> None:
        self.path, self.size = path, 0
        self.open: list[tuple[list[Any], Any, int]] = [([], None, 0)]
        self.anchors: dict[str, tuple[Any, int]] = {}

    def add(self, item: Any, anchor: str | None, size: int) -> None:
        self.open[-1][0].append(item)
        if anchor:
            self.anchors[anchor] = item, size

    def close(self, is_mapping: bool) -> None:
        items, anchor, before = self.open.pop()
        built: Any = items
        if is_mapping:
            keys = [key[:100] if isinstance(key, str) else "[...]" for key in items[::2]]
            built = _mapping(list(zip(keys, items[1::2], strict=True)), self.path)
            # A bidder may be named null.
            built = {
                k: None if isinstance(v, _Null) and k != "name" else v for k, v in built.items()
            }
            merged = built.get("<<") if isinstance(built.get("<<"), list) else [built.get("<<")]
            if all(isinstance(part, dict) for part in merged):
                del built["<<"]
                for part in merged:
                    built = part | built
        self.add(built, anchor, self.size - before)

    def take(self, event: Any) -> None:
        kind = type(event).__name__
        if kind == "ScalarEvent":
            self.size += (size := 1 + len(event.value) // 200)
            is_null = not event.style and event.value in _NULLS
            self.add(_Null(event.value) if is_null else event.value, event.anchor, size)
        elif kind == "AliasEvent":
            if event.anchor not in self.anchors:
                raise PosaucError(
                    f"{self.path}: the alias *{event.anchor[:40]} has no anchor before it"
                )
            item, size = self.anchors[event.anchor]
            self.size += size
            self.add(item, None, size)
        elif kind in ("SequenceStartEvent", "MappingStartEvent"):
            self.open.append(([], event.anchor, self.size))
            self.size += 1
            if len(self.open) > _MAX_DEPTH:
                raise RecursionError
        elif kind in ("SequenceEndEvent", "MappingEndEvent"):
            self.close(kind == "MappingEndEvent")
        if self.size > _MAX_ENTRIES:
            raise PosaucError(
                f"{self.path}, line {event.start_mark.line + 1}: with any aliases written out, it "
                f"has more entries than the limit of {_MAX_ENTRIES:,}"
            )


def _yaml(text: str, path: Path) -> Any:
    """Without YAML's typing, under which a bidder named `no` or `1.10` would lose its name."""
    import yaml

    builder = _Builder(path)
    try:
        for event in yaml.parse(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader)):
            builder.take(event)
            if len(builder.open[0][0]) > 1:
                raise PosaucError(f"{path}: it holds several YAML documents; keep one")
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f"{path}, line {mark.line + 1}" if mark else path
        problem = getattr(error, "problem", None) or "it holds a control character"
        raise PosaucError(f"{where}: this is not YAML ({problem})") from None
    return next(iter(builder.open[0][0]), None)


@contextlib.contextmanager
def read_document(path: Path, encoding: str | None, notes: list[str]) -> Iterator[Any]:
    """The parsed file. An error in it, or in its use, is put down to what cannot be seen in it."""
    text, guessed = user_text(read_bytes(path, MAX_USER_FILE), path, encoding, notes)
    try:
        yield (_json if path.suffix.lower() == ".json" else _yaml)(text.lstrip("\ufeff"), path)
    except RecursionError:
        raise PosaucError(f"{path}: it is nested too deeply to be a market") from None
    except PosaucError as error:
        if not text.isascii() and (space := _HARD_SPACE.search(text)):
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
