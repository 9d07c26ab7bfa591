"""A general action-graph game: any graph, with a table of payoffs for each action node."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from posauc.agg.auction import Auction
from posauc.agg.configurations import Explorer, PayoffTable
from posauc.agg.encoders import encoder_for
from posauc.agg.general_payoffs import Tables, compile_tables
from posauc.agg.graph import ActionGraph
from posauc.arrays import Floats, Ints


@dataclass(frozen=True)
class GeneralGame:
    """Each table lists exactly the configurations that its node can meet."""

    graph: ActionGraph
    tables: list[PayoffTable]
    explorer: Explorer = field(repr=False, compare=False)

    @cached_property
    def compiled(self) -> Tables:
        return compile_tables(self.explorer, self.tables)

    @property
    def start(self) -> Ints:
        return self.graph.start

    @property
    def scale(self) -> Floats:
        return self.compiled.scale


def auction_tables(
    game: Auction, graph: ActionGraph, configurations: Callable[[int], Ints]
) -> Iterator[PayoffTable]:
    """Expand an auction's factored payoffs, one action node at a time."""
    payoffs = encoder_for(game).payoffs
    for node, action in enumerate(np.argsort(graph.node).tolist()):
        bidder = int(np.searchsorted(game.start, action, side="right")) - 1
        seen, bids = configurations(node), game.level[action] > 0
        yield PayoffTable(
            seen, payoffs(game, bidder, action, seen) if bids else np.zeros(len(seen)), {}
        )


def tabulate(game: Auction) -> GeneralGame:
    graph = encoder_for(game).graph(game)
    explorer = Explorer(graph)
    return GeneralGame(graph, list(auction_tables(game, graph, explorer.configurations)), explorer)
