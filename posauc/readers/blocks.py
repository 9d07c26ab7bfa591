"""Read the cells of a table of any size and format, a block of rows at a time.

A block has `row`, and the file's columns by number. One more may hold any cell past the header.
A column is text, or else numbers. Among text, a number that the file stores as one starts with
`TYPED`.
"""

import contextlib
import itertools
import json
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import polars as pl

from posauc.readers.csv_files import as_block, csv_blocks, text_sheets, trimmed
from posauc.readers.frames import (
    FRAME_NAME,
    Part,
    Source,
    as_arrow,
    parts_of,
    paths_of,
    plain_column,
)
from posauc.readers.headings import Header
from posauc.readers.sheets import Row, Sheet, is_workbook, workbook_sheets
from posauc.readers.spool import Shelf
from posauc.readers.text_files import (
    MAX_USER_FILE,
    check_start,
    encoding_of,
    read_bytes,
    whole_lines,
)
from posauc.readers.units import TYPED
from posauc.runtime.errors import PosaucError

MAX_BYTES = 5_000_000_000
MAX_ROWS = 100_000_000
TEXT_FIELDS = ("name", "keyword", "category", "round", "auction", "status", "value_source")
_HEAD = 100_000  # The header is sought in this many characters.
_ROWS = 100_000  # in a block
_FIRST_SHEET_ROWS = 1_024
_INFINITIES = {"Infinity": math.inf, "-Infinity": -math.inf}
_JSON = (".jsonl", ".ndjson", ".json")

Blocks = Iterator[pl.DataFrame]


class Opened(NamedTuple):
    """One file. `sheets` gives its first rows afresh, and `blocks` all below a header of them."""

    name: str
    sheets: Callable[[], list[Sheet]]
    blocks: Callable[[Header, list[int]], Blocks]  # with at least the columns of those numbers


def _sheet_blocks(header: Header, _: list[int]) -> Blocks:
    """Yield the rows of a worksheet, in blocks that start small and double."""
    # A worksheet is slow to parse, so a reader that stops early must not wait for a whole block.
    size = _FIRST_SHEET_ROWS
    while True:
        rows = list(itertools.islice(header.sheet.rows, size))
        if not rows:
            return
        numbers, cells = zip(*rows, strict=True)
        yield as_block(cells, len(header.headings)).with_columns(row=pl.Series(numbers))
        size = min(2 * size, _ROWS)


def _open_typed(name: str, headings: list[str], read: Callable[[list[str]], Blocks]) -> Opened:
    """Open a table whose columns have types. `read` gives blocks with the headings asked for."""

    def blocks(header: Header, wanted: list[int]) -> Blocks:
        first = 1
        labels = [str(k) for field, k in header.columns.items() if field in TEXT_FIELDS]
        for block in read([headings[k] for k in wanted]):
            block.columns = [*map(str, wanted)]
            # A decimal id keeps every digit. By way of text, a 32-bit 0.1 stays 0.1.
            ids = [c.name for c in block if c.name in labels and c.dtype == pl.Decimal]
            block = block.with_columns(
                pl.col(ids).cast(pl.String).str.replace(r"\.0*$|(\.\d*[1-9])0+$", "$1")
            )
            block = block.with_columns(
                pl.col(pl.Float32, pl.Decimal).cast(pl.String).cast(pl.Float64)
            )
            text = [c.name for c in block if not c.dtype.is_numeric()]
            numbers = pl.int_range(first, first + pl.len())
            yield block.with_columns(pl.col(text).cast(pl.String), row=numbers)
            first += len(block)

    return Opened(name, lambda: [Sheet("", None, iter([(1, headings)]))], blocks)


def _open_arrow(name: str, headings: list[str], batches: Callable[[list[str]], Any]) -> Opened:
    """Open a table from a function that gives its Arrow batches, with the headings asked for."""

    def read(wanted: list[str]) -> Blocks:
        for batch in batches(wanted):
            columns = (batch[batch.schema.names.index(heading)] for heading in wanted)
            yield pl.DataFrame([pl.Series(plain_column(column)) for column in columns])

    return _open_typed(name, headings, read)


def _open_parquet(part: Part) -> Opened:
    import pyarrow.parquet as pq

    file = pq.ParquetFile(part.path, pre_buffer=False)
    if file.metadata.num_rows > MAX_ROWS:
        raise PosaucError(f"{part.name}: it has more rows than the limit of {MAX_ROWS:,}")
    headings = file.schema_arrow.names
    return _open_arrow(part.name, headings, lambda wanted: file.iter_batches(_ROWS, columns=wanted))


def _json_column(values: list[Any]) -> pl.Series:
    """Return numbers if the column has fractions, and otherwise text, so that ids stay whole."""
    if {float} <= set(map(type, values)) <= {float, int, type(None)}:
        return pl.Series(values, dtype=pl.Float64)
    return pl.Series([None if value is None else str(value) for value in values], dtype=pl.String)


def _json_lists(part: Part, encoding: str, is_list: bool) -> Iterator[str]:
    """Yield the file's records as the text of one or more JSON lists."""
    if is_list:
        yield read_bytes(part.path, 10 * MAX_USER_FILE).decode(encoding)
        return
    with part.path.open(encoding=encoding) as stream:
        for text in whole_lines(stream):
            lines = filter(str.strip, text.lstrip("\ufeff").split("\n"))
            yield "[" + ",\n".join(lines) + "]"


