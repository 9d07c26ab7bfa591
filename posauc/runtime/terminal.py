"""Columns of text for a terminal, in which users' names cannot act as commands."""

import unicodedata
from collections.abc import Sequence

_NO_LIMIT = 1 << 20
_UNSAFE = ("Cc", "Cs", "Zl", "Zp")
_REORDERING = "\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069"


def visible(text: str) -> str:
    return "".join(
        ascii(char)[1:-1] if unicodedata.category(char) in _UNSAFE or char in _REORDERING else char
        for char in text
    )


def columns(rows: Sequence[Sequence[str]]) -> str:
    """The first column is set to the left, and the others to the right. No cell is cut."""
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    sides = [Column(justify="right" if k else "left") for k in range(len(rows[0]))]
    table = Table(*sides, box=None, show_header=False, padding=(0, 0, 0, 2))
    for row in rows:
        table.add_row(*(Text(visible(cell)) for cell in row))  # `Text` reads no markup.
    lines = Console(width=_NO_LIMIT).render_lines(table, pad=False)
    return "\n".join("".join(part.text for part in line).rstrip() for line in lines)
