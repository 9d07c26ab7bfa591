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
    files = {name: [*map(Path, paths)] for name, paths in groups.items()}
    outputs, log = files.pop("to"), files.pop("log", [])
    return Request(stage, files, outputs, {key: _value(text) for key, _, text in pairs}, log)


def _store_again(path: Path) -> None:
    """Give a Parquet file the current origin. A writer takes that before its first row, when the
    user's code has yet to read its files.
    """
    import pyarrow.parquet as pq

    from posauc.workflow.storage.parquet import identity_of, write_tables

    with pq.ParquetFile(path) as file:
        kind = file.schema_arrow.metadata[b"posauc"].decode().split("/")[1]
        groups = (file.read_row_group(k, use_threads=False) for k in range(file.num_row_groups))
        write_tables(path, kind, identity_of(path), file.schema_arrow, groups)


def _run(request: Request) -> None:
    from posauc.workflow.storage.origins import CURRENT, new_origin, with_files_read, write_beside

    name, inputs, outputs, settings, _ = request
    if missing := [path for paths in inputs.values() for path in paths if not path.is_file()]:
        raise PosaucError(f"{missing[0]}: it is missing")
    modules = modules_of(name, settings)
    stage = importlib.import_module(modules[0]).run
    origin = new_origin(outputs[0], modules, settings, facts_in(name, settings), inputs)
    runs_users_code = any(path.suffix == ".py" for path in inputs.get("sources", ()))
    # Until it says what the user's code read, a file is out of date.
    CURRENT.set(origin._replace(code="unfinished") if runs_users_code else origin)
    single = {key for key, kind in stage.__annotations__.items() if kind is Path}
    stage(*outputs, **{k: p[0] if k in single else p for k, p in inputs.items()}, **settings)
    if runs_users_code:
        origin = with_files_read(origin, outputs[0])
        CURRENT.set(origin)
        _store_again(outputs[0])
    for output in outputs:
        write_beside(output, origin)


def work(request: Request) -> int:
    """The exit code. The log's first line is JSON: the stage, its time and its peak memory."""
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
    os.environ.setdefault("MPLBACKEND", "agg")
    import_as_hashed()
    try:
        return work(parse(sys.argv[1:]))
    except PosaucError as error:
        print(f"posauc: {error}", file=sys.stderr)
        return 2
