"""Find the least of a total over the correlated or coarse correlated equilibria of any game.

The linear program has a column for each profile, and a row for each deviation. Few of them matter:

1. Solve it over the profiles that are held, and add the rows that its solution breaks.
2. Price all other profiles at once with the duals. The least reduced cost is a bound that no
   equilibrium passes, whatever the duals.
3. Hold the cheapest profiles, and go back to 1 until the bound meets the program's value, or the
   effort is spent.
"""

import contextlib
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy.sparse import csc_array, hstack, vstack

from posauc.runtime import progress
from posauc.runtime.arrays import Array, Floats, Ints, offsets
from posauc.solvers.linear_program import (
    DUAL_SIMPLEX,
    PRIMAL_SIMPLEX,
    TIGHT_TOLERANCES,
    End,
    LinearProgram,
    SolverError,
    gains_balance,
)

EFFORT = 30_000_000_000  # A unit is one entry of the program in one simplex iteration.
_GAP = 1e-8
_FIRST_PENALTY, _MOST_PENALTY = 1e3, 1e9
_ADDED = 60  # profiles at each step, beside the cheapest one with each action
_MANY = 6  # One in so many profiles is held before all are.


def _by_action(table: Array, i: int) -> Array:
    """Reshape a table with an axis for each player to [i's action, the others' profile]."""
    return np.moveaxis(table, i, 0).reshape(table.shape[i], -1)


def undominated(payoffs: list[Floats]) -> list[Ints]:
    """Return each player's actions that outlast the iterated removal of strictly dominated ones.

    The game that is left has the same correlated equilibria, though not the same coarse ones.
    """
    kept = [np.arange(size) for size in payoffs[0].shape]
    changed = True
    while changed:
        changed = False
        for i, whole in enumerate(payoffs):
            rows = _by_action(whole[np.ix_(*kept)], i)
            margin = 1e-9 * np.abs(rows).max()
            survives = [(rows - row).min(axis=1).max() <= margin for row in rows]
            kept[i] = kept[i][survives]
            changed |= not all(survives)
    return kept


