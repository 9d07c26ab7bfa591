"""Spend and value as smooth functions of the log multipliers, with their slopes.

An ad is among the first t of a page with a chance that is logistic in its log score, over `noise`,
from a threshold at which those chances sum to t. Such shares are those of a lottery over orders. An
ad under its reserve takes part with a chance that falls with the gap, by one draw for the keyword.
As the noise vanishes only ties are shared, and each slot's price is the next slot's score.
"""

from typing import NamedTuple

import numpy as np

from posauc.auctions.clearing import Entries, Pricing, base_of
from posauc.runtime.arrays import Floats, Ints
from posauc.runtime.jit import inlined, kernel, step

SPEND, VALUE = range(2)
_SCORE, _LOG, _RATE, _BID, _CHANCE, _CHANCE_SLOPE = range(6)
_FAR = 60.0  # In units of the noise. A chance of exp(-_FAR) counts as none.


class Page(NamedTuple):
    """Scratch space. Ads are numbered within a keyword; `shown` lists a draw's, best first."""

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
    totals: Floats  # [SPEND or VALUE, bidder]
    slopes: Floats  # [the same, bidder, by whose log multiplier], or empty
    shares: Floats  # [ad of a draw, (draw, row, the draw's chance, each slot's)], or empty
    counts: Ints  # of draws, and of their ads


def new_page(size: int, slots: int) -> Page:
    orders, (among, soft, pull) = np.zeros((3, size), np.int64), np.zeros((3, slots + 2, size))
    following, softness = np.zeros((2, slots + 2))
    ad, terms = np.zeros((6, size)), np.zeros((2, slots + 2))
    return Page(ad, orders[0], orders[1], orders[2], among, soft, following, pull, softness, terms)


@inlined
def _insert(order: Ints, count: int, item: int, key: Floats) -> None:
    while count and key[order[count - 1]] < key[item]:
        order[count] = order[count - 1]
        count -= 1
    order[count] = item


@inlined
def _share_out(page: Page, count: int, t: int, noise: float) -> None:
    """Newton's method, on the logarithm of what the rest gain over what the first t lose."""
    logs, among, soft = page.ad[_LOG], page.among[t], page.soft[t]
    page.softness[t] = 0.0
    for k in range(count):
        among[k], soft[k] = 1.0 if k < t else 0.0, 0.0
    if count <= t or logs[page.shown[t - 1]] - logs[page.shown[t]] > 2 * _FAR * noise:
        return
    anchor, low, high = logs[page.shown[t]], -_FAR, 3 * _FAR
    threshold = (logs[page.shown[t - 1]] - anchor) / noise / 2
    while True:
        lost = gained = upper = lower = 0.0
        for k in range(count):
            z = (logs[page.shown[k]] - anchor) / noise - threshold
            odds = np.exp(-abs(z)) if abs(z) < 4 * _FAR else 0.0
            likely = 1 / (1 + odds)
            among[k], soft[k] = likely if z > 0 else odds * likely, odds * likely * likely
            if k < t:
                lost, upper = lost + (odds * likely if z > 0 else likely), upper + soft[k]
            else:
                gained, lower = gained + among[k], lower + soft[k]
        page.softness[t], excess = upper + lower, np.log(gained / lost)
        if not abs(excess) > 1e-12 or high - low < 1e-12:
            return
        low, high = (threshold, high) if excess > 0 else (low, threshold)
        threshold += excess / (upper / lost + lower / gained)
        if not low < threshold < high:
            threshold = (low + high) / 2


@inlined
def _rank(page: Page, count: int, slots: int, noise: float) -> None:
    score = page.ad[_SCORE]
    for t in range(1, slots + 2):
        _share_out(page, count, t, noise)
        mean = page.following[t - 1] = 0.0
        for k in range(count):
            mean += page.soft[t, k] * score[page.shown[k]] / max(page.softness[t], 1e-300)
            page.following[t - 1] += (page.among[t, k] - page.among[t - 1, k]) * score[
                page.shown[k]
            ]
        for k in range(count):
            own = score[page.shown[k]]
            page.pull[t, k] = page.among[t, k] * own + page.soft[t, k] * (own - mean) / noise


@inlined
def _cost(pricing: Pricing, entries: Entries, page: Page, row: int, k: int, noise: float) -> float:
    """Of the ad at place k, over its quality. It fills `terms`."""
    slots, base, cost = len(pricing.effect), base_of(pricing, entries, row), 0.0
    floor, later = entries.reserve[row] - base, 0.0
    for t in range(slots, 0, -1):
        effect = pricing.effect[t - 1]
        drop = effect - (pricing.effect[t] if t < slots else 0.0)
        matched = page.following[t] / entries.weight[row]
        root = max(np.hypot(matched - floor, noise * floor), 1e-300)
        price, slope = base + (matched + floor + root) / 2, (1 + (matched - floor) / root) / 2
        if pricing.first_price:
            price, slope = page.ad[_BID, page.shown[k]], 0.0
        share = page.among[t, k] - (0.0 if pricing.vcg else page.among[t - 1, k])
        clicks = drop if pricing.vcg else effect
        page.terms[0, t], later = clicks * price - later, 0.0 if pricing.vcg else effect * price
        page.terms[1, t] = share * clicks * slope / entries.weight[row]
        cost += share * clicks * price
    return cost


