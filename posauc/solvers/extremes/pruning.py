"""Decide when a partial ranking need not be searched further. There are three tests.

1. `bound` bounds a metric over every equilibrium in a box. On a single profile it is exact.
2. `raise_until_uncrowded` counts the bidders who insist on a slot, and `overflowing_levels` limits
   the ties that run past the last slot. These matter where values differ by position, so that many
   bidders could win something.
3. `narrow_by_table` keeps the part of the box that the table of lower slots can complete.
"""

import numpy as np

from posauc.auctions.actions import action_above, bid_of, level_of_bid, second_price
from posauc.auctions.arrays import AuctionArrays
from posauc.runtime.arrays import Ints
from posauc.runtime.jit import inlined, step
from posauc.solvers.extremes.lower_slots import NO_ROW, LowerSlots
from posauc.solvers.extremes.narrowing import group_worth, pass_group, payment
from posauc.solvers.extremes.ranking import (
    CLICKS,
    ENVY,
    GROUPS,
    HIGH,
    LOW,
    RELEVANCE,
    REVENUE,
    UNPLACED,
    WORK,
    WORTH,
    PartialRanking,
    ads_above,
    best_continuation,
    is_settled,
    least_price,
)
from posauc.solvers.extremes.seats import lower_payoff
from posauc.solvers.extremes.space import Space
from posauc.solvers.result import PURE_TOLERANCE


@step
def _open_slots(
    arrays: AuctionArrays, space: Space, ranking: PartialRanking, kind: int, end: int, floor: int
) -> float:
    """Bound the welfare (`kind` 0) or the clicks (1) of the open slots, if all users reach them."""
    n = len(arrays.scale)
    position = ranking.first[ranking.state[GROUPS]]
    if end == LOW and floor <= 0:
        return 0.0
    passing = best_continuation(arrays, space, ranking, floor)
    if end == LOW:
        for j in space.by_continuation:
            if ranking.group_of[j] == UNPLACED and space.top_level[j] >= floor:
                passing = arrays.continuation[j]
                break
    shape = space.most_shape[kind] if end == HIGH else space.least_shape[kind]
    total = 0.0
    reach = 1.0
    for place in range(n):
        j = space.largest[kind, place if end == HIGH else n - 1 - place]
        if ranking.group_of[j] == UNPLACED and space.top_level[j] >= floor:
            total += reach * shape[position] * space.size[kind, j]
            reach = reach * passing
            position = position + 1
            if position == arrays.slots:
                break
    ranking.state[WORK] += place >> 3
    return total


@step
def _open_revenue(
    arrays: AuctionArrays, space: Space, ranking: PartialRanking, box: Ints, end: int, floor: int
) -> float:
    """Bound the revenue of the open slots, if all users reach them.

    The score that prices a slot is at most the top score of the next strongest bidder.
    """
    groups = ranking.state[GROUPS]
    n = len(arrays.scale)
    if end == LOW and (floor <= 0 or arrays.factor.size):
        return 0.0
    total = 0.0
    reach = 1.0
    place = 0
    passed = 0
    for position in range(ranking.first[groups], arrays.slots):
        while place < n and passed < position - ranking.first[groups] + 2:
            passed += ranking.group_of[space.strongest[place]] == UNPLACED
            place += 1
        following = min(box[HIGH, groups], space.top_level[space.strongest[place - 1]])
        paid, passing = (0.0, 0.0) if end == HIGH else (np.inf, 1.0)
        for j in space.strongest:
            if space.top_level[j] < floor:
                break
            if ranking.group_of[j] == UNPLACED:
                clicks = arrays.position_clicks[j, position]
                continuation = arrays.continuation[j]
                if end == HIGH:
                    paid = max(paid, clicks * second_price(arrays.grid, j, following))
                    passing = max(passing, continuation)
                else:
                    paid = min(paid, clicks * least_price(arrays, j, position, floor))
                    passing = min(passing, continuation)
            ranking.state[WORK] += 1
        total = total + reach * min(paid, 1e300)
        reach = reach * passing
    return total


@step
def _envy(arrays: AuctionArrays, ranking: PartialRanking, box: Ints, end: int) -> float:
    """Bound the total envy, with each bidder's own payment at `end` and the others' opposite."""
    groups = ranking.state[GROUPS]
    total = 0.0
    cheapest = ranking.scratch
    for g in range(groups):
        cheapest[g] = np.inf
        for j in ranking.member[ranking.first[g] : ranking.first[g + 1]]:
            cheapest[g] = min(cheapest[g], payment(arrays, ranking, box, j, HIGH - end))
    for i in range(len(arrays.scale)):
        group = ranking.group_of[i]
        utility = 0.0
        most = 0.0
        if group != UNPLACED:
            utility = max(
                ranking.terms[group, i, WORTH] - payment(arrays, ranking, box, i, end), 0.0
            )
        for g in range(groups):
            if g != group or ranking.first[g + 1] > ranking.first[g] + 1:
                most = max(most, group_worth(arrays, ranking, i, g) - cheapest[g])
        total += max(most - utility, 0.0)
    ranking.state[WORK] += len(arrays.scale) * groups >> 2
    return total


