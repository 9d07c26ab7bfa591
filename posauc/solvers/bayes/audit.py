"""Recompute the regret and the totals of a profile, by arithmetic that the search does not use.

For each bid and each price, the audit multiplies out the rivals' probabilities of standing above
the bid or under the price. It then tries every value with every bid.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from posauc.runtime.arrays import Floats, Ints
from posauc.runtime.jit import kernel
from posauc.solvers.bayes.game import BayesGame, actions_of_kind, chances, values_of_kind


class Audit(NamedTuple):
    """An audit holds a profile's regret, and its totals per search over all bidders."""

    regret: float  # the largest expected gain, as a share of the bidder's `scale`
    welfare: float
    revenue: float
    clicks: float
    mean_bids: list[Floats]  # [kind][value]


@kernel
def _add_effects(
    above: Floats, under: Floats, rivals: Ints, effect: Floats, terms: Floats, out: Floats
) -> None:
    """Add to `out[a, k]`, for k up to a + 1, each slot's effect times the probability that so many
    rivals are above action a and all the others are under level k.

    `above` is by [action, kind], `under` is by [kind, k], and `terms` is scratch space.
    """
    for a in range(len(above)):
        width = a + 2
        for slot in range(len(effect)):
            for k in range(width):
                terms[slot, k] = 0.0 if slot else 1.0
        for j in rivals:
            for slot in range(len(effect) - 1, 0, -1):
                row, row_above = terms[slot], terms[slot - 1]
                passes, stays_under = above[a, j], under[j]
                for k in range(width):
                    row[k] = row[k] * stays_under[k] + row_above[k] * passes
            for k in range(width):
                terms[0, k] *= under[j, k]
        for slot in range(len(effect)):
            for k in range(width):
                out[a, k] += effect[slot] * terms[slot, k]


def _rule_for(game: BayesGame, degree: int) -> Floats:
    """Return the points and the weights that integrate a polynomial of that degree exactly."""
    count = degree // 2 + 1
    return game.quadrature[count, :, :count]


def _clicks_and_costs(game: BayesGame, level_cdf: Floats, kind: int) -> tuple[Floats, Floats]:
    """Return the expected clicks and cost of each of the kind's actions.

    `level_cdf[level, j]` is the probability that a bidder of kind j is at that level or below.
    """
    grid = game.grid
    slots = len(game.effect)
    bidding = slice(grid.first[kind], grid.start[kind + 1])
    level, bid = grid.level[bidding], grid.bid[bidding]
    kinds = np.arange(len(game.count))
    rivals = np.repeat(kinds, game.count - (kinds == kind))
    higher = 1 - level_cdf[level]
    tied = level_cdf[level] - level_cdf[level - 1]
    most_tied = int((tied[:, rivals] > 0).sum(axis=1).max(initial=0))
    points, weights = _rule_for(game, most_tied)
    position = np.zeros((slots, len(points), len(bid)))
    position[0] = 1
    for j in rivals:
        ahead = higher[:, j] + points[:, None] * tied[:, j]
        one_lower = np.concatenate((0 * position[:1], position[:-1]))
        position = position * (1 - ahead) + one_lower * ahead
    effect = weights @ np.tensordot(game.effect, position, 1)

    def effects_under(levels: Ints) -> Floats:
        """Return [a, k]: action a's expected effect, where the next ad is at most at levels[k]."""
        under = level_cdf[np.append(levels, 0)].T.copy()
        terms = np.empty((slots, len(bid) + 1))
        out = np.zeros((len(bid), len(bid) + 1))
        for point, weight in _rule_for(game, min(most_tied, slots - 1)).T:
            _add_effects(higher + point * tied, under, rivals, weight * game.effect, terms, out)
        return out

    cost = effect * bid
    if not game.first_price and len(bid):
        # Each lower bid that would have covered the next ad saves one increment.
        covered = effects_under(grid.covers[bidding])
        saving = np.tril(covered, -1).sum(axis=1)
        next_lower = grid.same_from[level] - 1
        may_exceed_bid = grid.covers[bidding] < next_lower  # The price can be the bid plus one.
        if may_exceed_bid.any():
            saving -= may_exceed_bid * (effects_under(next_lower).diagonal() - covered.diagonal())
        cost -= saving
    staying_out = np.zeros(grid.first[kind] - grid.start[kind])
    quality = game.quality[kind]
    return quality * np.append(staying_out, effect), quality * np.append(staying_out, cost)


def summarise(
    game: BayesGame, joints: Sequence[Floats], outcomes: Sequence[Sequence[Floats]], regret: float
) -> Audit:
    """Return the audit, given each kind's joint `chances` and its actions' clicks and costs."""
    totals = np.zeros(3)
    mean_bids = []
    for kind, (joint, (clicks, cost)) in enumerate(zip(joints, outcomes, strict=True)):
        value = game.value[values_of_kind(game, kind)]
        bids = game.grid.bid[actions_of_kind(game, kind)]
        mix = joint.sum(axis=0)
        totals += game.count[kind] * np.array([value @ joint @ clicks, mix @ cost, mix @ clicks])
        mean_bids.append(joint @ bids / joint.sum(axis=1).clip(1e-300))
    welfare, revenue, total_clicks = totals.tolist()
    return Audit(regret, welfare, revenue, total_clicks, mean_bids)


def audit_profile(game: BayesGame, profile: Floats) -> Audit:
    """Return the regret and the totals of a profile."""
    level_cdf = np.append(profile, 0.0)[game.last_action]
    joints, outcomes, regrets = [], [], []
    for kind, scale in enumerate(game.scale):
        joint = chances(game, profile, kind)
        clicks, cost = _clicks_and_costs(game, level_cdf, kind)
        profit = np.outer(game.value[values_of_kind(game, kind)], clicks) - cost
        regrets.append((joint.sum(axis=1) @ profit.max(axis=1) - (joint * profit).sum()) / scale)
        joints.append(joint)
        outcomes.append((clicks, cost))
    return summarise(game, joints, outcomes, max(0.0, float(max(regrets))))
