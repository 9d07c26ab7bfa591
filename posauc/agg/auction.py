"""Hold a weighted auction's payoffs in factored form, as clicks x (value - price).

An action's level is the rank of its score among all actions, and level 0 stays out. Clicks depend
on the set of ads above, and the price on the next level below. Both are small tables, from which
any payoff of the action graph follows. Sets of bidders are bit masks.

`serve` reads one bid's outcome from them. It is `auctions.clearing` by table, for code that meets
one market millions of times; benchmarks/clearing.py times both.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from posauc.agg.graph import ActionGraph
from posauc.auctions.actions import second_price
from posauc.auctions.arrays import AuctionArrays, build_arrays, payoff_scales
from posauc.auctions.bid_grid import (
    ABOVE_ANY_BID,
    BidGrid,
    bids_of,
    build_grid,
    is_tabulated,
    levels_of,
    lowest_alike,
)
from posauc.auctions.rules import Rules
from posauc.runtime.arrays import Floats, Ints, offsets, set_sizes
from posauc.runtime.jit import inlined, kernel, unsigned
from posauc.settings.setting import MAX_TABULATED_BIDDERS, Setting

_MOST_ACTIONS_AT_ONCE = 600


class PriceTable(NamedTuple):
    """This table gives each action's bid, level and price. Bidder i's are from `start[i]` on."""

    start: Ints
    bid: Ints
    level: Ints
    price: Ints  # [bidder, next level]
    own_from: Ints  # [action]: the next level from which it pays its own bid instead


class PayoffTables(NamedTuple):
    """These tables are what kernels need of an auction with n bidders."""

    start: Ints  # The first five are those of `PriceTable`.
    bid: Ints
    level: Ints
    price: Ints
    own_from: Ints
    holders: Ints  # [level]: the set of bidders with a bid at that level
    last_action: Ints  # [level, bidder]: its highest action at that level or below, or start - 1
    scale: Floats  # (n,): each bidder's largest payoff, the unit of tolerances
    value: Floats  # (n, n): per click, by position
    clicks: Floats  # (n, 2^n): by the set of ads above
    position_clicks: Floats  # (n, n): before externalities
    continuation: Floats  # (n,)
    set_size: Ints  # (2^n,)
    tie_chance: Floats  # [t, s]: that a given s of t tied rivals come out above, and no other
    quadrature: Floats  # [q]: the q Gauss-Legendre points on (0, 1), and their weights
    slots: int
    markup: int  # how far a price can exceed the bid
    first_price: bool
    externalities: bool
    product_form: bool  # clicks = position_clicks x the continuations of the ads above


@inlined
def paid(game: PayoffTables, i: int, action: int | np.integer, below: int) -> int:
    """Return what the last ad of a tie pays per click, with the next ad at level `below`."""
    bid, second = game.bid[action], game.price[i, np.uint64(below)]
    return bid if below >= game.own_from[action] else second


@cache
def tie_chances(n: int) -> Floats:
    """Return, by [t, s], the chance that exactly a given s of t tied rivals come out above."""
    table = np.zeros((n, n))
    for tied in range(n):
        for above in range(tied + 1):
            table[tied, above] = 1 / ((tied + 1) * math.comb(tied, above))
    return table


def gauss_legendre(count: int) -> tuple[Floats, Floats]:
    """Return the points and weights on (0, 1) that are exact up to degree 2 x count - 1."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


@cache
def _quadrature(n: int) -> Floats:
    """Return every Gauss-Legendre rule that a tie among n bidders can need."""
    most = (n + 1) // 2
    table = np.zeros((most + 1, 2, most))
    for count in range(1, most + 1):
        table[count, :, :count] = gauss_legendre(count)
    return table


def capped_table(start: Ints, bid: Ints, level: Ints, price: Ints) -> PriceTable:
    """Return the table in which nobody pays more than its bid."""
    own_from = [row.searchsorted(bid[start[i] : start[i + 1]]) for i, row in enumerate(price)]
    return PriceTable(start, bid, level, price, np.concatenate(own_from))


@kernel
def _fill_prices(grid: BidGrid, bidders: Ints, levels: Ints, price: Ints) -> None:
    for row in range(len(bidders)):
        for column in range(len(levels)):
            price[row, column] = second_price(grid, bidders[row], levels[column])


def price_table(grid: BidGrid, rules: Rules, field: dict[int, Ints] | None = None) -> PriceTable:
    """Return the table of all bidders, or of those in `field` with the actions that it lists."""
    if field or not len(grid.level):  # Number the levels in use, so that they have no gaps.
        field = field or dict(enumerate(np.split(np.arange(grid.start[-1]), grid.start[1:-1])))
        actions = np.concatenate(list(field.values()))
        bidders = np.array(list(field), np.int64)
        start = offsets([*map(len, field.values())])
        bid = bids_of(grid, actions)
        grid_level = levels_of(grid, actions)
        levels = np.union1d(0, grid_level)
        level = levels.searchsorted(grid_level)
    else:
        bidders = np.arange(len(grid.first))
        start = grid.start
        bid = grid.bid.astype(np.int64)
        level = grid_level = grid.level.astype(np.int64)
        levels = np.arange(len(grid.same_from))
    price = np.full((len(bidders), len(levels)), ABOVE_ANY_BID)
    if rules.first_price:
        return PriceTable(start, bid, level, price, np.zeros_like(bid))
    _fill_prices(grid, bidders, levels, price)
    if rules.markup:
        own_from = np.searchsorted(levels, lowest_alike(grid, grid_level))
        return PriceTable(start, bid, level, price, own_from)
    return capped_table(start, bid, level, price)


