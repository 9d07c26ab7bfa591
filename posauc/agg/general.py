"""A general action-graph game has any graph, and a table of payoffs for each action node."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from posauc.agg.auction import PayoffTables
from posauc.agg.conditioning import EqualPayoffs, centred, playable
from posauc.agg.encoders import EncodedGame, encode
from posauc.agg.general_payoffs import GeneralTables, compile_tables
from posauc.agg.graph import ActionGraph, Explorer, NodePayoffs, find_rows
from posauc.runtime.arrays import Array, Floats, Ints, offsets


@dataclass(frozen=True)
class GeneralGame:
    """Each of the game's tables lists exactly the configurations that its node can meet."""

    graph: ActionGraph
    tables: list[NodePayoffs]
    explorer: Explorer = field(repr=False, compare=False)

    def _met(self, action: int) -> NodePayoffs:
        """Return its node's table, without the rows that only other players on that node meet."""
        node = int(self.graph.node[action])
        table = self.tables[node]
        if action not in self.explorer.reaches:
            self.explorer.configurations(node)
        met = self.explorer.reaches[action].configurations
        if len(met) == len(table.payoffs):
            return table
        return table.at(find_rows(table.configurations, met))

    @cached_property
    def payoffs(self) -> list[Floats]:
        """Return each action's payoffs by configuration, less a constant for each player."""
        by_player = (map(self._met, range(*ends)) for ends in pairwise(self.start.tolist()))
        return [column for tables in by_player for column in centred(list(tables))]

    @property
    def origins(self) -> Floats:
        """Return the constant that `payoffs` leaves out for each player."""
        return np.array([self._met(a).payoffs[0] - self.payoffs[a][0] for a in self.start[:-1]])

    @cached_property
    def playable(self) -> Array:
        """Return whether solvers see each action. Huge, strictly dominated ones are hidden."""
        return playable(self.start, self.explorer.reaches, self.payoffs)

    @cached_property
    def core(self) -> "GeneralGame":
        """Return the game of the `playable` actions, which is the one that solvers see."""
        if self.playable.all():
            return self
        start = offsets(np.add.reduceat(self.playable, self.start[:-1], dtype=np.int64))
        graph = replace(self.graph, start=start, node=self.graph.node[self.playable])
        return GeneralGame(graph, self.tables, Explorer(graph))

    @cached_property
    def compiled(self) -> GeneralTables:
        return compile_tables(self.explorer, self.payoffs)

    @property
    def start(self) -> Ints:
        return self.graph.start

    @property
    def scale(self) -> Floats:
        return self.core.compiled.scale

    def normal_form(self) -> Floats:
        """Return the file's payoffs by [player, profile], with the last player moving fastest."""
        by_player = []
        for i, ends in enumerate(pairwise(self.start.tolist())):
            by_action = []
            for action in range(*ends):
                payoffs, state = self._met(action).payoffs, np.zeros(1, np.int64)
                for layer in self.explorer.reaches[action].layers:
                    state = layer.move[state[:, None], layer.kind].ravel()
                by_action.append(payoffs[state].reshape(int(np.diff(self.start)[:i].prod()), -1))
            by_player.append(np.stack(by_action, axis=1).ravel())
        return np.array(by_player)

    def imbalance(self) -> Floats:
        """Return the range of each player's payoffs in the core, in units of its `scale`."""
        by_player = (
            self.core.payoffs[first:stop] for first, stop in pairwise(self.core.start.tolist())
        )
        return np.array([np.ptp(np.concatenate(columns)) for columns in by_player]) / self.scale


def node_tables(game: EncodedGame, configurations: Callable[[int], Ints]) -> Iterator[NodePayoffs]:
    """Yield the payoff table of each action node in turn, given what `configurations` it meets."""
    equalisers = [EqualPayoffs(scale) for scale in game.scale.tolist()]
    for node, action in enumerate(np.argsort(game.graph.node).tolist()):
        bidder = game.graph.owner(action)
        seen = configurations(node)
        yield NodePayoffs(seen, equalisers[bidder](game.payoffs(bidder, action, seen)), {})


def general_game(game: EncodedGame) -> GeneralGame:
    """Tabulate the payoffs of every configuration that can occur."""
    explorer = Explorer(game.graph)
    return GeneralGame(game.graph, list(node_tables(game, explorer.configurations)), explorer)


def tabulate(game: PayoffTables) -> GeneralGame:
    """Return a weighted auction as a general game."""
    return general_game(encode(game))
