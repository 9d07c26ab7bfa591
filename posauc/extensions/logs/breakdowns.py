"""Break a forecast down by advertiser, and by category of keywords."""

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

import numpy as np
import polars as pl

from posauc.extensions.logs.auctions import AuctionTerms
from posauc.extensions.logs.baseline import Baseline
from posauc.extensions.logs.forecasts import Forecaster
from posauc.runtime.arrays import Floats

LISTED = 20


def advertiser_table(
    baseline: Baseline, parts: Iterable[pl.DataFrame], searches: float
) -> pl.DataFrame:
    """Tabulate what new rules would do to each advertiser, from `Replayer.advertisers`.

    A row has today's `spend` and `clicks` per search, their likely changes and that of the price
    per click, and what the trial's last step measured. Rows are sorted by harm: the cost of the
    clicks lost, plus the extra paid for the rest.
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
        **{
            name: pl.when(change.is_finite()).then(change.round(6) + 0)
            for name, change in changes.items()
        },
    )
    return rows.join(baseline.trial.advertisers, "name", "left", maintain_order="left")


def most_harmed(table: pl.DataFrame) -> list[dict[str, Any]]:
    """Return the first advertisers of that table who lose clicks or pay more per click."""
    worse = (pl.col("clicks_change") < 0) | (pl.col("price_change") > 0)
    return table.filter(worse).head(LISTED).to_dicts()


def categories_of(
    model: Forecaster,
    terms: AuctionTerms,
    after: Floats,
    reserves: Floats | None,
    only_reserves: bool,
) -> list[dict[str, Any]]:
    """Return each category's forecast and last measurement.

    `after` comes from one replay of all categories, so budgets count across them.
    """
    trial = model.baseline.trial
    if trial.categories == [""]:
        return []
    categories = []
    first = trial.keywords["first"].to_numpy()
    measured = trial.arms[-1].categories if trial.arms else {}
    reserves = first if reserves is None else reserves
    for k, name in enumerate(trial.categories):
        members = (trial.keywords["category"] == name).to_numpy()
        before = model.before[:, [k]]
        unchanged = only_reserves and (reserves == first)[members].all()
        outlook = model.outlook(
            terms,
            before if unchanged else after[:, [k]],
            reserves if only_reserves else None,
            before,
        )
        reserve = terms.money(float(np.median(reserves[members])))
        last_step = None
        if name in measured:
            in_arm = trial.keywords[f"reserve {len(trial.arms) - 1}"].is_not_null()
            overall = measured[name].of_whole(trial.revenue_share(in_arm & pl.Series(members)))
            last_step = asdict(measured[name]) | {"of_all_revenue": asdict(overall)}
        categories.append(
            {
                "category": name,
                "keywords": int(members.sum()),
                "reserve": reserve,
                "forecast": asdict(outlook) | {"rules": outlook.rules | {"reserve": reserve}},
                "measured": last_step,
            }
        )
    return categories