class CorrelatedProgram:
    """`payoffs[i]` has an axis for each player.

    A deviation goes to a fixed action if `coarse`, and otherwise from one action to another. Row 0
    sums the chances. Column 0 excuses every deviation at a penalty, so that any profile is a start.
    """

    def __init__(self, payoffs: list[Floats], coarse: bool, effort: float) -> None:
        self.effort_left = effort
        self.solve_effort = 0  # of each solve, once the program is whole
        self.shape, self.coarse = payoffs[0].shape, coarse
        # A risk-averse bidder's losses can dwarf every payoff that an equilibrium gives it.
        units = [max(table.max(), 1e-6 * np.abs(table).max()) or 1.0 for table in payoffs]
        self.payoffs = [_by_action(table / units[i], i) for i, table in enumerate(payoffs)]
        numbers = np.arange(payoffs[0].size).reshape(self.shape)
        self.numbers = [_by_action(numbers, i) for i in range(len(payoffs))]
        self.places = [table.ravel().argsort() for table in self.numbers]
        self.first = offsets([size if coarse else size * size for size in self.shape])
        self.held = np.zeros(0, np.int64)  # the profiles in the program
        self.rows = np.zeros(0, np.int64)  # the deviations in the program
        self.gains = csc_array((self.first[-1], 0))  # of every deviation, in the held profiles
        self.program = LinearProgram(**TIGHT_TOLERANCES)
        self.program.add_rows(np.ones(1), np.ones(1))
        self.program.add_columns(np.zeros(1), np.zeros((1, 1)))
        if coarse:
            self._add_rows(np.arange(self.first[-1]))

    def _add_rows(self, rows: Ints) -> None:
        entries = hstack([-np.ones((len(rows), 1)), self.gains[rows]], format="csr")
        self.program.add_rows(np.full(len(rows), -np.inf), np.zeros(len(rows)), entries)
        self.rows = np.append(self.rows, rows)

    def _hold(self, profiles: Ints, cost: Floats) -> None:
        rows, gains = [], []
        for i, payoffs in enumerate(self.payoffs):
            action, others = np.divmod(self.places[i][profiles], payoffs.shape[1])
            first = self.first[i] + (0 if self.coarse else len(payoffs)) * action
            rows.append(first[:, None] + np.arange(len(payoffs)))
            played = payoffs[action, others]
            gain = payoffs[:, others] - played
            gains.append(np.where(np.abs(gain) > 1e-12 * np.abs(played), gain, 0).T)
        starts = np.arange(len(profiles) + 1) * sum(self.shape)
        entries = np.hstack(gains).ravel(), np.hstack(rows).ravel(), starts
        columns = csc_array(entries, (self.first[-1], len(profiles)))
        columns.eliminate_zeros()
        in_program = vstack([np.ones((1, len(profiles))), columns[self.rows]], format="csc")
        self.program.add_columns(cost[profiles], in_program)
        self.held = np.append(self.held, profiles)
        self.gains = hstack([self.gains, columns], format="csc")

    def _solve(self) -> tuple[Floats, Floats]:
        """Return the columns' values and the deviations' weights, once no row is broken.

        Among the rows that say to leave one action, the most broken one comes in.
        """
        self.program.set(simplex_strategy=PRIMAL_SIMPLEX)
        while True:
            self.effort_left -= self.solve_effort
            if self.effort_left < 0:
                raise SolverError
            self.solution = self.program.solve()
            self.effort_left -= self.program.iterations * self.program.highs.getNumNz()
            values = np.array(self.solution.col_value)
            excess = self.gains @ values[1:] - values[0]
            excess[self.rows] = 0
            by_action = [
                np.arange(*ends).reshape(-1, size)
                for ends, size in zip(pairwise(self.first), self.shape, strict=True)
            ]
            worst = np.concatenate([x[:, 0] + excess[x].argmax(axis=1) for x in by_action])
            broken = worst[excess[worst] > 1e-9]
            if not len(broken):
                weights = np.zeros(self.first[-1])
                weights[self.rows] = np.negative(self.solution.row_dual[1:])
                return values, weights.clip(0)
            self._add_rows(broken)
            self.program.set(simplex_strategy=DUAL_SIMPLEX)

    def _weighted_gains(self, weights: Floats) -> Iterator[Floats]:
        """Yield what each player's deviations add to the reduced cost of every profile."""
        for i, payoffs in enumerate(self.payoffs):
            moves = weights[self.first[i] : self.first[i + 1]].reshape(-1, len(payoffs))
            yield (moves @ payoffs - moves.sum(axis=1)[:, None] * payoffs).ravel()[self.places[i]]

    def _cheap_profiles(self, reduced: Floats, below: float) -> Ints:
        """Return the cheapest, and the cheapest with each action, which brings in unlike ones."""
        reduced[self.held] = np.inf
        parts = [np.argpartition(reduced, min(_ADDED, len(reduced) - 1))[:_ADDED]]
        for numbers in self.numbers:
            parts.append(numbers[np.arange(len(numbers)), reduced[numbers].argmin(axis=1)])
        profiles = np.unique(np.concatenate(parts))
        return profiles[reduced[profiles] < below]

    def _drop_unused(self) -> None:
        """Drop the columns and rows that are far from use, as they slow every step."""
        costs = np.array(self.solution.col_dual[1:])
        crowded = len(costs) > 3 * (costs < 1e-9).sum() + 10 * _ADDED
        idle = crowded & (costs > max(np.median(costs), 1e-6))
        loose = (np.array(self.solution.row_value[1:]) < -1e-4) & (not self.coarse)
        self.program.delete(np.flatnonzero(loose) + 1, np.flatnonzero(idle) + 1)
        self.held, self.rows = self.held[~idle], self.rows[~loose]
        self.gains = self.gains[:, np.flatnonzero(~idle)]

    def _hold_all(self, cost: Floats) -> None:
        """Switch to an interior-point method on the whole program.

        Once equilibria need much of the game, as at first price, that is five times as fast.
        """
        self._hold(np.setdiff1d(np.arange(len(cost)), self.held), cost)
        self._add_rows(np.setdiff1d(self.gains.indices, self.rows))
        self.program.set(solver="ipm")
        # Such a solve takes about as long as one simplex iteration for each row.
        self.solve_effort = len(self.rows) * self.gains.nnz

    def least(self, total: Floats) -> End:
        """Minimise the total. If HiGHS fails or the effort runs out, return the best bound."""
        unit = float(np.abs(total).max()) or 1.0
        cost = total.ravel() / unit
        bound, penalty, before = float(cost.min()), _FIRST_PENALTY, np.inf
        with contextlib.suppress(SolverError):
            if not len(self.held):
                self._hold(np.array([cost.argmin()]), cost)
            self.program.set_costs(np.append(penalty, cost[self.held]))
            while True:
                progress.report("correlated equilibria")
                values, weights = self._solve()
                reduced = cost + sum(self._weighted_gains(weights))
                bound = max(bound, float(reduced.min()))
                value = float(values[1:] @ cost[self.held])
                with_penalty = value + penalty * values[0]
                cheap = self._cheap_profiles(reduced, with_penalty - _GAP / 10)
                can_improve = len(cheap) and with_penalty - bound > _GAP
                if can_improve and _MANY * len(self.held) > len(cost):
                    self._hold_all(cost)
                elif can_improve:
                    if with_penalty < before - _GAP:  # Without progress, dropping could cycle.
                        self._drop_unused()
                    before = min(before, with_penalty)
                    self._hold(cheap, cost)
                elif values[0] > 1e-10 and penalty < _MOST_PENALTY:
                    penalty, before = penalty * 100, np.inf
                    self.program.set_costs(np.array([penalty]))
                elif gains_balance(self.gains, values[1:], 0.0):
                    return End(value * unit, min(bound, value) * unit)
                else:
                    break
        return End(np.nan, bound * unit)


def ends(
    sizes: Ints, payoffs: Floats, totals: Floats, coarse: bool, effort: int = EFFORT
) -> tuple[Floats, Floats]:
    """Return the least and greatest of each total, and their bounds, both by [total, end].

    `payoffs` has a row for each player, and both have a column for each profile, with the last
    player's action moving fastest. An end that no verified equilibrium reaches is NaN.
    """
    # A player with a single action gets no axis, since an array can have only so many.
    choosers = np.flatnonzero(sizes > 1)
    if not len(choosers):
        return totals.repeat(2, 1), totals.repeat(2, 1)
    table = np.vstack((payoffs[choosers], totals)).reshape(-1, *sizes[choosers])
    if not coarse:
        table = table[np.ix_(np.arange(len(table)), *undominated(list(table[: len(choosers)])))]
    tables = list(table[: len(choosers)])
    program = CorrelatedProgram(tables, coarse, np.inf if coarse else effort)

    def least(total: Floats) -> End:
        end = program.least(total)
        if coarse or not np.isnan(end.value):
            return end
        # Every correlated equilibrium is a coarse one, whose program has few rows.
        outer = CorrelatedProgram(tables, True, EFFORT / 10).least(total)
        return End(np.nan, max(end.bound, outer.bound))

    both = np.array(
        [
            [np.multiply(sign, least(sign * total)) for sign in (1, -1)]
            for total in table[len(choosers) :]
        ]
    )
    return both[..., 0] + 0.0, both[..., 1] + 0.0  # This turns -0.0 into 0.0.
