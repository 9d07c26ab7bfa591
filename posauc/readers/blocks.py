"""The cells of a table of any size and format, a block of rows at a time.

A block has `row`, and the file's columns by number. One more may hold any cell past the header.
A column is text, or else numbers. Among text, a number that the file stores as one has a mark.
"""

import contextlib
import itertools
import json
import math
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import Any, NamedTuple

import polars as pl

from posauc.readers.archives import Part, parts_of
from posauc.readers.csv_files import as_block, csv_blocks, text_sheets
from posauc.readers.folder_labels import with_labels
from posauc.readers.frames import FRAME_NAME, Source, as_arrow, paths_of, plain_column
from posauc.readers.headings import Header
from posauc.readers.numbers import Amount
from posauc.readers.sheets import Cell, Row, Sheet, is_workbook, workbook_sheets
from posauc.readers.spool import Shelf
from posauc.readers.text_files import (
    MAX_USER_FILE,
    check_start,
    encoding_of,
    read_bytes,
    whole_lines,
)
from posauc.runtime.errors import PosaucError

MAX_BYTES, MAX_ROWS = 5_000_000_000, 100_000_000
TEXT_FIELDS = ("name", "keyword", "category", "round", "auction", "status", "value_source")
TYPED = "\x01"
_HEAD, _ROWS, _FIRST_SHEET_ROWS = 100_000, 100_000, 1_024
_INFINITIES = {"Infinity": math.inf, "-Infinity": -math.inf}
_JSON = (".jsonl", ".ndjson", ".json")

Blocks = Iterator[pl.DataFrame]


class Opened(NamedTuple):
    """One file. `sheets` gives its first rows afresh, and `blocks` all below a header of them."""

    name: str
    sheets: Callable[[], list[Sheet]]
    blocks: Callable[[Header, list[int]], Blocks]  # with at least the columns of those numbers


def _as_text(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell
    return f"{TYPED}{cell.number * 100:f}%" if cell.unit else f"{TYPED}{cell.number:f}"


def _sheet_blocks(header: Header, _: list[int]) -> Blocks:
    # A worksheet is slow to parse, so a reader that stops early must not wait for a whole block.
    size = _FIRST_SHEET_ROWS
    while rows := list(itertools.islice(header.sheet.rows, size)):
        block = as_block(([*map(_as_text, cells)] for _, cells in rows), len(header.headings))
        yield block.with_columns(row=pl.Series([number for number, _ in rows]))
        size = min(2 * size, _ROWS)


def _open_typed(name: str, headings: list[str], read: Callable[[list[str]], Blocks]) -> Opened:
    """`read` gives blocks with the columns of those headings, in that order."""

    def blocks(header: Header, wanted: list[int]) -> Blocks:
        first, labels = 1, [str(k) for field, k in header.columns.items() if field in TEXT_FIELDS]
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

    return Opened(name, lambda: [Sheet("", None, iter([(1, list[Cell](headings))]))], blocks)


def _open_arrow(name: str, headings: list[str], batches: Callable[[list[str]], Any]) -> Opened:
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
    """A column with fractions is numeric. Any other is text, so that ids keep every digit."""
    if {float} <= set(map(type, values)) <= {float, int, type(None)}:
        return pl.Series(values, dtype=pl.Float64)
    return pl.Series([None if value is None else str(value) for value in values], dtype=pl.String)


def _json_lists(part: Part, encoding: str, is_list: bool) -> Iterator[str]:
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
    shelf, keys = Shelf(), dict[str, None]()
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
    """Puts the faults of the libraries that read a file in the user's words."""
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


def _as_cell(cell: Any) -> Cell:
    if isinstance(cell, int):
        return Amount(Decimal(cell), "")
    if isinstance(cell, float):
        return Amount(Decimal(f"{cell:.15g}"), "") if math.isfinite(cell) else ""
    text = (cell or "").strip().strip("\x1a\ufeff\u200b")
    if text.startswith(TYPED):
        number = Decimal(text[1:].removesuffix("%"))
        return Amount(number / 100, "%") if text.endswith("%") else Amount(number, "")
    return text


def rows_below(file: Opened, header: Header) -> Iterator[Row]:
    """Cell by cell, with numbers as they were typed. That is slow, so it is for short tables."""
    with reading(file.name):
        for block in file.blocks(header, [*range(len(header.headings))]):
            for number, *cells in block.select(
                "row", *sorted(block.drop("row").columns, key=int)
            ).iter_rows():
                yield number, [*map(_as_cell, cells)]


def open_all(
    source: Source,
    notes: list[str],
    encoding: str | None,
    sheet: str | None,
    limit: int = MAX_BYTES,
) -> Iterator[Opened]:
    paths = paths_of(source)
    if paths is None:
        table = as_arrow(source)
        yield _open_arrow(FRAME_NAME, table.column_names, lambda _: table.to_batches(_ROWS))
    for path in paths or ():
        for part in parts_of(path, limit):
            with reading(part.name):
                opened = _open(part, notes, encoding, sheet)
            if "=" in str(part.folder):
                opened = Opened(part.name, *with_labels(opened.sheets, opened.blocks, part.folder))
            yield opened
