"""The least of a total over correlated or coarse correlated equilibria, by column generation.

The linear program has a column for each profile. A few are held, and the duals price all the others
at once. Any duals give a bound that no equilibrium passes, so the loop ends when bound and value
meet.
"""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy.sparse import csc_array, hstack, vstack

from posauc.runtime import progress
from posauc.runtime.arrays import Floats, Ints, offsets

_DUAL, _PRIMAL = 1, 4  # HiGHS's numbers for its simplex methods
_GAP, _FIRST_PENALTY, _MOST_PENALTY, _ADDED = 1e-8, 1e3, 1e9, 60
_VERIFIED = 1e-6  # the share of a deviation's gains and losses by which they may fail to balance
_MANY = 6  # One in so many profiles is held before all are.


class End(NamedTuple):
    """No equilibrium is below `bound`. One reaches `value`, which is NaN if none was verified."""

    value: float
    bound: float


class _SolverError(Exception):
    """HiGHS reported an error, or ended without an optimum."""


def _require(status: highspy.HighsStatus) -> None:
    if status == highspy.HighsStatus.kError:
        raise _SolverError


def undominated(payoffs: list[Floats]) -> list[Ints]:
    """Each player's actions that outlast the iterated removal of strictly dominated ones. The game
    that is left has the same correlated equilibria, though not the same coarse ones.
    """
    kept, before = [np.arange(size) for size in payoffs[0].shape], -1
    while before != (before := sum(map(len, kept))):
        for i, whole in enumerate(payoffs):
            own = np.moveaxis(whole[np.ix_(*kept)], i, 0).reshape(len(kept[i]), -1)
            margin = 1e-9 * np.abs(own).max()
            kept[i] = kept[i][[(own - row).min(axis=1).max() <= margin for row in own]]
    return kept


