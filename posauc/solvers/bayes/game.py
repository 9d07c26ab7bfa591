"""Put an auction with private values in arrays, and compute each bid's clicks and cost.

Identical bidders are one "kind", and bid alike. A profile is cumulative: for each action of each
kind, it holds the probability of that action or a lower one.

A bid costs its amount, less what the second price saves. The saving is a sum over the sets of
rivals that can stand above the bid, and for each set it grows by one term with each increment. So
one sweep up a kind's bids gives all their payoffs, in time linear in the bids:

1. For each set, keep the running sum of the probabilities that all other rivals are low enough to
   save one more increment.
2. At each bid, multiply that by the probability that the set stands above, and add up the sets.
3. Treat random ties as an integral over the bidder's own tie-break number. The integrand is a
   polynomial, so Gauss-Legendre quadrature is exact. For rare ties, fewer points reach 1e-13.

The sweep drops the sets with a member that never bids so high.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from posauc.agg.auction import gauss_legendre
from posauc.auctions.bid_grid import BidGrid, build_grid
from posauc.auctions.rules import Rules
from posauc.runtime.arrays import Floats, Ints, offsets
from posauc.runtime.errors import PosaucError
from posauc.runtime.jit import inlined, step, unsigned, vectorised
from posauc.settings.distributions import Values
from posauc.settings.setting import Setting

MAX_BIDDERS = 100
# This limits the sets of rivals times the bids, which is the work of one pass at second price.
MAX_WORK = 100_000_000
CLICKS, COST = range(2)
# Probabilities get this floor, so that a product over all rivals can be divided by some of them.
_FLOOR = 1e-30
_NEGLIGIBLE = 1e-13
_FACTOR, _ABOVE, _TIED = range(3)
# A block has its first set, its first smaller set, its length, the kind that it adds, how many
# bidders of that kind it adds, and the size of its sets.
_FIRST, _SMALLER, _LENGTH, _KIND, _ADDED, _SIZE = range(6)


class RivalSets(NamedTuple):
    """These are all multisets of kinds that can stand above a slot, the empty one first.

    They are stored by size, and made in blocks. A block adds some bidders of one kind to a run of
    smaller sets of earlier kinds. Kinds that can rank higher come earlier, so the blocks that
    matter at a level are the first ones.
    """

    block: Ints  # [block, column]
    ways: Floats  # [bidder's kind, block]: the ways to pick the added bidders among the rivals
    total: int  # the number of sets


class BayesGame(NamedTuple):
    """This is what kernels need of the auction. Each kind is one bidder of `grid`."""

    grid: BidGrid
    count: Ints  # type: ignore[assignment]  # [kind]: its number of bidders
    quality: Floats  # [kind]
    effect: Floats  # [slot]
    scale: Floats  # [kind]: its expected value of the top slot
    value_start: Ints  # [kind]: its first entry in the next three arrays
    value: Floats
    cdf: Floats  # the probability of that value or a lower one
    partial_mean: Floats  # the mean of the value, counting those above that one as 0
    least: Floats  # [action]: the profile when every value bids its ceiling, a lower bound
    last_action: Ints  # [level, kind]: its highest action at that level or below, or -1
    quadrature: Floats  # [number of points, point or weight, k]
    sets: RivalSets
    first_price: bool


class PassScratch(NamedTuple):
    """This is the scratch space of `fill_payoffs`."""

    by_kind: Floats  # [_FACTOR, _ABOVE or _TIED, kind]
    product: Floats  # [set]
    saving: Floats  # [set]
    position: Floats  # [slot]: its probability


def actions_of_kind(game: BayesGame, kind: int) -> slice:
    """Return the kind's part of an array by action."""
    return slice(game.grid.start[kind], game.grid.start[kind + 1])


def values_of_kind(game: BayesGame, kind: int) -> slice:
    """Return the kind's part of an array by value."""
    return slice(game.value_start[kind], game.value_start[kind + 1])


def chances(game: BayesGame, profile: Floats, kind: int) -> Floats:
    """Return a kind's joint probabilities by [value, action], if higher values bid higher."""
    value_cdf = game.cdf[values_of_kind(game, kind), None]
    joint_cdf = np.minimum(value_cdf, profile[actions_of_kind(game, kind)])
    return np.diff(np.diff(joint_cdf, axis=0, prepend=0), axis=1, prepend=0).clip(0)


