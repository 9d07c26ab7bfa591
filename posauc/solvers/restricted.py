"""Run a mixed solver on a large auction, by restricting it to the bidders and bids that matter.

Suppose that there are m slots, and that m + 1 bidders keep to bids at or above a floor which each
of them can afford in any slot. No lower bid then wins anything, so neither lower bids nor weaker
bidders are needed. The steps are:

1. Start with those m + 1 core bidders, and their bids from the floor up.
2. Solve that smaller game.
3. Check the answer against every bidder and bid of the whole auction.
4. If an outsider gains by entering, add the one who gains most, and go back to step 2.

A "field" maps each bidder of the smaller game to the actions that it keeps.
"""

from collections.abc import Callable

import numpy as np

from posauc.agg.auction import AuctionGame, PayoffTables
from posauc.agg.expectations import Field
from posauc.agg.subgames import MAX_FIELD, actions_of, deviation_gains, most_contenders, sub_auction
from posauc.auctions.bid_grid import actions_for, levels_of
from posauc.runtime import progress
from posauc.runtime.arrays import Floats, Ints
from posauc.solvers.needs import MAX_BANDED_ACTIONS, MAX_DENSE_ACTIONS
from posauc.solvers.result import MIXED_TOLERANCE, Result

# A mixed profile holds a number for every bid of every bidder.
_LONGEST_PROFILE = 50_000_000


def _last_up_to(auction: AuctionGame, bids: Floats) -> Ints:
    """Return each bidder's highest action that bids at most its entry of `bids`."""
    return actions_for(auction.grid, np.floor(bids).astype(np.int64))


class _Restriction:
    """A restriction holds the floor, the core bidders, and the bidders added since."""

    def __init__(self, auction: AuctionGame) -> None:
        arrays = auction.arrays
        slots = arrays.slots
        self.grid = arrays.grid
        # A safe bid makes no loss in any slot. No bid above the top action is ever worth making.
        safe_actions = _last_up_to(auction, arrays.value.min(axis=1) - arrays.markup)
        safe_levels = levels_of(self.grid, safe_actions)
        top_bids = np.ceil(arrays.value.max(axis=1)) - arrays.first_price
        self.top_actions = _last_up_to(auction, top_bids)
        self.floor = np.sort(safe_levels)[-slots - 1] if len(safe_levels) > slots else 0
        strength = safe_levels if self.floor else levels_of(self.grid, self.top_actions)
        self.core = np.argsort(-strength, kind="stable")[: slots + 1].tolist()
        self.added: list[int] = []

    def field(self) -> Field:
        """Return the actions that each bidder keeps. Only an added bidder may stay out."""
        start = self.grid.start
        bidders = sorted(self.core + self.added)
        # Nobody gains by bidding more than it takes to pass all the others.
        runner_up = np.sort([self.floor, *levels_of(self.grid, self.top_actions[bidders])])[-2]
        field = {}
        for i in bidders:
            levels = levels_of(self.grid, np.arange(start[i], start[i + 1]))
            first = start[i] + levels.searchsorted(self.floor)
            passing = start[i] + levels.searchsorted(max(runner_up, self.floor), "right")
            last = min(self.top_actions[i], passing)
            if i in self.core:
                field[i] = np.arange(first, max(last, first) + 1)
            else:
                field[i] = np.union1d(start[i], np.arange(first, max(last, 0) + 1))
        return field


def _in_whole(auction: AuctionGame, field: Field, mix: Floats) -> Floats:
    """Extend a profile of the field to the whole auction. Outsiders take their lowest action."""
    profile = np.zeros(auction.start[-1])
    profile[np.delete(auction.start[:-1], list(field))] = 1.0
    profile[actions_of(field)] = mix
    return profile


def first_field(auction: AuctionGame) -> Field | None:
    """Return the bidders and bids that a solver starts with, or None if there are too many."""
    if min(auction.setting.bidders, auction.arrays.slots + 1) > most_contenders(auction):
        return None
    return _Restriction(auction).field() if auction.start[-1] <= _LONGEST_PROFILE else None


def solve_thinned(
    auction: AuctionGame, solve: Callable[[PayoffTables], Result], most_actions: int
) -> tuple[Floats, Floats] | None:
    """Find an equilibrium among evenly spaced bids of the strongest bidders, if possible.

    Return its profile, and what each bidder gains by its best bid in the whole auction.
    """
    field = first_field(auction)
    if field is None:
        return None
    stride = -(-len(actions_of(field)) // most_actions)
    field = {i: actions[::stride] for i, actions in field.items()}
    progress.report(f"an approximate equilibrium, in steps of {stride} increments")
    mixed = solve(sub_auction(auction, field)).mixed
    if not mixed:
        return None
    profile = _in_whole(auction, field, mixed[0])
    gains = deviation_gains(auction, profile)
    return None if gains is None else (profile, gains)


def solve_restricted(
    auction: AuctionGame, solve: Callable[[PayoffTables, int], Result], budget: int, banded: bool
) -> Result:
    """Solve ever larger fields, until the answer is an equilibrium of the whole auction.

    `banded` says that `solve` takes a first-price auction in time linear in the bids.
    """
    if auction.start[-1] > _LONGEST_PROFILE:
        return Result("out of budget", 0)
    banded &= auction.rules.first_price
    most_actions = MAX_BANDED_ACTIONS if banded else MAX_DENSE_ACTIONS
    most_bidders = most_contenders(auction) if banded else MAX_FIELD
    restriction = _Restriction(auction)
    work = 0
    while True:
        field = restriction.field()
        if len(field) > most_bidders or len(actions_of(field)) > most_actions:
            break
        progress.report(f"a mixed equilibrium among the {len(field)} strongest bidders")
        result = solve(sub_auction(auction, field), budget - work)
        work += result.work
        if not result.mixed:
            return Result(result.status, work)
        profile = _in_whole(auction, field, result.mixed[0])
        gains = deviation_gains(auction, profile)
        if gains is None:
            break
        regret = gains / auction.arrays.scale
        regret[list(field)] = 0
        if regret.max() <= MIXED_TOLERANCE:
            return Result("solved", work, mixed=(profile,))
        restriction.added.append(int(np.argmax(gains * (regret > MIXED_TOLERANCE))))
    return Result("out of budget", work)
