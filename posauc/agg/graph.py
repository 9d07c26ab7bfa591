"""An action graph says how the players' actions add up to the configuration that each node sees.

A payoff depends only on the configuration, which holds the value of each of the node's neighbours.
The configurations that an action can meet are found as in Jiang, Leyton-Brown and Bhat (2011,
"Action-graph games"):

1. Project each action onto the node's neighbours, to get what it contributes to each.
2. Start from the action's own contribution, and combine it with each contribution of one rival.
3. Merge the partial configurations that are equal, number them, and go on to the next rival.

With those numbers, evaluating a profile takes only table look-ups.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from posauc.runtime.arrays import Array, Floats, Ints
from posauc.runtime.errors import PosaucError

# Function-node types, numbered as in Gambit's format. Adding WEIGHTED gives the extended type.
SUM, EXISTS, HIGHEST, LOWEST = range(4)
WEIGHTED = 10


class Projection(NamedTuple):
    """A projection is how one action node sees the game, with one entry per neighbour."""

    adds: Ints  # [action node, entry]: what one player on that node contributes
    rule: Ints  # [entry]: SUM, HIGHEST or LOWEST
    neutral: Ints  # [entry]: the contribution that changes nothing

    def combine(self, left: Ints, right: Ints) -> Ints:
        """Return the joint contribution of two groups of players."""
        joint = left + right
        for entry in np.flatnonzero(self.rule != SUM).tolist():
            first, second, neutral = left[..., entry], right[..., entry], self.neutral[entry]
            extreme = (np.maximum if self.rule[entry] == HIGHEST else np.minimum)(first, second)
            extreme = np.where(second == neutral, first, extreme)
            joint[..., entry] = np.where(first == neutral, second, extreme)
        return joint


@dataclass(frozen=True)
class ActionGraph:
    """An action graph numbers its action nodes first, and then its function nodes.

    Player i's actions are the nodes `node[start[i]:start[i + 1]]`; players may share nodes. The
    arcs into node v come from `source[arc_start[v]:arc_start[v + 1]]`. Function node f has type
    `kind[f]`; if weighted, it has `default[f]` and the weights `weights[weight_row[f]]`.
    """

    start: Ints
    node: Array
    arc_start: Array
    source: Array
    kind: Array
    default: Array
    weight_row: Array
    weights: Array

    @property
    def players(self) -> int:
        return len(self.start) - 1

    @property
    def action_nodes(self) -> int:
        return len(self.arc_start) - 1 - len(self.kind)

    def owner(self, action: int) -> int:
        """Return the player whose action is at that place in `node`."""
        return int(np.searchsorted(self.start, action, side="right")) - 1

    def action_set(self, player: int) -> Array:
        return self.node[self.start[player] : self.start[player + 1]]

    def neighbours(self, node: int) -> Array:
        return self.source[self.arc_start[node] : self.arc_start[node + 1]]

    @cached_property
    def _paths(self) -> dict[int, Ints]:
        return {}

    def _paths_into(self, node: int) -> Ints:
        """Count the paths to a function node from each action node. The graph must be acyclic.

        A stack replaces recursion, since a chain of sum nodes can be thousands long.
        """
        actions = self.action_nodes
        waiting = [node]
        while node not in self._paths:
            sources = self.neighbours(waiting[-1])
            inner = sources[sources >= actions].tolist()
            missing = [source for source in inner if source not in self._paths]
            if missing:
                waiting.extend(missing)
                continue
            direct = np.bincount(sources[sources < actions], minlength=actions)
            paths = sum((self._paths[source] for source in inner), direct)
            if self.kind[waiting[-1] - actions] % WEIGHTED != SUM:
                paths = np.minimum(paths, 1)
            self._paths[waiting.pop()] = paths
        return self._paths[node]

    def _entry(self, node: int) -> tuple[Array, int, int]:
        """Return one neighbour's contributions, rule and neutral value, for a `Projection`."""
        index = np.arange(self.action_nodes)
        if node < self.action_nodes:
            return index == node, SUM, 0
        function = node - self.action_nodes
        paths = self._paths_into(node)
        weighted, rule = divmod(int(self.kind[function]), WEIGHTED)
        if weighted:
            default, weight = int(self.default[function]), self.weights[self.weight_row[function]]
        elif rule in (SUM, EXISTS):
            default, weight = 0, np.ones_like(index)
        else:
            default, weight = len(self.arc_start) - 1, index
        if rule == SUM:
            return default + paths * weight, SUM, 0
        if rule == EXISTS:
            return default + paths * weight > 0, HIGHEST, 0
        return np.where(paths > 0, weight, default), rule, default

    def projection(self, action_node: int) -> Projection:
        """Return what each action node contributes to the neighbours of that one."""
        entries = [self._entry(node) for node in self.neighbours(action_node).tolist()]
        adds = np.array([entry[0] for entry in entries], np.int64)
        return Projection(
            adds.reshape(len(entries), self.action_nodes).T,
            np.array([entry[1] for entry in entries], np.int64),
            np.array([entry[2] for entry in entries], np.int64),
        )


