"""Bound the open slots under each set of placed bidders, by dynamic programming from the bottom.

There are far fewer sets of bidders than orders. A set's rows hold an interval for the score in each
position, and for the totals of the open slots. Between them they cover every order of the bidders
under the set, ties included.

1. Start from each set that can hold all the winners (`_start`).
2. Move a group from the set to the top of the open slots, and apply the conditions of `seats`
   (`_add_group`). Its members must want no other slot, which lifts low ends and drops the score
   that prices them. The weakest of those above must not want an open slot, which lifts the low ends
   again.
3. Store the result as a row of the smaller set. A set keeps a few rows, and merges the rest into
   them end by end, which makes this a relaxation (`_merge`).

The method needs one value per click for each bidder, clicks that do not rise from one slot to the
next, and no externalities or markup.
"""

from typing import NamedTuple

import numpy as np

from posauc.auctions.actions import bid_of, last_action, level_of_bid, second_price
from posauc.auctions.arrays import AuctionArrays
from posauc.runtime.arrays import Array, Floats, Ints
from posauc.runtime.jit import kernel, step
from posauc.runtime.numba_internals import by_reference
from posauc.solvers.extremes.narrowing import shared_level
from posauc.solvers.extremes.ranking import HIGH, LOW, RELEVANCE, REVENUE, WELFARE, WORK, copy_box
from posauc.solvers.extremes.seats import (
    before_price,
    deterring_level,
    drop_price,
    is_possible,
    lift,
    make_monotone,
    seat_of,
    slot_price,
    tied_bids,
)
from posauc.solvers.extremes.space import Space

_MOST_CONTENDERS = 26  # bidders who can win a slot
_MOST_NUMBERS = 40_000_000  # in the table
NO_ROW = 0
_WEAKEST = 3  # how many of the bidders above are checked against the open slots
_ROUNDS = 40


class LowerSlots(NamedTuple):
    """The table. Sets are bit masks over `space.strongest`. All is empty where there is none."""

    bit: Ints  # [bidder]: 0 if it can get no slot
    row: Array  # [set]: its first; NO_ROW if no equilibrium has that set on top
    following: Array  # [row]: the set's next
    box: Ints  # [row, end, position]; the last position sets the last price
    totals: Floats  # [row, metric, end]


class _Draft(NamedTuple):
    """Scratch space for putting a group on top of a row."""

    box: Ints
    totals: Floats
    later_twin: Ints  # [bidder]: its bit, since twins are placed in their order
    willing: Ints  # the bidders who could be in a group of the size in hand
    span: Ints  # [end, one of `willing`]: the levels at which it could
    chosen: Ints  # [member]: its place in `willing`
    members: Ints
    common: Ints  # [end, members so far]: the levels open to them all
    state: Ints  # the number of rows, and at WORK the steps taken
    most_rows: int  # for one set


@step
def _afford(space: Space, table: LowerSlots, draft: _Draft, placed: int) -> None:
    """Cap the score of each position k at the k-th highest top score in the set `placed`."""
    position = 0
    for i in space.strongest[: len(draft.willing)]:
        if placed & table.bit[i] and position < draft.box.shape[1]:
            draft.box[HIGH, position] = min(draft.box[HIGH, position], space.top_level[i])
            position += 1


@step
def _growth(table: LowerSlots, draft: _Draft, row: int) -> tuple[float, float]:
    """Return how much wider the row, and the draft, would be if they were merged."""
    ends = table.box[row]
    box = draft.box
    of_row = of_draft = 0.0
    for j in range(box.shape[1]):
        lower = ends[LOW, j] - box[LOW, j]
        higher = box[HIGH, j] - ends[HIGH, j]
        of_row += max(lower, 0) + max(higher, 0)
        of_draft += max(-lower, 0) + max(-higher, 0)
    return of_row, of_draft


