"""Linearise a game at a profile and solve a `System` there, as logit and gnm do at each step.

In general that takes the full Jacobian. In a first-price auction with n bidders it takes only
O(actions x n^2) time, because an action's equation involves just the q at its own level and the sum
of each rival's q below it. Gaussian elimination can therefore go level by level:

1. Sweep up the levels, carrying n + 1 equations in those n sums and in the weighted sum of the
   system's last row. At each level, add its equations and eliminate its q, with partial pivoting.
2. At the top the sums are known, so the carried equations give the system's tail.
3. Sweep down, and find each level's q by back substitution.

Shooting from the lowest level would be simpler, but is unstable. Indices pass through `at`, which
makes them unsigned, so that numba does not test them for being negative.
"""

from typing import NamedTuple

import numpy as np

from posauc.agg.auction import PayoffTables, at
from posauc.agg.auction_payoffs import AuctionScratch, new_scratch, support_payoffs
from posauc.agg.first_price import BELOW, TIED, Lanes, first_price_payoffs, new_lanes
from posauc.agg.payoffs import Game, payoffs, specialised
from posauc.runtime.arrays import Floats, Ints
from posauc.runtime.jit import inlined, kernel
from posauc.runtime.numba_internals import WIDTH, new_packs, pack, unpack
from posauc.solvers.algebra.linear import factorise, substitute
from posauc.solvers.algebra.path_system import (
    PARTICULAR,
    TANGENT,
    Dense,
    System,
    new_dense,
    solve_dense,
)


class Banded(NamedTuple):
    """This is the workspace for solving a `System` level by level. A row has these columns:

    0 to n            the n + 1 sums
    n + 1 to 2n + 1   the tail
    2n + 2            the right-hand side
    2n + 3 onwards    the q of one level
    """

    lanes: Lanes
    slopes: Floats  # [action, BELOW or TIED, rival]
    by_level: Ints  # the actions, from the lowest level up
    level_start: Ints  # [level]: its first entry of `by_level`
    rows: Floats  # the carried equations, then one for each active action, by level
    packs: Floats  # the same memory, by [row, pack, lane]
    active: Ints  # [row]: its action
    row_start: Ints  # [level]: its first row
    known: Floats  # [solution]: the values of a row's columns
    matrix: Floats  # the equations in the tail
    pivots: Ints


class AuctionWorkspace(NamedTuple):
    """An auction has one type of workspace at both prices, so that kernels compile only once.

    At first price the dense part is empty.
    """

    banded: Banded
    dense: Dense
    scratch: AuctionScratch


Workspace = AuctionWorkspace | Dense


