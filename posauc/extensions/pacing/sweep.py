"""Pass over all keywords at given multipliers, for each advertiser's totals and their slopes.

Ties are shared by a lottery. One number t is drawn from -1 to 1, and each row's bid counts for
ranking as bid x (1 + width x lean x t), where rows have different leans. Bids within `width` of
each other then take turns, in parts that move smoothly with the multipliers.

1. Rank a keyword's ads. If the lottery cannot change the ranking, add each ad's spend and value.
2. Otherwise, cut the range of t wherever two scores cross or a bid crosses its reserve, and add
   each stretch's ranking in proportion to its length.
"""

from typing import NamedTuple

import numpy as np

from posauc.auctions.clearing import (
    NOBODY,
    Entries,
    Pricing,
    Standing,
    base_of,
    effect_at,
    matching_ratio,
    rank,
    rival_from,
    serve,
)
from posauc.runtime.arrays import Array, Floats, Ints
from posauc.runtime.jit import inlined, kernel, step

# Columns of `Sums.totals`. The slopes are by the logarithm of the advertiser's own multiplier, and
# ENTRY is the factor by which its bids fall short of any slot.
SPEND, VALUE, SPEND_SLOPE, VALUE_SLOPE, ENTRY, BLOCKER = range(6)
SLOPES, DRAWS = range(2)
# Changes of order that are closer than this in t count as one.
_JUST_AFTER = 1e-7


class Pass(NamedTuple):
    """This holds the inputs of one pass."""

    value: Floats  # [row]
    lean: Array  # [row]
    searches: Floats  # [keyword]
    multiplier: Floats  # [bidder]
    width: float
    slopes: bool
    price_slopes: bool  # whether slopes include what rivals' bids do to second prices


class Sums(NamedTuple):
    """This receives a pass's results. If a list lacks room, `counts` says how much it needs."""

    totals: Floats  # [bidder, column]
    pair: Array  # [slope, 2]: whose totals, and by whose multiplier
    slope: Array  # [slope, SPEND or VALUE]
    draws: Floats  # [draw, 3]: a keyword with a tie, and a stretch of t with one order
    counts: Ints


class Tie(NamedTuple):
    """This is scratch space for the rows of one keyword that may get a slot or price one."""

    entries: Entries
    row: Ints
    served: Floats  # [this stretch or the last, SPEND or VALUE, row]


@inlined
def _add_slope(sums: Sums, whose: int, by: int, spend: float, value: float) -> None:
    """Record how the spend and value of `whose` move with the log multiplier of `by`."""
    if whose == by:
        sums.totals[whose, SPEND_SLOPE] += spend
        sums.totals[whose, VALUE_SLOPE] += value
        return
    k = sums.counts[SLOPES]
    sums.counts[SLOPES] = sums.counts[SLOPES] + 1
    if k < len(sums.pair):
        sums.pair[k, 0] = whose
        sums.pair[k, 1] = by
        sums.slope[k, SPEND] = spend
        sums.slope[k, VALUE] = value


@inlined
def _add_price_slopes(
    pricing: Pricing,
    entries: Entries,
    auction: int,
    row: int,
    position: int,
    scale: float,
    sums: Sums,
) -> None:
    """Record how an ad's price moves with the bid that sets it, unless the reserve does."""
    bidder = entries.bidder[row]
    below = rival_from(entries, auction, row, entries.start[auction] + position + 1)
    if pricing.first_price:
        _add_slope(sums, bidder, bidder, scale * pricing.effect[position] * entries.bid[row], 0.0)
        return
    for slot in range(position, len(pricing.effect) if pricing.vcg else position + 1):
        if (
            below == NOBODY
            or base_of(pricing, entries, row) + matching_ratio(entries, row, below)
            < entries.reserve[row]
        ):
            return
        setter = entries.order[below]
        effect = pricing.effect[slot] - (effect_at(pricing, slot + 1) if pricing.vcg else 0.0)
        moves = entries.bid[setter] * entries.weight[setter] / entries.weight[row]
        _add_slope(sums, bidder, entries.bidder[setter], scale * effect * moves, 0.0)
        below = rival_from(entries, auction, row, below + 1)


@inlined
def _add_ad(
    pricing: Pricing,
    entries: Entries,
    auction: int,
    position: int,
    value: float,
    searches: float,
    slopes: bool,
    sums: Sums,
) -> tuple[float, float]:
    """Add the ad at `position`, and return its spend and value per search."""
    place = entries.start[auction] + position
    row = entries.order[place]
    service = serve(
        pricing,
        entries,
        auction,
        row,
        Standing(position, 0, 0, rival_from(entries, auction, row, place + 1)),
    )
    spend = service.at_bid * entries.bid[row] + service.fixed
    worth = service.clicks * value
    sums.totals[entries.bidder[row], SPEND] += searches * spend
    sums.totals[entries.bidder[row], VALUE] += searches * worth
    if slopes:
        _add_price_slopes(
            pricing, entries, auction, row, position, searches * entries.quality[row], sums
        )
    return spend, worth


