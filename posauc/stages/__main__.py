"""Run one job's stage, and write its log."""

import contextlib
import importlib
import json
import resource
import sys
import time
import traceback
from pathlib import Path
from typing import Any

from posauc.errors import PosaucError


def work(request: dict[str, Any], log: str, outputs: list[str]) -> int:
    """The exit code. The log's first line is JSON: the stage, its time and its peak memory."""
    stage = importlib.import_module(request["modules"][0])
    began, problem = time.perf_counter(), ""
    try:
        stage.run(*map(Path, outputs), **request["arguments"])
    except PosaucError as error:
        problem = f"posauc: {error}\n"
    except MemoryError:
        problem = f"posauc: {outputs[0]}: out of memory; lower the budget of sem, or the size\n"
    except Exception:
        problem = traceback.format_exc()
    usage = resource.getrusage(resource.RUSAGE_SELF)
    record = {
        "stage": request["arguments"].get("solver", stage.__name__.rpartition(".")[2]),
        "seconds": round(time.perf_counter() - began, 3),
        "peak_mb": usage.ru_maxrss >> (20 if sys.platform == "darwin" else 10),
    }
    with contextlib.suppress(OSError):
        print(problem, end="", file=sys.stderr, flush=True)
    with contextlib.suppress(OSError):
        Path(log).write_text(f"{json.dumps(record)}\n{problem}", encoding="utf-8")
    return 1 if problem else 0


def main() -> int:
    return work(json.load(sys.stdin), sys.argv[1], sys.argv[2:])
