"""Time every feature on simulated inputs, through the command line and through Python.

Each case runs in a new process. A command is timed whole. A Python call is timed after a call on a
small input has loaded the libraries and kernels; the limit and the peak memory cover both calls.
A kernel that the cache lacks is compiled within the case, so run the survey twice after an edit.
CPU time and memory leave out processes that a case does not wait for: the workflow's jobs, and
the background compiler of `first-compare`. Judge those two by their wall time.
"""

import argparse
import contextlib
import itertools
import json
import os
import secrets
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from survey_cases import FEATURES, Feature

CALLER = Path(__file__).resolve().with_name("survey_call.py")
COMMANDS = {"solve_agg": "solve", "equilibria": "solve"}
FLAGS = {"metrics": "--metric", "tries": "--try", "output": "--equilibria"}
COLUMNS = ["Feature", "Input", "Through", "Wall s", "CPU s", "Peak MB", "Answer"]


def _draw(feature: Feature, size: tuple[int, ...], seed: int, folder: Path) -> list[str]:
    """Write the input in a new folder, and return the arguments that name it."""
    folder.mkdir()
    with contextlib.chdir(folder):
        name = feature.draw(np.random.default_rng(seed), *size)
    return ["--configfile", name, "--cores", "2"] if feature.function == "run" else [name]


def _command_line(feature: Feature, arguments: list[str]) -> list[str]:
    words = [COMMANDS.get(feature.function, feature.function), *arguments]
    for option, value in feature.options.items():
        flag = FLAGS.get(option, "--" + option.replace("_", "-"))
        if option == "position_effects":
            value = ",".join(map(str, value))
        for item in value if isinstance(value, list) else [value]:
            words += [flag, str(item)]
    if feature.function not in ("run", "equilibria"):
        words.append("--json")
    return [sys.executable, "-m", "posauc", *words]


def _caller(task: str, *arguments: Any) -> list[str]:
    return [sys.executable, "-P", str(CALLER), task, json.dumps(arguments, default=str)]


def measure(command: list[str], folder: Path, limit: float, **variables: str) -> dict[str, Any]:
    """Return a command's `wall` and `cpu` seconds, `peak` MB and `status`, None if stopped."""
    with subprocess.Popen(
        _caller("meter", limit, command),
        cwd=folder,
        env=os.environ | variables,
        stdout=subprocess.PIPE,
        start_new_session=True,
    ) as meter:
        try:
            return json.loads(meter.communicate()[0])
        finally:
            # What the command left running would slow the next case.
            with contextlib.suppress(ProcessLookupError):
                os.killpg(meter.pid, signal.SIGKILL)


def _coverage(solution: dict[str, Any]) -> str:
    if solution.get("unanswered"):
        return "NO ANSWER"
    if solution.get("approximate"):
        return "PARTIAL: approximate"
    if "regret" in solution:
        return f"regret {solution['regret']:.0e}"
    if solution["complete"] and solution["pure_count"]:
        return "full list"
    if solution["pure_count"] and not solution.get("proved"):
        return f"PARTIAL: {solution['pure_count']:,} found"
    if solution["mixed"]:
        return "a mixed equilibrium"
    return "proved range" if solution.get("proved") else "PARTIAL: not proved"


def _completeness(feature: Feature, folder: Path) -> str:
    """Say how complete the answer is, by its own account."""
    if feature.function == "equilibria":
        rows = pl.scan_parquet(folder / feature.options["output"]).select(pl.len()).collect()
        return f"full list of {rows.item():,}"
    if feature.function == "run":
        solved = pl.read_parquet(folder / "results/survey/games.parquet")["solved"]
        return f"{solved.sum()} of {len(solved)} games solved"
    answer = json.loads((folder / "answer.json").read_text())
    if "envelope" in feature.options:
        return "bounds" if answer["envelope"] else "NO BOUNDS"
    if feature.function == "compare":
        return "; ".join(f"{name}: {_coverage(solution)}" for name, solution in answer.items())
    if feature.function == "pace":
        return "an equilibrium" if answer["equilibrium"] else "PARTIAL: no equilibrium"
    if "metrics" in feature.options and not answer["complete"]:
        return "PARTIAL: the metric covers only the equilibria found"
    return _coverage(answer) if "pure_count" in answer else "answered"


def _case(feature: Feature, size: tuple[int, ...], through: str, seed: int, limit: float) -> list:
    """Run one case, and return its cells from the wall time on."""
    with tempfile.TemporaryDirectory() as scratch:
        folder, warm_up = Path(scratch, "case"), Path(scratch, "warm-up")
        arguments = _draw(feature, size, seed, folder)
        command = _command_line(feature, arguments)
        if through == "python":
            calls = [(folder, arguments)]
            if not feature.empty_cache and feature.function != "run":
                calls.insert(0, (warm_up, _draw(feature, feature.small, seed + 1, warm_up)))
            command = _caller("call", feature.function, calls, feature.options)
        # Compiling in the background would leave the cache as it was, since `measure` ends it.
        variables = {"POSAUC_COMPILE_FIRST": "1"}
        if feature.empty_cache:
            variables = {"POSAUC_COMPILE_FIRST": "", "POSAUC_CACHE": f"{scratch}/cache"}
        cost = measure(command, folder, limit, **variables)
        if cost["status"] is None:
            answer = f"NO ANSWER in {limit:g} s"
        elif cost["status"]:
            last_line = (folder / "errors.txt").read_text().strip().rpartition("\n")[2]
            answer = f"FAILED with status {cost['status']}: {last_line}"
        else:
            answer = _completeness(feature, folder)
            if through == "python":
                cost |= json.loads((folder / "call.json").read_text())
    return [f"{cost['wall']:.2f}", f"{cost['cpu']:.2f}", f"{cost['peak']:.0f}", answer]


def _print_row(cells: list[str]) -> None:
    print("|", " | ".join(cells), "|", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("features", nargs="*", help=f"{', '.join(FEATURES)}; all by default")
    parser.add_argument("--size", choices=["small", "large"], help="both by default")
    parser.add_argument("--through", choices=["command", "python"], help="both by default")
    parser.add_argument("--seed", type=int, default=secrets.randbelow(10**6), help="else fresh")
    parser.add_argument("--limit", type=float, default=120, help="wall seconds for each case")
    given = parser.parse_args()
    for name in set(given.features) - set(FEATURES):
        parser.error(f"{name} is not one of {', '.join(FEATURES)}")
    sizes = [given.size] if given.size else ["small", "large"]
    interfaces = [given.through] if given.through else ["command", "python"]
    print(f"Simulated inputs from seed {given.seed}.\n")
    _print_row(COLUMNS)
    _print_row(["---"] * len(COLUMNS))
    for name, size, through in itertools.product(given.features or FEATURES, sizes, interfaces):
        dimensions = getattr(FEATURES[name], size)
        cells = _case(FEATURES[name], dimensions, through, given.seed, given.limit)
        _print_row([name, " × ".join(f"{count:,}" for count in dimensions), through, *cells])


if __name__ == "__main__":
    main()
