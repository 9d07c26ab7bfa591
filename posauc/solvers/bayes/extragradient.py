"""Reduce regret by Korpelevich's extragradient method on the bidders' distributions of bids.

Best replies cycle, so the method looks one step ahead before it moves. Each iteration does this:

1. Take a trial step from the current profile, by the payoffs there.
2. Take the real step from the same profile, by the payoffs at the trial.
3. Set the next stride by how fast the payoffs changed between the two.

A step is a proximal best reply: it maximises the payoff less a quadratic penalty on the distance
moved. A cumulative profile must not fall, so the step is found by pooling adjacent violators. Every
so often the method restarts from the mean of its trials, if that has less regret.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from posauc.runtime.arrays import Floats, Ints
from posauc.runtime.jit import inlined, kernel, step
from posauc.solvers.algebra.linear import copy_into
from posauc.solvers.bayes.game import (
    CLICKS,
    COST,
    BayesGame,
    PassScratch,
    actions_of_kind,
    fill_payoffs,
    new_scratch,
    values_of_kind,
)

# These are the rows of `profiles`. The last is no profile: it weighs each action in the penalty.
NOW, TRIAL, MEAN, BEST, STIFFNESS = range(5)
# A pool is a run of actions with one cumulative probability. Its first four columns are sums over
# them: what the next higher bid adds in clicks and in cost, the penalty's weight, and that weight
# times the current probability.
_MORE_CLICKS, _MORE_COST, _WEIGHT, _ANCHOR, _CHANCE = range(5)
_CHECK_EVERY, _RESTART_EVERY = 8, 128
_FIRST_STRIDE = 0.05
_CAUTION = 0.7
_LEAST_STIFFNESS = 0.003


class _Iterates(NamedTuple):
    """These are the profiles that the method holds, with their payoffs and scratch space."""

    profiles: Floats  # [row, action]
    payoffs: Floats  # [NOW or TRIAL, CLICKS or COST, action]
    pools: Floats  # [pool, column]
    ends: Ints  # [pool]: its last action; `_regret` uses it for its hull


@inlined
def _quantile(game: BayesGame, kind: int, chance: float) -> int:
    """Return the index of the kind's first value whose cumulative probability reaches `chance`."""
    low, high = game.value_start[kind], game.value_start[kind + 1] - 1
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if game.cdf[middle] < chance else (low, middle)
    return low


@inlined
def _pooled_chance(game: BayesGame, kind: int, pool: Floats, least: float) -> float:
    """Return the pool's best cumulative probability, from `least` to 1.

    The value at that quantile gains as much by the higher bid as the penalty takes away.
    """
    first = low = game.value_start[kind]
    high = game.value_start[kind + 1] - 1
    pull = pool[_ANCHOR] + pool[_MORE_COST]
    while low < high:
        middle = (low + high) >> 1
        further = pull - pool[_MORE_CLICKS] * game.value[middle] > pool[_WEIGHT] * game.cdf[middle]
        low, high = (middle + 1, high) if further else (low, middle)
    chance = (pull - pool[_MORE_CLICKS] * game.value[low]) / pool[_WEIGHT]
    return min(max(chance, game.cdf[low - 1] if low > first else 0.0, least), 1.0)


@step
def _reply(game: BayesGame, state: _Iterates, payoffs: Floats, stride: float, out: Floats) -> None:
    """Set `out` to the proximal best reply from the profile NOW, which may be `out` itself."""
    now = state.profiles[NOW]
    pools, ends = state.pools, state.ends
    for kind in range(len(game.count)):
        first, last = game.grid.start[kind], game.grid.start[kind + 1] - 1
        count = 0
        for action in range(first, last):
            pool = pools[count]
            weight = state.profiles[STIFFNESS, action] / stride
            pool[_MORE_CLICKS] = payoffs[CLICKS, action + 1] - payoffs[CLICKS, action]
            pool[_MORE_COST] = payoffs[COST, action + 1] - payoffs[COST, action]
            pool[_WEIGHT] = weight
            pool[_ANCHOR] = weight * now[action]
            pool[_CHANCE] = _pooled_chance(game, kind, pool, game.least[action])
            # Merge this pool into the one before it for as long as the profile would fall.
            while count and pools[count - 1, _CHANCE] > pools[count, _CHANCE]:
                count -= 1
                for column in range(_CHANCE):
                    pools[count, column] += pools[count + 1, column]
                pools[count, _CHANCE] = _pooled_chance(game, kind, pools[count], game.least[action])
            ends[count] = action
            count += 1
        for k in range(count):
            for action in range(ends[k - 1] + 1 if k else first, ends[k] + 1):
                out[action] = pools[k, _CHANCE]
        out[last] = 1.0


