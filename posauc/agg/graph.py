"""The action graph, and how the players' actions add up to a node's configuration."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from posauc.runtime.arrays import Array, Ints

# Function-node types, numbered as in Gambit's format. Adding WEIGHTED gives the extended type.
SUM, EXISTS, HIGHEST, LOWEST = range(4)
WEIGHTED = 10


class Projection(NamedTuple):
    """How one action node sees the game. Its configuration has one entry per neighbour."""

    adds: Ints  # [action node, entry]: what one player on that node contributes
    rule: Ints  # [entry]: SUM, HIGHEST or LOWEST
    neutral: Ints  # [entry]: the contribution that changes nothing

    def combine(self, left: Ints, right: Ints) -> Ints:
        extreme = np.where(self.rule == HIGHEST, np.maximum(left, right), np.minimum(left, right))
        extreme = np.where(right == self.neutral, left, extreme)
        extreme = np.where(left == self.neutral, right, extreme)
        return np.where(self.rule == SUM, left + right, extreme)


@dataclass(frozen=True)
class ActionGraph:
    """Action nodes come first, then function nodes.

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

    def action_set(self, player: int) -> Array:
        return self.node[self.start[player] : self.start[player + 1]]

    def neighbours(self, node: int) -> Array:
        return self.source[self.arc_start[node] : self.arc_start[node + 1]]

    @cached_property
    def _paths(self) -> dict[int, Ints]:
        return {}

    def _paths_into(self, node: int) -> Ints:
        """How many paths lead to a function node from each action node. Needs an acyclic graph."""
        waiting, actions = [node], self.action_nodes
        while node not in self._paths:
            sources = self.neighbours(waiting[-1])
            inner = sources[sources >= actions].tolist()
            if missing := [source for source in inner if source not in self._paths]:
                waiting.extend(missing)
                continue
            direct = np.bincount(sources[sources < actions], minlength=actions)
            paths = sum((self._paths[source] for source in inner), direct)
            if self.kind[waiting[-1] - actions] % WEIGHTED != SUM:
                paths = np.minimum(paths, 1)
            self._paths[waiting.pop()] = paths
        return self._paths[node]

    def _entry(self, node: int) -> tuple[Array, int, int]:
        """The column of `Projection` for one neighbour."""
        index = np.arange(self.action_nodes)
        if node < self.action_nodes:
            return index == node, SUM, 0
        function, paths = node - self.action_nodes, self._paths_into(node)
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
        entries = [self._entry(node) for node in self.neighbours(action_node).tolist()]
        adds = np.array([entry[0] for entry in entries], np.int64)
        return Projection(
            adds.reshape(len(entries), self.action_nodes).T,
            np.array([entry[1] for entry in entries], np.int64),
            np.array([entry[2] for entry in entries], np.int64),
        )

    def configuration(self, action_node: int, chosen: Array) -> Ints:
        """What `action_node` sees when the players are on the nodes `chosen`."""
        projection = self.projection(action_node)
        total = projection.neutral
        for node in chosen:
            total = projection.combine(total, projection.adds[node])
        return total
