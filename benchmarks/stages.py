"""Time and memory per stage, from the job logs of a run: `stages.py results`."""

import argparse
import json
from pathlib import Path

import polars as pl
from common import show


def job_records(results: Path) -> pl.DataFrame:
    lines = (log.read_text().partition("\n")[0] for log in (results / "logs").rglob("*.log"))
    return pl.DataFrame([json.loads(line) for line in lines if line])


def per_stage(jobs: pl.DataFrame) -> pl.DataFrame:
    figures = {
        "jobs": pl.len(),
        "seconds": pl.sum("seconds").round(),
        "longest job, s": pl.max("seconds").round(1),
        "peak MB": pl.max("peak_mb"),
    }
    stages = jobs.group_by("stage").agg(**figures).sort("seconds", descending=True)
    return pl.concat([stages, jobs.select(stage=pl.lit("all"), **figures)])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path)
    show(per_stage(job_records(parser.parse_args().results)))
