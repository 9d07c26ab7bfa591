"""Read amounts as people type them, in the units that a table's headings state.

A cell may have a currency or percent sign, and either decimal mark. A heading may state a scale, a
currency, a period, or a percentage.
"""

import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple, TypeVar

from posauc.runtime.errors import PosaucError
from posauc.runtime.words import CAUTION

_T = TypeVar("_T")

# Among text, this starts a cell that the file stores as a number, whose decimal mark is a point.
TYPED = "\x01"
# This label stands before a bid that the platform chose.
AUTOMATIC = re.compile(r"^(auto(matic)?|enhanced|default)\s*:\s*", re.IGNORECASE)


class Amount(NamedTuple):
    """The number in a cell, with its unit."""

    number: Decimal  # 5% is 0.05
    unit: str  # a currency, "%" or ""


def _by_word(groups: dict[_T, str]) -> dict[str, _T]:
    """Turn lists of synonyms, one for each meaning, into the meaning of each word."""
    return {word: meaning for meaning, words in groups.items() for word in words.split()}


_VALUES = ("value", "value_low", "value_high", "value_median", "value_mean", "values")
MONEY = (*_VALUES, "bid", "price", "reserve", "budget")
_COUNTS = ("searches", "clicks")
_RATES = ("quality", "continuation", "probabilities", "target_roas")
_CENTS = ("¢", "cent", "cents", "pence")
_PERCENT = ("%", "percent", "percentage", "pct")
# Each word for a scale, with its power of ten and the fields that it suits.
_SCALES = _by_word({
    (9, MONEY + _COUNTS): "billion billions bn",
    (6, MONEY + _COUNTS): "million millions mn mm mio 000000 000000s",
    (3, MONEY + _COUNTS): "thousand thousands k tsd 000 000s 1000 1000s",
    (2, MONEY + _COUNTS): "hundreds 00s 100s",
    (-2, MONEY): " ".join(_CENTS),
    (-2, (*_RATES, "searches")): " ".join(_PERCENT),
    (-3, _RATES): "‰",
    (-4, _RATES): "bp bps",
    (-6, MONEY + _RATES): "micro micros millionths",
    (0, ()): "m mil",  # A thousand to some, and a million to others.
})  # fmt: skip
# The currencies that each sign may stand for.
_SIGNS = _by_word({
    "$": "$ dollar dollars usd cad aud nzd mxn sgd hkd", "€": "€ euro euros eur",
    "£": "£ pounds gbp", "¥": "¥ yen jpy cny", "₹": "₹ rupees inr", "₩": "₩ krw",
    "kr": "kr sek nok dkk", "zł": "zł pln", "Kč": "kč czk", "Ft": "huf", "Fr.": "chf", "R$": "brl",
    "R": "zar",
})  # fmt: skip
_PERIODS = _by_word({
    "hour": "hour hourly", "day": "day daily", "week": "week weekly", "month": "month monthly mo",
    "year": "year yearly annual",
})  # fmt: skip
_MULTIPLE = ("x", "×", "times", "ratio", "multiple")
# Words in brackets that leave the numbers as they are.
_NEUTRAL = (
    r"in|of|s|us|est|estimated?|predicted|expected|avg|average|mean|max|min|current|hist|all|total"
    r"|net|gross|optional|cpc|ctr|probability|fraction|count|money|currency|0to1|1to10"
    r"|(per )?(clicks?|search(es)?|round|[$€£])"
)
_BRACKETS = r"\(.*\)|\[.*\]"
_UNIT_WORD = "|".join(map(re.escape, [*_SCALES, *_SIGNS]))
TRAILING_UNIT = rf"(?:[ _](?:in[ _])?(?:{_UNIT_WORD}))+$"


class Unit(NamedTuple):
    """The unit that a heading states."""

    scale: Decimal = Decimal(1)  # what 1 in a cell stands for
    sign: str = ""  # a currency, "%", or "x" for a multiple


def words_of(heading: str) -> list[str]:
    """Split a heading into words, numbers and signs. "Per" stays with what follows it."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", heading[:200]).casefold().replace("/", " per ")
    text = re.sub(r"\bper +cent\b", "%", text).replace("basis points", "bps")
    text = re.sub(r"(?<=\d)[,.' ](?=000)", "", re.sub(r"(?<=\d) ?(-|–|to) ?(?=\d)", "to", text))
    words = re.findall(r"(?:\bper +)?(?:\d+to\d+|\d+s?|[^\W\d]+|[%‰$¢-¥₠-₿×])", text)
    periods = {f"per {word}": word for word in _PERIODS}
    return [periods.get(word, word) for word in (" ".join(word.split()) for word in words)]


def without_unit(heading: str) -> tuple[str, str]:
    """Split a bidder's heading into its name and its unit. Other brackets are part of the name."""
    # A last letter or number, as in "bid K" or "bidder 1000", is a name too.
    for pattern in (_BRACKETS, rf"(?:[ _](?=[a-z]{{3}})(?:{_UNIT_WORD}))+$"):
        match = re.search(pattern, heading, re.IGNORECASE)
        if match and any(word in _SCALES or word in _SIGNS for word in words_of(match[0])):
            return heading.replace(match[0], "").strip(), " ".join(words_of(match[0]))
    return heading, ""


