"""Estimate each bidder's value, and let the log say which habits of bidding fit.

Each bidder has a hidden behaviour, a rate of revising its bid, and a value. Results group the
behaviours into four habits.

1. `fit_shares` fits the shares of the behaviours and rates to the whole log, by
   expectation-maximisation.
2. `beliefs_of` takes those shares as each bidder's prior, and gives the quantiles of its posterior
   value.

The prior over values is fixed. One that is fitted to the same bids drifts upward, and then promises
gains from reserves that lose money.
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
    BidLikelihood,
    BidScale,
    new_work,
    weigh_behaviours,
)
from posauc.extensions.logs.curves import Histories, new_curve
from posauc.runtime.arrays import Array, Floats, Ints
from posauc.runtime.jit import inlined, kernel
from posauc.runtime.threads import cores, in_parallel

_RATES = np.array([0.0005, 0.08, 0.35, 0.92])  # the chances of revising the bid in a round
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
# No behaviour is exactly right, so n revisions count as about 2 x sqrt(n). The posterior is then
# blurred, and mixed with a little of the prior.
_FULL_WEIGHT_UNTIL = 4.0
_BLUR = 0.035
_DOUBT = 0.03
_FITTED_BIDDERS = 3_000  # the sample that the shares are fitted to
_PRIOR_BIDDERS = 4.0  # the weight of the prior shares
_NEGLIGIBLE = 0.004  # A behaviour with a smaller share is dropped.
_CONVERGED = 1e-5
_BIDDERS_AT_ONCE = 20_000
# A belief is kept as its quantiles at these standard normal scores.
SCORES = np.array([-2.6, -1.6449, -1.1, -0.55, 0.0, 0.55, 1.1, 1.6449, 2.6])
LEVELS = np.array([NormalDist().cdf(score) for score in SCORES])
LOW, MIDDLE, HIGH = 1, 4, 7


class Beliefs(NamedTuple):
    """Holds each bidder's posterior."""

    value: Floats  # [bidder, `SCORES`], in increments
    habit: Floats  # [bidder, `HABITS`]: probabilities


class _Marginals(NamedTuple):
    """Holds the likelihoods, summed over values and over behaviours."""

    fit: Floats  # [bidder, behaviour, rate]: the likelihood of each habit, up to a factor
    posterior: Floats  # [bidder, cell]


def _usual_shares() -> Floats:
    """Return the prior shares, by behaviour and rate.

    The habits are equally likely, and only a fixed share goes without revising.
    """
    shares = np.ones((len(BEHAVIOURS), len(_RATES)))
    shares[:, 0] = 6 * (_HABIT == STEADY)
    return shares / np.bincount(_HABIT, shares.sum(axis=1))[_HABIT, None] / len(HABITS)


@inlined
def _combine(
    likelihood: BidLikelihood, shares: Floats, logs: Floats, fit: Floats, posterior: Floats
) -> None:
    """Add one bidder's tempered likelihood, times the priors, to its `fit` and `posterior`.

    Behaviours and rates with a share of 0 are skipped. `logs` is scratch space.
    """
    moves, stays = likelihood.counts[0], likelihood.counts[1]
    power = min(1.0, np.sqrt(_FULL_WEIGHT_UNTIL / (moves + 1)))
    highest = -np.inf
    for behaviour in range(len(shares)):
        for cell in range(CELLS if shares[behaviour, 1] else 0):
            likelihood.density[behaviour, cell] = np.log(
                likelihood.density[behaviour, cell] + 1e-300
            )
        for k in range(len(_RATES)):
            moved = moves * np.log(_RATES[k])
            lazy = np.log(1 - _RATES[k])
            content = np.log(1 - SLIP * _RATES[k])
            for cell in range(CELLS if shares[behaviour, k] else 0):
                stayed = stays * lazy + likelihood.content[behaviour, cell] * (content - lazy)
                logs[behaviour, k, cell] = power * (
                    likelihood.density[behaviour, cell] + moved + stayed
                )
                highest = max(highest, logs[behaviour, k, cell])
    for behaviour in range(len(shares)):
        for k in range(len(_RATES)):
            for cell in range(CELLS if shares[behaviour, k] else 0):
                if logs[behaviour, k, cell] > highest - 20:
                    weight = np.exp(logs[behaviour, k, cell] - highest) * _PRIOR[cell]
                    fit[behaviour, k] += weight
                    posterior[cell] += weight * shares[behaviour, k]


