"""A user's market: a setting, with the names and the money that it came in."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from posauc.runtime.arrays import Floats
from posauc.runtime.errors import PosaucError, unknown
from posauc.settings.bidders import Bidder, check_bidders
from posauc.settings.distributions import MAX_PRIVATE_INCREMENTS, Distribution
from posauc.settings.setting import (
    MAX_BIDDERS,
    MAX_BIDDERS_WITH_FACTORS,
    MAX_INCREMENTS,
    MAX_SLOTS,
    Setting,
)

MAX_CLICKS = 10**12


class Query(NamedTuple):
    """Under broad match. `setting` is that of its `members`, the bidders who match it."""

    name: str
    share: float  # of the searches
    members: list[int]
    setting: Setting


@dataclass(frozen=True)
class Market:
    """`setting` counts money in units of `increment`. `notes` say what reading it had to guess."""

    names: tuple[str, ...]
    increment: Decimal
    setting: Setting
    notes: tuple[str, ...] = ()
    currency: str = ""
    bids: tuple[Decimal | str | None, ...] = ()  # as in `Bidder`
    no_values: str = (
        ""  # If bids stand in for the values, the error for any command that needs those.
    )
    distributions: tuple[Distribution | None, ...] = ()  # empty unless some value is private
    risk_aversion: tuple[float, ...] = ()  # per unit of money; empty unless some bidder has one
    utility: Callable[[float, float], float] | None = None  # of a click, from its value and price
    queries: tuple[Query, ...] = ()  # With several, `setting` has each bidder's highest value.
    rules: tuple[tuple[str, str | float], ...] = ()  # of its file, as options with amounts in money

    def own_bids(self) -> list[float]:
        for name, bid in zip(self.names, self.bids or [None], strict=False):
            if not isinstance(bid, Decimal):
                raise PosaucError(bid or f"{name} has no bid; give --bids, or a bid column")
        return [float(bid or 0) for bid in self.bids]

    def money(self, increments: float) -> float:
        return float(Decimal(repr(float(increments))) * self.increment)

    def increments(self, what: str, money: float) -> int:
        return in_increments(what, money, self.increment)


def in_increments(what: str, money: float, increment: Decimal) -> int:
    count = Decimal(repr(float(money))) / increment
    if not (count.is_finite() and count >= 0 and count == count.to_integral_value()):
        raise PosaucError(
            f"{what} is {money:g}; it must be a whole multiple of the increment, {increment:f}, "
            "and at least 0"
        )
    return int(count)


def _values(bidder: Bidder, slots: int, increment: Decimal) -> list[float]:
    values = bidder.value if isinstance(bidder.value, list) else [bidder.value] * slots
    if len(values) != slots:
        raise PosaucError(
            f"{bidder.place}: value lists {len(values)} amounts; it must be one amount, "
            f"or one for each of the {slots} slots"
        )
    largest = max(values, key=abs)
    if abs(largest) > MAX_INCREMENTS * increment:
        raise PosaucError(
            f"{bidder.place}: value is {largest}, which is over the limit of {MAX_INCREMENTS:,} "
            f"increments of {increment}; use a coarser increment"
        )
    if not isinstance(bidder.value, list):
        return [float(largest / increment)] * slots
    return [float(value / increment) for value in values]


def _factors(bidder: Bidder, names: list[str]) -> Floats:
    """A set of ads that is not listed takes the least factor among its listed subsets, or 1."""
    rivals = [name for name in names if name != bidder.name]
    listed: dict[int, float] = {}
    for above, factor in bidder.externalities:
        for name in above:
            if name not in rivals:
                raise PosaucError(f"{bidder.place}: {unknown('rival', name, rivals)}")
        mask = sum(1 << names.index(name) for name in set(above))
        if mask in listed:
            raise PosaucError(f"{bidder.place}: the set above, {above}, is listed twice")
        listed[mask] = float(factor)
    sets, factors = np.arange(1 << len(names)), np.ones(1 << len(names))
    factors[list(listed)] = list(listed.values())
    for j in range(len(names)):
        factors = np.minimum(factors, factors[sets & ~(1 << j)])
    factors[list(listed)] = list(listed.values())
    return factors


def _check_private(bidders: Sequence[Bidder], increment: Decimal) -> None:
    for bidder in bidders:
        if (
            isinstance(bidder.value, list)
            or bidder.continuation is not None
            or bidder.externalities
        ):
            raise PosaucError(
                f"{bidder.place}: where values are private, each bidder has one value for all "
                "slots, and there are no continuations or externalities"
            )
        if bidder.value > MAX_PRIVATE_INCREMENTS * increment:
            raise PosaucError(
                f"{bidder.place}: its value reaches {bidder.value:.4g}, and with private values "
                f"the limit is {MAX_PRIVATE_INCREMENTS:,} increments of {increment}; use a coarser "
                "increment"
            )


def build_market(
    source: str,
    bidders: Sequence[Bidder],
    effects: Sequence[Decimal],
    increment: Decimal,
    notes: Sequence[str] = (),
) -> Market:
    has_factors = any(bidder.externalities for bidder in bidders)
    most = MAX_BIDDERS_WITH_FACTORS if has_factors else MAX_BIDDERS
    if not 1 <= len(bidders) <= most:
        raise PosaucError(f"{source}: it has {len(bidders)} bidders; the limit is 1 to {most}")
    if not 1 <= len(effects) <= MAX_SLOTS:
        raise PosaucError(
            f"{source}: it has {len(effects)} position effects; the limit is 1 to {MAX_SLOTS}"
        )
    if not 1e-100 < float(increment) < 1e100:
        raise PosaucError(f"{source}: increment is {increment}; it must be an amount above 0")
    for slot, effect in enumerate(effects, 1):
        if not 0 <= effect <= MAX_CLICKS:
            raise PosaucError(
                f"{source}: position effect {slot} is {effect}; it is a probability or a count of "
                f"clicks, so it must be from 0 to {MAX_CLICKS:,}"
            )
    check_bidders(bidders)
    if any(bidder.distribution for bidder in bidders):
        _check_private(bidders, increment)
    cascade = any(bidder.continuation is not None for bidder in bidders)
    for bidder in bidders:
        if cascade and bidder.continuation is None:
            raise PosaucError(f"{bidder.place}: continuation is missing; give it for all or none")
    names = [bidder.name for bidder in bidders]
    setting = Setting(
        value=np.array([_values(bidder, len(effects), increment) for bidder in bidders]),
        quality=np.array([bidder.quality for bidder in bidders], float),
        effect=np.array(effects, float),
        continuation=np.array([b.continuation for b in bidders], float) if cascade else None,
        factor=np.array([_factors(bidder, names) for bidder in bidders]) if has_factors else None,
    )
    bids = tuple(bidder.bid for bidder in bidders)
    private = tuple(bidder.distribution for bidder in bidders)
    market = Market(tuple(names), increment, setting, tuple(notes), bidders[0].currency, bids)
    if any(bidder.risk_aversion for bidder in bidders):
        market = replace(market, risk_aversion=tuple(float(b.risk_aversion or 0) for b in bidders))
    return replace(market, distributions=private) if any(private) else market
