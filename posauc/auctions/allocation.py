"""The best allocation, and the VCG benchmarks that rest on it.

An allocation is an ordered subset of the bidders, filled from the top with no gaps. Among totals
that are equal to 1e-12, the best has the fewest ads, and then the earliest bidders. With few
bidders, or clicks that depend on the set of ads above, it comes from dynamic programming over sets
of bidders. Otherwise it comes from branch and bound.
"""

from typing import NamedTuple

import numpy as np

from posauc.runtime.arrays import Array, Floats, Ints, set_sizes
from posauc.runtime.errors import PosaucError
from posauc.runtime.jit import allocating_kernel, inlined, kernel
from posauc.settings.setting import Setting

_SLACK = 1e-12
FEW_BIDDERS = 10
# These count bidders looked at. Past the first, a setting without externalities is solved as an
# assignment problem.
_PLAIN_BUDGET, _BUDGET = 20_000_000, 5_000_000_000


class _Problem(NamedTuple):
    """What each bidder adds in each position, and the parts of an upper bound on that."""

    gain: Floats  # [bidder, position], before continuations; at most size x shape
    continuation: Floats
    size: Floats  # [bidder]
    shape: Floats  # [position], never rising
    by_index: Ints  # the bidders in the order that is best without position effects


class _Branching(NamedTuple):
    """The state of the branch and bound. The depth is the number of ads placed."""

    order: Ints
    used: Array
    total: Floats  # [depth]
    reach: Floats  # [depth]: the share of users who read that far
    promise: Floats  # [depth, bidder]: a bound on the total with that bidder next
    cascade: Floats  # scratch space


@allocating_kernel
def _best_by_sets(gain: Floats, left_out: int, order: Ints) -> int:
    """Maximise the total of `gain[bidder, set above]`. Return the number of ads in `order`."""
    n, sets = gain.shape
    total = np.zeros(sets)
    ads = np.zeros(sets, np.int64)
    following = np.zeros(sets, np.int64)
    for shown in range(sets - 1, -1, -1):
        if shown & left_out:
            continue
        for j in range(n):
            if (shown | left_out) >> j & 1:
                continue
            rest = shown | 1 << j
            with_j = gain[j, shown] + total[rest]
            slack = _SLACK * max(abs(gain[j, shown]), total[rest], total[shown])
            as_good_and_shorter = with_j >= total[shown] - slack and ads[rest] + 1 < ads[shown]
            if with_j > total[shown] + slack or as_good_and_shorter:
                total[shown], ads[shown], following[shown] = with_j, ads[rest] + 1, j
    shown = 0
    for position in range(ads[0]):
        order[position] = following[shown]
        shown |= 1 << following[shown]
    return ads[0]


@inlined
def _bound(problem: _Problem, search: _Branching, first: int, stop: int) -> float:
    """Bound what unused bidders can add in positions `first` up to `stop`, at full reach.

    Position effects are a mix of lists that end after k ads, and each of those is a pure cascade,
    whose best order is known (Kempe and Mahdian 2008). The other bound lets bidders repeat.
    """
    best = search.cascade
    for k in range(stop - first + 1):
        best[k] = 0.0
    for j in problem.by_index[::-1]:
        if not search.used[j]:
            for k in range(stop - first, 0, -1):
                best[k] = max(best[k], problem.size[j] + problem.continuation[j] * best[k - 1])
    mixed = repeating = 0.0
    for p in range(stop - 1, first - 1, -1):
        ending_here = problem.shape[p] - (problem.shape[p + 1] if p + 1 < stop else 0)
        mixed += ending_here * best[p - first + 1]
        following, repeating = repeating, 0.0
        for j in range(len(search.used)):
            if not search.used[j]:
                repeating = max(repeating, problem.gain[j, p] + problem.continuation[j] * following)
    return min(mixed, repeating)


