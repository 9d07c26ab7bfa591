"""Define the setting, which is the one form that every valuation model and market takes."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from posauc.runtime.arrays import Array, Floats, Ints, set_sizes
from posauc.runtime.errors import PosaucError

MAX_BIDDERS = 1_000
# Listing equilibria tabulates clicks over all 2^n sets of bidders, and so do factors.
MAX_TABULATED_BIDDERS = 16
MAX_BIDDERS_WITH_FACTORS = 12
MAX_SLOTS = 100
# Up to the first, every bid is tabulated. Learners and the workflow need that.
MAX_TABULATED_INCREMENTS, MAX_INCREMENTS = 10_000, 1_000_000


class Size(NamedTuple):
    """The size of an instance is its bidders, its slots and its highest value in increments."""

    bidders: int
    slots: int
    increments: int


def check_max_bid(increments: int) -> None:
    if increments > MAX_INCREMENTS:
        raise PosaucError(f"max_bid is {increments:,} increments; the limit is {MAX_INCREMENTS:,}")


@cache
def _set_tables(bidders: int) -> tuple[Ints, Array]:
    """Return, for each set of ads, the position below it and whether each bidder is absent."""
    position_below = np.minimum(set_sizes(bidders), bidders - 1)
    is_absent = (np.arange(1 << bidders) >> np.arange(bidders)[:, None]) & 1 == 0
    return position_below, is_absent


@dataclass(frozen=True)
class Setting:
    """A setting is n bidders' values and click rates in m slots, with money in bid increments.

    Below the set S of ads, in position p = |S|, bidder i gets
    `quality[i] * effect[p] * prod(continuation[S]) * factor[i, S]` clicks, each worth
    `value[i, p]`. A setting without `continuation` and `factor` has no externalities.
    `slot_quality[i, p]`, if there is one, takes the place of `quality[i]` in that product.

    Attributes
    ----------
    value
        The value per click of each bidder in each slot, of shape (n, m).
    quality
        The click probability of each ad, of shape (n,).
    effect
        The position effect of each slot, of shape (m,).
    continuation
        The probability that a user reads on past each ad, of shape (n,), or None.
    factor
        The factor on each bidder's clicks, of shape (n, 2^n) with S as a bit mask, or None.
    slot_quality
        Each ad's quality in each slot, of shape (n, m), or None. Its first column is `quality`,
        which is what a mechanism ranks by.
    """

    value: Floats
    quality: Floats
    effect: Floats
    continuation: Floats | None = None
    factor: Floats | None = None
    slot_quality: Floats | None = None

    @property
    def bidders(self) -> int:
        return len(self.quality)

    @property
    def slots(self) -> int:
        return len(self.effect)

    @property
    def has_externalities(self) -> bool:
        return self.continuation is not None or self.factor is not None

    def _by_position(self, table: Floats) -> Floats:
        """Cut a table by bidder and slot, or pad it with zeros, to a column for each bidder."""
        if len(self.effect) >= len(table):
            return np.array(table[:, : len(table)], float, order="C")
        padded = np.zeros((self.bidders, self.bidders))
        padded[:, : self.slots] = table
        return padded

    def position_values(self) -> Floats:
        """Return the value per click by bidder and position, of shape (n, n)."""
        return self._by_position(self.value)

    def slot_clicks(self) -> Floats:
        """Return the clicks before externalities, of shape (n, m)."""
        quality = self.quality[:, None] if self.slot_quality is None else self.slot_quality
        return quality * self.effect

    def position_clicks(self) -> Floats:
        """Return the clicks before externalities, of shape (n, n), and 0 past the last slot."""
        return self._by_position(self.slot_clicks())

    def clicks(self) -> Floats:
        """Return each bidder's clicks below each set of ads, and 0 if the set includes it."""
        position, absent = _set_tables(self.bidders)
        table = self.position_clicks().take(position, axis=1)
        if self.continuation is not None:
            table *= np.multiply.reduce(np.where(absent, 1.0, self.continuation[:, None]))
        if self.factor is not None:
            table *= self.factor
        return table * absent

    def check(self, bidders: int, slots: int) -> None:
        """Raise unless this is a well-formed setting of the given size."""
        shapes = {
            "value": (bidders, slots),
            "quality": (bidders,),
            "effect": (slots,),
            "continuation": (bidders,),
            "factor": (bidders, 1 << min(bidders, MAX_TABULATED_BIDDERS)),
        }
        for field, shape in shapes.items():
            array = getattr(self, field)
            if array is None:
                continue
            if array.shape != shape:
                raise PosaucError(f"{field} has shape {array.shape}; it must have shape {shape}")
            if not np.isfinite(array).all():
                raise PosaucError(f"{field} holds a number that is not finite")
            if field != "value" and not ((array >= 0) & (array <= 1)).all():
                raise PosaucError(f"{field} is a probability, so it must be between 0 and 1")
        if not (self.quality > 0).all():
            raise PosaucError("quality must be above 0")
