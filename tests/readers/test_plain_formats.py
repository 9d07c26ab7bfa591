"""CSV, JSON and encodings give the cells that Python's own modules read."""

import csv
import gzip
import io
import json
import math

import polars as pl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from posauc import PosaucError
from posauc.readers import text_files
from posauc.readers.big_tables import BigTable, Reading
from posauc.readers.blocks import open_all, rows_below
from posauc.readers.headings import find_header


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(text_files, "BLOCK_BYTES", 64)


def read(path, data, **how):
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    table = BigTable(path, Reading(**how), ["name", "bid"], ["keyword"])
    blocks = [block.with_columns(bid=table.numbers(block, "bid")) for block in table.blocks()]
    return pl.concat(blocks).select("name", "bid").rows(), " ".join(table.notes)


CELLS = ["", "a", " é", '27" screen', '"a,b"', '"a\nb"', '"a\n1,2,3"', ' "a,b"', '"say ""a"""']


@settings(
    max_examples=150,
    derandomize=True,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    st.lists(st.lists(st.sampled_from(CELLS[:6] * 9 + CELLS), max_size=4), max_size=40),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
)
def test_a_csv_file_has_the_rows_that_python_reads(tmp_path, small_blocks, rows, end, encoding):
    text = end.join(["Title", "", 'name,bid,"ad\ntext"', *map(",".join, rows)])
    (tmp_path / "log.csv").write_bytes(text.encode(encoding))
    file = next(open_all(tmp_path / "log.csv", [], None, None))
    header = find_header(file.sheets(), file.name, ["name", "bid"], [], {})
    expected = list(enumerate(csv.reader(io.StringIO(text, None), skipinitialspace=True), 1))[3:]

    def filled(rows):
        return [(n, k, cell.strip()) for n, cells in rows for k, cell in enumerate(cells) if cell]

    assert filled(rows_below(file, header)) == filled(expected)


def test_a_quoted_cell_may_have_lines_with_as_many_commas_as_a_row(tmp_path):
    text = "round,name,bid,ad text\n" + '0,A,1,"Buy shoes\nred, blue, green, black"\n' * 6
    rows, notes = read(tmp_path / "log.csv", text)
    assert rows == [("A", 1)] * 6 and "as in row 2" in notes


def test_inch_marks_lose_no_bid_among_cells_of_several_lines(tmp_path, small_blocks):
    rows = 'shoes,"Buy\nnow",A,1\r\n' * 20 + '27" monitor,x,B,1.5\r\n'
    expected = ([("A", 1)] * 20 + [("B", 1.5)]) * 3
    assert read(tmp_path / "log.csv", "keyword,ad text,name,bid\r\n" + rows * 3)[0] == expected


@pytest.mark.parametrize("below", [2, 50])
@pytest.mark.parametrize("last", ["", 'D,4,"blue"\n'])
@pytest.mark.parametrize("row", ['B,2,"red', '"B,2,red'])
def test_an_unclosed_quote_is_refused_with_its_row(tmp_path, small_blocks, row, last, below):
    text = "name,bid,keyword\n" + "A,1,red\n" * 30 + f"{row}\n" + "C,3,red\n" * below + last
    with pytest.raises(PosaucError, match="row 32: a quote opens"):
        read(tmp_path / "log.csv", text)


@pytest.mark.parametrize("unused", [[0.1, math.nan], ["none", {"x": 1}], [[math.inf], 10**50]])
def test_an_unused_json_field_may_hold_anything(tmp_path, unused):
    records = [
        {"name": 10**40 + 1, "bid": 1, "extra": unused[0]},
        {"name": "NaN", "bid": 2.5, "extra": unused[1]},
        {"name": "C", "bid": math.nan},
    ]
    expected = [(str(10**40 + 1), 1), ("NaN", 2.5), ("C", None)]
    assert read(tmp_path / "log.json", json.dumps(records, indent=1))[0] == expected
    assert read(tmp_path / "log.jsonl", "\n\n".join(map(json.dumps, records)))[0] == expected


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("log.json", "[1, 2]", "must be an object"),
        ("log.json", "[" * 100_000, "not a whole table"),
        ("log.jsonl", '{"name": "A", "bid": 1}\n{"name": ', "not a whole table"),
        ("log.csv.gz", gzip.compress(b"name,bid\n" + b"A,1\n" * 99)[:-12], "Truncated"),
    ],
    ids=["numbers", "nested", "cut line", "cut gzip"],
)
def test_a_broken_file_is_refused(tmp_path, name, data, message):
    with pytest.raises(PosaucError, match=message):
        read(tmp_path / name, data)


def test_a_code_page_that_shows_late_is_read_with_a_note(tmp_path, small_blocks):
    text = "name,bid\n" + "A,1\n" * 99 + "Café,2\n"
    rows, notes = read(tmp_path / "log.csv", text.encode("cp1252"))
    assert rows[-1] == ("Café", 2) and "read as cp1252" in notes


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "cp932"])
def test_a_named_encoding_is_used(tmp_path, encoding):
    data = "name,bid\n表,2\n".encode(encoding)
    assert read(tmp_path / "log.csv", data, encoding=encoding) == ([("表", 2)], "")


def test_utf16_without_a_mark_is_refused_with_the_flag_that_reads_it(tmp_path):
    with pytest.raises(PosaucError, match="--encoding utf-16-le"):
        read(tmp_path / "log.csv", "name,bid\nA,1\n".encode("utf-16-le"))
