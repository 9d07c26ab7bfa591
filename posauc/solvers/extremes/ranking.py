"""Hold the top of the ranking as the search has fixed it: who stands where, and who ties.

A level is the rank of a score among all the scores that can be bid. Group g is the g-th highest set
of equal scores. A box holds an interval of levels for each group, and after those one for "the
rest": the highest of the bidders that are not placed, or 0 if they all stay out. The ranking is
settled once the slots are full, or the rest is 0. Until then, the slots below it are open.
"""

from typing import NamedTuple

import numpy as np

from posauc.auctions.actions import holds, last_action, level_of, second_price, tie_saving
from posauc.auctions.arrays import Above, AuctionArrays, alone_terms, tie_terms, with_ad
from posauc.runtime.arrays import Array, Floats, Ints
from posauc.runtime.jit import inlined, step
from posauc.solvers.extremes.space import Space

WELFARE, REVENUE, RELEVANCE, ENVY = range(4)
LOW, HIGH = range(2)
UNPLACED = -1
# The last axis of `PartialRanking.terms` holds a bidder's expected value and clicks: in the gap
# just above the group; as a member of it; and the part of those that it gets as the last member.
GAP_WORTH, GAP_CLICKS, WORTH, CLICKS, LAST_WORTH, LAST_CLICKS = range(6)
# Entries of `PartialRanking.state`: the number of groups; how many of the rest tie at their highest
# level and so set the last price, or 0 for all who can; and the steps taken.
GROUPS, SETTERS, WORK = range(3)
NO_GROUP = -1


class Conflict(NamedTuple):
    """The state of narrowing a box. Each field is an array of one, so that kernels can set it.

    The last four name the groups whose intervals are behind the last failure.
    """

    moved: Ints  # whether an interval has moved in this pass
    failed: Ints  # whether one is empty
    emptied: Ints  # the group whose interval is empty
    tempting: Ints  # the group that a bidder would pass, join or envy
    adjacent: Ints  # its neighbour, which bounds the gap or sets the price
    pricing: Ints  # the group that would price the deviation


class PartialRanking(NamedTuple):
    """The placed groups, and what each bidder would get in or next to each of them."""

    member: Ints  # [position]
    first: Ints  # [group]: its first position
    group_of: Ints  # [bidder]
    terms: Floats  # [group, bidder, term], for the bidders who can bid that high
    best_open_payoff: Floats  # [unplaced bidder]: the most that it can still earn
    total_open_payoff: Floats  # [unplaced bidder]: the most that all open slots together can pay it
    secured: Floats  # [bidder]: what a deviation surely pays it
    assured: Floats  # [placed bidder]: the same for a move into the open slots, by `LowerSlots`
    open_totals: Floats  # [metric, end]: what `LowerSlots` says of the open slots
    conflict: Conflict
    pair: Ints  # scratch space for two bidders
    state: Ints
    scratch: Floats


def new_ranking(arrays: AuctionArrays) -> PartialRanking:
    n, m = len(arrays.scale), arrays.slots
    return PartialRanking(
        member=np.zeros(n, np.int64),
        first=np.zeros(m + 2, np.int64),
        group_of=np.full(n, UNPLACED),
        terms=np.zeros((m + 1, n, 6)),
        best_open_payoff=np.zeros(n),
        total_open_payoff=np.zeros(n),
        secured=np.zeros(n),
        assured=np.zeros(n),
        open_totals=np.tile([-np.inf, np.inf], (3, 1)),
        conflict=Conflict(*np.zeros((6, 1), np.int64)),
        pair=np.zeros(2, np.int64),
        state=np.zeros(3, np.int64),
        scratch=np.zeros(m + 1),
    )


@inlined
def copy_box(target: Array, source: Array, groups: int) -> None:
    for g in range(groups + 1):
        target[LOW, g], target[HIGH, g] = source[LOW, g], source[HIGH, g]


@inlined
def is_settled(arrays: AuctionArrays, ranking: PartialRanking, box: Ints) -> bool:
    """Return whether the slots are full, or all the unplaced bidders stay out."""
    groups = ranking.state[GROUPS]
    return ranking.first[groups] >= arrays.slots or box[HIGH, groups] == 0


@inlined
def entry_level(arrays: AuctionArrays, ranking: PartialRanking, box: Ints) -> int:
    """Return the level that a bidder must be able to bid to get a slot."""
    groups = ranking.state[GROUPS]
    return box[LOW, groups - (ranking.first[groups] >= arrays.slots)]


@inlined
def ads_above(arrays: AuctionArrays, ranking: PartialRanking, group: int, i: int) -> Above:
    """Return the effect of the ads above `group`, without that of i (-1 leaves out nobody)."""
    above = Above(0, 1.0, 0)
    for j in ranking.member[: ranking.first[group]]:
        if j != i:
            above = with_ad(arrays, above, j)
    return above


@step
def fill_terms(
    arrays: AuctionArrays, space: Space, ranking: PartialRanking, group: int, level: int, tie: bool
) -> None:
    """Compute the terms of tying with `group`, or of the gap above, for all who reach `level`."""
    members = ranking.member[ranking.first[group] : ranking.first[group + tie]]
    everyone = ads_above(arrays, ranking, group, -1)
    for i in space.strongest:
        if space.top_level[i] < level:
            break
        above = (
            ads_above(arrays, ranking, group, i) if 0 <= ranking.group_of[i] < group else everyone
        )
        row = ranking.terms[group, i]
        if tie:
            terms = tie_terms(arrays, i, above, members, ranking.scratch)
            row[WORTH], row[CLICKS], row[LAST_WORTH], row[LAST_CLICKS] = terms
            ranking.state[WORK] += len(members) + ((1 << len(members)) if arrays.factor.size else 0)
        else:
            row[GAP_WORTH], row[GAP_CLICKS], _, _ = alone_terms(arrays, i, above)
            ranking.state[WORK] += 1


