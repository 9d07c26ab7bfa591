"""List all pure equilibria, as the first level of Porter, Nudelman and Shoham's enumeration.

`auction` searches a position auction, and `general` any other action-graph game. `mixed` goes on to
larger supports. docs/pure-equilibria.md describes the methods.
"""

from dataclasses import replace

import numpy as np

from posauc.agg.auction import PayoffTables
from posauc.agg.games import AnyAuction, as_tabulated
from posauc.agg.general_payoffs import GeneralTables
from posauc.solvers.boxes import Boxes
from posauc.solvers.needs import RISING_PRICES, WEIGHTED, Traits
from posauc.solvers.result import Result
from posauc.solvers.sem import auction, general
from posauc.solvers.sem.worth import worth_tables

TRAITS = Traits((WEIGHTED, RISING_PRICES), random=False, dense=False)

# The equilibria held for one game are bounded too: by one row for each this much of the budget,
# and by MAX_ENTRIES numbers in all.
WORK_PER_ROW = 20
MAX_ENTRIES = 400_000_000


def _most_rows(budget: int, bidders: int) -> int:
    return min(budget // WORK_PER_ROW + 1, MAX_ENTRIES // bidders)


def hand_over(game: AnyAuction, budget: int) -> Result:
    """List the pure equilibria from tables: by the same search if they are monotone.

    Otherwise sweep the best replies, which assumes nothing of the payoffs.
    """
    tabulated, max_rows = as_tabulated(game), _most_rows(budget, game.setting.bidders)
    tables = worth_tables(tabulated)
    if tables:
        result = auction.enumerate_pure(tables, budget, max_rows)
        assert result.pure
        # Only a built-in auction's metrics can read rows that share their top slots.
        return replace(result, pure=Boxes(*result.pure))
    rows, work, finished = tabulated.list_pure(budget, max_rows)
    return Result("solved" if finished else "out of budget", work, pure=Boxes.of(rows))


def solve(game: PayoffTables | GeneralTables, budget: int, rng: np.random.Generator) -> Result:
    """Enumerate within `budget` search nodes. The search has no random part."""
    max_rows = _most_rows(budget, len(game.scale))
    if isinstance(game, PayoffTables):
        return auction.enumerate_pure(game, budget, max_rows)
    return general.enumerate_pure(game, budget, max_rows)
