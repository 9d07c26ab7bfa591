"""Encode a position auction as an action graph, with a payoff function on its configurations.

A bid's payoff depends only on who ties with it, who is above it, and the next score below it. The
graph computes just those things, so the game is far smaller than its normal form:

1. Each bid of each bidder is an action node. Its level is the rank of its score.
2. For each level e, function nodes count the bids at e and above e, and find the next level below.
3. Each action node has arcs from the function nodes of its own level.

The paper's Algorithms 1 to 3 do this for first price, for second price, and with externalities.
They number action nodes by level, so that an argmax over node numbers is one over scores. A fourth
encoder takes any mechanism with a score and a price. The node of staying out has no neighbours,
and pays 0.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from posauc.agg.auction import PayoffTables
from posauc.agg.graph import EXISTS, HIGHEST, SUM, WEIGHTED, ActionGraph
from posauc.agg.scored import ScoreTables
from posauc.runtime.arrays import Array, Floats, Ints, offsets, ranges


class EncodedGame(NamedTuple):
    """An encoded game is a graph in which no node is shared, with payoffs not yet tabulated."""

    graph: ActionGraph
    payoffs: Callable[[int, int, Ints], Floats]  # (bidder, action, a configuration per row)
    scale: Floats  # [bidder]: its largest payoff


class _Builder:
    """A builder collects function nodes in blocks, each with one node per level from 1 up."""

    def __init__(self, game: PayoffTables) -> None:
        self.game = game
        self.action = np.argsort(game.level, kind="stable")  # [node]
        self.node = np.argsort(self.action)  # [action]
        self.level = game.level[self.action]  # [node]
        self.levels = np.arange(1, len(game.holders))
        self.first_at = np.searchsorted(self.level, np.arange(len(game.holders) + 1))  # [level]
        self._kinds: list[int] = []
        self._degrees: list[Ints] = []
        self._sources: list[Ints] = []

    def next_block(self) -> Ints:
        """Return the numbers that the nodes of the next block will get."""
        return len(self.node) + len(self._kinds) * len(self.levels) + self.levels - 1

    def add(self, kind: int, degrees: Ints, sources: Ints) -> Ints:
        """Add a block, given each node's number of arcs and all their sources. Return its nodes."""
        block = self.next_block()
        self._kinds.append(kind)
        self._degrees.append(degrees)
        self._sources.append(sources)
        return block

    def add_counts(self) -> list[Ints]:
        """Add the sum nodes (=, e), and the nodes (>=, e), which add (=, e) to (>=, e + 1)."""
        first, stop = self.first_at[1:-1], self.first_at[2:]
        equal = self.add(SUM, stop - first, ranges(first, stop))
        chain = np.column_stack((equal, self.next_block() + 1)).ravel()[:-1]
        degrees = np.where(self.levels < len(self.levels), 2, 1)
        return [equal, self.add(SUM, degrees, chain)]

    def add_price(self) -> Ints:
        """Add the weighted argmax nodes, which give the highest level in use below e, or 0."""
        stop = self.first_at[1:-1]
        first = np.full_like(stop, self.first_at[1])
        return self.add(WEIGHTED + HIGHEST, stop - first, ranges(first, stop))

    def add_any_of(self, first: Ints, stop: Ints) -> Ints:
        """Add OR nodes, each over one bidder's actions from `first` up to `stop`."""
        return self.add(EXISTS, stop - first, self.node[ranges(first, stop)])

    def by_action(self, blocks: list[Ints]) -> Ints:
        """Return, for each action node above level 0, its level's node in each block."""
        return np.column_stack(blocks)[self.level[self.level > 0] - 1]

    def graph(self, neighbours: Ints) -> ActionGraph:
        """Return the graph, given a row of neighbours for each action node above level 0."""
        degrees = [np.where(self.level > 0, neighbours.shape[1], 0), *self._degrees]
        kind = np.repeat(self._kinds, len(self.levels))
        return ActionGraph(
            start=self.game.start,
            node=self.node,
            arc_start=offsets(np.concatenate(degrees)),
            source=np.concatenate([neighbours.ravel(), *self._sources]),
            kind=kind,
            default=np.zeros_like(kind),
            weight_row=np.zeros_like(kind),
            weights=self.level[None, :],
        )


