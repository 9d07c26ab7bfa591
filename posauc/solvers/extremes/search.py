"""Search for one extreme by branch and bound: first over rankings, and then over their scores.

for each position, from the top:
    choose its bidder, and whether the next ties with it    _next_choice
    once a group is complete, narrow and bound the box      _enter
    if the ranking is settled, split its intervals          _search_scores, _refine
"""

from typing import NamedTuple

import numpy as np

from posauc.auctions.arrays import AuctionArrays
from posauc.runtime.arrays import Array, Floats, Ints
from posauc.runtime.jit import inlined, kernel, step
from posauc.runtime.numba_internals import by_reference
from posauc.solvers.extremes.lower_slots import LowerSlots
from posauc.solvers.extremes.narrowing import narrow, payment, shared_level
from posauc.solvers.extremes.pruning import (
    bound,
    narrow_by_table,
    overflowing_levels,
    raise_until_uncrowded,
)
from posauc.solvers.extremes.ranking import (
    ENVY,
    GROUPS,
    HIGH,
    LOW,
    NO_GROUP,
    RELEVANCE,
    REVENUE,
    UNPLACED,
    WORK,
    PartialRanking,
    copy_box,
    fill_terms,
    is_settled,
    open_rest,
    write_profile,
)
from posauc.solvers.extremes.space import Space

# In place of a metric: keep every ranking that has an equilibrium.
LIST_RANKINGS = -1
# Totals that differ by this share of the optimum are the same.
_SAME = 1e-13
_SAME_ENVY = 1e-12
# Columns of `BranchStack.step`: the role and the place in `Goal.order` to try next; the position's
# group; the place of the bidder chosen; and the levels open to the group.
_ROLE, _NEXT, _GROUP, _PLACE, _LOW, _HIGH = range(6)
# A bidder is tried first as the last of its group, and then with more of the group to follow.
_CLOSES, _CONTINUES, _ALL_TRIED = range(3)
_FOUND, _NONE_FOUND, _OUT_OF_BUDGET = 1, 0, -1


class Goal(NamedTuple):
    """What one search looks for, and how."""

    metric: int
    end: int
    budget: int
    order: Ints  # in which to try the bidders
    cutoff: float  # rankings that cannot pass it are skipped, as if it had been found
    table: LowerSlots


class Incumbents(NamedTuple):
    """The most extreme totals so far, by [metric, end], and the actions that reach them."""

    total: Floats
    actions: Array


class RankingList(NamedTuple):
    """Settled rankings. Ranking k has the bidders `member[start[k]:start[k + 1]]`."""

    rankings: Ints  # one entry: how many
    start: Ints
    member: Array
    group: Array  # of each entry of `member`
    box: Array
    envy: Floats  # [end]: a bound over all these rankings


class BranchStack(NamedTuple):
    """The choices, boxes and bounds on the path from the root to the current node."""

    step: Ints  # [position]: the choice being tried there, and the levels open to its group
    box: Ints  # [groups]
    goal_bound: Floats  # [groups]: the bound on the goal's metric
    floor: Ints  # [groups]
    split: Ints  # the boxes that are still to be searched, once the ranking is settled
    totals: Floats  # [metric]: of the last equilibrium found


def new_stack(arrays: AuctionArrays) -> BranchStack:
    n, m = len(arrays.scale), arrays.slots
    return BranchStack(
        np.zeros((n + 1, 6), np.int64),
        np.zeros((m + 2, 2, m + 2), np.int64),
        np.zeros(m + 2),
        np.zeros(m + 2, np.int64),
        np.zeros((m + 4, 2, m + 2), np.int64),
        np.zeros(4),
    )


@inlined
def _beats(space: Space, best: Incumbents, metric: int, end: int, total: float) -> bool:
    """Return whether `total` is more extreme than the best so far, by more than rounding."""
    margin = space.optimum[int(metric == RELEVANCE)] * (_SAME_ENVY if metric == ENVY else _SAME)
    if end == HIGH:
        return total > best.total[metric, end] + margin
    return total < best.total[metric, end] - margin


@inlined
def _is_promising(space: Space, best: Incumbents, goal: Goal, total: float) -> bool:
    """Return whether a branch whose bound is `total` is worth searching."""
    if goal.metric == LIST_RANKINGS:
        return True
    passes = total > goal.cutoff if goal.end == HIGH else total < goal.cutoff
    return passes and _beats(space, best, goal.metric, goal.end, total)


