"""The check on every solver: regret, recomputed without the payoff code that the solvers use."""

from collections.abc import Callable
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
_MERGED_FROM = 64

AnyGame = AuctionGame | PayoffTables | GeneralGame | TabulatedGame


def pure_profile(start: Ints, actions: Array) -> Floats:
    profile = np.zeros(start[-1])
    profile[start[:-1] + actions] = 1.0
    return profile


def graph_payoff(
    graph: ActionGraph, profile: Floats, player: int, node: int, pays: Callable[[Ints], Floats]
) -> float:
    """An action's expected payoff, given what it `pays` in each configuration."""
    projection = graph.projection(node)
    seen = projection.adds[[node]]
    chance: Array = np.ones(1)
    for rival in range(graph.players):
        if rival != player:
            mix = profile[graph.start[rival] : graph.start[rival + 1]]
            adds = projection.adds[graph.action_set(rival)[mix > 0]]
            joined = projection.combine(seen[:, None], adds[None, :])
            seen = joined.reshape(len(seen) * len(adds), adds.shape[1])
            chance = np.outer(chance, mix[mix > 0]).ravel()
            if len(seen) > _MERGED_FROM:
                seen, place = distinct_rows(seen)
                chance = np.bincount(place, chance)
    return float(chance @ pays(seen))


def _looked_up(game: GeneralGame, action: int, seen: Ints) -> Floats:
    return game.payoffs[action][find_rows(game.explorer.reaches[action].configurations, seen)]


def utilities(game: PayoffTables | GeneralGame | TabulatedGame, profile: Floats) -> Floats:
    """Each action's expected payoff against `profile`; in a general game, less a constant."""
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
    """The most that a player gains by deviating, in units of its `scale`.

    It is infinite if `profile` is not a probability distribution for each player.
    """
    first = game.start[:-1]
    if not ((profile >= 0).all() and (np.abs(np.add.reduceat(profile, first) - 1) < 1e-9).all()):
        return np.inf
    if isinstance(game, AuctionGame):
        if game.large:
            gain = deviation_gains(game, profile)
            return np.inf if gain is None else max(0.0, float((gain / game.arrays.scale).max()))
        game = game.tables
    elif isinstance(game, GeneralGame) and game.core is not game:
        return regret(game.core, profile[game.playable])
    utility, first = utilities(game, profile), game.start[:-1]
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
    profile, sizes = pure_profile(game.start, actions), np.diff(game.start)
    if isinstance(game, GeneralGame):
        payoff = utilities(game, profile)
        slack = TYPED_NOISE * (np.abs(payoff) + game.scale.repeat(sizes))
    else:
        expected = outcomes(game, profile)
        payoff = expected.value - expected.payment
        slack = expected.clicks * slack_per_click(game.value).repeat(sizes)
    return real_gains(game.start, actions, payoff, slack)[1] / game.scale


def pure_regret(game: AnyGame, actions: Array) -> float:
    """Of one profile, or the worst of some rows of them."""
    rows = actions.reshape(-1, actions.shape[-1])
    return float(max(pure_gains(game, row).max() for row in rows))


def _list_regret(game: AnyGame, boxes: Boxes, count: int) -> float:
    """The worst over `count` rows, each at its lowest and its highest corner."""
    low, extra = boxes.at((boxes.rows - 1) * np.arange(count) // max(count - 1, 1))
    corners = np.concatenate((low, low + extra))
    return pure_regret(game, np.array([*{row.tobytes(): row for row in corners}.values()]))


def checked(game: AnyGame, result: Result) -> Result:
    """`result` with its regret. If that is too high, it is "failed" and loses the culprits."""
    regrets = [regret(game, profile) for profile in result.mixed]
    mixed = tuple(p for p, r in zip(result.mixed, regrets, strict=True) if r <= MIXED_TOLERANCE)
    pure, sound = result.pure, len(mixed) == len(regrets)
    if pure is not None and pure.rows:
        regrets.append(_list_regret(game, pure, pure.rows if result.extremes else CHECKED_ROWS))
        if regrets[-1] != 0:
            pure, sound = Boxes.empty(len(game.start) - 1), False
    status = result.status if sound else "failed"
    extremes, worst = result.extremes if sound else None, max(regrets, default=None)
    return Result(status, result.work, pure, mixed, worst, extremes)
