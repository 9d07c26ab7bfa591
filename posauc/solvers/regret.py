"""Check every solver's answer by recomputing its regret.

The payoffs here come from other code than the solvers use, so a fault in one shows in the other.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from posauc.agg.auction import AuctionGame, PayoffTables
from posauc.agg.expectations import outcomes
from posauc.agg.general import GeneralGame
from posauc.agg.graph import ActionGraph, distinct_rows, find_rows
from posauc.agg.outcomes import best_replies, real_gains
from posauc.agg.subgames import deviation_gains
from posauc.agg.tabulated import TabulatedGame
from posauc.auctions.arrays import slack_per_click
from posauc.runtime.arrays import Array, Floats, Ints
from posauc.solvers.boxes import Boxes
from posauc.solvers.result import MIXED_TOLERANCE, TYPED_NOISE, Result

# A game can have billions of pure equilibria, so this many rows are checked, evenly spread.
CHECKED_ROWS = 3
# Equal configurations are merged once there are more than this many.
_MERGED_FROM = 64

AnyGame = AuctionGame | PayoffTables | GeneralGame | TabulatedGame


def pure_profile(start: Ints, actions: Array) -> Floats:
    """Return the mixed profile in which each player is sure to take its one of `actions`."""
    profile = np.zeros(start[-1])
    profile[start[:-1] + actions] = 1.0
    return profile


def graph_payoff(
    graph: ActionGraph, profile: Floats, player: int, node: int, pays: Callable[[Ints], Floats]
) -> float:
    """Return the expected payoff of an action node, given what it `pays` in each configuration.

    The distribution of the node's configurations is built up one rival at a time.
    """
    projection = graph.projection(node)
    configurations = projection.adds[[node]]
    chance: Array = np.ones(1)
    for rival in range(graph.players):
        if rival != player:
            mix = profile[graph.start[rival] : graph.start[rival + 1]]
            adds = projection.adds[graph.action_set(rival)[mix > 0]]
            joined = projection.combine(configurations[:, None], adds[None, :])
            configurations = joined.reshape(len(configurations) * len(adds), adds.shape[1])
            chance = np.outer(chance, mix[mix > 0]).ravel()
            if len(configurations) > _MERGED_FROM:
                configurations, merged_row = distinct_rows(configurations)
                chance = np.bincount(merged_row, chance)
    return float(chance @ pays(configurations))


def _looked_up(game: GeneralGame, action: int, configurations: Ints) -> Floats:
    """Return the action's payoff in each of the configurations."""
    rows = find_rows(game.explorer.reaches[action].configurations, configurations)
    return game.payoffs[action][rows]


def utilities(game: PayoffTables | GeneralGame | TabulatedGame, profile: Floats) -> Floats:
    """Return each action's expected payoff against `profile`, less a constant in a general game."""
    if isinstance(game, TabulatedGame):
        return game.utilities(profile)
    if isinstance(game, PayoffTables):
        expected = outcomes(game, profile)
        return expected.value - expected.payment
    graph = game.graph
    return np.array(
        [
            graph_payoff(graph, profile, i, graph.node[action], partial(_looked_up, game, action))
            for i in range(graph.players)
            for action in range(graph.start[i], graph.start[i + 1])
        ]
    )


def regret(game: AnyGame, profile: Floats) -> float:
    """Return the most that a player gains by deviating, in units of its `scale`.

    It is infinite if `profile` is not a probability distribution for each player.
    """
    first = game.start[:-1]
    sums_to_one = np.abs(np.add.reduceat(profile, first) - 1) < 1e-9
    if not ((profile >= 0).all() and sums_to_one.all()):
        return np.inf
    if isinstance(game, AuctionGame):
        if game.large:
            gain = deviation_gains(game, profile)
            return np.inf if gain is None else max(0.0, float((gain / game.arrays.scale).max()))
        game = game.tables
    elif isinstance(game, GeneralGame) and game.core is not game:
        return regret(game.core, profile[game.playable])
    utility = utilities(game, profile)
    gain = np.maximum.reduceat(utility, first) - np.add.reduceat(profile * utility, first)
    return float((gain / game.scale).max(initial=0.0))


def pure_gains(game: AnyGame, actions: Array) -> Floats:
    """Return each player's gain by its best reply, in its `scale`, or 0 where that is rounding."""
    if isinstance(game, TabulatedGame):
        return best_replies(game, actions)[1] / game.scale
    if isinstance(game, AuctionGame):
        if game.large:
            return best_replies(game, actions)[1] / game.arrays.scale
        game = game.tables
    profile = pure_profile(game.start, actions)
    sizes = np.diff(game.start)
    if isinstance(game, GeneralGame):
        payoff = utilities(game, profile)
        slack = TYPED_NOISE * (np.abs(payoff) + game.scale.repeat(sizes))
    else:
        expected = outcomes(game, profile)
        payoff = expected.value - expected.payment
        slack = expected.clicks * slack_per_click(game.value).repeat(sizes)
    return real_gains(game.start, actions, payoff, slack)[1] / game.scale


def pure_regret(game: AnyGame, actions: Array) -> float:
    """Return the regret of a pure profile, or the largest regret among rows of them."""
    rows = actions.reshape(-1, actions.shape[-1])
    return float(max(pure_gains(game, row).max() for row in rows))


def _list_regret(game: AnyGame, boxes: Boxes, count: int) -> float:
    """Return the largest regret at the lowest and highest corners of `count` evenly spread rows."""
    low, extra = boxes.at((boxes.rows - 1) * np.arange(count) // max(count - 1, 1))
    corners = np.concatenate((low, low + extra))
    distinct = {row.tobytes(): row for row in corners}
    return pure_regret(game, np.array(list(distinct.values())))


def checked(game: AnyGame, result: Result, accepted_regret: float = MIXED_TOLERANCE) -> Result:
    """Return `result` with its regret. Profiles that fail are removed, and the run has failed.

    A mixed profile may have the `accepted_regret`. A list of pure equilibria must be exact.
    """
    regrets = [regret(game, profile) for profile in result.mixed]
    mixed = tuple(
        profile
        for profile, gain in zip(result.mixed, regrets, strict=True)
        if gain <= accepted_regret
    )
    sound = len(mixed) == len(regrets)
    pure = result.pure
    if pure is not None and pure.rows:
        regrets.append(_list_regret(game, pure, pure.rows if result.extremes else CHECKED_ROWS))
        if regrets[-1] != 0:
            pure = Boxes.empty(len(game.start) - 1)
            sound = False
    status = result.status if sound else "failed"
    extremes = result.extremes if sound else None
    worst = max(regrets, default=None)
    return replace(result, status=status, pure=pure, mixed=mixed, regret=worst, extremes=extremes)
