"""Read the text files that users write, however they were saved.

JSON and YAML are parsed strictly: a repeated key is an error, and scalars stay as they were typed.
"""

import codecs
import contextlib
import functools
import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any, AnyStr

from posauc.runtime.errors import PosaucError

MAX_USER_FILE = 10_000_000
BLOCK_BYTES = 4_000_000

_FENCE = re.compile(r"(?:^|[\r\n])[ \t\ufeff]{0,9}(```|~~~)[\w ]{0,20}(?=$|[\r\n])")
_GAMBIT = {
    ".nfg": "a normal-form game",
    ".bagg": "a Bayesian action-graph game",
    ".efg": "an extensive-form game",
    ".gbt": "a workbook",
}


def read_bytes(path: Path, limit: int) -> bytes:
    """Return a file's bytes, unless it has more than `limit` of them."""
    try:
        with path.open("rb") as stream:
            data = b"" if path.stat().st_size > limit else stream.read(limit + 1)
        if max(path.stat().st_size, len(data)) > limit:
            raise PosaucError(f"{path}: the file is larger than the limit of {limit // 10**6} MB")
    except OSError as error:
        raise PosaucError(f"{path}: cannot read it ({error.strerror})") from None
    return data


def whole_lines(stream: IO[AnyStr]) -> Iterator[AnyStr]:
    """Yield the stream in blocks that end with a line."""
    while True:
        block = stream.read(BLOCK_BYTES)
        if not block:
            return
        yield block + stream.readline(BLOCK_BYTES)


def decode(data: bytes, name: object, encoding: str | None, notes: list[str]) -> tuple[str, str]:
    """Return the text and its encoding. A code page that the user did not name gets a note."""
    from bs4 import UnicodeDammit

    try:
        expected = codecs.lookup(encoding or "utf-8").name
    except LookupError:
        raise PosaucError(f"unknown encoding {encoding!r}; try cp1252 or utf-8") from None
    decoded = UnicodeDammit(data or b"\n", user_encodings=[expected, "utf-8", "cp1252"])
    text = decoded.unicode_markup or ""
    used = decoded.original_encoding or expected
    if text and decoded.contains_replacement_characters:
        raise PosaucError(f"{name}: cannot decode it; save it as UTF-8, or name its encoding")
    if used != expected and not used.startswith("utf"):
        notes.append(
            f"{name} is not {expected.upper()}, and was read as {used}; --encoding names another"
        )
    return text, used


def encoding_of(path: Path, name: str, encoding: str | None, notes: list[str]) -> str:
    """Return the encoding of a file of any size, from its first block that is not plain ASCII."""
    with path.open("rb") as stream:
        sample = next((block for block in whole_lines(stream) if not block.isascii()), b"\n")
        if stream.read(1):  # A very long line may have been cut inside a character.
            sample = sample.rstrip(bytes(range(128, 256)))
    # In UTF-16 and UTF-32, the zero bytes that complete the last line break are yet to come.
    return decode(sample + bytes(-len(sample) % 4), name, encoding, notes)[1]


def check_start(text: str, name: object) -> None:
    """Refuse a file that starts as no table or document does, and name the likely cause."""
    if "\0" in text[:10]:
        raise PosaucError(
            f"{name}: this is not text, or it is UTF-16 without a byte-order mark; save it as "
            "UTF-8, or name its encoding, such as --encoding utf-16-le"
        )
    fence = _FENCE.search(text[:10_000])
    if fence:
        line = text.count("\n", 0, fence.end()) + 1
        raise PosaucError(
            f"{name}, line {line}: this is a Markdown fence ({fence[1]}); keep only what stands "
            "between the fences"
        )


def refuse_gambit_file(path: Path, start: str = "") -> None:
    """Name a format of Gambit's other than AGG, by the `start` of the text or else by the name."""
    by_text = (kind for kind in _GAMBIT if re.match(rf"\s*#?{kind[1:].upper()}\b", start))
    kind = next(by_text, "" if start.lstrip().startswith("#AGG") else path.suffix.lower())
    if kind in _GAMBIT:
        raise PosaucError(
            f"{path}: this is {_GAMBIT[kind]} in Gambit's {kind} format; of Gambit's formats "
            "posauc reads only action-graph games (.agg)"
        )


def read_text(path: Path, limit: int, encoding: str | None, notes: list[str]) -> str:
    """Return the text of a file of up to `limit` bytes."""
    text, _ = decode(read_bytes(path, limit), path, encoding, notes)
    check_start(text, path)
    return text


# Parse JSON and YAML strictly: repeated keys are errors, and scalars stay as they were typed.