@step
def _merge(table: LowerSlots, draft: _Draft, placed: int) -> None:
    """Store the draft as a row of the set `placed`.

    It is merged into the nearest row if one holds the other, or if the set has no room for more.
    """
    box = draft.box
    m = draft.box.shape[1] - 1
    row = table.row[placed]
    count = 0
    nearest = NO_ROW
    least_growth = np.inf
    while row != NO_ROW:
        of_row, of_draft = _growth(table, draft, row)
        growth = of_row + of_draft if min(of_row, of_draft) else 0.0
        if growth < least_growth:
            nearest = row
            least_growth = growth
        row = table.following[row]
        count = count + 1
    draft.state[WORK] += count * m >> 2
    is_new = least_growth > 0 and count < draft.most_rows
    if is_new:
        nearest = draft.state[0] = min(draft.state[0] + 1, len(table.box) - 1)
        if nearest < len(table.box) - 1:
            table.following[nearest] = table.row[placed]
            table.row[placed] = nearest
    ends = table.box[nearest]
    totals = table.totals[nearest]
    for j in range(m + 1):
        ends[LOW, j] = box[LOW, j] if is_new else min(ends[LOW, j], box[LOW, j])
        ends[HIGH, j] = box[HIGH, j] if is_new else max(ends[HIGH, j], box[HIGH, j])
    for metric in range(3):
        least, most = draft.totals[metric, LOW], draft.totals[metric, HIGH]
        totals[metric, LOW] = least if is_new else min(totals[metric, LOW], least)
        totals[metric, HIGH] = most if is_new else max(totals[metric, HIGH], most)


@step
def _start(
    arrays: AuctionArrays, space: Space, table: LowerSlots, draft: _Draft, placed: int
) -> None:
    """Add the row in which all bidders outside the set `placed` lose.

    They must not want the last slot, or else some slots are empty.
    """
    m = arrays.slots
    box = draft.box
    count = 0
    strongest_loser = -1
    for i in space.strongest[: len(draft.willing) + 1]:
        count += placed & table.bit[i] != 0
        if placed & table.bit[i] and space.twin[i] >= 0 and not placed & table.bit[space.twin[i]]:
            return
        if strongest_loser < 0 and not placed & table.bit[i]:
            strongest_loser = i
    for j in range(m + 1):
        box[LOW, j] = 0
        box[HIGH, j] = space.top_level[space.strongest[0]] if j < count else 0
    if strongest_loser >= 0:
        box[LOW, m - 1] = deterring_level(arrays, strongest_loser, m - 1, 0.0)
        if count == m:
            box[HIGH, m] = space.top_level[strongest_loser]
    for metric in range(3):
        draft.totals[metric, LOW] = draft.totals[metric, HIGH] = 0.0
    _afford(space, table, draft, placed)
    make_monotone(box, -1)
    if is_possible(box):
        _merge(table, draft, placed)


@step
def _deter_the_weakest(
    arrays: AuctionArrays, space: Space, table: LowerSlots, draft: _Draft, placed: int, first: int
) -> bool:
    """Lift the open slots until the weakest of the set `placed` want none, wherever they stand.

    Return whether an end moved.
    """
    box = draft.box
    left = _WEAKEST
    moved = False
    for i in space.strongest[: len(draft.willing)][::-1]:
        if left and placed & table.bit[i]:
            left = left - 1
            payoff = 0.0
            for slot in range(first - 1, -1, -1):
                if box[LOW, slot] > space.top_level[i]:
                    break
                price = slot_price(arrays, box, i, slot, LOW)
                payoff = max(payoff, arrays.position_clicks[i, slot] * (arrays.value[i, 0] - price))
            moved |= lift(arrays, box, i, payoff, first, arrays.slots, 1)
    return moved


@step
def _revenue_by_ends(
    arrays: AuctionArrays,
    space: Space,
    table: LowerSlots,
    draft: _Draft,
    under: int,
    first: int,
    end: int,
) -> float:
    """Bound the revenue of the slots from `first` on, from the box alone.

    No bidder of the set `under` is in them.
    """
    total = 0.0
    box = draft.box
    for slot in range(first, arrays.slots):
        least, most = np.inf if box[LOW, slot] else 0.0, 0.0
        for i in space.strongest[: len(draft.willing)]:
            if not under & table.bit[i] and space.top_level[i] >= box[LOW, slot]:
                paid = arrays.position_clicks[i, slot] * slot_price(arrays, box, i, slot, end)
                least, most = min(least, paid), max(most, paid)
        total += least if end == LOW else most
    return total


