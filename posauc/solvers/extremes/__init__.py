"""Find the least and greatest metrics over the pure equilibria of a second-price auction.

The equilibria are never listed. Branch and bound fixes the ranking from the top, with ties as
groups, and keeps an interval of scores for each group. docs/pure-equilibria.md gives the method.

1. Sort the bidders, and find those who are interchangeable (`space`).
2. With many slots, tabulate bounds on the lower ones (`lower_slots`, `seats`).
3. Search for each of the six extremes (`search`). A node is a partial ranking (`ranking`), whose
   intervals are narrowed (`narrowing`) and whose totals are bounded (`pruning`).
4. Keep every ranking that has an equilibrium, and estimate the count and the medians from those
   (`sampling`).

This module shares the budget among those steps.
"""

from dataclasses import replace

import numpy as np

from posauc.agg.auction import AuctionGame
from posauc.agg.games import AnyAuction
from posauc.auctions.allocation import optimum_of
from posauc.auctions.arrays import AuctionArrays
from posauc.auctions.bid_grid import build_grid
from posauc.auctions.profile import outcome_of
from posauc.runtime import progress
from posauc.runtime.arrays import Ints
from posauc.solvers.extremes.lower_slots import build_table, no_table
from posauc.solvers.extremes.ranking import (
    ENVY,
    HIGH,
    LOW,
    RELEVANCE,
    REVENUE,
    UNPLACED,
    WELFARE,
    WORK,
    new_ranking,
)
from posauc.solvers.extremes.sampling import estimate, prepare_draws
from posauc.solvers.extremes.search import (
    LIST_RANKINGS,
    Goal,
    Incumbents,
    RankingList,
    new_stack,
    search,
)
from posauc.solvers.extremes.space import Space, build_space, without_dead_slots
from posauc.solvers.needs import INVERTIBLE_PRICES, SECOND_PRICE, WEIGHTED, Traits
from posauc.solvers.result import PURE_TOLERANCE, Extremes, Result

TRAITS = Traits((WEIGHTED, SECOND_PRICE, INVERTIBLE_PRICES), any_size=True)

_GOALS = {
    (WELFARE, HIGH): "greatest efficiency",
    (REVENUE, HIGH): "greatest revenue",
    (REVENUE, LOW): "least revenue",
    (RELEVANCE, HIGH): "greatest relevance",
    (WELFARE, LOW): "least efficiency",
    (RELEVANCE, LOW): "least relevance",
}
_MOST_RANKINGS = 200_000
_MOST_LISTED_NUMBERS = 4_000_000
_MANY_SLOTS = 7  # From here on, the table of lower slots is built before any search.
_TOO_MANY_SLOTS = 13  # From here on, hardly any search finishes.
CLOSE_ENOUGH = 0.005  # Passes with a cutoff stop once an extreme is known to within this share.
_FIRST_STEP = 0.002  # the share by which a cutoff first moves
_FINE_ROWS = 24  # for each set of bidders, in the second table
_FINE_COST = 10  # The second table takes up to this many times the work of the first.
_SIGN = {LOW: 1, HIGH: -1}


def _order(space: Space, metric: int, end: int) -> Ints:
    """Return the bidders in the order in which to try them: the most promising come first.

    Twins keep their order.
    """
    if metric in (REVENUE, LIST_RANKINGS):
        return space.strongest
    size = space.size[int(metric == RELEVANCE)]
    return np.argsort(size if end == LOW else -size, kind="stable")


