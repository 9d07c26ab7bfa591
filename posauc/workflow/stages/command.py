"""Run one stage, from files to files.

python -m posauc.stages STAGE [--INPUT FILE...]... --to FILE... [--with KEY=JSON...] [--log FILE]

Outputs are the first arguments of the stage's `run`; inputs and settings are the others, by name.
"""

import contextlib
import importlib
import json
import os
import resource
import sys
import time
import traceback
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from posauc.runtime.errors import PosaucError
from posauc.runtime.fingerprint import import_as_hashed
from posauc.runtime.progress import is_calm
from posauc.runtime.threads import collect_seldom
from posauc.workflow.stages.naming import facts_in, modules_of


class Request(NamedTuple):
    """A request names a stage, its input and output files, its settings and its log."""

    stage: str
    inputs: dict[str, list[Path]]
    outputs: list[Path]
    settings: dict[str, Any]
    log: list[Path]


def _value(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        return text


def parse(words: Sequence[str]) -> Request:
    """Read a command line, in which each flag takes all the words up to the next flag."""
    groups: dict[str, list[str]] = {}
    current = groups[""] = []
    for word in words:
        if word.startswith("--"):
            current = groups.setdefault(word[2:], [])
        else:
            current.append(word)
    stage = "".join(groups.pop("")[:1])
    if not (groups.get("to") and stage.isidentifier()):
        raise PosaucError(f"usage: {(__doc__ or '').splitlines()[2].strip()}")
    pairs = (word.partition("=") for word in groups.pop("with", []))
    settings = {key: _value(text) for key, _, text in pairs}
    files = {name: [*map(Path, paths)] for name, paths in groups.items()}
    outputs = files.pop("to")
    log = files.pop("log", [])
    return Request(stage, files, outputs, settings, log)


def _run(request: Request) -> None:
    """Call the stage's `run`, and record the origin of each output."""
    from posauc.workflow.storage.stamps import CURRENT, new_origin, with_files_read, write_beside

    name, inputs, outputs, settings, _ = request
    for paths in inputs.values():
        for path in paths:
            if not path.is_file():
                raise PosaucError(f"{path}: it is missing")
    modules = modules_of(name, settings)
    stage = importlib.import_module(modules[0]).run
    origin = new_origin(outputs[0], modules, settings, facts_in(name, settings), inputs)
    runs_users_code = any(path.suffix == ".py" for path in inputs.get("sources", ()))
    # What the user's code reads is known only once it has run, so writers ask after their last row.
    CURRENT.set(lambda: with_files_read(origin, outputs[0]) if runs_users_code else origin)
    single = {key for key, kind in stage.__annotations__.items() if kind is Path}
    files = {key: paths[0] if key in single else paths for key, paths in inputs.items()}
    stage(*outputs, **files, **settings)
    for output in outputs:
        write_beside(output)


def work(request: Request) -> int:
    """Run a stage, and return the exit code.

    The log's first line is JSON, with the stage, its time and its peak memory. Any error follows.
    """
    began, problem = time.perf_counter(), ""
    collect_seldom()
    try:
        _run(request)
    except PosaucError as error:
        problem = f"posauc: {error}\n"
    except MemoryError:
        problem = f"posauc: {request.outputs[0]}: out of memory; lower the budget, or the size\n"
    except Exception:
        problem = traceback.format_exc()
    usage = resource.getrusage(resource.RUSAGE_SELF)
    record = {
        "stage": request.settings.get("solver", request.stage),
        "seconds": round(time.perf_counter() - began, 3),
        "peak_mb": usage.ru_maxrss >> (20 if sys.platform == "darwin" else 10),
    }
    logged = False
    for log in request.log:
        with contextlib.suppress(OSError):
            log.write_text(f"{json.dumps(record)}\n{problem}", encoding="utf-8")
            logged = True
    if not (logged and is_calm()):  # The display of a calm run shows the cause from the log.
        with contextlib.suppress(OSError):
            print(problem, end="", file=sys.stderr, flush=True)
    return 1 if problem else 0


def main() -> int:
    """Run the stage that the command line names, and return the exit code."""
    os.environ.setdefault("MPLBACKEND", "agg")
    import_as_hashed()
    try:
        return work(parse(sys.argv[1:]))
    except PosaucError as error:
        print(f"posauc: {error}", file=sys.stderr)
        return 2
