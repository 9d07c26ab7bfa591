"""The cells of a log of any size, as text, a block of rows at a time."""

import codecs
import csv
import io
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import polars as pl

from posauc.errors import PosaucError
from posauc.readers.headings import Columns, Header, find_header
from posauc.readers.sheets import Cell, Sheet, read_sheets, text_sheets
from posauc.readers.text_files import marked_encoding, user_text

REQUIRED = ("name", "bid")
OPTIONAL = ("quality", "round", "keyword", "status", "continuation")
_BLOCK, _HEAD, _ROWS = 4_000_000, 100_000, 100_000

# A block has `row`, and the file's columns by number. One more holds any cell past the header.
Blocks = Iterator[pl.DataFrame]


def _numbered(block: pl.DataFrame, first: int) -> pl.DataFrame:
    return block.with_columns(row=pl.int_range(first, first + pl.len()))


def _encoding(path: Path, named: str | None, notes: list[str]) -> str:
    with path.open("rb") as stream:
        if found := marked_encoding(stream.read(200)) or named:
            return found
        stream.seek(0)
        try:
            for _ in codecs.iterdecode(iter(lambda: stream.read(_BLOCK), b""), "utf-8"):
                pass
        except UnicodeDecodeError:
            notes.append(f"{path} is not UTF-8, and was read as cp1252; --encoding names another")
            return "cp1252"
    return "utf-8"


def _whole_rows(stream: TextIO) -> str:
    """A block of text that ends with a row, outside quotes."""
    text = stream.read(_BLOCK) + stream.readline(_BLOCK)
    for _ in range(100 * (text.count('"') % 2)):
        text += (line := stream.readline(_HEAD))
        if line.count('"') % 2:
            break
    return text


def _parsed(text: str, delimiter: str, width: int) -> pl.DataFrame:
    names = [str(k) for k in range(width + 1)]
    # polars is strict about quotes and spaces before them, so such text takes the slower reader.
    if '"' not in text:
        head = delimiter.join(names) + "\n"
        options = {"infer_schema": False, "truncate_ragged_lines": True}
        return pl.read_csv((head + text).encode(), separator=delimiter, **options)  # type: ignore[arg-type]
    rows = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    padded = [(cells + [""] * len(names))[: len(names)] for cells in rows]
    return pl.DataFrame(padded, dict.fromkeys(names, pl.String), orient="row")


def _text_blocks(path: Path, encoding: str, header: Header) -> Blocks:
    delimiter, first = header.sheet.delimiter or ",", header.row + 1
    with path.open(encoding=encoding) as stream:
        lines = csv.reader(iter(stream.readline, ""), delimiter=delimiter, skipinitialspace=True)
        list(itertools.islice(lines, header.row))
        while text := _whole_rows(stream):
            yield _numbered(block := _parsed(text, delimiter, len(header.headings)), first)
            first += len(block)


def _as_text(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell
    return f"{cell.number * 100:e}%" if cell.unit else f"{cell.number:f}"


def _sheet_blocks(header: Header) -> Blocks:
    width = len(header.headings)
    schema = {str(k): pl.String for k in range(width + 1)} | {"row": pl.Int64}
    while rows := list(itertools.islice(header.sheet.rows, _ROWS)):
        cells = [[*(list(map(_as_text, own)) + [""] * width)[:width], "", k] for k, own in rows]
        yield pl.DataFrame(cells, schema, orient="row")


def _parquet_blocks(path: Path, header: Header) -> Blocks:
    import pyarrow.parquet as pq

    first, used = 1, {header.headings[k]: str(k) for k in header.columns.values()}
    with pq.ParquetFile(path, pre_buffer=False) as file:
        for batch in file.iter_batches(_ROWS, columns=list(used)):
            yield _numbered(pl.DataFrame(batch).rename(used).cast(pl.String), first)
            first += batch.num_rows


def _open(
    path: Path, notes: list[str], encoding: str | None, sheet: str | None, columns: Columns
) -> tuple[Header, Blocks]:
    with path.open("rb") as stream:
        magic = stream.read(4)
    if magic == b"PAR1" or path.suffix.lower() == ".parquet":
        headings: list[Cell] = list(pl.scan_parquet(path, glob=False).collect_schema())
        header = find_header(
            [Sheet("", None, iter([(1, headings)]))], path, REQUIRED, OPTIONAL, columns
        )
        return header, _parquet_blocks(path, header)
    if magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0") or path.suffix.lower() == ".xlsx":
        header = find_header(
            read_sheets(path, None, sheet, notes), path, REQUIRED, OPTIONAL, columns
        )
        return header, _sheet_blocks(header)
    with path.open(encoding=(encoding := _encoding(path, encoding, notes))) as text:
        head = user_text(text.read(_HEAD).encode(), path, "utf-8", notes)[0]
    header = find_header(text_sheets(head, path), path, REQUIRED, OPTIONAL, columns)
    return header, _text_blocks(path, encoding, header)


def log_blocks(
    path: Path, notes: list[str], encoding: str | None, sheet: str | None, columns: Columns
) -> Iterator[tuple[Header, pl.DataFrame]]:
    try:
        header, blocks = _open(path, notes, encoding, sheet, columns)
        for block in blocks:
            yield header, block
    except PosaucError:
        raise
    except OSError as error:
        raise PosaucError(f"{path}: cannot read it ({error.strerror or error})") from None
    except (UnicodeError, LookupError) as error:
        raise PosaucError(f"{path}: cannot decode it ({error}); save it as UTF-8") from None
    except (ValueError, csv.Error, pl.exceptions.PolarsError) as error:
        cause = str(error).partition("\n")[0][:200]
        raise PosaucError(f"{path}: this is not a whole table ({cause})") from None
