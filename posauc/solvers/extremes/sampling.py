"""Estimate the count and the medians of the equilibria by sequential importance sampling.

1. Draw one of the listed rankings, with chances that a pilot sample sets.
2. Draw the score that prices the last slot. The losers' bids multiply out, so each score is drawn
   in proportion to the number of ways in which they can bid.
3. Draw the groups' levels from the bottom up, each from its interval as narrowed by those before.
4. Weight the draw by the inverse of its chance. The mean weight estimates the count, and weighted
   quantiles estimate the medians.
"""

from typing import NamedTuple

import numpy as np

from posauc.auctions.actions import action_above, last_action, level_of
from posauc.auctions.arrays import AuctionArrays
from posauc.runtime.arrays import Array, Floats, Ints
from posauc.runtime.first_use import prepare
from posauc.runtime.jit import allocating_kernel, inlined, step
from posauc.runtime.numba_internals import by_reference
from posauc.solvers.extremes.narrowing import narrow
from posauc.solvers.extremes.ranking import (
    GROUPS,
    HIGH,
    LOW,
    SETTERS,
    UNPLACED,
    PartialRanking,
    can_set,
    copy_box,
    entry_level,
    fill_terms,
    write_profile,
)
from posauc.solvers.extremes.search import Incumbents, RankingList, record
from posauc.solvers.extremes.space import Space
from posauc.solvers.result import PureEstimates


class Draws(NamedTuple):
    """Weighted draws. One that ends in no equilibrium has a log weight of minus infinity."""

    ranking: Ints  # ascending
    chance: Floats  # [draw, use]: uniform random numbers
    log_weight: Floats  # its mean, unlogged, is the number of equilibria with that ranking
    rows: Floats  # the same for the rows that a list would need, roughly
    totals: Floats  # [draw, metric]
    actions: Array  # [draw, bidder]


def log_profiles(arrays: AuctionArrays, space: Space) -> Floats:
    """Return, for each place in `space.strongest`, the log of the ways to bid from there on."""
    ways = np.log(np.diff(arrays.grid.start))[space.strongest]
    return np.append(ways[::-1].cumsum()[::-1], 0.0)


@inlined
def _choices(arrays: AuctionArrays, i: int, level: int) -> int:
    """Return how many of i's bids are at or below `level`."""
    return last_action(arrays.grid, i, level) - arrays.grid.start[i] + 1


@step
def _log_losers(
    arrays: AuctionArrays,
    space: Space,
    ranking: PartialRanking,
    log_ways: Floats,
    lowest: int,
    level: int,
) -> float:
    """Return the log of the ways in which the unplaced can all bid at or below `level`.

    Some of them cannot bid below `lowest`. `log_ways` is the result of `log_profiles`.
    """
    if level < lowest:
        return -np.inf
    total = 0.0
    place = 0
    while place < len(space.strongest) and space.top_level[space.strongest[place]] > level:
        if ranking.group_of[space.strongest[place]] == UNPLACED:
            total += np.log(max(_choices(arrays, space.strongest[place], level), 1))
        place += 1
    return total + log_ways[place]


@step
def _load(
    arrays: AuctionArrays,
    space: Space,
    ranking: PartialRanking,
    listing: RankingList,
    k: int,
    box: Ints,
) -> float:
    """Make listed ranking k the current one. Return the log of the ways to swap twins in it."""
    for i in range(len(ranking.group_of)):
        ranking.group_of[i] = UNPLACED
    groups = 0
    swaps = 0.0
    for position in range(listing.start[k + 1] - listing.start[k]):
        i = listing.member[listing.start[k] + position]
        g = listing.group[listing.start[k] + position]
        ranking.member[position] = i
        ranking.group_of[i] = g
        ranking.first[g + 1] = position + 1
        groups = g + 1
        twin = space.twin[i]
        together = 1
        while twin >= 0 and ranking.group_of[twin] == g:
            twin = space.twin[twin]
            together = together + 1
        swaps += np.log(space.twins_left[i] / together)
    ranking.state[GROUPS] = groups
    copy_box(box, listing.box[k], groups)
    for g in range(groups + 1):
        level = box[LOW, g] if g < groups else entry_level(arrays, ranking, box)
        fill_terms(arrays, space, ranking, g, level, False)
        if g < groups:
            fill_terms(arrays, space, ranking, g, level, True)
    return swaps


@step
def _draw_setters(
    arrays: AuctionArrays, space: Space, ranking: PartialRanking, level: int, chance: float
) -> int:
    """Draw how many of the unplaced bid `level`, given that it is their highest."""
    none = 1.0
    count = 0
    for j in range(len(ranking.group_of)):
        if can_set(arrays, space, ranking, j, level):
            none *= 1 - 1 / _choices(arrays, j, level)
    chance *= 1 - none  # The last stretch of (0, 1) is the case that none does.
    for j in range(len(ranking.group_of)):
        if can_set(arrays, space, ranking, j, level):
            share = 1 / _choices(arrays, j, level)
            count += chance < share
            chance = chance / share if chance < share else (chance - share) / (1 - share)
    return max(count, 1)