@step
def record(
    arrays: AuctionArrays,
    space: Space,
    ranking: PartialRanking,
    point: Ints,
    best: Incumbents,
    totals: Floats,
) -> None:
    """Measure an equilibrium into `totals`, and keep it for each extreme that it improves."""
    for metric in range(4):
        totals[metric] = bound(arrays, space, ranking, point, metric, LOW, 0)
        for end in (LOW, HIGH):
            if _beats(space, best, metric, end, totals[metric]):
                best.total[metric, end] = totals[metric]
                write_profile(arrays, space, ranking, point, best.actions[metric, end])


@inlined
def _is_open(box: Ints, g: int) -> bool:
    return g >= 0 and box[LOW, g] < box[HIGH, g]


@step
def _branching_group(ranking: PartialRanking, box: Ints, bidder: int) -> int:
    """Return the narrowest open interval behind a conflict, or any open one, or else NO_GROUP."""
    groups = ranking.state[GROUPS]
    chosen = NO_GROUP
    group = UNPLACED if bidder == UNPLACED else ranking.group_of[bidder]
    conflict = ranking.conflict
    below = NO_GROUP if group == UNPLACED else group + 1
    for g in (
        conflict.emptied[0],
        conflict.tempting[0],
        conflict.adjacent[0],
        conflict.pricing[0],
        group,
        below,
    ):
        if g <= groups and _is_open(box, g):
            width = box[HIGH, g] - box[LOW, g]
            if chosen in (NO_GROUP, groups) or (
                g < groups and width < box[HIGH, chosen] - box[LOW, chosen]
            ):
                chosen = g
    for g in range(groups + 1):
        if chosen < 0 and _is_open(box, g):
            chosen = g
    return chosen


@step
def _refine(
    arrays: AuctionArrays,
    space: Space,
    ranking: PartialRanking,
    stack: BranchStack,
    goal: Goal,
    best: Incumbents,
) -> int:
    """Search `stack.split[0]` from its corner at `goal.end`, where revenue is most extreme.

    If the corner is no equilibrium, one of the intervals in conflict is either fixed there or moved
    off it. Return _FOUND, _NONE_FOUND or _OUT_OF_BUDGET.
    """
    groups = ranking.state[GROUPS]
    end = goal.end
    point = stack.split[-1]
    depth = 0
    status = _NONE_FOUND
    while depth >= 0:
        if ranking.state[WORK] > goal.budget:
            return _OUT_OF_BUDGET
        box = stack.split[depth]
        depth -= 1
        if not narrow(arrays, space, ranking, box).possible:
            continue
        goal_bound = bound(arrays, space, ranking, box, max(goal.metric, 0), end, 0)
        if not _is_promising(space, best, goal, goal_bound):
            continue
        for g in range(groups + 1):
            point[LOW, g] = point[HIGH, g] = box[end, g]
        is_equilibrium, bidder = narrow(arrays, space, ranking, point)
        if is_equilibrium:
            record(arrays, space, ranking, point, best, stack.totals)
            status = _FOUND
            if goal.metric != REVENUE:
                break
            if not _beats(space, best, REVENUE, end, goal_bound):
                continue
            conflict = ranking.conflict
            conflict.emptied[0] = conflict.tempting[0] = conflict.adjacent[0] = conflict.pricing[
                0
            ] = NO_GROUP
            for i in ranking.member[: ranking.first[groups]]:  # Someone pays off the box's bound.
                if payment(arrays, ranking, point, i, end) != payment(arrays, ranking, box, i, end):
                    bidder = i
        g = _branching_group(ranking, box, bidder)
        if g >= 0:
            depth += 2
            copy_box(stack.split[depth], box, groups)
            stack.split[depth, HIGH - end, g] = box[end, g]
            box[end, g] += 1 if end == LOW else -1
    return status


