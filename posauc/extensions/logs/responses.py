"""Clear a batch's auctions again, with each bid changed as its bidder's response says."""

from typing import NamedTuple

import numpy as np

from posauc.auctions.clearing import Cleared, Entries, Pricing, base_of, clear_auction
from posauc.extensions.logs.scenarios import (
    HALF_STRETCHED,
    KEPT,
    LEAVES,
    ON_TARGET,
    REBALANCED,
    RESHADED,
    STRETCHED,
)
from posauc.runtime.arrays import Floats, Ints
from posauc.runtime.jit import inlined, kernel

# A leaver quits where the reserve leaves it less than this share of its value.
THIN_MARGIN = 0.25
PAYMENT, CLICKS, WORTH = range(3)


class Bidding(NamedTuple):
    bid: Floats  # [row]: as logged
    reserve: Floats  # [row]: as logged
    value: Floats  # [row]
    balanced: Floats  # [today or new, row]
    response: Ints  # [bidder]
    price: Floats  # [bidder]: a click, today
    top: float


class Tally(NamedTuple):
    searches: Floats  # [auction]
    stint: Ints  # [row]: its bidder and part of the log
    sums: Floats  # [stint, payment, clicks or worth]


@inlined
def _reshading(bid: float, value: float, reserve: float) -> float:
    """What a reserve adds to a Bayes-Nash bid: the profit of a value at the reserve, a click."""
    share = min(bid / value, 0.99)
    return reserve * (1 - share) * (min(reserve / value, 1.0)) ** (share / (1 - share))


@inlined
def _new_bid(bidding: Bidding, row: int, bidder: int, reserve: float) -> float:
    bid, before, response = bidding.bid[row], bidding.reserve[row], bidding.response[bidder]
    value, lowest = min(max(bidding.value[row], bid), bidding.top), np.ceil(reserve)
    if response == KEPT or (bid < before and reserve >= before) or bid == 0:
        return min(bid, bidding.top)
    dearer = reserve > before and reserve > bidding.price[bidder]
    if response == ON_TARGET:
        return 0.0 if dearer else min(max(bid, lowest), bidding.top)
    if value < lowest or (response == LEAVES and dearer and value * (1 - THIN_MARGIN) < reserve):
        return 0.0
    if response == REBALANCED and bidding.balanced[0, row] > 0:
        bid *= bidding.balanced[1, row] / bidding.balanced[0, row]
    elif response == RESHADED:
        bid += _reshading(bid, value, reserve) - _reshading(bid, value, before)
    elif response in (HALF_STRETCHED, STRETCHED) and value > before and bid >= before:
        stretched = reserve + (bid - before) * (value - reserve) / (value - before)
        bid = stretched if response == STRETCHED else (stretched + max(bid, reserve)) / 2
    return max(np.rint(min(bid, value)), lowest)


@kernel
def respond(
    pricing: Pricing, entries: Entries, bidding: Bidding, out: Cleared, tally: Tally
) -> None:
    for auction in range(len(tally.searches)):
        first, stop, bids = entries.start[auction], entries.start[auction + 1], 0
        for row in range(first, stop):
            entries.bid[row] = _new_bid(bidding, row, entries.bidder[row], entries.reserve[row])
            bids += entries.bid[row] >= entries.reserve[row]
        if not bids:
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
    """The bids at which `pricing` charges what VCG does. `entries` bid their values."""
    for auction in range(len(entries.start) - 1):
        clear_auction(truthful, entries, auction, out)
        first, above = entries.start[auction], -1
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
                theirs = out.payment[above] / out.clicks[above] - base_of(pricing, entries, above)
                bids[row] = (
                    base_of(pricing, entries, row)
                    + theirs * entries.weight[above] / entries.weight[row]
                )
            above = row if shown else above
