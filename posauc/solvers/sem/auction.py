"""List every pure equilibrium of an auction, by depth-first search from the lowest bid up.

A level is the rank of a score among all the scores that can be bid, and a group is a set of bidders
who tie at one level. All unplaced bidders will rank above the group being placed, so its clicks,
price and utility are known at once. So is the payoff of anyone's deviation to that level, or into
the gap beneath it. A branch is cut as soon as a placed bidder has a better deviation, now or for
certain later.

    for each set of bidders that get a slot or price one:       _start_root
        while some of them are unplaced:
            choose the lowest group of them, and its level      next_group
            check the bids at that level, and in the gap below  place
            check and price the gap above it                    open_gap
        store the profile, with all that have its outcome       _record

Prices rise with the level, so a bidder who is deterred from passing a rival at one level is not
asked again at a higher one. A markup breaks that rule, since a tie can then be cheaper than a gap.
Once all the placed bidders are deterred, the top two slots need few checks (`_place_top_two`), and
most rows are found that way. A state that was searched before gives its rows again without a search
(`state.Memo`).
"""

from typing import NamedTuple

import numpy as np

from posauc.agg.auction import at
from posauc.auctions.arrays import slack_per_click
from posauc.runtime.arrays import Array, Ints
from posauc.runtime.jit import inlined, kernel
from posauc.solvers.boxes import BIDDERS, COUNT, ENTRY, FIRST, Boxes
from posauc.solvers.result import Result
from posauc.solvers.sem.placing import (
    best_lower_bid,
    deterring_top_level,
    next_group,
    open_gap,
    place,
)
from posauc.solvers.sem.state import (
    ALONE,
    DEPTH,
    FLOOR,
    LEVEL,
    OPEN_UNTIL,
    ROOT,
    ROWS,
    TRY_GROUP,
    TRY_LEVEL,
    UNPLACED,
    WORK,
    DeviationBounds,
    Memo,
    SearchStack,
    build_bounds,
    first_of,
    has,
    new_memo,
    new_stack,
    recall,
    remember,
    several,
    size_of,
    without,
)
from posauc.solvers.sem.worth import (
    SearchTables,
    WorthTables,
    lifted,
    price_is_settled,
    worth,
)

_CHUNK_ROWS = 1 << 14
_REFUSED, _IN_DOUBT = -1, -2


class _Chunk(NamedTuple):
    """A buffer for part of the list, in the form in which `Boxes` holds it."""

    entries: Array  # [entry, low or extra, bidder]
    runs: Ints


@inlined
def _start_root(
    game: SearchTables, bounds: DeviationBounds, stack: SearchStack, bidding: int
) -> bool:
    """Begin with `bidding` as the bidders who get a slot or price one; the rest earn nothing.

    Return whether that can lead to an equilibrium.
    """
    stack.progress[WORK] += 1
    for i in range(len(game.scale)):
        if not has(bidding, i):
            stack.action[i] = game.start[i]
            stack.utility[i] = 0.0
            must_show = game.level[game.start[i]] > 0 and game.set_size[bidding] <= game.slots
            if must_show or bounds.secured[bidding, i] > stack.utility[i]:
                return False
    root = stack.node[0]
    root[UNPLACED] = bidding
    root[LEVEL] = 0
    root[ALONE] = -1
    root[FLOOR] = 0
    return not without(bidding, bounds.reaching[0])


@inlined
def _widen_top(game: SearchTables, stack: SearchStack, depth: int, row: Array) -> None:
    """Extend `row` over the higher bids of the top bidder, and make the search skip them.

    A higher top bid at the same price only makes the top slot dearer for the others, unless a tie
    with it is cheaper than passing it.
    """
    top = stack.node[depth, ALONE]
    parent = stack.node[depth - 1]
    if top < 0 or game.markup or parent[OPEN_UNTIL] <= parent[TRY_LEVEL]:
        return
    if price_is_settled(game, top, stack.action[top], parent[LEVEL], 0):
        row[1, top] = game.last_action[parent[OPEN_UNTIL], top] - stack.action[top]
        parent[TRY_LEVEL] = parent[OPEN_UNTIL]
        parent[TRY_GROUP] = 0


@inlined
def _record(game: SearchTables, stack: SearchStack, row: Array) -> None:
    """Write the equilibrium on the stack into `row`, as (low, extra).

    Bids below the ad that prices the last slot leave the outcome and all deviations alone, so one
    row holds them all.
    """
    bidding = stack.node[0, UNPLACED]
    n = len(game.scale)
    for i in range(n):
        row[0, i] = stack.action[i] - game.start[i]
        row[1, i] = 0
    if size_of(game, bidding) <= game.slots:
        return
    for i in range(n):
        if not has(bidding, i):
            row[1, i] = game.last_action[stack.node[1, LEVEL] - 1, i] - game.start[i]


@inlined
def _pays_own_bid(game: SearchTables, i: int, below: int, position: int) -> bool:
    """Return whether i's lowest bid above the level `below` pays less than a higher one."""
    return not price_is_settled(game, i, game.last_action[at(below), i] + 1, below, position)


