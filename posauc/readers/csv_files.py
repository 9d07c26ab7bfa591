"""Read the rows of a CSV file, as Python's `csv` module reads them.

polars reads the blocks that hold no quote, which is faster. It fails on an inch mark in a cell, and
pyarrow on rows of unequal length, and neither takes a quote after a space.
"""

import csv
import io
import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import polars as pl

from posauc.readers.frames import Part
from posauc.readers.headings import Header
from posauc.readers.sheets import Row, Sheet
from posauc.readers.text_files import BLOCK_BYTES, whole_lines
from posauc.runtime.errors import PosaucError

_DELIMITERS = ",;\t|"


def trimmed(cell: str) -> str:
    """Remove the spaces and invisible marks round a cell."""
    return cell.strip().strip("\x1a\ufeff\u200b")


def text_sheets(head: str) -> list[Sheet]:
    """Split the start of a file at each usual delimiter, so that its header can be sought."""

    def rows(delimiter: str) -> Iterator[Row]:
        reader = csv.reader(io.StringIO(head), delimiter=delimiter, skipinitialspace=True)
        for number, cells in enumerate(reader, 1):
            yield number, [*map(trimmed, cells)]

    return [Sheet("", delimiter, rows(delimiter)) for delimiter in _DELIMITERS]


def as_block(rows: Iterable[list[str]], width: int) -> pl.DataFrame:
    """Pad or cut the rows to one width."""
    blanks = [""] * width
    # One flat list is far quicker to build and convert than a list for each row.
    padded = itertools.chain.from_iterable((cells + blanks)[:width] for cells in rows)
    flat = pl.Series(list(padded), dtype=pl.String)
    return pl.DataFrame({str(k): flat.gather_every(width, k) for k in range(width)})


def _quoted_rows(
    text: str, rest: Iterable[str], delimiter: str, name: str, first: int
) -> Iterator[list[str]]:
    """Yield the rows that start in `text`, from row `first`. The last may go on in `rest`."""
    dialect: Any = {"delimiter": delimiter, "skipinitialspace": True}
    lines = io.StringIO(text).readlines()
    lines_in_text = len(lines)
    lines_read = 0
    number = first

    def later_lines() -> Iterator[str]:
        for line in rest:
            lines.append(line)
            yield line

    reader = csv.reader(itertools.chain(lines, later_lines()), **dialect)
    try:
        while lines_read < lines_in_text:
            yield next(reader)
            if reader.line_num > lines_read + 1:
                # A strict reader fails unless the quotes close where their cell ends.
                next(csv.reader(lines[lines_read : reader.line_num], strict=True, **dialect))
            lines_read = reader.line_num
            number += 1
    except csv.Error:
        raise PosaucError(
            f"{name}, row {number}: a quote opens here and is not closed, so the rows below "
            "would be lost in it; close it or remove it"
        ) from None


def csv_blocks(
    part: Part, encoding: str, header: Header, notes: list[str]
) -> Iterator[pl.DataFrame]:
    """Yield the rows below the header, with one column past its last."""
    width = len(header.headings) + 1
    delimiter = header.sheet.delimiter or ","
    first = header.row if header.is_data else header.row + 1
    with part.path.open(encoding=encoding) as stream:
        if stream.read(1) != "\ufeff":
            stream.seek(0)
        above = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
        list(itertools.islice(above, first - 1))
        for text in whole_lines(stream):
            if len(text) >= 2 * BLOCK_BYTES:
                raise PosaucError(
                    f"{part.name}: a line is longer than the limit of {BLOCK_BYTES // 10**6} MB"
                )
            if '"' in text:
                block = as_block(_quoted_rows(text, stream, delimiter, part.name, first), width)
                like_a_row = rf"\n(.*[{delimiter}]){{{max(width - 2, 1)}}}"
                doubtful = block.select(
                    pl.any_horizontal(pl.all().str.contains(like_a_row)).arg_true()
                )
                note = f"{part.name}: lines in quotes are one cell, even if they look like rows"
                if len(doubtful) and note not in " ".join(notes):
                    notes.append(f"{note}, as in row {first + doubtful[0, 0]}")
            else:
                names = delimiter.join(map(str, range(width)))
                block = pl.read_csv(
                    f"{names}\n{text}".encode(),
                    separator=delimiter,
                    infer_schema=False,
                    truncate_ragged_lines=True,
                )
            yield block.with_columns(row=pl.int_range(first, first + len(block)))
            first += len(block)
