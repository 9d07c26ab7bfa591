"""Folders named `column=value`, as Spark and Hive write them, give a file more columns."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import polars as pl

from posauc.readers.headings import Header
from posauc.readers.sheets import Row, Sheet

_Sheets = Callable[[], list[Sheet]]
_Blocks = Callable[[Header, list[int]], Iterator[pl.DataFrame]]


class _Label(str):
    """A heading that the file itself lacks."""


def with_labels(sheets: _Sheets, blocks: _Blocks, folder: Path) -> tuple[_Sheets, _Blocks]:
    """While the header is sought, any row may be it, so each gets the headings."""
    # pyarrow.dataset would read the id 007 as 7 unless told the columns, and is slow to import.
    labels = dict(unquote(name).split("=", 1) for name in folder.parts if "=" in name)

    def extended(rows: Iterator[Row]) -> Iterator[Row]:
        for number, cells in rows:
            yield number, [*cells, *(_Label(k) for k in labels if any(cells) and k not in cells)]

    def labelled_sheets() -> list[Sheet]:
        return [sheet._replace(rows=extended(sheet.rows)) for sheet in sheets()]

    def labelled_blocks(header: Header, wanted: list[int]) -> Iterator[pl.DataFrame]:
        headings = _in_file(header.headings)
        rows = ((number, _in_file(cells)) for number, cells in header.sheet.rows)
        unlabelled = header._replace(headings=headings, sheet=header.sheet._replace(rows=rows))
        width = len(headings)
        added = {
            str(k): pl.lit(labels[name].replace("__HIVE_DEFAULT_PARTITION__", ""))
            for k, name in enumerate(header.headings[width:], width)
        }
        past = {str(width): str(len(header.headings))}
        for block in blocks(unlabelled, [k for k in wanted if k < width]):
            yield block.rename(past, strict=False).with_columns(**added)

    return labelled_sheets, labelled_blocks


def _in_file(cells: list[Any]) -> list[Any]:
    return [cell for cell in cells if not isinstance(cell, _Label)]
