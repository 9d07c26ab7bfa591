"""Every pure equilibrium of an auction, by depth-first search up the page.

    for each set of bidders that get a slot or price one:       _start_root
        while some of them are unplaced:
            choose the lowest group of them, and its level      next_group
            check the bids at that level, and in the gap below  place
            check and price the gap above it                    _tempting_level, open_gap
        store the profile, with all that have its outcome       _record

All unplaced bidders will rank above the group being placed, so its clicks, price and utility are
known at once, and so is the payoff of anyone's deviation to that level or into the gap beneath it.
A branch is cut as soon as a placed bidder has a better deviation, now or for certain later.
Prices rise with the level, so one who is content at a level is not asked again at a higher one. A
markup breaks that rule, since a tie can then be cheaper than a gap. Once all the placed are
content, the top two slots need few checks, and most rows are found so: `_close_page`.
A state that was searched before gives its rows again without a search: see `memo`.
"""

from typing import NamedTuple

import numpy as np

from posauc.agg.auction import PayoffTables
from posauc.agg.pure import at
from posauc.auctions.arrays import slack_per_click
from posauc.runtime.arrays import Array, Ints
from posauc.runtime.jit import inlined, kernel
from posauc.solvers.boxes import BIDDERS, COUNT, ENTRY, FIRST, Boxes
from posauc.solvers.result import Result
from posauc.solvers.sem.bounds import Bounds, build_bounds
from posauc.solvers.sem.memo import Memo, new_memo, recall, remember
from posauc.solvers.sem.placing import best_lower_bid, next_group, open_gap, own_floor, place
from posauc.solvers.sem.sets import (
    first_of,
    has,
    several,
    size_of,
    without,
)
from posauc.solvers.sem.stack import (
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
    Search,
    new_search,
)

_CHUNK_ROWS = 1 << 14
_REFUSED, _IN_DOUBT = -1, -2


class _Chunk(NamedTuple):
    """Of the list, as `Boxes` holds it."""

    entries: Array  # [entry, low or extra, bidder]
    runs: Ints


@inlined
def _start_root(game: PayoffTables, bounds: Bounds, search: Search, bidding: int) -> bool:
    """Begin with `bidding` as the bidders who get a slot or price one; the rest earn nothing."""
    search.progress[WORK] += 1
    for i in range(len(game.scale)):
        if not has(bidding, i):
            search.action[i], search.bar[i] = game.start[i], 0.0
            must_show = game.level[game.start[i]] > 0 and game.set_size[bidding] <= game.slots
            if must_show or bounds.secured[bidding, i] > search.bar[i]:
                return False
    root = search.node[0]
    root[UNPLACED], root[LEVEL], root[ALONE], root[FLOOR] = bidding, 0, -1, 0
    return not without(bidding, bounds.reaching[0])


@inlined
def _widen_top(game: PayoffTables, search: Search, depth: int, row: Array) -> None:
    """A higher top bid at the same price only makes the top dearer for the others, unless a tie
    with it is cheaper than passing it. The search skips the bids that the row covers.
    """
    top, parent = search.node[depth, ALONE], search.node[depth - 1]
    if top < 0 or game.markup or parent[OPEN_UNTIL] <= parent[TRY_LEVEL]:
        return
    if game.price[top, parent[LEVEL]] <= game.bid[search.action[top]]:
        row[1, top] = game.last_action[parent[OPEN_UNTIL], top] - search.action[top]
        parent[TRY_LEVEL], parent[TRY_GROUP] = parent[OPEN_UNTIL], 0


@inlined
def _record(game: PayoffTables, search: Search, row: Array) -> None:
    """Write the equilibrium on the stack as (low, extra). Bids below the ad that prices the last
    slot leave the outcome and all deviations alone, so one row holds them all.
    """
    bidding, n = search.node[0, UNPLACED], len(game.scale)
    for i in range(n):
        row[0, i], row[1, i] = search.action[i] - game.start[i], 0
    if size_of(game, bidding) <= game.slots:
        return
    for i in range(n):
        if not has(bidding, i):
            row[1, i] = game.last_action[search.node[1, LEVEL] - 1, i] - game.start[i]


@inlined
def _pays_own_bid(game: PayoffTables, i: int, below: int) -> bool:
    """In place of a higher price, with its lowest bid above that level."""
    return game.price[i, at(below)] > game.bid[at(game.last_action[at(below), i] + 1)]


