"""Every pure equilibrium of an auction, by depth-first search up the page.

The search fixes who stays out, then places the others in groups of equal score, lowest first. All
unplaced bidders will rank above the group being placed, so its clicks, price and utility are known
at once, and so is the payoff of anyone's deviation to that level or into the gap beneath it. A
branch is cut as soon as a placed bidder has a better deviation, now or for certain later.

Two kinds of bid leave the outcome and all deviations alone, and become one row of `Boxes`: those
below the ad that prices the last slot, and the top bidder's once they are high enough.
"""

from typing import NamedTuple

import numpy as np

from posauc.agg.auction import Auction
from posauc.arrays import Array, Floats, Ints
from posauc.jit import hot, kernel
from posauc.solvers.result import PURE_TOLERANCE, Boxes, Result
from posauc.solvers.sem_bounds import Bounds, build_bounds

_CHUNK_ROWS = 1 << 16
_NEVER = 1 << 40

# Columns of `Search.node`.
_UNPLACED, _LEVEL, _ALONE, _LIMIT, _OPEN_UNTIL, _WILLING, _TRY_LEVEL, _TRY_GROUP = range(8)
# Entries of `Search.progress`.
_DEPTH, _ROOT, _WORK = range(3)


class Search(NamedTuple):
    """The stack, one row per placed group. It holds all state, so that a search can resume."""

    node: Ints
    bar: Floats  # a placed bidder's utility plus tolerance; an unplaced one's best deviation
    gap_payoff: Floats  # of a bidder's lowest bid above the last group, if all unplaced pass it
    gap_level: Ints  # the level of that bid
    action: Ints  # [bidder], once placed
    progress: Ints


@hot
def _level_below(search: Search, depth: int, i: int) -> int:
    """The highest level at which a rival of i is placed."""
    if search.node[depth, _ALONE] == i:
        return search.node[depth - 1, _LEVEL]
    return search.node[depth, _LEVEL]


@hot
def _tie_payoff(
    game: Auction, search: Search, i: int, bid: int, above: int, tied: int, below: int
) -> float:
    """The payoff of tying with the set `tied`: only the last of a tie pays less than its bid."""
    rivals = game.set_size[tied]
    position = game.set_size[above]
    margin = game.value[i, position + rivals] - min(bid, game.price[i, below])
    payoff = game.tie_chance[rivals, rivals] * game.clicks[i, above | tied] * margin
    ahead = tied
    while ahead:
        ahead = ahead - 1 & tied
        count = game.set_size[ahead]
        margin = game.value[i, position + count] - bid
        payoff += game.tie_chance[rivals, count] * game.clicks[i, above | ahead] * margin
    search.progress[_WORK] += (1 << rivals) >> 3
    return payoff


@hot
def _open_node(game: Auction, bounds: Bounds, search: Search, depth: int) -> bool:
    """Price everyone's deviation into the next gap, and bound the next group's level."""
    node = search.node[depth]
    unplaced, level = node[_UNPLACED], node[_LEVEL]
    tempting = limit = _NEVER
    willing = 0
    for i in range(len(game.scale)):
        action = game.last_action[level, i] + 1
        if action == game.start[i + 1]:
            search.gap_level[depth, i] = _NEVER
            continue
        above = unplaced & ~(1 << i)
        position, bid = game.set_size[above], game.bid[action]
        price = min(bid, game.price[i, _level_below(search, depth, i)])
        payoff = game.clicks[i, above] * (game.value[i, position] - price)
        search.gap_payoff[depth, i] = payoff
        search.gap_level[depth, i] = game.level[action]
        bar = search.bar[depth, i]
        if above != unplaced:
            limit = min(limit, bounds.top_level[i])
            if payoff + PURE_TOLERANCE * game.scale[i] >= max(bar, bounds.secured[above, i]):
                willing |= 1 << i
        elif payoff > bar:
            # Only a rival at or below this bid can spoil the deviation.
            sure = bounds.least_clicks[i, above] * (bounds.least_value[i, position] - bid)
            if unplaced == 0 or sure > bar:
                return False
            tempting = min(tempting, game.level[action])
    node[_LIMIT] = min(limit, tempting)
    node[_OPEN_UNTIL] = min(limit, tempting - 1)
    node[_WILLING] = willing
    node[_TRY_LEVEL] = level
    node[_TRY_GROUP] = 0
    return True


@hot
def _next_group(game: Auction, search: Search, depth: int) -> int:
    """Advance to the next set of unplaced bidders that could share the next level, or 0."""
    node = search.node[depth]
    unplaced, level, group = node[_UNPLACED], node[_TRY_LEVEL], node[_TRY_GROUP]
    while True:
        if group:
            group = group - 1 & game.holders[level] & unplaced
        while not group:
            level += 1
            # With fine increments, passing over other bidders' levels is most of the work.
            search.progress[_WORK] += level & 15 == 0
            if level > node[_LIMIT]:
                return 0
            group = game.holders[level] & unplaced
        search.progress[_WORK] += 1
        if group & group - 1 == 0 and not group & node[_WILLING]:
            continue
        if game.set_size[unplaced ^ group] <= game.slots:
            node[_TRY_LEVEL], node[_TRY_GROUP] = level, group
            return group