# Both count numbers held in memory.
MAX_STEP = 20_000_000
MAX_TOTAL = 100_000_000


class Layer(NamedTuple):
    """A layer is one rival's turn. Its actions that contribute alike are of one kind."""

    kind: Ints  # [rival's action]
    move: Ints  # [partial configuration, kind]: the number of the resulting one


class Reach(NamedTuple):
    """A reach holds what one action can meet, and the layers that lead there."""

    layers: list[Layer]
    configurations: Ints  # the complete ones, in lexicographic order


class NodePayoffs(NamedTuple):
    """This table holds one action node's payoff in each configuration."""

    configurations: Ints  # one per row, in lexicographic order
    payoffs: Floats
    exact: dict[int, str]  # by row: the text of each payoff that a float does not hold, like 1/3

    def at(self, rows: Ints) -> "NodePayoffs":
        """Return the table of those rows."""
        exact = {}
        if self.exact:
            exact = {k: self.exact[row] for k, row in enumerate(rows.tolist()) if row in self.exact}
        return NodePayoffs(self.configurations[rows], self.payoffs[rows], exact)


def distinct_rows(rows: Ints) -> tuple[Ints, Ints]:
    """Return the distinct rows in lexicographic order, and each row's place among them.

    Each row is packed into one integer, which sorts far faster than `np.unique(axis=0)`.
    """
    key = np.zeros(len(rows), np.int64)
    capacity = 1
    for column in rows.T:
        low = int(column.min())
        span = int(column.max()) - low + 1
        if capacity * span >= 2**62:  # Ranks keep the order, and cannot overflow.
            key = np.unique(key, return_inverse=True)[1]
            column = np.unique(column, return_inverse=True)[1]
            low = 0
            capacity = span = len(rows)
        key = key * span + (column - low)
        capacity *= span
    _, first, place = np.unique(key, return_index=True, return_inverse=True)
    return rows[first], place


def find_rows(table: Ints, wanted: Ints) -> Ints:
    """Return the row of `table` that equals each row of `wanted`, or -1."""
    if not len(wanted):
        return np.zeros(0, np.int64)
    distinct, place = distinct_rows(np.concatenate((table, wanted)))
    row = np.full(len(distinct), -1)
    row[place[: len(table)]] = np.arange(len(table))
    return row[place[len(table) :]]


def _too_large() -> PosaucError:
    return PosaucError(
        f"the game has too many configurations to tabulate (the limit is {MAX_STEP:,} numbers for "
        f"one action and {MAX_TOTAL:,} in all); use fewer players or actions"
    )


def _reach(graph: ActionGraph, projection: Projection, player: int, node: int) -> Reach:
    """Return all that the player can meet on that node, adding one rival at a time."""
    partial = projection.adds[node][None, :]
    layers = []
    for rival in range(graph.players):
        if rival != player:
            adds, kind = distinct_rows(projection.adds[graph.action_set(rival)])
            shape = (len(partial), len(adds))
            if partial.size * len(adds) > MAX_STEP:
                raise _too_large()
            joined = projection.combine(partial[:, None], adds[None, :])
            partial, move = distinct_rows(joined.reshape(shape[0] * shape[1], adds.shape[1]))
            layers.append(Layer(kind, move.reshape(shape)))
    return Reach(layers, partial)


def reachable(graph: ActionGraph, node: int) -> Ints:
    """Return the configurations of a node that one player owns, in less memory than `Explorer`."""
    projection = graph.projection(node)
    partial = projection.adds[node][None, :]
    for rival in range(graph.players):
        if node not in graph.action_set(rival):
            if partial.size > MAX_STEP:
                raise _too_large()
            adds = distinct_rows(projection.adds[graph.action_set(rival)])[0]
            step = MAX_STEP // max(partial.size, 1)
            extended = partial[:0]
            for first in range(0, len(adds), step):
                joined = projection.combine(partial[:, None], adds[None, first : first + step])
                extended = distinct_rows(np.concatenate([extended, *joined.swapaxes(0, 1)]))[0]
            partial = extended
    return partial


class Explorer:
    """An explorer finds what each action node can meet, within a limit on the total memory."""

    def __init__(self, graph: ActionGraph) -> None:
        self.graph = graph
        self.reaches: dict[int, Reach] = {}  # by the action's place in `graph.node`
        self._held = 0

    def configurations(self, node: int) -> Ints:
        """Return all that any player on `node` can meet, in lexicographic order."""
        graph = self.graph
        degree = len(graph.neighbours(node))
        if degree * graph.action_nodes > MAX_STEP:
            raise _too_large()
        projection = graph.projection(node)
        met = []
        for action in np.flatnonzero(graph.node == node).tolist():
            if action not in self.reaches:
                reach = self.reaches[action] = _reach(graph, projection, graph.owner(action), node)
                self._held += reach.configurations.size
                self._held += sum(layer.move.size + layer.kind.size for layer in reach.layers)
                if self._held > MAX_TOTAL:
                    raise _too_large()
            met.append(self.reaches[action].configurations)
        if not met:
            return np.zeros((0, degree), np.int64)
        return met[0] if len(met) == 1 else distinct_rows(np.concatenate(met))[0]