def first_price_graph(game: PayoffTables) -> ActionGraph:
    """Run Algorithm 1, in which an action sees (=, e) and (>=, e)."""
    builder = _Builder(game)
    return builder.graph(builder.by_action(builder.add_counts()))


def second_price_graph(game: PayoffTables) -> ActionGraph:
    """Run Algorithm 2, in which an action sees (=, e), (>=, e) and the price node."""
    builder = _Builder(game)
    return builder.graph(builder.by_action([*builder.add_counts(), builder.add_price()]))


def externality_graph(game: PayoffTables) -> ActionGraph:
    """Run Algorithm 3, in which an action sees (=, e, j) and (>, e, j) for each rival j.

    Under second price it then sees the price node.
    """
    builder = _Builder(game)
    blocks = []
    for j, stop in enumerate(game.start[1:]):
        first_above = game.last_action[:, j] + 1  # [level]
        blocks.append(builder.add_any_of(first_above[:-1], first_above[1:]))
        blocks.append(builder.add_any_of(first_above[1:], np.full_like(first_above[1:], stop)))
    if not game.first_price:
        blocks.append(builder.add_price())
    neighbours = builder.by_action(blocks)
    owner = np.searchsorted(game.start, builder.action[builder.level > 0], side="right") - 1
    of_rival = np.arange(len(blocks)) // 2 != owner[:, None]
    return builder.graph(neighbours[of_rival].reshape(len(owner), len(blocks) - 2))


def _last_price(game: PayoffTables, i: int, action: int, seen: Ints) -> Array:
    """Return what the last ad of a tie pays per click. The others pay their bid."""
    if game.first_price:
        return np.full(len(seen), game.bid[action])
    below = seen[:, -1]
    return np.where(below >= game.own_from[action], game.bid[action], game.price[i, below])


def count_payoffs(game: PayoffTables, i: int, action: int, seen: Ints) -> Floats:
    """Return the payoff in each configuration of Algorithm 1 or 2: a mean over tied positions."""
    tied, at_least = seen[:, 0], seen[:, 1]
    position = np.arange(len(game.scale))
    drawn = (position >= (at_least - tied)[:, None]) & (position < at_least[:, None])
    last = position == at_least[:, None] - 1
    price = np.where(last, _last_price(game, i, action, seen)[:, None], game.bid[action])
    return (drawn * game.position_clicks[i] * (game.value[i] - price)).sum(axis=1) / tied


def _tie_breaks(
    game: PayoffTables | ScoreTables, tied: Ints
) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Go through the subsets of the `tied` rivals that can come out ahead, in all rows at once.

    Each step yields the rows that still have a subset, those subsets, and their probabilities.
    """
    rows = np.arange(len(tied))
    ahead = tied
    while len(rows):
        yield rows, ahead, game.tie_chance[game.set_size[tied[rows]], game.set_size[ahead]]
        has_more = ahead > 0
        rows = rows[has_more]
        ahead = (ahead[has_more] - 1) & tied[rows]


def set_payoffs(game: PayoffTables, i: int, action: int, seen: Ints) -> Floats:
    """Return the payoff in each configuration of Algorithm 3."""
    bits = np.delete(1 << np.arange(len(game.scale)), i)
    tied = seen[:, 0 : 2 * len(bits) : 2] @ bits
    above = seen[:, 1 : 2 * len(bits) : 2] @ bits
    last_price = _last_price(game, i, action, seen)
    payoff = np.zeros(len(seen))
    for rows, ahead, chance in _tie_breaks(game, tied):
        shown = above[rows] | ahead
        price = np.where(ahead == tied[rows], last_price[rows], game.bid[action])
        profit = game.value[i, game.set_size[shown]] - price
        payoff[rows] += chance * game.clicks[i, shown] * profit
    return payoff


class Encoder(NamedTuple):
    """An encoder builds a graph, and gives the payoffs of the actions above level 0."""

    name: str
    graph: Callable[[PayoffTables], ActionGraph]
    payoffs: Callable[[PayoffTables, int, int, Ints], Floats]


def encoder_for(game: PayoffTables) -> Encoder:
    """Return the paper's encoder for that auction."""
    if game.externalities:
        return Encoder("externalities", externality_graph, set_payoffs)
    if game.first_price:
        return Encoder("first price", first_price_graph, count_payoffs)
    return Encoder("second price", second_price_graph, count_payoffs)


