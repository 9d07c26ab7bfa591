"""Seek a pure equilibrium by best responses, which need no table of the game."""

import numpy as np

from posauc.agg.lazy import LazyGame
from posauc.agg.outcomes import actions_at, best_replies
from posauc.agg.scored import UTILITY
from posauc.agg.tabulated import TabulatedGame
from posauc.runtime import progress
from posauc.runtime.arrays import Floats, Ints
from posauc.solvers.regret import pure_profile

_ALLOWANCE = 3e9  # nanoseconds, as estimated from the game's size
_MOST_SWEEPS = 300


def _payoffs(game: TabulatedGame, actions: Ints, i: int) -> Floats:
    """Return the payoff of each of bidder i's actions against the others' `actions`."""
    choices = np.arange(game.start[i], game.start[i + 1])
    if isinstance(game, LazyGame):
        return game.against(actions + game.start[:-1], choices)[..., UTILITY].sum(axis=0)
    return game.utilities(pure_profile(game.start, actions))[choices]


def best_responses(game: TabulatedGame, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Return the profile with the least regret that was met, and each bidder's gain in it.

    Bidders start at their values. In each sweep, those who can gain move in a random order, each
    to one of its best bids at random, since always taking the lowest tends to cycle.
    """
    cost = game.cost() if isinstance(game, LazyGame) else 5_000.0 * len(game.bid)
    actions = actions_at(game, game.setting.value.max(axis=1).round().astype(np.int64))
    met = []
    for _ in range(int(np.clip(_ALLOWANCE / cost, 2, _MOST_SWEEPS))):
        progress.report("best responses")
        gains = best_replies(game, actions)[1]
        met.append((actions.copy(), gains))
        if not gains.any():
            break
        for i in rng.permutation(np.flatnonzero(gains)).tolist():
            if i in game.saturating:  # Its payoffs are too close for floats to rank.
                actions[i] = best_replies(game, actions)[0][i]
                continue
            payoffs = _payoffs(game, actions, i)
            if payoffs[actions[i]] < payoffs.max():
                actions[i] = rng.choice(np.flatnonzero(payoffs == payoffs.max()))
    return min(met, key=lambda pair: (pair[1] / game.scale).max())
