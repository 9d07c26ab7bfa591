"""The outcome of given bids, and of every bid that one bidder could place against the others."""

from typing import NamedTuple

import numpy as np

from posauc.auctions.actions import last_action, level_of, same_score, second_price
from posauc.auctions.arrays import (
    Above,
    AuctionArrays,
    ClickTerms,
    alone_terms,
    price_paid,
    tie_terms,
    with_ad,
)
from posauc.runtime.arrays import Array, Floats, Ints
from posauc.runtime.jit import inlined, kernel, step
from posauc.runtime.numba_internals import by_reference

# Columns of `Replies.terms`. A bid pays its own amount on AT_BID clicks, and FIXED besides.
WORTH, CLICKS, AT_BID, FIXED = range(4)


class Replies(NamedTuple):
    """A profile, and one bidder's bids against it, in runs with the same clicks, highest first.

    Run r holds the actions from `edge[r + 1]` up to `edge[r]`. The last run gets no clicks.
    """

    action: Ints  # [bidder]
    level: Ints  # [bidder]
    order: Ints  # the bidders, highest first
    edge: Ints
    terms: Floats  # [run, column]
    reach: Floats  # scratch space
    zero_bid: Ints  # one entry: the action of that bidder, real or not, that bids 0


class ProfileOutcome(NamedTuple):
    """Each bidder's outcome, in expectation over ties.

    It is equally likely to come in each of `places` positions from `position` on, which may run
    past the slots. With no places it stays out.
    """

    position: Ints
    places: Ints
    clicks: Floats
    worth: Floats
    payment: Floats
    best_action: Ints  # the lowest of its best replies
    gain: Floats  # by that reply; exactly 0 where it is within rounding


def new_replies(arrays: AuctionArrays) -> Replies:
    n, runs = len(arrays.scale), 3 * arrays.slots + 4
    action, level = np.zeros((2, n), np.int64)
    edge, terms = np.zeros(runs + 1, np.int64), np.zeros((runs, 4))
    reach, zero_bid = np.zeros(arrays.slots), np.zeros(1, np.int64)
    return Replies(action, level, np.arange(n), edge, terms, reach, zero_bid)


@inlined
def rank_profile(arrays: AuctionArrays, replies: Replies) -> None:
    """Bring `level` and `order` in line with `action`."""
    order, level = replies.order, replies.level
    for i in range(len(order)):
        level[i] = level_of(arrays.grid, i, replies.action[i])
    for k in range(1, len(order)):
        i, at = order[k], k
        while at and level[order[at - 1]] < level[i]:
            order[at] = order[at - 1]
            at -= 1
        order[at] = i


@inlined
def _add_run(replies: Replies, runs: int, first: int, terms: ClickTerms, price: int) -> int:
    """Append the actions from `first` up. With a negative `price`, all pay their own bid."""
    if first >= replies.edge[runs]:
        return runs
    replies.edge[runs + 1] = first
    row = replies.terms[runs]
    row[WORTH], row[CLICKS] = terms.worth, terms.clicks
    row[AT_BID] = terms.clicks if price < 0 else terms.clicks - terms.last_clicks
    row[FIXED] = max(price, 0) * terms.last_clicks
    return runs + 1


@inlined
def _rival_level(replies: Replies, i: int, k: int) -> int:
    """Return the level of i's first rival from place k of the order on, or 0."""
    k += k < len(replies.order) and replies.order[k] == i
    return replies.level[replies.order[k]] if k < len(replies.order) else 0


@inlined
def fill_replies(arrays: AuctionArrays, replies: Replies, i: int) -> int:
    """Walk down the ranking, through each gap and tie that i can bid into. Count the runs."""
    grid, order = arrays.grid, replies.order
    replies.edge[0], replies.zero_bid[0] = grid.start[i + 1], grid.first[i] - grid.reserve[i]
    above, runs, k = Above(0, 1.0, 0), 0, 0
    level = _rival_level(replies, i, 0)
    while above.ads < arrays.slots:
        # First come the bids in the gap above this level, and then the bid that ties with it.
        under, alone = last_action(grid, i, level), alone_terms(arrays, i, above)
        if under + 1 < replies.edge[runs]:
            price = -1 if arrays.first_price else second_price(grid, i, level)
            if arrays.markup and same_score(grid, level_of(grid, i, under + 1), level):
                runs = _add_run(replies, runs, under + 2, alone, price)
                price = -1
            runs = _add_run(replies, runs, under + 1, alone, price)
        if not level:
            break
        stop, passed = k, above
        while stop < len(order) and replies.level[order[stop]] >= level:
            passed = passed if order[stop] == i else with_ad(arrays, passed, order[stop])
            stop += 1
        below = _rival_level(replies, i, stop)
        if under >= grid.first[i] and level_of(grid, i, under) == level:
            terms = tie_terms(arrays, i, above, order[k:stop], replies.reach)
            runs = _add_run(replies, runs, under, terms, price_paid(arrays, i, under, below))
        above, k, level = passed, stop, below
    return _add_run(replies, runs, grid.start[i], ClickTerms(0.0, 0.0, 0.0, 0.0), 0)