@step
def bound(
    arrays: AuctionArrays,
    space: Space,
    ranking: PartialRanking,
    box: Ints,
    metric: int,
    end: int,
    floor: int,
) -> float:
    """Bound a metric's total from below or above, over the equilibria in the box.

    `floor` is the ranking's `last_slot_floor`. Envy is bounded on settled rankings alone.
    """
    if metric == ENVY:
        return 0.0 if arrays.externalities else _envy(arrays, ranking, box, end)
    groups = ranking.state[GROUPS]
    total = 0.0
    kind = int(metric == RELEVANCE)
    for i in ranking.member[: ranking.first[groups]]:
        if metric == REVENUE:
            total += payment(arrays, ranking, box, i, end)
        else:
            total += ranking.terms[ranking.group_of[i], i, CLICKS if kind else WORTH]
    if is_settled(arrays, ranking, box):
        return total
    rest = _open_slots(arrays, space, ranking, kind, end, floor)
    if metric == REVENUE:
        earned = _open_revenue(arrays, space, ranking, box, end, floor)
        rest = earned if end == LOW else min(earned, rest * (1 + 1e-9))
    rest = min(max(rest, ranking.open_totals[metric, LOW]), ranking.open_totals[metric, HIGH])
    total += ads_above(arrays, ranking, groups, -1).reach * rest
    return total if end == LOW or metric == REVENUE else min(total, space.optimum[kind])


# Counting: only so many bidders can have a slot, or share the last ones in a tie.


@step
def _is_crowded(arrays: AuctionArrays, space: Space, ranking: PartialRanking, box: Ints) -> bool:
    """Return whether too many unplaced bidders are sure to gain from a slot.

    Each of them needs one. If they outnumber the slots, most of them share a tie, which pays each
    only a small part of its `total_open_payoff`.
    """
    grid = arrays.grid
    groups = ranking.state[GROUPS]
    open_slots = arrays.slots - ranking.first[groups]
    eager = 0
    unsatisfied = 0
    for counting in (True, False):
        for i in space.strongest:
            if space.top_level[i] < box[LOW, groups]:
                break
            if ranking.group_of[i] != UNPLACED:
                continue
            gain = ranking.secured[i]
            action = action_above(grid, i, box[HIGH, groups])
            if action < grid.start[i + 1]:
                gain = max(gain, pass_group(arrays, ranking, box, i, groups, action))
            gain -= 2 * PURE_TOLERANCE * arrays.scale[i]
            if counting:
                eager += gain > 0
            else:
                unsatisfied += gain > ranking.total_open_payoff[i] / (eager - open_slots + 1)
            ranking.state[WORK] += 1
        if eager <= open_slots:
            return False
    return unsatisfied >= open_slots


@step
def raise_until_uncrowded(
    arrays: AuctionArrays, space: Space, ranking: PartialRanking, box: Ints
) -> bool:
    """Raise the least level of the unplaced, by bisection, until the open slots are not crowded.

    Return whether there is such a level. The box must have been narrowed.
    """
    groups = ranking.state[GROUPS]
    low, high = box[LOW, groups], box[HIGH, groups]
    if _is_crowded(arrays, space, ranking, box):
        return False
    top = high
    probe = low
    while low < high:
        box[HIGH, groups] = probe
        if _is_crowded(arrays, space, ranking, box):
            low = probe + 1
        else:
            high = probe
        probe = (low + high) // 2
    box[LOW, groups], box[HIGH, groups] = low, top
    return True


@inlined
def _break_even(arrays: AuctionArrays, i: int, position: int, side: int) -> int:
    """Return the highest bid at which a share of the slots from `position` on pays i.

    `side` says whether a payoff within the tolerance counts as paying (1) or not (-1).
    """
    worth = side * 2 * len(arrays.scale) * PURE_TOLERANCE * arrays.scale[i]
    clicks = 1e-300
    for p in range(position, arrays.slots):
        worth += arrays.position_clicks[i, p] * arrays.value[i, p]
        clicks += arrays.position_clicks[i, p]
    return -1 if worth < 0 else int(min(worth / clicks, 1e6))


