"""Every pure equilibrium of an auction, by depth-first search up the page.

    for each set of bidders that get a slot or price one:       _start_root
        while some of them are unplaced:
            choose the lowest group of them, and its level      _next_group
            check the bids at that level, and in the gap below  _place
            price the gap above it                              _open_gap
        store the profile, with all that have its outcome       _record

All unplaced bidders will rank above the group being placed, so its clicks, price and utility are
known at once, and so is the payoff of anyone's deviation to that level or into the gap beneath it.
A branch is cut as soon as a placed bidder has a better deviation, now or for certain later.
"""

from typing import NamedTuple

import numpy as np

from posauc.agg.auction import Auction, paid
from posauc.arrays import Array, Floats, Ints
from posauc.jit import hot, kernel
from posauc.solvers.result import PURE_TOLERANCE, Boxes, Result
from posauc.solvers.sem_bounds import Bounds, build_bounds

_CHUNK_ROWS = 1 << 16
_NEVER = 1 << 40

# Columns of `Search.node`, which describes the page once some groups are placed.
_UNPLACED = 0  # the set of bidders still to come
_LEVEL = 1  # of the last group placed
_ALONE = 2  # its only member, or -1
_LIMIT = 3  # the highest level that the next group can have
_OPEN_UNTIL = 4  # the highest at which it tempts nobody
_WILLING = 5  # the unplaced bidders that would be content to come next, alone
_TRY_LEVEL, _TRY_GROUP = 6, 7  # the next group that was last tried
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
def _tie_payoff(game: Auction, search: Search, depth: int, i: int, group: int) -> float:
    """The payoff of joining `group` at the level being tried. Only the last of a tie pays less
    than its bid.
    """
    action, others = game.last_action[search.node[depth, _TRY_LEVEL], i], ~(1 << i)
    above, tied = (search.node[depth, _UNPLACED] ^ group) & others, group & others
    rivals, position = game.set_size[tied], game.set_size[above]
    margin = game.value[i, position + rivals] - paid(
        game, i, action, _level_below(search, depth, i)
    )
    payoff = game.tie_chance[rivals, rivals] * game.clicks[i, above | tied] * margin
    ahead = tied
    while ahead:
        ahead = ahead - 1 & tied
        count = game.set_size[ahead]
        margin = game.value[i, position + count] - game.bid[action]
        payoff += game.tie_chance[rivals, count] * game.clicks[i, above | ahead] * margin
    search.progress[_WORK] += (1 << rivals) >> 3
    return payoff


@hot
def _gap_payoff(game: Auction, search: Search, depth: int, i: int, action: int) -> float:
    """Of a bid above all placed rivals and below all unplaced ones."""
    above = search.node[depth, _UNPLACED] & ~(1 << i)
    price = paid(game, i, action, _level_below(search, depth, i))
    return game.clicks[i, above] * (game.value[i, game.set_size[above]] - price)


@hot
def _sure_payoff(game: Auction, bounds: Bounds, i: int, action: int, above: int) -> float:
    """Of that bid wherever it lands among the bidders `above`, if it is positive."""
    margin = bounds.least_value[i, game.set_size[above]] - game.bid[action] - game.markup
    return bounds.least_clicks[i, above] * margin


@hot
def _open_gap(game: Auction, bounds: Bounds, search: Search, depth: int) -> bool:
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
        payoff = search.gap_payoff[depth, i] = _gap_payoff(game, search, depth, i, action)
        search.gap_level[depth, i] = game.level[action]
        bar = search.bar[depth, i]
        if unplaced >> i & 1:
            limit = min(limit, bounds.top_level[i])
            secured = bounds.secured[unplaced ^ 1 << i, i]
            willing |= (payoff + PURE_TOLERANCE * game.scale[i] >= max(bar, secured)) << i
        elif payoff > bar:
            # Only a rival at or below this bid can spoil the deviation.
            if unplaced == 0 or _sure_payoff(game, bounds, i, action, unplaced) > bar:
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
def _leaves_room(game: Auction, bounds: Bounds, search: Search, depth: int, group: int) -> bool:
    """Whether the unplaced can bid above `group`, and the placed can bear their doing so."""
    above, level = search.node[depth, _UNPLACED] ^ group, search.node[depth, _TRY_LEVEL]
    for i in range(len(game.scale)):
        if above >> i & 1:
            if bounds.top_level[i] <= level:
                return False
        elif not group >> i & 1 and (
            bounds.secured[above, i] > search.bar[depth, i]
            or game.last_action[level - 1, i] < game.start[i]
        ):
            return False
    return True


