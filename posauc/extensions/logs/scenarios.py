"""Say how each kind of bidder responds to new rules, and clear the auctions again.

A log cannot tell how its bidders will respond, so a forecast spans several scenarios.

1. `fitting` marks the bidders that the log leaves free to be of a scenario's kind.
2. `conduct_of` gives those the kind's response, and the others the one that is likely for them.
3. `respond` changes each logged bid by its bidder's response, and clears every auction.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from posauc.auctions.clearing import Cleared, Entries, Pricing, base_of, clear_auction
from posauc.extensions.logs.mix import Bidders
from posauc.runtime.arrays import Array, Floats, Ints
from posauc.runtime.jit import inlined, kernel

# The responses of a bid to new rules:
#   KEPT            It stays as it is.
#   LIFTED          It rises to the new reserve, if the value allows.
#   LEAVES          It rises too, but only if that leaves a margin.
#   STRETCHED       It keeps its relative place between the reserve and the value.
#   HALF_STRETCHED  It goes halfway from LIFTED to STRETCHED.
#   REBALANCED      It changes as the bid of the lowest envy-free equilibrium does.
#   RESHADED        It changes as the first-price Bayes-Nash bid does.
#   ON_TARGET       Its bidder holds its price per click.
KEPT, LIFTED, LEAVES, HALF_STRETCHED, STRETCHED, REBALANCED, RESHADED, ON_TARGET = range(8)


class Scenario(IntEnum):
    """Names an assumption about how bidders respond. From ASLEEP on, `KINDS` describes each."""

    FIXED_BIDS = 0  # No model at all.
    LIKELY = 1  # Each bidder does what its own bids suggest ...
    LOW_VALUES = 2  # ... and the same, at the ends of the values.
    HIGH_VALUES = 3
    ASLEEP = 4
    AWAKE = 5
    LEAVERS = 6
    LEARNERS = 7
    BY_SEARCH = 8
    SOFTWARE = 9
    BUDGETS = 10


class Kind(NamedTuple):
    """Describes a kind of bidder to the user. `words` continues "if advertisers"."""

    name: str
    words: str


KINDS = {
    Scenario.ASLEEP: Kind("asleep", "keep their bids, and drop out under the reserve"),
    Scenario.AWAKE: Kind("awake", "rise to the reserve if the click is worth it"),
    Scenario.LEAVERS: Kind("leavers", "rise to it, but quit where their margin is thin"),
    Scenario.LEARNERS: Kind("learners", "rework all their bids to suit the new rules"),
    Scenario.BY_SEARCH: Kind("values by search", "value each search on its own"),
    Scenario.SOFTWARE: Kind("bidding software", "hold a return target, so pay no more per click"),
    Scenario.BUDGETS: Kind("hidden budgets", "are at their budgets, so spend no more"),
}


class Conduct(NamedTuple):
    """Holds how each bidder behaves in one scenario."""

    response: Ints
    by_search: Array  # whether its value changes with its bid
    capped: Array  # whether it spends at most what it does today


def fitting(scenario: Scenario, bidders: Bidders, has_budgets: bool) -> Array:
    """Mark the bidders that may be of the scenario's kind, for all that the log shows."""
    patterns = bidders.patterns
    possible: dict[Scenario, Any] = {
        Scenario.LEARNERS: ~bidders.by_search,
        Scenario.BY_SEARCH: patterns.scattered | patterns.unknown,
        Scenario.SOFTWARE: (bidders.may_have_target & bidders.like_software) | bidders.has_target,
        Scenario.BUDGETS: not has_budgets,
    }
    return possible.get(scenario, True) & (~bidders.has_target | (scenario == Scenario.SOFTWARE))


class Situation(NamedTuple):
    """Holds the facts about the new rules and the log that responses depend on."""

    reranks: bool  # whether more than the reserve changes
    first_price: bool
    has_budgets: bool


def conduct_of(scenario: Scenario, bidders: Bidders, lot: Floats, situation: Situation) -> Conduct:
    """Choose each bidder's response. One that cannot be of the scenario's kind does what is likely.

    Steady bids cannot tell asleep, awake and leavers apart, so each bidder's uniform draw `lot`
    deals them out in thirds.
    """
    nobody = np.zeros(len(lot), bool)
    if scenario == Scenario.FIXED_BIDS:
        return Conduct(np.full(len(lot), KEPT), bidders.by_search, nobody)
    reranks = situation.reranks
    each_search = REBALANCED if reranks else RESHADED if situation.first_price else LIFTED
    steady = bidders.patterns.steady | bidders.patterns.unknown
    # Each assignment overrides those before it.
    response = np.full(len(lot), REBALANCED if reranks else HALF_STRETCHED)
    response[steady] = LIFTED
    response[steady & (lot < 2 / 3)] = LEAVES
    response[steady & (lot < 1 / 3)] = KEPT
    response[bidders.by_search] = each_search
    response[bidders.has_target | bidders.drifts] = ON_TARGET
    response[bidders.budgets.binding & ~bidders.has_target] = LIFTED
    if scenario not in KINDS:
        return Conduct(response, bidders.by_search, nobody)
    fits = fitting(scenario, bidders, situation.has_budgets)
    if scenario == Scenario.SOFTWARE:  # The worst case: all who may have a target do.
        fits = fits | bidders.may_have_target
    response[fits] = {
        Scenario.ASLEEP: KEPT,
        Scenario.LEAVERS: LEAVES,
        Scenario.LEARNERS: REBALANCED if reranks else STRETCHED,
        Scenario.BY_SEARCH: each_search,
        Scenario.SOFTWARE: ON_TARGET,
    }.get(scenario, LIFTED)
    return Conduct(
        response,
        bidders.by_search | (fits & (scenario == Scenario.BY_SEARCH)),
        fits & (scenario == Scenario.BUDGETS),
    )


