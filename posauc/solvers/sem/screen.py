"""A quick proof that a game has a pure equilibrium, by best replies from random starts.

It spares the mixed solvers most second-price games without their reading another solver's files.
When it finds none, one may still exist; that costs time and changes no result.
"""

import numpy as np

from posauc.agg.auction import PayoffTables
from posauc.agg.games import AnyAuction
from posauc.agg.pure import rivals_of, serve
from posauc.agg.tabulated import TabulatedGame
from posauc.auctions.arrays import ROUNDING_SLACK
from posauc.runtime.arrays import Floats, Ints
from posauc.runtime.jit import inlined, kernel

_STARTS, _ROUNDS, _MOST_WORK = 300, 5, 10_000_000
_MODULUS = 2**31 - 1


@inlined
def _reply(
    game: PayoffTables, actions: Ints, level: Ints, i: int, utility: Floats, chance: float
) -> int:
    """Its own action if that is a best reply, and otherwise a random one of those."""
    enough, count = -np.inf, 0  # `utility` holds each payoff at the high end of its rounding.
    for action in range(game.start[i], game.start[i + 1]):
        served = serve(game, i, action, rivals_of(level, i, game.level[action]))
        slack = ROUNDING_SLACK / 2 * abs(served.value)
        utility[action] = served.value - served.payment + slack
        enough = max(enough, utility[action] - 2 * slack)
    for action in range(game.start[i], game.start[i + 1]):
        count += utility[action] >= enough
    skipped = int(chance * count)
    for action in range(game.start[i], game.start[i + 1] * (utility[actions[i]] < enough)):
        skipped -= utility[action] >= enough
        if skipped < 0:
            return action
    return actions[i]


@kernel
def _settles(game: PayoffTables, actions: Ints, level: Ints, utility: Floats) -> bool:
    """Its random numbers are Park and Miller's, the same for every game."""
    n, state = len(actions), 1
    for _ in range(_STARTS):
        for i in range(n):
            state = state * 48271 % _MODULUS
            actions[i] = game.start[i] + state % (game.start[i + 1] - game.start[i])
            level[i] = game.level[actions[i]]
        content = 0
        for _ in range(_ROUNDS * n * n):
            state = state * 48271 % _MODULUS
            i = state % n
            if not content >> i & 1:
                reply = _reply(game, actions, level, i, utility, state / _MODULUS)
                content = 1 << i | content * (reply == actions[i])
                actions[i], level[i] = reply, game.level[reply]
                if content == (1 << n) - 1:
                    return True
    return False


def finds_pure_equilibrium(auction: AnyAuction) -> bool:
    """A large auction is taken to have one, since a mixed solver would take minutes on it."""
    if isinstance(auction, TabulatedGame):
        return len(auction.list_pure(_MOST_WORK, 1)[0]) > 0
    if auction.large:
        return True
    actions, level = np.zeros((2, auction.setting.bidders), np.int64)
    return _settles(auction.tables, actions, level, np.zeros(auction.start[-1]))
