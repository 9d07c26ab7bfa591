"""Format counts, amounts and tables as text, in which users' names cannot act as commands."""

import math
import unicodedata
from collections.abc import Sequence

# A note with this prefix could change the answer, and is printed beside it.
CAUTION = "Check: "

_UNLIMITED_WIDTH = 1 << 20
# These are the Unicode categories of control characters, surrogates and line breaks.
_UNSAFE_CATEGORIES = ("Cc", "Cs", "Zl", "Zp")
_DIRECTION_MARKS = "\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069"


def plural(number: int, one: str, many: str = "") -> str:
    """Return a count with its noun, such as "1 slot" or "2 slots"."""
    return f"{number:,} {one if number == 1 else many or one + 's'}"


def span(low: str, high: str) -> str:
    """Return a range, or one value if its ends are equal."""
    return low if low == high else f"{low} to {high}"


def amount(number: float, currency: str, places: int) -> str:
    """Return an amount of money, such as "-$1.50" or "1.50 EUR"."""
    digits = f"{abs(number):,.{places}f}"
    sign = "-" if round(number, places) < 0 else ""
    return f"{sign}{digits} {currency}" if currency.isalpha() else f"{sign}{currency}{digits}"


def places_for(number: float, digits: int = 3) -> int:
    """Return the decimal places, at least two, that show so many significant digits."""
    return max(2, digits - 1 - math.floor(math.log10(abs(number)))) if number else 2


def percent(share: float | None) -> str:
    """Return a relative change as a signed percentage, with a decimal place if it is under 10%."""
    if share is None:
        return "-"
    # Adding 0 turns a negative zero into a positive one.
    return f"{share:+.0%}" if abs(share) >= 0.0995 else f"{round(share, 3) + 0:+.1%}"


def price(number: float, currency: str) -> str:
    """Return a price with all the decimal places that it has, and at least two."""
    decimals = f"{number:.9f}".rstrip("0").partition(".")[2]
    return amount(number, currency, max(2, len(decimals)))


def total(number: float, currency: str, welfare: float) -> str:
    """Return an amount to the precision that shows three digits of the optimal `welfare`.

    Where welfare is in the thousands, a whole amount is shown without cents.
    """
    is_whole = welfare >= 1000 and abs(number - round(number)) < 1e-6
    return amount(number, currency, 0 if is_whole else places_for(max(welfare, 0)))


def visible(text: str) -> str:
    """Escape each character that a terminal would obey and not show."""
    return "".join(
        ascii(character)[1:-1]
        if unicodedata.category(character) in _UNSAFE_CATEGORIES or character in _DIRECTION_MARKS
        else character
        for character in text
    )


def columns(rows: Sequence[Sequence[str]]) -> str:
    """Lay out a table, with the first column aligned left and the others right. No cell is cut."""
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    layout = [Column(justify="right" if index else "left") for index in range(len(rows[0]))]
    table = Table(*layout, box=None, show_header=False, padding=(0, 0, 0, 2))
    for row in rows:
        table.add_row(*(Text(visible(cell)) for cell in row))  # `Text` reads no markup.
    lines = Console(width=_UNLIMITED_WIDTH).render_lines(table, pad=False)
    return "\n".join("".join(part.text for part in line).rstrip() for line in lines)
