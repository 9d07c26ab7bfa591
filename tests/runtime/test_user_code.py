"""Each folder of users' code has its own helpers, and an edit is seen within one session."""

import importlib
import sys
from pathlib import Path

import polars as pl
import pytest

from posauc.auctions.mechanisms import mechanism_named
from posauc.runtime import user_code
from posauc.runtime.user_code import files_read, load_function

IMPORTS = {
    "at the top": "from helper import X\nf = lambda: X",
    "in the function": "def f():\n    import helper\n    return helper.X",
    "by name": "import importlib\nf = lambda: importlib.import_module('helper').X",
    "from a folder": "def f():\n    from parts.helper import X\n    return X",
    "through sys.path": "import sys\nsys.path.insert(0, __file__[:-7] + 'parts')\n"
    "def f():\n    import deep\n    return deep.X",
    "by its path": "import runpy\nX = runpy.run_path(__file__[:-7] + 'helper.py')['X']\n"
    "f = lambda: X",
}
READS = {
    "open": "int(open('x.csv').read().split()[1])",
    "pathlib": "int(__import__('pathlib').Path('x.csv').read_text().split()[1])",
    "numpy": "__import__('numpy').loadtxt('x.csv', skiprows=1)",
    "polars": "__import__('polars').read_csv('x.csv').item()",
    "polars, lazily": "__import__('polars').scan_parquet('x.parquet').collect().item()",
    "pyarrow": "__import__('pyarrow.csv').csv.read_csv('x.csv')['x'][0].as_py()",
    "Parquet": "__import__('pyarrow.parquet').parquet.read_table('x.parquet')[0][0].as_py()",
    "a listing": "len(__import__('glob').glob('many/*'))",
}


@pytest.fixture(autouse=True)
def in_a_new_session(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    user_code._activate(None)
    monkeypatch.setattr(user_code, "_projects", {})
    yield
    user_code._activate(None)
    sys.modules.pop("helper", None)


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


def set_helpers(folder, value):
    for name in ("helper.py", "parts/helper.py", "parts/deep.py"):
        write(f"{folder}/{name}", f"X = {value}")


@pytest.mark.parametrize("code", IMPORTS.values(), ids=IMPORTS)
def test_two_folders_each_get_their_own_helper_and_its_edits(code):
    for folder, value in (("a", 1), ("b", 2)):
        write(f"{folder}/mine.py", code)
        set_helpers(folder, value)
    first, second = load_function("a/mine.py:f"), load_function("b/mine.py:f")
    assert [first(), second(), first(), second()] == [1, 2, 1, 2]
    set_helpers("a", 3)
    assert [load_function(f"{folder}/mine.py:f")() for folder in "ab"] == [3, 2]


def test_a_mechanism_imports_its_own_helper_after_another_was_loaded():
    for folder, value in (("a", 1), ("b", 2)):
        mechanism = "\nimport posauc\nm = posauc.Mechanism(max, lambda *_: f())"
        write(f"{folder}/mine.py", IMPORTS["in the function"] + mechanism)
        set_helpers(folder, value)
    for _ in range(2):
        prices = [mechanism_named(f"{folder}/mine.py:m").price(1, 1, 0, 1) for folder in "ab"]
        assert prices == [1, 2]


@pytest.mark.parametrize("expression", READS.values(), ids=READS)
@pytest.mark.parametrize("name", ["mine.py:f", "mine:f"])
def test_data_that_a_function_has_kept_is_read_again_after_an_edit(expression, name):
    write("mine.py", f"import functools\nf = functools.cache(lambda: {expression})")
    for value in (1, 2):
        write("x.csv", f"x\n{value}\n")
        write(f"many/{value}", "")
        pl.DataFrame({"x": [value]}).write_parquet("x.parquet")
        assert load_function(name)() == value


def test_code_keeps_its_state_while_only_its_own_log_changes(tmp_path):
    write(
        "mine.py",
        "calls = []\ndef f():\n    calls.append(1)\n    print(1, file=open('log', 'a'))\n"
        "    __import__('polars').DataFrame({'x': calls}).write_parquet('draft')\n"
        "    __import__('os').replace('draft', 'kept')\n"
        "    open('log').read(), open('kept', 'rb').read()\n    return len(calls)",
    )
    assert [load_function("mine.py:f")() for _ in range(3)] == [1, 2, 3]
    assert [path for path in files_read() if str(tmp_path) in path] == [str(tmp_path / "mine.py")]


def test_the_session_keeps_the_helper_that_it_imported_and_can_reload_it(tmp_path):
    for folder, value in (("a", 1), ("b", 2)):
        write(f"{folder}/mine.py", IMPORTS["in the function"])
        set_helpers(folder, value)
    sys.path.insert(0, str(tmp_path / "a"))
    helper = importlib.import_module("helper")
    assert [load_function(f"{folder}/mine.py:f")() for folder in "ab"] == [1, 2]
    assert sys.modules["helper"] is helper
    set_helpers("a", 30)
    assert load_function("a/mine.py:f")() == 30
    assert importlib.reload(helper).X == 30
    assert load_function("b/mine.py:f")() == 2
    assert sys.modules["helper"] is helper
