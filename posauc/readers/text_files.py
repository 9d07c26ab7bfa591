"""Read the files that users write, however they were saved."""

import codecs
import re
from pathlib import Path

from posauc.runtime.errors import PosaucError

MAX_USER_FILE = 10_000_000

_GAMBIT = {
    ".nfg": "a normal-form game",
    ".bagg": "a Bayesian action-graph game",
    ".efg": "an extensive-form game",
    ".gbt": "a workbook",
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as stream:
            data = b"" if path.stat().st_size > limit else stream.read(limit + 1)
        if max(path.stat().st_size, len(data)) > limit:
            raise PosaucError(f"{path}: the file is larger than the limit of {limit // 10**6} MB")
    except OSError as error:
        raise PosaucError(f"{path}: cannot read it ({error.strerror})") from None
    return data


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:200]
    if head.count(0) * 4 > len(head):
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def decode(data: bytes, name: object, encoding: str | None, fallback: str) -> tuple[str, bool]:
    """The text, and whether it took the `fallback` code page, which is a guess."""
    encoding = marked_encoding(data) or encoding
    if encoding is None:
        try:
            return data.decode("utf-8"), False
        except UnicodeDecodeError:
            pass
    try:
        return data.decode(encoding or fallback), encoding is None
    except LookupError:
        raise PosaucError(f"unknown encoding {encoding!r}; try cp1252 or utf-8") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise PosaucError(
            f"{name}, line {line}: this is not {encoding or 'UTF-8 or ' + fallback} text; "
            "save the file as UTF-8, or name its encoding"
        ) from None


def user_text(
    data: bytes, path: object, encoding: str | None, notes: list[str]
) -> tuple[str, bool]:
    """The text of a table or document, and whether its code page is a guess."""
    text, guessed = decode(data, path, encoding, "cp1252")
    if guessed:
        notes.append(f"{path} is not UTF-8, and was read as cp1252; --encoding names another")
    if fence := re.search(
        r"(?:^|[\r\n])[ \t\ufeff]{0,9}(```|~~~)[\w ]{0,20}(?=$|[\r\n])", text[:10_000]
    ):
        line = text.count("\n", 0, fence.end()) + 1
        raise PosaucError(
            f"{path}, line {line}: this is a Markdown fence ({fence[1]}); keep only what stands "
            "between the fences"
        )
    return text, guessed


def refuse_gambit_file(path: Path, start: str = "") -> None:
    """Name a format of Gambit's other than AGG, by the `start` of the text or else by the name."""
    by_text = (kind for kind in _GAMBIT if re.match(rf"\s*#?{kind[1:].upper()}\b", start))
    kind = next(by_text, "" if start.lstrip().startswith("#AGG") else path.suffix.lower())
    if kind in _GAMBIT:
        raise PosaucError(
            f"{path}: this is {_GAMBIT[kind]} in Gambit's {kind} format; of Gambit's formats "
            "posauc reads only action-graph games (.agg)"
        )


def read_text(path: Path, limit: int, fallback: str) -> str:
    return decode(read_bytes(path, limit), path, None, fallback)[0]
