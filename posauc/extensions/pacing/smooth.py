"""Compute spend and value as smooth functions of the log multipliers, with their slopes.

As the noise vanishes, only ties are shared, and each slot's price is the next slot's score. Each
keyword takes three steps.

1. An ad under its reserve takes part with a chance that falls with the gap. One draw for the
   keyword decides who takes part.
2. In each draw, an ad is among the first t with the chance logistic((log score - threshold) /
   noise), where the threshold makes those chances sum to t. Such shares are those of a lottery over
   rankings.
3. Each slot is priced by the mean score in the next slot.
"""

from typing import NamedTuple

import numpy as np

from posauc.auctions.clearing import Entries, Pricing, base_of
from posauc.runtime.arrays import Floats, Ints
from posauc.runtime.jit import inlined, kernel, step

SPEND, VALUE = range(2)
_SCORE, _LOG, _RATE, _BID, _CHANCE, _CHANCE_SLOPE = range(6)
_FAR = 60.0  # In units of the noise. A chance of exp(-_FAR) counts as none.


class SmoothScratch(NamedTuple):
    """This is scratch space. Ads are numbered within a keyword; `shown` ranks those of a draw."""

    ad: Floats  # [column, ad]
    by_score: Ints
    by_chance: Ints
    shown: Ints
    among: Floats  # [t, place]: its chance to be among the first t
    soft: Floats  # the same: that chance times its complement
    following: Floats  # [t]: the mean score in slot t + 1
    pull: Floats  # [t, place]: the slope of the first t slots' total score, by its log score
    softness: Floats  # [t]: the sum of `soft`
    terms: Floats  # [by `among` or by `following`, t]: the slopes of one ad's spend


class Smoothed(NamedTuple):
    """This receives the results of one pass over the smoothed market."""

    totals: Floats  # [SPEND or VALUE, bidder]
    slopes: Floats  # [the same, bidder, by whose log multiplier], or empty
    shares: Floats  # [ad of a draw, (draw, row, the draw's chance, each slot's)], or empty
    counts: Ints  # of draws, and of their ads


def new_scratch(size: int, slots: int) -> SmoothScratch:
    """Allocate scratch space for keywords of up to `size` ads."""
    orders = np.zeros((3, size), np.int64)
    (among, soft, pull) = np.zeros((3, slots + 2, size))
    following, softness = np.zeros((2, slots + 2))
    ad = np.zeros((6, size))
    terms = np.zeros((2, slots + 2))
    return SmoothScratch(
        ad, orders[0], orders[1], orders[2], among, soft, following, pull, softness, terms
    )


@inlined
def _insert(order: Ints, count: int, item: int, key: Floats) -> None:
    """Insert `item` among the first `count` of `order`, which descend by `key`."""
    while count and key[order[count - 1]] < key[item]:
        order[count] = order[count - 1]
        count -= 1
    order[count] = item


@inlined
def _share_out(scratch: SmoothScratch, count: int, t: int, noise: float) -> None:
    """Fill in each ad's chance to be among the first t.

    The threshold is found by Newton's method, on the logarithm of what the other ads gain over what
    the first t lose.
    """
    logs = scratch.ad[_LOG]
    among = scratch.among[t]
    soft = scratch.soft[t]
    scratch.softness[t] = 0.0
    for k in range(count):
        among[k] = 1.0 if k < t else 0.0
        soft[k] = 0.0
    if count <= t or logs[scratch.shown[t - 1]] - logs[scratch.shown[t]] > 2 * _FAR * noise:
        return
    anchor = logs[scratch.shown[t]]
    low = -_FAR
    high = 3 * _FAR
    threshold = (logs[scratch.shown[t - 1]] - anchor) / noise / 2
    while True:
        lost = gained = upper = lower = 0.0
        for k in range(count):
            z = (logs[scratch.shown[k]] - anchor) / noise - threshold
            odds = np.exp(-abs(z)) if abs(z) < 4 * _FAR else 0.0
            likely = 1 / (1 + odds)
            among[k] = likely if z > 0 else odds * likely
            soft[k] = odds * likely * likely
            if k < t:
                lost = lost + (odds * likely if z > 0 else likely)
                upper = upper + soft[k]
            else:
                gained = gained + among[k]
                lower = lower + soft[k]
        scratch.softness[t] = upper + lower
        excess = np.log(gained / lost)
        if not abs(excess) > 1e-12 or high - low < 1e-12:
            return
        low, high = (threshold, high) if excess > 0 else (low, threshold)
        threshold += excess / (upper / lost + lower / gained)
        if not low < threshold < high:
            threshold = (low + high) / 2


