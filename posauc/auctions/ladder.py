"""Rank every possible bid into integer levels, and price each level, in exact arithmetic.

Numbers count as the decimals they print as, so 3 x 0.1 ties with 1 x 0.3. Nothing after this
module compares scores.
"""

import math
from decimal import Decimal, localcontext
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from posauc.arrays import Ints, offsets
from posauc.auctions.rules import ROUNDINGS, Rules
from posauc.settings.setting import MAX_INCREMENTS, Setting

ABOVE_ANY_BID = MAX_INCREMENTS + 1


class Ladder(NamedTuple):
    """All bidders' actions end to end, each bidder's in rising order from its bid of 0.

    Bidder i owns the actions from `start[i]` up to `start[i + 1]`. A higher `level` ranks higher,
    equal levels tie at random, and level 0 stays out. With the next ad at level l, bidder i pays
    the lesser of its bid and `price[i, l]` per click.
    """

    start: Ints
    bid: Ints
    level: Ints
    price: Ints


def as_typed(number: float) -> Fraction:
    return Fraction(repr(float(number)))


def _squashed(quality: list[Fraction], squashing: float) -> list[Fraction]:
    """quality^s to 80 digits, with rational ratios (0.08^0.5 is twice 0.02^0.5) made exact."""
    if squashing == int(squashing):
        return [q ** int(squashing) for q in quality]
    weights: list[Fraction] = []
    for q in quality:
        with localcontext(prec=80):
            weight = Fraction((Decimal(q.numerator) / q.denominator) ** Decimal(repr(squashing)))
        for earlier in weights:
            ratio = (weight / earlier).limit_denominator(10**6)
            if abs(ratio * earlier - weight) * 10**60 < weight:
                weight = ratio * earlier
                break
        weights.append(weight)
    return weights


def _weights(setting: Setting, rules: Rules) -> list[tuple[bool, int]]:
    """Each bidder's (ranks first whatever it bids, whole-number weight)."""
    if rules.weighting == "none":
        return [(False, 1)] * setting.bidders
    weights = _squashed([as_typed(q) for q in setting.quality], rules.squashing)
    leaving = [Fraction(1)] * setting.bidders
    if rules.weighting == "cascade" and setting.continuation is not None:
        leaving = [1 - as_typed(c) for c in setting.continuation]
    weights = [w / (chance or 1) for w, chance in zip(weights, leaving, strict=True)]
    common = math.lcm(*(w.denominator for w in weights))
    return [(chance == 0, int(w * common)) for w, chance in zip(weights, leaving, strict=True)]


def _reserves(setting: Setting, rules: Rules) -> list[int]:
    if rules.reserve_kind == "per-click":
        return [min(rules.reserve, ABOVE_ANY_BID)] * setting.bidders
    return [min(math.ceil(rules.reserve / as_typed(q)), ABOVE_ANY_BID) for q in setting.quality]


def build_ladder(setting: Setting, rules: Rules) -> Ladder:
    weights, reserves = _weights(setting, rules), _reserves(setting, rules)
    bids = [
        [0, *range(reserve, math.ceil(highest) + 1)]
        for reserve, highest in zip(reserves, setting.value.max(axis=1), strict=True)
    ]
    # Lexicographic ties give every action a level of its own.
    ranks = [
        (first, bid * weight, -i if rules.ties == "lexicographic" else 0) if bid else None
        for i, (first, weight) in enumerate(weights)
        for bid in bids[i]
    ]
    rungs = sorted({rank for rank in ranks if rank})
    level_of = {rank: level for level, rank in enumerate([None, *rungs])}

    price = np.full((setting.bidders, len(rungs) + 1), ABOVE_ANY_BID, dtype=np.int64)
    if not rules.first_price:
        rounded = ROUNDINGS[rules.rounding]
        for i, (first, weight) in enumerate(weights):
            # Against a weight without bound, every ordinary score counts as 0.
            price[i, 1:] = [
                min(rounded(score * (tier == first), weight), ABOVE_ANY_BID)
                if tier <= first
                else ABOVE_ANY_BID
                for tier, score, _ in rungs
            ]
            price[i, 0] = 0
            np.maximum(price[i], reserves[i], out=price[i])
    return Ladder(
        start=offsets([len(own) for own in bids]),
        bid=np.array([bid for own in bids for bid in own], dtype=np.int64),
        level=np.array([level_of[rank] for rank in ranks], dtype=np.int64),
        price=price,
    )