@step
def _draw_rest(
    arrays: AuctionArrays,
    space: Space,
    ranking: PartialRanking,
    box: Ints,
    log_ways: Floats,
    lowest: int,
    chance: float,
) -> float:
    """Draw the highest level of the unplaced. Return the log of their profiles in its interval."""
    g = ranking.state[GROUPS]
    low, high = box[LOW, g], box[HIGH, g]
    whole = _log_losers(arrays, space, ranking, log_ways, lowest, high)
    below = _log_losers(arrays, space, ranking, log_ways, lowest, low - 1)
    outside = min(np.exp(below - whole), 1.0)
    wanted = whole + np.log(outside + (1 - outside) * chance)
    while low < high:
        middle = (low + high) // 2
        if _log_losers(arrays, space, ranking, log_ways, lowest, middle) >= wanted:
            high = middle
        else:
            low = middle + 1
    box[LOW, g] = box[HIGH, g] = low
    return whole + np.log1p(-outside)


@allocating_kernel
def draw(
    arrays: AuctionArrays,
    space: Space,
    ranking: PartialRanking,
    listing: RankingList,
    log_ways: Floats,
    draws: Draws,
    best: Incumbents,
) -> None:
    """Fill in `draws` from their rankings and random numbers, and update the extremes in `best`."""
    arrays = by_reference(arrays)
    space = by_reference(space)
    ranking = by_reference(ranking)
    best = by_reference(best)
    listing = by_reference(listing)
    grid = arrays.grid
    swaps = 0.0
    lowest = 0
    listed_box = np.zeros((2, arrays.slots + 2), np.int64)
    box = np.zeros((2, arrays.slots + 2), np.int64)
    for k in range(len(draws.ranking)):
        if k == 0 or draws.ranking[k] != draws.ranking[k - 1]:
            swaps = _load(arrays, space, ranking, listing, draws.ranking[k], listed_box)
            lowest = 0
            for j in range(len(arrays.scale)):
                if ranking.group_of[j] == UNPLACED:
                    lowest = max(lowest, level_of(grid, j, grid.start[j]))
        groups = ranking.state[GROUPS]
        chance = draws.chance[k]
        copy_box(box, listed_box, groups)
        log_weight = swaps
        rows = np.exp(min(swaps, 50)) * (box[HIGH, groups] - box[LOW, groups] + 1)
        ranking.state[SETTERS] = 0
        if ranking.first[groups] == arrays.slots:
            log_weight += _draw_rest(arrays, space, ranking, box, log_ways, lowest, chance[-1])
            if box[LOW, groups]:
                ranking.state[SETTERS] = _draw_setters(
                    arrays, space, ranking, box[LOW, groups], chance[-2]
                )
        for g in range(groups - 1, -2, -1):  # The last turn only tests the finished profile.
            if not narrow(arrays, space, ranking, box).possible:
                log_weight = -np.inf
                break
            if g >= 0:
                i = ranking.member[ranking.first[g]]
                first = action_above(grid, i, box[LOW, g] - 1)
                options = last_action(grid, i, box[HIGH, g]) - first + 1
                if options <= 0:
                    log_weight = -np.inf
                    break
                box[LOW, g] = box[HIGH, g] = level_of(grid, i, first + int(chance[g] * options))
                log_weight += np.log(options)
                if g:  # One row of a list holds all the bids of the top group.
                    rows *= options
        if log_weight > -np.inf:
            if ranking.first[groups] > arrays.slots:
                log_weight += _log_losers(
                    arrays, space, ranking, log_ways, lowest, box[LOW, groups - 1] - 1
                )
            record(arrays, space, ranking, box, best, draws.totals[k])
            write_profile(arrays, space, ranking, box, draws.actions[k])
            draws.rows[k] = rows
        draws.log_weight[k] = log_weight
    ranking.state[SETTERS] = 0


# The weighted draws give the count and the medians, with 95% intervals.

_Z = 1.959964
_DRAWS = 2_000
_MOST_DRAWS = 20_000
_PILOT_PER_RANKING = 8
_LARGEST_PILOT = 40_000
# The sample grows, once, if a trial says that its effective size would be below this.
_WANTED = 400
# Below this effective sample size, the intervals cannot be trusted.
_TOO_FEW = 30


def _effective_size(weights: Floats) -> float:
    """Return the effective sample size of weighted draws."""
    return float(weights.sum() ** 2 / (weights @ weights))


def _median(values: Floats, weights: Floats) -> tuple[list[float], int]:
    """Return (median, low, high) by Woodruff's method, and the draw at the median."""
    order = np.argsort(values, kind="stable")
    share = weights / weights.sum()
    below = share[order].cumsum()

    def quantile(level: float) -> int:
        return int(order[min(int(np.searchsorted(below, level)), len(order) - 1)])

    # At the true median, a draw's indicator is a half away from its mean.
    margin = _Z * 0.5 / np.sqrt(_effective_size(weights))
    picks = [quantile(0.5), quantile(0.5 - margin), quantile(0.5 + margin)]
    return values[picks].tolist(), picks[0]


