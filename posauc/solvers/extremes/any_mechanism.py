"""Find the extremes of the pure equilibria of any mechanism and utility that are monotone.

1. Test the conditions of `monotone` on every case.
2. More bidders than there are slots insist on one while its score is low. That gives a floor for
   the last slot, and only the few bidders who can reach it contend.
3. Go through the rankings of those from the top, with ties as groups, and narrow each box.
4. A settled ranking fixes welfare and clicks. Search its box for the least and greatest revenue.
"""

from collections.abc import Iterator

import numpy as np

from posauc.agg.compiled import compile_function
from posauc.agg.lazy import LazyGame
from posauc.agg.scored import CLICKS, PAYMENT, VALUE
from posauc.agg.tabulated import RiskAverse, UserUtility
from posauc.runtime import progress
from posauc.runtime.arrays import Floats, Ints
from posauc.solvers.extremes import monotone
from posauc.solvers.extremes.monotone import (
    GROUPS,
    HIGH,
    LOW,
    UNPLACED,
    WORK,
    MonotoneGame,
    Placed,
)
from posauc.solvers.result import Extremes, Result

MAX_CASES = 5_000_000_000
_PER_RANKING = 1_000  # the work that stands for Python's part in each
_FAILURES = {
    monotone.PRICE_FALLS: "a price that never falls as the bid or the next score rises",
    monotone.UTILITY_RISES: "a utility that never rises with the price",
}


class _UnmetConditionError(Exception):
    """Its text names what the search needs, and the game lacks."""


def _require(condition: object, need: str) -> None:
    if not condition:
        raise _UnmetConditionError(need)


def monotone_game(game: LazyGame) -> MonotoneGame:
    """Return the game for kernels, once every condition is tested."""
    setting, utility = game.setting, game.utility
    _require(len(game.queries) == 1, "one query")
    _require(not setting.has_externalities, "clicks that do not depend on the ads above")
    _require(not game.saturating, "risk aversion x value of at most 8")
    ranking = game.queries[0].ranking
    level, stays_out = ranking.level, game.start[:-1]
    _require(not level[stays_out].any(), "a reserve above 0")
    _require(
        (np.delete(np.diff(level), stays_out[1:] - 1) > 0).all(), "a score that rises with the bid"
    )
    _require(level.any(), "a bidder who can bid")
    _require(
        level.sum() * game.slots <= MAX_CASES,
        f"at most {MAX_CASES:,} prices (bids x scores x slots)",
    )
    progress.report("compiling the mechanism")
    _require(ranking.rule, "a price function that numba can compile")
    assert ranking.rule
    value = np.ascontiguousarray(setting.value[:, : game.slots], float)
    address, unit = 0, 1.0
    if isinstance(utility, UserUtility):
        unit = utility.unit
        trials = [
            (worth * unit, share * worth * unit)
            for worth in value[:, 0].tolist()
            for share in (0.3, 0.9, 1.2)
        ]
        utility.compiled = utility.compiled or compile_function(utility.function, trials)
        _require(utility.compiled, "a utility that numba can compile")
        address = utility.compiled.address
    bids_at = np.zeros((setting.bidders, ranking.levels), np.int32)
    bids_at[game.owner, level] = 1
    # Slots at the end that get no clicks are no different from none.
    slots = int(np.flatnonzero(setting.effect[: game.slots]).max(initial=0)) + 1
    tables = MonotoneGame(
        start=game.start,
        level=level,
        last_action=bids_at.cumsum(axis=1, dtype=np.int32)
        + (stays_out - 1).astype(np.int32)[:, None],
        holders=bids_at.sum(axis=0, dtype=np.int64),
        strongest=np.argsort(-level[game.start[1:] - 1], kind="stable"),
        prices=ranking.rule,
        clicks=np.array(setting.slot_clicks()[:, :slots], float, order="C"),
        value=value,
        aversion=utility.aversions if isinstance(utility, RiskAverse) else np.zeros(len(value)),
        utility_address=address,
        increment=unit,
        slack=game.slack,
    )
    progress.report("testing the mechanism")
    verdict = monotone.check_conditions(tables, np.empty(ranking.levels))
    _require(verdict == monotone.HOLDS, _FAILURES.get(verdict, ""))
    return tables