def encode(game: PayoffTables, stored_graph: ActionGraph | None = None) -> EncodedGame:
    """Return a weighted auction on its stored graph, or else on a new one."""
    encoder = encoder_for(game)

    def payoffs(i: int, action: int, seen: Ints) -> Floats:
        if game.level[action] == 0:
            return np.zeros(len(seen))
        return encoder.payoffs(game, i, action, seen)

    return EncodedGame(stored_graph or encoder.graph(game), payoffs, game.scale)


def score_graph(game: ScoreTables, by_set: bool) -> ActionGraph:
    """Encode any auction by score and price, with one position auction's graph for each query.

    On each query an action sees who is at its level, who is above it, and the next level. The
    first two are counts or, with `by_set`, sets of bidders as sums of powers of two.
    """
    actions = game.level.shape[1]
    neighbours: list[list[int]] = [[] for _ in range(actions)]
    sources: list[Ints] = []
    kinds: list[int] = []
    weight_rows: list[int] = []
    for query, levels in enumerate(game.level):
        for level in np.unique(levels[levels > 0]).tolist():
            first_node = actions + len(kinds)
            for action in np.flatnonzero(levels == level).tolist():
                neighbours[action] += range(first_node, first_node + 3)
            lower = (levels > 0) & (levels < level)
            sources += map(np.flatnonzero, (levels == level, levels > level, lower))
            kinds += [WEIGHTED + SUM, WEIGHTED + SUM, WEIGHTED + HIGHEST]
            weight_rows += [0, 0, 1 + query]
    arcs = [np.array(into_node, np.int64) for into_node in (*neighbours, *sources)]
    owner = np.arange(len(game.scale)).repeat(np.diff(game.start))
    return ActionGraph(
        start=game.start,
        node=np.arange(actions),
        arc_start=offsets([*map(len, arcs)]),
        source=np.concatenate(arcs),
        kind=np.array(kinds, np.int64),
        default=np.zeros(len(kinds), np.int64),
        weight_row=np.array(weight_rows, np.int64),
        weights=np.vstack([1 << owner if by_set else np.ones_like(owner), game.level]),
    )


def score_payoffs(game: ScoreTables, by_set: bool, i: int, action: int, seen: Ints) -> Floats:
    """Return the payoff in each configuration of `score_graph`, summed over the queries."""
    last_slot = game.price.shape[3] - 1
    first_rivals = offsets(np.delete(1 << np.arange(len(game.scale)), i))  # [count]: as a set
    total = np.zeros(len(seen))
    for k, query in enumerate(np.flatnonzero(game.level[:, action]).tolist()):
        tied, above, below = seen[:, 3 * k : 3 * k + 3].T  # The bidder is among the tied.
        if by_set:
            tied = tied & ~(1 << i)
        else:  # Without externalities, any sets of those sizes will do.
            tied = first_rivals[above + tied - 1] - first_rivals[above]
            above = first_rivals[above]
        payoff = np.zeros(len(seen))
        for rows, ahead, chance in _tie_breaks(game, tied):
            shown = above[rows] | ahead
            next_level = np.where(ahead == tied[rows], below[rows], game.level[query, action])
            position = game.set_size[shown].clip(max=last_slot)
            utility = game.utility[query, action, next_level, position]
            payoff[rows] += chance * game.clicks[query, i, shown] * utility
        total += payoff
    return total