@step
def overflowing_levels(
    arrays: AuctionArrays,
    ranking: PartialRanking,
    position: int,
    members: Ints,
    passed: Ints,
    low: int,
    high: int,
) -> tuple[int, int]:
    """Return the levels open to a tie that runs from `position` past the last slot.

    All in it pay their bid. So it must pay its `members`, and must not pay any unplaced bidder of
    `passed` who could join it.
    """
    grid = arrays.grid
    last = members[-1]
    for i in members:
        high = min(high, level_of_bid(grid, i, _break_even(arrays, i, position, 1)))
    for j in passed:
        if low > high:
            break
        if ranking.group_of[j] == UNPLACED and grid.rough_weight[j] == grid.rough_weight[last]:
            bid = min(
                _break_even(arrays, j, position, -1),
                bid_of(grid, last, grid.start[last + 1] - 1),
            )
            level = level_of_bid(grid, j, bid)
            allowed_bid = min(bid, bid_of(grid, j, grid.start[j + 1] - 1))
            same_level = level == level_of_bid(grid, last, allowed_bid)
            if level >= low and same_level and grid.reserve[j] <= grid.reserve[last]:
                low = level + 1
        ranking.state[WORK] += 1
    return low, high


# The table of lower slots: some row of it must be able to complete the ranking.

_COMMON, _UNION = range(2)  # of the scratch boxes


@step
def _intersect(ranking: PartialRanking, box: Ints, ends: Ints, common: Ints) -> bool:
    """Write the intersection of `box` and a row's `ends` into `common`. Return False if empty."""
    for g in range(ranking.state[GROUPS], -1, -1):
        common[LOW, g] = max(box[LOW, g], ends[LOW, ranking.first[g]])
        common[HIGH, g] = min(box[HIGH, g], ends[HIGH, ranking.first[g]])
        if common[LOW, g] > common[HIGH, g]:
            return False
    return True


@step
def _can_pass_cutoff(
    arrays: AuctionArrays, ranking: PartialRanking, box: Ints, rest: float, end: int, cutoff: float
) -> bool:
    """Return whether revenue can pass the cutoff, if the open slots earn `rest`."""
    if abs(cutoff) == np.inf:
        return True
    count = ranking.first[ranking.state[GROUPS]]
    for i in ranking.member[:count]:
        rest += payment(arrays, ranking, box, i, end)
    ranking.state[WORK] += count >> 1
    return rest * (1 + 1e-9) >= cutoff if end == HIGH else rest * (1 - 1e-9) <= cutoff


@step
def _include(
    table: LowerSlots, row: int, ranking: PartialRanking, union: Ints, is_first: bool
) -> None:
    """Widen `union`, and the ranking's bounds on the open slots, to cover a row of the table."""
    ends = table.box[row]
    totals = table.totals[row]
    open_totals = ranking.open_totals
    for j in range(ends.shape[1]):
        union[LOW, j] = ends[LOW, j] if is_first else min(union[LOW, j], ends[LOW, j])
        union[HIGH, j] = ends[HIGH, j] if is_first else max(union[HIGH, j], ends[HIGH, j])
    for k in range(3):
        open_totals[k, LOW] = (
            totals[k, LOW] if is_first else min(open_totals[k, LOW], totals[k, LOW])
        )
        open_totals[k, HIGH] = (
            totals[k, HIGH] if is_first else max(open_totals[k, HIGH], totals[k, HIGH])
        )


@step
def narrow_by_table(
    arrays: AuctionArrays,
    table: LowerSlots,
    ranking: PartialRanking,
    box: Ints,
    scratch: Ints,
    end: int,
    cutoff: float,
) -> bool:
    """Narrow the box by the rows that can complete it, and note their bounds on the open slots.

    Return whether the ranking can have an equilibrium whose revenue passes `cutoff` towards `end`.
    """
    count = ranking.first[ranking.state[GROUPS]]
    placed = 0
    for i in range(len(ranking.assured)):
        ranking.assured[i] = 0.0
    for i in ranking.member[:count]:
        placed |= table.bit[i]
        if not table.bit[i]:
            return False
    row: int = np.int64(table.row[placed])  # type: ignore[assignment]
    common = scratch[_COMMON]
    union = scratch[_UNION]
    kept = 0
    if row == NO_ROW or count >= arrays.slots:
        return row != NO_ROW
    while row != NO_ROW:
        rest = table.totals[row, REVENUE, end]
        overlaps = _intersect(ranking, box, table.box[row], common)
        if overlaps and _can_pass_cutoff(arrays, ranking, common, rest, end, cutoff):
            _include(table, row, ranking, union, kept == 0)
            kept += 1
        row = table.following[row]
        ranking.state[WORK] = ranking.state[WORK] + 1
    if not (kept and _intersect(ranking, box, union, box)):
        return False
    for i in ranking.member[:count]:
        ranking.assured[i] = max(lower_payoff(arrays, union, i, count), 0.0)
    ranking.state[WORK] += count * (arrays.slots - count)
    return True
