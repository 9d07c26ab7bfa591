"""Measure the revenue that reserves expose, and the attrition that a trial has caused so far.

Neither uses a model of who leaves. A bidder is one advertiser on one keyword.

1. A bidder is exposed if a reserve lifts its price per click well past what it has been seen to
   bear, on that keyword or over the advertiser's account.
2. Attrition is the share of the exposed bidders who no longer bid, beside that of the control.
3. The next step may expose as much as loses at most 1% of all revenue at the measured attrition.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import bdtrc, betaincinv

from posauc.runtime.arrays import Array, Floats, sums_by

# A price is well past another from this multiple on.
_WELL_PAST = 1.25
# A trial may lose this share of all revenue for good, so its first step exposes no more.
LASTING_LOSS = 0.01
# A step newly exposes at most this multiple of what the steps before it did.
_GROWTH = 4.0
# Steps are sized for the upper end of the attrition, at this level of confidence.
_CONFIDENCE = 0.9
# Some leave late, so the first steps are taken to show only this share of their attrition.
_FIRST_STEPS, _SEEN_IN_TIME = 2, 0.5
# Attrition is above the control's if chance gives as much less often than this.
_SIGNIFICANCE = 0.01
# A bidder is withdrawing if its bid falls to this share of itself over half a step. That counts as
# attrition if the share of such bidders is this far above twice the control's.
_FADED, _MANY_FADING = 0.92, 0.1
# Bids are steady if their mean deviation is at most this share of their mean.
_STEADY = 0.02
_NAMED_LEAVERS = 3


@dataclass(frozen=True)
class Attrition:
    """Who has stopped bidding since the trial began. Revenue is that of the baseline.

    `left` bidders have gone from the changed keywords, and `names` are the largest of them. They
    brought the share `revenue` of all revenue, and `share` of those keywords'. `control_share` is
    the same for the control, if there is one. `allowance` is the share of all revenue that the next
    step may newly expose.
    """

    left: int
    names: list[str]
    revenue: float
    share: float
    control_share: float | None
    above_control: bool
    allowance: float


def _against_control(marked: Array, watched: Array, control: Array) -> tuple[float, bool]:
    """Return the control's rate of marked bidders, and whether the watched are well above it."""
    rate = float((marked[control].sum() + 0.5) / (control.sum() + 1))
    count = marked[watched].sum()
    return rate, bool(count and bdtrc(count - 1, watched.sum(), rate) < _SIGNIFICANCE)


class Exposure:
    """Holds what each bidder has paid. `pairs` is that of `KeywordHistory`.

    All reserves are by keyword. `tried` has them by [keyword, period], from the baseline on.
    """

    def __init__(self, pairs: pl.DataFrame, tried: Floats) -> None:
        self._pairs = pairs = pairs.filter(pl.col("spend") > 0, pl.col("clicks") > 0)
        self._tried = tried
        self._keyword = pairs["number"].to_numpy()
        self._account = pairs["name"].rank("dense").to_numpy().astype(np.int64) - 1
        self._spend, self._clicks, self._stake, self._per_reserve = (
            pairs[name].to_numpy() for name in ("spend", "clicks", "stake", "per_reserve")
        )
        self._revenue = sums_by(self._keyword, self._spend, len(tried))
        self._total = max(float(self._revenue.sum()), 1e-300)
        self._first_price = self._spend / self._clicks
        latest = (pairs["spend_after"] / pairs["clicks_after"]).fill_nan(0).to_numpy()
        latest = latest * pairs["bids_now"].to_numpy() * (tried.shape[1] > 1)
        self._borne = np.maximum(self._first_price, latest)

    def _floor(self, reserves: Floats) -> Floats:
        """Return the least that each bidder pays per click."""
        return reserves[self._keyword] * self._per_reserve

    def _exposed(self, reserves: Floats, borne: Floats) -> Array:
        """Mark the bidders whose price the reserves lift well past `borne`."""
        price = np.maximum(borne, self._floor(reserves))
        before, after = (sums_by(self._account, self._clicks * x) for x in (borne, price))
        return (price > _WELL_PAST * borne) | (after > _WELL_PAST * before)[self._account]

    def _at_stake(self, bidders: Array) -> Floats:
        """Return the share of all revenue that those bidders hold up, by keyword."""
        stakes = sums_by(self._keyword, self._stake * bidders, len(self._revenue))
        return np.minimum(stakes, self._revenue) / self._total

    def risk(self, reserves: Floats) -> float:
        """Return the share of all revenue that the reserves expose."""
        return float(self._at_stake(self._exposed(reserves, self._borne)).sum())

    def added_by(self, reserves: Floats) -> Floats:
        """Return the part of the risk that the running step does not have, by keyword."""
        met = np.maximum(self._borne, self._floor(self._tried[:, -1]))
        return self._at_stake(self._exposed(reserves, met))

    def attrition(self) -> Attrition | None:
        """Count who has left, if there has been a step.

        A log may hide the bids under the reserve. So a bidder can be seen to leave only if its
        usual bid meets the reserve in force, or its bids are steady and have met such a reserve.
        """
        changed = (self._tried != self._tried[:, :1]).any(axis=1)[self._keyword]
        if not changed.any():
            return None
        pairs = self._pairs
        visible = pairs["usual_bid"].to_numpy() >= self._floor(self._tried[:, -1])
        steady = (pairs["bid_deviation"] <= _STEADY * pairs["usual_bid"]).to_numpy()
        visible |= steady & (pairs["reserve_met"].to_numpy() >= self._tried[self._keyword, -1])
        visible &= pairs["bid_at_start"].to_numpy()
        gone = visible & ~pairs["bids_now"].to_numpy()
        exposed = self._exposed(self._tried.max(axis=1), self._first_price)
        control = visible & ~changed & ~exposed
        watched = exposed & visible
        usual_rate, unlikely = _against_control(gone, watched, control)
        fading = pairs["bid_growth"].to_numpy() < _FADED
        usual_fading, withdrawing = _against_control(fading, watched, control)
        withdrawing = withdrawing and fading[watched].mean() > 2 * usual_fading + _MANY_FADING
        lost = max(self._spend[watched] @ (gone[watched] - usual_rate), 0) / self._total
        left, stayed = (watched & gone).sum(), (watched & ~gone).sum()
        highest_rate = 1.0
        if stayed and control.any():
            highest_rate = betaincinv(left + 1, stayed, _CONFIDENCE) - usual_rate
        steps = self._tried.shape[1] - 1
        seen = _SEEN_IN_TIME if steps <= _FIRST_STEPS else 1
        allowance = min(
            seen * max(LASTING_LOSS - lost, 0) / max(highest_rate, LASTING_LOSS),
            max(_GROWTH * self._at_stake(exposed).sum(), LASTING_LOSS),
        )

        def share_gone(group: Array) -> float:
            return round(float(self._spend[group & gone].sum() / self._spend[group].sum()), 6)

        leavers = pairs.filter(changed & gone)
        largest = leavers.group_by("name").agg(pl.sum("spend")).sort(-pl.col("spend"), "name")
        return Attrition(
            left=len(leavers),
            names=largest["name"].head(_NAMED_LEAVERS).to_list(),
            revenue=round(float(leavers["spend"].sum()) / self._total, 6),
            share=share_gone(changed),
            control_share=None if changed.all() else share_gone(~changed),
            above_control=bool(control.any() and (unlikely or withdrawing or lost >= LASTING_LOSS)),
            allowance=round(float(allowance), 6),
        )
