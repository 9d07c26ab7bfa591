"""Turn a log's rows into auctions, with one bid for each bidder of each.

Here `keyword` and `name` are numeric keys. An auction is a keyword's rows of one `time` and
`label`, and a seat is one bidder's place in one auction.
"""

import numpy as np
import polars as pl

from posauc.runtime.arrays import ranges

AUCTION = ("keyword", "time", "label")
SEAT = (*AUCTION, "name")


def _starts(rows: pl.DataFrame, keys: tuple[str, ...]) -> pl.Series:
    """Mark each of the sorted rows whose `keys` differ from those of the row before."""
    differs = pl.any_horizontal(pl.col(key) != pl.col(key).shift() for key in keys)
    return rows.select(differs.fill_null(True)).to_series()


def numbered(rows: pl.DataFrame, keys: tuple[str, ...]) -> pl.Series:
    """Number the runs of sorted rows that have equal `keys`, from 0."""
    return _starts(rows, keys).cum_sum().cast(pl.Int64) - 1


def in_order(rows: pl.DataFrame) -> pl.DataFrame:
    """Sort the rows by seat, and within a seat by their own time and place in the file."""
    return rows.sort(*SEAT, "stamp", "row")


def repeats(rows: pl.DataFrame) -> tuple[pl.Series, pl.Series]:
    """Mark the rows that the next row supersedes, and those of them that it merely repeats.

    The rows must be `in_order`. A row is superseded if the next one has the same seat.
    """
    followed = ~_starts(rows, SEAT).shift(-1, fill_value=True)
    compared = [
        name for name in rows.columns if name not in ("row", "keyword_as", "name_as", "stamp")
    ]
    if not followed.any():
        return followed, followed
    same = pl.all_horizontal(pl.col(name).eq_missing(pl.col(name).shift(-1)) for name in compared)
    return followed, followed & rows.select(same).to_series()


def apart_by_spelling(
    rows: pl.DataFrame, field: str, varied: pl.Series
) -> tuple[pl.DataFrame, bool]:
    """Separate two spellings of one name or keyword if they bid differently at the same time.

    Return the rows, and whether any were separated. `varied` has the keys with several spellings.
    """
    followed, same = repeats(rows)
    spelt, stamp = rows[f"{field}_as"], rows["stamp"]
    clash = followed & ~same & (spelt != spelt.shift(-1)) & (stamp == stamp.shift(-1))
    if not clash.any():
        return rows, False
    keys = pl.struct(*dict.fromkeys(("keyword", field)))
    clashing_keys = rows.filter(clash).select(keys).to_series()
    parted = keys.is_in(clashing_keys.implode()) & pl.col(field).is_in(varied.implode())
    new_key = pl.when(parted).then(f"{field}_as").otherwise(field).alias(field)
    return in_order(rows.with_columns(new_key)), True


def stays(changes: pl.DataFrame) -> pl.DataFrame:
    """Add the `state` in which each change of bid takes effect, and the one `until` which it
    stands.

    A state is a keyword's bids between two changes. The changes must be `in_order`.
    """
    state = pl.col("state")
    changes = changes.with_columns(state=numbered(changes, AUCTION))
    until = state.shift(-1).over("keyword", "name").fill_null(state.max().over("keyword") + 1)
    return changes.with_columns(until=pl.when(pl.col("bid").is_null()).then(state).otherwise(until))


def filled_in(changes: pl.DataFrame, end: float, length: float | None) -> pl.DataFrame:
    """Expand the result of `stays` to every bid of every state, with how long the state `lasts`.

    The last state lasts until the log's `end`, and then for one round of `length`, or else for the
    keyword's median gap between changes.
    """
    time = pl.col("time")
    states = changes.unique("state", keep="first", maintain_order=True).select("state", *AUCTION)
    gap = time.shift(-1).over("keyword") - time
    states = states.with_columns(lasts=gap)
    usual = pl.lit(length) if length else pl.col("lasts").median().over("keyword").fill_null(1.0)
    states = states.with_columns(pl.col("lasts").fill_null(end - time + usual) / (length or 1))
    first, stop = changes["state"].to_numpy(), changes["until"].to_numpy()
    rows = changes.drop("state", "until")[np.repeat(np.arange(len(changes)), stop - first)]
    row_states = states[ranges(first, stop) - first[0]]
    return rows.with_columns(row_states["time"], row_states["label"], row_states["lasts"]).sort(
        *SEAT
    )