def _open_json(part: Part, encoding: str, is_list: bool) -> Opened:
    """Open a file with a record on each line, or one list of them. Any may bring a new key.

    The `json` module parses it, as polars refuses NaN, and pyarrow a field whose type changes.
    """
    shelf = Shelf()
    keys: dict[str, None] = {}
    for text in _json_lists(part, encoding, is_list):
        records = json.loads(text.lstrip("\ufeff"), parse_constant=_INFINITIES.get)  # NaN is blank.
        if not set(map(type, records)) <= {dict}:
            raise ValueError('each record must be an object, such as {"name": "A", "bid": 1}')
        keys |= dict.fromkeys(itertools.chain.from_iterable(records))
        columns = {key: _json_column([record.get(key) for record in records]) for key in keys}
        shelf.put([pl.DataFrame(columns)])

    def read(headings: list[str]) -> Blocks:
        for (block,) in shelf:
            absent = {name: pl.lit("") for name in headings if name not in block}
            yield block.with_columns(**absent)[headings]

    return _open_typed(part.name, [*keys], read)


def _open(part: Part, notes: list[str], encoding: str | None, sheet: str | None) -> Opened:
    """Open one file in the format that its first bytes or its name show."""
    with part.path.open("rb") as stream:
        start = stream.read(64)
    if start.startswith(b"PAR1") or part.suffix == ".parquet":
        return _open_parquet(part)
    if is_workbook(start, part.suffix):
        data = read_bytes(part.path, MAX_USER_FILE)
        return Opened(part.name, lambda: workbook_sheets(data, part.name, sheet), _sheet_blocks)
    encoding = encoding_of(part.path, part.name, encoding, notes)
    with part.path.open(encoding=encoding) as text:
        head = text.read(_HEAD).lstrip("\ufeff")
    check_start(head, part.name)
    if part.suffix in _JSON or head.lstrip().startswith('{"'):
        return _open_json(part, encoding, is_list=head.lstrip().startswith("["))
    return Opened(
        part.name,
        lambda: text_sheets(head),
        lambda header, _: csv_blocks(part, encoding, header, notes),
    )


@contextlib.contextmanager
def reading(name: str) -> Iterator[None]:
    """Put the errors of the libraries that read a file in the user's words."""
    try:
        yield
    except PosaucError:
        raise
    except OSError as error:
        raise PosaucError(f"{name}: cannot read it ({error.strerror or error})") from None
    except (UnicodeError, LookupError) as error:
        raise PosaucError(f"{name}: cannot decode it ({error}); save it as UTF-8") from None
    except (ValueError, RuntimeError, pl.exceptions.PolarsError) as error:
        cause = str(error).partition("\n")[0][:200]
        raise PosaucError(f"{name}: this is not a whole table ({cause})") from None


def _as_text(cell: str | float | None) -> str:
    if cell is None or isinstance(cell, str):
        return trimmed(cell or "")
    if isinstance(cell, int):
        return f"{TYPED}{cell}"
    return f"{TYPED}{cell:.15g}" if math.isfinite(cell) else ""


def rows_below(file: Opened, header: Header) -> Iterator[Row]:
    """Yield the rows below a header, with each cell as text. This suits only short tables."""
    with reading(file.name):
        for block in file.blocks(header, [*range(len(header.headings))]):
            columns = sorted(block.drop("row").columns, key=int)
            for number, *cells in block.select("row", *columns).iter_rows():
                yield number, [*map(_as_text, cells)]


def open_all(
    source: Source,
    notes: list[str],
    encoding: str | None,
    sheet: str | None,
    limit: int = MAX_BYTES,
) -> Iterator[Opened]:
    """Yield each table of a source in turn. A file may have up to `limit` bytes."""
    paths = paths_of(source)
    if paths is None:
        table = as_arrow(source)
        yield _open_arrow(FRAME_NAME, table.column_names, lambda _: table.to_batches(_ROWS))
    for path in paths or ():
        for part in parts_of(path, limit):
            with reading(part.name):
                opened = _open(part, notes, encoding, sheet)
            yield _with_labels(opened, part.folder) if "=" in str(part.folder) else opened


# Folders named `column=value`, as Spark and Hive write them, give a file more columns.


class _Label(str):
    """A heading that the file itself lacks."""


def _with_labels(file: Opened, folder: Path) -> Opened:
    """Add a column for each folder named `column=value`, as Spark and Hive write them.

    While the header is sought, any row may be it, so each row gets the new headings.
    """
    # pyarrow.dataset would read the id 007 as 7 unless told the columns, and is slow to import.
    labels = dict(unquote(name).split("=", 1) for name in folder.parts if "=" in name)

    def extended(rows: Iterator[Row]) -> Iterator[Row]:
        for number, cells in rows:
            yield number, [*cells, *(_Label(k) for k in labels if any(cells) and k not in cells)]

    def labelled_sheets() -> list[Sheet]:
        return [sheet._replace(rows=extended(sheet.rows)) for sheet in file.sheets()]

    def labelled_blocks(header: Header, wanted: list[int]) -> Blocks:
        headings = _in_file(header.headings)
        rows = ((number, _in_file(cells)) for number, cells in header.sheet.rows)
        unlabelled = header._replace(headings=headings, sheet=header.sheet._replace(rows=rows))
        width = len(headings)
        added = {
            str(k): pl.lit(labels[name].replace("__HIVE_DEFAULT_PARTITION__", ""))
            for k, name in enumerate(header.headings[width:], width)
        }
        past = {str(width): str(len(header.headings))}
        for block in file.blocks(unlabelled, [k for k in wanted if k < width]):
            yield block.rename(past, strict=False).with_columns(**added)

    return Opened(file.name, labelled_sheets, labelled_blocks)


def _in_file(cells: list[str]) -> list[str]:
    return [cell for cell in cells if not isinstance(cell, _Label)]