@inlined
def _sway(entries: Entries, given: Pass, row: int) -> float:
    """Return how far the lottery moves a row's score at t = 1."""
    return given.width * given.lean[row] * entries.bid[row] * entries.weight[row]


@inlined
def _has_tie(pricing: Pricing, entries: Entries, given: Pass, auction: int) -> tuple[bool, float]:
    """Return whether the lottery can matter, and a score under which no row does."""
    first = entries.start[auction]
    floor = np.inf
    tied = False
    pricer = first + len(pricing.effect)  # the place that prices the last slot
    for place in range(first, entries.start[auction + 1]):
        row = entries.order[place]
        score = entries.score[row]
        sway = _sway(entries, given, row)
        if (
            abs(entries.bid[row] - entries.reserve[row])
            < given.width * given.lean[row] * entries.bid[row]
        ):
            return True, 0.0
        if score >= 0:
            tied |= score + sway > floor and place > first
            floor = min(floor, score - sway) if place <= pricer else floor
        elif place <= pricer:
            floor = 0.0
    return tied, floor


@inlined
def _gather(
    pricing: Pricing, entries: Entries, given: Pass, auction: int, floor: float, tie: Tie
) -> int:
    """Copy the rows whose score can reach `floor` into `tie`, and return their number."""
    contenders = tie.entries
    count = 0
    for row in entries.order[entries.start[auction] : entries.start[auction + 1]]:
        highest = entries.bid[row] * (1 + given.width * given.lean[row])
        if (
            highest >= entries.reserve[row]
            and (highest - base_of(pricing, entries, row)) * entries.weight[row] >= floor
        ):
            tie.row[count] = row
            contenders.bidder[count] = entries.bidder[row]
            contenders.order[count] = count
            contenders.quality[count] = entries.quality[row]
            contenders.weight[count] = entries.weight[row]
            contenders.reserve[count] = entries.reserve[row]
            count += 1
    contenders.start[1] = count
    return count


@inlined
def _plain_score(pricing: Pricing, entries: Entries, row: int) -> float:
    """Return a row's score without the lottery."""
    return (entries.bid[row] - base_of(pricing, entries, row)) * entries.weight[row]


@inlined
def _next_event(
    pricing: Pricing, entries: Entries, given: Pass, tie: Tie, after: float
) -> tuple[float, int, int]:
    """Return the next t at which the ranking can change, and the two rows that meet there.

    NOBODY stands for a reserve. Rows below the one that prices the last slot change places to no
    effect.
    """
    contenders = tie.entries
    count = tie.entries.start[1]
    soonest, one, other = 1.0, NOBODY, NOBODY
    for place in range(count):
        i = contenders.order[place]
        row = tie.row[i]
        sway = _sway(entries, given, tie.row[i])
        t = (entries.reserve[row] - entries.bid[row]) * entries.weight[row] / sway
        if after < t < soonest:
            soonest, one, other = t, i, NOBODY
        for j in contenders.order[: min(place, len(pricing.effect) + 1)]:
            gap = _plain_score(pricing, entries, tie.row[j]) - _plain_score(pricing, entries, row)
            t = gap / (sway - _sway(entries, given, tie.row[j]))
            if after < t < soonest:
                soonest, one, other = t, i, j
    return soonest, one, other


@inlined
def _rank_at(pricing: Pricing, entries: Entries, given: Pass, tie: Tie, t: float) -> None:
    """Rank by the swayed bids, and then put back the true ones, which set the prices."""
    contenders = tie.entries
    for i in range(contenders.start[1]):
        contenders.bid[i] = entries.bid[tie.row[i]] * (1 + given.width * given.lean[tie.row[i]] * t)
    rank(pricing, contenders, 0)
    for i in range(contenders.start[1]):
        contenders.bid[i] = entries.bid[tie.row[i]]
        contenders.score[i] = (
            max(_plain_score(pricing, contenders, i), 0.0)
            if contenders.score[i] >= 0
            else contenders.score[i]
        )


