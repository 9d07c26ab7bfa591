"""Seek a pacing equilibrium from several starts, and say how far they differ."""

from typing import NamedTuple

import numpy as np

from posauc.extensions.pacing.cooling import cool
from posauc.extensions.pacing.equilibrium import PATIENT, find, rough, schedule_for
from posauc.extensions.pacing.market import MOST_COOLED, PacedMarket
from posauc.extensions.pacing.outcome import Outcome, outcome_of
from posauc.extensions.pacing.sweep import SPEND
from posauc.runtime.seeds import stream

ACCEPTED = 1e-4
_FEW_ROWS, _RETRIED_ROWS, _MOST_TRIES = 500, 500_000, 5
_SOFTNESS = (0, 0.01, 0.3, 3)  # by the paths that have failed
_WORK = 8e7  # rows x passes, for one path


class Search(NamedTuple):
    outcome: Outcome  # the first that is an equilibrium, or else the nearest to one
    reached: bool
    revenues: list[float]  # of each start that reached one; in a large market, roughly


def is_unique(market: PacedMarket) -> bool:
    """For one slot at first price, budgets alone give one equilibrium (Conitzer et al. 2022)."""
    own, pricing = market.campaigns, market.pricing
    by_payment = np.array_equal(market.entries.weight, own.quality) and not market.rules.reserve
    return pricing.first_price and len(pricing.effect) == 1 and by_payment and not own.target.any()


def _by_cooling(market: PacedMarket, starts: int, tries: int, rng: np.random.Generator) -> Search:
    outcomes, reached = list[Outcome](), list[Outcome]()
    most = int(np.clip(_WORK / (len(market.lean) + len(market.cap) ** 2 / 20), 1_500, 20_000))
    while len(outcomes) < (starts if reached else max(tries, starts)):
        softness = _SOFTNESS[min(len(outcomes) - len(reached), len(_SOFTNESS) - 1)]
        outcomes.append(own := outcome_of(market, cool(market, rng, most, softness)))
        reached += [own] * (max(own.residual, own.width) <= ACCEPTED)
    best = min(reached or outcomes, key=lambda own: max(own.residual, own.width, 1e-6))
    return Search(best, bool(reached), [float(own.spend.sum()) for own in reached])


def search(market: PacedMarket, starts: int, seed: int) -> Search:
    """A large market gets a quicker and rougher method first."""
    rng, top, rows = stream(seed, "pacing"), market.highest, len(market.lean)
    starts = 1 if is_unique(market) else starts
    if market.is_small:
        return _by_cooling(market, starts if rows <= _FEW_ROWS else 1, _MOST_TRIES, rng)
    schedule, outcomes = schedule_for(market), []
    for attempt in range(4 if rows <= _RETRIED_ROWS else 2):
        cools = attempt == 1 and rows <= _RETRIED_ROWS and len(top) <= MOST_COOLED
        if cools and (found := _by_cooling(market, 1, 1, rng)).reached:
            return found
        start = top * np.exp(-rng.uniform(0, 5, len(top))) if attempt else np.minimum(top, 1)
        # Wide ties would wash out where a start began.
        own = PATIENT._replace(widths=PATIENT.widths[attempt * 2 :]) if attempt else schedule
        outcomes.append(outcome := outcome_of(market, find(market, start, own)))
        if outcome.residual <= schedule.tolerance:
            break
    else:
        return Search(min(outcomes, key=lambda own: own.residual), False, [])
    revenues = [float(outcome.spend.sum())]
    if starts > 1:
        other = rough(market, top * np.exp(-rng.uniform(0, 3, len(top))), schedule.rough_passes + 2)
        spend = np.minimum(market.sweep(other).totals[:, SPEND], market.campaigns.budget)
        revenues.append(float(spend.sum()))
    return Search(outcome, True, revenues)