@step
def _regret(game: BayesGame, profile: Floats, payoffs: Floats, hull: Ints) -> float:
    """Return the largest regret of any kind, in time nearly linear in the bids and values.

    The best bids of rising values lie along the lower convex hull of cost against clicks.
    """
    clicks, cost = payoffs[CLICKS], payoffs[COST]
    worst = 0.0
    for kind in range(len(game.count)):
        size = 0
        gain = chance_before = mean_before = 0.0
        # Build the hull, and subtract what the profile earns.
        for a in range(game.grid.start[kind], game.grid.start[kind + 1]):
            while size > 1:
                last, before = hull[size - 1], hull[size - 2]
                chord = (cost[a] - cost[before]) * (clicks[last] - clicks[before])
                if chord > (cost[last] - cost[before]) * (clicks[a] - clicks[before]):
                    break
                size -= 1
            hull[size] = a
            size += 1
            k = _quantile(game, kind, profile[a])
            mean = game.partial_mean[k] - (game.cdf[k] - profile[a]) * game.value[k]
            gain -= (mean - mean_before) * clicks[a] - (profile[a] - chance_before) * cost[a]
            chance_before, mean_before = profile[a], mean
        # Add what each value earns by its best bid.
        vertex = 0
        chance_before = 0.0
        for k in range(game.value_start[kind], game.value_start[kind + 1]):
            best = game.value[k] * clicks[hull[vertex]] - cost[hull[vertex]]
            while vertex + 1 < size:
                profit = game.value[k] * clicks[hull[vertex + 1]] - cost[hull[vertex + 1]]
                if not profit >= best - 1e-15:
                    break
                vertex += 1
                best = profit
            gain += (game.cdf[k] - chance_before) * best
            chance_before = game.cdf[k]
        worst = max(worst, gain)
    return worst


@step
def _lipschitz_estimate(game: BayesGame, state: _Iterates) -> float:
    """Return how much the incentives changed over the trial step, divided by its length."""
    profiles = state.profiles
    now, trial = state.payoffs[NOW], state.payoffs[TRIAL]
    moved = changed = 1e-300
    for kind in range(len(game.count)):
        k = game.value_start[kind]
        for a in range(game.grid.start[kind], game.grid.start[kind + 1] - 1):
            while game.cdf[k] < profiles[TRIAL, a]:
                k += 1
            clicks = trial[CLICKS, a + 1] - trial[CLICKS, a] - now[CLICKS, a + 1] + now[CLICKS, a]
            cost = trial[COST, a + 1] - trial[COST, a] - now[COST, a + 1] + now[COST, a]
            change = game.value[k] * clicks - cost
            move = profiles[TRIAL, a] - profiles[NOW, a]
            moved += profiles[STIFFNESS, a] * move * move
            changed += change * change / profiles[STIFFNESS, a] if move else 0.0
    return np.sqrt(changed / moved)


@kernel
def _trial_step(game: BayesGame, state: _Iterates, stride: float, reweigh: bool) -> None:
    """Set the TRIAL profile. With `reweigh`, first bring the stiffness up to date.

    Where bids seldom win, incentives are faint, so the stiffness is low and steps are longer.
    """
    if reweigh:
        clicks = state.payoffs[NOW, CLICKS]
        for kind in range(len(game.count)):
            last = game.grid.start[kind + 1] - 1
            for a in range(game.grid.start[kind], last):
                share = clicks[min(a + 2, last)] / max(clicks[last], 1e-300)
                state.profiles[STIFFNESS, a] = _LEAST_STIFFNESS + share
    _reply(game, state, state.payoffs[NOW], stride, state.profiles[TRIAL])


@kernel
def _real_step(
    game: BayesGame, state: _Iterates, stride: float, mean_weight: float
) -> tuple[float, float]:
    """Step by the payoffs at the trial, unless they changed too fast for this stride.

    Return the next stride, and the total weight of the trials in the MEAN profile.
    """
    profiles = state.profiles
    safe_stride = _CAUTION / _lipschitz_estimate(game, state)
    if stride < 1.5 * safe_stride:
        _reply(game, state, state.payoffs[TRIAL], stride, profiles[NOW])
        mean_weight += stride
        for a in range(len(game.least)):
            profiles[MEAN, a] += stride / mean_weight * (profiles[TRIAL, a] - profiles[MEAN, a])
    return min(1.1 * stride, safe_stride, 1e6), mean_weight


