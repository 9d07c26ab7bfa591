"""Turn the trials of a design into a recommendation."""

import json
from pathlib import Path
from typing import Any

import polars as pl

from posauc.runtime.atomic import write_text
from posauc.study.analysis.trials import changes
from posauc.study.config.keywords import rules_in_force, unit_of
from posauc.study.report.recommendation import Case, advice, render
from posauc.study.storage.csv_tables import write_csv
from posauc.study.storage.frames import read_frame
from posauc.study.storage.games import chosen_rules
from posauc.study.storage.parquet import identity_of


def run(
    page: Path,
    csv: Path,
    answer: Path,
    trials: list[Path],
    chosen: Path,
    values: Path,
    definition: dict[str, Any],
    increments: int,
    seed: int,
    **search: int,
) -> None:
    table = changes(pl.concat(read_frame(path, "trials") for path in trials), seed)
    unit, about = unit_of(definition, increments), identity_of(values)
    counts = {
        "bidders": pl.len(),
        "flagged": pl.sum("flagged"),
        "open": pl.col("high").null_count(),
    }
    about |= pl.scan_parquet(values, glob=False).select(**counts).collect().row(0, named=True)
    about |= search | {"name": Path(definition["log"]).name, "point": definition["values"]}
    case = Case(rules_in_force(definition, unit), chosen_rules(chosen, "min"), unit, table, about)
    write_csv(csv, table)
    write_text(answer, json.dumps(advice(case), indent=1) + "\n")
    write_text(page, render(case))