def kinds_of(values: Sequence[Values], quality: Floats, rules: Rules) -> Ints:
    """Return each bidder's kind. `quality` may hold a row of several traits for each bidder."""
    if rules.ties == "lexicographic":  # The order of the bidders tells them all apart.
        return np.arange(len(values))
    numbers: dict[tuple, int] = {}
    keys = (
        (distribution.value.tobytes(), distribution.chance.tobytes(), traits.tobytes())
        for distribution, traits in zip(values, quality, strict=True)
    )
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys])


@cache
def _quadrature_table(most: int) -> Floats:
    """Pack the rules of up to `most` points into one array, which a kernel can read."""
    table = np.zeros((most + 1, 2, most))
    for count in range(1, most + 1):
        table[count, :, :count] = gauss_legendre(count)
    return table


def _rival_sets(count: Ints, slots: int, top_level: Ints) -> RivalSets:
    """List the sets of fewer than `slots` bidders, given each kind's highest level."""
    sets_by_size = [1] + [0] * (slots - 1)
    rows = []
    for kind in np.argsort(-top_level, kind="stable"):
        earlier = sets_by_size.copy()
        for size in range(1, slots):
            for added in range(1, min(size, count[kind]) + 1):
                length = earlier[size - added]
                if length:
                    rows.append((sets_by_size[size], 0, length, kind, added, size))
                    sets_by_size[size] += length
    block = np.array(rows, np.int64).reshape(-1, 6)
    first_of_size = offsets(sets_by_size)
    block[:, _FIRST] += first_of_size[block[:, _SIZE]]
    block[:, _SMALLER] = first_of_size[block[:, _SIZE] - block[:, _ADDED]]
    choose = [[math.comb(n, k) for k in range(slots)] for n in range(count.max() + 1)]
    rivals = count - np.eye(len(count), dtype=np.int64)
    ways = np.array(choose, float)[rivals[:, block[:, _KIND]], block[:, _ADDED]]
    return RivalSets(block, np.ascontiguousarray(ways), sum(sets_by_size))


def _check_work(count: Ints, slots: int, actions: int) -> None:
    """Refuse a second-price game with too many sets of rivals, before any is listed."""
    sets_by_size = np.zeros(slots, object)
    sets_by_size[0] = 1
    for bidders in count:
        if bidders > 1:
            sets_by_size = sets_by_size.cumsum()
        else:
            sets_by_size = sets_by_size + np.append(0, sets_by_size[:-1])
    work = int(sets_by_size.sum()) * actions
    if work > MAX_WORK:
        raise PosaucError(
            f"{len(count)} different bidders, {slots} slots and these increments take "
            f"{work:.1e} steps per pass, and the limit is {MAX_WORK:.0e}; use fewer slots, a "
            "coarser increment, or more bidders that are alike"
        )


