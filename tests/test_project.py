"""Rules that hold across the code base and its files."""

import ast
import doctest
import re
import subprocess
import sys
from collections import Counter

import pytest
import yaml
from samples import ROOT

import posauc
from posauc.runtime.fingerprint import direct_imports, import_closure, source_of
from posauc.solvers import solver_module
from posauc.solvers.registry import SOLVERS
from posauc.workflow.planning.freshness import first_change

PUBLIC_NAMES = [
    "Check",
    "Comparison",
    "ConceptSolution",
    "Equilibrium",
    "Extreme",
    "Forecast",
    "GameConceptSolution",
    "GameSolution",
    "Inference",
    "Interval",
    "Learner",
    "Market",
    "Mechanism",
    "Outcome",
    "Pacing",
    "Placement",
    "PosaucError",
    "PrivateSolution",
    "Range",
    "Recommendation",
    "Reply",
    "Setting",
    "Simulation",
    "Solution",
    "Turn",
    "WorstCase",
    "check",
    "compare",
    "design",
    "equilibria",
    "export",
    "forecast",
    "infer",
    "make_market",
    "pace",
    "read_market",
    "run",
    "simulate",
    "slot_reserves",
    "solve",
    "solve_agg",
    "worst",
]
MODULES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in (ROOT / "posauc").rglob("*.py")
    if path.stem != "__main__" and len(path.read_text().splitlines()) > 1
]


def test_the_fingerprint_sees_every_import_of_the_package():
    for module in set(MODULES) - {"posauc"}:
        imported = set()
        for node in ast.walk(ast.parse(source_of(module).read_text())):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names if alias.name.startswith("posauc")}
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, module
                children = [f"{node.module}.{alias.name}" for alias in node.names]
                names = {child if child in MODULES else node.module for child in children}
                imported |= names & {*MODULES, "posauc.workflow.stages.command"}
        assert direct_imports(module) == imported - {"posauc", module}, module


@pytest.mark.parametrize("solver", SOLVERS)
def test_no_solvers_job_depends_on_another_solver(solver):
    closure = import_closure("posauc.workflow.stages.solve", solver_module(solver))
    assert closure & set(map(solver_module, SOLVERS)) == {solver_module(solver)}


@pytest.mark.parametrize("words", [["solve"], ["compare"], ["check", "--bids", "2,1,1"]])
def test_solving_a_market_loads_no_table_or_plot_library_and_no_study(words):
    arguments = [words[0], "tests/data/small.yaml", *words[1:]]
    code = f"import sys, posauc.cli.main as m; assert m.main({arguments}) == 0; print(*sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True)
    assert "earns" in printed
    unwanted = {"polars", "plotnine", "pyarrow", "snakemake", "posauc.workflow", "posauc.studies"}
    assert not unwanted & set(printed.split())


def test_a_stage_runs_by_hand():
    done = subprocess.run([sys.executable, "-m", "posauc.stages"], capture_output=True, text=True)
    assert "usage: python -m posauc.stages STAGE" in done.stderr


def test_settings_are_compared_in_the_form_that_they_are_stored_in():
    assert first_change({"a": [["x"]], "1": 2}, {"a": (("x",),), 1: 2.0}) is None
    assert first_change({"a": ["x"]}, {"a": ("y",)}) == 'a was ["x"], and is ["y"]'


def test_the_conda_file_pins_what_the_lock_does():
    pins = yaml.safe_load((ROOT / "envs/conda.yaml").read_text())["dependencies"][-1]["pip"]
    assert set(pins) <= set((ROOT / "envs/requirements.lock").read_text().splitlines())


def test_no_public_name_comes_or_goes_unnoticed():
    assert set(posauc.__all__) == set(PUBLIC_NAMES)


@pytest.mark.parametrize("name", PUBLIC_NAMES)
def test_each_public_name_is_documented_and_its_example_runs(name, tmp_path, monkeypatch):
    item = getattr(posauc, name)
    assert re.search(rf"`{item.__name__}\b", (ROOT / "docs/python.md").read_text())
    assert item.__doc__
    if isinstance(item, type):
        if ">>>" not in item.__doc__:
            return
    else:
        assert all(part in item.__doc__ for part in ("Parameters", "Returns", "Examples"))
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    names = {"posauc": posauc, name: item}
    examples = doctest.DocTestParser().get_doctest(item.__doc__, names, name, None, 0)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(examples)
    assert tried > failed == 0


def test_one_name_means_one_class():
    names = Counter(
        node.name
        for module in MODULES
        for node in ast.walk(ast.parse(source_of(module).read_text()))
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.parametrize(
    "page",
    [
        "python",
        "textbook",
        "logs",
        "advice",
        "budgets",
        "private-values",
        "own-auctions",
        "open-problems",
        "envelope",
    ],
)
def test_the_tutorials_run_as_printed(tmp_path, monkeypatch, page):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    failed, tried = doctest.testfile(str(ROOT / f"docs/{page}.md"), module_relative=False)
    assert tried > failed == 0


@pytest.mark.parametrize(
    "page", ["markets", "bidding", "logs", "advice", "budgets", "private-values"]
)
def test_the_readmes_commands_print_what_the_docs_show(command, monkeypatch, tmp_path, page):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    shown = re.findall(
        r"\n\$ posauc (.*)\n((?s:.*?))\.\.\.\n```", (ROOT / f"docs/{page}.md").read_text()
    )
    assert shown and all(command(*words.split())[1].startswith(text) for words, text in shown)


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", re.sub(r"(?s)```.*?```", "", page.read_text()), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize(
    "page",
    [*ROOT.glob("*.md"), ROOT / "config/README.md", *(ROOT / "docs").glob("*.md")],
    ids=lambda page: str(page.relative_to(ROOT)),
)
def test_links_between_the_docs_lead_to_a_page_and_its_heading(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors_of(target), f"{file}#{anchor}"
