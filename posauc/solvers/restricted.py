"""Run a mixed solver on a large auction: on the bidders and bids that matter, adding as needed.

With m slots, let m + 1 bidders keep to bids at or above a floor that each of them can afford in any
slot. No lower bid then wins anything, so neither lower bids nor weaker bidders are needed. Anyone
whom the check over all bidders and bids finds tempted joins them, and the solver starts again.
"""

from collections.abc import Callable

import numpy as np

from posauc.agg.auction import AuctionGame, PayoffTables
from posauc.agg.expectations import Field
from posauc.agg.subgames import MAX_FIELD, actions_of, deviation_gains, most_contenders, sub_auction
from posauc.auctions.bid_grid import actions_for, levels_of
from posauc.runtime import progress
from posauc.runtime.arrays import Floats, Ints
from posauc.solvers.result import MIXED_TOLERANCE, Result
from posauc.solvers.traits import MAX_BANDED_ACTIONS, MAX_DENSE_ACTIONS

# A mixed profile holds a number for every bid of every bidder.
_LONGEST_PROFILE = 50_000_000


def _last_up_to(auction: AuctionGame, bids: Floats) -> Ints:
    return actions_for(auction.grid, np.floor(bids).astype(np.int64))


class _Restriction:
    def __init__(self, auction: AuctionGame) -> None:
        arrays, slots = auction.arrays, auction.arrays.slots
        self.grid = arrays.grid
        safe = levels_of(self.grid, _last_up_to(auction, arrays.value.min(axis=1) - arrays.markup))
        self.eager = _last_up_to(auction, np.ceil(arrays.value.max(axis=1)) - arrays.first_price)
        self.floor = np.sort(safe)[-slots - 1] if len(safe) > slots else 0
        strength = safe if self.floor else levels_of(self.grid, self.eager)
        self.pillars = np.argsort(-strength, kind="stable")[: slots + 1].tolist()
        self.added: list[int] = []

    def field(self) -> Field:
        start, field = self.grid.start, {}
        bidders = sorted(self.pillars + self.added)
        # Nobody gains by bidding more than it takes to pass all the others.
        second = np.sort([self.floor, *levels_of(self.grid, self.eager[bidders])])[-2]
        for i in bidders:
            own = levels_of(self.grid, np.arange(start[i], start[i + 1]))
            first = start[i] + own.searchsorted(self.floor)
            last = min(self.eager[i], start[i] + own.searchsorted(max(second, self.floor), "right"))
            actions = np.arange(first, max(last, first if i in self.pillars else 0) + 1)
            field[i] = actions if i in self.pillars else np.union1d(start[i], actions)
        return field


def _in_whole(auction: AuctionGame, field: Field, mix: Floats) -> Floats:
    profile = np.zeros(auction.start[-1])
    profile[np.delete(auction.start[:-1], list(field))] = 1.0
    profile[actions_of(field)] = mix
    return profile


def first_field(auction: AuctionGame) -> Field | None:
    """The bidders and bids that a solver starts with, if they are within reach."""
    if min(auction.setting.bidders, auction.arrays.slots + 1) > most_contenders(auction):
        return None
    return _Restriction(auction).field() if auction.start[-1] <= _LONGEST_PROFILE else None


def solve_thinned(
    auction: AuctionGame, solve: Callable[[PayoffTables], Result], most_actions: int
) -> tuple[Floats, Floats] | None:
    """An equilibrium among evenly spaced bids of the strongest bidders, with what each bidder
    gains by its best bid of all.
    """
    if (field := first_field(auction)) is None:
        return None
    stride = -(-len(actions_of(field)) // most_actions)
    field = {i: own[::stride] for i, own in field.items()}
    progress.report(f"an approximate equilibrium, in steps of {stride} increments")
    if not (mixed := solve(sub_auction(auction, field)).mixed):
        return None
    gains = deviation_gains(auction, profile := _in_whole(auction, field, mixed[0]))
    return None if gains is None else (profile, gains)


def solve_restricted(
    auction: AuctionGame, solve: Callable[[PayoffTables, int], Result], budget: int, banded: bool
) -> Result:
    """`banded` says that `solve` takes a first price in time linear in the bids."""
    banded &= auction.rules.first_price
    most_actions = MAX_BANDED_ACTIONS if banded else MAX_DENSE_ACTIONS
    if auction.start[-1] > _LONGEST_PROFILE:
        return Result("out of budget", 0)
    restriction, work = _Restriction(auction), 0
    while len(field := restriction.field()) <= (most_contenders(auction) if banded else MAX_FIELD):
        if len(actions_of(field)) > most_actions:
            break
        progress.report(f"a mixed equilibrium among the {len(field)} strongest bidders")
        result = solve(sub_auction(auction, field), budget - work)
        work += result.work
        if not result.mixed:
            return Result(result.status, work)
        profile = _in_whole(auction, field, result.mixed[0])
        if (gains := deviation_gains(auction, profile)) is None:
            break
        regret = gains / auction.arrays.scale
        regret[list(field)] = 0
        if regret.max() <= MIXED_TOLERANCE:
            return Result("solved", work, mixed=(profile,))
        restriction.added.append(int(np.argmax(gains * (regret > MIXED_TOLERANCE))))
    return Result("out of budget", work)