def build_game(
    values: Sequence[Values],
    quality: Floats,
    effects: Floats,
    rules: Rules,
    kinds: Ints | None = None,
) -> BayesGame:
    """Return the game of these bidders. Unless `kinds` is given, identical ones are one kind."""
    if len(values) > MAX_BIDDERS:
        raise PosaucError(
            f"there are {len(values):,} bidders; with private values the limit is {MAX_BIDDERS}"
        )
    if (np.diff(effects) > 0).any():
        raise PosaucError(
            "with private values, no slot may have a greater effect than the one above it"
        )
    if kinds is None:
        kinds = kinds_of(values, quality, rules)
    _, first_bidders, count = np.unique(kinds, return_index=True, return_counts=True)
    by_kind = [values[i] for i in first_bidders]
    quality = np.array(quality[first_bidders], float)
    effect = np.array(effects[: len(values)], float)
    top_values = np.array([[kind.value[-1]] for kind in by_kind])
    grid = build_grid(Setting(top_values, quality, np.ones(1)), rules)
    if not rules.first_price:
        _check_work(count, len(effect), int(grid.start[-1]))
    levels = np.arange(len(grid.same_from))
    least, last_action = [], []
    for kind, first, stop in zip(by_kind, grid.start, grid.start[1:], strict=False):
        # No value bids above its ceiling, so those below the next bid take this one or less.
        next_bids = np.append(grid.bid[first + 1 : stop], np.inf)
        values_below = np.ceil(kind.value - 1e-9).searchsorted(next_bids)
        least.append(np.append(0, kind.chance.cumsum())[values_below])
        highest = grid.level[first:stop].searchsorted(levels, "right") - 1
        last_action.append(np.where(highest < 0, -1, first + highest))
    means = np.array([kind.value @ kind.chance for kind in by_kind])
    return BayesGame(
        grid,
        count.astype(np.int64),
        quality,
        effect,
        np.where(means * effect[0] > 0, means * quality * effect[0], 1.0),
        offsets([len(kind.value) for kind in by_kind]),
        np.concatenate([kind.value for kind in by_kind]),
        np.concatenate([np.append(kind.chance.cumsum()[:-1], 1.0) for kind in by_kind]),
        np.concatenate([(kind.value * kind.chance).cumsum() for kind in by_kind]),
        np.concatenate(least).clip(0, 1),
        np.ascontiguousarray(np.array(last_action, np.int64).T),
        _quadrature_table(len(values) // 2 + 1),
        _rival_sets(count, 1 if rules.first_price else len(effect), grid.level[grid.start[1:] - 1]),
        rules.first_price,
    )


def new_scratch(game: BayesGame) -> PassScratch:
    """Return the scratch space that `fill_payoffs` needs for this game."""
    product, saving = np.zeros((2, game.sets.total))
    return PassScratch(np.zeros((3, len(game.count))), product, saving, np.zeros(len(game.effect)))


@inlined
def _at_most(game: BayesGame, profile: Floats, level: int, kind: int) -> float:
    """Return the probability that a bidder of that kind is at `level` or below."""
    action = game.last_action[level, kind]
    return profile[action] if action >= 0 else 0.0


@inlined
def _multiply_out(game: BayesGame, block: Ints, factor: float, product: Floats) -> None:
    """Set the block's products. The largest sets are most of all, and theirs are never stored."""
    if block[_SIZE] < len(game.effect) - 1:
        for k in range(block[_LENGTH]):
            product[unsigned(block[_FIRST] + k)] = factor * product[unsigned(block[_SMALLER] + k)]


@vectorised
def _weighted_saving(game: BayesGame, blocks: int, scratch: PassScratch) -> float:
    """Return the sum over sets of their slot's effect, their saving and their members' factors."""
    product, saving = scratch.product, scratch.saving
    product[0] = 1.0
    total = game.effect[0] * saving[0]
    for b in range(blocks):
        block = game.sets.block[b]
        factor = scratch.by_kind[_FACTOR, block[_KIND]] ** block[_ADDED]
        _multiply_out(game, block, factor, product)
        subtotal = 0.0
        for k in range(block[_LENGTH]):
            subtotal += product[unsigned(block[_SMALLER] + k)] * saving[unsigned(block[_FIRST] + k)]
        total += game.effect[block[_SIZE]] * factor * subtotal
    return total


@inlined
def _add_saving(
    game: BayesGame,
    profile: Floats,
    kind: int,
    level: int,
    sign: float,
    blocks: int,
    scratch: PassScratch,
) -> None:
    """Add to each set's saving the probability that all other rivals are at `level` or below.

    That is the product over all rivals, divided by the probabilities of the set's members. It
    counts once for each way to pick the set. Only the first `blocks` blocks are kept up to date.
    """
    factor = scratch.by_kind[_FACTOR]
    everyone = sign
    largest_factor = 1.0
    for j in range(len(game.count)):
        chance = max(_at_most(game, profile, level, j), _FLOOR)
        factor[j] = 1 / chance
        largest_factor = max(largest_factor, factor[j])
        for _ in range(game.count[j] - (j == kind)):
            everyone *= chance
    if len(game.effect) > 9 or abs(everyone) < 1e-280:
        _add_saving_by_logs(game, profile, kind, level, sign, blocks, scratch)
    elif abs(everyone) * largest_factor ** (len(game.effect) - 1) > _NEGLIGIBLE:
        product, saving = scratch.product, scratch.saving
        product[0] = everyone
        saving[0] += everyone
        for b in range(blocks):
            block = game.sets.block[b]
            scale = game.sets.ways[kind, b] * factor[block[_KIND]] ** block[_ADDED]
            _multiply_out(game, block, scale, product)
            first, smaller = block[_FIRST], block[_SMALLER]
            for k in range(block[_LENGTH]):
                saving[unsigned(first + k)] += scale * product[unsigned(smaller + k)]


@inlined
def _add_saving_by_logs(
    game: BayesGame,
    profile: Floats,
    kind: int,
    level: int,
    sign: float,
    blocks: int,
    scratch: PassScratch,
) -> None:
    """Do as `_add_saving` does, where its products would leave the range of a float."""
    log_factor = scratch.by_kind[_FACTOR]
    log_product = scratch.product
    log_product[0] = largest = 0.0
    for j in range(len(game.count)):
        log_factor[j] = -np.log(max(_at_most(game, profile, level, j), _FLOOR))
        log_product[0] -= log_factor[j] * (game.count[j] - (j == kind))
        largest = max(largest, log_factor[j])
    if log_product[0] + largest * (len(game.effect) - 1) < -35:
        return
    scratch.saving[0] += sign * np.exp(log_product[0])
    for b in range(blocks):
        block = game.sets.block[b]
        log_scale = np.log(game.sets.ways[kind, b]) + log_factor[block[_KIND]] * block[_ADDED]
        for k in range(block[_LENGTH]):
            log_chance = log_product[block[_SMALLER] + k] + log_scale
            log_product[block[_FIRST] + k] = log_chance
            if log_chance > -35:
                scratch.saving[block[_FIRST] + k] += sign * np.exp(log_chance)


@inlined
def _mean_effect(game: BayesGame, kind: int, ahead: float, scratch: PassScratch) -> float:
    """Return the expected position effect, if each tied rival is ahead with that probability."""
    position = scratch.position
    for slot in range(len(position)):
        position[slot] = 0.0 if slot else 1.0
    for j in range(len(game.count)):
        above = scratch.by_kind[_ABOVE, j] + ahead * scratch.by_kind[_TIED, j]
        if above:
            for _ in range(game.count[j] - (j == kind)):
                for slot in range(len(position) - 1, 0, -1):
                    position[slot] += above * (position[slot - 1] - position[slot])
                position[0] *= 1 - above
    effect = 0.0
    for slot in range(len(position)):
        effect += game.effect[slot] * position[slot]
    return effect


@inlined
def _points_needed(degree: int, ties: float) -> int:
    """Return how many points integrate over ties, given the expected number of tied rivals.

    The r-th derivative is at most (2 ties)^r, so m points err by under 2 (ties / 2)^2m / (2m)!.
    """
    points = 1
    error = ties * ties / 4
    while 2 * points <= degree and error > _NEGLIGIBLE:
        points += 1
        error *= ties * ties / (8 * points * (2 * points - 1))
    return points


@inlined
def _effect_and_saving(
    game: BayesGame, profile: Floats, kind: int, action: int, blocks: int, scratch: PassScratch
) -> tuple[float, float]:
    """Return the action's expected position effect, and its expected saving times that effect."""
    level = game.grid.level[action]
    by_kind = scratch.by_kind
    may_tie = 0
    ties = 0.0
    for j in range(len(game.count)):
        not_above = _at_most(game, profile, level, j)
        by_kind[_ABOVE, j] = 1 - not_above
        by_kind[_TIED, j] = not_above - _at_most(game, profile, level - 1, j)
        rivals = game.count[j] - (j == kind)
        may_tie += rivals * (by_kind[_TIED, j] > 0)
        ties += rivals * by_kind[_TIED, j]
    effect = saving = 0.0
    points = _points_needed(may_tie, ties)
    for k in range(points):
        ahead, weight = game.quadrature[points, 0, k], game.quadrature[points, 1, k]
        effect += weight * _mean_effect(game, kind, ahead, scratch)
    if game.first_price or effect < _NEGLIGIBLE:
        return effect, saving
    points = min(may_tie, len(game.effect) - 1) // 2 + 1
    for k in range(points):
        ahead, weight = game.quadrature[points, 0, k], game.quadrature[points, 1, k]
        for j in range(len(game.count)):
            by_kind[_FACTOR, j] = by_kind[_ABOVE, j] + ahead * by_kind[_TIED, j]
        saving += weight * _weighted_saving(game, blocks, scratch)
    return effect, saving


@step
def fill_payoffs(game: BayesGame, profile: Floats, scratch: PassScratch, out: Floats) -> None:
    """Fill `out[CLICKS or COST, action]` with expectations, in units of the owner's `scale`."""
    grid = game.grid
    for kind in range(len(game.count)):
        unit = game.quality[kind] / game.scale[kind]
        for k in range(len(scratch.saving)):
            scratch.saving[k] = 0.0
        blocks = len(game.sets.block)
        for action in range(grid.first[kind], grid.start[kind + 1]):
            below = grid.level[action] - 1
            while (
                blocks and _at_most(game, profile, below, game.sets.block[blocks - 1, _KIND]) >= 1
            ):
                blocks -= 1
            covered = int(np.int64(grid.covers[action]))
            under = grid.same_from[grid.level[action]] - 1
            # A rival between these two levels makes the price one more than the bid.
            for level, sign in ((covered, 1.0), (under, -1.0)):
                if covered < under and not game.first_price:
                    _add_saving(game, profile, kind, level, sign, blocks, scratch)
            effect, saving = _effect_and_saving(game, profile, kind, action, blocks, scratch)
            out[CLICKS, action] = unit * effect
            out[COST, action] = unit * (effect * grid.bid[action] - saving)
            if not game.first_price:
                _add_saving(game, profile, kind, max(under, covered), 1.0, blocks, scratch)
