"""Check an equilibrium through the stored action graph.

Solvers evaluate payoffs in closed form. This check follows the graph's arcs instead, so it fails
if the encoder and the closed form describe different games. It is slow, so a batch checks one
equilibrium.
"""

from functools import partial

import numpy as np

from posauc.agg.games import AnyAuction, encoded
from posauc.runtime.arrays import Floats
from posauc.solvers.boxes import Boxes
from posauc.solvers.regret import graph_payoff, pure_profile


class GraphCheck:
    """This keeps the equilibrium of a batch with the smallest supports, the quickest to check."""

    def __init__(self) -> None:
        self.instance: int | None = None
        self._profile = np.zeros(0)
        self._log_size = np.inf  # of the product of the supports

    def offer(self, instance: int, auction: AnyAuction, pure: Boxes, mixed: list[Floats]) -> None:
        """Keep one of a game's equilibria if its supports are the smallest so far."""
        if auction.large or self._log_size == 0:
            return
        last = pure.at(np.arange(max(pure.rows - 1, 0), pure.rows)).low
        for profile in [*(pure_profile(auction.start, row) for row in last), *mixed]:
            log_size = np.log(np.add.reduceat(profile > 0, auction.start[:-1], dtype=float)).sum()
            if log_size < self._log_size:
                self.instance = instance
                self._profile = profile
                self._log_size = log_size

    def regret(self, auction: AnyAuction) -> float:
        """Return a bidder's regret in the kept equilibrium, given the game of `instance`.

        It is the bidder who can bid highest, whose bids see every part of the graph.
        """
        graph, payoffs, scale = encoded(auction)
        top_nodes = graph.node[graph.start[1:] - 1]
        i = int(graph.weights[-1, top_nodes].argmax())
        actions = range(graph.start[i], graph.start[i + 1])
        utility = [
            graph_payoff(graph, self._profile, i, graph.node[action], partial(payoffs, i, action))
            for action in actions
        ]
        return float((max(utility) - self._profile[actions] @ utility) / scale[i])