class Program:
    """`payoffs[i]` has an axis for each player. A row says that one deviation gains at most that
    player's `slack`: to a fixed action if `coarse`, and otherwise from one action to another.
    """

    def __init__(self, payoffs: list[Floats], coarse: bool, slack: Floats | None = None) -> None:
        self.shape, self.coarse = payoffs[0].shape, coarse
        # A risk-averse bidder's losses can dwarf every payoff that an equilibrium gives it.
        units = np.array([max(own.max(), 1e-6 * np.abs(own).max()) or 1.0 for own in payoffs])
        # By [own action, the others' profile].
        self.payoffs = [
            np.moveaxis(own / units[i], i, 0).reshape(self.shape[i], -1)
            for i, own in enumerate(payoffs)
        ]
        numbers = np.arange(payoffs[0].size).reshape(self.shape)
        self.places = [np.moveaxis(numbers, i, 0).ravel().argsort() for i in range(len(payoffs))]
        self.first = offsets([size if coarse else size * size for size in self.shape])
        given = np.zeros(len(units)) if slack is None else slack / units
        self.floor = -given.repeat(np.diff(self.first))
        self.held, self.highs = np.zeros(0, np.int64), highspy.Highs()
        # HiGHS has one pool of threads for the process, and fails if asked for another size.
        options: dict[str, Any] = {"output_flag": False, "presolve": "off", "parallel": "off"}
        tolerances = {f"{side}_feasibility_tolerance": 1e-9 for side in ("primal", "dual")}
        for name, value in (options | tolerances).items():
            self.highs.setOptionValue(name, value)
        # Row 0 sums the chances. Column 0 excuses every deviation at a penalty, so that any profile
        # is a start. `gains` has the held columns, with the rows that are not held too.
        self.rows, self.gains = np.zeros(0, np.int64), csc_array((len(self.floor), 0))
        self.highs.addCol(0, 0, np.inf, 0, np.zeros(0, np.int32), np.zeros(0))
        self.highs.addRow(1, 1, 0, np.zeros(0, np.int32), np.zeros(0))
        self._add_rows(np.arange(len(self.floor) * coarse))

    def _add_rows(self, rows: Ints) -> None:
        own = hstack([np.ones((len(rows), 1)), self.gains[rows]], format="csr")
        limits = self.floor[rows], np.full(len(rows), np.inf)
        entries = own.nnz, own.indptr[:-1], own.indices, own.data
        _require(self.highs.addRows(len(rows), *limits, *entries))
        self.rows = np.append(self.rows, rows)

    def _add(self, numbers: Ints, cost: Floats) -> None:
        rows, entries, count = [], [], len(numbers)
        for i, own in enumerate(self.payoffs):
            action, others = np.divmod(self.places[i][numbers], own.shape[1])
            first = self.first[i] + action * len(own) * (not self.coarse)
            rows.append(first[:, None] + np.arange(len(own)))
            entries.append((own[action, others] - own[:, others]).T)
        value, starts = np.hstack(entries).ravel(), np.arange(count + 1) * sum(self.shape)
        new = csc_array(
            (value * (np.abs(value) > 1e-13), np.hstack(rows).ravel(), starts),
            (len(self.floor), count),
        )
        new.eliminate_zeros()
        part = vstack([np.ones((1, count)), new[self.rows]], format="csc")
        limits = np.zeros(count), np.full(count, np.inf)
        matrix = part.nnz, part.indptr[:-1], part.indices, part.data
        _require(self.highs.addCols(count, cost[numbers], *limits, *matrix))
        self.held = np.append(self.held, numbers)
        self.gains = hstack([self.gains, new], format="csc")

    def _solved(self) -> tuple[Floats, Floats]:
        """The chances and the duals, once no row is broken. Of those that say to leave one action,
        the most broken comes in.
        """
        self.highs.setOptionValue("simplex_strategy", _PRIMAL)
        while True:
            self.highs.run()
            if self.highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                self.highs.clearSolver()
                _require(self.highs.run())
            if self.highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                raise _SolverError
            solution, duals = self.highs.getSolution(), np.zeros(len(self.floor))
            chances, duals[self.rows] = np.array(solution.col_value), solution.row_dual[1:]
            broken = self.floor - self.gains @ chances[1:] - chances[0]
            broken[self.rows] = 0
            worst = np.concatenate(
                [
                    first + np.arange(len(own)) * size + own.argmax(axis=1)
                    for first, stop, size in zip(
                        self.first, self.first[1:], self.shape, strict=False
                    )
                    for own in [broken[first:stop].reshape(-1, size)]
                ]
            )
            if not len(worst := worst[broken[worst] > 1e-9]):
                return chances, duals.clip(0)
            self._add_rows(worst)
            self.highs.setOptionValue("simplex_strategy", _DUAL)

    def _priced(self, duals: Floats) -> Iterator[Floats]:
        """What each player's rows add to each profile."""
        for i, own in enumerate(self.payoffs):
            weights = duals[self.first[i] : self.first[i + 1]].reshape(-1, len(own))
            yield (weights.sum(axis=1)[:, None] * own - weights @ own).ravel()[self.places[i]]

    def _wanted(self, reduced: Floats, below: float) -> Ints:
        """The cheapest, and the cheapest with each action, which brings in unlike profiles."""
        reduced[self.held] = np.inf
        found = [np.argpartition(reduced, min(_ADDED, len(reduced) - 1))[:_ADDED]]
        numbers = np.arange(len(reduced)).reshape(self.shape)
        for i, size in enumerate(self.shape):
            own = np.moveaxis(numbers, i, 0).reshape(size, -1)
            found.append(own[np.arange(size), reduced[own].argmin(axis=1)])
        wanted = np.unique(np.concatenate(found))
        return wanted[reduced[wanted] < below]

    def _drop(self, dearer_than: float) -> None:
        """Columns and rows that are far from use slow every step."""
        solution = self.highs.getSolution()
        costs = np.array(solution.col_dual)[1:]
        room = solution.row_value[1:] - self.floor[self.rows]
        idle = np.flatnonzero(costs > max(np.median(costs), dearer_than))
        if len(costs) > 3 * (costs < 1e-9).sum() + 10 * _ADDED:
            _require(self.highs.deleteCols(len(idle), (idle + 1).astype(np.int32)))
            kept = np.delete(np.arange(len(costs)), idle)
            self.held, self.gains = self.held[kept], self.gains[:, kept]
        if len(loose := np.flatnonzero((room > 1e-4) & (not self.coarse))):
            _require(self.highs.deleteRows(len(loose), (loose + 1).astype(np.int32)))
            self.rows = np.delete(self.rows, loose)

    def _hold_all(self, cost: Floats) -> None:
        """Once equilibria need much of the game, as at first price, an interior-point method on
        the whole program is five times as fast as the simplex method on a growing one.
        """
        self._add(np.setdiff1d(np.arange(len(cost)), self.held), cost)
        self._add_rows(np.setdiff1d(self.gains.indices, self.rows))
        self.highs.setOptionValue("solver", "ipm")

    def _is_equilibrium(self, chances: Floats) -> bool:
        """Check each deviation against the payoffs that it compares, however small those are."""
        played = np.flatnonzero(chances > 1e-11)
        chances = chances[played]
        for i, payoffs in enumerate(self.payoffs):
            action, others = np.divmod(self.places[i][self.held[played]], payoffs.shape[1])
            kept, deviating = payoffs[action, others], payoffs[:, others]
            gain = deviating - kept
            rounding = 1e-12 * (np.abs(deviating) + np.abs(kept))
            excess = chances * (gain - _VERIFIED * np.abs(gain) - rounding)
            row_of = np.zeros_like(action) if self.coarse else action
            by_row = excess @ (row_of[:, None] == np.unique(row_of))
            if (by_row > -self.floor[self.first[i]]).any():
                return False
        return abs(chances.sum() - 1) < _VERIFIED

    def least(self, total: Floats) -> End:
        """If HiGHS fails, the bound is the best that was proved until then."""
        unit = float(np.abs(total).max()) or 1.0
        cost = total.ravel() / unit
        end = End(np.nan, cost.min())
        with contextlib.suppress(_SolverError):
            for improved in self._improving_ends(cost):
                end = improved
        return End(float(end.value * unit), float(end.bound * unit))

    def _improving_ends(self, cost: Floats) -> Iterator[End]:
        bound, penalty, before = cost.min(), _FIRST_PENALTY, np.inf
        if not len(self.held):
            self._add(np.array([cost.argmin()]), cost)
        columns = np.arange(1, len(self.held) + 1, dtype=np.int32)
        _require(self.highs.changeColsCost(len(columns), columns, cost[self.held]))
        while True:
            progress.report("correlated equilibria")
            _require(self.highs.changeColCost(0, penalty))
            chances, duals = self._solved()
            reduced = cost - sum(self._priced(duals))
            owed = duals @ self.floor
            bound, value = max(bound, reduced.min() + owed), chances[1:] @ cost[self.held]
            yield End(np.nan, bound)
            reached = value + penalty * chances[0]
            wanted = self._wanted(reduced, reached - owed - _GAP / 10)
            if len(wanted) and reached - bound > _GAP and _MANY * len(self.held) > len(cost):
                self._hold_all(cost)
            elif len(wanted) and reached - bound > _GAP:
                if reached < before - _GAP:  # Dropping without progress could go round in a circle.
                    self._drop(1e-6)
                before = min(before, reached)
                self._add(wanted, cost)
            elif chances[0] > 1e-10 and penalty < _MOST_PENALTY:
                penalty, before = penalty * 100, np.inf
            else:
                if self._is_equilibrium(chances[1:]):
                    yield End(float(value), float(min(bound, value)))
                return
