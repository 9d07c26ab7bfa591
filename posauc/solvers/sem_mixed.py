"""Support enumeration with conditional dominance (Porter, Nudelman and Shoham 2008).

Supports are fixed one player at a time, small ones first. After each, actions that are strictly
dominated given what the others can still play are removed, until none is.

With two players each remaining pair of supports is decided exactly, so the result holds one
equilibrium for every pair that has any: all of them, unless the game has a continuum. With more
players, Newton's method is tried from a few points of each support, and can miss some. Pure
equilibria are never missed.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from posauc.agg.payoffs import Game, payoffs
from posauc.arrays import Floats
from posauc.solvers.exact_lp import simplest_fraction, supporting_mix
from posauc.solvers.newton import newton_step
from posauc.solvers.result import PURE_TOLERANCE, Result

MAX_PROFILES = 100_000
_NEWTON_STARTS = 4
_NEWTON_STEPS = 25
# The work of deciding one support profile, in dominance tests.
_SUPPORT_COST = 20

Supports = list[tuple[int, ...]]


class _Enumeration:
    def __init__(self, game: Game, budget: int, rng: np.random.Generator) -> None:
        self.game, self.budget, self.rng = game, budget, rng
        self.sizes: list[int] = np.diff(game.start).tolist()
        self.work = 0
        self.tensors = self._normal_form()
        if len(self.sizes) == 2:
            self.exact = [
                [[simplest_fraction(x, 1e-14) for x in row] for row in tensor.tolist()]
                for tensor in self.tensors
            ]

    def _normal_form(self) -> list[Floats]:
        """Each player's payoffs, indexed by its own action and then by its rivals'."""
        start = self.game.start
        utility, tensors = np.zeros(start[-1]), []
        for i, size in enumerate(self.sizes):
            rivals = self.sizes[:i] + self.sizes[i + 1 :]
            tensors.append(np.zeros((size, *rivals)))
            for others in itertools.product(*map(range, rivals)):
                profile = np.zeros(start[-1])
                profile[np.add(start[:-1], (*others[:i], 0, *others[i:]))] = 1.0
                payoffs(self.game, profile, utility, np.zeros((0, 0)))
                index: Any = (slice(None), *others)
                tensors[i][index] = utility[start[i] : start[i + 1]]
        return tensors

    def _undominated(self, domains: Supports, fixed: int) -> Supports | None:
        """Remove dominated actions. None if one is in the first `fixed` domains, the supports."""
        domains, changed = list(domains), True
        while changed:
            changed = False
            for i, size in enumerate(self.sizes):
                self.work += 1
                rivals = np.ix_(range(size), *domains[:i], *domains[i + 1 :])
                table = self.tensors[i][rivals].reshape(size, -1)
                lead = (table[:, None] - table[list(domains[i])]).min(axis=2).max(axis=0)
                kept = tuple(itertools.compress(domains[i], lead <= PURE_TOLERANCE))
                if kept != domains[i]:
                    if i < fixed or not kept:
                        return None
                    domains[i], changed = kept, True
        return domains

    def supports(self, domains: Supports, fixed: int = 0) -> Iterator[Supports]:
        narrowed = self._undominated(domains, fixed)
        if narrowed is None:
            return
        if fixed == len(domains):
            self.work += _SUPPORT_COST
            yield narrowed
            return
        for size in range(1, len(narrowed[fixed]) + 1):
            for support in itertools.combinations(narrowed[fixed], size):
                if self.work >= self.budget:
                    raise _BudgetSpentError
                chosen = [*narrowed[:fixed], support, *narrowed[fixed + 1 :]]
                yield from self.supports(chosen, fixed + 1)

    def exactly(self, supports: Supports) -> list[Floats]:
        profile = np.zeros(self.game.start[-1])
        for i, j in ((0, 1), (1, 0)):
            table = [[row[column] for column in supports[j]] for row in self.exact[i]]
            mix = supporting_mix(table, supports[i])
            if mix is None:
                return []
            profile[self.game.start[j] + supports[j]] = [float(share) for share in mix]
        return [profile]

    def numerically(self, supports: Supports) -> list[Floats]:
        start, actions = self.game.start, int(self.game.start[-1])
        support = np.concatenate([start[i] + own for i, own in enumerate(supports)])
        utility, jacobian = np.zeros(actions), np.zeros((actions, actions))
        found: list[Floats] = []
        for _ in range(_NEWTON_STARTS):
            profile, level = np.zeros(actions), np.zeros(len(supports))
            profile[support] = np.concatenate([self.rng.dirichlet([2] * len(s)) for s in supports])
            for _ in range(_NEWTON_STEPS):
                payoffs(self.game, profile, utility, jacobian)
                error = newton_step(start, support, profile, level, utility, jacobian)
                if not 1e-13 < error < 1e3:
                    break
            best = np.maximum.reduceat(utility, start[:-1])
            if error <= 1e-13 and profile[support].min() > 1e-6 and (best - level).max() <= 1e-12:
                if all(np.abs(profile - other).max() > 1e-6 for other in found):
                    found.append(profile)
                # On a continuum every start would give another point.
                block = np.column_stack((jacobian[:, support], self._membership()))[support]
                if np.linalg.matrix_rank(block, tol=1e-9) < len(support):
                    break
        return found

    def _membership(self) -> Floats:
        return np.repeat(np.eye(len(self.sizes)), self.sizes, axis=0)


class _BudgetSpentError(Exception):
    pass


def solve(game: Game, budget: int, rng: np.random.Generator) -> Result:
    """Enumerate within `budget` dominance tests. A game too large to tabulate is out of budget."""
    if math.prod(np.diff(game.start).tolist()) > MAX_PROFILES:
        return Result("out of budget", 0)
    search = _Enumeration(game, budget, rng)
    decide = search.exactly if len(search.sizes) == 2 else search.numerically
    found: list[Floats] = []
    try:
        for supports in search.supports([tuple(range(size)) for size in search.sizes]):
            found += decide(supports)
    except _BudgetSpentError:
        return Result("out of budget", search.work, mixed=tuple(found))
    return Result("solved", search.work, mixed=tuple(found))