# Twelve bidders that list every set of rivals above them come to 260,000.
_MAX_ENTRIES = 300_000
_NULLS = ("", "~", "null", "Null", "NULL")
_HARD_SPACE = re.compile(r"(?:^|[ \n:,\-{\[])[\xa0\u202f\u2007]")


def _mapping(pairs: Iterable[tuple[str, Any]], path: Path) -> dict[str, Any]:
    """Collect the pairs of one entry, and refuse a repeated key."""
    entry = {}
    for key, value in pairs:
        if key in entry:
            raise PosaucError(f"{path}: the key {key!r} is repeated in one entry")
        entry[key] = value
    return entry


def _json(text: str, path: Path) -> Any:
    """Parse JSON, and keep each number as the text that was typed."""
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


def _yaml_mapping(pairs: list[tuple[Any, Any]], path: Path) -> dict[str, Any]:
    """Collect the pairs of one entry, and take in the entries that `<<` refers to."""
    entry = _mapping(
        [(key[:100] if isinstance(key, str) else "[...]", x) for key, x in pairs], path
    )
    for key, value in entry.items():
        if isinstance(value, _Null) and key != "name":  # A bidder may be named null.
            entry[key] = None
    merged = entry.get("<<")
    parts: list[Any] = merged if isinstance(merged, list) else [merged]
    if merged is not None and all(isinstance(part, dict) for part in parts):
        del entry["<<"]
        for part in parts:
            entry = part | entry
    return entry


@functools.cache
def _strict_loader() -> Any:
    """Return the class of the YAML loader. A JSON market does not pay for importing PyYAML."""
    import yaml

    parser: Any = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
    composer: Any = yaml.composer.Composer

    class StrictLoader(parser, composer):
        """A loader that counts all that aliases stand for, so as to refuse a huge file early.

        It composes plain values in place of nodes, which takes half the time.
        """

        def __init__(self, text: str, path: Path) -> None:
            parser.__init__(self, text)
            self.path = path
            self.anchored: dict[str, tuple[Any, int]] = {}  # each anchor's value and size
            self.size = 0

        def compose_node(self, parent: Any, index: Any) -> Any:
            event = self.peek_event()
            size_before = self.size
            if isinstance(event, yaml.ScalarEvent):
                value = self.get_event().value
                self.size += 1 + len(value) // 200
                if value in _NULLS and not event.style:
                    value = _Null(value)
            elif isinstance(event, yaml.AliasEvent):
                alias = self.get_event().anchor
                if alias not in self.anchored:
                    raise PosaucError(
                        f"{self.path}: the alias *{alias[:40]} has no anchor before it"
                    )
                value, size = self.anchored[alias]
                self.size += size
            else:
                self.size += 1
                if isinstance(event, yaml.SequenceStartEvent):
                    value = self.compose_sequence_node(None).value
                else:
                    value = _yaml_mapping(self.compose_mapping_node(None).value, self.path)
            if self.size > _MAX_ENTRIES:
                raise PosaucError(
                    f"{self.path}, line {event.start_mark.line + 1}: with any aliases written out, "
                    f"it has more entries than the limit of {_MAX_ENTRIES:,}"
                )
            if event.anchor:
                self.anchored[event.anchor] = value, self.size - size_before
            return value

    return StrictLoader


def _yaml(text: str, path: Path) -> Any:
    """Parse YAML without its types, under which a bidder named `no` or `1.10` loses its name."""
    import yaml

    try:
        loader = _strict_loader()(text, path)
        documents = []
        # The composer in C cannot be stopped part of the way, so the one in Python is called.
        while yaml.composer.Composer.check_node(loader):
            documents.append(loader.compose_document())
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else path
        problem = getattr(error, "problem", None) or "it holds a control character"
        raise PosaucError(f"{place}: this is not YAML ({problem})") from None
    if len(documents) > 1:
        raise PosaucError(f"{path}: it holds several YAML documents; keep one")
    return documents[0] if documents else None


@contextlib.contextmanager
def read_document(path: Path, encoding: str | None, notes: list[str]) -> Iterator[Any]:
    """Give a parsed JSON or YAML file to a `with` block.

    If the parser or the block fails, the error names any cause that the user cannot see in the
    file: a no-break space, or a code page.
    """
    earlier_notes = len(notes)
    text = read_text(path, MAX_USER_FILE, encoding, notes)
    guessed = len(notes) > earlier_notes
    parse = _json if path.suffix.lower() == ".json" else _yaml
    try:
        yield parse(text.lstrip("\ufeff"), path)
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
