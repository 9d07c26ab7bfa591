"""The rows of a CSV file, as Python's `csv` module reads them, at the speed of pyarrow."""

import contextlib
import csv
import io
import itertools
import re
import statistics
from collections.abc import Iterator
from typing import Any

import polars as pl

from posauc.readers import text_files
from posauc.readers.archives import Part
from posauc.readers.headings import Header
from posauc.readers.sheets import Row, Sheet
from posauc.runtime.errors import PosaucError

_DELIMITERS = ",;\t|"
_FIRST_ROWS, _MOST_ROWS = 1_024, 100_000

_TextRow = tuple[int, list[str]]


def text_sheets(head: str) -> list[Sheet]:
    """Split the start of a file at each usual delimiter, so that its header can be sought."""

    def rows(delimiter: str) -> Iterator[Row]:
        reader = csv.reader(io.StringIO(head), delimiter=delimiter, skipinitialspace=True)
        for number, cells in enumerate(reader, 1):
            yield number, [cell.strip().strip("\x1a\ufeff\u200b") for cell in cells]

    return [Sheet("", delimiter, rows(delimiter)) for delimiter in _DELIMITERS]


def in_blocks(rows: Iterator[_TextRow], width: int) -> Iterator[pl.DataFrame]:
    """Pad or cut rows to one width. Blocks start small, for a reader that stops early."""
    schema = {str(k): pl.String for k in range(width)} | {"row": pl.Int64}
    size = _FIRST_ROWS
    while some := list(itertools.islice(rows, size)):
        padded = [[*(cells + [""] * width)[:width], number] for number, cells in some]
        yield pl.DataFrame(padded, schema, orient="row")
        size = min(2 * size, _MOST_ROWS)


def _arrow_blocks(part: Part, encoding: str, header: Header, first: int) -> Iterator[pl.DataFrame]:
    """pyarrow reads rows of one length, and hands over the others, such as a footer."""
    import pyarrow.csv as arrow

    width, delimiter = len(header.headings), header.sheet.delimiter or ","
    lengths = [len(cells) for _, cells in itertools.islice(header.sheet.rows, 100) if cells]
    names = [*map(str, range(statistics.mode([*lengths, width])))]
    ragged: dict[int, list[str]] = {}  # by row number

    def set_aside(row: Any) -> str:
        if ' "' in row.text or len(row.text) > csv.field_size_limit():
            return "error"
        ragged[row.number] = next(csv.reader([row.text], delimiter=delimiter))
        return "skip"

    batches = arrow.open_csv(
        part.path,
        arrow.ReadOptions(
            use_threads=False,  # With threads, pyarrow does not number the rows.
            block_size=text_files.BLOCK_BYTES,
            column_names=names,
            skip_rows_after_names=first - 1,
            encoding=encoding,
        ),
        arrow.ParseOptions(
            delimiter=delimiter,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        arrow.ConvertOptions(column_types=dict.fromkeys(names, "string")),
    )
    for batch in batches:
        # The batch has the next numbers that were not set aside, and one more starts the next.
        numbers = pl.int_range(first, first + len(batch) + len(ragged) + 1, eager=True)
        numbers = numbers.filter(~numbers.is_in([*ragged]))
        first = numbers[len(batch)]
        block = pl.DataFrame(batch)[:, : width + 1].with_columns(
            *(pl.lit("").alias(str(k)) for k in range(len(names), width)), row=numbers[: len(batch)]
        )
        others = [(number, ragged.pop(number)) for number in [*ragged] if number < first]
        yield pl.concat([block, *in_blocks(iter(others), width + 1)], how="diagonal").sort("row")
    yield from in_blocks(iter(ragged.items()), width + 1)


def _checked_rows(part: Part, encoding: str, delimiter: str) -> Iterator[_TextRow]:
    """A cell may have several lines only if its quotes close where it ends."""
    dialect: Any = {"delimiter": delimiter, "skipinitialspace": True}
    with part.path.open(encoding=encoding) as stream:
        lines, same_lines = itertools.tee(stream)
        reader = csv.reader(lines, **dialect)
        number, lines_read = 1, 0
        try:
            for cells in reader:
                row_lines = list(itertools.islice(same_lines, reader.line_num - lines_read))
                if len(row_lines) > 1:
                    next(csv.reader(row_lines, strict=True, **dialect))
                yield number, cells
                number, lines_read = number + 1, reader.line_num
        except csv.Error:
            raise PosaucError(
                f"{part.name}, row {number}: a quote opens here and is not closed, so the rows "
                "below would be lost in it; close it or remove it"
            ) from None


def csv_blocks(
    part: Part, encoding: str, header: Header, notes: list[str]
) -> Iterator[pl.DataFrame]:
    """Yield the rows below the header, with at most one column past its last.

    pyarrow takes a quote after a space for text, and lets an unclosed quote swallow rows. From the
    first block that shows a sign of either, the slower `csv` module reads the rest.
    """
    import pyarrow as pa

    width, delimiter = len(header.headings), header.sheet.delimiter or ","
    first = header.row + (not header.is_data)
    like_a_row = rf"[\r\n]([^\r\n]*{re.escape(delimiter)}){{{max(width - 1, 1)}}}"
    in_doubt = pl.any_horizontal(pl.exclude("row").str.contains(f'^ +"|{like_a_row}'))
    # pyarrow stops where `set_aside` asks it to, or at a row that is longer than a block.
    with contextlib.suppress(pa.ArrowInvalid):
        for block in _arrow_blocks(part, encoding, header, first):
            if block.select(in_doubt.any()).item():
                break
            yield block
            first += len(block)
        else:
            return
    rows = itertools.islice(_checked_rows(part, encoding, delimiter), first - 1, None)
    for block in in_blocks(rows, width + 1):
        doubtful = block.filter(pl.any_horizontal(pl.exclude("row").str.contains(like_a_row)))
        note = f"{part.name}: lines in quotes are read as one cell, even if they look like rows"
        if len(doubtful) and not any(earlier.startswith(note) for earlier in notes):
            notes.append(f"{note}, as in row {doubtful['row'][0]}")
        yield block
