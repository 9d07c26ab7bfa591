"""Compute the expected payoffs of any auction by score and price, and their Jacobian.

For each bid, on each query:

1. Fix the set of rivals above it and the set tied with it. The payoff is then a function f of the
   next level.
2. Its expectation is the sum over levels L of (f(L) - f(L + 1)) x P(all the rest bid at most L).
3. Each term is a product with one factor per rival, so leaving one out gives a derivative.
"""

from typing import NamedTuple

import numpy as np

from posauc.agg.scored import ScoreTables
from posauc.runtime.arrays import Floats
from posauc.runtime.jit import allocating_kernel, inlined


class _ScoreScratch(NamedTuple):
    """This is scratch space for one bid."""

    at_most: Floats  # [level, bidder]: the probability of that level or a lower one
    chance: Floats  # [rival]: of its side
    slope: Floats  # [level, rival]: the derivative by its `at_most`


@inlined
def _add_term(
    work: _ScoreScratch, i: int, above: int, tied: int, bid_level: int, level: int, amount: float
) -> float:
    """Return `amount` times the chance of those sets with the rest at most at `level`.

    Its derivatives are added to `work.slope`.
    """
    n, product = len(work.chance), amount
    for j in range(n):
        upto = work.at_most[bid_level, j]
        if j == i:
            work.chance[j] = 1.0
        elif above >> j & 1:
            work.chance[j] = work.at_most[-1, j] - upto
        else:
            work.chance[j] = (
                upto - work.at_most[bid_level - 1, j] if tied >> j & 1 else work.at_most[level, j]
            )
        product *= work.chance[j]
    for j in range(n):
        without = amount
        for k in range(n):
            without *= work.chance[k] if k != j else 1.0
        top = -1 if above >> j & 1 else bid_level if tied >> j & 1 else level
        work.slope[top, j] += without
        if (above | tied) >> j & 1:
            work.slope[bid_level if above >> j & 1 else bid_level - 1, j] -= without
    return product


@inlined
def _given_sets(
    game: ScoreTables, work: _ScoreScratch, query: int, i: int, action: int, above: int, tied: int
) -> float:
    """Return the part of the expected payoff in which those rivals are above and tied."""
    bid_level = game.level[query, action]
    slots = game.price.shape[3]
    worth = game.utility[query, action]
    position = game.set_size[above | tied]
    ahead = tied
    last = (
        game.tie_chance[game.set_size[tied], game.set_size[tied]]
        * game.clicks[query, i, above | tied]
    )
    earlier = 0.0  # from the orders of the tie in which it is not last
    while ahead:
        ahead = (ahead - 1) & tied
        place = game.set_size[above | ahead]
        if place < slots:
            chance = game.tie_chance[game.set_size[tied], game.set_size[ahead]]
            earlier += chance * game.clicks[query, i, above | ahead] * worth[bid_level, place]
    total = higher_payoff = 0.0
    for level in range(bid_level - 1, -1, -1):
        payoff = earlier
        if position < slots:
            payoff += last * worth[level, position]
        if payoff != higher_payoff:
            total += _add_term(work, i, above, tied, bid_level, level, payoff - higher_payoff)
        higher_payoff = payoff
    return total


@inlined
def _expected(game: ScoreTables, work: _ScoreScratch, query: int, i: int, action: int) -> float:
    """Return an action's expected payoff on one query, over all sets above and tied."""
    rivals = ((1 << len(game.scale)) - 1) ^ (1 << i)
    holders = 0  # the rivals that can tie with it
    total = 0.0
    for j in range(len(game.scale)):
        for other in range(game.start[j], game.start[j + 1]):
            holders |= (j != i and game.level[query, other] == game.level[query, action]) << j
    for above in range(rivals + 1):
        if above & ~rivals or game.set_size[above] >= game.price.shape[3]:
            continue
        tied = holders & ~above
        while True:
            total += _given_sets(game, work, query, i, action, above, tied)
            if not tied:
                break
            tied = (tied - 1) & holders & ~above
    return total


@allocating_kernel
def scored_payoffs(game: ScoreTables, profile: Floats, utility: Floats, jacobian: Floats) -> None:
    """Set each action's payoff and the Jacobian, as `posauc.agg.payoffs.payoffs` describes."""
    n, levels = len(game.scale), game.price.shape[2]
    work = _ScoreScratch(np.zeros((levels, n)), np.zeros(n), np.zeros((levels, n)))
    utility[:], jacobian[:] = 0.0, 0.0
    for query in range(len(game.level)):
        work.at_most[:] = 0.0
        for j in range(n):
            for action in range(game.start[j], game.start[j + 1]):
                work.at_most[game.level[query, action], j] += profile[action]
            for level in range(1, levels):
                work.at_most[level, j] += work.at_most[level - 1, j]
        for i in range(n):
            for action in range(game.start[i], game.start[i + 1]):
                if not game.level[query, action]:
                    continue
                work.slope[:] = 0.0
                utility[action] += _expected(game, work, query, i, action) / game.scale[i]
                if len(jacobian) == 0:
                    continue
                for j in range(n):
                    if j == i:
                        continue
                    for level in range(levels - 2, -1, -1):
                        work.slope[level, j] += work.slope[level + 1, j]
                    for other in range(game.start[j], game.start[j + 1]):
                        jacobian[action, other] += (
                            work.slope[game.level[query, other], j] / game.scale[i]
                        )
