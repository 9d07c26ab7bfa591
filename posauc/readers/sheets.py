"""The cells of a CSV, TSV or xlsx file, before anything is known of their meaning."""

import contextlib
import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

from posauc.errors import PosaucError, check_choice
from posauc.readers.numbers import Amount
from posauc.readers.text_files import MAX_USER_FILE, read_bytes, user_text

MAX_ROWS = 100_000
_MAX_COLUMNS = 200
_DELIMITERS = ",;\t|"

Cell = str | Amount
Row = tuple[int, list[Cell]]


class Sheet(NamedTuple):
    """One way to read the file: a worksheet, or the text split at one delimiter."""

    title: str
    delimiter: str | None
    rows: Iterator[Row]  # numbered from 1


def _text_rows(text: str, delimiter: str, path: Path) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        for number, cells in enumerate(reader, 1):
            yield number, [cell.strip().strip("\x1a\ufeff\u200b") for cell in cells]
    except csv.Error as error:
        raise PosaucError(f"{path}, row {reader.line_num}: this is not a table ({error})") from None


def _cell(computed: Any, typed: Any) -> Cell:
    """A formula that was never calculated stays the text that it is."""
    value = typed.value if computed.value is None else computed.value
    if isinstance(value, int | float) and not isinstance(value, bool):
        # Spreadsheets keep 15 digits; the rest is noise from binary fractions.
        return Amount(Decimal(f"{value:.15g}"), "%" if "%" in computed.number_format else "")
    return "" if value is None else str(value).strip()


@contextlib.contextmanager
def _workbook_faults(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except PosaucError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise PosaucError(f"{path}: this is not a whole xlsx workbook ({error})") from None


def _worksheet_rows(views: tuple[Any, ...], path: Path) -> Iterator[Row]:
    """Lazily, so that a sheet past a limit is refused without reading the rest."""
    for view in views:
        view.reset_dimensions()
    lines = enumerate(zip(*(view.iter_rows() for view in views), strict=True), 1)
    while True:
        with _workbook_faults(path):
            number, line = next(lines, (0, ((),)))
            cells = list(map(_cell, line[0][:_MAX_COLUMNS], line[-1]))
        if not number:
            return
        if any(cells):
            yield number, cells


def _worksheets(data: bytes, path: Path) -> list[Sheet]:
    import openpyxl

    with _workbook_faults(path), zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > 10 * MAX_USER_FILE:
            limit = 10 * MAX_USER_FILE // 10**6
            raise PosaucError(f"{path}: the workbook unpacks to over the limit of {limit} MB")
        parts = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
        has_formulas = any(re.search(rb"<(\w+:)?f[ >]", part) for part in parts if b"f>" in part)
        books = [
            openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only).worksheets
            for only in (True, False)[: 1 + has_formulas]
        ]
    pairs = zip(*books, strict=True)
    return [Sheet(views[0].title, None, _worksheet_rows(views, path)) for views in pairs]


def read_sheets(
    path: Path, encoding: str | None, sheet: str | None, notes: list[str]
) -> list[Sheet]:
    data = read_bytes(path, MAX_USER_FILE)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise PosaucError(f"{path}: this is an old or locked Excel file; save it as xlsx or CSV")
    if data.startswith(b"PK\x03\x04") or path.suffix.lower() == ".xlsx":
        sheets = _worksheets(data, path)
        if sheet is not None:
            check_choice("sheet", sheet, [found.title for found in sheets])
        return [found for found in sheets if sheet in (None, found.title)]
    return text_sheets(user_text(data, path, encoding, notes)[0], path)


def text_sheets(text: str, path: Path) -> list[Sheet]:
    return [Sheet("", delimiter, _text_rows(text, delimiter, path)) for delimiter in _DELIMITERS]
