"""Seconds in kernels by stage: `kernel_share.py results` runs a finished run's game jobs again.

The kernels must be in the cache, and `POSAUC_COMPILE_FIRST=1` set.
"""

import cProfile
import os
import sys
import tempfile
from collections import Counter
from pathlib import Path

import polars as pl
from common import show

from posauc.runtime import jit
from posauc.workflow.stages.command import Request, work
from posauc.workflow.storage.stamps import read_origin


def request_for(path: Path, folder: Path) -> Request:
    origin = read_origin(path)
    inputs = [Path(os.path.normpath(path.parent / name)) for name in origin.inputs]
    if path.stem in ("agg", "vcg"):
        stage, named = "encode" if path.stem == "agg" else "vcg", {"instances": inputs}
    elif "solver" in origin.settings:
        pure = [file for file in inputs if file.stem != "agg"]
        stage, named = "solve", {"agg": [path.with_name("agg.parquet")], "pure": pure}
    else:
        solved = [file for file in inputs if file.stem != "agg"]
        stage, named = "metrics", {"agg": [path.with_name("agg.parquet")], "equilibria": solved}
    return Request(stage, named, [folder / path.name], origin.settings, [])


def kernel_seconds(request: Request) -> float:
    """The profiler slows Python, but not a kernel."""
    with cProfile.Profile() as profile:
        assert work(request) == 0
    codes = {(own.py_func.__code__.co_filename, own.py_func.__name__) for own in jit._kernels}
    return sum(
        entry.inlinetime
        for entry in profile.getstats()
        if not isinstance(entry.code, str) and (entry.code.co_filename, entry.code.co_name) in codes
    )


if __name__ == "__main__":
    seconds = Counter[str]()
    with tempfile.TemporaryDirectory() as scratch:
        for file in sorted(Path(sys.argv[1], "games").rglob("*.parquet")):
            if file.stem != "instances":
                request = request_for(file, Path(scratch))
                seconds[request.settings.get("solver", request.stage)] += kernel_seconds(request)
    show(
        pl.DataFrame(
            [*seconds.most_common(), ("all", seconds.total())], ["stage", "s"], orient="row"
        )
    )