def _new_listing(arrays: AuctionArrays) -> RankingList:
    """Return an empty list of rankings, with room for as many as may be kept."""
    width = arrays.slots + 2
    rankings = min(_MOST_RANKINGS, _MOST_LISTED_NUMBERS // width)
    member, group = np.empty((2, rankings * width), np.int16)
    start = np.zeros(rankings + 1, np.int64)
    box = np.empty((rankings, 2, width), np.int64)
    return RankingList(
        np.zeros(1, np.int64), start, member, group, box, np.array([np.inf, -np.inf])
    )


class _BudgetedSearch:
    """Spend a budget on the six extremes, and keep what is found and proved of each.

    A depth-first search that is cut short proves nothing beyond its first bound. So with many slots
    it runs in passes, each of which skips all that cannot get past a cutoff near the bound. A pass
    that finds nothing moves the bound to its cutoff, and one that finds something has found the
    extreme.

    A goal is a pair (metric, end), which indexes `bound`, `proved` and `best.total`.
    """

    def __init__(self, arrays: AuctionArrays, space: Space, budget: int) -> None:
        self.arrays = arrays
        self.space = space
        self.budget = budget
        self.work = 0
        self.ranking = new_ranking(arrays)
        self.stack = new_stack(arrays)
        self.listing = _new_listing(arrays)
        self.table = no_table()
        self._table_work = 0
        actions = np.zeros((4, 2, len(arrays.scale)), np.uint32)
        self.best = Incumbents(np.tile([np.inf, -np.inf], (4, 1)), actions)
        self.bound = -self.best.total
        self.proved = np.zeros((4, 2), bool)

    @property
    def has_equilibrium(self) -> bool:
        return bool(np.isfinite(self.best.total[0, 0]))

    @property
    def budget_left(self) -> int:
        return self.budget - self.work

    def _search(self, metric: int, end: int, budget: int, cutoff: float) -> bool:
        """Run branch and bound once, and count its work. Return whether it finished."""
        self.ranking.group_of[:] = UNPLACED
        order = _order(self.space, metric, end)
        goal = Goal(metric, end, min(budget, self.budget_left), order, cutoff, self.table)
        state = (self.ranking, self.stack, goal, self.best, self.listing)
        finished = search(self.arrays, self.space, *state)
        self.work += int(self.ranking.state[WORK])
        self.ranking.assured[:] = 0
        return finished

    def _pass(self, goal: tuple[int, int], budget: int, cutoff: float | None = None) -> bool:
        """Search for one extreme, and update its bound. Return whether the search finished."""
        progress.report(_GOALS[goal])
        sign = _SIGN[goal[1]]
        cutoff = sign * np.inf if cutoff is None else cutoff
        finished = self._search(*goal, budget, cutoff)
        self.proved[goal] = finished and sign * self.best.total[goal] <= sign * cutoff
        reached = cutoff if finished else self.stack.goal_bound[0]
        self.bound[goal] = sign * max(sign * self.bound[goal], sign * reached)
        return finished

    def _is_close(self, goal: tuple[int, int]) -> bool:
        """Return whether the extreme is proved, or known to within CLOSE_ENOUGH."""
        total = self.best.total[goal]
        bound = self.bound[goal]
        gap = _SIGN[goal[1]] * (total - bound)
        return bool(self.proved[goal] or gap <= CLOSE_ENOUGH * min(abs(total), abs(bound)))

    def _close_in(self, goal: tuple[int, int], budget: int, passes: int) -> None:
        """Move the bound towards the extreme, by passes with a cutoff.

        Each pass gets 1 / `passes` of the budget. If it is cut short, the next one looks further.
        """
        stop = self.work + min(budget, self.budget_left)
        sign = _SIGN[goal[1]]
        unit = max(abs(self.bound[goal]), 0.1 * self.space.optimum[int(goal[0] == RELEVANCE)])
        step = _FIRST_STEP * unit
        while self.work < stop and step < unit and not self._is_close(goal):
            began = self.work
            cutoff = self.bound[goal] + sign * step
            if sign * cutoff > sign * self.best.total[goal] - CLOSE_ENOUGH * unit:
                # A bound this near the best total is close enough, so look no further.
                cutoff = self.best.total[goal] * (1 - sign * 0.98 * CLOSE_ENOUGH)
                self._pass(goal, stop - began, cutoff)
            elif not self._pass(goal, min(budget // passes, stop - began), cutoff):
                step *= 2
            elif self.work - began < budget // passes // 16:
                step *= 1.5

    def _in_turn(self, goals: list[tuple[int, int]]) -> None:
        """Give each goal an equal share of the budget left, and keep one share for the listing."""
        for done, goal in enumerate(goals):
            self._pass(goal, self.budget_left // (len(goals) + 1 - done))
            if self.proved[goal] and not self.has_equilibrium:
                return

    def _unproved(self) -> list[tuple[int, int]]:
        """Return the goals that are not proved yet."""
        return [goal for goal in _GOALS if not self.proved[goal]]

    def _tabulate(self, most_rows: int = 1) -> bool:
        """Build the table of lower slots, and return whether it is finished.

        An unfinished table leaves the last one in place.
        """
        progress.report("bounds on the lower slots")
        table, self._table_work = build_table(self.arrays, self.space, self.budget // 5, most_rows)
        self.work += self._table_work
        if len(table.row):
            self.table = table
        return len(table.row) > 0

    def extremes(self) -> None:
        """Search for all six extremes: first plainly, then with cutoffs for the unproved."""
        if self.arrays.slots < _MANY_SLOTS or not self._tabulate():
            self._in_turn([*_GOALS])
            if self.has_equilibrium and self.arrays.slots < _MANY_SLOTS and self._unproved():
                self._tabulate()
        else:
            for goal in _GOALS:
                self._pass(goal, self.budget // 150)
                if self.proved[goal] and not self.has_equilibrium:
                    return
        revenue = [goal for goal in self._unproved() if goal[0] == REVENUE]
        affordable = len(self.table.row) and _FINE_COST * self._table_work < self.budget // 5
        if affordable and not all(map(self._is_close, revenue)):
            self._tabulate(_FINE_ROWS)
        for done, goal in enumerate(revenue):
            self._close_in(goal, self.budget_left // (len(revenue) + 1 - done) * 3 // 2, 8)
        for goal in self._unproved():
            self._close_in(goal, self.budget // 60, 4)
            if not self.proved[goal]:
                self._pass(goal, self.budget // 100)
        if len(self.table.row) and self.arrays.slots < _TOO_MANY_SLOTS:
            self._in_turn(self._unproved())

    def list_rankings(self) -> bool:
        """Keep every ranking that has an equilibrium, and return whether the list is complete.

        This covers all that the other searches do, so it is tried only if they finished.
        """
        progress.report("all outcomes, for the medians")
        share = 2 if len(self.table.row) else 1
        if self.arrays.slots >= _TOO_MANY_SLOTS:
            share = 10
        return not self._unproved() and self._search(
            LIST_RANKINGS, LOW, self.budget // share, np.inf
        )


def _search(
    auction: AuctionGame,
    arrays: AuctionArrays,
    budget: int,
    rng: np.random.Generator,
    envy_free: bool,
    medians: bool,
) -> Result:
    """Search among the profiles in which no gain exceeds PURE_TOLERANCE of `arrays.scale`."""
    n = auction.setting.bidders
    space = build_space(arrays, optimum_of(auction.setting), envy_free)
    searches = _BudgetedSearch(arrays, space, budget)
    listing = searches.listing
    best = searches.best
    bound = searches.bound
    proved = searches.proved
    prepare_draws(arrays, space, searches.ranking, listing, best)
    searches.extremes()
    if not searches.has_equilibrium:
        none = bool(proved.any())
        return Result.of_extremes(none, searches.work, Extremes.of_none(n, proved=none))
    is_listed = medians and searches.list_rankings()
    sample = estimate(arrays, space, searches.ranking, listing, best, rng) if is_listed else None
    bound[ENVY] = listing.envy if is_listed else (0.0, space.size[0].sum())
    if envy_free or arrays.externalities:
        proved[ENVY] = True
    # An extreme is also proved if the best total meets its bound, up to rounding.
    gap = (bound - best.total) * [-1, 1]
    proved |= gap <= 1e-12 * space.optimum[[0, 0, 1, 0], None]
    extremes = Extremes(best.total, np.where(proved, best.total, bound), best.actions, sample)
    return Result.of_extremes(bool(proved[:ENVY].all()), searches.work, extremes)


def _is_sound(arrays: AuctionArrays, extremes: Extremes, lacks_bids: bool) -> bool:
    """Return whether the profiles behind the extremes and the estimates are all equilibria."""
    reach = np.sort(arrays.continuation)[: arrays.slots - 1].prod() * arrays.factor.min(initial=1)
    clicks = arrays.position_clicks
    fewest_clicks = reach * np.where(clicks > 0, clicks, np.inf).min(axis=1)
    rows = list(extremes.witnesses())
    # Only where the tolerance nears one increment on some slot can it inflate the count.
    is_coarse = (PURE_TOLERANCE * arrays.scale > 1e-4 * fewest_clicks).any()
    if extremes.sample and (is_coarse or lacks_bids):
        rows += list(extremes.sample.actions)
    return not any(outcome_of(arrays, row)[0].gain.any() for row in rows)


def _reached_by_equilibria(
    arrays: AuctionArrays, outer: Extremes, finer: Extremes, envy_counts: bool
) -> Extremes:
    """Keep the bounds of the outer search, and the true equilibria that either search came upon."""
    rows = np.concatenate((outer.witnesses(), finer.witnesses()))
    rows = rows[[not outcome_of(arrays, row)[0].gain.any() for row in rows]]
    if not len(rows):
        return Extremes.of_none(len(arrays.scale), proved=False)
    totals = np.array([outcome_of(arrays, row)[1] for row in rows]).T
    totals[ENVY] *= envy_counts
    ends = np.column_stack((totals.argmin(axis=1), totals.argmax(axis=1)))
    total = np.take_along_axis(totals, ends, axis=1)
    reached = np.isclose(total, outer.bound, rtol=1e-12, atol=0)
    return Extremes(total, np.where(reached, total, outer.bound), rows[ends], finer.sample)


def _without_overbids(auction: AuctionGame, arrays: AuctionArrays) -> AuctionArrays:
    """Take away every bid that is above the bidder's value. The others keep their numbers."""
    highest = np.floor(auction.setting.value).clip(max=auction.rules.max_bid or np.inf)
    grid = build_grid(replace(auction.setting, value=highest), replace(auction.rules, max_bid=0))
    if len(grid.formula.weight):  # Weights that had to be rounded must be the same in both games.
        grid = grid._replace(formula=arrays.grid.formula)
    return arrays._replace(grid=grid)


def solve(
    auction: AuctionGame,
    budget: int,
    rng: np.random.Generator,
    envy_free: bool = False,
    medians: bool = True,
    no_overbidding: bool = False,
) -> Result:
    """Return the extremes, as "solved" if all six are proved or there is no pure equilibrium.

    The search's tolerance can hide a gain in a slot with very few clicks. Its bounds hold all the
    same, and a second search, with a finer tolerance, then looks for equilibria that reach them.

    An equilibrium without overbidding is also one of the game that has no such bids. So that game
    gives bounds, and an end is proved where an equilibrium of the whole game reaches its bound.
    """
    arrays = without_dead_slots(auction.arrays)
    searched = _without_overbids(auction, arrays) if no_overbidding else arrays
    lacks_bids = bool(searched.grid.start[-1] < arrays.grid.start[-1])
    outer = _search(auction, searched, budget, rng, envy_free, medians)
    assert outer.extremes
    if _is_sound(arrays, outer.extremes, lacks_bids):
        return outer
    finer_arrays = searched._replace(scale=arrays.scale / 500)
    finer = _search(auction, finer_arrays, budget, rng, envy_free, medians)
    assert finer.extremes
    extremes = _reached_by_equilibria(arrays, outer.extremes, finer.extremes, not envy_free)
    if not _is_sound(arrays, finer.extremes, lacks_bids):
        extremes = extremes._replace(sample=None)
    proved = len(extremes.total) > 0 and (extremes.total == extremes.bound)[:ENVY].all()
    return Result.of_extremes(bool(proved), outer.work + finer.work, extremes)


def hand_over(game: AnyAuction, budget: int) -> Result:
    """Give any other mechanism or utility to the search that needs only monotone payoffs."""
    make_lazy = getattr(game, "make_lazy", None)
    if not make_lazy:
        return Result("out of budget", 0)
    from posauc.solvers.extremes.any_mechanism import search

    return search(make_lazy(), budget)
