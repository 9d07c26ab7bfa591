"""Estimate position effects from a log's clicks, and take them out of observed click rates.

A bidder's clicks in a slot are taken as Poisson, with a mean of exposure x rate x the slot's
effect. Exposure is searches, times the quality where the log gives one. Where it does not, each
bidder has an unknown rate.

1. Sum the clicks and exposure by bidder and slot.
2. Fit the effects by maximum likelihood.
3. Bootstrap the fit for 90% intervals.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from posauc.extensions.logs.readers.logs import LogBatch
from posauc.runtime.arrays import Floats
from posauc.runtime.errors import PosaucError
from posauc.runtime.seeds import stream
from posauc.settings.setting import MAX_SLOTS

_RESAMPLES = 200
_MOST_BIDDERS = 5_000
_BOUNDLESS = 20  # An effect whose logarithm passes this is diverging.
_NAME_THEM = "give them, such as --position-effects 1,0.6,0.4"


@dataclass(frozen=True)
class PositionEffect:
    """Holds a slot's clicks as a share of the top slot's, with a 90% interval."""

    estimate: float
    low: float
    high: float


def _searches(bids: pl.DataFrame) -> pl.Expr:
    return pl.col("searches").fill_null(1.0) if "searches" in bids else pl.lit(1.0)


def exposures(batch: LogBatch, has_quality: bool, observed_ctr: bool) -> pl.DataFrame:
    """Sum each bidder's `clicks` in each slot, and the `exposure` that they came from."""
    bids = batch.bids
    seen = _searches(bids)
    clicks = pl.col("clicks") if "clicks" in bids else pl.col("quality") * seen
    exposure = seen * pl.col("quality") if has_quality and not observed_ctr else seen
    rows = bids.select("bidder", "slot", clicks=clicks, exposure=exposure).drop_nulls()
    rows = rows.filter(pl.col("slot") == pl.col("slot").round(), pl.col("slot") <= MAX_SLOTS)
    return rows.group_by("bidder", "slot").sum().sort("bidder", "slot")


def _fitted(clicks: Floats, exposure: Floats, own_rates: bool) -> Floats:
    """Return the effects of maximum likelihood, from arrays by bidder and slot.

    With `own_rates` each bidder has a rate of its own, so only its moves between slots count.
    Without that, better ads, which stand higher, would make the top slots look better than they
    are.
    """
    if not own_rates:
        effect = clicks.sum(axis=0) / exposure.sum(axis=0).clip(1e-300)
        return effect / max(effect[0], 1e-300)
    totals = clicks.sum(axis=1)
    log_effects = np.zeros(clicks.shape[1])
    while True:  # Newton's method, with each bidder's rate at its best.
        shares = exposure * np.exp(log_effects)
        shares /= shares.sum(axis=1, keepdims=True).clip(1e-300)
        expected = totals @ shares
        curvature = np.diag(expected) - (shares.T * totals) @ shares
        step = np.linalg.lstsq(curvature[1:, 1:], (clicks.sum(axis=0) - expected)[1:])[0]
        longest = np.abs(step).max(initial=0)
        log_effects[1:] += step / max(1, longest)
        if not longest > 1e-8 or np.abs(log_effects).max() > _BOUNDLESS:
            return np.exp(log_effects)


def _check_told(clicks: Floats, exposure: Floats) -> None:
    """Refuse a log unless bidders with clicks link all slots, as the maximum's existence needs."""
    linked = (clicks.T > 0) * 1.0 @ (exposure > 0) + np.eye(clicks.shape[1]) > 0
    for _ in range(len(linked).bit_length()):
        linked = linked @ linked
    apart = np.flatnonzero(~(linked[0] & linked[:, 0]))
    if len(apart):
        raise PosaucError(
            f"the log cannot tell the effect of slot {apart[0] + 1} from the quality of its ads, "
            f"since no bidders with clicks move between it and the top; {_NAME_THEM}"
        )


def estimate_effects(
    parts: Sequence[pl.DataFrame], own_rates: bool, counted: bool
) -> list[PositionEffect]:
    """Estimate the position effects from the `exposures` of each batch.

    The interval is the wider of two bootstraps: one over bidders and, if clicks were `counted`, one
    over their Poisson noise.
    """
    rows = pl.concat(
        part.with_columns(pl.col("bidder") + (k << 32)) for k, part in enumerate(parts)
    )
    if own_rates:
        rows = rows.filter(pl.len().over("bidder") > 1)
    slots = rows.filter(pl.col("clicks") > 0)["slot"].unique()
    if not len(slots) or slots.max() != len(slots):
        why = "bidders that move between slots, and " if own_rates else ""
        raise PosaucError(
            f"estimating the position effects needs {why}clicks in every slot; {_NAME_THEM}"
        )
    rows = rows.filter(pl.col("slot") <= len(slots))
    bidder = rows["bidder"].rank("dense").to_numpy() - 1
    # Without rates of their own, bidders can be pooled at no loss. With them, a sample will do.
    kept = bidder < 4 * _MOST_BIDDERS if own_rates else np.ones(len(bidder), bool)
    place = (
        (bidder if own_rates else bidder % _MOST_BIDDERS)[kept],
        rows["slot"].to_numpy().astype(int)[kept] - 1,
    )
    clicks, exposure = tables = np.zeros((2, place[0].max() + 1, len(slots)))
    for table, name in zip(tables, ("clicks", "exposure"), strict=True):
        np.add.at(table, place, rows[name].to_numpy()[kept])
    if own_rates:
        _check_told(clicks, exposure)
    estimate = _fitted(clicks, exposure, own_rates)
    rng = stream("position effects")
    weights = (rng.exponential(size=(len(clicks), 1)) for _ in range(_RESAMPLES))
    draws = [[_fitted(clicks * weight, exposure * weight, own_rates) for weight in weights]]
    if counted:
        draws.append(
            [_fitted(rng.poisson(clicks) * 1.0, exposure, own_rates) for _ in range(_RESAMPLES)]
        )
    low, high = np.quantile(draws, [0.05, 0.95], axis=1)
    return [
        PositionEffect(*map(float, row))
        for row in zip(estimate, low.min(axis=0), high.max(axis=0), strict=True)
    ]


def without_position(batch: LogBatch, effects: Sequence[float]) -> LogBatch:
    """Set each bidder's quality to its clicks over those that a quality of 1 would have had.

    An ad with no click gets half a click, and one that was never shown gets its keyword's median.
    """
    bids = batch.bids
    top = max(1.0, *effects)
    effect = pl.col("slot").replace_strict(
        {k + 1.0: e / top for k, e in enumerate(effects)}, default=None, return_dtype=pl.Float64
    )
    seen = _searches(bids)
    shown = bids.select(
        "bidder", clicks=pl.col("quality") * seen, chances=effect * seen
    ).drop_nulls()
    sums = shown.group_by("bidder").sum().filter(pl.col("chances") > 0)
    clicks = (
        pl.when(pl.col("clicks") > 0).then("clicks").otherwise(0.5 if "searches" in bids else None)
    )
    rate = (clicks / pl.col("chances")).clip(1e-9, 1).round_sig_figs(7)
    bidders = batch.bidders.select("number", bidder=pl.int_range(pl.len())).join(
        sums, "bidder", "left", maintain_order="left"
    )
    quality = bidders.select(
        rate.fill_null(rate.median().over("number")).fill_null(rate.median()).fill_null(1.0)
    ).to_series()
    return batch._replace(bids=bids.with_columns(quality=quality.gather(bids["bidder"])))
