"""Read the files that users write, however they were saved."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, AnyStr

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
    while block := stream.read(BLOCK_BYTES):
        yield block + stream.readline(BLOCK_BYTES)


def decode(data: bytes, name: object, encoding: str | None, notes: list[str]) -> tuple[str, str]:
    """Return the text and its encoding. A code page that the user did not name gets a note."""
    from bs4 import UnicodeDammit

    try:
        expected = codecs.lookup(encoding or "utf-8").name
    except LookupError:
        raise PosaucError(f"unknown encoding {encoding!r}; try cp1252 or utf-8") from None
    decoded = UnicodeDammit(data or b"\n", user_encodings=[expected, "utf-8", "cp1252"])
    text, used = decoded.unicode_markup or "", decoded.original_encoding or expected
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
    text, _ = decode(read_bytes(path, limit), path, encoding, notes)
    check_start(text, path)
    return text