class _RankingSearch:
    """Keeps the most extreme `total` of each metric, and the `actions` that reach it."""

    def __init__(self, lazy: LazyGame, game: MonotoneGame, budget: int) -> None:
        self.lazy, self.game, self.budget = lazy, game, budget
        n, self.slots = game.clicks.shape
        self.total = np.tile([np.inf, -np.inf], (3, 1))
        self.actions = np.zeros((3, 2, n), np.int64)
        self.top = game.level[game.start[1:] - 1].tolist()
        insisting = np.zeros(n, np.int64)
        monotone.fill_insisting_levels(game, insisting)
        self.floor = int(np.sort(insisting)[-self.slots - 1]) if n > self.slots else 0
        self.contenders = [i for i in game.strongest.tolist() if self.top[i] >= max(self.floor, 1)]
        # Each contender's levels, as the bits of one integer.
        self.levels = {
            i: sum(1 << level for level in game.level[game.start[i] : game.start[i + 1]].tolist())
            for i in self.contenders
        }
        # Of two bidders with the same numbers, the earlier is placed first.
        self.twin, latest = {}, dict[tuple, int]()
        for i in self.contenders:
            numbers = (self.levels[i], game.aversion[i], *game.clicks[i], *game.value[i])
            self.twin[i], latest[numbers] = latest.get(numbers), i
        first, trial = np.zeros(self.slots + 2, np.int64), np.zeros((2, self.slots + 1), np.int64)
        state = np.array([0, self.floor, 0])
        self.placed = Placed(np.zeros(n, np.int64), first, np.full(n, UNPLACED), state, trial)
        depth = (self.slots + 1) * len(game.holders).bit_length() + 2
        self.boxes = np.zeros((depth, *trial.shape), np.int64)

    @property
    def has_budget(self) -> bool:
        return bool(self.placed.state[WORK] < self.budget)

    def _groups(self, levels: int, group: tuple[int, ...], after: int) -> Iterator[tuple[int, ...]]:
        """Yield each set of unplaced contenders that extends `group` at one of `levels`."""
        for place in range(after, len(self.contenders)):
            i = self.contenders[place]
            shared, twin = levels & self.levels[i], self.twin[i]
            twin_waits = (
                twin is not None and self.placed.group_of[twin] == UNPLACED and twin not in group
            )
            if shared and self.placed.group_of[i] == UNPLACED and not twin_waits:
                yield (*group, i)
                yield from self._groups(shared, (*group, i), place + 1)

    def explore(self, box: Ints) -> None:
        """Search all rankings that begin with the groups placed so far."""
        placed = self.placed
        groups = int(placed.state[GROUPS])
        count = int(placed.first[groups])
        placed.state[WORK] += _PER_RANKING
        progress.report("searching the rankings")
        rest = next((self.top[i] for i in self.game.strongest if placed.group_of[i] == UNPLACED), 0)
        # Under a tie that runs past the last slot, the other bids change nothing.
        box[:, groups] = (
            (self.floor if count < self.slots else 0),
            (0 if count > self.slots else rest),
        )
        if not monotone.narrow(self.game, placed, box):
            return
        if count >= self.slots:
            self._settle(box)
            return
        low, high = box[:, groups].tolist()
        if not low:  # All the others may stay out.
            closed = box.copy()
            closed[HIGH, groups] = 0
            self._settle(closed)
        for group in self._groups((2 << high) - (1 << max(low, 1)), (), 0):
            if not self.has_budget:
                return
            placed.member[count : count + len(group)] = group
            placed.group_of[list(group)] = groups
            placed.first[groups + 1] = count + len(group)
            placed.state[GROUPS] = groups + 1
            self.explore(box.copy())
            placed.group_of[list(group)] = UNPLACED

    def _fixed_totals(self) -> Floats:
        """Return the welfare and the clicks of the ranking."""
        game, placed, totals = self.game, self.placed, np.zeros(2)
        for g in range(placed.state[GROUPS]):
            first, stop = placed.first[g : g + 2]
            cells = placed.member[first:stop], slice(first, min(stop, self.slots))
            clicks = game.clicks[cells] / (stop - first)
            totals += (clicks * game.value[cells]).sum(), clicks.sum()
        return totals

    def _settle(self, box: Ints) -> None:
        fixed, (least, greatest) = self._fixed_totals(), self.total[[0, 2]].T
        noise = 1e-13 * np.abs(fixed)
        searches = [(end, self.total[1, end], False) for end in (LOW, HIGH)]
        if ((fixed < least - noise) | (fixed > greatest + noise)).any():
            searches.insert(0, (LOW, np.inf, True))
        point = np.zeros(self.slots + 1, np.int64)
        for end, to_beat, any_one in searches:
            self.boxes[0] = box
            if monotone.seek_revenue(
                self.game, self.placed, self.boxes, end, to_beat, any_one, self.budget, point
            ):
                self._record(point)
            elif any_one:
                return

    def _record(self, point: Ints) -> None:
        """Keep the profile for each extreme that it improves. All losers who can, set the price."""
        game, placed = self.game, self.placed
        levels = point[np.where(placed.group_of == UNPLACED, placed.state[GROUPS], placed.group_of)]
        actions = game.last_action[np.arange(len(levels)), levels]
        actions = np.where(game.level[actions] == levels, actions - game.start[:-1], 0)
        totals = self.lazy.served(actions[None])[0, 0].sum(axis=0)[[VALUE, PAYMENT, CLICKS]]
        improves = np.column_stack((totals < self.total[:, LOW], totals > self.total[:, HIGH]))
        self.actions[improves] = actions
        self.total = np.where(improves, totals[:, None], self.total)


def search(lazy: LazyGame, budget: int) -> Result:
    """Return the extremes. They are proved if the search ends within its budget.

    Envy is not searched for, so its ends are those of these same equilibria, and have no bounds.
    """
    try:
        rankings = _RankingSearch(lazy, monotone_game(lazy), budget)
    except _UnmetConditionError as error:
        return Result("out of budget", 0, lacks=str(error))
    rankings.explore(np.zeros((2, rankings.slots + 1), np.int64))
    finished, work = rankings.has_budget, int(rankings.placed.state[WORK])
    if np.isinf(rankings.total[0, LOW]):
        return Result.of_extremes(finished, work, Extremes.of_none(lazy.setting.bidders, finished))
    total = np.vstack((rankings.total, np.zeros(2)))
    bound = lazy.loosest_totals()
    if finished:
        bound[:3] = rankings.total
    return Result.of_extremes(
        finished, work, Extremes(total, bound, rankings.actions[[0, 1, 2, 1]])
    )
