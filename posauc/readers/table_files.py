"""Write tables for users, in which text stays text for a spreadsheet."""

import contextlib
import os
from pathlib import Path
from typing import Any, BinaryIO

import polars as pl
import polars.selectors as cs

from posauc.runtime.atomic import atomic
from posauc.runtime.errors import PosaucError

TABLE_SUFFIXES = (".csv", ".parquet", ".xlsx")
MAX_SHEET_ROWS = 200_000
_ROWS_AT_ONCE = 500_000
# A spreadsheet runs a CSV cell that starts like a formula, unless an apostrophe comes first.
_RISKY = r"^([=+\-@\t\r'])"


def as_text(table: pl.DataFrame) -> pl.DataFrame:
    """Put an apostrophe before each text cell that a spreadsheet would run as a formula."""
    return table.with_columns(cs.string().str.replace(_RISKY, "'$1"))


def csv_text(table: pl.DataFrame, include_header: bool = True) -> str:
    """Return a table as CSV, in which a spreadsheet neither runs nor splits any text."""
    # Spreadsheets in many locales split cells at semicolons and tabs too, unless quoted.
    risky = any(column.str.contains("[;\t]").any() for column in table.select(cs.string()))
    return as_text(table).write_csv(
        include_header=include_header, quote_style="non_numeric" if risky else None
    )


def check_table_name(path: str | os.PathLike[str] | None) -> None:
    """Refuse a name under which no table can be written."""
    if path is not None and Path(path).suffix.lower() not in TABLE_SUFFIXES:
        raise PosaucError(f"{path}: a table's name ends in .csv, .parquet or .xlsx")


class TableWriter:
    """A writer of frames with the same columns, one after another, into one file."""

    def __init__(self, stream: BinaryIO, suffix: str, title: str = "table") -> None:
        self._stream = stream
        self._suffix = suffix
        self._title = title
        self._writer: Any = None  # None until the first rows, which bring the header

    def write(self, rows: pl.DataFrame) -> None:
        """Append rows to the file."""
        if self._suffix == ".csv":
            text = csv_text(rows, include_header=not self._writer)
            self._writer = self._stream.write(text.encode())
        elif self._suffix == ".parquet":
            import pyarrow.parquet as pq

            table = rows.to_arrow()
            self._writer = self._writer or pq.ParquetWriter(self._stream, table.schema)
            self._writer.write_table(table)
        else:
            self._append_to_sheet(rows.with_columns(cs.string().str.replace_all(r"\p{Cc}", " ")))

    def _append_to_sheet(self, rows: pl.DataFrame) -> None:
        import openpyxl
        from openpyxl.cell import WriteOnlyCell

        def literal(value: object) -> object:
            """Keep openpyxl from taking text for a formula, or for an error such as #N/A."""
            if not (isinstance(value, str) and value.startswith(("=", "#"))):
                return value
            cell = WriteOnlyCell(self._writer.worksheets[0], value)
            cell.data_type = "s"
            return cell

        if self._writer is None:
            self._writer = openpyxl.Workbook(write_only=True)
            self._writer.create_sheet(self._title).append([*map(literal, rows.columns)])
        for row in rows.iter_rows():
            self._writer.worksheets[0].append([*map(literal, row)])

    def close(self) -> None:
        """Finish the file, and leave the stream open."""
        if self._writer is not None and self._suffix == ".parquet":
            self._writer.close()
        elif self._writer is not None and self._suffix == ".xlsx":
            self._writer.save(self._stream)


def write_table(path: str | os.PathLike[str], table: pl.DataFrame) -> None:
    """Write a table as CSV, Parquet or xlsx, by the file's name. It appears whole or not at all."""
    check_table_name(path)
    suffix = Path(path).suffix.lower()
    if suffix == ".xlsx" and len(table) > MAX_SHEET_ROWS:
        raise PosaucError(f"{path}: over {MAX_SHEET_ROWS:,} rows need .csv or .parquet")
    with atomic(Path(path)) as stream, contextlib.closing(TableWriter(stream, suffix)) as writer:
        for first in range(0, max(len(table), 1), _ROWS_AT_ONCE):
            writer.write(table[first : first + _ROWS_AT_ONCE])
