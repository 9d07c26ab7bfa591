"""Hold the state of the pure search over an auction, and compute what a bid pays in that state.

The state has three parts: `DeviationBounds`, which are computed before the search; the
`SearchStack` of placed groups; and a `Memo` of the nodes that have been searched.

Sets of bidders are bit masks: 0 is the empty set, `a & b` the intersection, `a | b` the union.
"""

from typing import NamedTuple

import numpy as np

from posauc.agg.auction import at
from posauc.runtime.arrays import Array, Floats, Ints
from posauc.runtime.jit import inlined, kernel
from posauc.solvers.sem.worth import (
    SearchTables,
    least_worth,
    price_key,
    tied_worth,
    worth,
)


@inlined
def without(bidders: int, others: int) -> int:
    return bidders & ~others


@inlined
def has(bidders: int, i: int) -> bool:
    return (bidders >> i) & 1 != 0


@inlined
def size_of(game: SearchTables, bidders: int) -> int:
    return game.set_size[at(bidders)]


@inlined
def only_first(bidders: int) -> int:
    return bidders & -bidders


@inlined
def all_but_first(bidders: int) -> int:
    return bidders & (bidders - 1)


@inlined
def several(bidders: int) -> bool:
    return all_but_first(bidders) != 0


@inlined
def first_of(game: SearchTables, bidders: int) -> int:
    return at(size_of(game, only_first(bidders) - 1))


@inlined
def take_first(game: SearchTables, bidders: int) -> tuple[int, int, int]:
    """Return the first bidder, the set of it alone, and the set of the others."""
    return first_of(game, bidders), only_first(bidders), all_but_first(bidders)


@inlined
def next_subset(subset: int, bidders: int) -> int:
    """Return the next subset in an order that leads from `bidders` down to the empty set."""
    return (subset - 1) & bidders


# Lower bounds on the payoffs of deviations prune the search.

NEVER = 1 << 40


class DeviationBounds(NamedTuple):
    """Tables that bound what a deviation pays, whatever the unplaced bidders bid."""

    top_level: Ints  # [bidder]
    reaching: Ints  # [level]: the set of bidders who can bid above it
    next_level: Ints  # [level, bidder]: that of its lowest bid above it, or NEVER
    next_shared: Ints  # [level]: the next that two bidders hold, or NEVER
    least_clicks: Floats  # [bidder, set]: the fewest clicks below any part of the set
    least_value: Floats  # [bidder, position]: the lowest value per click there or above
    secured: Floats  # [set, bidder]: what it can earn for sure while only the set can outbid it


@inlined
def _fill_levels(game: SearchTables, bounds: DeviationBounds) -> None:
    """Fill the tables that say who can bid at or above each level."""
    shared = NEVER
    for level in range(len(game.holders) - 1, -1, -1):
        bounds.next_shared[level] = shared
        shared = level if game.set_size[game.holders[level]] > 1 else shared
        for i in range(len(game.scale)):
            higher = game.last_action[level, i] + 1
            can_rise = higher < game.start[i + 1]
            bounds.reaching[level] |= can_rise << i
            bounds.next_level[level, i] = game.level[higher] if can_rise else NEVER
    for i in range(len(game.scale)):
        bounds.top_level[i] = game.level[game.start[i + 1] - 1]


@kernel
def _fill_bounds(game: SearchTables, bounds: DeviationBounds) -> None:
    """Fill all the tables. `least_clicks` starts as the clicks below each whole set."""
    _fill_levels(game, bounds)
    n, sets = game.clicks.shape
    for i in range(n):
        for rivals in range(sets):
            if rivals >> i & 1:
                continue
            for j in range(n):
                if rivals >> j & 1:
                    fewer = bounds.least_clicks[i, rivals ^ 1 << j]
                    bounds.least_clicks[i, rivals] = min(bounds.least_clicks[i, rivals], fewer)
        for j in range(n):
            # Just above j's highest bid, i can be outbid only by those who reach that far.
            action = game.last_action[bounds.top_level[j], i] + 1
            if j == i or action == game.start[i + 1]:
                continue
            reaching = 0
            for k in range(n):
                reaching |= (bounds.top_level[k] >= game.level[action]) << k
            for rivals in range(sets):
                if rivals >> j & 1 and not rivals >> i & 1:
                    above = rivals & reaching
                    margin = least_worth(game, bounds.least_value, i, action, game.set_size[above])
                    sure = bounds.least_clicks[i, above] * margin
                    bounds.secured[rivals, i] = max(bounds.secured[rivals, i], sure)


