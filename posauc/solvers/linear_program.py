"""Wrap HiGHS as a linear program that grows, and check every status that it returns."""

from typing import Any, NamedTuple

import highspy
import numpy as np

from posauc.runtime.arrays import Array, Floats

DUAL_SIMPLEX, PRIMAL_SIMPLEX = 1, 4  # HiGHS's numbers for them
_EQUILIBRATE = 2
TIGHT_TOLERANCES = {f"{side}_feasibility_tolerance": 1e-9 for side in ("primal", "dual")}
_BALANCED = 1e-6  # the share of a deviation's gains and losses by which they may fail to balance
_NEVER_PLAYED = 1e-11


class SolverError(Exception):
    """HiGHS reported an error, or ended without an optimum."""


class End(NamedTuple):
    """No equilibrium is below `bound`. One reaches `value`, which is NaN if none was verified."""

    value: float
    bound: float


def _require(status: highspy.HighsStatus) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError


def _packed(vectors: Any) -> tuple[int, Array, Array, Floats]:
    """Return the rows of a dense array, or of a compressed one, as HiGHS takes a sparse matrix."""
    if not isinstance(vectors, np.ndarray):
        return vectors.nnz, vectors.indptr[:-1], vectors.indices, vectors.data
    vector, entry = np.nonzero(vectors)
    return len(entry), vector.searchsorted(np.arange(len(vectors))), entry, vectors[vector, entry]


class LinearProgram:
    """Minimises a cost over variables that are at least 0. Each solve starts from the last."""

    def __init__(self, **options: Any) -> None:
        self.highs = highspy.Highs()
        # HiGHS has one pool of threads for the process, and fails if asked for another size.
        self.set(output_flag=False, presolve="off", parallel="off", **options)

    def set(self, **options: Any) -> None:
        for name, value in options.items():
            _require(self.highs.setOptionValue(name, value))

    def add_rows(self, lower: Floats, upper: Floats, rows: Any = None) -> None:
        """Add constraints. `rows` has their entries, unless there is no column yet."""
        entries = _packed(np.zeros((len(lower), 0)) if rows is None else rows)
        _require(self.highs.addRows(len(lower), lower, upper, *entries))

    def add_columns(self, costs: Floats, columns: Any) -> None:
        """Add variables. `columns` is dense with a row for each, or else in CSC form."""
        lower, upper = np.zeros(len(costs)), np.full(len(costs), np.inf)
        _require(self.highs.addCols(len(costs), costs, lower, upper, *_packed(columns)))

    def allow_negative(self, columns: Array) -> None:
        no_limit = np.full(len(columns), np.inf)
        _require(self.highs.changeColsBounds(len(columns), columns, -no_limit, no_limit))

    def delete(self, rows: Array, columns: Array) -> None:
        _require(self.highs.deleteRows(len(rows), rows.astype(np.int32)))
        _require(self.highs.deleteCols(len(columns), columns.astype(np.int32)))

    def set_costs(self, costs: Floats) -> None:
        """Set the costs of the first variables."""
        _require(self.highs.changeColsCost(len(costs), np.arange(len(costs)), costs))

    def solve(self, may_stop_early: bool = False) -> highspy.HighsSolution:
        """Return an optimal solution or, if it `may_stop_early`, the one at the iteration limit."""
        accepted = [highspy.HighsModelStatus.kOptimal]
        if may_stop_early:
            accepted.append(highspy.HighsModelStatus.kIterationLimit)
        for _ in range(2):  # The second try starts afresh, and scales the rows and columns.
            status = self.highs.run()
            if status != highspy.HighsStatus.kError and self.highs.getModelStatus() in accepted:
                return self.highs.getSolution()
            self.highs.clearSolver()
            self.set(simplex_scale_strategy=_EQUILIBRATE)
        raise SolverError

    @property
    def iterations(self) -> int:
        """Return the simplex iterations of the last solve."""
        return max(self.highs.getInfo().simplex_iteration_count, 0)


def gains_balance(gains: Any, chances: Floats, slack: Floats | float) -> bool:
    """Check a solution apart from HiGHS: no deviation may gain more than its `slack` on average.

    `gains` is by [deviation, profile]. Each deviation is judged against its own gains and losses,
    however small those are beside the other payoffs.
    """
    chances = np.where(chances > _NEVER_PLAYED, chances, 0.0)
    excess = gains @ chances - _BALANCED * (abs(gains) @ chances)
    return bool((excess <= slack).all() and abs(chances.sum() - 1) < _BALANCED)