@inlined
def _place_top_two(
    game: SearchTables, bounds: DeviationBounds, stack: SearchStack, depth: int, group: int
) -> int:
    """Place `group` second and the last bidder on top, if only that one may want to deviate.

    Return the top bidder if that is an equilibrium, and _REFUSED if it is not. Return _IN_DOUBT if
    the full checks are needed.
    """
    node = stack.node[at(depth)]
    level = at(node[TRY_LEVEL])
    other = node[UNPLACED] ^ group
    if size_of(game, other) != 1 or game.holders[level] != group or several(group):
        return _IN_DOUBT
    second = first_of(game, group)
    top = first_of(game, other)
    deterred = stack.deterred[at(depth), second]  # Not 0 if it has been second at a lower level.
    if not (depth and deterred) or without(bounds.reaching[level], other | deterred):
        return _IN_DOUBT
    if _pays_own_bid(game, top, level, 0) or _pays_own_bid(game, second, node[LEVEL], 1):
        return _IN_DOUBT
    payoff = game.clicks[top, 0] * worth(game, top, game.last_action[level, top] + 1, level, 0, 0.0)
    wanted = max(best_lower_bid(bounds, stack, depth, top), bounds.secured[0, top])
    if lifted(game, payoff, stack.rounding[top] * game.clicks[top, 0]) < wanted:
        return _REFUSED
    rounding = stack.rounding[second] * game.clicks[second, at(other)]
    stack.utility[second] = lifted(game, stack.gap_payoff[at(depth), second], rounding)
    floor = max(node[FLOOR], deterring_top_level(game, bounds, stack, second), node[TRY_LEVEL] + 1)
    if floor > bounds.top_level[top]:
        return _REFUSED
    stack.action[second] = game.last_action[level, second]
    stack.action[top] = game.last_action[at(floor - 1), top] + 1
    alone = game.holders[at(game.level[at(stack.action[top])])] == other
    return int(np.int64(top)) if alone else _IN_DOUBT


@kernel
def _search(
    game: SearchTables,
    bounds: DeviationBounds,
    stack: SearchStack,
    memo: Memo,
    budget: int,
    max_rows: int,
    out: _Chunk,
) -> tuple[int, int, bool]:
    """Search until `out` is full or a limit is met. Return (entries, runs, finished)."""
    progress = stack.progress
    entries = out.entries
    depth = progress[DEPTH]
    rows = progress[ROWS]
    written = 0
    runs = 0
    while written < len(entries) and progress[WORK] < budget and rows < max_rows:
        if depth < 0:
            if progress[ROOT] < 0:
                return written, runs, True
            bidding = progress[ROOT]
            everyone = len(game.set_size) - 1
            progress[ROOT] -= 1
            group = without(everyone, bidding)
            placed = _start_root(game, bounds, stack, bidding)
        else:
            group = next_group(game, bounds, stack, depth)
            top = _place_top_two(game, bounds, stack, depth, group) if group else _IN_DOUBT
            if top >= 0:
                _record(game, stack, entries[written])
                entries[written, 1, top] = game.start[top + 1] - 1 - stack.action[top]
                written = written + 1
                rows = rows + 1
                progress[WORK] = progress[WORK] + 1
            placed = group != 0 and top == _IN_DOUBT and place(game, bounds, stack, depth, group)
            if not group:
                remember(memo, depth, rows)
                depth -= 1
        if not (placed and open_gap(game, bounds, stack, depth + 1, group)):
            continue
        if not stack.node[at(depth + 1), UNPLACED]:
            _record(game, stack, entries[written])
            _widen_top(game, stack, depth + 1, entries[written])
            written = written + 1
            rows = rows + 1
            continue
        bucket = recall(game, bounds, stack, memo, depth + 1, rows)
        run = out.runs[runs]
        if bucket < 0:
            depth += 1
        elif memo.rows[bucket, 0] < memo.rows[bucket, 1]:
            _record(game, stack, entries[written])
            run[ENTRY] = written
            run[BIDDERS] = stack.node[at(depth + 1), UNPLACED]
            run[FIRST] = memo.rows[bucket, 0]
            run[COUNT] = min(memo.rows[bucket, 1] - run[FIRST], max_rows - rows)
            written = written + 1
            runs = runs + 1
            rows = rows + run[COUNT]
    progress[DEPTH] = depth
    progress[ROWS] = rows
    return written, runs, False


def enumerate_pure(game: SearchTables, budget: int, max_rows: int) -> Result:
    """List the pure equilibria, within `budget` search nodes and `max_rows` rows."""
    n = len(game.scale)
    finished = False
    # A deviation is valued at the low end of its rounding, and a bidder's own bid at the high end.
    if isinstance(game, WorthTables):
        slack = game.slack
    else:
        slack = slack_per_click(game.value)
        game = game._replace(value=game.value - slack[:, None])
    bounds = build_bounds(game)
    stack = new_stack(2 * slack)
    memo = new_memo(n)
    out = _Chunk(np.empty((_CHUNK_ROWS, 2, n), np.uint16), np.empty((_CHUNK_ROWS, 4), np.int64))
    entries = np.empty((0, 2, n), np.uint8 if np.diff(game.start).max() < 256 else np.uint16)
    runs: list[np.ndarray] = []
    progress = stack.progress
    while not runs or not (finished or progress[ROWS] >= max_rows or progress[WORK] >= budget):
        written, count, finished = _search(game, bounds, stack, memo, budget, max_rows, out)
        runs.append(out.runs[:count].copy())
        stored = len(entries)
        runs[-1][:, ENTRY] += stored
        entries.resize((stored + written, 2, n), refcheck=False)  # This makes no second copy.
        entries[stored:] = out.entries[:written]
    equilibria = Boxes(entries[:, 0], entries[:, 1], np.concatenate(runs))
    return Result("solved" if finished else "out of budget", int(progress[WORK]), equilibria)
