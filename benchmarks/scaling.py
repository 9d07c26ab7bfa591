"""Time and memory of one distribution's main experiment, at 200 instances and at ten times that."""

import tempfile
from pathlib import Path

import polars as pl
from common import show, workflow
from stages import job_records


def measure(folder: Path, instances: int) -> dict:
    config = f"experiments={{scaling: {{distributions: [V-LN], instances: {instances}}}}}"
    seconds = workflow(folder, "scaling", "--cores", "2", "--config", config)
    jobs = job_records(folder / "results")
    return {
        "instances": instances,
        "jobs": len(jobs),
        "wall s": seconds,
        "job s": jobs["seconds"].sum(),
        "peak MB": jobs["peak_mb"].max(),
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        rows = [measure(Path(scratch, str(count)), count) for count in (2, 200, 2000)]
    show(pl.DataFrame(rows[1:]))  # The first run warms the kernel cache.
