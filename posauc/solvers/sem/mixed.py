"""Support enumeration with conditional dominance (Porter, Nudelman and Shoham 2008).

Sizes of supports are tried in the authors' order: balanced and then small for two players, small
and then balanced for more. Supports are fixed one player at a time. After each, actions that are
strictly dominated given what the others can still play are removed, until none is.

With two players each remaining pair of supports is decided exactly, so the result holds one
equilibrium for every pair that has any: all of them, unless the game has a continuum. With more
players, Newton's method is tried from several points of each support, and can miss some. "Solved"
then means that every support was tried, and not that the list is complete. Pure equilibria are
never missed.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from posauc.agg.payoffs import Game, payoffs
from posauc.runtime.arrays import Floats, Ints
from posauc.runtime.jit import allocating_kernel
from posauc.solvers.algebra.exact_lp import simplest_fraction, supporting_mix
from posauc.solvers.algebra.newton import newton_step
from posauc.solvers.needs import Traits
from posauc.solvers.result import PURE_TOLERANCE, Result

TRAITS = Traits()

MAX_PROFILES = 100_000
_NEWTON_STARTS = 4
_STARTS_PER_ROOT = 16
_MOST_STARTS = 100
_NEWTON_STEPS = 25
# The work of deciding one support profile, in dominance tests.
_SUPPORT_COST = 20
# A search that has an equilibrium, and cannot finish, stops at this share of its budget.
_HOPELESS_SHARE = 0.01

Supports = list[tuple[int, ...]]


@allocating_kernel
def _reaches_root(
    game: Game, support: Ints, profile: Floats, level: Floats, utility: Floats, jacobian: Floats
) -> bool:
    """Run Newton's method on the support, updating the last four arguments."""
    for _ in range(_NEWTON_STEPS):
        payoffs(game, profile, utility, jacobian)
        error = newton_step(game.start, support, profile, level, utility, jacobian)
        if not 1e-13 < error < 1e3:
            return error <= 1e-13
    return False