def build_bounds(game: SearchTables) -> DeviationBounds:
    """Compute the bounds of a game, once before its search."""
    levels, n = game.last_action.shape
    bounds = DeviationBounds(
        top_level=np.empty(n, np.int64),
        reaching=np.zeros(levels, np.int64),
        next_level=np.empty((levels, n), np.int64),
        next_shared=np.empty(levels, np.int64),
        least_clicks=game.clicks.copy(),
        least_value=np.minimum.accumulate(game.value, axis=1),
        secured=np.zeros((1 << n, n)),
    )
    _fill_bounds(game, bounds)
    return bounds


# Columns of `SearchStack.node`, which describes the ranking once some groups are placed.
UNPLACED = 0  # the set of bidders still to come
LEVEL = 1  # of the last group placed
ALONE = 2  # its only member, or -1
LIMIT = 3  # the highest level that the next group can have
OPEN_UNTIL = 4  # the highest at which it tempts nobody
WILLING = 5  # the unplaced bidders that would be content to come next, alone
TRY_LEVEL, TRY_GROUP = 6, 7  # the next group that was last tried
FLOOR = 8  # the lowest level of the top group at which no placed bidder wants to pass it
# Entries of `SearchStack.progress`.
DEPTH, ROOT, WORK, ROWS = range(4)


class SearchStack(NamedTuple):
    """The stack has one row per placed group. It holds all state, so that a search can resume."""

    node: Ints
    best_lower: Floats  # [depth, unplaced bidder]: the payoff of its best bid up to the last group
    gap_payoff: Floats  # of its lowest bid above the last group, if all the other unplaced pass it
    refusing: Ints  # [depth, size]: who is known to leave any group of that size at TRY_LEVEL
    deterred: Ints  # [depth, bidder]: the placed who did not want to pass it at a lower level
    floors: Floats  # [bidder]: the utility last given to `deterring_top_level`, and the answer
    rounding: Floats  # [bidder]: the rounding on each click of two payoffs that are compared
    utility: Floats  # [placed bidder]: its payoff, with `rounding` added to each click
    action: Ints  # [placed bidder]
    progress: Ints


def new_stack(rounding: Floats) -> SearchStack:
    n = len(rounding)
    return SearchStack(
        node=np.zeros((n + 1, FLOOR + 1), np.int64),
        best_lower=np.zeros((n + 1, n)),
        gap_payoff=np.zeros((n + 1, n)),
        refusing=np.zeros((n + 1, n + 1), np.int64),
        deterred=np.zeros((n + 1, n + 1), np.int64),
        floors=np.full((n, 2), np.nan),
        rounding=rounding,
        utility=np.zeros(n),
        action=np.zeros(n, np.int64),
        progress=np.array([-1, (1 << n) - 1, 0, 0]),
    )


@inlined
def _level_below(stack: SearchStack, depth: int, i: int) -> int:
    """Return the highest level at which a rival of i is placed."""
    return stack.node[at(depth - (stack.node[at(depth), ALONE] == np.int64(i))), LEVEL]


@inlined
def tie_payoff(
    game: SearchTables, stack: SearchStack, depth: int, i: int, group: int, rounding: float
) -> float:
    """Return i's expected payoff from joining `group` at the level being tried.

    `rounding` is added to each click. Only the last of a tie is priced by the level below.
    """
    node = stack.node[at(depth)]
    others = ~(1 << np.int64(i))
    action = at(game.last_action[at(node[TRY_LEVEL]), i])
    above = (node[UNPLACED] ^ group) & others
    tied = group & others
    rivals = game.set_size[at(tied)]
    position = game.set_size[at(above)]
    margin = worth(game, i, action, _level_below(stack, depth, i), position + rivals, rounding)
    payoff = game.clicks[i, at(above | tied)] * margin
    if not tied:
        return payoff
    chance = game.tie_chance[at(rivals)]
    if not game.externalities:
        for place in range(position, position + rivals):
            margin = tied_worth(game, i, action, place, rounding)
            payoff += game.position_clicks[i, at(place)] * margin
        return payoff * chance[0]
    payoff = payoff * chance[0]
    ahead = int(tied)
    while ahead:
        ahead = next_subset(ahead, int(tied))
        count = game.set_size[at(ahead)]
        margin = tied_worth(game, i, action, position + count, rounding)
        payoff += chance[at(count)] * game.clicks[i, at(above | ahead)] * margin
    stack.progress[WORK] += (1 << rivals) >> 3
    return payoff


@inlined
def gap_payoff(game: SearchTables, stack: SearchStack, depth: int, i: int, action: int) -> float:
    """Return the payoff of a bid above all placed rivals and below all unplaced ones."""
    above = at(stack.node[at(depth), UNPLACED] & ~(1 << np.int64(i)))
    margin = worth(game, i, action, _level_below(stack, depth, i), game.set_size[above], 0.0)
    return game.clicks[i, above] * margin