@kernel
def _descend(
    problem: _Problem, search: _Branching, slots: int, target: float, budget: int, order: Ints
) -> tuple[float, int, int]:
    """Write the best `order` or, with a `target` above 0, the earliest one that reaches it.

    Return its total, its number of ads, and the budget that is left.
    """
    n = len(search.used)
    depth = ads = 0
    best = 0.0
    entering = True  # False when the search has just come back from a deeper node.
    while depth >= 0 and budget > 0:
        total, reach = search.total[depth], search.reach[depth]
        promise = search.promise[depth]
        if entering:
            if total >= target if target else total > best * (1 + _SLACK / 10):
                best, ads = total, depth
                for k in range(depth):
                    order[k] = search.order[k]
                if target:
                    break
            budget -= n * (slots - depth + 1)
            whole = total + reach * _bound(problem, search, depth, slots)
            rest = _bound(problem, search, depth + 1, slots) if depth < slots else 0.0
            for j in range(n):
                promise[j] = -np.inf
                if depth < slots and not search.used[j]:
                    most = problem.gain[j, depth] + problem.continuation[j] * rest
                    promise[j] = min(whole, total + reach * most) + 1e-15 * reach * most
        bar = target * (1 - _SLACK / 10) if target else best * (1 + _SLACK / 10)
        chosen = -1
        for j in range(n):
            if promise[j] > bar and (chosen < 0 or (not target and promise[j] > promise[chosen])):
                chosen = j
        entering = chosen >= 0
        if entering:
            promise[chosen] = -np.inf
            search.order[depth] = chosen
            search.used[chosen] = True
            search.total[depth + 1] = total + reach * problem.gain[chosen, depth]
            search.reach[depth + 1] = reach * problem.continuation[chosen]
            depth += 1
        else:
            depth -= 1
            if depth >= 0:
                search.used[search.order[depth]] = False
    for k in range(depth):
        search.used[search.order[k]] = False
    return best, ads, budget


def _by_assignment(gain: Floats, allowed: Ints) -> list[int]:
    """Return the best order, by solving an assignment problem for each number of ads."""
    from scipy.optimize import linear_sum_assignment

    best, order = 0.0, []
    for ads in range(1, min(gain.shape[1], len(allowed)) + 1):
        by_position = gain[allowed, :ads].T
        chosen = linear_sum_assignment(by_position, maximize=True)
        if by_position[chosen].sum() > best * (1 + _SLACK):
            best, order = by_position[chosen].sum(), allowed[chosen[1]].tolist()
    return order