@kernel
def _weigh(
    pricing: Pricing,
    entries: Entries,
    histories: Histories,
    given: tuple,
    space: tuple,
    out: _Marginals,
) -> None:
    """Fill `out` for each of the bidders whose numbers are given."""
    numbers, top, least_share, shares, used = given
    logs, inner = space
    for k, number in enumerate(numbers):
        weigh_behaviours(
            pricing, entries, histories, number, BidScale(top[number], least_share), used, inner
        )
        _combine(inner[0], shares, logs, out.fit[k], out.posterior[k])


def least_share(auctions: Auctions) -> float:
    """Return the lowest share of its value that a bidder usually bids.

    A bidder that pays its bid has more reason to shade it, and under VCG it has none.
    """
    rules = auctions.terms.rules
    return 0.4 if rules.first_price else 0.65 if rules.truthful else 0.58


def _weighed(auctions: Auctions, shares: Floats, numbers: Ints) -> _Marginals:
    """Weigh the behaviours and values of the bidders with those `numbers`."""
    pricing, entries, histories = auctions.terms.pricing, auctions.today[0], auctions.histories
    out = _Marginals(np.zeros((len(numbers), *shares.shape)), np.zeros((len(numbers), CELLS)))
    inner = (*new_work(pricing), new_curve(pricing, entries, histories))
    given = numbers, auctions.top_bid.clip(1), least_share(auctions), shares, shares[:, 1] > 0
    _weigh(pricing, entries, histories, given, (np.zeros((*shares.shape, CELLS)), inner), out)
    return out


def fit_shares(auctions: Auctions, left_out: Array) -> Floats:
    """Estimate the share of bidders with each behaviour and rate. Rare behaviours get 0."""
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
    """Sum the shares of the behaviours and rates by habit."""
    return dict(zip(HABITS, np.bincount(_HABIT, shares.sum(axis=1)).round(4).tolist(), strict=True))


def _quantiles(posterior: Floats) -> Floats:
    """Return each posterior's quantiles at `LEVELS`, as multiples of the highest bid.

    Blurring moves no weight from above that bid to under it.
    """
    log_value = np.log(GRID)
    blur = np.exp(-0.5 * ((log_value[:, None] - log_value) / _BLUR) ** 2) * (
        (log_value > -1e-9) | (log_value[:, None] < -1e-9)
    )
    weight = (posterior / posterior.sum(axis=1, keepdims=True)) @ (
        blur / blur.sum(axis=1, keepdims=True)
    )
    weight = (1 - _DOUBT) * weight + _DOUBT * _PRIOR / GRID / (_PRIOR / GRID).sum()
    below, rows = weight.cumsum(axis=1), np.arange(len(weight))
    quantiles = np.empty((len(weight), len(SCORES)))
    for k, level in enumerate(LEVELS):
        cell = (below < level).sum(axis=1).clip(0, CELLS - 1)
        quantiles[:, k] = log_value[cell] + STEP * (
            0.5 - (below[rows, cell] - level) / weight[rows, cell]
        )
        quantiles[:, k] = np.where(
            log_value[cell] > -1e-9, quantiles[:, k].clip(0), quantiles[:, k]
        )
    return np.exp(quantiles)


def _entry_prices(auctions: Auctions) -> Floats:
    """Return the bid that would have won each bidder the last slot, as a mean over its searches."""
    entries, outcome = auctions.today
    shown = outcome.clicks > 0
    starts = auctions.start[:-1]
    scores = np.where(shown, np.maximum(entries.score, 0), np.inf)
    to_beat = np.minimum.reduceat(scores, starts)[auctions.auction] / entries.weight
    full = np.add.reduceat(shown, starts)[auctions.auction] >= len(auctions.terms.effects)
    return auctions.mean(np.maximum(np.where(full, to_beat, 0), entries.reserve))


def beliefs_of(auctions: Auctions, shares: Floats) -> Beliefs:
    """Return each bidder's posterior, given the `shares` of behaviours and rates in the log."""
    count = len(auctions.top_bid)
    value = np.empty((count, len(SCORES)))
    habit = np.empty((count, len(HABITS)))
    for first in range(0, count, _BIDDERS_AT_ONCE):
        numbers = np.arange(first, min(first + _BIDDERS_AT_ONCE, count))
        fit, posterior = _weighed(auctions, shares, numbers)
        value[numbers] = _quantiles(posterior) * auctions.top_bid[numbers, None]
        habit[numbers] = (fit * shares).sum(axis=2) @ np.eye(len(HABITS))[_HABIT]
    # A bidder that never bids has a value that is uniform under the price that it passed up.
    idle = auctions.top_bid == 0
    value[idle] = _entry_prices(auctions)[idle, None] * LEVELS
    return Beliefs(value, habit / habit.sum(axis=1, keepdims=True))
