"""From a log and its inferred values to the file that `pace` reads."""

from pathlib import Path

import polars as pl

from posauc.extensions.logs.auctions import Auctions
from posauc.extensions.logs.bid_log import BidLog
from posauc.extensions.logs.readers.times import DAY
from posauc.readers.table_files import write_table

_KEYS = ("keyword", "category", "name")
_LIMITS = ("budget", "target_roas")


def _facts(auctions: Auctions, period: pl.Expr) -> tuple[pl.DataFrame, pl.Series]:
    """Each bidder's limits and its keyword's searches, and the periods that the batch has."""
    bids, bidders = auctions.batch
    rows = bids.with_columns(number=bidders["number"].gather(bids["bidder"]))
    searches = rows.unique("auction").group_by("number").agg(searches=pl.sum("weight"))
    limits = rows.group_by("bidder").agg(pl.col("^(budget|target_roas)$").median(), pl.len())
    own = bidders.with_columns(bidder=pl.int_range(pl.len())).join(limits, "bidder")
    facts = own.join(searches, "number").select(*_KEYS, pl.col("^(searches|budget|target_roas)$"))
    return facts, rows.select(period.unique()).to_series()


def write_campaigns(path: Path, bid_log: BidLog, values: pl.DataFrame) -> str:
    """`values` has each bidder's `value` in money, and its `quality`."""
    log, time = bid_log.log, pl.col("time")
    period = (time + log.zone) // DAY if log.dated else time
    facts, periods = zip(*(_facts(own, period) for own in bid_log.auctions()), strict=True)
    count = pl.concat(periods).n_unique()
    rows = values.select(*_KEYS, "value", "quality").join(
        pl.concat(facts), _KEYS, maintain_order="left"
    )
    limits = [pl.col(name) for name in _LIMITS if name in rows]
    rows = rows.select(
        pl.concat_str(
            pl.col("keyword", "category").replace("", None), separator=" / ", ignore_nulls=True
        ),
        "name",
        "value",
        "quality",
        (pl.col("searches") / count).round_sig_figs(9),
        *(own.filter(own > 0).median().over("name") for own in limits),
        value_source=pl.lit("estimated from bids"),
    )
    write_table(path, rows.with_columns(pl.col("keyword").replace("", "all")))
    effects = ",".join(f"{effect:.4g}" for effect in bid_log.terms.effects)
    held = " A bidder that a limit held back bid less, so its values are too low." * bool(limits)
    return (
        f"Wrote {path}, for `posauc pace --position-effects {effects}`. Searches and budgets are "
        f"for one {'day' if log.dated else 'round'}, and each bidder is in every search of its "
        "keywords." + (held or " The log has no budgets; add them, or give pace --limits.")
    )
