import json
import re

import numpy as np
import openpyxl
import pytest

from posauc import PosaucError, make_market, read_market

CLEAN = "name,value,quality\nCafé,1.5,0.05\nBar,1200,0.125\n"
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "code page": CLEAN.encode("cp1252"),
    "tabs and CRLF": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode(),
    "decimal commas": "name;value;quality\nCafé;1,50 €;0,05\nBar;1.200,00 €;12,5 %\n".encode(),
    "signs": 'name,value,quality\nCafé,$1.50,5%\nBar,"$1,200.00",12.5%\n'.encode(),
    "headings": "Quality (%),NAME, Value per click \n5,Café,1.5\n12.5,Bar,1200\n".encode(),
    "title and gaps": ("Our market\n\n" + CLEAN.replace("\nBar", "\n,,\n\nBar") + ",,\n").encode(),
    "separator line": ("sep=;\n" + CLEAN.replace(",", ";")).encode(),
}


def read(path, data=None, **options):
    if data is not None:
        path.write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_market(path, increment=0.5, position_effects=[1, 0.5], **options)


def check_is_the_clean_market(market):
    assert market.names == ("Café", "Bar")
    assert market.setting.value.tolist() == [[3, 3], [2400, 2400]]
    assert market.setting.quality.tolist() == [0.05, 0.125]


@pytest.mark.parametrize("form", SAVED)
def test_tables_as_people_save_them_give_the_clean_market(tmp_path, form):
    check_is_the_clean_market(read(tmp_path / "market.csv", SAVED[form]))


def test_a_workbook_gives_the_clean_market(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Bidders")
    for row in (
        ["Market"],
        [],
        ["Name", "Value", "Quality"],
        ["Café", 1.5, 0.05],
        ["Bar", "1200", 0.125],
    ):
        sheet.append(row)
    book.save(tmp_path / "market.xlsx")
    check_is_the_clean_market(read(tmp_path / "market.xlsx"))


def test_a_guessed_code_page_is_noted(tmp_path):
    assert "cp1252" in read(tmp_path / "market.csv", SAVED["code page"]).notes[0]


def test_an_ambiguous_number_needs_the_decimal_mark(tmp_path):
    text = "name;value;quality\nA;1.200;1\n"
    with pytest.raises(PosaucError, match=r"row 2: value is '1\.200', which is ambiguous"):
        read(tmp_path / "market.csv", text)
    assert read(tmp_path / "market.csv", decimal="comma").setting.value[0, 0] == 2400


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("B,,0.5", "value is missing"),
        ("B,nan,0.5", "value is 'nan'"),
        ("B,1e999,0.5", "value is 1E+999"),
        ("B,-1,0.5", "value is -1"),
        ("B,1,1.4", "quality is 1.4"),
        ("B,1,0", "quality is 0"),
        ("B,5%,1", "value is given in %"),
        ("A,1,0.5", "the name 'A' is repeated from row 2"),
        (",1,0.5", "name is missing"),
        ("B,1,5,0,5", "it has more cells than the header"),
        ("B,600000,0.5", "value is 600000, which is over the limit"),
    ],
)
def test_a_bad_cell_is_named_with_its_row(tmp_path, row, message):
    with pytest.raises(PosaucError, match=re.escape(f"market.csv, row 3: {message}")):
        read(tmp_path / "market.csv", f"name,value,quality\nA,2,0.5\n{row}\n")


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        (
            "m.csv",
            "name,value,quality\n" + "".join(f"b{k},1,1\n" for k in range(1001)),
            "limit of 1,000",
        ),
        ("m.csv", " " * 10_000_001, "limit of 10 MB"),
        ("m.csv", "", "no header row"),
        ("m.xlsx", "text", "not a whole xlsx"),
        ("m.json", '{"bidders": [}', "line 1"),
        ("m.json", '{"bidders": [], "bidders": []}', "repeated"),
        ("m.json", "[" * 100_000, "nested too deeply"),
        ("m.yaml", "bidders: [{name: A, value: 1, qualty: 1}]", "did you mean 'quality'"),
        ("m.yaml", "version: 2", "upgrade posauc"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_file_is_refused(tmp_path, name, data, message):
    with pytest.raises(PosaucError, match=message):
        read(tmp_path / name, data)


def test_yaml_keeps_names_as_typed(tmp_path):
    market = read(tmp_path / "m.yaml", "bidders: [{name: no, value: 1}, {name: 1.10, value: 2}]")
    assert market.names == ("no", "1.10")


def test_a_dictionary_is_read_as_its_file_is(tmp_path):
    data = {
        "increment": 0.5,
        "position_effects": [1, 0.5],
        "bidders": [{"name": "A", "value": [0.3, 1]}],
    }
    markets = make_market(data), read(tmp_path / "m.json", json.dumps(data))
    assert np.array_equal(*(market.setting.value for market in markets))
