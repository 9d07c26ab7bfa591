"""Solve a `System` for a first-price auction, in O(actions x bidders^2).

An action's equation involves only the q at its own level, and the sums of each rival's q below it.
So Gaussian elimination sweeps up the levels. It carries n + 1 equations in those sums and in the
weighted sum of the last row, and at each level removes that level's q, with partial pivoting.
Shooting from the lowest level would be simpler, and is unstable.
"""

from typing import NamedTuple

import numpy as np

from posauc.agg.auction import PayoffTables, at
from posauc.agg.first_price import BELOW, TIED, Lanes, new_lanes
from posauc.runtime.arrays import Floats, Ints
from posauc.runtime.jit import inlined, kernel
from posauc.runtime.numba_internals import WIDTH, new_packs, pack, unpack
from posauc.solvers.algebra.linear import factorise, substitute
from posauc.solvers.algebra.path_system import PARTICULAR, TANGENT, System


class Banded(NamedTuple):
    """A row has columns for the n + 1 sums, the tail, the right-hand side, and one level's q."""

    lanes: Lanes
    slopes: Floats
    by_level: Ints  # the actions, from the lowest level up
    level_start: Ints
    rows: Floats  # the carried equations, then one for each action with a gain, by level
    packs: Floats  # the same memory, by [row, pack, lane]
    active: Ints  # [row]: its action
    row_start: Ints  # [level]
    known: Floats  # [solution]: the values of a row's columns
    matrix: Floats
    pivots: Ints


