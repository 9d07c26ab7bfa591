"""Clear auctions at given bids: rank the ads, count their clicks, and price them.

Bidders and qualities may change from one auction to the next, so scores are compared as ratios.
A ratio within 1e-12 of a half-increment counts as on it, which is exact for qualities typed with up
to seven digits. There are no externalities here.

Solvers meet one market millions of times, so they read the same rule from a `BidGrid`, which
tabulates it in exact fractions. tests/auctions/test_clearing.py holds each of them to this module.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from posauc.auctions.rules import ROUNDINGS, Rules
from posauc.runtime.arrays import Array, Floats, Ints
from posauc.runtime.jit import inlined, kernel, step

CLOSE = 1e-12
OUT = -1.0  # The score of a bid that stays out.
NOBODY = -1


class Pricing(NamedTuple):
    """The rules, for kernels. Amounts are in increments."""

    effect: Floats  # [slot]
    anchored: bool  # whether scores count from the reserve, and not from 0
    whole: bool  # whether second prices are rounded; then the price is ...
    rounding: float  # ... ceil(ratio - rounding) ...
    strict: bool  # ... or, if strict, floor(ratio - rounding) + 1
    first_price: bool
    vcg: bool
    lexicographic: bool


class Entries(NamedTuple):
    """Auctions end to end, with a row for each bid. `rank` fills in the last two."""

    start: Ints  # [auction]: its first row; and then the number of rows
    bidder: Ints  # The lower number wins a lexicographic tie.
    bid: Floats
    quality: Floats
    weight: Floats
    reserve: Floats
    score: Floats
    order: Ints  # [place]: each auction's rows, by falling score


class Standing(NamedTuple):
    """The place of a bid among its rivals."""

    above: int
    tied: int
    earlier: int  # of the tied, those with a lower number
    below: int  # the place of the next rival, or NOBODY


class Service(NamedTuple):
    """What a bid gets, in expectation over ties. It pays `at_bid x bid + fixed`."""

    clicks: float
    at_bid: float
    fixed: float


class Cleared(NamedTuple):
    """Each row's outcome. It is equally likely in each of `places` positions from `position` on."""

    clicks: Floats
    payment: Floats
    position: Ints
    places: Ints


def pricing_of(rules: Rules, effects: Sequence[float] | Floats, whole: bool = True) -> Pricing:
    rounding, vcg = ROUNDINGS[rules.rounding], rules.truthful
    return Pricing(
        np.array(effects, np.float64),
        rules.reserve_kind == "anchored",
        whole and not vcg,
        rounding.reach / rounding.parts,
        not rounding.inclusive,
        rules.first_price,
        vcg,
        rules.ties == "lexicographic",
    )


def reserves_of(kind: str, reserve: float | Floats, quality: Floats, whole: bool = True) -> Floats:
    """Return each row's lowest bid, from one reserve or from one for each row."""
    if kind != "quality-weighted":
        return np.full(len(quality), reserve, np.float64)
    return np.ceil(reserve / quality * (1 - CLOSE)) if whole else reserve / quality


def enter(
    rules: Rules, start: Array, bidder: Array, bid: Array, quality: Array, whole: bool = True
) -> Entries:
    """Gather the bids of some auctions. The caller may then change the bids and the reserves."""
    quality = np.require(quality, np.float64, ["C", "W"])
    return Entries(
        np.require(start, np.int64, ["C", "W"]),
        np.require(bidder, np.int64, ["C", "W"]),
        np.array(bid, np.float64),
        quality,
        rules.weighted.weight(quality**rules.squashing, 1),
        reserves_of(rules.reserve_kind, rules.reserve, quality, whole),
        np.empty(len(bid)),
        np.arange(len(bid)),
    )


@inlined
def base_of(pricing: Pricing, entries: Entries, row: int) -> float:
    """Return the bid that has a score of 0."""
    return entries.reserve[row] if pricing.anchored else 0.0


