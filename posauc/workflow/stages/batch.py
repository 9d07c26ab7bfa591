"""Play a batch of instances of a `SmallStudy`."""

import importlib
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from posauc.settings.setting import Setting
from posauc.workflow.storage.frames import write_frame
from posauc.workflow.storage.instances import read_instances
from posauc.workflow.storage.parquet import identity_of
from posauc.workflow.storage.stamps import read_origin


class StudyInstance(NamedTuple):
    """A market, with the run's seed and the distribution that it was drawn from."""

    setting: Setting
    number: int
    seed: int
    distribution: str
    definition: dict[str, Any]  # The distribution's entry in the config.


def run(output: Path, instances: Path, module: str, entry: dict[str, Any]) -> None:
    """Store what the function `rows(instance, entry)` of the `module` yields for each instance."""
    rows_of = importlib.import_module(module).rows
    identity = identity_of(instances)
    name = identity["distribution"]
    origin = read_origin(instances)
    definition = origin.settings.get("definition", {}) if origin else {}
    rows = [
        {"distribution": name, "instance": number, **row}
        for number, setting in read_instances(instances)
        for row in rows_of(
            StudyInstance(setting, number, identity["seed"], name, definition), entry
        )
    ]
    numbers = pl.exclude("distribution", "instance", "mechanism").cast(pl.Float64)
    write_frame(
        output, "extension", pl.DataFrame(rows, infer_schema_length=None).with_columns(numbers)
    )
