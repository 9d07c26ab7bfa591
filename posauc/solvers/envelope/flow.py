"""Bound a total over the Nash equilibria of an auction in which the next bid sets no price.

Such equilibria have large supports, so the linear program is over the flow of paths itself. An arc
is a level, the set of bidders above it, and the group at it, which may be empty. The state says
whether a bidder is above a level or below it, so these deviations are linear in the flow:

- Never bid above b: bid b wherever the bid would have been higher.
- Never bid below b.
- Where the bid would have been b, bid one step more. That passes the rest of the group, and is at
  worst under all who were above it.

None of them gains in a correlated equilibrium, so none does in a Nash equilibrium. The duals of
their rows then prove the bound, as the length of a shortest path.
"""

import contextlib
from typing import NamedTuple

import numpy as np
from scipy.sparse import block_array, csr_array, eye_array

from posauc.runtime import progress
from posauc.runtime.arrays import Floats, Ints
from posauc.runtime.jit import inlined, kernel
from posauc.solvers.envelope.coarse import ROUNDING
from posauc.solvers.envelope.paths import ABSENT, PathGame, expected
from posauc.solvers.linear_program import PRIMAL_SIMPLEX, LinearProgram, SolverError

# What an action at an arc's level brings, by where its owner is. The last is a gain.
_PLAYED, _FROM_ABOVE, _FROM_BELOW, _STEP_UP = range(4)


class _Arcs(NamedTuple):
    """The arcs, by falling level. A node is its level x the number of sets + its set above."""

    tail: Ints
    head: Ints


def _arcs_of(game: PathGame) -> _Arcs:
    sets = np.arange(len(game.set_size))
    parts = []
    for level in range(len(game.largest_group) - 1, 0, -1):
        members = np.append(0, game.members[slice(*game.first_group[level : level + 2])])
        above = sets[sets & ~game.can_be_above[level] == 0]
        state, choice = np.nonzero(above[:, None] & members == 0)
        after = above[state] | members[choice]
        arcs = np.array((level * len(sets) + above[state], (level - 1) * len(sets) + after))
        parts.append(arcs[:, game.must_bid & ~after == 0] if level == 1 else arcs)
    return _Arcs(*np.ascontiguousarray(np.hstack(parts)))


@inlined
def _least_payoff(game: PathGame, action: int, above: int) -> float:
    """Return the least that an action pays under any part of the set `above`."""
    least, ahead = np.inf, above
    while True:
        least = min(least, expected(game, game.utility, action, ahead, 0, 0))
        if not ahead:
            return least
        ahead = (ahead - 1) & above


@kernel
def _fill_amounts(
    game: PathGame,
    per_click: Floats,
    arcs: _Arcs,
    by_level: Ints,
    first: Ints,
    row: Ints,
    amount: Floats,
    totals: Floats,
) -> None:
    """Write each arc's totals, and two entries for each action at its level.

    An entry's `row` is its kind x the number of actions + its action.
    """
    actions, sets = len(game.level), len(game.set_size)
    for arc in range(len(arcs.tail)):
        level, above = divmod(arcs.tail[arc], sets)
        members = arcs.head[arc] % sets ^ above
        for k in range(first[level + 1] - first[level]):
            action = by_level[first[level] + k]
            i = game.owner[action]
            rivals_above, tied = above & ~(1 << i), members & ~(1 << i)
            payoff = expected(game, game.utility, action, rivals_above, tied, 0)
            kind = _FROM_ABOVE if above >> i & 1 else _FROM_BELOW
            if members >> i & 1:
                kind = _PLAYED
                for metric in range(len(per_click)):
                    totals[metric, arc] += expected(game, per_click[metric], action, above, tied, 0)
                if action + 1 < game.start[i + 1] and game.level[action + 1] > level:
                    row[arc, k, 1] = _STEP_UP * actions + action
                    amount[arc, k, 1] = _least_payoff(game, action + 1, above) - payoff
            row[arc, k, 0] = kind * actions + action
            amount[arc, k, 0] = payoff


