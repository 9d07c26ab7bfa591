"""Seek a pacing equilibrium from several starts, and say how far they differ."""

from typing import NamedTuple

import numpy as np

from posauc.pacing.equilibrium import PATIENT, Schedule, find, highest, rough, schedule_for
from posauc.pacing.market import PacedMarket
from posauc.pacing.outcome import Outcome, outcome_of
from posauc.pacing.sweep import SPEND
from posauc.runtime.seeds import stream

_RETRIED_ROWS = 500_000
_MOST_TRIES = 12


class Search(NamedTuple):
    outcome: Outcome  # the first that is an equilibrium, or else the nearest to one
    reached: bool
    revenues: list[float]  # of each start that reached one; in a large market, roughly


def is_unique(market: PacedMarket) -> bool:
    """For one slot at first price, budgets alone give one equilibrium (Conitzer et al. 2022)."""
    own, pricing = market.campaigns, market.pricing
    by_payment = np.array_equal(market.entries.weight, own.quality) and not market.rules.reserve
    return pricing.first_price and len(pricing.effect) == 1 and by_payment and not own.target.any()


def search(
    market: PacedMarket,
    starts: int,
    seed: int,
    schedule: Schedule | None = None,
    tries: int = _MOST_TRIES,
) -> Search:
    """The first start has every multiplier at 1, or its cap if that is lower."""
    schedule, rng, top = schedule or schedule_for(market), stream(seed, "pacing"), highest(market)
    is_small, outcomes, revenues = market.is_small, [], list[float]()
    starts = 1 if is_unique(market) else starts
    # A large market gets slower tries if the quick one fails, and a very large one gets one.
    tries = max(tries, starts) if is_small else 4 if len(market.lean) <= _RETRIED_ROWS else 2
    for attempt in range(tries):
        start = top * np.exp(-rng.uniform(0, 5, len(top))) if attempt else np.minimum(top, 1)
        # Wide ties would wash out where a start began.
        own = PATIENT if attempt and not is_small else schedule
        own = own._replace(widths=own.widths[attempt % 4 * 2 :])
        outcomes.append(outcome := outcome_of(market, find(market, start, own)))
        if outcome.residual <= schedule.tolerance:
            revenues.append(float(outcome.spend.sum()))
        if revenues and (attempt + 1 >= starts or not is_small):
            break
    if revenues and not is_small and starts > 1:
        other = rough(market, top * np.exp(-rng.uniform(0, 3, len(top))), schedule.rough_passes + 2)
        revenues.append(
            float(np.minimum(market.sweep(other).totals[:, SPEND], market.campaigns.budget).sum())
        )
    best = min(outcomes, key=lambda own: max(own.residual, schedule.tolerance))
    return Search(best, bool(revenues), revenues)
