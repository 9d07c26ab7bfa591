"""Write tables for users, in which text stays text for a spreadsheet."""

import polars as pl
import polars.selectors as cs

# A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first.
_RISKY = r"^([=+\-@\t\r'])"


def as_text(table: pl.DataFrame) -> pl.DataFrame:
    return table.with_columns(cs.string().str.replace(_RISKY, "'$1"))