@inlined
def _close_page(game: PayoffTables, bounds: Bounds, search: Search, depth: int, group: int) -> int:
    """Place `group` second and the one other bidder on top, if only that one's wish is in doubt.

    Returns the top bidder if that is an equilibrium, else _REFUSED, or _IN_DOUBT.
    """
    node = search.node[at(depth)]
    level, other = at(node[TRY_LEVEL]), node[UNPLACED] ^ group
    if size_of(game, other) != 1 or game.holders[level] != group or several(group):
        return _IN_DOUBT
    second, top = first_of(game, group), first_of(game, other)
    calm = search.calm[at(depth), second]  # Not 0 if it has been second at a lower level.
    if not (depth and calm) or without(bounds.reaching[level], other | calm):
        return _IN_DOUBT
    if _pays_own_bid(game, top, level) or _pays_own_bid(game, second, node[LEVEL]):
        return _IN_DOUBT
    payoff = game.clicks[top, 0] * (game.value[top, 0] - game.price[top, level])
    wanted = max(best_lower_bid(bounds, search, depth, top), bounds.secured[0, top])
    if payoff + search.lift[top] * game.clicks[top, 0] < wanted:
        return _REFUSED
    lifted = search.lift[second] * game.clicks[second, at(other)]
    search.bar[second] = search.gap_payoff[at(depth), second] + lifted
    floor = max(node[FLOOR], own_floor(game, bounds, search, second), node[TRY_LEVEL] + 1)
    if floor > bounds.top_level[top]:
        return _REFUSED
    search.action[second] = game.last_action[level, second]
    search.action[top] = game.last_action[at(floor - 1), top] + 1
    alone = game.holders[at(game.level[at(search.action[top])])] == other
    return int(np.int64(top)) if alone else _IN_DOUBT


@kernel
def _search(
    game: PayoffTables,
    bounds: Bounds,
    search: Search,
    memo: Memo,
    budget: int,
    max_rows: int,
    out: _Chunk,
) -> tuple[int, int, bool]:
    """Go on until `out` is full or a limit is met. Returns (entries, runs, finished)."""
    progress, entries = search.progress, out.entries
    depth, rows, written, runs = progress[DEPTH], progress[ROWS], 0, 0
    while written < len(entries) and progress[WORK] < budget and rows < max_rows:
        if depth < 0:
            if progress[ROOT] < 0:
                return written, runs, True
            bidding, everyone = progress[ROOT], len(game.set_size) - 1
            progress[ROOT] -= 1
            group = without(everyone, bidding)
            placed = _start_root(game, bounds, search, bidding)
        else:
            group = next_group(game, bounds, search, depth)
            top = _close_page(game, bounds, search, depth, group) if group else _IN_DOUBT
            if top >= 0:
                _record(game, search, entries[written])
                entries[written, 1, top] = game.start[top + 1] - 1 - search.action[top]
                written, rows, progress[WORK] = written + 1, rows + 1, progress[WORK] + 1
            placed = group != 0 and top == _IN_DOUBT and place(game, bounds, search, depth, group)
            if not group:
                remember(memo, depth, rows)
                depth -= 1
        if not (placed and open_gap(game, bounds, search, depth + 1, group)):
            continue
        if not search.node[at(depth + 1), UNPLACED]:
            _record(game, search, entries[written])
            _widen_top(game, search, depth + 1, entries[written])
            written, rows = written + 1, rows + 1
            continue
        slot, run = recall(game, bounds, search, memo, depth + 1, rows), out.runs[runs]
        if slot < 0:
            depth += 1
        elif memo.rows[slot, 0] < memo.rows[slot, 1]:
            _record(game, search, entries[written])
            run[ENTRY], run[BIDDERS] = written, search.node[at(depth + 1), UNPLACED]
            run[FIRST] = memo.rows[slot, 0]
            run[COUNT] = min(memo.rows[slot, 1] - run[FIRST], max_rows - rows)
            written, runs, rows = written + 1, runs + 1, rows + run[COUNT]
    progress[DEPTH], progress[ROWS] = depth, rows
    return written, runs, False


def enumerate_pure(game: PayoffTables, budget: int, max_rows: int) -> Result:
    n, finished = len(game.scale), False
    # A deviation is valued at the low end of its rounding, and a bidder's own bid at the high end.
    slack = slack_per_click(game.value)
    game = game._replace(value=game.value - slack[:, None])
    bounds, search, memo = build_bounds(game), new_search(2 * slack), new_memo(n)
    out = _Chunk(np.empty((_CHUNK_ROWS, 2, n), np.uint16), np.empty((_CHUNK_ROWS, 4), np.int64))
    found = np.empty((0, 2, n), np.uint8 if np.diff(game.start).max() < 256 else np.uint16)
    runs: list[np.ndarray] = []
    progress = search.progress
    while not runs or not (finished or progress[ROWS] >= max_rows or progress[WORK] >= budget):
        written, count, finished = _search(game, bounds, search, memo, budget, max_rows, out)
        runs.append(out.runs[:count].copy())
        runs[-1][:, ENTRY] += (stored := len(found))
        found.resize((stored + written, 2, n), refcheck=False)  # It grows without a second copy.
        found[stored:] = out.entries[:written]
    status = "solved" if finished else "out of budget"
    return Result(
        status, int(progress[WORK]), Boxes(found[:, 0], found[:, 1], np.concatenate(runs))
    )
