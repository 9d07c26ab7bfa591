"""Use a log as a distribution, whose instances are its keywords in an order drawn from the seed.

Planning imports this module, so the functions import the readers only when they need them.
"""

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
    """Open a distribution's log. Its definition has the rules in increments, and not in money."""
    from posauc.extensions.logs.bid_log import BidLog
    from posauc.extensions.logs.readers.logs import LogReading

    how = LogReading(**{key: definition[key] for key in READING if key in definition}, as_is=True)
    increment = Decimal(repr(definition["increment"]))
    rules = dict(definition["rules"])
    rules |= {key: float(rules[key] * increment) for key in ("reserve", "max_bid") if key in rules}
    return BidLog(path, how, definition["increment"], definition["position_effects"], rules)


def count_keywords(definition: Definition) -> int:
    """Count the log's keywords. Every plan needs that, so it is cached under the log's hash."""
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
    """Return the random number by which a keyword is sorted among the instances."""
    return int(digest(str(seed), keyword), 16) >> 1


def keyword_settings(
    values: Path, definition: Definition, size: Size, first: int, stop: int
) -> Iterator[tuple["pl.DataFrame", Setting]]:
    """Yield the rows and the setting, in money, of each keyword from `first` up to `stop`.

    A setting has the `size.bidders` bidders with the highest value times quality.
    """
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
    for bidders in rows.sort("place", "row").filter(strength <= size.bidders).partition_by("place"):
        value = np.outer(bidders["value"].to_numpy(), np.ones(size.slots))
        yield bidders, Setting(value, np.array(bidders["quality"]), effects)