_FEWEST_UNPLACED = 2  # A node with fewer is not remembered.
_MOST_BITS = 17  # of a bucket's number
# The hash multiplies numbers of 31 bits. No product overflows, so it also runs uncompiled.
_MIXER = 0x4F6CDD1D
_LOW_BITS = (1 << 31) - 1


class Memo(NamedTuple):
    """A hash table from states of the search to the rows that were found above them.

    What can come above the placed bidders depends only on who is left, the level reached, what
    each of those could earn lower down, and the utility of each placed bidder who could still gain
    by passing them. Many rankings of the lower positions agree in all that. The whole of it is the
    key, so a hit is exact.

    A key has a number for each bidder, and then two for the node. A bucket keeps its latest key.
    """

    filled: Array  # [bucket]; clearing the other tables instead takes longer than most searches
    keys: Floats  # [bucket]
    rows: Ints  # [bucket]: the first row of the list that was found under that key, and the end
    open_keys: Floats  # [depth]: of the nodes on the stack
    open_bits: Ints  # the same memory, to hash
    open_rows: Ints  # [depth]: the node's bucket, or -1, and its first row


def new_memo(n: int) -> Memo:
    buckets = 1 << min(2 * n - 1, _MOST_BITS)
    open_keys = np.zeros((n + 1, n + 2))
    return Memo(
        filled=np.zeros(buckets, bool),
        keys=np.empty((buckets, n + 2)),
        rows=np.empty((buckets, 2), np.int64),
        open_keys=open_keys,
        open_bits=open_keys.view(np.int64),
        open_rows=np.full((n + 1, 2), -1),
    )


@inlined
def _may_rise(
    game: SearchTables, bounds: DeviationBounds, stack: SearchStack, depth: int, i: int
) -> bool:
    """Return whether any position among the unplaced could tempt the placed bidder i."""
    node = stack.node[at(depth)]
    level = at(node[LEVEL])
    most = 0.0
    if not has(bounds.reaching[level], i):
        return False
    action = game.last_action[level, i] + 1
    for position in range(size_of(game, node[UNPLACED]) + 1):
        margin = worth(game, i, action, level, position, 0.0)
        most = max(most, game.position_clicks[i, position] * margin)
    return i == node[ALONE] or most > stack.utility[i]


@inlined
def _write_key(
    game: SearchTables, bounds: DeviationBounds, stack: SearchStack, depth: int, key: Floats
) -> None:
    """Write into `key` all that the search above this node depends on."""
    node = stack.node[at(depth)]
    n = len(game.scale)
    key[n] = node[UNPLACED] + (node[LEVEL] << n)
    key[n + 1] = 0
    for i in range(n):
        if has(node[UNPLACED], i):
            secured = bounds.secured[at(node[UNPLACED] ^ 1 << i), i]
            key[i] = max(stack.best_lower[at(depth), i], secured)
        elif _may_rise(game, bounds, stack, depth, i):
            key[i] = stack.utility[i]
            if i == node[ALONE]:  # It keeps its price if it joins the next group and comes last.
                key[n + 1] = 1 + i + n * price_key(game, i, stack.node[at(depth - 1), LEVEL])
        else:
            key[i] = np.inf


@inlined
def recall(
    game: SearchTables,
    bounds: DeviationBounds,
    stack: SearchStack,
    memo: Memo,
    depth: int,
    rows: int,
) -> int:
    """Return the bucket that holds this node's rows, or -1 if the node must be searched.

    After that search, `remember` stores its rows.
    """
    memo.open_rows[at(depth), 0] = -1
    few = size_of(game, stack.node[at(depth), UNPLACED]) < _FEWEST_UNPLACED
    if few or not depth or game.markup:
        return -1
    key = memo.open_keys[at(depth)]
    mixed = 0
    _write_key(game, bounds, stack, depth, key)
    for k in range(len(key)):
        mixed ^= memo.open_bits[at(depth), k]
        mixed = ((mixed ^ mixed >> 31) & _LOW_BITS) * _MIXER
    bucket = (mixed >> 24) & (len(memo.keys) - 1)
    same = memo.filled[at(bucket)]
    if same:
        for k in range(len(key)):
            same &= memo.keys[at(bucket), k] == key[k]
    if same:
        return bucket
    memo.open_rows[at(depth), 0] = bucket
    memo.open_rows[at(depth), 1] = rows
    return -1


@inlined
def remember(memo: Memo, depth: int, rows: int) -> None:
    """Store the range of rows that the node at `depth` gave, which ends at `rows`."""
    bucket = memo.open_rows[at(depth), 0]
    if bucket >= 0:
        memo.filled[at(bucket)] = True
        for k in range(memo.keys.shape[1]):
            memo.keys[at(bucket), k] = memo.open_keys[at(depth), k]
        memo.rows[at(bucket), 0] = memo.open_rows[at(depth), 1]
        memo.rows[at(bucket), 1] = rows
