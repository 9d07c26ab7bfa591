"""Who loses clicks, and who pays more."""

from collections.abc import Iterable
from typing import Any

import polars as pl

from posauc.extensions.logs.baseline import Baseline

LISTED = 20


def advertiser_table(
    baseline: Baseline, parts: Iterable[pl.DataFrame], searches: float
) -> pl.DataFrame:
    """From `Replayer.advertisers`: today's `spend` and `clicks` a search, their likely changes and
    that of the price a click, and what the trial's last step measured. Those who lose most come
    first: by the cost of their lost clicks, plus what they pay more for the rest.
    """
    rows = pl.concat(parts).group_by("name").sum().filter(pl.col("clicks") > 0)
    spend, clicks = (pl.col(f"{name}_after") / pl.col(name) for name in ("spend", "clicks"))
    changes = {
        "spend_change": spend - 1,
        "clicks_change": clicks - 1,
        "price_change": spend / clicks - 1,
    }
    harm = pl.col("spend") * (1 - clicks) + pl.col("spend_after") - pl.col("spend") * clicks
    rows = rows.sort(-harm.round_sig_figs(9), "name").select(
        "name",
        spend=(pl.col("spend") * baseline.terms.unit / searches).round_sig_figs(9),
        clicks=(pl.col("clicks") / searches).round_sig_figs(9),
        **{name: pl.when(x.is_finite()).then(x.round(6) + 0) for name, x in changes.items()},
    )
    return rows.join(baseline.trial.advertisers, "name", "left", maintain_order="left")


def most_harmed(table: pl.DataFrame) -> list[dict[str, Any]]:
    worse = (pl.col("clicks_change") < 0) | (pl.col("price_change") > 0)
    return table.filter(worse).head(LISTED).to_dicts()
