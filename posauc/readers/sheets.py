"""Read the cells of a workbook as text, before anything is known of their meaning."""

import contextlib
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from typing import Any, NamedTuple

from posauc.readers.text_files import MAX_USER_FILE
from posauc.readers.units import TYPED
from posauc.runtime.errors import PosaucError, check_choice

_MAX_COLUMNS = 200
_LITERALS = re.compile(r'"[^"]*"|\\.')

Row = tuple[int, list[str]]  # a row's number and its cells


class Sheet(NamedTuple):
    """One way to read the file: a worksheet, or the text split at one delimiter."""

    title: str
    delimiter: str | None
    rows: Iterator[Row]  # numbered from 1

    def filled_rows(self) -> Iterator[Row]:
        """Yield the rows that are not empty."""
        return ((number, cells) for number, cells in self.rows if any(cells))


def _cell(computed: Any, typed: Any) -> str:
    """Return a cell as text. A formula that was never calculated stays the text that it is."""
    uncalculated = computed.value is None and computed.data_type not in ("s", "str")
    value = typed.value if uncalculated else computed.value
    if isinstance(value, int | float) and not isinstance(value, bool):
        # Spreadsheets keep 15 digits; the rest is noise from binary fractions.
        number = Decimal(value if isinstance(value, int) else f"{value:.15g}")
        shown = computed.number_format
        if "%" not in shown:
            return f"{TYPED}{number:f}"
        if "%" in _LITERALS.sub("", shown):  # In quotes, the sign scales nothing.
            number *= 100
        return f"{TYPED}{number:f}%"
    return "" if value is None else str(value).strip()


@contextlib.contextmanager
def _workbook_faults(path: object) -> Iterator[None]:
    """Silence openpyxl's warnings, and put its errors in the user's words."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except PosaucError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise PosaucError(f"{path}: this is not a whole xlsx workbook ({error})") from None


def _worksheet_rows(views: tuple[Any, ...], path: object) -> Iterator[Row]:
    """Yield the rows lazily, so that a sheet past a limit is refused without reading the rest."""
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


def _worksheets(data: bytes, path: object) -> list[Sheet]:
    """Open every worksheet, unless the workbook unpacks to too much."""
    import openpyxl

    with _workbook_faults(path), zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > 10 * MAX_USER_FILE:
            limit = 10 * MAX_USER_FILE // 10**6
            raise PosaucError(f"{path}: the workbook unpacks to over the limit of {limit} MB")
        parts = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
        has_formulas = any(re.search(rb"<(\w+:)?f[ >]", part) for part in parts if b"f>" in part)
        # One view has the computed values. A second, if it is needed, has the formulas.
        books = [
            openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed).worksheets
            for computed in ([True, False] if has_formulas else [True])
        ]
    return [
        Sheet(views[0].title, None, _worksheet_rows(views, path))
        for views in zip(*books, strict=True)
    ]


def is_workbook(start: bytes, suffix: str) -> bool:
    """Tell from its first bytes or its name whether a file is an Excel workbook."""
    return start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")) or suffix == ".xlsx"


def workbook_sheets(data: bytes, name: object, sheet: str | None) -> list[Sheet]:
    """Return the worksheet that `sheet` names, or else all of them."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise PosaucError(f"{name}: this is an old or locked Excel file; save it as xlsx or CSV")
    sheets = _worksheets(data, name)
    if sheet is not None:
        check_choice("sheet", sheet, [worksheet.title for worksheet in sheets])
    return [worksheet for worksheet in sheets if sheet in (None, worksheet.title)]
