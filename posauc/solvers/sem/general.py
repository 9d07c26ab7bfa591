"""List every pure equilibrium of a general action-graph game, by backtracking.

Players take their actions in turn. Each action of each player tracks the partial configuration that
the choices so far leave it, and with it the least and the most it can still pay. An action is ruled
out once its most is below another's least, which is conditional dominance. When all have chosen,
that test is exact, and a player's best payoff against each profile of its rivals is computed once.
"""

import math
from typing import NamedTuple

import numpy as np

from posauc.agg.general_payoffs import GeneralTables, advance
from posauc.agg.tabulated import action_type
from posauc.runtime.arrays import Array, Floats, Ints
from posauc.runtime.jit import inlined, kernel
from posauc.solvers.boxes import Boxes
from posauc.solvers.result import TYPED_NOISE, Result

_MAX_REMEMBERED = 25_000_000  # best payoffs, for all players together


class _Choices(NamedTuple):
    """The actions chosen so far, and the partial configurations that they lead to."""

    choice: Ints  # [player]
    state: Ints  # [players who have chosen, action]
    floor: Floats  # [player]: what its choice must be able to pay, when its turn comes
    # [player, profile of its rivals]: what its choice must pay, or 0 if that is not yet known. It
    # has no columns if the profiles are too many.
    final_floor: Floats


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


@inlined
def _final_floor(game: GeneralTables, stack: _Choices, i: int) -> tuple[float, int]:
    """Return what i's choice must pay, now that all have chosen, and the work of finding that."""
    n = len(game.scale)
    work = (game.start[i + 1] - game.start[i]) >> 4
    if stack.final_floor.shape[1] == 0:
        return _advance_player(game, stack, n - 1, i), work
    rivals = 0
    for j in range(n):
        if j != i:
            rivals = rivals * (game.start[j + 1] - game.start[j]) + stack.choice[j] - game.start[j]
    if stack.final_floor[i, rivals] != 0:
        return stack.final_floor[i, rivals], 0
    stack.final_floor[i, rivals] = _advance_player(game, stack, n - 1, i)
    return stack.final_floor[i, rivals], work


@inlined
def _is_equilibrium(game: GeneralTables, stack: _Choices) -> tuple[bool, int]:
    """Return whether all players before the last have chosen a best reply, and the work done."""
    last = len(game.scale) - 1
    work = 0
    for i in range(last):
        action = stack.choice[i]
        state = advance(game, action, last - 1, stack.state[last, action], stack.choice[last])
        floor, floor_work = _final_floor(game, stack, i)
        work += floor_work
        if game.most[state] < floor:
            return False, work
    return True, work


@kernel
def _search(
    game: GeneralTables, stack: _Choices, budget: int, rows: Array
) -> tuple[int, int, bool]:
    """Write equilibria into `rows`. Return (rows written, choices tried, finished)."""
    n = len(game.scale)
    if n == 1:  # No earlier player's turn sets the floor.
        stack.floor[0] = _advance_player(game, stack, 0, 0)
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
        if depth < n - 1:
            work += game.start[n] >> 4
            if _survives(game, stack, depth):
                depth += 1
                stack.choice[depth] = game.start[depth] - 1
            continue
        is_equilibrium, test_work = _is_equilibrium(game, stack)
        work += test_work
        if is_equilibrium:
            for i in range(n):
                rows[written, i] = stack.choice[i] - game.start[i]
            written += 1
    return written, work, True


def enumerate_pure(game: GeneralTables, budget: int, max_rows: int) -> Result:
    """List the pure equilibria, within `budget` search nodes and `max_rows` rows."""
    n = len(game.scale)
    sizes = np.diff(game.start).tolist()
    profiles = math.prod(sizes)
    rival_profiles = profiles // min(sizes)
    remembered = rival_profiles if (n - 1) * rival_profiles <= _MAX_REMEMBERED else 0
    # Floors and rows that are never written take no memory.
    stack = _Choices(
        np.full(n, -1),
        np.tile(game.first_state[:, 0], (n + 1, 1)),
        np.full(n, -np.inf),
        np.zeros((n - 1, remembered)),
    )
    rows: Array = np.empty((min(max_rows, profiles), n), action_type(game.start))
    written, work, finished = _search(game, stack, budget, rows)
    equilibria = Boxes(rows[:written].copy(), np.zeros((written, n), rows.dtype))
    return Result("solved" if finished else "out of budget", work, pure=equilibria)