def _new_banded(game: PayoffTables) -> Banded:
    n = len(game.scale)
    levels = len(game.holders)
    actions = len(game.level)
    by_level = np.argsort(game.level, kind="stable")
    width = 3 * n + 3
    (packs,) = new_packs((actions + n + 1, -(-width // WIDTH)))
    return Banded(
        new_lanes(game),
        np.zeros((actions, 2, n)),
        by_level,
        np.searchsorted(game.level[by_level], np.arange(levels + 1)),
        packs.reshape(len(packs), -1),
        packs,
        np.zeros(actions + n + 2, np.int64),
        np.zeros(levels + 1, np.int64),
        np.zeros((2, width)),
        np.zeros((n + 1, n + 1)),
        np.zeros(n + 1, np.int64),
    )


def new_workspace(game: Game) -> Workspace:
    """Return the workspace that `evaluate` and `solve_system` need for this game."""
    if not isinstance(game, PayoffTables):
        return new_dense(game.start)
    dense = new_dense(game.start[:1] if game.first_price else game.start)
    return AuctionWorkspace(_new_banded(game), dense, new_scratch(game))


@inlined
def _enter_level(
    system: System, band: Banded, first: int, stop: int, stiffness: float, precision: float
) -> None:
    """Write the level's equations, and restate the carried ones in sums that include it."""
    n = len(system.excess)
    rows = band.rows
    right_side = 2 * n + 2
    for r in range(first, stop):
        a = at(band.active[at(r)])
        row = rows[at(r)]
        gain = system.gain[a]
        # Scaling every row to about 1 makes the pivots comparable.
        unit = 1 / (stiffness + gain * (1 + abs(precision)))
        slope = -gain * precision * unit
        for k in range(band.packs.shape[1]):
            for lane in range(WIDTH):
                band.packs[at(r), k, lane] = 0.0
        for j in range(n):
            row[j] = slope * band.slopes[a, BELOW, j]
        row[at(n + 1 + system.owner[a])] = gain * unit
        row[at(right_side - 1)] = -gain * unit * system.drift[a]
        row[at(right_side)] = gain * unit * system.residual[a]
        for tied in range(stop - first):
            j = at(system.owner[at(band.active[at(first + tied)])])
            row[at(right_side + 1 + tied)] = slope * band.slopes[a, TIED, j] - row[j]
        column = at(right_side + 1 + r - first)
        row[column] = stiffness * unit
        owner = at(system.owner[a])
        weight = system.arbitrary[a]
        for carried in range(n + 1):
            rows[carried, column] = -rows[carried, owner] - weight * rows[carried, n]


@inlined
def _subtract(band: Banded, r: int, pivot: int, factor: float, packs: int) -> None:
    """Subtract a multiple of the pivot's row from row r, over the first `packs` packs."""
    for k in range(packs):
        row = band.packs[at(r), k]
        unpack(pack(row) - factor * pack(band.packs[at(pivot), k]), row)


@inlined
def _eliminate(band: Banded, carried: int, pivot: int, stop: int, column: int) -> int:
    """Clear a column from the carried rows and those after `pivot`.

    Return the factor by which this changes the determinant's sign, or 0 if there is no pivot.
    """
    rows = band.rows
    c = at(column)
    packs = (column + stop - pivot + WIDTH - 1) // WIDTH
    best, largest = pivot, abs(rows[at(pivot), c])
    for k in range(carried + stop - pivot - 1):
        r = k if k < carried else k - carried + pivot + 1
        size = abs(rows[at(r), c])
        # This sets `best` to r if its entry is larger, without a branch that cannot be predicted.
        best += (r - best) & -int(size > largest)
        largest = size if size > largest else largest
    if not largest > 0:
        return 0
    inverse = 1 / rows[at(best), c]
    for k in range(packs):
        pivot_pack, best_pack = band.packs[at(pivot), k], band.packs[at(best), k]
        swapped = pack(pivot_pack)
        unpack(pack(best_pack), pivot_pack)
        unpack(swapped, best_pack)
    for r in range(carried):
        _subtract(band, r, pivot, rows[r, c] * inverse, packs)
    for r in range(pivot + 1, stop):
        _subtract(band, r, pivot, rows[at(r), c] * inverse, packs)
    rows[at(pivot), c] = inverse  # The sweep down multiplies by it.
    return 1 if (inverse > 0) == (best == pivot) else -1


@inlined
def _sweep_up(system: System, band: Banded, stiffness: float, precision: float) -> int:
    """Eliminate every level's q, and return the sign of the determinant so far."""
    n = len(system.excess)
    # Below the lowest level, every sum is 0.
    for r in range(n + 1):
        for c in range(band.rows.shape[1]):
            band.rows[r, c] = r == c
    sign = 1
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
def _solve_tail(system: System, band: Banded) -> int:
    """Solve the n + 1 carried equations at the top, and return their determinant's sign."""
    n = len(system.excess)
    rows = band.rows
    for r in range(n + 1):
        system.tail[PARTICULAR, r] = rows[r, 2 * n + 2]
        system.tail[TANGENT, r] = -rows[r, n]
        for j in range(n):
            system.tail[PARTICULAR, r] -= rows[r, j] * system.excess[j]
            band.matrix[r, j] = rows[r, n + 1 + j]
        band.matrix[r, n] = rows[r, 2 * n + 1] - rows[r, n]
    sign = factorise(band.matrix, n + 1, band.pivots)
    if not sign:
        return 0
    for solution in range(2):
        tail = system.tail[solution]
        known = band.known[solution]
        substitute(band.matrix, n + 1, band.pivots, tail)
        for j in range(n):
            known[j] = system.excess[j] * (solution == PARTICULAR)
            known[n + 1 + j] = tail[j]
        known[n] = (solution == TANGENT) - tail[n]
        known[2 * n + 1] = tail[n]
        known[2 * n + 2] = -1.0 * (solution == PARTICULAR)
    return sign


@inlined
def _sweep_down(system: System, band: Banded) -> None:
    """Find q and du from the top level down. x is for the particular solution, y the tangent."""
    n = len(system.excess)
    particular, tangent = band.known[PARTICULAR], band.known[TANGENT]
    first_q = 2 * n + 3
    for level in range(len(band.level_start) - 2, -1, -1):
        first, stop = band.row_start[at(level)], band.row_start[at(level + 1)]
        # Substitute back into this level's rows.
        for r in range(stop - 1, first - 1, -1):
            row = band.rows[at(r)]
            column = first_q + r - first
            x = y = 0.0
            for c in range(first_q):
                x -= row[c] * particular[c]
                y -= row[c] * tangent[c]
            for c in range(at(column + 1), at(first_q + stop - first)):
                x -= row[c] * particular[c]
                y -= row[c] * tangent[c]
            particular[at(column)] = x * row[at(column)]
            tangent[at(column)] = y * row[at(column)]
        # Take the level out of the sums, which then cover the levels below it.
        for r in range(first, stop):
            a = at(band.active[at(r)])
            x, y = particular[at(first_q + r - first)], tangent[at(first_q + r - first)]
            particular[at(system.owner[a])] -= x
            tangent[at(system.owner[a])] -= y
            particular[n] -= system.arbitrary[a] * x
            tangent[n] -= system.arbitrary[a] * y
        # Payoffs change at every action of the level, whether it is active or not.
        for k in range(band.level_start[at(level)], band.level_start[at(level + 1)]):
            a = at(band.by_level[at(k)])
            system.q[PARTICULAR, a] = system.q[TANGENT, a] = x = y = 0.0
            for j in range(n):
                slope = band.slopes[a, BELOW, j]
                x += slope * particular[j]
                y += slope * tangent[j]
            for r in range(first, stop):
                slope = band.slopes[a, TIED, at(system.owner[at(band.active[at(r)])])]
                x += slope * particular[at(first_q + r - first)]
                y += slope * tangent[at(first_q + r - first)]
            system.du[PARTICULAR, a], system.du[TANGENT, a] = x, y
        for r in range(first, stop):
            a = at(band.active[at(r)])
            system.q[PARTICULAR, a] = particular[at(first_q + r - first)]
            system.q[TANGENT, a] = tangent[at(first_q + r - first)]


@kernel
def _solve_banded(system: System, band: Banded, stiffness: float, precision: float) -> int:
    """Solve the system, and return the sign of its determinant, which is 0 if it is singular."""
    sign = _sweep_up(system, band, stiffness, precision)
    if sign:
        sign *= _solve_tail(system, band)
    if sign:
        _sweep_down(system, band)
    return sign


def _evaluate_auction(
    game: PayoffTables, space: AuctionWorkspace, profile: Floats, system: System
) -> None:
    if len(space.dense.jacobian):
        jacobian = space.dense.jacobian
        support_payoffs(game, space.scratch, profile, system.wanted, system.utility, jacobian)
    else:
        first_price_payoffs(game, space.banded.lanes, profile, system.utility, space.banded.slopes)


@specialised({AuctionWorkspace: _evaluate_auction}, argument=1)
def evaluate(game: Game, space: Dense, profile: Floats, system: System) -> None:
    """Set `system.utility`, and keep the derivatives in the workspace for `solve_system`."""
    payoffs(game, profile, system.utility, space.jacobian)


def _solve_auction(
    system: System, space: AuctionWorkspace, stiffness: float, precision: float
) -> int:
    if len(space.dense.jacobian):
        return solve_dense(system, space.dense, stiffness, precision)
    return _solve_banded(system, space.banded, stiffness, precision)


@specialised({AuctionWorkspace: _solve_auction}, argument=1)
def solve_system(system: System, space: Dense, stiffness: float, precision: float) -> int:
    """Solve the system, and return a sign that orients the tangent, or 0 if it is singular."""
    return solve_dense(system, space, stiffness, precision)
