"""Data frames go in, and results show their answer."""

import nbformat
import polars as pl
import pytest
from nbclient import NotebookClient
from samples import ROOT

import posauc
from posauc.plots.theme import png_of

NAME = "<b>$x$</b>"
BIDDERS = pl.DataFrame(
    {"name": [NAME, "=B", "C"], "value": [5, 4, 3], "bid": [3, 2, 1], "budget": [1.0, None, None]}
)
PAGE = {"increment": 1, "position_effects": [1, 0.5]}


def market():
    return posauc.read_market(BIDDERS, **PAGE)


RESULTS = {
    "solve": lambda: posauc.solve(market()),
    "compare": lambda: posauc.compare(market(), ["uGSP", "wGSP"]),
    "check": lambda: posauc.check(market()),
    "simulate": lambda: posauc.simulate(market(), rounds=50),
    "infer": lambda: posauc.infer(BIDDERS, **PAGE),
    "forecast": lambda: posauc.forecast(BIDDERS, ["reserve=2", "mechanism=VCG"], **PAGE),
    "pace": lambda: posauc.pace(BIDDERS, position_effects=[1], day=True),
    "private": lambda: posauc.solve(ROOT / "examples/private.yaml"),
}


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_leads_with_its_answer_and_has_a_table_and_a_plot(name):
    found = RESULTS[name]()
    assert found.headline() in repr(found) and len(repr(found)) < 400
    assert len(found.to_frame()) > 0
    assert "<table>" in found._repr_html_() and "<b>$" not in found._repr_html_()
    if name != "check":
        assert png_of(found.plot()).startswith(b"\x89PNG")


def test_every_kind_of_frame_is_the_same_market_with_the_same_errors():
    for frame in (BIDDERS.to_pandas().set_index("name"), BIDDERS.to_arrow(), BIDDERS.lazy()):
        assert posauc.read_market(frame, **PAGE).bids == market().bids
    with pytest.raises(posauc.PosaucError, match="the data frame, row 1: quality is 2"):
        posauc.read_market(BIDDERS.with_columns(quality=2), **PAGE)


@pytest.mark.parametrize(
    "name", ["solve", "compare", "check", "simulate", "read_market", "infer", "design", "solve_agg"]
)
def test_anything_else_raises_our_error(name):
    with pytest.raises(posauc.PosaucError, match="got a"):
        getattr(posauc, name)(3.5)


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx"])
def test_a_command_writes_its_table_and_never_over_its_input(command, tmp_path, suffix):
    BIDDERS.write_csv(log := tmp_path / "log.csv")
    words = ["infer", log, "--position-effects", "1,0.5", "-o"]
    out = tmp_path / f"values.{suffix}"
    assert command(*words, out)[0] == 0
    names = posauc.read_market(out, **PAGE, columns={"value": "estimate"}).names
    assert names[1] == ("'=B" if suffix == "csv" else "=B")
    assert "overwrite" in command(*words, log)[2]


def test_the_tour_runs(tmp_path):
    for file in (ROOT / "examples").glob("*.*"):
        (tmp_path / file.name).symlink_to(file)
    tour = nbformat.read(tmp_path / "tour.ipynb", 4)
    NotebookClient(tour, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    shown = {
        kind
        for cell in tour.cells
        for output in cell.get("outputs", ())
        for kind in output.get("data", ())
    }
    assert {"text/html", "image/png"} <= shown