@hot
def _best_lower_bid(search: Search, depth: int, i: int) -> float:
    """An unplaced bidder's best payoff below the level being tried."""
    if search.gap_level[depth, i] < search.node[depth, _TRY_LEVEL]:
        return max(search.bar[depth, i], search.gap_payoff[depth, i])
    return search.bar[depth, i]


@hot
def _members_stay(game: Auction, bounds: Bounds, search: Search, depth: int, group: int) -> bool:
    above, level = search.node[depth, _UNPLACED] ^ group, search.node[depth, _TRY_LEVEL]
    search.node[depth + 1, _ALONE] = -1
    for i in range(len(game.scale)):
        if group >> i & 1:
            bar = _tie_payoff(game, search, depth, i, group) + PURE_TOLERANCE * game.scale[i]
            if bar < max(_best_lower_bid(search, depth, i), bounds.secured[above, i]):
                return False
            search.bar[depth + 1, i], search.action[i] = bar, game.last_action[level, i]
            if group == 1 << i:
                search.node[depth + 1, _ALONE] = i
    return True


@hot
def _others_keep_away(game: Auction, search: Search, depth: int, group: int) -> bool:
    """The placed must not want to join `group`. For the unplaced, joining raises the bar."""
    unplaced, level = search.node[depth, _UNPLACED], search.node[depth, _TRY_LEVEL]
    for i in range(len(game.scale)):
        if group >> i & 1:
            continue
        bar = _best_lower_bid(search, depth, i) if unplaced >> i & 1 else search.bar[depth, i]
        if game.holders[level] >> i & 1:
            payoff = _tie_payoff(game, search, depth, i, group)
            if payoff > bar and not unplaced >> i & 1:
                return False
            bar = max(bar, payoff)
        search.bar[depth + 1, i] = bar
    return True


@hot
def _place(game: Auction, bounds: Bounds, search: Search, depth: int, group: int) -> bool:
    """Put `group` at the level being tried, unless someone placed would then deviate."""
    child = search.node[depth + 1]
    child[_UNPLACED] = search.node[depth, _UNPLACED] ^ group
    child[_LEVEL] = search.node[depth, _TRY_LEVEL]
    return (
        _leaves_room(game, bounds, search, depth, group)
        and _members_stay(game, bounds, search, depth, group)
        and _others_keep_away(game, search, depth, group)
    )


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
            must_show = game.level[game.start[i]] > 0 and game.set_size[bidding] <= game.slots
            if must_show or bounds.secured[bidding, i] > search.bar[0, i]:
                return False
    root = search.node[0]
    root[_UNPLACED], root[_LEVEL], root[_ALONE] = bidding, 0, -1
    return _open_gap(game, bounds, search, 0)


@hot
def _widen_top(game: Auction, search: Search, depth: int, row: Array) -> None:
    """A higher top bid at the same price only makes the top dearer for the others, unless a tie
    with it is cheaper than passing it. The search skips the bids that the row covers.
    """
    top, parent = search.node[depth, _ALONE], search.node[depth - 1]
    if top < 0 or game.markup or parent[_OPEN_UNTIL] <= parent[_TRY_LEVEL]:
        return
    if game.price[top, parent[_LEVEL]] <= game.bid[search.action[top]]:
        row[1, top] = game.last_action[parent[_OPEN_UNTIL], top] - search.action[top]
        parent[_TRY_LEVEL], parent[_TRY_GROUP] = parent[_OPEN_UNTIL], 0


@hot
def _record(game: Auction, search: Search, depth: int, row: Array) -> None:
    """Write the equilibrium on the stack as (low, extra). Bids below the ad that prices the last
    slot leave the outcome and all deviations alone, so one row holds them all.
    """
    bidding = search.node[0, _UNPLACED]
    for i in range(len(game.scale)):
        row[0, i] = search.action[i] - game.start[i]
        row[1, i] = 0
        if game.set_size[bidding] > game.slots and not bidding >> i & 1:
            row[1, i] = game.last_action[search.node[1, _LEVEL] - 1, i] - game.start[i]
    _widen_top(game, search, depth, row)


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
                and _open_gap(game, bounds, search, depth + 1)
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