@hot
def _place(game: Auction, bounds: Bounds, search: Search, depth: int, group: int) -> bool:
    """Put `group` at the level being tried, unless someone placed would then deviate."""
    unplaced, level = search.node[depth, _UNPLACED], search.node[depth, _TRY_LEVEL]
    above = unplaced ^ group
    n = len(game.scale)
    for i in range(n):
        if above >> i & 1:
            if bounds.top_level[i] <= level:
                return False
        elif not group >> i & 1 and bounds.secured[above, i] > search.bar[depth, i]:
            return False
    alone = -1
    for turn in (group, (1 << n) - 1 ^ group):
        for i in range(n):
            if not turn >> i & 1:
                continue
            bar = search.bar[depth, i]
            if unplaced >> i & 1 and search.gap_level[depth, i] < level:
                bar = max(bar, search.gap_payoff[depth, i])
            if game.holders[level] >> i & 1:
                action, others = game.last_action[level, i], ~(1 << i)
                below = _level_below(search, depth, i)
                payoff = _tie_payoff(
                    game, search, i, game.bid[action], above & others, group & others, below
                )
                if group >> i & 1:
                    payoff += PURE_TOLERANCE * game.scale[i]
                    if payoff < max(bar, bounds.secured[above, i]):
                        return False
                    search.action[i] = action
                    alone = i if group == 1 << i else -1
                elif payoff > bar and not above >> i & 1:
                    return False
                bar = max(bar, payoff)
            search.bar[depth + 1, i] = bar
    child = search.node[depth + 1]
    child[_UNPLACED], child[_LEVEL], child[_ALONE] = above, level, alone
    return True


@hot
def _start_root(game: Auction, bounds: Bounds, search: Search, bidding: int) -> bool:
    """Begin with `bidding` as the bidders who get a slot or price one; the rest earn nothing."""
    search.progress[_WORK] += 1
    for i in range(len(game.scale)):
        if bidding >> i & 1:
            search.bar[0, i] = 0.0
            if bounds.top_level[i] == 0:
                return False
        else:
            search.action[i] = game.start[i]
            search.bar[0, i] = PURE_TOLERANCE * game.scale[i]
            if bounds.secured[bidding, i] > search.bar[0, i]:
                return False
    root = search.node[0]
    root[_UNPLACED], root[_LEVEL], root[_ALONE] = bidding, 0, -1
    return _open_node(game, bounds, search, 0)


@hot
def _record(game: Auction, search: Search, depth: int, row: Array) -> None:
    """Write the equilibrium on the stack as (low, extra), and skip the profiles it covers."""
    bidding = search.node[0, _UNPLACED]
    for i in range(len(game.scale)):
        row[0, i] = search.action[i] - game.start[i]
        row[1, i] = 0
        if game.set_size[bidding] > game.slots and not bidding >> i & 1:
            row[1, i] = game.last_action[search.node[1, _LEVEL] - 1, i] - game.start[i]
    top = search.node[depth, _ALONE]
    if top < 0:
        return
    parent = search.node[depth - 1]
    action = search.action[top]
    # A higher top bid at the same price only makes the top dearer for the others.
    if game.price[top, parent[_LEVEL]] <= game.bid[action] and (
        parent[_OPEN_UNTIL] > parent[_TRY_LEVEL]
    ):
        row[1, top] = game.last_action[parent[_OPEN_UNTIL], top] - action
        parent[_TRY_LEVEL], parent[_TRY_GROUP] = parent[_OPEN_UNTIL], 0


@kernel
def _search(
    game: Auction, bounds: Bounds, search: Search, budget: int, rows: Array
) -> tuple[int, bool]:
    """Go on until `rows` is full or the budget is spent. Returns (rows written, finished)."""
    progress = search.progress
    depth, written = progress[_DEPTH], 0
    while written < len(rows) and progress[_WORK] < budget:
        if depth < 0:
            if progress[_ROOT] < 0:
                return written, True
            progress[_ROOT] -= 1
            if not _start_root(game, bounds, search, progress[_ROOT] + 1):
                continue
        else:
            group = _next_group(game, search, depth)
            if not group:
                depth -= 1
                continue
            if not (
                _place(game, bounds, search, depth, group)
                and _open_node(game, bounds, search, depth + 1)
            ):
                continue
        if search.node[depth + 1, _UNPLACED]:
            depth += 1
        else:
            _record(game, search, depth + 1, rows[written])
            written += 1
    progress[_DEPTH] = depth
    return written, False


def enumerate_pure(game: Auction, budget: int, max_rows: int) -> Result:
    n = len(game.scale)
    bounds = build_bounds(game)
    search = Search(
        node=np.zeros((n + 1, 8), np.int64),
        bar=np.zeros((n + 1, n)),
        gap_payoff=np.zeros((n + 1, n)),
        gap_level=np.zeros((n + 1, n), np.int64),
        action=np.zeros(n, np.int64),
        progress=np.array([-1, (1 << n) - 1, 0]),
    )
    chunks, stored, finished = [], 0, False
    while not finished and stored < max_rows and search.progress[_WORK] < budget:
        rows = np.empty((min(_CHUNK_ROWS, max_rows - stored), 2, n), np.uint16)
        written, finished = _search(game, bounds, search, budget, rows)
        chunks.append(rows[:written])
        stored += written
    found = np.concatenate(chunks)
    status = "solved" if finished else "out of budget"
    return Result(status, int(search.progress[_WORK]), pure=Boxes(found[:, 0], found[:, 1]))
