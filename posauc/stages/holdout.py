"""Judge the chosen designs on fresh instances."""

from pathlib import Path
from typing import Any

import polars as pl

from posauc.analysis.design import holdout
from posauc.storage.csv_tables import write_csv
from posauc.storage.frames import gather, read_frame


def run(output: Path, chosen: list[str], parts: list[Any], seed: int) -> None:
    designs = pl.concat(read_frame(Path(path), "chosen") for path in chosen)
    write_csv(output, holdout(designs, gather("metrics", parts), seed))
