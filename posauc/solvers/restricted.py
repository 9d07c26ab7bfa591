"""Run a mixed solver on a large auction: on the bidders and bids that matter, adding as needed.

With m slots, let m + 1 bidders keep to bids at or above a floor that each of them can afford in any
slot. No lower bid then wins anything, so neither lower bids nor weaker bidders are needed. Anyone
whom the check over all bidders and bids finds tempted joins them, and the solver starts again.
"""

from collections.abc import Callable

import numpy as np

from posauc.agg.auction import Auction, Sale
from posauc.agg.long_pages import Field
from posauc.agg.subgames import MAX_FIELD, actions_of, deviation_gains, most_contenders, sub_auction
from posauc.auctions.ladder import actions_for, levels_of
from posauc.runtime import progress
from posauc.runtime.arrays import Floats, Ints
from posauc.solvers.result import MIXED_TOLERANCE, Result
from posauc.solvers.traits import MAX_BANDED_ACTIONS, MAX_DENSE_ACTIONS

# A mixed profile holds a number for every bid of every bidder.
_LONGEST_PROFILE = 50_000_000


def _last_up_to(sale: Sale, bids: Floats) -> Ints:
    return actions_for(sale.contest.ladder, np.floor(bids).astype(np.int64))


class _Restriction:
    def __init__(self, sale: Sale) -> None:
        contest, slots = sale.contest, sale.contest.slots
        self.ladder = contest.ladder
        safe = levels_of(self.ladder, _last_up_to(sale, contest.value.min(axis=1) - contest.markup))
        self.eager = _last_up_to(sale, np.ceil(contest.value.max(axis=1)) - contest.first_price)
        self.floor = np.sort(safe)[-slots - 1] if len(safe) > slots else 0
        strength = safe if self.floor else levels_of(self.ladder, self.eager)
        self.pillars = np.argsort(-strength, kind="stable")[: slots + 1].tolist()
        self.added: list[int] = []

    def field(self) -> Field:
        start, field = self.ladder.start, {}
        bidders = sorted(self.pillars + self.added)
        # Nobody gains by bidding more than it takes to pass all the others.
        second = np.sort([self.floor, *levels_of(self.ladder, self.eager[bidders])])[-2]
        for i in bidders:
            own = levels_of(self.ladder, np.arange(start[i], start[i + 1]))
            first = start[i] + own.searchsorted(self.floor)
            last = min(self.eager[i], start[i] + own.searchsorted(max(second, self.floor), "right"))
            actions = np.arange(first, max(last, first if i in self.pillars else 0) + 1)
            field[i] = actions if i in self.pillars else np.union1d(start[i], actions)
        return field


def _in_whole(sale: Sale, field: Field, mix: Floats) -> Floats:
    profile = np.zeros(sale.start[-1])
    profile[np.delete(sale.start[:-1], list(field))] = 1.0
    profile[actions_of(field)] = mix
    return profile


def first_field(sale: Sale) -> Field | None:
    """The bidders and bids that a solver starts with, if they are within reach."""
    if min(sale.setting.bidders, sale.contest.slots + 1) > most_contenders(sale):
        return None
    return _Restriction(sale).field() if sale.start[-1] <= _LONGEST_PROFILE else None


def solve_thinned(
    sale: Sale, solve: Callable[[Auction], Result], most_actions: int
) -> tuple[Floats, Floats] | None:
    """An equilibrium among evenly spaced bids of the strongest bidders, with what each bidder
    gains by its best bid of all.
    """
    if (field := first_field(sale)) is None:
        return None
    stride = -(-len(actions_of(field)) // most_actions)
    field = {i: own[::stride] for i, own in field.items()}
    progress.report(f"an approximate equilibrium, in steps of {stride} increments")
    if not (mixed := solve(sub_auction(sale, field)).mixed):
        return None
    gains = deviation_gains(sale, profile := _in_whole(sale, field, mixed[0]))
    return None if gains is None else (profile, gains)


def solve_restricted(
    sale: Sale, solve: Callable[[Auction, int], Result], budget: int, banded: bool
) -> Result:
    """`banded` says that `solve` takes a first price in time linear in the bids."""
    banded &= sale.rules.first_price
    most_actions = MAX_BANDED_ACTIONS if banded else MAX_DENSE_ACTIONS
    if sale.start[-1] > _LONGEST_PROFILE:
        return Result("out of budget", 0)
    restriction, work = _Restriction(sale), 0
    while len(field := restriction.field()) <= (most_contenders(sale) if banded else MAX_FIELD):
        if len(actions_of(field)) > most_actions:
            break
        progress.report(f"a mixed equilibrium among the {len(field)} strongest bidders")
        result = solve(sub_auction(sale, field), budget - work)
        work += result.work
        if not result.mixed:
            return Result(result.status, work)
        profile = _in_whole(sale, field, result.mixed[0])
        if (gains := deviation_gains(sale, profile)) is None:
            break
        regret = gains / sale.contest.scale
        regret[list(field)] = 0
        if regret.max() <= MIXED_TOLERANCE:
            return Result("solved", work, mixed=(profile,))
        restriction.added.append(int(np.argmax(gains * (regret > MIXED_TOLERANCE))))
    return Result("out of budget", work)