def new_banded(game: PayoffTables) -> Banded:
    n, levels, actions = len(game.scale), len(game.holders), len(game.level)
    order, width = np.argsort(game.level, kind="stable"), 3 * n + 3
    (packs,) = new_packs((actions + n + 1, -(-width // WIDTH)))
    return Banded(
        new_lanes(game),
        np.zeros((actions, 2, n)),
        order,
        np.searchsorted(game.level[order], np.arange(levels + 1)),
        packs.reshape(len(packs), -1),
        packs,
        np.zeros(actions + n + 2, np.int64),
        np.zeros(levels + 1, np.int64),
        np.zeros((2, width)),
        np.zeros((n + 1, n + 1)),
        np.zeros(n + 1, np.int64),
    )


@inlined
def _enter_level(
    system: System, band: Banded, first: int, stop: int, stiffness: float, precision: float
) -> None:
    """Write the level's equations, and restate the carried ones in sums that include it."""
    n, rows = len(system.excess), band.rows
    side = 2 * n + 2
    for r in range(first, stop):
        a, row = at(band.active[at(r)]), rows[at(r)]
        gain = system.gain[a]
        unit = 1 / (stiffness + gain * (1 + abs(precision)))
        slope = -gain * precision * unit
        for k in range(band.packs.shape[1]):
            for lane in range(WIDTH):
                band.packs[at(r), k, lane] = 0.0
        for j in range(n):
            row[j] = slope * band.slopes[a, BELOW, j]
        row[at(n + 1 + system.owner[a])] = gain * unit
        row[at(side - 1)] = -gain * unit * system.drift[a]
        row[at(side)] = gain * unit * system.residual[a]
        for c in range(stop - first):
            j = at(system.owner[at(band.active[at(first + c)])])
            row[at(side + 1 + c)] = slope * band.slopes[a, TIED, j] - row[j]
        row[at(side + 1 + r - first)] = stiffness * unit
        j, weight = at(system.owner[a]), system.arbitrary[a]
        for carried in range(n + 1):
            rows[carried, at(side + 1 + r - first)] = -rows[carried, j] - weight * rows[carried, n]


@inlined
def _subtract(band: Banded, r: int, pivot: int, factor: float, packs: int) -> None:
    for k in range(packs):
        row = band.packs[at(r), k]
        unpack(pack(row) - factor * pack(band.packs[at(pivot), k]), row)


@inlined
def _eliminate(band: Banded, carried: int, pivot: int, stop: int, column: int) -> int:
    """Clear a column from the carried rows and those after `pivot`. Returns the pivot's sign."""
    rows, c, packs = band.rows, at(column), (column + stop - pivot + WIDTH - 1) // WIDTH
    best, largest = pivot, abs(rows[at(pivot), c])
    for k in range(carried + stop - pivot - 1):
        r = k if k < carried else k - carried + pivot + 1
        size = abs(rows[at(r), c])
        best += (r - best) & -int(size > largest)  # A branch here cannot be predicted.
        largest = size if size > largest else largest
    if not largest > 0:
        return 0
    inverse = 1 / rows[at(best), c]
    for k in range(packs):
        one, other = band.packs[at(pivot), k], band.packs[at(best), k]
        kept = pack(one)
        unpack(pack(other), one)
        unpack(kept, other)
    for r in range(carried):
        _subtract(band, r, pivot, rows[r, c] * inverse, packs)
    for r in range(pivot + 1, stop):
        _subtract(band, r, pivot, rows[at(r), c] * inverse, packs)
    rows[at(pivot), c] = inverse
    return 1 if (inverse > 0) == (best == pivot) else -1


@inlined
def _sweep_up(system: System, band: Banded, stiffness: float, precision: float) -> int:
    n, rows, sign = len(system.excess), band.rows, 1
    for r in range(n + 1):
        for c in range(rows.shape[1]):
            rows[r, c] = r == c
    stop = band.row_start[0] = n + 1
    for level in range(len(band.level_start) - 1):
        first = stop
        for k in range(band.level_start[level], band.level_start[level + 1]):
            a = band.active[at(stop)] = band.by_level[at(k)]
            stop += system.gain[at(a)] != 0
        band.row_start[level + 1] = stop
        if stop > first:
            _enter_level(system, band, first, stop, stiffness, precision)
            for r in range(first, stop):
                sign *= _eliminate(band, n + 1, r, stop, 2 * n + 3 + r - first)
    return sign


@inlined
def _close(system: System, band: Banded) -> int:
    """At the top the sums are known, which leaves n + 1 equations in the tail."""
    n, rows = len(system.excess), band.rows
    for r in range(n + 1):
        system.tail[PARTICULAR, r], system.tail[TANGENT, r] = rows[r, 2 * n + 2], -rows[r, n]
        for j in range(n):
            system.tail[PARTICULAR, r] -= rows[r, j] * system.excess[j]
            band.matrix[r, j] = rows[r, n + 1 + j]
        band.matrix[r, n] = rows[r, 2 * n + 1] - rows[r, n]
    sign = factorise(band.matrix, n + 1, band.pivots)
    for solution in range(2 if sign else 0):
        tail, known = system.tail[solution], band.known[solution]
        substitute(band.matrix, n + 1, band.pivots, tail)
        for j in range(n):
            known[j], known[n + 1 + j] = system.excess[j] * (solution == PARTICULAR), tail[j]
        known[n], known[2 * n + 1] = (solution == TANGENT) - tail[n], tail[n]
        known[2 * n + 2] = -1.0 * (solution == PARTICULAR)
    return sign


@inlined
def _sweep_down(system: System, band: Banded) -> None:
    n, one, two = len(system.excess), band.known[0], band.known[1]
    own = 2 * n + 3
    for level in range(len(band.level_start) - 2, -1, -1):
        first, stop = band.row_start[at(level)], band.row_start[at(level + 1)]
        for r in range(stop - 1, first - 1, -1):
            row, column, x, y = band.rows[at(r)], own + r - first, 0.0, 0.0
            for c in range(own):
                x, y = x - row[c] * one[c], y - row[c] * two[c]
            for c in range(at(column + 1), at(own + stop - first)):
                x, y = x - row[c] * one[c], y - row[c] * two[c]
            one[at(column)], two[at(column)] = x * row[at(column)], y * row[at(column)]
        for r in range(first, stop):
            a, x, y = at(band.active[at(r)]), one[at(own + r - first)], two[at(own + r - first)]
            one[at(system.owner[a])] -= x
            two[at(system.owner[a])] -= y
            one[n] -= system.arbitrary[a] * x
            two[n] -= system.arbitrary[a] * y
        for k in range(band.level_start[at(level)], band.level_start[at(level + 1)]):
            a = at(band.by_level[at(k)])
            system.q[0, a] = system.q[1, a] = x = y = 0.0
            for j in range(n):
                slope = band.slopes[a, BELOW, j]
                x, y = x + slope * one[j], y + slope * two[j]
            for r in range(first, stop):
                slope = band.slopes[a, TIED, at(system.owner[at(band.active[at(r)])])]
                x, y = x + slope * one[at(own + r - first)], y + slope * two[at(own + r - first)]
            system.du[0, a], system.du[1, a] = x, y
        for r in range(first, stop):
            system.q[0, at(band.active[at(r)])] = one[at(own + r - first)]
            system.q[1, at(band.active[at(r)])] = two[at(own + r - first)]


@kernel
def solve_banded(system: System, band: Banded, stiffness: float, precision: float) -> int:
    """Returns the sign of the determinant, which is 0 if there is no single solution."""
    sign = _sweep_up(system, band, stiffness, precision)
    sign = sign * _close(system, band) if sign else 0
    if sign:
        _sweep_down(system, band)
    return sign
