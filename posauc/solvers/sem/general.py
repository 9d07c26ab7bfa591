"""List every pure equilibrium of a general action-graph game, by backtracking.

Players take their actions in turn. Each action of each player tracks the partial configuration that
the choices so far leave it, and with it the least and the most it can still pay. An action is ruled
out once its most is below another's least, which is conditional dominance. When all have chosen,
that test is exact.
"""

from typing import NamedTuple

import numpy as np

from posauc.agg.general_payoffs import GeneralTables, advance
from posauc.agg.tabulated import action_type
from posauc.runtime.arrays import Array, Floats, Ints
from posauc.runtime.jit import inlined, kernel
from posauc.solvers.boxes import Boxes
from posauc.solvers.result import TYPED_NOISE, Result


class _Choices(NamedTuple):
    """The actions chosen so far, and the partial configurations that they lead to."""

    choice: Ints  # [player]
    state: Ints  # [players who have chosen, action]
    floor: Floats  # [player]: what its choice must be able to pay, when its turn comes


@inlined
def _advance_player(game: GeneralTables, stack: _Choices, depth: int, i: int) -> float:
    """Update i's actions by the choice of player `depth`.

    Return the payoff that i can secure, less the tolerance.
    """
    secured = -np.inf
    for action in range(game.start[i], game.start[i + 1]):
        state = stack.state[depth, action]
        if i != depth:
            state = advance(game, action, depth - (depth > i), state, stack.choice[depth])
        stack.state[depth + 1, action] = state
        secured = max(secured, game.least[state])
    return secured - TYPED_NOISE * (abs(secured) + game.scale[i])


@inlined
def _survives(game: GeneralTables, stack: _Choices, depth: int) -> bool:
    """Return whether no chosen action is dominated, now that player `depth` has chosen."""
    for i in range(len(game.scale)):
        floor = _advance_player(game, stack, depth, i)
        if i <= depth and game.most[stack.state[depth + 1, stack.choice[i]]] < floor:
            return False
        if i == depth + 1:
            stack.floor[i] = floor
    return True


@kernel
def _search(
    game: GeneralTables, stack: _Choices, budget: int, rows: Array
) -> tuple[int, int, bool]:
    """Write equilibria into `rows`. Return (rows written, choices tried, finished)."""
    n = len(game.scale)
    depth = 0
    written = 0
    work = 0
    while depth >= 0:
        stack.choice[depth] += 1
        action = stack.choice[depth]
        if action == game.start[depth + 1]:
            depth -= 1
            continue
        if work >= budget or written == len(rows):
            return written, work, False
        work += 1
        if game.most[stack.state[depth, action]] < stack.floor[depth]:
            continue
        work += game.start[n] >> 4
        if not _survives(game, stack, depth):
            continue
        if depth < n - 1:
            depth += 1
            stack.choice[depth] = game.start[depth] - 1
        else:
            for i in range(n):
                rows[written, i] = stack.choice[i] - game.start[i]
            written += 1
    return written, work, True


def enumerate_pure(game: GeneralTables, budget: int, max_rows: int) -> Result:
    """List the pure equilibria, within `budget` search nodes and `max_rows` rows."""
    n = len(game.scale)
    stack = _Choices(
        np.full(n, -1), np.tile(game.first_state[:, 0], (n + 1, 1)), np.full(n, -np.inf)
    )
    # Rows that are never written take no memory.
    profiles = np.prod(np.diff(game.start), dtype=np.float64)
    rows: Array = np.empty((int(min(max_rows, profiles)), n), action_type(game.start))
    written, work, finished = _search(game, stack, budget, rows)
    equilibria = Boxes(rows[:written].copy(), np.zeros((written, n), rows.dtype))
    return Result("solved" if finished else "out of budget", work, pure=equilibria)
