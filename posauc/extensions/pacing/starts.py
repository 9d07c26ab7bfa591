"""Seek a pacing equilibrium from several starts, and check each result apart from the solver.

A small market is solved by `cooling`, and a large one by `equilibrium`. A result counts as an
equilibrium only if every limit holds when its auctions are cleared afresh.
"""

from typing import NamedTuple

import numpy as np

from posauc.auctions.clearing import clear
from posauc.extensions.pacing.cooling import Cooled, cool
from posauc.extensions.pacing.equilibrium import PATIENT, LotterySolution, find, rough, schedule_for
from posauc.extensions.pacing.market import MOST_COOLED, PacedMarket
from posauc.extensions.pacing.sweep import SPEND
from posauc.runtime.arrays import Array, Floats, offsets, ranges
from posauc.runtime.seeds import stream

ACCEPTED = 1e-4
_FEW_ROWS, _RETRIED_ROWS, _MOST_TRIES = 500, 500_000, 5
_SOFTNESS = (0, 0.01, 0.3, 3)  # by the paths that have failed
_WORK = 8e7  # rows x passes, for one path
LIMITS = (None, "budget", "target")
_KEYWORDS_AT_ONCE, _TRACE, _FEW_TRACES, _BINDING = 100_000, 1e-11, 1e4, 1e-3


class PacedOutcome(NamedTuple):
    """This holds totals over all searches, by row and by advertiser."""

    multiplier: Floats  # [bidder]
    row_clicks: Floats
    row_spend: Floats
    row_shown: Floats  # the share of the keyword's searches in which the ad has a slot
    clicks: Floats  # [bidder]
    spend: Floats
    value: Floats
    limit: Array  # [bidder]: a place in LIMITS
    residual: float
    width: float


def _served(market: PacedMarket, solution: LotterySolution) -> Floats:
    """Return each row's clicks, spend and chance to be shown, per search, under the lottery."""
    campaigns = market.campaigns
    draws = market.sweep(solution.multiplier, solution.width, draws=True).draws
    tied = draws[:, 0].astype(np.int64)
    untied = np.flatnonzero(np.bincount(tied, minlength=len(campaigns.searches)) == 0)
    keyword = np.concatenate((untied, tied))
    chance = np.concatenate((np.ones(len(untied)), (draws[:, 2] - draws[:, 1]) / 2))
    t = np.concatenate((np.zeros(len(untied)), draws[:, 1:].mean(axis=1)))
    served = np.zeros((3, len(campaigns.value)))
    for first in range(0, len(keyword), _KEYWORDS_AT_ONCE):
        part = slice(first, first + _KEYWORDS_AT_ONCE)
        begins, ends = campaigns.start[keyword[part]], campaigns.start[keyword[part] + 1]
        rows = ranges(begins, ends)
        sizes = ends - begins
        entries = market.entered(offsets(sizes), rows, swayed=True)
        entries.bid[:] *= solution.multiplier[entries.bidder]
        entries.bid[:] *= 1 + solution.width * market.lean[rows].astype(float) * np.repeat(
            t[part], sizes
        )
        # Scores that the core takes as equal go by their last digits.
        score = (entries.bid - market.pricing.anchored * entries.reserve) * entries.weight
        entries.bidder[:] = -np.maximum(score, 0).view(np.int64)
        out = clear(market.pricing._replace(lexicographic=True), entries)
        for total, amounts in zip(served, (out.clicks, out.payment, out.clicks > 0), strict=True):
            np.add.at(total, rows, amounts * np.repeat(chance[part], sizes))
    return served


