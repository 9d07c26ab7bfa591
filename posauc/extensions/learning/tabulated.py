"""Rounds of a tabulated game. Strategies see every bid as a run of its own."""

import numpy as np

from posauc.agg.auction import AuctionGame
from posauc.agg.scored import CLICKS, PAYMENT, UTILITY, VALUE
from posauc.agg.tabulated import TabulatedGame
from posauc.auctions.arrays import AuctionArrays
from posauc.auctions.profile import CLICKS as RUN_CLICKS
from posauc.auctions.profile import WORTH
from posauc.auctions.rules import Rules
from posauc.extensions.learning.memory import Turn, add_round
from posauc.extensions.learning.rounds import EVERYONE, Block, Table
from posauc.extensions.learning.strategies import update
from posauc.metrics.totals import totals
from posauc.runtime.arrays import Floats, Ints
from posauc.runtime.jit import kernel


def arrays_of(game: TabulatedGame) -> AuctionArrays:
    """For strategies, which read only the actions and the scale."""
    arrays = AuctionGame(game.setting, Rules("uGSP")).arrays
    bid = game.bid.astype(arrays.grid.bid.dtype)
    first = game.start[:-1] + bool(game.rules.reserve)
    grid = arrays.grid._replace(start=game.start, first=first, bid=bid)
    return arrays._replace(
        grid=grid, scale=game.scale, slack=game.slack, first_price=game.rules.first_price
    )


def fitted(game: TabulatedGame, table: Table) -> Table:
    runs = int(np.diff(game.start).max())
    replies = table.replies._replace(edge=np.zeros(runs + 1, np.int64), terms=np.zeros((runs, 4)))
    memory = table.memory._replace(span=game.scale + game.loss)
    return table._replace(replies=replies, memory=memory)


def payoffs_against(game: TabulatedGame, actions: Ints) -> Floats:
    """Return each action's payoff and its clicks, as two columns."""
    profile = np.zeros(game.start[-1])
    profile[actions] = 1
    return game.by_action(profile).sum(axis=0)[:, [UTILITY, CLICKS]].copy()


@kernel
def _learn(arrays: AuctionArrays, table: Table, block: Block, t: int, payoff: Floats) -> None:
    replies, start = table.replies, arrays.grid.start
    for i in range(len(table.kind)):
        runs, earned = start[i + 1] - start[i], payoff[replies.action[i], 0]
        for run in range(runs):
            replies.edge[run] = start[i + 1] - run
            replies.terms[run, WORTH] = payoff[start[i + 1] - run - 1, 0]
            replies.terms[run, RUN_CLICKS] = payoff[start[i + 1] - run - 1, 1]
        replies.edge[runs] = start[i]
        add_round(replies, runs, table.tally)
        table.earned[i] += earned
        if block.mover[t] == i or block.mover[t] == EVERYONE:
            table.memory.turns[i] += 1
            turn = Turn(i, runs, earned, block.chance[t, i])
            table.following[i] = update(table.kind[i], arrays, replies, table.memory, turn)


def play_tabulated(game: TabulatedGame, arrays: AuctionArrays, table: Table, block: Block) -> None:
    for t in range(len(block.mover)):
        block.action[t] = table.replies.action[:] = table.following
        _learn(arrays, table, block, t, payoffs_against(game, table.following))
    own, later = block.action - game.start[:-1], slice(max(block.later_from, 0), None)
    block.totals[:] = totals(game, own, []).T
    table.later[:, :3] += game.served(own[later]).sum(axis=(0, 1))[:, [VALUE, PAYMENT, CLICKS]]
    table.later[:, 3] += game.bid[block.action[later]].sum(axis=0)
