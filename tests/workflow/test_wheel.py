"""The built wheel works away from the checkout, and writes nothing where it is installed."""

import json
import os
import subprocess
import sys

from project import JOB
from samples import ROOT


def test_the_installed_wheel_solves_a_market_and_runs_the_workflow(tmp_path, finished):
    site, work = tmp_path / "site", tmp_path / "work"
    work.mkdir()
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
    )
    install = ["install", "--no-deps", "--no-index", "--target", site, *tmp_path.glob("*.whl")]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    installed = {path: path.stat().st_mtime_ns for path in site.rglob("*")}
    environment = os.environ | {"PYTHONPATH": str(site)}

    def posauc(*words):
        command = [site / "bin/posauc", *words]
        done = subprocess.run(command, cwd=work, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done

    assert (
        json.loads(posauc("solve", ROOT / "examples/hotels.json", "--json").stdout)["pure_count"]
        == 1111
    )
    assert (
        str(site)
        in posauc("run", "--cores", "2", "--configfile", ROOT / "tests/data/tiny.yaml").stderr
    )
    assert (work / "results/tiny/summary.csv").read_bytes() == finished.tables()["summary.csv"]
    assert installed == {path: path.stat().st_mtime_ns for path in site.rglob("*")}


def test_a_job_takes_posauc_but_no_library_from_where_posauc_is_installed(unstarted):
    """Under `--sdm conda`, the libraries that lie beside posauc are those of another Python."""
    (unstarted.folder / "numpy.py").write_text("raise ImportError('for another Python')")
    launcher = unstarted.folder / "posauc/workflow/pipeline/launch.py"
    command = [sys.executable, "-S", launcher, "vcg", "--to", "out"]
    unstarted.edit(
        JOB, "    began", "    import numpy\n    print(__file__)\n    return 0\n    began"
    )
    done = subprocess.run(command, env=unstarted.environment, capture_output=True, text=True)
    assert done.stdout.strip() == str(unstarted.folder / JOB), done.stderr
