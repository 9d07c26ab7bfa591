"""Make one call of the survey, in a process that starts small.

A child's peak memory starts at its parent's, so this file imports no library at the top.
"""

import json
import os
import resource
import subprocess
import sys
import time
from pathlib import Path
from typing import Any


def _clocks() -> tuple[float, float]:
    """Return the wall clock, and the CPU seconds of this process and its finished children."""
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return time.perf_counter(), sum(usage.ru_utime + usage.ru_stime for usage in usages)


def _seconds_since(wall: float, cpu: float) -> dict[str, float]:
    wall_now, cpu_now = _clocks()
    return {"wall": wall_now - wall, "cpu": cpu_now - cpu}


def meter(limit: float, command: list[str]) -> None:
    """Run a command, and print its time, its peak memory and its exit status."""
    began = _clocks()
    with open("answer.json", "w") as answer, open("errors.txt", "w") as errors:
        try:
            status = subprocess.run(command, stdout=answer, stderr=errors, timeout=limit).returncode
        except subprocess.TimeoutExpired:
            status = None
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    print(json.dumps(_seconds_since(*began) | {"peak": peak, "status": status}))


def call(function: str, calls: list[tuple[str, list[str]]], options: dict[str, Any]) -> None:
    """Call a public function in each folder in turn. The last call's time and answer count."""
    import posauc

    for folder, arguments in calls:
        os.chdir(folder)
        began = _clocks()
        result = getattr(posauc, function)(*arguments, **options)
        Path("call.json").write_text(json.dumps(_seconds_since(*began)))
    if result is not None:
        print(json.dumps(result.to_dict()))


if __name__ == "__main__":
    {"meter": meter, "call": call}[sys.argv[1]](*json.loads(sys.argv[2]))