# A leaver quits where the reserve leaves it less than this share of its value.
THIN_MARGIN = 0.25
PAYMENT, CLICKS, WORTH = range(3)  # the columns of `Tally.sums`


class Bidding(NamedTuple):
    """Holds all that a new bid depends on. `top` is the highest bid allowed."""

    bid: Floats  # [row]: as logged
    reserve: Floats  # [row]: as logged
    value: Floats  # [row]
    balanced: Floats  # [today or new, row]
    response: Ints  # [bidder]
    price: Floats  # [bidder]: per click, today
    top: float


class Tally(NamedTuple):
    """Collects the outcome of a replay. A stint is one bidder in one part of the log."""

    searches: Floats  # [auction]
    stint: Ints  # [row]: its bidder and part of the log
    sums: Floats  # [stint, payment, clicks or worth]


@inlined
def _reshading(bid: float, value: float, reserve: float) -> float:
    """Return what a reserve adds to a Bayes-Nash bid: the profit per click of a value at it."""
    share = min(bid / value, 0.99)
    return reserve * (1 - share) * (min(reserve / value, 1.0)) ** (share / (1 - share))


@inlined
def _new_bid(bidding: Bidding, row: int, bidder: int, reserve: float) -> float:
    """Return the row's bid under the new `reserve`. A bid of 0 stays out."""
    bid, old_reserve = bidding.bid[row], bidding.reserve[row]
    response = bidding.response[bidder]
    value = min(max(bidding.value[row], bid), bidding.top)
    lowest = np.ceil(reserve)
    if response == KEPT or (bid < old_reserve and reserve >= old_reserve) or bid == 0:
        return min(bid, bidding.top)
    dearer = reserve > old_reserve and reserve > bidding.price[bidder]
    if response == ON_TARGET:
        return 0.0 if dearer else min(max(bid, lowest), bidding.top)
    if value < lowest or (response == LEAVES and dearer and value * (1 - THIN_MARGIN) < reserve):
        return 0.0
    if response == REBALANCED and bidding.balanced[0, row] > 0:
        bid *= bidding.balanced[1, row] / bidding.balanced[0, row]
    elif response == RESHADED:
        bid += _reshading(bid, value, reserve) - _reshading(bid, value, old_reserve)
    elif response in (HALF_STRETCHED, STRETCHED) and value > old_reserve and bid >= old_reserve:
        stretched = reserve + (bid - old_reserve) * (value - reserve) / (value - old_reserve)
        bid = stretched if response == STRETCHED else (stretched + max(bid, reserve)) / 2
    return max(np.rint(min(bid, value)), lowest)


@kernel
def respond(
    pricing: Pricing, entries: Entries, bidding: Bidding, out: Cleared, tally: Tally
) -> None:
    """Change every bid, clear every auction, and add the outcomes to `tally`."""
    for auction in range(len(tally.searches)):
        first, stop = entries.start[auction], entries.start[auction + 1]
        eligible = 0
        for row in range(first, stop):
            entries.bid[row] = _new_bid(bidding, row, entries.bidder[row], entries.reserve[row])
            eligible += entries.bid[row] >= entries.reserve[row]
        if not eligible:
            continue
        clear_auction(pricing, entries, auction, out)
        for row in range(first, stop):
            stint, clicks = tally.stint[row], tally.searches[auction] * out.clicks[row]
            tally.sums[stint, PAYMENT] += tally.searches[auction] * out.payment[row]
            tally.sums[stint, CLICKS] += clicks
            tally.sums[stint, WORTH] += clicks * bidding.value[row]


@kernel
def balance(
    pricing: Pricing, truthful: Pricing, entries: Entries, out: Cleared, bids: Floats
) -> None:
    """Fill `bids` with those at which `pricing` charges what VCG does.

    The `entries` must bid their values. At a second price, each bid sets the price of the ad above.
    """
    for auction in range(len(entries.start) - 1):
        clear_auction(truthful, entries, auction, out)
        first = entries.start[auction]
        above = -1
        for place in range(first, entries.start[auction + 1]):
            row = entries.order[place]
            shown = out.clicks[row] > 0
            price = out.payment[row] / out.clicks[row] if shown else entries.bid[row]
            if pricing.first_price:
                bids[row] = price
            elif pricing.vcg or not shown:
                bids[row] = entries.bid[row]
            elif place == first:
                bids[row] = (entries.bid[row] + price) / 2
            else:
                price_above = out.payment[above] / out.clicks[above] - base_of(
                    pricing, entries, above
                )
                bids[row] = (
                    base_of(pricing, entries, row)
                    + price_above * entries.weight[above] / entries.weight[row]
                )
            above = row if shown else above
