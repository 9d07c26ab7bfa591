"""Time and memory of `infer` on ten million simulated bids, in each shape that a log may have."""

import contextlib
import gzip
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
from common import show
from survey import measure
from survey_inputs import log

PAGE = ["--increment", "0.01", "--position-effects", "1,0.6,0.4"]


def write_shapes(folder: Path) -> Iterator[tuple[str, list[str]]]:
    """Each shape's name and arguments, once its file is in `folder`, the working folder."""
    yield "no keyword", [log(np.random.default_rng(0), 10**7, keywords=False)]
    plain = folder / log(np.random.default_rng(0), 10**7)
    yield "standing", ["log.csv", "--standing"]
    with plain.open("rb") as source, gzip.open(folder / "log.csv.gz", "wb", 1) as packed:
        shutil.copyfileobj(source, packed)
    yield "gzip", ["log.csv.gz"]
    pl.scan_csv(plain).sink_parquet(folder / "log.parquet")
    yield "Parquet", ["log.parquet"]
    pl.scan_csv(plain).sink_ndjson(folder / "log.jsonl")
    yield "JSON Lines", ["log.jsonl"]
    rows = pl.read_csv(plain)
    bids = {f"bid_{name}": rows["bid"][k::5] for k, name in enumerate("abcde")}
    rows[::5].select("keyword", "round", **bids).write_csv(folder / "wide.csv")
    yield "wide", ["wide.csv", "--wide"]


def shapes() -> Iterator[dict]:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, words in write_shapes(Path(folder)):
            command = [sys.executable, "-m", "posauc", "infer", *words, *PAGE]
            cost = measure(command, Path(folder), limit=600)
            assert cost["status"] == 0, Path("errors.txt").read_text()
            yield {"shape": name, "seconds": cost["wall"], "peak MB": cost["peak"]}


if __name__ == "__main__":
    show(pl.DataFrame(list(shapes())))