class FlowProgram:
    """The variables are the arcs' flows, and then what each action earns where it is played."""

    def __init__(self, game: PathGame, per_click: Floats, payoff_units: Floats) -> None:
        """`payoff_units` has each bidder's unit of payoff, in the units of the totals."""
        self.game, self.arcs, self.work = game, _arcs_of(game), 0
        # These duals say that nobody expects a loss, so that revenue is at most welfare.
        self.no_losses = np.append(-payoff_units[game.owner], np.zeros(3 * len(game.level)))
        actions, count = len(game.level), len(self.arcs.tail)
        by_level = np.argsort(game.level, kind="stable")
        first = game.level[by_level].searchsorted(np.arange(len(game.largest_group) + 1))
        shape = count, np.diff(first[1:]).max(), 2
        row, amount = np.zeros(shape, np.int64), np.zeros(shape)
        self.totals = np.zeros((len(per_click), count))
        _fill_amounts(game, per_click, self.arcs, by_level, first, row, amount, self.totals)
        entries = np.nonzero(amount)
        amounts = csr_array((amount[entries], (row[entries], entries[0])), (4 * actions, count))
        self.played, *deviating = (amounts[k * actions : (k + 1) * actions] for k in range(4))
        rises = (game.owner[:, None] == game.owner) * np.sign(game.level - game.level[:, None])
        # A deviation gains `deviating` on the arcs, and gives up what the `replaced` actions earn.
        self.deviating = block_array([[part] for part in deviating], format="csr")
        self.replaced = csr_array(np.vstack((rises > 0, rises < 0, 0 * rises)), dtype=float)

        nodes, node_of = np.unique(np.append(self.arcs.tail, self.arcs.head), return_inverse=True)
        signs, arcs = np.repeat([1.0, -1.0], count), np.tile(np.arange(count), 2)
        conservation = csr_array((signs, (node_of, arcs)))[nodes >= len(game.set_size)]
        # An action earns at least 0 in a Nash equilibrium, if its owner can stay out.
        earnings = eye_array(actions, format="csr")
        blocks = [[conservation, None], [self.played, -earnings], [self.deviating, -self.replaced]]
        matrix = block_array(blocks, format="csc")
        upper = np.zeros(matrix.shape[0])
        upper[conservation.shape[0] - 1] = 1  # The flow starts at the top level, with nobody above.
        lower = np.where(np.arange(len(upper)) < len(upper) - 3 * actions, upper, -np.inf)
        self.program = LinearProgram(simplex_scale_strategy=0)
        self.program.add_rows(lower, upper)
        self.program.add_columns(np.zeros(matrix.shape[1]), matrix)
        must_bid = np.flatnonzero(game.staying_out[game.owner] == ABSENT)
        self.program.allow_negative(count + must_bid)
        self.can_stay_out = game.staying_out[game.owner] != ABSENT
        self.iteration_work = 2 * matrix.nnz

    def _proved_by(self, costs: Floats, duals: Floats) -> float:
        """Return the length of the shortest path, with the deviations weighted by `duals`."""
        actions, arcs = len(self.game.level), self.arcs
        weights = duals[-3 * actions :].clip(0)
        given_up = weights @ self.replaced
        # The rest of the dual of an action's earnings is the weight of staying out in its place.
        to_stay_out = (-duals[-4 * actions : -3 * actions] - given_up).clip(0) * self.can_stay_out
        lengths = costs + weights @ self.deviating - (given_up + to_stay_out) @ self.played
        sets = len(self.game.set_size)
        distance = np.full(len(self.game.largest_group) * sets, np.inf)
        distance[-sets] = 0.0
        new_level = np.flatnonzero(np.diff(arcs.tail // sets)) + 1
        for same in np.split(np.arange(len(lengths)), new_level):
            np.minimum.at(distance, arcs.head[same], distance[arcs.tail[same]] + lengths[same])
        return float(distance[:sets].min() - ROUNDING * (weights.sum() + to_stay_out.sum()))

    def least(self, metric: int, sign: int, most_work: int) -> tuple[float, bool]:
        """Return a lower bound on `sign` times that total, and whether the program was solved."""
        progress.report("the envelope")
        costs = sign * self.totals[metric]
        bound = max(self._proved_by(costs, weight * self.no_losses) for weight in (0, 1))
        allowed = min(max(most_work - self.work, 0) // self.iteration_work, 2**31 - 1)
        with contextlib.suppress(SolverError):
            self.program.set(simplex_iteration_limit=int(allowed))
            self.program.set_costs(costs)
            duals = np.negative(self.program.solve(may_stop_early=True).row_dual)
            self.work += self.iteration_work * (self.program.iterations + 1)
            # The flow stays feasible when only the costs change.
            self.program.set(simplex_strategy=PRIMAL_SIMPLEX)
            return max(bound, self._proved_by(costs, duals)), self.program.iterations < allowed
        return bound, False
