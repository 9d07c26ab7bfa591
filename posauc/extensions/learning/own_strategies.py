"""A user's own strategy: a function from a `Turn` to the next bid."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from posauc.auctions.arrays import AuctionArrays
from posauc.extensions.learning.play import OwnStrategy
from posauc.runtime.arrays import Floats
from posauc.runtime.errors import PosaucError
from posauc.runtime.seeds import stream
from posauc.settings.market import Market


@dataclass(frozen=True)
class Turn:
    """What a strategy knows after a round, in money. `memory` is the bidder's own to keep."""

    name: str
    round: int
    values: Floats  # a click, in each slot
    bids: Floats  # all that it may place
    profits: Floats  # what each of them would have earned in that round
    bid: float
    profit: float
    rng: np.random.Generator
    memory: dict[str, Any]


def own_strategy(
    function: Callable[[Turn], float], market: Market, arrays: AuctionArrays, i: int, seed: int
) -> OwnStrategy:
    unit, name, grid = float(market.increment), market.names[i], arrays.grid
    bids = np.array([market.money(bid) for bid in grid.bid[grid.start[i] : grid.start[i + 1]]])
    bids.setflags(write=False)
    values, rng, memory = market.setting.value[i] * unit, stream(seed, "own", i), dict[str, Any]()

    def next_action(number: int, action: int, payoffs: Floats) -> int:
        profits, bid = payoffs * unit, float(bids[action])
        turn = Turn(name, number, values, bids, profits, bid, float(profits[action]), rng, memory)
        try:
            if not math.isfinite(wanted := float(function(turn))):
                raise ValueError(f"it returned {wanted}")
        except Exception as error:
            raise PosaucError(
                f"{name}'s strategy failed after round {number} ({type(error).__name__}: {error})"
            ) from None
        return max(int(np.searchsorted(bids, wanted + 1e-6 * unit, "right")) - 1, 0)

    return next_action