@step
def _lift_lows(
    arrays: AuctionArrays,
    space: Space,
    table: LowerSlots,
    draft: _Draft,
    placed: int,
    first: int,
    size: int,
) -> bool:
    """Lift low ends until the group and the set `placed` above it are deterred from moving.

    Return whether they can be.
    """
    box = draft.box
    members = draft.members[:size]
    stop = first + size
    m = arrays.slots
    high = draft.common[HIGH, size]
    for _ in range(_ROUNDS):
        low = max(box[LOW, first], draft.common[LOW, size])
        low = shared_level(arrays.grid, draft.state, members, low, high, True)
        if low > high:
            return False
        for j in range(first, min(stop, m + 1)):
            box[LOW, j], box[HIGH, j] = low, high
        moved = False
        for i in members:
            seat = seat_of(arrays, i, first, size)
            price = second_price(arrays.grid, i, box[LOW, min(stop, m)])
            payoff = before_price(arrays, box, i, seat) - seat.last * price
            lift(arrays, box, i, payoff, 0, first, 0)
            moved |= lift(arrays, box, i, payoff, stop, m, 1)
        make_monotone(box, stop)
        moved |= _deter_the_weakest(arrays, space, table, draft, placed, first)
        draft.state[WORK] += (size + _WEAKEST) * m
        if not moved:
            return True
        make_monotone(box, stop)
    return True


@step
def _add_group(
    arrays: AuctionArrays,
    space: Space,
    table: LowerSlots,
    draft: _Draft,
    under: int,
    row: int,
    first: int,
    size: int,
) -> None:
    """Put the group `draft.members` at position `first`, on top of a row of the set `under`."""
    grid = arrays.grid
    box = draft.box
    totals = draft.totals
    stop = first + size
    placed = under
    members = draft.members[:size]
    m = arrays.slots
    copy_box(box, table.box[row], m)
    for i in members:
        placed ^= table.bit[i]
    _afford(space, table, draft, placed)
    if not _lift_lows(arrays, space, table, draft, placed, first, size):
        return
    if stop <= m:
        for i in members:
            drop_price(arrays, box, i, seat_of(arrays, i, first, size))
    make_monotone(box, stop)
    if not is_possible(box):
        return
    for end in (LOW, HIGH):
        for metric in range(3):
            totals[metric, end] = table.totals[row, metric, end]
        lower = _revenue_by_ends(arrays, space, table, draft, under, stop, end)
        known = totals[REVENUE, end]
        totals[REVENUE, end] = max(known, lower) if end == LOW else min(known, lower)
        for i in members:
            seat = seat_of(arrays, i, first, size)
            bid = bid_of(grid, i, last_action(grid, i, box[end, first]))
            price = second_price(grid, i, box[end, min(stop, m)])
            totals[REVENUE, end] += seat.at_bid * bid + seat.last * price
            totals[WELFARE, end] += (seat.at_bid + seat.last) * arrays.value[i, 0]
            totals[RELEVANCE, end] += seat.at_bid + seat.last
    draft.state[WORK] += (m - first) ** 2
    _merge(table, draft, placed)


@step
def _find_willing(
    arrays: AuctionArrays,
    space: Space,
    table: LowerSlots,
    draft: _Draft,
    under: int,
    row: int,
    first: int,
    size: int,
) -> int:
    """List the bidders of the set `under` who could be in the group, from the weakest up.

    Return how many there are.
    """
    box = table.box[row]
    stop = first + size
    count = 0
    floor = max(box[LOW, first], box[LOW, stop] + 1 if stop <= arrays.slots else 1)
    for i in space.strongest[: len(draft.willing)][::-1]:
        low = floor
        high = min(space.top_level[i], box[HIGH, min(stop - 1, arrays.slots)])
        if not under & table.bit[i] or low > high:
            continue
        if size > 1:
            least, most = tied_bids(arrays, box, i, seat_of(arrays, i, first, size))
            low = max(low, level_of_bid(arrays.grid, i, least))
            high = min(high, level_of_bid(arrays.grid, i, most))
            draft.state[WORK] += arrays.slots - first
        if low <= high:
            draft.willing[count] = i
            draft.span[LOW, count] = low
            draft.span[HIGH, count] = high
            count += 1
    return count