@inlined
def run_of(replies: Replies, action: int) -> int:
    """Return the run that holds the action."""
    run = 0
    while action < replies.edge[run + 1]:
        run += 1
    return run


@inlined
def run_payment(replies: Replies, run: int, action: int) -> float:
    return replies.terms[run, AT_BID] * (action - replies.zero_bid[0]) + replies.terms[run, FIXED]


@inlined
def run_payoff(replies: Replies, run: int, action: int) -> float:
    return replies.terms[run, WORTH] - run_payment(replies, run, action)


@inlined
def best_reply(replies: Replies, runs: int, action: int, slack: float) -> tuple[int, float]:
    """Return the lowest best reply, and its gain over `action`. Each click carries `slack`."""
    best, surely, chosen = -np.inf, -np.inf, 0
    for run in range(runs):  # No bid of a run pays more than its lowest.
        payoff = run_payoff(replies, run, replies.edge[run + 1])
        best = max(best, payoff)
        surely = max(surely, payoff - slack * replies.terms[run, CLICKS])
    for run in range(runs):
        payoff = run_payoff(replies, run, replies.edge[run + 1])
        if payoff + slack * replies.terms[run, CLICKS] >= surely:
            chosen = replies.edge[run + 1]
    run = run_of(replies, action)
    payoff = run_payoff(replies, run, action)
    content = payoff + slack * replies.terms[run, CLICKS] >= surely
    return chosen, 0.0 if content else best - payoff


@inlined
def fill_places(replies: Replies, position: Ints, places: Ints) -> None:
    """Write where each bidder's tie starts, and how many are in it."""
    order, first = replies.order, 0
    for stop in range(1, len(order) + 1):
        if stop == len(order) or replies.level[order[stop]] != replies.level[order[first]]:
            for i in order[first:stop]:
                position[i], places[i] = first, (stop - first) * (replies.level[i] > 0)
            first = stop


@step
def total_envy(arrays: AuctionArrays, order: Ints, outcome: ProfileOutcome) -> float:
    """Sum, over the bidders, the most that each would gain from another's slots and payment."""
    total = 0.0
    for i in range(len(order)):
        most = payoff = outcome.worth[i] - outcome.payment[i]
        worth, known = 0.0, -1
        for j in order:
            first, places = outcome.position[j], outcome.places[j]
            if first >= arrays.slots or not places:
                most = max(most, 0.0)
                break
            if first != known:
                worth, known = 0.0, first
                for p in range(first, min(first + places, arrays.slots)):
                    worth += arrays.position_clicks[i, p] * arrays.value[i, p] / places
            if j != i:
                most = max(most, worth - outcome.payment[j])
        total += most - payoff
    return total


@kernel
def _fill_outcome(arrays: AuctionArrays, replies: Replies, outcome: ProfileOutcome) -> float:
    """Write the outcome of the profile in `replies`, and return its total envy."""
    arrays, replies = by_reference(arrays), by_reference(replies)
    rank_profile(arrays, replies)
    fill_places(replies, outcome.position, outcome.places)
    for i in range(len(arrays.scale)):
        runs = fill_replies(arrays, replies, i)
        run = run_of(replies, replies.action[i])
        outcome.worth[i], outcome.clicks[i] = replies.terms[run, WORTH], replies.terms[run, CLICKS]
        outcome.payment[i] = run_payment(replies, run, replies.action[i])
        outcome.best_action[i], outcome.gain[i] = best_reply(
            replies, runs, replies.action[i], arrays.slack[i]
        )
    return 0.0 if arrays.externalities else total_envy(arrays, replies.order, outcome)


def new_outcome(bidders: int) -> ProfileOutcome:
    position, places, best_action = np.zeros((3, bidders), np.int64)
    clicks, worth, payment, gain = np.zeros((4, bidders))
    return ProfileOutcome(position, places, clicks, worth, payment, best_action, gain)


def outcome_of(arrays: AuctionArrays, actions: Array) -> tuple[ProfileOutcome, Floats]:
    """Return the outcome of one action number per bidder, and total (worth, payment, clicks, envy).

    Envy is 0 where there are externalities, for which it is not defined.
    """
    replies, outcome = new_replies(arrays), new_outcome(len(actions))
    replies.action[:] = arrays.grid.start[:-1] + actions
    envy = _fill_outcome(arrays, replies, outcome)
    totals = [outcome.worth.sum(), outcome.payment.sum(), outcome.clicks.sum(), envy]
    return outcome, np.array(totals)
