"""A general action-graph game: any graph, with a table of payoffs for each action node."""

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


def tabulate(game: Auction, graph: ActionGraph | None = None) -> GeneralGame:
    """Expand an auction's factored payoffs into tables over its graph."""
    encoder = encoder_for(game)
    graph = graph or encoder.graph(game)
    explorer = Explorer(graph)
    tables = []
    for node, action in enumerate(np.argsort(graph.node).tolist()):
        bidder = int(np.searchsorted(game.start, action, side="right")) - 1
        seen, bid = explorer.configurations(node), int(game.bid[action])
        payoffs = encoder.payoffs(game, bidder, bid, seen) if bid else np.zeros(len(seen))
        tables.append(PayoffTable(seen, payoffs, {}))
    return GeneralGame(graph, tables, explorer)
