"""Bidders' weights, and the exact order of their multiples.

Numbers count as the decimals they print as, so 3 x 0.1 ties with 1 x 0.3.
"""

import math
from decimal import Decimal, localcontext
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from posauc.auctions.rules import Rules
from posauc.runtime.arrays import Array, Floats, Ints, offsets
from posauc.settings.setting import Setting

# Floats this close are ordered again in fractions.
_NEAR = 1e-13
# A squashed weight has 80 digits, and scores that agree to 60 are equal: 0.08^0.5 is 2 x 0.02^0.5.
_DIGITS, _SAME_DIGITS = 80, 60


class Weight(NamedTuple):
    """What a bid is multiplied by to give its score."""

    unbounded: bool  # It ranks above all ordinary weights, whatever the bids.
    size: Fraction


_PLAIN = Weight(False, Fraction(1))


@lru_cache(maxsize=4096)
def as_typed(number: float) -> Fraction:
    """Return the decimal that a float prints as, exactly."""
    return Fraction(Decimal(repr(float(number))))


def _power(quality: Fraction, squashing: float) -> Fraction:
    if squashing == int(squashing):
        return quality ** int(squashing)
    with localcontext(prec=_DIGITS):
        base = Decimal(quality.numerator) / quality.denominator
        return Fraction(base ** Decimal(repr(squashing)))


def weights_of(setting: Setting, rules: Rules) -> list[Weight]:
    """Return each bidder's exact weight.

    A weight that would divide by 0 is unbounded. Among its like, it ranks as without continuations.
    """
    mechanism, weights = rules.weighted, []
    if not (mechanism.uses_quality or mechanism.uses_continuation):
        return [_PLAIN] * setting.bidders
    passing = setting.continuation if mechanism.uses_continuation else None
    for k, quality in enumerate(setting.quality.tolist()):
        size = _power(as_typed(quality), rules.squashing)
        leaving = 1 if passing is None else 1 - as_typed(passing[k])
        try:
            weights.append(Weight(False, Fraction(mechanism.weight(size, leaving))))
        except ZeroDivisionError:
            weights.append(Weight(True, Fraction(mechanism.weight(size, 1))))
    return weights


def rough_weights(weights: list[Weight]) -> Floats:
    """Return floats in nearly the weights' proportions. Unbounded weights dwarf the others."""
    if all(weight is _PLAIN for weight in weights):
        return np.ones(len(weights))
    over, under = max(weight.size for weight in weights).as_integer_ratio()
    shares = [size.numerator * under / (size.denominator * over) for _, size in weights]
    return np.maximum(shares, 1e-140) * [1e150 if weight.unbounded else 1 for weight in weights]


def _whole_sizes(weights: list[Weight], most: int) -> Ints | None:
    """Return whole numbers in the weights' proportions, if `most` times each fits in 62 bits."""
    if any(weight.unbounded for weight in weights):
        return None
    common = 1
    for weight in weights:
        common = math.lcm(common, weight.size.denominator)
        if common.bit_length() > 200:
            return None
    whole = [weight.size.numerator * (common // weight.size.denominator) for weight in weights]
    shared = math.gcd(*whole)
    return None if (max(whole) // shared * most) >> 62 else np.array([w // shared for w in whole])


def whole_weights(weights: list[Weight], most: int) -> tuple[Ints, float]:
    """Return whole weights, of which `most` times each fits in 62 bits, and the share by which
    their proportions can be off.
    """
    whole = _whole_sizes(weights, most)
    if whole is not None:
        return whole, 0.0
    size, unbounded = rough_weights(weights), np.array([weight.unbounded for weight in weights])
    if unbounded.any() and not unbounded.all():  # Just large enough to rank first.
        size[unbounded] *= most * size[~unbounded].max() / size[unbounded].min()
    scaled = size / size.max() * ((1 << 62) // most - 1)
    return scaled.clip(1).astype(np.int64), float(1 / scaled.min())


def _settle(items: list[tuple[Weight, int]], inexact: bool) -> tuple[list[int], list[bool]]:
    """Return the exact order of a few (weight, multiple) pairs, and which exceed the one before."""
    keys = [(weight.unbounded, weight.size * multiple) for weight, multiple in items]
    order = sorted(range(len(keys)), key=keys.__getitem__)
    slack = Fraction(inexact, 10**_SAME_DIGITS)
    ranked = [keys[k] for k in order]
    rises = [a[0] != b[0] or b[1] - a[1] > slack * b[1] for a, b in pairwise(ranked)]
    return order, rises


def rank_multiples(weights: list[Weight], counts: Ints, inexact: bool) -> Array:
    """Rank the products k x weight, for k below each weight's count, from 0 up.

    Equal products get the same rank. Whole numbers settle the order where they fit in 62 bits.
    Otherwise floats do, and each run of near ties is ordered again in fractions.
    """
    if len(weights) == 1:
        return np.arange(counts[0], dtype=np.int32)
    owner = np.arange(len(weights), dtype=np.int32).repeat(counts)
    multiple = np.arange(len(owner)) - offsets(counts)[owner]
    whole = None if inexact else _whole_sizes(weights, int(counts.max()))
    if whole is not None:
        keys: Array = multiple * whole[owner]
        order = np.argsort(keys)
        rises = np.diff(keys[order]) > 0
    else:
        rough = rough_weights(weights)
        unbounded = np.array([weight.unbounded for weight in weights])
        keys = np.maximum(multiple * rough[owner], unbounded[owner] * 1e9)
        order = np.argsort(keys)
        keys = keys[order]
        rises = keys[1:] - keys[:-1] > _NEAR * keys[1:]
        # Below 1e-140 of the largest weight, floats say nothing.
        rises &= rough.min() > 1e-140
        edges = np.concatenate(([0], np.flatnonzero(rises) + 1, [len(keys)]))
        for run in np.flatnonzero((np.diff(edges) > 1) & (keys[edges[1:] - 1] > 0)).tolist():
            first, stop = edges[run], edges[run + 1]
            near = order[first:stop]
            pairs = zip(owner[near].tolist(), multiple[near].tolist(), strict=True)
            exact, rises[first : stop - 1] = _settle([(weights[w], k) for w, k in pairs], inexact)
            order[first:stop] = near[exact]
    rank = np.zeros(len(order), np.int32)
    rank[order[1:]] = np.cumsum(rises, dtype=np.int32)
    return rank
