"""The units that a table's headings state: a scale, a currency, a period, or a percentage."""

import re
from decimal import Decimal
from typing import NamedTuple, TypeVar

from posauc.readers.numbers import Amount
from posauc.runtime.errors import PosaucError
from posauc.runtime.words import CAUTION

_T = TypeVar("_T")


def _by_word(groups: dict[_T, str]) -> dict[str, _T]:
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
    return word.upper() if re.fullmatch("(?!yen)[a-z]{3}", word) else _SIGNS[word]


def _may_be_one_currency(first: str, second: str) -> bool:
    if "cents" in (first, second):  # They have been converted, unlike cells with a ¢.
        return "¢" not in (first, second)
    first, second = (sign.replace("US$", "USD").replace("kr.", "kr") for sign in (first, second))
    return second in (first, _SIGNS.get(first.lower())) or first == _SIGNS.get(second.lower())


class Units:
    """Reads the units of columns that are used together, and checks that they agree."""

    def __init__(self, notes: list[str]) -> None:
        self._notes = notes
        self._currencies: dict[str, str] = {}  # where each was first seen
        self.periods: dict[str, str] = {}  # of the budget and the searches

    @property
    def currency(self) -> str:
        return next((sign for sign in self._currencies if sign != "cents"), "")

    def add_currency(self, sign: str, place: str) -> None:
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
        place, words = f"{path}: the column {heading[:60]!r}", words_of(heading)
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
        if scales[1:] or (scales and field not in _SCALES[scales[0]][1]):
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