@inlined
def _rank(scratch: SmoothScratch, count: int, slots: int, noise: float) -> None:
    """Fill in the ads' chances, and each slot's mean score with its slopes."""
    score = scratch.ad[_SCORE]
    for t in range(1, slots + 2):
        _share_out(scratch, count, t, noise)
        mean = scratch.following[t - 1] = 0.0
        for k in range(count):
            mean += scratch.soft[t, k] * score[scratch.shown[k]] / max(scratch.softness[t], 1e-300)
            scratch.following[t - 1] += (scratch.among[t, k] - scratch.among[t - 1, k]) * score[
                scratch.shown[k]
            ]
        for k in range(count):
            ad_score = score[scratch.shown[k]]
            scratch.pull[t, k] = (
                scratch.among[t, k] * ad_score + scratch.soft[t, k] * (ad_score - mean) / noise
            )


@inlined
def _cost(
    pricing: Pricing, entries: Entries, scratch: SmoothScratch, row: int, k: int, noise: float
) -> float:
    """Return the spend per search of the ad at place k over its quality, and fill in `terms`."""
    slots = len(pricing.effect)
    base = base_of(pricing, entries, row)
    cost = 0.0
    floor = entries.reserve[row] - base
    later = 0.0
    for t in range(slots, 0, -1):
        effect = pricing.effect[t - 1]
        drop = effect - (pricing.effect[t] if t < slots else 0.0)
        matched = scratch.following[t] / entries.weight[row]
        root = max(np.hypot(matched - floor, noise * floor), 1e-300)
        price = base + (matched + floor + root) / 2
        slope = (1 + (matched - floor) / root) / 2
        if pricing.first_price:
            price = scratch.ad[_BID, scratch.shown[k]]
            slope = 0.0
        share = scratch.among[t, k] - (0.0 if pricing.vcg else scratch.among[t - 1, k])
        clicks = drop if pricing.vcg else effect
        scratch.terms[0, t] = clicks * price - later
        later = 0.0 if pricing.vcg else effect * price
        scratch.terms[1, t] = share * clicks * slope / entries.weight[row]
        cost += share * clicks * price
    return cost


class Draw(NamedTuple):
    """This describes one set of a keyword's ads that take part together."""

    first: int  # the keyword's first row
    searches: float
    chance: float
    last: int  # the ad that only just takes part, or -1
    absent: int  # the ad that only just does not, or -1


@step
def _add_draw(
    pricing: Pricing,
    entries: Entries,
    scratch: SmoothScratch,
    draw: Draw,
    count: int,
    noise: float,
    out: Smoothed,
) -> None:
    """Add one draw's spend, value, slopes and shares to `out`. `entries.bid` holds the values."""
    slots = len(pricing.effect)
    slopes = len(out.slopes) > 0
    _rank(scratch, count, slots, noise)
    for k in range(count):
        row = draw.first + scratch.shown[k]
        if out.counts[1] < len(out.shares):
            share_row = out.shares[out.counts[1]]
            share_row[0] = out.counts[0]
            share_row[1] = row
            share_row[2] = draw.chance
            for t in range(slots):
                share_row[3 + t] = scratch.among[t + 1, k] - scratch.among[t, k]
        out.counts[1] += 1
        if not scratch.among[slots, k]:
            continue
        bidder = entries.bidder[row]
        volume = draw.searches * entries.quality[row]
        clicks = 0.0
        cost = _cost(pricing, entries, scratch, row, k, noise)
        value = entries.bid[row]
        for t in range(1, slots + 1):
            clicks += (scratch.among[t, k] - scratch.among[t - 1, k]) * pricing.effect[t - 1]
        out.totals[SPEND, bidder] += draw.chance * volume * cost
        out.totals[VALUE, bidder] += draw.chance * volume * clicks * value
        for ad, sign in ((draw.last, 1.0), (draw.absent, -1.0)):
            if slopes and ad >= 0:
                rate = sign * volume * scratch.ad[_CHANCE_SLOPE, ad]
                mover = entries.bidder[draw.first + ad]
                out.slopes[SPEND, bidder, mover] += rate * cost
                out.slopes[VALUE, bidder, mover] += rate * clicks * value
        for other in range(count if slopes else 0):
            by_cost = by_clicks = 0.0
            for t in range(1, slots + 1):
                taken = scratch.soft[t, other] / max(scratch.softness[t], 1e-300)
                moved = scratch.soft[t, k] * ((other == k) - taken) / noise
                by_cost += scratch.terms[0, t] * moved
                by_cost += scratch.terms[1, t] * (
                    scratch.pull[t + 1, other] - scratch.pull[t, other]
                )
                by_clicks += moved * (
                    pricing.effect[t - 1] - (pricing.effect[t] if t < slots else 0)
                )
            ad = scratch.shown[other]
            weight = draw.chance * volume
            mover = entries.bidder[draw.first + ad]
            rate = scratch.ad[_RATE, ad]
            out.slopes[SPEND, bidder, mover] += weight * (
                rate * by_cost + cost * (pricing.first_price and bidder == mover)
            )
            out.slopes[VALUE, bidder, mover] += weight * rate * by_clicks * value
    out.counts[0] += 1


