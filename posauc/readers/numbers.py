"""Numbers as people type them: with currency and percent signs, and either decimal mark."""

import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple

from posauc.runtime.errors import PosaucError

DECIMAL_MARKS = {"point": ".", "comma": ","}
_CODE = r"(?:[A-Z]{0,2}[$¢-¥₠-₿]|[A-Z]{3}|kr\.?|zł|Kč|Ft|Fr\.|Rs\.?)"
_SHAPE = re.compile(
    rf"(?P<sign>[-+]?) ?(?P<before>{_CODE})? ?(?P<late_sign>[-+]?)"
    rf"(?P<digits>[\d.,](?:[\d.,' ]*[\d.,])?)(?P<power>[eE][-+]?\d{{1,3}})? ?"
    rf"(?P<after>{_CODE}|%)?"
)
COULD_BE_THOUSANDS = r"[1-9]\d{0,2}[.,]\d{3}"
_COULD_BE_THOUSANDS = re.compile(COULD_BE_THOUSANDS)
_LONGEST = 60


class Amount(NamedTuple):
    number: Decimal  # 5% is 0.05
    unit: str  # a currency, "%" or ""


def _match(text: str) -> re.Match[str] | None:
    plain = unicodedata.normalize("NFKC", text).replace("−", "-").replace("’", "'")
    plain = " ".join(plain.split()).removeprefix("'")
    if plain.startswith("(") and plain.endswith(")"):  # An accountant's minus.
        plain = "-" + plain[1:-1]
    return _SHAPE.fullmatch(plain) if len(plain) <= _LONGEST else None


def _shown_mark(text: str) -> str | None:
    """The decimal mark, if this number alone proves it."""
    found = _match(text)
    if not found or (_COULD_BE_THOUSANDS.fullmatch(found["digits"]) and not found["power"]):
        return None
    marks = re.findall("[.,]", found["digits"])
    return marks[-1] if marks and marks.count(marks[-1]) == 1 else None


def decimal_mark(cells: Iterable[tuple[str, str]]) -> str | None:
    """The mark that the (place, text) cells agree on, or None if none of them shows it."""
    first: dict[str, tuple[str, str]] = {}
    for place, text in cells:
        if mark := _shown_mark(text):
            first.setdefault(mark, (place, text))
        if len(first) == 2:
            earlier, other = next(iter(first.values()))
            raise PosaucError(
                f"{place} is {text!r}, but {earlier} is {other!r}; use one decimal mark throughout"
            )
    return next(iter(first), None)


def parse_amount(text: str, mark: str | None, place: str) -> Amount:
    if not text.strip():
        raise PosaucError(f"{place} is missing; it must be a number")
    unreadable = PosaucError(f"{place} is {text[:_LONGEST]!r}; it must be a finite number")
    if not (found := _match(text)) or (found["sign"] and found["late_sign"]):
        raise unreadable
    if mark is None and _COULD_BE_THOUSANDS.fullmatch(found["digits"]):
        raise PosaucError(
            f"{place} is {text!r}, which is ambiguous: the mark could separate decimals or "
            "thousands; name the decimal mark (--decimal point or --decimal comma)"
        )
    whole, _, fraction = found["digits"].partition(mark or ".")
    if not (
        re.fullmatch(r"\d*|[1-9]\d{0,2}([.,' ]\d{3})+", whole)
        and re.fullmatch(r"\d*", fraction)
        and whole + fraction
    ):
        raise unreadable
    sign, units = found["sign"] or found["late_sign"], re.sub(r"\D", "", whole)
    number = Decimal(f"{sign}{units}.{fraction}{found['power'] or ''}")
    unit = found["after"] or found["before"] or ""
    return Amount(number / 100 if unit == "%" else number, unit)
