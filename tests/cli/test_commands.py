import json

import pytest
from samples import ROOT, gambit_sample

import posauc

NAMES = ["<b>x</b>", "=1+1", "a b;c", "$\\frac$", "two\nlines\x1b[2J"]


@pytest.fixture
def awkward(tmp_path):
    bidders = [{"name": name, "value": 5 - k} for k, name in enumerate(NAMES)]
    path = tmp_path / "a b;c.json"
    path.write_text(json.dumps({"increment": 1, "position_effects": [1, 0.5], "bidders": bidders}))
    return path


def test_a_table_and_a_document_give_the_same_json(command):
    flags = ["--increment", "0.10", "--position-effects", "1,0.6,0.4,0.3,0.2", "--json"]
    _, table, _ = command("solve", ROOT / "examples/shoes.csv", *flags)
    _, document, _ = command("solve", ROOT / "examples/shoes.yaml", "--json")
    assert json.loads(table) == json.loads(document) | {"currency": "$"}
    assert json.loads(table).keys() >= {"pure_count", "metrics", "vcg", "complete", "mixed"}


def test_names_stay_text_in_tables(command, awkward):
    code, out, _ = command("solve", awkward)
    assert code == 0
    assert all(name in out for name in NAMES[:-1])
    assert r"two\nlines\x1b[2J" in out


def test_names_cannot_break_out_of_an_exports_comments(command, awkward, tmp_path):
    command("export", awkward, "-o", tmp_path / "game.agg")
    counts = [
        json.loads(command("solve", path, "--json")[1])["pure_count"]
        for path in (awkward, tmp_path / "game.agg")
    ]
    assert counts[0] == counts[1] > 0


def test_export_does_not_overwrite_the_market(command, awkward):
    before = awkward.read_text()
    assert command("export", awkward, "-o", awkward)[0] == 1
    assert awkward.read_text() == before


def test_compare_prints_every_mechanism_and_draws_them(command, tmp_path):
    code, out, _ = command(
        "compare", ROOT / "examples/hotels.json", "--plot", tmp_path / "plot.svg"
    )
    assert code == 0
    assert out.startswith("Revenue") or "earn" in out.splitlines()[0]
    starts = {line.split()[0] for line in out.splitlines() if line.strip()}
    assert {"GFP", "uGSP", "wGSP", "wGFP", "cwGSP", "VCG"} <= starts
    assert "cwGSP" in (tmp_path / "plot.svg").read_text()


@pytest.mark.parametrize(
    ("name", "count"),
    [("2x2", 2), ("2x2_small_payoffs", 2), ("GenRPS5", 0), ("BSS_S_085.Weighted", 0)],
)
def test_gambits_samples_are_solved(command, name, count):
    found = json.loads(command("solve", gambit_sample(f"{name}.agg"), "--json")[1])
    assert (found["pure_count"], found["complete"], len(found["mixed"])) == (count, True, not count)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["solve", "absent.json"], "absent.json: cannot read it"),
        (["solve", ROOT / "examples/shoes.csv"], "--increment"),
        (["solve", "game.agg", "--mechanism", "GFP"], "--mechanism does not apply"),
        (["solve", ROOT / "examples/hotels.json", "--by", "envy"], "envy is not defined"),
        (["compare", ROOT / "examples/hotels.json", "--plot", "plot.doc"], "ends in .png"),
        (["export", "agg.parquet"], "--instance"),
    ],
)
def test_bad_input_gives_one_line(command, words, message):
    code, out, error = command(*words)
    assert (code, out, error.count("\n")) == (1, "", 1)
    assert message in error


@pytest.mark.parametrize(("effects", "period"), [([1, 0.5], "search"), ([200, 100], "period")])
@pytest.mark.parametrize("name", ["solve", "compare", "check"])
def test_the_command_and_python_give_one_headline(command, tmp_path, name, effects, period):
    bidders = [{"name": "A", "value": 4, "bid": 3}, {"name": "B", "value": 3, "bid": 1}]
    path = tmp_path / "market.json"
    path.write_text(json.dumps({"increment": 1, "position_effects": effects, "bidders": bidders}))
    result = getattr(posauc, name)(path)
    assert command(name, path)[1].startswith("\n\n".join([result.headline(), *result.tables()]))
    assert f"per {period}" in result.headline().lower()