def _currency(word: str) -> str:
    """Return a currency's code if the word is one, and otherwise its sign."""
    return word.upper() if re.fullmatch("(?!yen)[a-z]{3}", word) else _SIGNS[word]


def _may_be_one_currency(first: str, second: str) -> bool:
    """Tell whether two signs or codes can stand for one currency, as $ and USD can."""
    if "cents" in (first, second):  # They have been converted, unlike cells with a ¢.
        return "¢" not in (first, second)
    first, second = (sign.replace("US$", "USD").replace("kr.", "kr") for sign in (first, second))
    return second in (first, _SIGNS.get(first.lower())) or first == _SIGNS.get(second.lower())


class Units:
    """A reader of the units of columns that are used together, which checks that they agree."""

    def __init__(self, notes: list[str]) -> None:
        self._notes = notes
        self._currencies: dict[str, str] = {}  # where each was first seen
        self.periods: dict[str, str] = {}  # of the budget and the searches

    @property
    def currency(self) -> str:
        """Return the first currency that was seen, or "" if there was none."""
        return next((sign for sign in self._currencies if sign != "cents"), "")

    def add_currency(self, sign: str, place: str) -> None:
        """Record a currency, and refuse it if it differs from one seen before."""
        for other, other_place in self._currencies.items():
            if not _may_be_one_currency(sign, other):
                other_place = other_place.removeprefix(place.rpartition(": ")[0] + ": ")
                raise PosaucError(
                    f"{place} is in {sign}, but {other_place} is in {other}; no rate of exchange "
                    "is known, so convert all amounts to one currency"
                )
        self._currencies.setdefault(sign, place)

    def _note(self, note: str) -> None:
        if note not in self._notes:
            self._notes.append(note)

    def of_column(self, field: str, heading: str, path: object, is_named: bool) -> Unit:
        """Return a heading's unit. Unknown words in brackets pass only if the user named it."""
        place = f"{path}: the column {heading[:60]!r}"
        words = words_of(heading)
        known = {*_SCALES, *_SIGNS, *_PERIODS, *_MULTIPLE}
        bracketed = words_of(" ".join(re.findall(_BRACKETS, heading)))
        unknown = [w for w in bracketed if w not in known and not re.fullmatch(_NEUTRAL, w)]
        if unknown and not is_named:
            raise PosaucError(
                f"{place} says {' '.join(unknown)!r}, which is not a known unit; convert its "
                f"numbers, or if they are the {field} as they stand, remove that from the heading"
            )
        if unknown:
            self._note(f"{CAUTION}{place} is read as it stands, whatever {unknown[0]!r} means.")
        scales = [*dict.fromkeys(word for word in words if word in _SCALES)]
        if len(scales) > 1 or (scales and field not in _SCALES[scales[0]][1]):
            raise PosaucError(
                f"{place} is in {' '.join(scales)!r}, which is no clear unit for the {field}; "
                "convert its numbers, or write a unit such as (thousands), (millions) or (cents)"
            )
        scale = Decimal(10) ** (_SCALES[scales[0]][0] if scales else 0)
        for period in {_PERIODS[word] for word in words if word in _PERIODS}:
            self.periods[field] = period
        if set(scales) & set(_PERCENT):
            return Unit(scale, "%")
        if scales:
            size = "millionths" if scale == Decimal("1e-6") else f"units of {scale:,f}"
            self._note(f"{place} is read in {size}; flags and results are in whole units")
        if field not in MONEY:
            return Unit(scale, "x" if set(words) & set(_MULTIPLE) else "")
        currencies = [_currency(word) for word in words if word in _SIGNS]
        for sign in [*currencies, *("cents" for word in scales if word in _CENTS)]:
            self.add_currency(sign, place)
        return Unit(scale, currencies[0] if currencies else "")

    def of_cell(self, field: str, unit: Unit, cell: Amount, place: str) -> Amount:
        """Return a cell in whole units, given its column's `unit`."""
        if cell.unit and (cell.unit == "%") == (field in MONEY):
            raise PosaucError(f"{place} is given in {cell.unit}, which does not suit a {field}")
        if cell.unit and unit.sign != "%" and unit.scale < 1:
            raise PosaucError(f"{place} is in {cell.unit}, unlike its heading; use one unit")
        if cell.unit == "%":
            return cell
        if cell.unit:
            self.add_currency(cell.unit, place)
        return Amount(cell.number * unit.scale, cell.unit or unit.sign.strip("x"))