def _new_draws(arrays: AuctionArrays, rankings: Ints, chance: Floats) -> Draws:
    count = len(rankings)
    n = len(arrays.scale)
    log_weight, rows = np.zeros((2, count))
    actions = np.zeros((count, n), np.uint32)
    return Draws(rankings, chance, log_weight, rows, np.zeros((count, 4)), actions)


def prepare_draws(
    arrays: AuctionArrays,
    space: Space,
    ranking: PartialRanking,
    listing: RankingList,
    best: Incumbents,
) -> None:
    """Start to compile the sampling kernel, so that it compiles beside that of the search."""
    draws = _new_draws(arrays, np.zeros(1, np.int64), np.zeros((1, 1)))
    prepare(draw, arrays, space, ranking, listing, np.zeros(1), draws, best)


class _Sampler:
    """Draw equilibria from the listed rankings."""

    def __init__(
        self,
        arrays: AuctionArrays,
        space: Space,
        ranking: PartialRanking,
        listing: RankingList,
        best: Incumbents,
    ):
        self.arrays = arrays
        self.best = best
        self.arguments = (arrays, space, ranking, listing, log_profiles(arrays, space))

    def draws(self, rankings: Ints, rng: np.random.Generator) -> Draws:
        """Draw one equilibrium from each of the given rankings."""
        draws = _new_draws(
            self.arrays, rankings, rng.random((len(rankings), self.arrays.slots + 2))
        )
        draw(*self.arguments, draws, self.best)
        return draws

    def weighted(self, chances: Floats, count: int, rng: np.random.Generator) -> Draws:
        """Draw rankings by `chances` and an equilibrium of each, with weights for both steps."""
        draws = self.draws(np.sort(rng.choice(len(chances), count, p=chances)), rng)
        draws.log_weight[:] -= np.log(chances[draws.ranking])
        draws.rows[:] /= chances[draws.ranking]
        return draws


def _weights(draws: Draws) -> tuple[Floats, float]:
    """Return the weights relative to the largest, and the logarithm of the largest."""
    peak = float(draws.log_weight.max())
    return np.exp(draws.log_weight - (peak if peak > -np.inf else 0)), peak


def _ranking_chances(sampler: _Sampler, rankings: int, rng: np.random.Generator) -> Floats:
    """Return the chance with which to draw each ranking.

    It is mostly in proportion to the ranking's root mean square weight in a pilot sample, and is
    never close to 0.
    """
    each = max(1, min(max(_PILOT_PER_RANKING, _DRAWS // rankings), _LARGEST_PILOT // rankings))
    numbers = np.arange(rankings).repeat(each)
    logs = [
        sampler.draws(numbers[first : first + _DRAWS], rng).log_weight
        for first in range(0, len(numbers), _DRAWS)
    ]
    log_weight = np.concatenate(logs)
    if log_weight.max() == -np.inf:
        return np.full(rankings, 1 / rankings)
    weights = np.exp(log_weight - log_weight.max()).reshape(rankings, each)
    root_mean_square = np.sqrt((weights**2).mean(axis=1))
    tempered = np.sqrt(root_mean_square)
    return (
        0.7 * root_mean_square / root_mean_square.sum()
        + 0.15 * tempered / tempered.sum()
        + 0.15 / rankings
    )


def estimate(
    arrays: AuctionArrays,
    space: Space,
    ranking: PartialRanking,
    listing: RankingList,
    best: Incumbents,
    rng: np.random.Generator,
) -> PureEstimates | None:
    """Estimate the count and the medians. Return None if the effective sample size is too small.

    Pilot draws never enter the estimates.
    """
    sampler = _Sampler(arrays, space, ranking, listing, best)
    chances = _ranking_chances(sampler, int(listing.rankings[0]), rng)
    trial = _weights(sampler.weighted(chances, _DRAWS // 2, rng))[0]
    efficiency = _effective_size(trial) / len(trial) if trial.any() else 1e-9
    draws = sampler.weighted(chances, int(np.clip(_WANTED / efficiency, _DRAWS, _MOST_DRAWS)), rng)
    weights, peak = _weights(draws)
    if not weights.any() or _effective_size(weights) < _TOO_FEW:
        return None
    spread = _Z * weights.std(ddof=1) / np.sqrt(len(weights)) / weights.mean()
    log_count = peak + np.log(weights.mean()) + np.array([0, -spread, spread])
    kept = np.flatnonzero(weights)
    medians, picks = zip(
        *(_median(column[kept], weights[kept]) for column in draws.totals.T), strict=True
    )
    return PureEstimates(
        log10_count=log_count.clip(0) / np.log(10),
        median=np.array(medians),
        median_actions=draws.actions[kept[list(picks)]],
        actions=draws.actions[rng.permutation(kept)],
        worth=_effective_size(weights),
        rows=float(draws.rows.mean()),
    )