@step
def _keep(
    arrays: AuctionArrays, space: Space, ranking: PartialRanking, box: Ints, listing: RankingList
) -> bool:
    """Add the ranking and its box to the list. Return False if the list is full."""
    k = listing.rankings[0]
    placed = ranking.first[ranking.state[GROUPS]]
    if k == len(listing.box) or listing.start[k] + placed > len(listing.member):
        return False
    listing.rankings[0] = k + 1
    listing.start[k + 1] = listing.start[k] + placed
    for position in range(placed):
        listing.member[listing.start[k] + position] = ranking.member[position]
        listing.group[listing.start[k] + position] = ranking.group_of[ranking.member[position]]
    copy_box(listing.box[k], box, ranking.state[GROUPS])
    listing.envy[LOW] = min(listing.envy[LOW], bound(arrays, space, ranking, box, ENVY, LOW, 0))
    listing.envy[HIGH] = max(listing.envy[HIGH], bound(arrays, space, ranking, box, ENVY, HIGH, 0))
    return True


@inlined
def _can_tie(
    arrays: AuctionArrays,
    space: Space,
    ranking: PartialRanking,
    stack: BranchStack,
    goal: Goal,
    k: int,
) -> bool:
    """Narrow the levels open to the group of position k, and return whether any is left."""
    choice = stack.step[k]
    j = ranking.member[k]
    g = choice[_GROUP]
    low = choice[_LOW]
    high = min(choice[_HIGH], space.top_level[j])
    members = ranking.member[ranking.first[g] : k + 1]
    for i in members[:-1]:
        if space.common_top[i, j] < 0:
            ranking.pair[0] = i
            ranking.pair[1] = j
            top = shared_level(
                arrays.grid, ranking.state, ranking.pair, space.top_level[j], 1, False
            )
            space.common_top[i, j] = space.common_top[j, i] = max(top, 0)
        high = min(high, space.common_top[i, j])
    reaches = k + 1 if choice[_ROLE] == _CONTINUES else k
    if reaches >= arrays.slots:  # It runs past the last slot.
        if stack.floor[g] >= 0:
            for i in members:
                low = max(low, space.sure_slot_level[i])
        if not arrays.externalities:
            passed = goal.order[: choice[_PLACE]]
            low, high = overflowing_levels(
                arrays, ranking, ranking.first[g], members, passed, low, high
            )
    stack.step[k + 1, _LOW], stack.step[k + 1, _HIGH] = low, high
    return low <= high


@step
def _next_choice(
    arrays: AuctionArrays,
    space: Space,
    ranking: PartialRanking,
    stack: BranchStack,
    goal: Goal,
    k: int,
) -> int:
    """Put the next bidder in position k. Return its role, or _ALL_TRIED."""
    choice = stack.step[k]
    n = len(goal.order)
    # A group's members come in the order of `goal.order`.
    earliest = stack.step[k - 1, _PLACE] + 1 if k > ranking.first[choice[_GROUP]] else 0
    while choice[_ROLE] != _ALL_TRIED:
        place = max(choice[_NEXT], earliest)
        if place >= n:
            can_tie = choice[_ROLE] == _CLOSES and not arrays.lexicographic
            choice[_ROLE] = _CONTINUES if can_tie else _ALL_TRIED
            choice[_NEXT] = 0
            continue
        choice[_NEXT] = place + 1
        tried = choice[_ROLE] * n + choice[_NEXT]
        ranking.state[WORK] += tried % 8 == 0  # Passing over a bidder costs an eighth of a step.
        j = goal.order[place]
        if ranking.group_of[j] != UNPLACED or space.top_level[j] < choice[_LOW]:
            continue
        if space.twin[j] >= 0 and ranking.group_of[space.twin[j]] == UNPLACED:
            continue
        ranking.member[k] = j
        choice[_PLACE] = place
        ranking.state[WORK] += 1
        if _can_tie(arrays, space, ranking, stack, goal, k):
            ranking.group_of[j] = choice[_GROUP]
            return choice[_ROLE]
    return _ALL_TRIED


