"""The check on every solver: regret, recomputed without the payoff code that the solvers use."""

from dataclasses import replace

import numpy as np

from posauc.agg.auction import Auction
from posauc.agg.configurations import distinct_rows, find_rows
from posauc.agg.expectations import outcomes
from posauc.agg.general import GeneralGame
from posauc.arrays import Array, Floats, Ints
from posauc.solvers.result import MIXED_TOLERANCE, PURE_TOLERANCE, Boxes, Result

# A game can have billions of pure equilibria, so this many rows are checked, evenly spread.
CHECKED_ROWS = 3


def pure_profile(start: Ints, actions: Array) -> Floats:
    profile = np.zeros(start[-1])
    profile[start[:-1] + actions] = 1.0
    return profile


def _graph_payoff(game: GeneralGame, profile: Floats, player: int, node: int) -> float:
    graph, projection = game.graph, game.graph.projection(node)
    seen = projection.adds[[node]]
    chance: Array = np.ones(1)
    for rival in range(graph.players):
        if rival != player:
            mix = profile[graph.start[rival] : graph.start[rival + 1]]
            adds = projection.adds[graph.action_set(rival)[mix > 0]]
            joined = projection.combine(seen[:, None], adds[None, :])
            seen, place = distinct_rows(joined.reshape(len(seen) * len(adds), adds.shape[1]))
            chance = np.bincount(place, np.outer(chance, mix[mix > 0]).ravel())
    table = game.tables[node]
    return float(chance @ table.payoffs[find_rows(table.configurations, seen)])


def utilities(game: Auction | GeneralGame, profile: Floats) -> Floats:
    """Each action's expected payoff against `profile`."""
    if isinstance(game, Auction):
        expected = outcomes(game, profile)
        return expected.value - expected.payment
    graph = game.graph
    return np.array(
        [
            _graph_payoff(game, profile, player, node)
            for player in range(graph.players)
            for node in graph.action_set(player).tolist()
        ]
    )


def regret(game: Auction | GeneralGame, profile: Floats) -> float:
    """The most that a player gains by deviating, as a share of its largest payoff.

    It is infinite if `profile` is not a probability distribution for each player.
    """
    first = game.start[:-1]
    if not ((profile >= 0).all() and (np.abs(np.add.reduceat(profile, first) - 1) < 1e-9).all()):
        return np.inf
    utility = utilities(game, profile)
    gain = np.maximum.reduceat(utility, first) - np.add.reduceat(profile * utility, first)
    return max(0.0, float((gain / game.scale).max()))


def _pure_regret(game: Auction | GeneralGame, boxes: Boxes) -> float:
    """The worst over the checked rows, each at its lowest and its highest corner."""
    rows = np.unique(np.linspace(0, len(boxes.low) - 1, CHECKED_ROWS).astype(np.int64))
    corners = np.unique([*boxes.low[rows], *(boxes.low[rows] + boxes.extra[rows])], axis=0)
    return max(regret(game, pure_profile(game.start, corner)) for corner in corners)


def checked(game: Auction | GeneralGame, result: Result) -> Result:
    """`result` with its regret. If that is too high, it is "failed" and loses the culprits."""
    regrets = [regret(game, profile) for profile in result.mixed]
    mixed = tuple(p for p, r in zip(result.mixed, regrets, strict=True) if r <= MIXED_TOLERANCE)
    pure, sound = result.pure, len(mixed) == len(regrets)
    if pure is not None and len(pure.low):
        regrets.append(_pure_regret(game, pure))
        # Twice the tolerance, as the two computations round differently.
        if not regrets[-1] <= 2 * PURE_TOLERANCE:
            pure, sound = Boxes.empty(len(game.scale)), False
    status = result.status if sound else "failed"
    return replace(result, status=status, pure=pure, mixed=mixed, regret=max(regrets, default=None))