@kernel
def _index_levels(table: PriceTable, holders: Ints, last_action: Ints, ends: Ints) -> int:
    """Fill in `holders` and `last_action`, and return how far a price can exceed a bid.

    `ends` gets each bidder's lowest and highest bid that takes part.
    """
    markup = 0
    for i in range(len(table.start) - 1):
        action, last = table.start[i] - 1, table.start[i + 1] - 1
        ends[0, i] = table.bid[min(action + 1 + (table.level[action + 1] == 0), last)]
        ends[1, i] = table.bid[last]
        for level in range(len(holders)):
            while action < last and table.level[action + 1] == level:
                action += 1
                holders[level] |= 1 << i
                dearest = table.own_from[action] - 1
                markup |= dearest >= 0 and table.price[i, dearest] > table.bid[action]
            last_action[level, i] = action
    return markup


def assemble(setting: Setting, table: PriceTable, first_price: bool) -> PayoffTables:
    """Return the tables for kernels.

    With too many bidders for tables by set, only `first_price_payoffs` can read them.
    """
    n, levels = table.price.shape
    by_set = n <= MAX_TABULATED_BIDDERS
    continuation = np.ones(n) if setting.continuation is None else setting.continuation
    holders = np.zeros(levels, np.int64)
    last_action = np.empty((levels, n), np.int64)
    ends = np.empty((2, n), np.int64)
    markup = _index_levels(table, holders, last_action, ends)
    return PayoffTables(
        *table,
        holders=holders,
        last_action=last_action,
        scale=payoff_scales(setting, ends),
        value=setting.position_values(),
        clicks=setting.clicks() if by_set else np.zeros((n, 0)),
        position_clicks=setting.position_clicks(),
        continuation=np.array(continuation, dtype=np.float64),
        set_size=set_sizes(n if by_set else 0),
        tie_chance=tie_chances(n),
        quadrature=_quadrature(n),
        slots=setting.slots,
        markup=markup,
        first_price=first_price,
        externalities=setting.has_externalities,
        product_form=setting.factor is None,
    )


def payoff_tables(setting: Setting, rules: Rules) -> PayoffTables:
    return assemble(setting, price_table(build_grid(setting, rules), rules), rules.first_price)


@dataclass(frozen=True)
class AuctionGame:
    """This is a `Weighted` mechanism on a setting. Each form for solvers is built on first use."""

    setting: Setting
    rules: Rules
    stored: PriceTable | None = None
    rules_known: bool = True  # if not, `rules` only say whether the price is the first
    stored_graph: ActionGraph | None = None

    @cached_property
    def small(self) -> bool:
        """Return whether `tables`, with a column for each set of bidders, is within reach."""
        few = self.setting.bidders <= MAX_TABULATED_BIDDERS
        return few and is_tabulated(self.setting, self.rules)

    @property
    def large(self) -> bool:
        """Return whether it is too large to store as a graph, and is solved in parts."""
        return not self.stored and (not self.small or self.start[-1] > _MOST_ACTIONS_AT_ONCE)

    @cached_property
    def grid(self) -> BidGrid:
        return build_grid(self.setting, self.rules)

    @cached_property
    def arrays(self) -> AuctionArrays:
        return build_arrays(self.setting, self.rules, self.grid)

    @cached_property
    def prices(self) -> PriceTable:
        return self.stored or price_table(self.grid, self.rules)

    @cached_property
    def tables(self) -> PayoffTables:
        return assemble(self.setting, self.prices, self.rules.first_price)

    @property
    def start(self) -> Ints:
        return self.stored.start if self.stored else self.grid.start


class Rivals(NamedTuple):
    """These are the sets of rivals above a bid and tied with it, and the next level below it."""

    above: int
    tied: int
    next_level: int  # the highest below, or 0


class Served(NamedTuple):
    """This is what a bid gets per search, in expectation over ties."""

    value: float
    clicks: float
    payment: float


@inlined
def at(index: int | np.integer) -> int:
    """Mark an index as never negative, which spares numba a test at each use."""
    return unsigned(index)


@inlined
def rivals_of(level: Ints, i: int, bid_level: int) -> Rivals:
    """Return the rivals of bidder i's bid at `bid_level`, with the others at their `level`."""
    above = tied = below = 0
    for j in range(len(level)):
        rival_level = level[j] if j != i else 0
        above |= (rival_level > bid_level) << j
        tied |= (rival_level == bid_level) << j
        below = max(below, rival_level if rival_level < bid_level else 0)
    return Rivals(above, tied, below)


@inlined
def serve_last(game: PayoffTables, i: int, action: int, above: int, next_level: int) -> Served:
    """Return what a bid gets right under the set `above`, with no tied rival under it."""
    clicks = game.clicks[i, at(above)]
    value = clicks * game.value[i, at(game.set_size[at(above)])]
    return Served(value, clicks, clicks * paid(game, i, at(action), next_level))


@inlined
def serve(game: PayoffTables, i: int, action: int, rivals: Rivals) -> Served:
    """Return what a bid gets, summed over the subsets of tied rivals that can come out ahead."""
    value = clicks = payment = 0.0
    ahead, tied = rivals.tied, rivals.tied
    while game.level[action]:
        shown = rivals.above | ahead
        expected_clicks = (
            game.tie_chance[game.set_size[tied], game.set_size[ahead]] * game.clicks[i, shown]
        )
        price = paid(game, i, action, rivals.next_level) if ahead == tied else game.bid[action]
        clicks += expected_clicks
        value += expected_clicks * game.value[i, game.set_size[shown]]
        payment += expected_clicks * price
        if not ahead:
            break
        ahead = (ahead - 1) & tied
    return Served(value, clicks, payment)