@inlined
def _enter(
    pricing: Pricing,
    entries: Entries,
    row: int,
    bid: float,
    noise: float,
    scratch: SmoothScratch,
    ad: int,
) -> None:
    """Record an ad's smoothed score, and its chance to pass the reserve."""
    base = base_of(pricing, entries, row)
    columns = scratch.ad
    root = np.hypot(bid - base, 2 * noise * base)
    over = (bid - base + root) / 2 if bid >= base else 2 * (noise * base) ** 2 / (root + base - bid)
    columns[_SCORE, ad] = over * entries.weight[row]
    columns[_RATE, ad] = bid / root
    columns[_BID, ad] = bid
    columns[_LOG, ad] = np.log(columns[_SCORE, ad])
    columns[_CHANCE, ad] = 1.0
    columns[_CHANCE_SLOPE, ad] = 0.0
    if bid < entries.reserve[row]:
        gap = np.log(entries.reserve[row] / bid) / noise
        columns[_CHANCE, ad] = np.exp(-gap * gap / (1 + gap)) if gap < _FAR else 0.0
        columns[_CHANCE_SLOPE, ad] = columns[_CHANCE, ad] * (1 - 1 / (1 + gap) ** 2) / noise


@kernel
def smoothed(
    pricing: Pricing,
    entries: Entries,
    searches: Floats,
    multiplier: Floats,
    noise: float,
    scratch: SmoothScratch,
    out: Smoothed,
) -> None:
    """Add every draw of every keyword to `out`, at these multipliers."""
    slots = len(pricing.effect)
    chance = scratch.ad[_CHANCE]
    logs = scratch.ad[_LOG]
    for keyword in range(len(searches)):
        first = entries.start[keyword]
        ads = 0
        unsure = 0
        for row in range(first, entries.start[keyword + 1]):
            bid = entries.bid[row] * multiplier[entries.bidder[row]]
            ad = row - first
            if bid > 0:
                _enter(pricing, entries, row, bid, noise, scratch, ad)
            if bid > 0 and chance[ad] > 0:
                _insert(scratch.by_score, ads, ad, logs)
                ads += 1
                if chance[ad] < 1:
                    _insert(scratch.by_chance, unsure, ad, chance)
                    unsure += 1
        last, least = -1, 1.0
        for taken in range(unsure + 1):
            absent = scratch.by_chance[taken] if taken < unsure else -1
            count = 0
            for ad in scratch.by_score[:ads]:
                if count > slots and logs[scratch.shown[slots]] - logs[ad] > _FAR * noise:
                    break
                present = chance[ad] == 1
                for earlier in scratch.by_chance[: taken if chance[ad] >= least else 0]:
                    present |= earlier == ad
                scratch.shown[count] = ad
                count += present
            rest = chance[absent] if absent >= 0 else 0.0
            draw = Draw(first, searches[keyword], least - rest, last, absent)
            _add_draw(pricing, entries, scratch, draw, count, noise, out)
            last, least = absent, rest
