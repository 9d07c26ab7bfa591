"""The best liquid welfare, by a linear program or by bounds from its dual."""

import contextlib
import ctypes
import os
import sys
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from posauc.auctions.rules import Rules
from posauc.extensions.pacing.campaigns import Campaigns
from posauc.extensions.pacing.equilibrium import sign_steps
from posauc.extensions.pacing.market import PacedMarket
from posauc.extensions.pacing.sweep import VALUE
from posauc.runtime.arrays import Floats

_MOST_VARIABLES, _DUAL_PASSES = 20_000, 14
_CLOSED_GAP = 1e-9


class Bounds(NamedTuple):
    """They are equal once proved."""

    low: float
    high: float


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """HiGHS writes some lines to standard output, whatever its options say."""
    sys.stdout.flush()
    kept = os.dup(1)
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), 1)
    try:
        yield
    finally:
        ctypes.CDLL(None).fflush(None)
        os.dup2(kept, 1)
        os.close(kept)


@silenced()
def _by_program(campaigns: Campaigns, worth: Floats, effects: Floats) -> Bounds | None:
    """Bound the optimum from a linear program's solution, or return None if HiGHS fails.

    A variable is a row's share of a slot, as a part of the largest share that its advertiser could
    pay for. Every limit is then 1, whatever the amounts. HiGHS's objective is not trusted: its
    allocation gives the lower bound, and its prices the upper one.
    """
    from scipy import optimize, sparse

    slots = len(effects)
    row, slot = np.nonzero(np.outer(worth, effects))
    keyword = campaigns.start.searchsorted(row, "right") - 1
    bidder = campaigns.bidder[row]
    slot_value = worth[row] * effects[slot]
    gain = np.minimum(slot_value, campaigns.budget[bidder])
    if not len(gain):
        return Bounds(0.0, 0.0)
    share = gain / slot_value
    # Each slot is filled once, each ad is shown once, and each budget is spent once.
    uses = [
        (keyword * slots + slot, share),
        (row, share),
        (bidder, gain / campaigns.budget[bidder]),
    ]
    variables = np.arange(len(gain))
    matrix = sparse.vstack([sparse.coo_array((used, (limit, variables))) for limit, used in uses])
    unit = gain.max() / 1e3  # HiGHS ignores gains under 1e-7 units.
    result = optimize.linprog(-gain / unit, matrix, np.ones(matrix.shape[0]), bounds=(0, 1))
    if not result.success:
        return None
    allocation = result.x.clip(0, 1)
    low = float(gain @ allocation / max((matrix @ allocation).max(), 1))
    prices = (-result.ineqlin.marginals * unit).clip(0)
    high = float(prices.sum() + (gain - matrix.T @ prices).clip(0).sum())
    return Bounds(high if high - low <= _CLOSED_GAP * high else low, high)


def _by_duality(campaigns: Campaigns, liquid: Floats, effects: Floats) -> Bounds:
    """For weights from 0 to 1, the best weighted value plus the budgets' remainders is a bound."""
    market = PacedMarket(campaigns._replace(value=liquid), Rules("wGFP", reserve=0), effects, 1)
    budget, best = np.where(np.isinf(campaigns.budget), 0, campaigns.budget), [0.0, np.inf]

    def excess_at(x: Floats) -> Floats:
        value = market.sweep(weight := np.exp(x)).totals[:, VALUE]
        best[0] = max(best[0], np.minimum(value, campaigns.budget).sum())
        best[1] = min(best[1], weight @ value + (1 - weight) @ budget)
        return np.where(
            np.isinf(campaigns.budget), -1, 2 * (value - budget) / (value + budget + 1e-300)
        )

    sign_steps(
        excess_at, np.zeros(len(budget)), np.zeros(len(budget)), _DUAL_PASSES if budget.any() else 1
    )
    return Bounds(float(best[0]), float(max(best)))


def best_liquid_welfare(campaigns: Campaigns, effects: Floats) -> Bounds:
    """Over all ways to share the slots, with no reserve."""
    liquid = campaigns.value / np.where(campaigns.target > 0, campaigns.target, 1)[campaigns.bidder]
    if not (liquid := liquid * (campaigns.budget > 0)[campaigns.bidder]).any():
        return Bounds(0.0, 0.0)
    effects = np.sort(effects)[::-1]
    effects = effects[: int(np.diff(campaigns.start).max())].copy()
    if len(liquid) * len(effects) <= _MOST_VARIABLES and np.isfinite(campaigns.budget).any():
        bounds = _by_program(
            campaigns, liquid * campaigns.quality * campaigns.row_searches, effects
        )
        if bounds is not None:
            return bounds
    return _by_duality(campaigns, liquid, effects)