@step
def last_slot_floor(arrays: AuctionArrays, space: Space, ranking: PartialRanking) -> int:
    """Return a level that the last slot's score must reach, since many bidders insist on a slot.

    Return -1 if so few users may reach that slot that nothing can be said.
    """
    groups = ranking.state[GROUPS]
    left = arrays.slots - ranking.first[groups]
    reach = ads_above(arrays, ranking, groups, -1).reach
    passed = 1
    for j in space.by_continuation:
        if passed >= left:
            break
        if ranking.group_of[j] == UNPLACED:
            reach = reach * arrays.continuation[j]
            passed = passed + 1
    if reach < space.least_reach:
        return -1
    for j in space.by_sure_slot_level:
        left -= ranking.group_of[j] == UNPLACED
        if left < 0:
            return space.sure_slot_level[j]
    return 0


@inlined
def best_continuation(
    arrays: AuctionArrays, space: Space, ranking: PartialRanking, level: int
) -> float:
    """Return the highest continuation probability of an unplaced bidder who can bid `level`."""
    for j in space.by_continuation[::-1]:
        if ranking.group_of[j] == UNPLACED and space.top_level[j] >= level:
            return arrays.continuation[j]
    return 0.0


@inlined
def least_price(arrays: AuctionArrays, i: int, position: int, floor: int) -> int:
    """Return the least that i pays per click in `position`, if the last slot's level is `floor`."""
    reserve = arrays.grid.reserve[i]
    if position == arrays.slots - 1:
        return reserve
    return max(reserve, second_price(arrays.grid, i, floor) - tie_saving(arrays.grid))


@step
def _fill_open_payoffs(
    arrays: AuctionArrays, space: Space, ranking: PartialRanking, floor: int
) -> None:
    """Bound what each unplaced bidder can earn from its best open slot, and from all of them."""
    groups = ranking.state[GROUPS]
    placed = ranking.first[groups]
    above = ads_above(arrays, ranking, groups, -1)
    passing = best_continuation(arrays, space, ranking, floor)
    for i in space.strongest:
        if space.top_level[i] < floor:
            break
        price = least_price(arrays, i, 0, floor)
        reach = above.reach
        ranking.best_open_payoff[i] = ranking.total_open_payoff[i] = 0.0
        for p in range(placed, arrays.slots):
            clicks = arrays.position_clicks[i, p] * reach
            if p == placed:
                clicks = ranking.terms[groups, i, GAP_CLICKS]
            ranking.total_open_payoff[i] += max(clicks * (arrays.value[i, p] - price), 0.0)
            if p == arrays.slots - 1:
                price = arrays.grid.reserve[i]
            ranking.best_open_payoff[i] = max(
                ranking.best_open_payoff[i], clicks * (arrays.value[i, p] - price)
            )
            reach *= passing
        ranking.state[WORK] += 1


@step
def open_rest(arrays: AuctionArrays, space: Space, ranking: PartialRanking, box: Ints) -> int:
    """Give the rest its interval and its terms. Return `last_slot_floor`."""
    grid = arrays.grid
    groups = ranking.state[GROUPS]
    placed = ranking.first[groups]
    low = 0
    high = 0
    for j in space.strongest:
        if ranking.group_of[j] == UNPLACED:
            high = space.top_level[j]
            break
    if not arrays.stays_out:
        for j in range(len(ranking.group_of)):
            if ranking.group_of[j] == UNPLACED:
                low = max(low, level_of(grid, j, grid.start[j]))
    floor = last_slot_floor(arrays, space, ranking) if placed < arrays.slots else 0
    box[LOW, groups] = max(low, floor)
    box[HIGH, groups] = min(high, low) if placed > arrays.slots else high
    # While slots are open, a bidder below the rest's interval may yet win a lower slot.
    reaching = entry_level(arrays, ranking, box) if placed >= arrays.slots else max(floor, 0)
    fill_terms(arrays, space, ranking, groups, reaching, False)
    if placed < arrays.slots:
        _fill_open_payoffs(arrays, space, ranking, max(floor, 0))
    return floor


@inlined
def can_set(
    arrays: AuctionArrays, space: Space, ranking: PartialRanking, j: int, level: int
) -> bool:
    """Return whether j is unplaced, and can bid `level`."""
    unplaced = ranking.group_of[j] == UNPLACED and space.top_level[j] >= level
    return unplaced and holds(arrays.grid, j, level)


@step
def setters_at(arrays: AuctionArrays, space: Space, ranking: PartialRanking, level: int) -> int:
    """Return how many of the rest bid `level`. The more do, the less a winner gains by joining."""
    if ranking.state[SETTERS]:
        return ranking.state[SETTERS]
    count = 0
    for j in space.strongest:
        if space.top_level[j] < level:
            break
        count += can_set(arrays, space, ranking, j, level)
    return count


@step
def write_profile(
    arrays: AuctionArrays, space: Space, ranking: PartialRanking, point: Ints, actions: Array
) -> None:
    """Write each bidder's own action number. Losers that set no price place their lowest bid."""
    grid = arrays.grid
    groups = ranking.state[GROUPS]
    for i in range(len(actions)):
        g = ranking.group_of[i]
        actions[i] = 0 if g == UNPLACED else last_action(grid, i, point[LOW, g]) - grid.start[i]
    level = point[LOW, groups]
    left = setters_at(arrays, space, ranking, level) if level else 0
    for j in range(len(actions)):
        if left and can_set(arrays, space, ranking, j, level):
            actions[j] = last_action(grid, j, level) - grid.start[j]
            left = left - 1