@inlined
def _add_jumps(
    entries: Entries,
    given: Pass,
    tie: Tie,
    t: float,
    one: int,
    other: int,
    scale: float,
    sums: Sums,
) -> None:
    """Record how a higher bid moves the t at which two rows meet, and so two rankings' shares."""
    sway = _sway(entries, given, tie.row[one]) - (
        0.0 if other == NOBODY else _sway(entries, given, tie.row[other])
    )
    for i in range(tie.entries.start[1]):
        spend = tie.served[0, SPEND, i] - tie.served[1, SPEND, i]
        value = tie.served[0, VALUE, i] - tie.served[1, VALUE, i]
        for mover, sign in ((one, 1.0), (other, -1.0)):
            if mover != NOBODY and (value or abs(spend) > 1e-5 * tie.served[0, SPEND, i]):
                row = tie.row[mover]
                rate = (
                    sign
                    * scale
                    * (entries.bid[row] * entries.weight[row] + t * _sway(entries, given, row))
                    / sway
                )
                _add_slope(
                    sums, tie.entries.bidder[i], entries.bidder[row], rate * spend, rate * value
                )


@step
def _add_lottery(
    pricing: Pricing,
    entries: Entries,
    given: Pass,
    auction: int,
    floor: float,
    tie: Tie,
    sums: Sums,
) -> None:
    """Add a tied keyword, one stretch of t at a time."""
    count = _gather(pricing, entries, given, auction, floor, tie)
    contenders = tie.entries
    searches = given.searches[auction] / 2
    low, one, other = -1.0, NOBODY, NOBODY
    while low < 1:
        _rank_at(pricing, entries, given, tie, low + _JUST_AFTER)
        high, next_one, next_other = _next_event(pricing, entries, given, tie, low + _JUST_AFTER)
        _rank_at(pricing, entries, given, tie, (low + high) / 2)
        for i in range(count):
            for column in (SPEND, VALUE):
                tie.served[1, column, i] = tie.served[0, column, i]
                tie.served[0, column, i] = 0.0
        for position in range(min(count, len(pricing.effect))):
            i = contenders.order[position]
            if contenders.score[i] >= 0:
                served = _add_ad(
                    pricing,
                    contenders,
                    0,
                    position,
                    given.value[tie.row[i]],
                    searches * (high - low),
                    given.price_slopes,
                    sums,
                )
                tie.served[0, SPEND, i], tie.served[0, VALUE, i] = served
        if given.slopes and one != NOBODY:
            _add_jumps(entries, given, tie, low, one, other, searches, sums)
        k = sums.counts[DRAWS]
        sums.counts[DRAWS] = sums.counts[DRAWS] + 1
        if k < len(sums.draws):
            sums.draws[k, 0] = auction
            sums.draws[k, 1] = low
            sums.draws[k, 2] = high
        low, one, other = high, next_one, next_other


@inlined
def _note_entries(pricing: Pricing, entries: Entries, auction: int, sums: Sums) -> None:
    """Record how far each advertiser that has won nothing is from a slot, and who blocks it."""
    first, stop = entries.start[auction], entries.start[auction + 1]
    last = first + len(pricing.effect) - 1
    full = last < stop and entries.score[entries.order[last]] >= 0
    for place in range(first, stop):
        row = entries.order[place]
        totals = sums.totals[entries.bidder[row]]
        if totals[VALUE] == 0:
            beats = (
                base_of(pricing, entries, row) + matching_ratio(entries, row, last)
                if full and place > last
                else 0.0
            )
            shortfall = max(beats, entries.reserve[row]) / entries.bid[row]
            if shortfall < totals[ENTRY]:
                totals[ENTRY] = shortfall
                totals[BLOCKER] = (
                    entries.bidder[entries.order[last]] if beats > entries.reserve[row] else NOBODY
                )


@kernel
def sweep(
    pricing: Pricing, entries: Entries, given: Pass, keywords: Ints, tie: Tie, sums: Sums
) -> None:
    """Add the spend and value on those keywords to `sums`, and the slopes if they are asked for."""
    for auction in keywords:
        start = entries.start[auction]
        rows = entries.start[auction + 1] - entries.start[auction]
        for row in range(start, start + rows):
            entries.bid[row] = given.multiplier[entries.bidder[row]] * given.value[row]
        rank(pricing, entries, auction)
        tied, floor = _has_tie(pricing, entries, given, auction) if given.width else (False, 0.0)
        if tied:
            _add_lottery(pricing, entries, given, auction, floor, tie, sums)
        for position in range(0 if tied else min(rows, len(pricing.effect))):
            row = entries.order[start + position]
            if entries.score[row] >= 0:
                _add_ad(
                    pricing,
                    entries,
                    auction,
                    position,
                    given.value[row],
                    given.searches[auction],
                    given.price_slopes,
                    sums,
                )
        if given.slopes:
            _note_entries(pricing, entries, auction, sums)
