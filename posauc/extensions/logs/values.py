"""Estimate values, and let the log say which habits of bidding fit.

Each bidder has a behaviour and a rate of revising, and the log as a whole gives their shares, by
expectation-maximisation. Results group the behaviours into four habits.

The prior over values is fixed: one that is fitted to the same
weights drifts upward, and then promises gains from reserves that lose money.
"""

from functools import partial
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from posauc.auctions.clearing import Entries, Pricing
from posauc.extensions.logs import behaviours
from posauc.extensions.logs.auctions import Auctions
from posauc.extensions.logs.behaviours import (
    BEHAVIOURS,
    CELLS,
    GRID,
    SLIP,
    STEP,
    Bidder,
    Evidence,
    new_work,
    weigh_behaviours,
)
from posauc.extensions.logs.curves import Histories, new_curve
from posauc.runtime.arrays import Array, Floats, Ints
from posauc.runtime.jit import inlined, kernel
from posauc.runtime.threads import cores, in_parallel

_RATES = np.array([0.0005, 0.08, 0.35, 0.92])
HABITS = ("fixed share", "learner", "balanced", "best reply")
STEADY, LEARNING, BALANCING, REPLYING = range(4)
_HABIT_OF_RULE = {
    behaviours.SHARE: STEADY,
    behaviours.LEARNER: LEARNING,
    behaviours.SETTLED: LEARNING,
    behaviours.BALANCED: BALANCING,
}
_HABIT = np.array([_HABIT_OF_RULE.get(rule, REPLYING) for rule, _ in BEHAVIOURS])
# A value is seldom under the highest bid, and less likely the further it is above.
_PRIOR = np.exp(-0.5 * (np.log(GRID) / np.where(GRID < 1, 0.1, 0.7)) ** 2) * np.where(
    GRID < 0.999, 0.3, 1
)
_PRIOR[GRID.searchsorted(0.999)] *= 0.75
# No behaviour is exactly right, so n revisions count as about 2 x sqrt(n), and the result is
# blurred.
_FULL_WEIGHT_UNTIL, _BLUR, _DOUBT = 4.0, 0.035, 0.03
_FITTED_BIDDERS, _PRIOR_BIDDERS, _NEGLIGIBLE, _CONVERGED = 3_000, 4.0, 0.004, 1e-5
# A belief is kept as the values at these points of the normal distribution.
SCORES = np.array([-2.6, -1.6449, -1.1, -0.55, 0.0, 0.55, 1.1, 1.6449, 2.6])
LEVELS = np.array([NormalDist().cdf(score) for score in SCORES])
LOW, MIDDLE, HIGH = 1, 4, 7


class Beliefs(NamedTuple):
    value: Floats  # [bidder, `SCORES`], in increments
    habit: Floats  # [bidder, `HABITS`]: probabilities


class _Found(NamedTuple):
    fit: Floats  # [bidder, behaviour, rate]: the likelihood of each habit, up to a factor
    posterior: Floats  # [bidder, cell]


def _usual_shares() -> Floats:
    """[behaviour, rate]. The habits are equally likely, and only a fixed share goes without
    revising.
    """
    shares = np.ones((len(BEHAVIOURS), len(_RATES)))
    shares[:, 0] = 6 * (_HABIT == STEADY)
    return shares / np.bincount(_HABIT, shares.sum(axis=1))[_HABIT, None] / len(HABITS)


@inlined
def _combine(found: Evidence, shares: Floats, logs: Floats, fit: Floats, posterior: Floats) -> None:
    moves, stays = found.counts[0], found.counts[1]
    power, most = min(1.0, np.sqrt(_FULL_WEIGHT_UNTIL / (moves + 1))), -np.inf
    for behaviour in range(len(shares)):
        for cell in range(CELLS if shares[behaviour, 1] else 0):
            found.density[behaviour, cell] = np.log(found.density[behaviour, cell] + 1e-300)
        for k in range(len(_RATES)):
            moved = moves * np.log(_RATES[k])
            lazy = np.log(1 - _RATES[k])
            content = np.log(1 - SLIP * _RATES[k])
            for cell in range(CELLS if shares[behaviour, k] else 0):
                stayed = stays * lazy + found.content[behaviour, cell] * (content - lazy)
                logs[behaviour, k, cell] = power * (found.density[behaviour, cell] + moved + stayed)
                most = max(most, logs[behaviour, k, cell])
    for behaviour in range(len(shares)):
        for k in range(len(_RATES)):
            for cell in range(CELLS if shares[behaviour, k] else 0):
                if logs[behaviour, k, cell] > most - 20:
                    weight = np.exp(logs[behaviour, k, cell] - most) * _PRIOR[cell]
                    fit[behaviour, k] += weight
                    posterior[cell] += weight * shares[behaviour, k]