@step
def rank(pricing: Pricing, entries: Entries, auction: int) -> None:
    """Score the bids, and sort them by Shell's method, since the order is often nearly right."""
    first, stop = entries.start[auction], entries.start[auction + 1]
    order, score = entries.order, entries.score
    for row in range(first, stop):
        units = entries.bid[row] - base_of(pricing, entries, row)
        score[row] = (
            units * entries.weight[row] if entries.bid[row] >= entries.reserve[row] else OUT
        )
    gap = stop - first
    while gap > 1:
        gap = gap * 5 // 11 if gap > 24 else 1
        for place in range(first + gap, stop):
            row, at = order[place], place
            while at - gap >= first and score[order[at - gap]] < score[row]:
                order[at] = order[at - gap]
                at -= gap
            order[at] = row


@inlined
def rival_from(entries: Entries, auction: int, row: int, place: int) -> int:
    """Return the place of the first rival that takes part, from `place` on, or NOBODY."""
    stop = entries.start[auction + 1]
    if place < stop and entries.order[place] == row:
        place += 1
    return place if place < stop and entries.score[entries.order[place]] >= 0 else NOBODY


@inlined
def tie_with(entries: Entries, auction: int, row: int, above: int, place: int) -> Standing:
    """Return the standing of `row` if it tied with the group whose top is at `place`."""
    score = entries.score[entries.order[place]]
    tied = earlier = 0
    place = rival_from(entries, auction, row, place)
    while place != NOBODY and score - entries.score[entries.order[place]] <= CLOSE * score:
        tied += 1
        earlier += entries.bidder[entries.order[place]] < entries.bidder[row]
        place = rival_from(entries, auction, row, place + 1)
    return Standing(above, tied, earlier, place)


@inlined
def matching_ratio(entries: Entries, row: int, place: int) -> float:
    """Return the score at `place`, divided by the weight of `row`."""
    ratio = entries.score[entries.order[place]] / entries.weight[row]
    near = np.rint(2 * ratio) / 2
    return near if abs(near - ratio) <= CLOSE * ratio else min(ratio, 1e15)


@inlined
def second_price(pricing: Pricing, entries: Entries, row: int, below: int) -> float:
    """Return what `row` pays per click for staying above the rival at place `below`."""
    if below == NOBODY:
        return entries.reserve[row]
    ratio = matching_ratio(entries, row, below)
    if pricing.whole:
        ratio -= pricing.rounding
        ratio = np.floor(ratio) + 1 if pricing.strict else np.ceil(ratio)
    return max(base_of(pricing, entries, row) + ratio, entries.reserve[row])


@inlined
def effect_at(pricing: Pricing, position: int) -> float:
    return pricing.effect[position] if position < len(pricing.effect) else 0.0


@inlined
def _vcg_cost(
    pricing: Pricing, entries: Entries, auction: int, row: int, position: int, below: int
) -> float:
    """Return VCG's payment per unit of quality: each step up in clicks, at its lowest bid."""
    cost = 0.0
    for slot in range(position, len(pricing.effect)):
        more = pricing.effect[slot] - effect_at(pricing, slot + 1)
        cost += more * second_price(pricing, entries, row, below)
        if below != NOBODY:
            below = rival_from(entries, auction, row, below + 1)
    return cost


@inlined
def serve(pricing: Pricing, entries: Entries, auction: int, row: int, where: Standing) -> Service:
    """Return the clicks and the payment of a bid that stands `where`.

    Only the last of a tie has a lower score under it, so only it pays less than its bid.
    """
    first, places, last = where.above, where.tied + 1, where.above + where.tied
    if pricing.lexicographic:
        first, places = first + where.earlier, 1
    effect, quality = 0.0, entries.quality[row]
    for position in range(first, min(first + places, len(pricing.effect))):
        effect += pricing.effect[position] / places
    if pricing.first_price:
        return Service(quality * effect, quality * effect, 0.0)
    if pricing.vcg:  # Its own bid is what takes it past those that it ties with.
        as_last = effect_at(pricing, last)
        cost = _vcg_cost(pricing, entries, auction, row, last, where.below)
    else:
        as_last = effect_at(pricing, last) / places if first + places > last else 0.0
        cost = as_last * second_price(pricing, entries, row, where.below)
    return Service(quality * effect, quality * (effect - as_last), quality * cost)


