"""Turn a log's rows into auctions, with one bid for each bidder of each.

Here `keyword` and `name` are keys, and an auction is a keyword's rows of one `time` and `label`.
"""

import numpy as np
import polars as pl

from posauc.runtime.arrays import ranges

AUCTION = ("keyword", "time", "label")
SEAT = (*AUCTION, "name")


def _starts(rows: pl.DataFrame, keys: tuple[str, ...]) -> pl.Series:
    """Whether each of the sorted rows differs from the one before."""
    differs = pl.any_horizontal(pl.col(key) != pl.col(key).shift() for key in keys)
    return rows.select(differs.fill_null(True)).to_series()


def numbered(rows: pl.DataFrame, keys: tuple[str, ...]) -> pl.Series:
    return _starts(rows, keys).cum_sum().cast(pl.Int64) - 1


def in_order(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.sort(*SEAT, "stamp", "row")


def repeats(rows: pl.DataFrame) -> tuple[pl.Series, pl.Series]:
    """Of rows `in_order`: which are followed by their bidder's next in that auction, and which of
    those say the same as it.
    """
    followed = ~_starts(rows, SEAT).shift(-1, fill_value=True)
    told = [name for name in rows.columns if name not in ("row", "keyword_as", "name_as", "stamp")]
    if not followed.any():
        return followed, followed
    same = pl.all_horizontal(pl.col(name).eq_missing(pl.col(name).shift(-1)) for name in told)
    return followed, followed & rows.select(same).to_series()


def apart_by_spelling(
    rows: pl.DataFrame, field: str, varied: pl.Series
) -> tuple[pl.DataFrame, bool]:
    """Two spellings that bid differently at one time are different after all."""
    followed, same = repeats(rows)
    spelt, stamp = rows[f"{field}_as"], rows["stamp"]
    clash = followed & ~same & (spelt != spelt.shift(-1)) & (stamp == stamp.shift(-1))
    if not clash.any():
        return rows, False
    keys = pl.struct(*dict.fromkeys(("keyword", field)))
    parted = keys.is_in(rows.filter(clash).select(keys).to_series().implode()) & pl.col(
        field
    ).is_in(varied.implode())
    return in_order(
        rows.with_columns(pl.when(parted).then(f"{field}_as").otherwise(field).alias(field))
    ), True


def stays(changes: pl.DataFrame) -> pl.DataFrame:
    """Of changes `in_order`: the first state in which each stands, and the first in which it does
    not. A state is a keyword's bids between two changes.
    """
    state = pl.col("state")
    changes = changes.with_columns(state=numbered(changes, AUCTION))
    until = state.shift(-1).over("keyword", "name").fill_null(state.max().over("keyword") + 1)
    return changes.with_columns(until=pl.when(pl.col("bid").is_null()).then(state).otherwise(until))


def filled_in(changes: pl.DataFrame, end: float, length: float | None) -> pl.DataFrame:
    """Of `stays`: every bid of every state, which `lasts` until the next.

    The last lasts until the log's `end`, and then for a round of `length`, or else the usual gap.
    """
    time = pl.col("time")
    states = changes.unique("state", keep="first", maintain_order=True).select("state", *AUCTION)
    gap = time.shift(-1).over("keyword") - time
    states = states.with_columns(lasts=gap)
    usual = pl.lit(length) if length else pl.col("lasts").median().over("keyword").fill_null(1.0)
    states = states.with_columns(pl.col("lasts").fill_null(end - time + usual) / (length or 1))
    first, stop = changes["state"].to_numpy(), changes["until"].to_numpy()
    rows = changes.drop("state", "until")[np.repeat(np.arange(len(changes)), stop - first)]
    own = states[ranges(first, stop) - first[0]]
    return rows.with_columns(own["time"], own["label"], own["lasts"]).sort(*SEAT)