@step
def _try_groups(
    arrays: AuctionArrays,
    space: Space,
    table: LowerSlots,
    draft: _Draft,
    under: int,
    row: int,
    first: int,
    size: int,
) -> None:
    """Add each group of `size` from the set `under` that can tie, by depth-first search."""
    count = _find_willing(arrays, space, table, draft, under, row, first, size)
    grid = arrays.grid
    common = draft.common
    chosen = draft.chosen
    depth = 0
    chosen[0] = -1
    common[LOW, 0] = 0
    common[HIGH, 0] = space.top_level[space.strongest[0]]
    while depth >= 0:
        chosen[depth] += 1
        if chosen[depth] > count - (size - depth):
            depth -= 1
            continue
        i = draft.willing[chosen[depth]]
        members = draft.members[: depth + 1]
        staying = under
        members[depth] = i
        for j in members:
            staying ^= table.bit[j]
        low = max(common[LOW, depth], draft.span[LOW, chosen[depth]])
        high = min(common[HIGH, depth], draft.span[HIGH, chosen[depth]])
        draft.state[WORK] += 1
        if low > high or staying & draft.later_twin[i]:
            continue
        low = shared_level(grid, draft.state, members, low, high, True)
        if low > high:
            continue
        common[LOW, depth + 1] = low
        common[HIGH, depth + 1] = shared_level(grid, draft.state, members, high, low, False)
        if depth + 1 == size:
            _add_group(arrays, space, table, draft, under, row, first, size)
        else:
            depth += 1
            chosen[depth] = chosen[depth - 1]


@kernel
def _fill(
    arrays: AuctionArrays, space: Space, table: LowerSlots, draft: _Draft, budget: int
) -> bool:
    """Fill each set's rows after its supersets'. Return whether the budget and rows sufficed."""
    arrays = by_reference(arrays)
    space = by_reference(space)
    insisting = 0
    for i in range(len(table.bit)):
        if space.sure_slot_level[i] > 0:
            insisting |= table.bit[i]
    for placed in range(len(table.row) - 1, -1, -1):
        count = 0
        rest = placed
        while rest:
            count = count + 1
            rest = rest & (rest - 1)
        if count >= arrays.slots or not insisting & ~placed:
            _start(arrays, space, table, draft, placed)
        row: int = np.int64(table.row[placed])  # type: ignore[assignment]
        while row != NO_ROW:
            largest = min(count, 1) if arrays.lexicographic else count
            for size in range(max(count - arrays.slots, 0) + 1, largest + 1):
                _try_groups(arrays, space, table, draft, placed, row, count - size, size)
            if draft.state[WORK] > budget or draft.state[0] == len(table.box) - 1:
                return False
            row = table.following[row]
    return True


def no_table() -> LowerSlots:
    box = np.zeros((0, 2, 1), np.int64)
    totals = np.zeros((0, 3, 2))
    return LowerSlots(
        np.zeros(0, np.int64), np.zeros(0, np.int32), np.zeros(0, np.int32), box, totals
    )


def _applies(arrays: AuctionArrays) -> bool:
    value = arrays.value[:, : arrays.slots]
    clicks = arrays.position_clicks[:, : arrays.slots]
    plain = not (arrays.externalities or arrays.markup or np.ptp(value, axis=1).any())
    return plain and bool((np.diff(clicks) <= 0).all())


def build_table(
    arrays: AuctionArrays, space: Space, budget: int, most_rows: int
) -> tuple[LowerSlots, int]:
    """Return the table and the work done. It is empty where it does not apply or is too large."""
    n, m = len(space.strongest), arrays.slots
    floor = space.sure_slot_level[space.by_sure_slot_level[m]] if n > m else 0
    count = int((space.top_level >= max(floor, 1)).sum())
    if count > _MOST_CONTENDERS or not _applies(arrays):
        return no_table(), 0
    bit, later_twin = np.zeros((2, n), np.int64)
    bit[space.strongest[:count]] = 1 << np.arange(count)
    later_twin[space.twin[space.twin >= 0]] = bit[space.twin >= 0]
    rows = min((most_rows << count) + 2, _MOST_NUMBERS // (2 * m + 8))
    box = np.zeros((rows, 2, m + 1), np.int64)
    totals = np.zeros((rows, 3, 2))
    table = LowerSlots(bit, np.zeros(1 << count, np.int32), np.zeros(rows, np.int32), box, totals)
    willing, chosen, members = np.zeros((3, count), np.int64)
    span, common = np.zeros((2, 2, count + 1), np.int64)
    scratch = (later_twin, willing, span, chosen, members, common, np.zeros(3, np.int64))
    draft = _Draft(box[0].copy(), totals[0].copy(), *scratch, most_rows)
    finished = count > 0 and _fill(arrays, space, table, draft, budget)
    return table if finished else no_table(), int(draft.state[WORK])