@step
def clear_auction(pricing: Pricing, entries: Entries, auction: int, out: Cleared) -> None:
    """Rank one auction's bids, and write the clicks, payment and positions of each."""
    rank(pricing, entries, auction)
    first, stop = entries.start[auction], entries.start[auction + 1]
    group = place = first  # `group` is the place where the current tie starts.
    while place < stop and entries.score[entries.order[place]] >= 0:
        row, top_score = entries.order[place], entries.score[entries.order[group]]
        if top_score - entries.score[row] > CLOSE * top_score:
            group = place
        if group - first >= len(pricing.effect):
            break
        where = tie_with(entries, auction, row, group - first, group)
        service = serve(pricing, entries, auction, row, where)
        out.clicks[row] = service.clicks
        out.payment[row] = service.at_bid * entries.bid[row] + service.fixed
        out.position[row] = where.above + (where.earlier if pricing.lexicographic else 0)
        out.places[row] = 1 if pricing.lexicographic else where.tied + 1
        place += 1
    for unshown in range(place, stop):
        row = entries.order[unshown]
        out.clicks[row] = out.payment[row] = 0.0
        out.position[row], out.places[row] = unshown - first, 0


@kernel
def _clear_all(pricing: Pricing, entries: Entries, out: Cleared) -> None:
    for auction in range(len(entries.start) - 1):
        clear_auction(pricing, entries, auction, out)


def new_cleared(rows: int) -> Cleared:
    return Cleared(
        np.empty(rows), np.empty(rows), np.empty(rows, np.int64), np.empty(rows, np.int64)
    )


def clear(pricing: Pricing, entries: Entries, out: Cleared | None = None) -> Cleared:
    """Clear every auction of `entries`, and leave them ranked."""
    out = out or new_cleared(len(entries.bid))
    _clear_all(pricing, entries, out)
    return out


# The rest says what every other bid would have brought one bidder, once an auction is ranked.


class Runs(NamedTuple):
    """Whole bids in runs with the same `Service`, highest first. Lower bids get nothing."""

    first: Floats  # [run]: its lowest bid; it ends below that of the run before
    clicks: Floats
    at_bid: Floats
    fixed: Floats


def new_runs(size: int) -> Runs:
    return Runs(*np.zeros((4, size)))


def most_runs(pricing: Pricing) -> int:
    return 2 * len(pricing.effect) + 1


@inlined
def _append(runs: Runs, count: int, first: float, service: Service) -> int:
    """Add the run that starts at the bid `first`, unless it is empty. Return the new count."""
    if count and first >= runs.first[count - 1]:
        return count
    runs.first[count] = first
    runs.clicks[count], runs.at_bid[count], runs.fixed[count] = service
    return count + 1


@step
def fill_runs(pricing: Pricing, entries: Entries, auction: int, row: int, runs: Runs) -> int:
    """Walk down the ranking, through each gap and tie that `row` can bid into. Count the runs."""
    least, above, count = entries.reserve[row], 0, 0
    rival = rival_from(entries, auction, row, entries.start[auction])
    while above < len(pricing.effect):
        alone = serve(pricing, entries, auction, row, Standing(above, 0, 0, rival))
        if rival == NOBODY:
            return _append(runs, count, least, alone)
        matching = base_of(pricing, entries, row) + matching_ratio(entries, row, rival)
        count = _append(runs, count, max(np.floor(matching) + 1, least), alone)
        tie = tie_with(entries, auction, row, above, rival)
        if matching == np.floor(matching) and matching >= least:
            count = _append(runs, count, matching, serve(pricing, entries, auction, row, tie))
        above, rival = above + tie.tied, tie.below
    return count
