"""An instance file holds one setting per row, with each array flattened."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa

from posauc.settings.setting import Setting
from posauc.workflow.storage.parquet import FLOATS, Row, read_rows, write_rows

SETTING_COLUMNS = {
    "instance": pa.int64(),
    **dict.fromkeys(("value", "quality", "effect", "continuation", "factor"), FLOATS),
}


def setting_of(row: Row) -> Setting:
    """Return the setting in a row of an instance file or a game file."""
    n = len(row["quality"])
    factor = None if row["factor"] is None else row["factor"].reshape(n, -1)
    value = row["value"].reshape(n, -1)
    return Setting(value, row["quality"], row["effect"], row["continuation"], factor)


def write_instances(path: Path, identity: Any, settings: Iterable[tuple[int, Setting]]) -> None:
    rows = ({"instance": index, **vars(setting)} for index, setting in settings)
    write_rows(path, "instances", identity, pa.schema(SETTING_COLUMNS), rows)


def read_instances(path: Path, identity: Any = None) -> Iterator[tuple[int, Setting]]:
    for row in read_rows(path, "instances", identity):
        yield row["instance"], setting_of(row)
