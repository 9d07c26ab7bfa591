"""What a chosen design changes against today's rules, over keywords that did not choose it."""

import polars as pl

from posauc.runtime.seeds import stream
from posauc.study.analysis.bootstrap import pooled_intervals

QUANTITIES = ("revenue", "profit", "clicks")


def changes(trials: pl.DataFrame, seed: int) -> pl.DataFrame:
    """Means for one search of a keyword, with 95% intervals over the keywords.

    A keyword with no known equilibrium under either design is `left_out` of that row.
    """
    rows = []
    for (values, play), own in trials.group_by("values", "play", maintain_order=True):
        today, chosen = (own.filter(design=design) for design in ("today", "chosen"))
        known = today["revenue"].is_not_null() & chosen["revenue"].is_not_null()
        before, after = (side.filter(known).select(QUANTITIES) for side in (today, chosen))
        found = pooled_intervals([(after - before).to_numpy()], stream(seed, "trials")).tolist()
        counts = (
            len(before),
            (~known).sum(),
            (~(today["proved"] & chosen["proved"])).filter(known).sum(),
        )
        for quantity, change in zip(QUANTITIES, found, strict=True):
            rows.append((values, play, quantity, before[quantity].mean(), *change, *counts))
    schema = dict.fromkeys(("values", "play", "quantity"), pl.String)
    amounts = dict.fromkeys(("today", "change", "low", "high"), pl.Float64)
    tallies = dict.fromkeys(("keywords", "left_out", "unproved"), pl.Int64)
    return pl.DataFrame(rows, {**schema, **amounts, **tallies}, orient="row").fill_nan(None)