@step
def _enter(
    arrays: AuctionArrays,
    space: Space,
    ranking: PartialRanking,
    stack: BranchStack,
    goal: Goal,
    best: Incumbents,
) -> bool:
    """Return whether the ranking, with its newest group, may still hold something better."""
    groups = ranking.state[GROUPS]
    box = stack.box[groups]
    if groups:
        fill_terms(arrays, space, ranking, groups - 1, box[LOW, groups - 1], True)
    stack.floor[groups] = open_rest(arrays, space, ranking, box)
    if len(goal.table.row):
        cutoff = np.inf
        if goal.metric == REVENUE:
            revenue = best.total[REVENUE, goal.end]
            cutoff = min(goal.cutoff, revenue) if goal.end == LOW else max(goal.cutoff, revenue)
        if not narrow_by_table(arrays, goal.table, ranking, box, stack.split, goal.end, cutoff):
            return False
    if box[LOW, groups] > box[HIGH, groups] or not narrow(arrays, space, ranking, box).possible:
        return False
    if not (is_settled(arrays, ranking, box) or raise_until_uncrowded(arrays, space, ranking, box)):
        return False
    if goal.metric != LIST_RANKINGS:
        floor = stack.floor[groups]
        stack.goal_bound[groups] = bound(arrays, space, ranking, box, goal.metric, goal.end, floor)
    return _is_promising(space, best, goal, stack.goal_bound[groups])


@step
def _search_scores(
    arrays: AuctionArrays,
    space: Space,
    ranking: PartialRanking,
    stack: BranchStack,
    goal: Goal,
    best: Incumbents,
    listing: RankingList,
) -> bool:
    """Search the scores of the ranking as it stands. If slots are open, all the others stay out.

    Return False if the budget, or the room in the list, has ended.
    """
    groups = ranking.state[GROUPS]
    closed = stack.box[-1]
    status = _NONE_FOUND
    copy_box(closed, stack.box[groups], groups)
    if not is_settled(arrays, ranking, closed):
        closed[HIGH, groups] = 0
    for end in (LOW, HIGH):
        if end == goal.end or (goal.metric == LIST_RANKINGS and status == _FOUND):
            copy_box(stack.split[0], closed, groups)
            part = Goal(goal.metric, end, goal.budget, goal.order, goal.cutoff, goal.table)
            status = _refine(arrays, space, ranking, stack, part, best)
    if goal.metric == LIST_RANKINGS and status == _FOUND:
        narrow(arrays, space, ranking, closed)
        return _keep(arrays, space, ranking, closed, listing)
    return status != _OUT_OF_BUDGET


@kernel
def search(
    arrays: AuctionArrays,
    space: Space,
    ranking: PartialRanking,
    stack: BranchStack,
    goal: Goal,
    best: Incumbents,
    listing: RankingList,
) -> bool:
    """Search for the goal, and return whether the search finished.

    If it did not, `stack.goal_bound[0]` still bounds the goal.
    """
    arrays = by_reference(arrays)
    space = by_reference(space)
    ranking = by_reference(ranking)
    stack = by_reference(stack)
    goal = by_reference(goal)
    best = by_reference(best)
    listing = by_reference(listing)
    ranking.state[GROUPS] = ranking.state[WORK] = k = 0
    entering = True
    while k >= 0:
        choice = stack.step[k]
        if entering:  # The positions before k are closed groups.
            groups = ranking.state[GROUPS]
            entering = False
            box = stack.box[groups]
            choice[_GROUP] = groups
            choice[_ROLE] = _ALL_TRIED
            if not _enter(arrays, space, ranking, stack, goal, best):
                continue
            settled = is_settled(arrays, ranking, box)
            if not settled:
                choice[_ROLE] = _CLOSES
                choice[_NEXT] = 0
                choice[_LOW], choice[_HIGH] = max(box[LOW, groups], 1), box[HIGH, groups]
            can_close = settled or box[LOW, groups] == 0
            if can_close and not _search_scores(arrays, space, ranking, stack, goal, best, listing):
                return False
        g = choice[_GROUP]
        role = _ALL_TRIED
        if _is_promising(space, best, goal, stack.goal_bound[g]):
            role = _next_choice(arrays, space, ranking, stack, goal, k)
        if role == _ALL_TRIED:
            k -= 1
            ranking.group_of[ranking.member[max(k, 0)]] = UNPLACED
            continue
        if ranking.state[WORK] > goal.budget:
            return False
        k += 1
        stack.step[k, _GROUP] = g
        stack.step[k, _ROLE] = _CLOSES
        stack.step[k, _NEXT] = 0
        if role == _CLOSES:
            entering = True
            ranking.state[GROUPS] = g + 1
            ranking.first[g + 1] = k
            box = stack.box[g + 1]
            copy_box(box, stack.box[g], g)
            box[LOW, g], box[HIGH, g] = stack.step[k, _LOW], stack.step[k, _HIGH]
    return True
