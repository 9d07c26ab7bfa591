"""Describe private values, which are independent draws that only their bidder sees."""

import math
from decimal import Decimal
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from posauc.runtime.arrays import Floats
from posauc.runtime.errors import PosaucError

MAX_PRIVATE_INCREMENTS, MAX_LISTED = 2_000, 2_000
# A log-normal or exponential value is cut off where this share of it lies above.
TAIL = 0.001


class Values(NamedTuple):
    """A bidder's possible values rise, are in increments, and each have a probability above 0."""

    value: Floats
    chance: Floats


class Distribution(NamedTuple):
    """A private value's distribution is a `kind` with its `numbers`, which are in money.

    The numbers are (low, high) for "uniform", (median, sd of the logarithm) for "lognormal",
    (mean,) for "exponential", and the values for "listed", whose probabilities are `chances`.
    """

    kind: str
    numbers: tuple[Decimal, ...]
    chances: tuple[Decimal, ...] = ()

    @property
    def top(self) -> Decimal:
        """Return the highest value, after an unbounded distribution has lost its `TAIL`."""
        if self.kind == "exponential":
            return self.numbers[0] * Decimal(-math.log(TAIL))
        if self.kind != "lognormal":
            return max(self.numbers)
        return self.numbers[0] * Decimal(
            math.exp(NormalDist().inv_cdf(1 - TAIL) * float(self.numbers[1]))
        )

    def __str__(self) -> str:
        first, last = self.numbers[0], self.numbers[-1]
        if self.kind == "uniform":
            return f"uniform from {first:f} to {last:f}"
        if self.kind == "exponential":
            return f"exponential, mean {first:f}"
        if self.kind == "listed":
            return f"one of {len(self.numbers)}, from {min(self.numbers):f} to {self.top:f}"
        return f"log-normal, median {first:f}, sd {last:f}"

    def check(self, place: str) -> None:
        """Raise unless the numbers suit the kind. `place` names them in the message."""
        numbers, chances = self.numbers, self.chances
        if not numbers or min(numbers) < 0 or max(numbers) > 10**100:
            raise PosaucError(f"{place} needs amounts that are finite and at least 0")
        if self.kind == "uniform" and not (len(numbers) == 2 and numbers[0] <= numbers[1]):
            raise PosaucError(
                f"{place}: uniform takes its two ends, the lower first, such as [0, 1]"
            )
        if self.kind == "lognormal" and not (numbers[0] > 0 and numbers[1] <= 5):
            raise PosaucError(
                f"{place}: lognormal needs a median above 0, and an sd, of the logarithm, of at "
                "most 5"
            )
        if self.kind == "exponential" and not (len(numbers) == 1 and numbers[0] > 0):
            raise PosaucError(f"{place}: exponential needs one mean, above 0")
        if self.kind == "listed" and len(chances) != len(numbers):
            raise PosaucError(
                f"{place} has {len(numbers)} values and {len(chances)} probabilities; give one "
                "for each"
            )
        if self.kind == "listed" and (min(chances) < 0 or abs(float(sum(chances) - 1)) > 0.005):
            raise PosaucError(
                f"{place}: its probabilities sum to {sum(chances):g}; they must be at least 0, "
                "and sum to 1"
            )

    def on_grid(self, increment: Decimal) -> Values:
        """Return the values in increments. All but listed values are rounded to the nearest."""
        first, last = (float(number / increment) for number in (self.numbers[0], self.numbers[-1]))
        if self.kind == "listed":
            return merged(
                np.array([float(x / increment) for x in self.numbers]),
                np.array(self.chances, float),
            )
        top = round(float(self.top / increment))
        if self.kind == "exponential":
            return _by_cells(-np.expm1(-(np.arange(top) + 0.5) / first))
        if (self.kind == "uniform" and first == last) or not self.numbers[1]:
            return Values(np.array([first]), np.ones(1))
        if self.kind == "lognormal":
            return lognormal(first, float(self.numbers[1]), top)
        return _by_cells(((np.arange(top) + 0.5 - first) / (last - first)).clip(0, 1))


def listed(values: tuple[Decimal, ...], chances: tuple[Decimal, ...] | None) -> Distribution:
    """Return a distribution over the values. Without `chances`, all are equally likely."""
    if chances is None:
        chances = tuple(1 / Decimal(len(values)) for _ in values)
    return Distribution("listed", values, chances)


def merged(value: Floats, chance: Floats) -> Values:
    """Sort the values, merge equal ones, drop impossible ones, and normalise the probabilities."""
    is_possible = chance > 1e-15
    distinct, index = np.unique(value[is_possible], return_inverse=True)
    total = np.bincount(index, chance[is_possible])
    return Values(distinct.astype(float), total / total.sum())


def _by_cells(below: Floats) -> Values:
    """Return whole values, given the probability `below[k]` of a value under k + 1/2.

    The remaining probability goes to the next increment.
    """
    return merged(np.arange(len(below) + 1.0), np.diff(below, prepend=0, append=1))


def uniform(top: int) -> Values:
    """Return a uniform value from 0 to `top`, rounded to whole increments."""
    return _by_cells((np.arange(top) + 0.5) / top)


def lognormal(median: float, sd: float, top: int) -> Values:
    """Return a log-normal value, rounded to whole increments and capped at `top`."""
    law = NormalDist(math.log(median), max(sd, 1e-9))
    return _by_cells(np.array([law.cdf(math.log(k + 0.5)) for k in range(top)]))