def _shared(market: PacedMarket, solution: Cooled) -> tuple[Floats, float]:
    """Return the amounts of `_served` from each ad's share of each slot, and the ties' width.

    The width is the furthest that any ad is from the score of a slot that it gets, or under its
    reserve.
    """
    campaigns = market.campaigns
    pricing = market.pricing
    table = solution.shares
    draw = table[:, 0].astype(np.int64)
    row = table[:, 1].astype(np.int64)
    chance = table[:, 2]
    entries = market.entered(campaigns.start, slice(None))
    effect = pricing.effect
    share = table[:, 3:]
    bid = (campaigns.value * solution.multiplier[campaigns.bidder])[row]
    weight = entries.weight[row]
    reserve = entries.reserve[row]
    base = reserve * pricing.anchored
    score = (bid - base).clip(0) * weight
    order = np.lexsort((-score, draw))
    ranked = np.zeros((draw.max(initial=0) + 1, len(effect) + 1))
    place = np.arange(len(draw)) - draw.searchsorted(draw)
    first = place <= len(effect)
    ranked[draw[first], place[first]] = score[order][first]
    matching = base[:, None] + ranked[draw] / weight[:, None]
    price = bid[:, None] if pricing.first_price else np.maximum(matching[:, 1:], reserve[:, None])
    cost = effect * price
    if pricing.vcg:
        cost = (-np.diff(effect, append=0) * price)[:, ::-1].cumsum(axis=1)[:, ::-1]
    share = share * chance[:, None] * campaigns.quality[row, None]
    # What an advertiser wins only through the noise is less than this part of what it could.
    worth = np.minimum(
        campaigns.by_bidder(campaigns.value * campaigns.quality * campaigns.row_searches),
        campaigns.budget,
    )
    won = share * (campaigns.value * campaigns.row_searches)[row, None] * effect.max()
    share *= won > _TRACE * worth[campaigns.bidder[row], None]
    # So is the trace that one with a target wins at a price that breaks it.
    gained, paid = (
        np.bincount(campaigns.bidder[row], campaigns.row_searches[row] * part, len(worth))
        for part in (share @ effect * campaigns.value[row], (share * cost).sum(axis=1))
    )
    idle = (gained < _FEW_TRACES * solution.trace) & (campaigns.target * paid > (1 + 1e-5) * gained)
    share *= ~idle[campaigns.bidder[row], None]
    apart = np.maximum(np.abs(matching[:, :-1] / bid[:, None] - 1), (reserve / bid - 1)[:, None])
    sums = share @ effect, (share * cost).sum(axis=1), share.sum(axis=1) / campaigns.quality[row]
    served = np.array([np.bincount(row, part, len(campaigns.value)) for part in sums], float)
    return served, float(apart[share > 0].max(initial=solution.noise))


def outcome_of(market: PacedMarket, solution: LotterySolution | Cooled) -> PacedOutcome:
    """Clear every auction afresh, apart from the solver, and check the limits on those totals.

    The solver gives only the multipliers and, for each keyword with a tie, its lottery.
    """
    campaigns = market.campaigns
    multiplier = solution.multiplier
    (row_clicks, row_spend, shown), width = (
        _shared(market, solution)
        if isinstance(solution, Cooled)
        else (_served(market, solution), solution.width)
    )
    row_spend *= row_spend > 1e-200  # With no reserve, the clearing has one of 1e-300.
    for amounts in (row_clicks, row_spend):
        amounts *= campaigns.row_searches
    spend, value = campaigns.by_bidder(row_spend), campaigns.by_bidder(row_clicks * campaigns.value)
    with np.errstate(divide="ignore", invalid="ignore"):
        over_budget = np.nan_to_num(spend / campaigns.budget - 1, nan=0.0)
        # With nothing won, a target binds once any win would be at a price that breaks it.
        over_target = np.where(
            value > 0,
            campaigns.target * spend / value - 1,
            np.minimum(multiplier * campaigns.target - 1, 0),
        )
    over = np.array([multiplier / market.cap - 1, over_budget, over_target])
    # One that shares a tie at its cap, and has room under its limits, is held back by nothing.
    free = (over[0] > -1e-12) | ((over[0] > -2 * width) & (over[1:].max(axis=0) < -_BINDING))
    limit = np.where(free, 0, 1 + over[1:].argmax(axis=0))
    residual = float(np.abs(over.max(axis=0)).max())
    return PacedOutcome(
        multiplier,
        row_clicks,
        row_spend,
        shown,
        campaigns.by_bidder(row_clicks),
        spend,
        value,
        limit,
        residual,
        width,
    )