class Allocator:
    """Finds the best allocations of one setting. `value` is per click, by bidder and position."""

    def __init__(self, setting: Setting, value: Floats) -> None:
        self.setting, self.value = setting, value
        n, m = setting.bidders, min(setting.slots, setting.bidders)
        self._by_sets = setting.factor is not None or n <= FEW_BIDDERS
        if self._by_sets:
            self._gain = setting.clicks() * value.take(set_sizes(n), axis=1, mode="clip")
            if m < n:
                self._gain[:, set_sizes(n) >= m] = -1e-300  # Past the slots, nobody is shown.
            return
        gain = setting.slot_clicks()[:, :m] * value[:, :m]
        passing = np.ones(n) if setting.continuation is None else np.array(setting.continuation)
        size = gain.max(axis=1).clip(1e-300)
        shape = np.maximum.accumulate((gain.clip(0) / size[:, None]).max(axis=0)[::-1])[::-1]
        by_index = np.lexsort((-size, (1 - passing) / size))
        self._problem = _Problem(gain, passing.astype(np.float64), size, shape.copy(), by_index)

    def clicks(self, order: list[int]) -> Floats:
        """Return the clicks of each ad of `order`."""
        setting = self.setting
        clicks = setting.slot_clicks()[order, np.arange(len(order))]
        if setting.continuation is not None:
            clicks[1:] *= setting.continuation[order[:-1]].cumprod()
        if setting.factor is not None and order:
            bits = 1 << np.array(order)
            clicks *= setting.factor[order, bits.cumsum() - bits]
        return clicks

    def gains(self, order: list[int]) -> Floats:
        """Return what its clicks are worth to each ad of `order`."""
        return self.clicks(order) * self.value[order, np.arange(len(order))]

    def best_total(self, left_out: tuple[int, ...] = ()) -> float:
        return float(self.gains(self.best_order(left_out, any_best=True)).sum())

    def best_order(self, left_out: tuple[int, ...] = (), any_best: bool = False) -> list[int]:
        """Return the bidders shown, from the top. With `any_best`, ties may go either way."""
        n, m = self.setting.bidders, min(self.setting.slots, self.setting.bidders)
        order = np.zeros(n, np.int64)
        if self._by_sets:
            gain = np.ascontiguousarray(self._gain)
            return order[: _best_by_sets(gain, sum(1 << i for i in left_out), order)].tolist()
        used, plain = np.zeros(n, bool), self.setting.continuation is None
        used[list(left_out)] = True
        allowed = np.flatnonzero(~used)
        total, reach, cascade = np.zeros((3, m + 2))
        reach[0] = 1.0
        search = _Branching(
            np.zeros(m, np.int64), used, total, reach, np.zeros((m + 1, n)), cascade
        )
        budget = _PLAIN_BUDGET if plain else _BUDGET
        best, ads, left = _descend(self._problem, search, m, 0.0, budget, order)
        if left <= 0 and plain:
            return _by_assignment(self._problem.gain, allowed)
        if left <= 0:
            raise PosaucError(
                f"the best allocation of {n:,} bidders with continuations to {m} slots is beyond "
                "the search's limit; use fewer slots"
            )
        chosen = order[:ads].tolist()
        if any_best:
            return chosen
        # If this runs out of budget, the order is still a best one, if not the earliest.
        for slots in range(ads, 0, -1):
            target = best * (1 - _SLACK)
            reached, ads, _ = _descend(self._problem, search, slots, target, _PLAIN_BUDGET, order)
            if not reached:
                break
            chosen = order[:ads].tolist()
        return chosen


class Optimum(NamedTuple):
    """What the metrics are divided by: the most welfare, and the most clicks, of any allocation."""

    welfare: float
    clicks: float

    def shares(self, totals: Floats) -> Floats:
        """Turn rows of total value, payment, clicks and envy into the metrics, in place."""
        totals /= np.array([[self.welfare], [self.welfare], [self.clicks], [self.welfare]])
        return totals


def optimum_of(setting: Setting) -> Optimum:
    """Return the most welfare and the most clicks, each from its own best allocation."""
    values = (setting.value, np.ones_like(setting.value))
    return Optimum(*(Allocator(setting, value).best_total() for value in values))


class Allocation(NamedTuple):
    """Each bidder's position (-1 if not shown), clicks, their true value, and its payment."""

    position: Ints
    clicks: Floats
    value: Floats
    payment: Floats


def vcg(setting: Setting, discrete: bool = False, reserve: Ints | None = None) -> Allocation:
    """Return VCG's truthful outcome. If `discrete`, bidders report the nearest whole increments.

    With a `reserve` per click for each bidder, those whose values are below it are out. The others
    pay what keeps them truthful: each keeps only the welfare that its values add above its reserve.
    A reserve that nobody's price would fall below changes nothing.
    """
    n = setting.bidders
    reported = np.floor(setting.value + 0.5) if discrete else setting.value
    floor = np.zeros(n) if reserve is None else reserve
    out = tuple(np.flatnonzero((floor > 0) & (reported.max(axis=1) < floor)).tolist())
    allocator = Allocator(setting, reported)
    order = allocator.best_order(out)
    clicks = allocator.clicks(order)
    positions = np.arange(len(order))
    gains = allocator.gains(order)
    result = Allocation(np.full(n, -1), np.zeros(n), np.zeros(n), np.zeros(n))
    result.position[order], result.clicks[order] = positions, clicks
    result.value[order] = clicks * setting.value[order, positions]
    for i, gain in zip(order, gains, strict=True):
        if floor[i]:
            lowered = reported.copy()
            lowered[i] = np.minimum(reported[i], floor[i])
            without = Allocator(setting, lowered).best_total(out)
        else:
            without = allocator.best_total((*out, i))
        result.payment[i] = without - (gains.sum() - gain)
    return result