@kernel
def _iterate(
    game: BayesGame, state: _Iterates, scratch: PassScratch, aim: float, passes: int, stride: float
) -> float:
    """Run the method until the regret is at most `aim`, and return the least regret seen."""
    profiles, payoffs = state.profiles, state.payoffs
    least_regret = np.inf
    mean_weight = 0.0
    for iteration in range(passes // 2):
        fill_payoffs(game, profiles[NOW], scratch, payoffs[NOW])
        checking = iteration % _CHECK_EVERY == 0
        if checking:
            regret = _regret(game, profiles[NOW], payoffs[NOW], state.ends)
            if iteration % _RESTART_EVERY == 0 and mean_weight:
                mean_weight = 0.0
                fill_payoffs(game, profiles[MEAN], scratch, payoffs[TRIAL])
                regret_of_mean = _regret(game, profiles[MEAN], payoffs[TRIAL], state.ends)
                if regret_of_mean < regret:
                    regret = regret_of_mean
                    copy_into(profiles[NOW], profiles[MEAN])
                    fill_payoffs(game, profiles[NOW], scratch, payoffs[NOW])
            if regret < least_regret:
                least_regret = regret
                copy_into(profiles[BEST], profiles[NOW])
            if least_regret <= aim:
                break
        _trial_step(game, state, stride, checking)
        fill_payoffs(game, profiles[TRIAL], scratch, payoffs[TRIAL])
        stride, mean_weight = _real_step(game, state, stride, mean_weight)
    return least_regret


def _new_iterates(start: Floats) -> _Iterates:
    size = len(start)
    payoffs = np.zeros((2, 2, size))
    return _Iterates(np.tile(start, (5, 1)), payoffs, np.zeros((size, 5)), np.zeros(size, np.int64))


def search(
    game: BayesGame, start: Floats, aim: float, passes: int, stride: float = _FIRST_STRIDE
) -> tuple[Floats, float]:
    """Return the profile of least regret within that many passes, and that regret.

    `stride` is the length of the first step that is tried.
    """
    state = _new_iterates(start)
    regret = _iterate(game, state, new_scratch(game), aim, passes, stride)
    return state.profiles[BEST].clip(0, 1), regret


def search_by(
    game: BayesGame,
    fill: Callable[[Floats, Floats, bool], float],
    start: Floats,
    aim: float,
    passes: int,
) -> Floats:
    """Return the profile of least regret, with payoffs from a Python function.

    `fill(profile, out, with_regret)` sets the payoffs, and returns the regret if asked to.
    """
    state = _new_iterates(start)
    profiles, payoffs = state.profiles, state.payoffs
    stride = _FIRST_STRIDE
    least_regret = np.inf
    mean_weight = 0.0
    for iteration in range(passes // 2):
        checking = iteration % _CHECK_EVERY == 0
        regret = fill(profiles[NOW], payoffs[NOW], checking)
        if iteration % _RESTART_EVERY == 0 and mean_weight:
            mean_weight = 0.0
            regret_of_mean = fill(profiles[MEAN], payoffs[TRIAL], True)
            if regret_of_mean < regret:
                regret = regret_of_mean
                profiles[NOW] = profiles[MEAN]
                payoffs[NOW] = payoffs[TRIAL]
        if checking and regret < least_regret:
            least_regret = regret
            profiles[BEST] = profiles[NOW]
        if least_regret <= aim:
            break
        _trial_step(game, state, stride, True)
        fill(profiles[TRIAL], payoffs[TRIAL], False)
        stride, mean_weight = _real_step(game, state, stride, mean_weight)
    return profiles[BEST].clip(0, 1)


def shaded(game: BayesGame, share: float) -> Floats:
    """Return the profile in which every value bids that share of the way up from its reserve."""
    grid = game.grid
    parts = []
    for kind, reserve in enumerate(grid.reserve):
        value = game.value[values_of_kind(game, kind)]
        chance = np.diff(game.cdf[values_of_kind(game, kind)], prepend=0)
        bids = grid.bid[actions_of_kind(game, kind), None]
        wanted = np.where(value < reserve, 0, reserve + share * (value - reserve))
        # Spreading each value over its two nearest bids leaves no gaps between the bids in use.
        spread = len(value) * len(bids) < 5e6
        at_most = (bids + 1 - wanted).clip(0, 1) if spread else 1.0 * (bids >= wanted)
        if grid.first[kind] > grid.start[kind]:  # The first action stays out.
            at_most[0] = value < reserve
        parts.append(np.append((at_most @ chance)[:-1], 1.0))
    return np.maximum(np.concatenate(parts), game.least).clip(0, 1)