class PacingSearch(NamedTuple):
    """This holds the best outcome of all starts, and the revenues that they reached."""

    outcome: PacedOutcome  # the first that is an equilibrium, or else the nearest to one
    reached: bool
    revenues: list[float]  # of each start that reached one; in a large market, roughly


def is_unique(market: PacedMarket) -> bool:
    """Return whether the equilibrium is known to be unique.

    It is for one slot at first price with budgets alone (Conitzer et al. 2022).
    """
    campaigns = market.campaigns
    pricing = market.pricing
    by_payment = (
        np.array_equal(market.entries.weight, campaigns.quality) and not market.rules.reserve
    )
    return (
        pricing.first_price
        and len(pricing.effect) == 1
        and by_payment
        and not campaigns.target.any()
    )


def _by_cooling(
    market: PacedMarket, starts: int, tries: int, rng: np.random.Generator
) -> PacingSearch:
    """Follow `starts` paths, or up to `tries` while none has reached an equilibrium."""
    outcomes = list[PacedOutcome]()
    reached = list[PacedOutcome]()
    max_passes = int(np.clip(_WORK / (len(market.lean) + len(market.cap) ** 2 / 20), 1_500, 20_000))
    while len(outcomes) < (starts if reached else max(tries, starts)):
        softness = _SOFTNESS[min(len(outcomes) - len(reached), len(_SOFTNESS) - 1)]
        outcome = outcome_of(market, cool(market, rng, max_passes, softness))
        outcomes.append(outcome)
        if max(outcome.residual, outcome.width) <= ACCEPTED:
            reached.append(outcome)
    best = min(reached or outcomes, key=lambda outcome: max(outcome.residual, outcome.width, 1e-6))
    return PacingSearch(best, bool(reached), [float(outcome.spend.sum()) for outcome in reached])


def search(market: PacedMarket, starts: int, seed: int) -> PacingSearch:
    """Seek an equilibrium. A large market gets the quicker and rougher method first."""
    rng = stream(seed, "pacing")
    top = market.highest
    rows = len(market.lean)
    starts = 1 if is_unique(market) else starts
    if market.is_small:
        return _by_cooling(market, starts if rows <= _FEW_ROWS else 1, _MOST_TRIES, rng)
    schedule = schedule_for(market)
    outcomes = []
    for attempt in range(4 if rows <= _RETRIED_ROWS else 2):
        # A small budget on a much-searched keyword buys a sliver of one tie, which only a lottery
        # that starts wide can find. So that is tried before any random start.
        if attempt == 0 or (attempt == 1 and schedule.widths != PATIENT.widths):
            start = np.minimum(top, 1)
            stages = PATIENT if attempt else schedule
        else:  # Wide ties would wash out where a start began.
            start = top * np.exp(-rng.uniform(0, 5, len(top)))
            stages = PATIENT._replace(widths=PATIENT.widths[2:])
        outcome = outcome_of(market, find(market, start, stages))
        outcomes.append(outcome)
        if outcome.residual <= schedule.tolerance:
            break
    else:
        if rows <= _RETRIED_ROWS and len(top) <= MOST_COOLED:
            cooled = _by_cooling(market, 1, 1, rng)
            if cooled.reached:
                return cooled
        return PacingSearch(min(outcomes, key=lambda outcome: outcome.residual), False, [])
    revenues = [float(outcome.spend.sum())]
    if starts > 1:
        other = rough(market, top * np.exp(-rng.uniform(0, 3, len(top))), schedule.rough_passes + 2)
        spend = np.minimum(market.sweep(other).totals[:, SPEND], market.campaigns.budget)
        revenues.append(float(spend.sum()))
    return PacingSearch(outcome, True, revenues)
