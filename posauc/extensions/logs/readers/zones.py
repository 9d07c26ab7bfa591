"""Time zones by name."""

import zoneinfo
from functools import cache

import polars as pl

_HOURS = {
    -10: "hst",
    -9: "akst",
    -8: "pst akdt",
    -7: "mst pdt",
    -6: "cst mdt",
    -5: "est cdt",
    -4: "edt ast",
    -3: "brt adt",
    0: "z utc gmt wet",
    1: "cet bst west",
    2: "cest eet sast",
    3: "eest msk",
    5.5: "ist",
    8: "sgt hkt awst",
    9: "jst kst",
    10: "aest",
    11: "aedt",
    12: "nzst",
    13: "nzdt",
}
_OFFSETS = {name: 3600.0 * hours for hours, names in _HOURS.items() for name in names.split()}


@cache
def _places() -> dict[str, str]:
    return {name.lower(): name for name in zoneinfo.available_timezones() if "/" in name}


def offsets_of(names: pl.Series, wall: pl.Series) -> pl.Series:
    """Seconds east of UTC at each `wall` time, from names in lower case. Null if one is unknown."""
    found = names.replace_strict(_OFFSETS, default=None, return_dtype=pl.Float64)
    for name in names.filter(found.is_null()).drop_nulls().unique().head(1_000):
        if name in _places():
            local = (wall * 1e3).cast(pl.Int64).cast(pl.Datetime("ms")).dt
            utc = local.replace_time_zone(
                _places()[name], ambiguous="earliest", non_existent="null"
            )
            offset = (wall - utc.dt.epoch("ms") / 1e3).round()
            found = offset.zip_with(names.eq_missing(name), found)
    return found
