"""A log as a distribution: its keywords, in an order drawn from the seed, are the instances."""

import contextlib
import json
from collections.abc import Iterator, Mapping
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from posauc.runtime.caches import cache_root
from posauc.runtime.errors import PosaucError
from posauc.runtime.fingerprint import code_hash, digest, file_hash
from posauc.settings.setting import MAX_TABULATED_INCREMENTS, Setting, Size
from posauc.workflow.config import READING

if TYPE_CHECKING:
    import polars as pl

    from posauc.extensions.logs.bid_log import BidLog

Definition = Mapping[str, Any]


def open_log(path: Path, definition: Definition) -> "BidLog":
    from posauc.extensions.logs.bid_log import BidLog
    from posauc.extensions.logs.readers.logs import LogReading

    how = LogReading(**{key: definition[key] for key in READING if key in definition}, as_is=True)
    step, options = Decimal(repr(definition["increment"])), dict(definition["rules"])
    options |= {key: float(options[key] * step) for key in ("reserve", "max_bid") if key in options}
    return BidLog(path, how, definition["increment"], definition["position_effects"], options)


def count_keywords(definition: Definition) -> int:
    """Planning needs this, so it is kept under the hash of the log."""
    path = Path(definition["log"])
    reading = [definition.get(key) for key in (*READING, "increment")]
    if not path.is_file():
        raise PosaucError(f"{path}: there is no such log")
    key = digest(
        file_hash(path), json.dumps(reading), code_hash("posauc.extensions.logs.readers.logs")
    )
    with contextlib.suppress(OSError, ValueError):
        return int((cache_root() / f"keywords-{key}").read_text())
    count = open_log(path, definition).summary.keywords
    with contextlib.suppress(OSError):
        (cache_root() / f"keywords-{key}").write_text(str(count))
    return count


def place_of(seed: int, keyword: str) -> int:
    return int(digest(str(seed), keyword), 16) >> 1


def keyword_settings(
    values: Path, definition: Definition, size: Size, first: int, stop: int
) -> Iterator[tuple["pl.DataFrame", Setting]]:
    """Each keyword's rows, and its setting in money. `size.bidders` keeps the strongest."""
    import polars as pl

    from posauc.extensions.logs.intervals import value_at

    table = pl.scan_parquet(values, glob=False)
    places = table.select(pl.col("place").unique().sort()).collect()["place"][first:stop]
    if len(places) < stop - first:
        raise PosaucError(f"{values}: it has fewer than {stop:,} keywords")
    rows = table.filter(pl.col("place").is_between(places[0], places[-1])).collect()
    rows = rows.with_columns(
        value_at(definition["values"]).clip(0, MAX_TABULATED_INCREMENTS) * definition["increment"]
    )
    strength = (pl.col("value") * pl.col("quality")).rank("ordinal", descending=True).over("place")
    effects = np.array(definition["position_effects"][: size.slots], float)
    for own in rows.sort("place", "row").filter(strength <= size.bidders).partition_by("place"):
        value = np.outer(own["value"].to_numpy(), np.ones(size.slots))
        yield own, Setting(value, np.array(own["quality"]), effects)
