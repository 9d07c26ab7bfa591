"""Distributions of private values, as the columns of a table give them."""

import re
from collections.abc import Callable, Mapping
from decimal import Decimal

from posauc.readers.numbers import Amount, parse_amount
from posauc.readers.sheets import Cell
from posauc.runtime.errors import PosaucError
from posauc.settings.distributions import Distribution, listed

_KINDS = {
    "uniform": ("value_low", "value_high"),
    "lognormal": ("value_median", "value_sd"),
    "exponential": ("value_mean",),
    "listed": ("values", "probabilities"),
}
FIELDS = tuple(field for fields in _KINDS.values() for field in fields)
# Any of these can head a table in place of the value.
LEADING = ("value_high", "value_median", "value_mean", "values")


def _amounts(cell: Cell, mark: str | None, place: str) -> list[Amount]:
    if not isinstance(cell, str):
        return [cell]
    parts = re.split(
        r"\s*[;|]\s*|,?\s+(?=[^\sA-Za-z%])" + ("" if mark == "," else "|,"), cell.strip(" []")
    )
    return [parse_amount(part, mark or ".", place) for part in parts]


def distribution_in(
    cells: Mapping[str, Cell],
    mark: str | None,
    place: str,
    in_whole_units: Callable[[str, Amount, str], Amount],
) -> tuple[Distribution, str]:
    """With its currency, from the cells of a row that has no known value."""
    kinds = [kind for kind, fields in _KINDS.items() if any(cells.get(field) for field in fields)]
    if len(kinds) != 1:
        raise PosaucError(
            f"{place} needs one of: a value; value_low and value_high; value_median and value_sd; "
            "value_mean; or values and probabilities"
        )
    first, second = list[Amount](), list[Amount]()
    for field, amounts in zip(_KINDS[kinds[0]], (first, second), strict=False):
        if field != "probabilities" or cells.get(field) or (field in cells and first[1:]):
            where = f"{place}: {field}"
            for amount in _amounts(cells.get(field, ""), mark, where):
                amounts.append(in_whole_units(field, amount, where))
    numbers: list[tuple[Decimal, ...]] = [
        tuple(amount.number for amount in own) for own in (first, second)
    ]
    if kinds != ["listed"] and len(first) + len(second) > 2:
        raise PosaucError(f"{place}: {' and '.join(_KINDS[kinds[0]])} take one number each")
    found = (
        listed(numbers[0], numbers[1] or None)
        if kinds == ["listed"]
        else Distribution(kinds[0], numbers[0] + numbers[1])
    )
    found.check(place)
    return found, first[0].unit