class Draw(NamedTuple):
    first: int  # the keyword's first row
    searches: float
    chance: float
    last: int  # the ad that only just takes part, or -1
    absent: int  # the ad that only just does not, or -1


@step
def _add_draw(
    pricing: Pricing,
    entries: Entries,
    page: Page,
    draw: Draw,
    count: int,
    noise: float,
    out: Smoothed,
) -> None:
    """`entries.bid` holds the values."""
    slots, slopes = len(pricing.effect), len(out.slopes) > 0
    _rank(page, count, slots, noise)
    for k in range(count):
        row = draw.first + page.shown[k]
        if out.counts[1] < len(out.shares):
            own = out.shares[out.counts[1]]
            own[0], own[1], own[2] = out.counts[0], row, draw.chance
            for t in range(slots):
                own[3 + t] = page.among[t + 1, k] - page.among[t, k]
        out.counts[1] += 1
        if not page.among[slots, k]:
            continue
        i, volume, clicks = entries.bidder[row], draw.searches * entries.quality[row], 0.0
        cost, value = _cost(pricing, entries, page, row, k, noise), entries.bid[row]
        for t in range(1, slots + 1):
            clicks += (page.among[t, k] - page.among[t - 1, k]) * pricing.effect[t - 1]
        out.totals[SPEND, i] += draw.chance * volume * cost
        out.totals[VALUE, i] += draw.chance * volume * clicks * value
        for ad, sign in ((draw.last, 1.0), (draw.absent, -1.0)):
            if slopes and ad >= 0:
                rate = sign * volume * page.ad[_CHANCE_SLOPE, ad]
                j = entries.bidder[draw.first + ad]
                out.slopes[SPEND, i, j] += rate * cost
                out.slopes[VALUE, i, j] += rate * clicks * value
        for other in range(count if slopes else 0):
            by_cost = by_clicks = 0.0
            for t in range(1, slots + 1):
                taken = page.soft[t, other] / max(page.softness[t], 1e-300)
                moved = page.soft[t, k] * ((other == k) - taken) / noise
                by_cost += page.terms[0, t] * moved
                by_cost += page.terms[1, t] * (page.pull[t + 1, other] - page.pull[t, other])
                by_clicks += moved * (
                    pricing.effect[t - 1] - (pricing.effect[t] if t < slots else 0)
                )
            ad, weight = page.shown[other], draw.chance * volume
            j, rate = entries.bidder[draw.first + ad], page.ad[_RATE, ad]
            out.slopes[SPEND, i, j] += weight * (
                rate * by_cost + cost * (pricing.first_price and i == j)
            )
            out.slopes[VALUE, i, j] += weight * rate * by_clicks * value
    out.counts[0] += 1


@inlined
def _enter(
    pricing: Pricing, entries: Entries, row: int, bid: float, noise: float, page: Page, ad: int
) -> None:
    base, own = base_of(pricing, entries, row), page.ad
    root = np.hypot(bid - base, 2 * noise * base)
    over = (bid - base + root) / 2 if bid >= base else 2 * (noise * base) ** 2 / (root + base - bid)
    own[_SCORE, ad], own[_RATE, ad], own[_BID, ad] = over * entries.weight[row], bid / root, bid
    own[_LOG, ad], own[_CHANCE, ad], own[_CHANCE_SLOPE, ad] = np.log(own[_SCORE, ad]), 1.0, 0.0
    if bid < entries.reserve[row]:
        gap = np.log(entries.reserve[row] / bid) / noise
        own[_CHANCE, ad] = np.exp(-gap * gap / (1 + gap)) if gap < _FAR else 0.0
        own[_CHANCE_SLOPE, ad] = own[_CHANCE, ad] * (1 - 1 / (1 + gap) ** 2) / noise


@kernel
def smoothed(
    pricing: Pricing,
    entries: Entries,
    searches: Floats,
    multiplier: Floats,
    noise: float,
    page: Page,
    out: Smoothed,
) -> None:
    slots, chance, logs = len(pricing.effect), page.ad[_CHANCE], page.ad[_LOG]
    for keyword in range(len(searches)):
        first, ads, unsure = entries.start[keyword], 0, 0
        for row in range(first, entries.start[keyword + 1]):
            bid, ad = entries.bid[row] * multiplier[entries.bidder[row]], row - first
            if bid > 0:
                _enter(pricing, entries, row, bid, noise, page, ad)
            if bid > 0 and chance[ad] > 0:
                _insert(page.by_score, ads, ad, logs)
                ads += 1
                if chance[ad] < 1:
                    _insert(page.by_chance, unsure, ad, chance)
                    unsure += 1
        last, least = -1, 1.0
        for taken in range(unsure + 1):
            absent = page.by_chance[taken] if taken < unsure else -1
            count = 0
            for ad in page.by_score[:ads]:
                if count > slots and logs[page.shown[slots]] - logs[ad] > _FAR * noise:
                    break
                present = chance[ad] == 1
                for earlier in page.by_chance[: taken if chance[ad] >= least else 0]:
                    present |= earlier == ad
                page.shown[count] = ad
                count += present
            rest = chance[absent] if absent >= 0 else 0.0
            draw = Draw(first, searches[keyword], least - rest, last, absent)
            _add_draw(pricing, entries, page, draw, count, noise, out)
            last, least = absent, rest