# Numbers as people type them: with currency and percent signs, and either decimal mark.

DECIMAL_MARKS = {"point": ".", "comma": ","}
_CODE = r"(?:[A-Z]{0,2}[$¢-¥₠-₿]|[A-Z]{3}|kr\.?|zł|Kč|Ft|Fr\.|Rs\.?)"
_SHAPE = re.compile(
    rf"(?P<sign>[-+]?) ?(?P<before>{_CODE})? ?(?P<late_sign>[-+]?)"
    rf"(?P<digits>[\d.,](?:[\d.,' ]*[\d.,])?)(?P<power>[eE][-+]?\d{{1,3}})? ?"
    rf"(?P<after>{_CODE}|%)?"
)
COULD_BE_THOUSANDS = r"[1-9]\d{0,2}[.,]\d{3}"
_LONGEST = 60


def _match(text: str) -> re.Match[str] | None:
    """Split a number into its sign, currency, digits and exponent, or return None."""
    plain = unicodedata.normalize("NFKC", text).replace("−", "-").replace("’", "'")
    plain = " ".join(plain.split()).removeprefix("'")
    if plain.startswith("(") and plain.endswith(")"):  # An accountant's minus.
        plain = "-" + plain[1:-1]
    return _SHAPE.fullmatch(plain) if len(plain) <= _LONGEST else None


def _shown_mark(text: str) -> str | None:
    """Return the decimal mark, if this number alone proves it."""
    parts = _match(text)
    if not parts or (re.fullmatch(COULD_BE_THOUSANDS, parts["digits"]) and not parts["power"]):
        return None
    marks = re.findall("[.,]", parts["digits"])
    return marks[-1] if marks and marks.count(marks[-1]) == 1 else None


def decimal_mark(cells: Iterable[tuple[str, str]]) -> str | None:
    """Return the mark that the (place, text) cells agree on, or None if none of them shows it."""
    agreed = evidence = None
    for place, text in cells:
        mark = _shown_mark(text)
        if mark and not agreed:
            agreed = mark
            evidence = f"{place} is {text!r}"
        elif mark and mark != agreed:
            raise PosaucError(
                f"{place} is {text!r}, but {evidence}; use one decimal mark throughout"
            )
    return agreed


def parse_amount(text: str, mark: str | None, place: str) -> Amount:
    """Read one amount. Without a decimal `mark`, a number such as 1,250 is refused."""
    if not text.strip():
        raise PosaucError(f"{place} is missing; it must be a number")
    unreadable = PosaucError(f"{place} is {text[:_LONGEST]!r}; it must be a finite number")
    parts = _match(text)
    if not parts or (parts["sign"] and parts["late_sign"]):
        raise unreadable
    if mark is None and re.fullmatch(COULD_BE_THOUSANDS, parts["digits"]):
        raise PosaucError(
            f"{place} is {text!r}, which is ambiguous: the mark could separate decimals or "
            "thousands; name the decimal mark (--decimal point or --decimal comma)"
        )
    whole, _, fraction = parts["digits"].partition(mark or ".")
    if not (
        re.fullmatch(r"\d*|[1-9]\d{0,2}([.,' ]\d{3})+", whole)
        and re.fullmatch(r"\d*", fraction)
        and whole + fraction
    ):
        raise unreadable
    whole = re.sub(r"\D", "", whole)
    sign = parts["sign"] or parts["late_sign"]
    number = Decimal(f"{sign}{whole}.{fraction}{parts['power'] or ''}")
    unit = parts["after"] or parts["before"] or ""
    return Amount(number / 100 if unit == "%" else number, unit)


def parse_cell(cell: str, mark: str | None, points_by_default: bool, place: str) -> Amount:
    """Read a cell of any table, given the decimal `mark` that the table has shown, if any.

    `points_by_default` takes a point for the mark until then, as where commas divide the cells.
    """
    if cell.startswith(TYPED):
        return parse_amount(text_of(cell), ".", place)
    if not mark and points_by_default and "," not in cell:
        mark = "."
    text = AUTOMATIC.sub("", cell)
    other_mark = "," if mark == "." else "."
    if mark and other_mark in text and _shown_mark(text) == other_mark:
        raise PosaucError(
            f"{place} is {text!r}, but the decimal mark is {mark!r}; use one throughout"
        )
    return parse_amount(text, mark, place)


def text_of(cell: str) -> str:
    """Return a cell as the user sees it. Text is returned as it is, with any subclass of str."""
    return cell[1:] if cell.startswith(TYPED) else cell
