"""Time and memory of the commands on logs, each in a process of its own, on simulated bids."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from common import run_parts
from stages import job_records

PAGE = ["--increment", "0.01", "--position-effects", "1,0.6,0.4"]
TRIES = [word for cents in range(10, 101, 10) for word in ("--try", f"reserve={cents / 100}")]


def write_log(path: Path, rows: int, keywords: bool = True) -> None:
    """Five bidders a keyword over 100 rounds. A third keep their bids, and the others wander."""
    rng, place = np.random.default_rng(0), np.arange(rows // 100)
    value, quality = rng.lognormal(0, 0.6, len(place)), rng.uniform(0.02, 0.1, len(place))
    with path.open("wb") as stream:
        for number in range(100):
            bid = value * np.where(place % 3, rng.uniform(0.4, 1, len(place)), 0.8)
            page = (
                {"keyword": place // 5, "round": number}
                if keywords
                else {"auction id": place // 5 * 100 + number}
            )
            own = {
                "name": place % 500,
                "bid": bid.round(2) + 0.01,
                "quality": (quality * rng.uniform(0.9, 1.1, len(place))).round(4),
            }
            pl.DataFrame(page | own).write_csv(stream, include_header=not number, float_precision=4)


def measured(folder: str, *words: str) -> dict:
    began = time.perf_counter()
    child = subprocess.Popen(
        [sys.executable, "-m", "posauc", *words], stdout=subprocess.DEVNULL, cwd=folder
    )
    _, status, usage = os.wait4(child.pid, 0)
    assert not status
    return {"seconds": time.perf_counter() - began, "peak MB": usage.ru_maxrss // 1000}


def speed(rows: int) -> Iterator[dict]:
    """The peak of `design` is that of its largest job."""
    with tempfile.TemporaryDirectory() as folder:
        write_log(Path(folder, "log.csv"), rows)
        for name, more in (("infer", []), ("forecast", TRIES), ("design", [])):
            found = measured(folder, name, "log.csv", *PAGE, *more)
            if name == "design":
                found["peak MB"] = job_records(Path(folder, "results-design"))["peak_mb"].max()
            yield {"command": name, "rows": rows} | found


def shapes() -> Iterator[dict]:
    """`infer` on ten million rows without keywords, and as changes of bid."""
    with tempfile.TemporaryDirectory() as folder:
        for name, keywords, more in (("no keyword", False, []), ("standing", True, ["--standing"])):
            write_log(Path(folder, "log.csv"), 10**7, keywords)
            yield {"shape": name} | measured(folder, "infer", "log.csv", *PAGE, *more)


if __name__ == "__main__":
    run_parts(
        {"million": partial(speed, 10**6), "ten-million": partial(speed, 10**7), "shapes": shapes},
        __doc__,
    )
