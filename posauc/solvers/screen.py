"""A quick proof that a game has a pure equilibrium, by best replies from random starts.

It spares the mixed solvers most second-price games without their reading another solver's files.
When it finds none, one may still exist; that costs time and changes no result.
"""

import numpy as np

from posauc.agg.payoffs import Game, payoffs
from posauc.solvers.regret import pure_profile
from posauc.solvers.result import PURE_TOLERANCE

_STARTS = 20
_ROUNDS = 10


def finds_pure_equilibrium(game: Game, rng: np.random.Generator) -> bool:
    start, n = game.start, len(game.scale)
    utility, no_jacobian = np.zeros(start[-1]), np.zeros((0, 0))
    for _ in range(_STARTS):
        actions = rng.integers(np.diff(start))
        for _ in range(_ROUNDS * n):
            payoffs(game, pure_profile(start, actions), utility, no_jacobian)
            enough = np.maximum.reduceat(utility, start[:-1]) - PURE_TOLERANCE / 2
            restless = np.flatnonzero(utility[start[:-1] + actions] < enough)
            if not len(restless):
                return True
            i = restless[rng.integers(len(restless))]
            replies = np.flatnonzero(utility[start[i] : start[i + 1]] >= enough[i])
            actions[i] = replies[rng.integers(len(replies))]
    return False