@kernel
def _weigh(
    pricing: Pricing,
    entries: Entries,
    histories: Histories,
    given: tuple,
    space: tuple,
    out: _Found,
) -> None:
    (numbers, top, least_share, shares, used), (logs, inner) = given, space
    for k, number in enumerate(numbers):
        weigh_behaviours(
            pricing, entries, histories, number, Bidder(top[number], least_share), used, inner
        )
        _combine(inner[0], shares, logs, out.fit[k], out.posterior[k])


def least_share(auctions: Auctions) -> float:
    """Who pays its own bid has more reason to shade it, and under VCG there is none."""
    rules = auctions.terms.rules
    return 0.4 if rules.first_price else 0.65 if rules.truthful else 0.58


def _weighed(auctions: Auctions, shares: Floats, numbers: Ints) -> _Found:
    pricing, entries, histories = auctions.terms.pricing, auctions.today[0], auctions.histories
    out = _Found(np.zeros((len(numbers), *shares.shape)), np.zeros((len(numbers), CELLS)))
    inner = (*new_work(pricing), new_curve(pricing, entries, histories))
    given = numbers, auctions.top_bid.clip(1), least_share(auctions), shares, shares[:, 1] > 0
    _weigh(pricing, entries, histories, given, (np.zeros((*shares.shape, CELLS)), inner), out)
    return out


def fit_shares(auctions: Auctions, left_out: Array) -> Floats:
    """[behaviour, rate]: their shares of the bidders. Those that hardly occur get 0."""
    counted = (auctions.top_bid > 0) & (auctions.batch.bidders["row"].to_numpy() >= 0)
    numbers = np.flatnonzero(counted & ~left_out)[:_FITTED_BIDDERS]
    shares = usual = _usual_shares()
    parts = in_parallel(partial(_weighed, auctions, usual), np.array_split(numbers, cores()))
    fit = np.concatenate([part.fit for part in parts]).reshape(len(numbers), usual.size)
    before = np.zeros_like(shares)
    while np.abs(shares - before).max() > _CONVERGED:
        counts = shares * ((1 / (fit @ shares.ravel())) @ fit).reshape(shares.shape)
        before = shares
        shares = (counts + _PRIOR_BIDDERS * usual) / (len(numbers) + _PRIOR_BIDDERS)
    kept = (shares.sum(axis=1) >= _NEGLIGIBLE) | (_HABIT == STEADY)
    return shares * kept[:, None] / shares[kept].sum()


def habit_shares(shares: Floats) -> dict[str, float]:
    return dict(zip(HABITS, np.bincount(_HABIT, shares.sum(axis=1)).round(4).tolist(), strict=True))


def _quantiles(posterior: Floats) -> Floats:
    """As multiples of the highest bid. Blurring moves no weight under that bid."""
    place = np.log(GRID)
    blur = np.exp(-0.5 * ((place[:, None] - place) / _BLUR) ** 2) * (
        (place > -1e-9) | (place[:, None] < -1e-9)
    )
    weight = (posterior / posterior.sum(axis=1, keepdims=True)) @ (
        blur / blur.sum(axis=1, keepdims=True)
    )
    weight = (1 - _DOUBT) * weight + _DOUBT * _PRIOR / GRID / (_PRIOR / GRID).sum()
    below, rows = weight.cumsum(axis=1), np.arange(len(weight))
    found = np.empty((len(weight), len(SCORES)))
    for k, level in enumerate(LEVELS):
        cell = (below < level).sum(axis=1).clip(0, CELLS - 1)
        found[:, k] = place[cell] + STEP * (0.5 - (below[rows, cell] - level) / weight[rows, cell])
        found[:, k] = np.where(place[cell] > -1e-9, found[:, k].clip(0), found[:, k])
    return np.exp(found)


def beliefs_of(auctions: Auctions, shares: Floats) -> Beliefs:
    count = len(auctions.top_bid)
    value, habit = np.empty((count, len(SCORES))), np.empty((count, len(HABITS)))
    for first in range(0, count, 20_000):
        found = _weighed(auctions, shares, numbers := np.arange(first, min(first + 20_000, count)))
        value[numbers] = _quantiles(found.posterior) * auctions.top_bid[numbers, None]
        habit[numbers] = (found.fit * shares).sum(axis=2) @ np.eye(len(HABITS))[_HABIT]
    # One who never bids has a value under the lowest price that it passed up.
    entries, out = auctions.today
    lowest = np.where(out.clicks > 0, np.maximum(entries.score, 0), np.inf)
    entry = np.minimum.reduceat(lowest, auctions.start[:-1])[auctions.auction] / entries.weight
    full = np.add.reduceat(out.clicks > 0, auctions.start[:-1])[auctions.auction] >= len(
        auctions.terms.effects
    )
    passed = auctions.total(np.maximum(np.where(full, entry, 0), entries.reserve)) / auctions.total(
        1.0
    )
    idle = auctions.top_bid == 0
    value[idle] = passed[idle, None] * LEVELS
    return Beliefs(value, habit / habit.sum(axis=1, keepdims=True))
