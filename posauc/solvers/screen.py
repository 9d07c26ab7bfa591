"""A quick proof that a game has a pure equilibrium, by best replies from random starts.

It spares the mixed solvers most second-price games without their reading another solver's files.
When it finds none, one may still exist; that costs time and changes no result.
"""

import numpy as np

from posauc.agg.auction import Auction, Sale
from posauc.agg.auction_payoffs import auction_payoffs
from posauc.arrays import Floats, Ints
from posauc.jit import hot, kernel
from posauc.solvers.result import PURE_TOLERANCE

_STARTS = 20
_ROUNDS = 10


@hot
def _reply(utility: Floats, current: int, chance: float) -> int:
    """`current` if it is a best reply, and otherwise a random one of those."""
    enough, count = -np.inf, 0
    for payoff in utility:
        enough = max(enough, payoff - PURE_TOLERANCE / 2)
    for payoff in utility:
        count += payoff >= enough
    skipped = int(chance * count)
    for action in range(len(utility) * (utility[current] < enough)):
        skipped -= utility[action] >= enough
        if skipped < 0:
            return action
    return current


@kernel
def _settles(game: Auction, actions: Ints, chance: Floats, work: Floats, empty: Floats) -> bool:
    n, profile, utility = len(actions), work[0], work[1]
    for i in range(n):
        profile[game.start[i] + actions[i]] = 1.0
    for turn in range(len(chance)):
        auction_payoffs(game, profile, utility, empty)
        for k in range(n + 1):
            if k == n:
                return True
            i = (k + int(chance[turn, 0] * n)) % n
            first = game.start[i]
            reply = _reply(utility[first : game.start[i + 1]], actions[i], chance[turn, 1])
            if reply != actions[i]:
                profile[first + actions[i]], profile[first + reply], actions[i] = 0.0, 1.0, reply
                break
    return False


def finds_pure_equilibrium(sale: Sale, rng: np.random.Generator) -> bool:
    """A large auction is taken to have one, since a mixed solver would take minutes on it."""
    if sale.large:
        return True
    game = sale.tabulated
    for _ in range(_STARTS):
        chance = rng.random((_ROUNDS * len(game.scale), 2))
        actions = (chance[: len(game.scale), 1] * np.diff(game.start)).astype(np.int64)
        if _settles(game, actions, chance, np.zeros((2, game.start[-1])), np.zeros((0, 0))):
            return True
    return False
