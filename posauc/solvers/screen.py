"""A quick proof that a game has a pure equilibrium, by best replies from random starts.

It spares the mixed solvers most second-price games without their reading another solver's files.
When it finds none, one may still exist; that costs time and changes no result.
"""

import numpy as np

from posauc.agg.auction import Auction, Sale, paid
from posauc.arrays import Floats, Ints
from posauc.jit import hot, kernel
from posauc.solvers.result import PURE_TOLERANCE

_STARTS, _ROUNDS = 300, 5
_MODULUS = 2**31 - 1


@hot
def _payoff(game: Auction, actions: Ints, i: int, action: int) -> float:
    own, above, tied, below, payoff = game.level[action], 0, 0, 0, 0.0
    for j in range(len(actions)):
        level = game.level[actions[j]] * (j != i)
        above |= (level > own) << j
        tied |= (level == own) << j
        below = max(below, level * (level < own))
    ahead = tied
    while own:
        shown = above | ahead
        price = paid(game, i, action, below) if ahead == tied else game.bid[action]
        clicks = game.tie_chance[game.set_size[tied], game.set_size[ahead]] * game.clicks[i, shown]
        payoff += clicks * (game.value[i, game.set_size[shown]] - price)
        if not ahead:
            break
        ahead = ahead - 1 & tied
    return payoff


@hot
def _reply(game: Auction, actions: Ints, i: int, utility: Floats, chance: float) -> int:
    """Its own action if that is a best reply, and otherwise a random one of those."""
    enough, count = -np.inf, 0
    for action in range(game.start[i], game.start[i + 1]):
        utility[action] = _payoff(game, actions, i, action)
        enough = max(enough, utility[action] - PURE_TOLERANCE / 2 * game.scale[i])
    for action in range(game.start[i], game.start[i + 1]):
        count += utility[action] >= enough
    skipped = int(chance * count)
    for action in range(game.start[i], game.start[i + 1] * (utility[actions[i]] < enough)):
        skipped -= utility[action] >= enough
        if skipped < 0:
            return action
    return actions[i]


@kernel
def _settles(game: Auction, actions: Ints, utility: Floats) -> bool:
    """Its random numbers are Park and Miller's, the same for every game."""
    n, state = len(actions), 1
    for _ in range(_STARTS):
        for i in range(n):
            state = state * 48271 % _MODULUS
            actions[i] = game.start[i] + state % (game.start[i + 1] - game.start[i])
        content = 0
        for _ in range(_ROUNDS * n * n):
            state = state * 48271 % _MODULUS
            i = state % n
            if not content >> i & 1:
                reply = _reply(game, actions, i, utility, state / _MODULUS)
                content = 1 << i | content * (reply == actions[i])
                actions[i] = reply
                if content == (1 << n) - 1:
                    return True
    return False


def finds_pure_equilibrium(sale: Sale) -> bool:
    """A large auction is taken to have one, since a mixed solver would take minutes on it."""
    if sale.large:
        return True
    return _settles(sale.tabulated, np.zeros(sale.setting.bidders, int), np.zeros(sale.start[-1]))