class _SupportEnumeration:
    """A game in normal form, with the supports that have survived and the work done so far."""

    def __init__(self, game: Game, budget: int, rng: np.random.Generator) -> None:
        self.game = game
        self.budget = budget
        self.rng = rng
        self.sizes: list[int] = np.diff(game.start).tolist()
        self.work = 0
        self.partial: dict[tuple[int, ...], list[Supports]] = {}
        self.tensors = self._normal_form()
        if len(self.sizes) == 2:
            self.exact = [
                [
                    [simplest_fraction(x, 1e-14 * max(1, abs(x))) for x in row]
                    for row in tensor.tolist()
                ]
                for tensor in self.tensors
            ]

    def _normal_form(self) -> list[Floats]:
        """Return each player's payoffs, indexed by its own action and then by its rivals'."""
        start = self.game.start
        utility = np.zeros(start[-1])
        tensors = []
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
        """Return the domains without their conditionally dominated actions.

        The first `fixed` domains are supports, so return None if one of them loses an action.
        """
        domains = list(domains)
        changed = True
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
                    domains[i] = kept
                    changed = True
        return domains

    def supports(self, sizes: tuple[int, ...]) -> Iterator[Supports]:
        """Yield the undominated choices of supports with these sizes, for the first players."""
        if not sizes:
            yield self._undominated([tuple(range(size)) for size in self.sizes], 0) or []
            return
        earlier = sizes[:-1]
        if earlier not in self.partial:
            self.partial[earlier] = list(self.supports(earlier))
        i = len(earlier)
        for domains in self.partial[earlier]:
            for support in itertools.combinations(domains[i], sizes[i]):
                if self.work >= self.budget:
                    raise _BudgetSpentError
                narrowed = self._undominated([*domains[:i], support, *domains[i + 1 :]], i + 1)
                if narrowed:
                    yield narrowed

    def solve_exactly(self, supports: Supports) -> list[Floats]:
        """Return an equilibrium of two players on these supports, if there is one, in a list."""
        profile = np.zeros(self.game.start[-1])
        for i, j in ((0, 1), (1, 0)):
            table = [[row[column] for column in supports[j]] for row in self.exact[i]]
            mix = supporting_mix(table, supports[i])
            if mix is None:
                return []
            profile[self.game.start[j] + supports[j]] = [float(share) for share in mix]
        return [profile]

    def solve_numerically(self, supports: Supports) -> list[Floats]:
        """Return the equilibria on these supports that Newton's method finds.

        Where three or more players mix, the equations can have several roots. Each new root, even
        one with negative probabilities, then earns more starts, which are spread more widely.
        """
        start = self.game.start
        actions = int(self.game.start[-1])
        support = np.concatenate([start[i] + played for i, played in enumerate(supports)])
        utility = np.zeros(actions)
        jacobian = np.zeros((actions, actions))
        is_linear = sum(len(played) > 1 for played in supports) < 3
        roots: list[Floats] = []
        equilibria: list[Floats] = []
        starts = _NEWTON_STARTS
        for attempt in range(_MOST_STARTS):
            if attempt == starts:
                break
            profile = np.zeros(actions)
            level = np.zeros(len(supports))
            evenness = 2 if attempt < _NEWTON_STARTS else 0.3
            profile[support] = self.rng.gamma(evenness, size=len(support))
            profile /= np.add.reduceat(profile, start[:-1]).repeat(self.sizes)
            if not _reaches_root(self.game, support, profile, level, utility, jacobian):
                continue
            if roots and np.abs(np.array(roots) - profile).max(axis=1).min() <= 1e-6:
                continue
            roots.append(profile)
            best = np.maximum.reduceat(utility, start[:-1])
            is_equilibrium = profile[support].min() > 1e-6 and (best - level).max() <= 1e-12
            if is_equilibrium:
                equilibria.append(profile)
            if not self._is_isolated(support, jacobian):
                if is_equilibrium:  # On a continuum every start would give another point.
                    break
            elif is_linear:  # There is no other root.
                break
            else:
                starts += _STARTS_PER_ROOT
        return equilibria

    def _is_isolated(self, support: Ints, jacobian: Floats) -> bool:
        """Return whether the equations of indifference and of total probability have full rank."""
        membership = np.repeat(np.eye(len(self.sizes)), self.sizes, axis=0)[support]
        matrix = np.block(
            [
                [jacobian[np.ix_(support, support)], membership],
                [membership.T, np.zeros((len(self.sizes), len(self.sizes)))],
            ]
        )
        return bool(np.linalg.matrix_rank(matrix, tol=1e-9) == len(matrix))


class _BudgetSpentError(Exception):
    """The budget has ended, somewhere inside the nested generators of supports."""


def _precedence(sizes: tuple[int, ...]) -> tuple[int, int]:
    """Return the key that sorts sizes of supports into the authors' order."""
    imbalance = max(sizes) - min(sizes)
    total = sum(sizes)
    return (imbalance, total) if len(sizes) == 2 else (total, imbalance)


def solve(game: Game, budget: int, rng: np.random.Generator) -> Result:
    """Enumerate within `budget` dominance tests. A game too large to tabulate is out of budget."""
    if math.prod(np.diff(game.start).tolist()) > MAX_PROFILES:
        return Result("out of budget", 0)
    search = _SupportEnumeration(game, budget, rng)
    decide = search.solve_exactly if len(search.sizes) == 2 else search.solve_numerically
    equilibria: list[Floats] = []
    undominated_counts = [len(domain) for domain in next(search.supports(()))]
    can_finish = 2 ** undominated_counts[0] <= budget
    all_sizes = itertools.product(*(range(1, count + 1) for count in undominated_counts))
    try:
        for sizes in sorted(all_sizes, key=_precedence):
            for supports in search.supports(sizes):
                search.work += _SUPPORT_COST
                equilibria += decide(supports)
                if equilibria and not can_finish:
                    search.budget = int(_HOPELESS_SHARE * budget)
    except _BudgetSpentError:
        return Result("out of budget", search.work, mixed=tuple(equilibria))
    return Result("solved", search.work, mixed=tuple(equilibria))
