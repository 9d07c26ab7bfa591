"""Build and check a user's market, which is a setting with its names and its unit of money."""

import math
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from posauc.runtime.arrays import Floats
from posauc.runtime.errors import PosaucError, unknown
from posauc.settings.distributions import MAX_PRIVATE_INCREMENTS, Distribution
from posauc.settings.setting import (
    MAX_BIDDERS,
    MAX_BIDDERS_WITH_FACTORS,
    MAX_INCREMENTS,
    MAX_SLOTS,
    Setting,
)

MAX_CLICKS = 10**12
MAX_QUERIES = 50
MAX_NAME = 200


class BidderEntry(NamedTuple):
    """This is one bidder's row or entry in a user's file, with its amounts still in money."""

    place: str  # the file and row, for messages
    name: str
    value: Decimal | list[Decimal]  # money per click: one amount, or one for each slot
    quality: Decimal
    continuation: Decimal | None = None
    externalities: Sequence[tuple[list[str], Decimal]] = ()
    bid: Decimal | str | None = None  # or what is wrong with the column of bids
    currency: str = ""
    distribution: Distribution | None = None  # of a private value; `value` is then its top
    risk_aversion: Decimal | None = None  # per unit of money
    query: str = ""  # Under broad match, this is one of its rows.
    searches: Decimal | None = None  # of that query
    slot_quality: Sequence[Decimal] = ()  # if it differs by slot; `quality` is then the first


class Query(NamedTuple):
    """Under broad match, a query has a setting of its own, among the `members` who match it."""

    name: str
    share: float  # of the searches
    members: list[int]
    setting: Setting


@dataclass(frozen=True)
class Market:
    """A market is the bidders and slots of one keyword, as `read_market` or `make_market` gives it.

    Attributes
    ----------
    names
        The bidders' names, in the order of every array.
    increment
        The amount of money between two allowed bids.
    setting
        The values and click rates, with money counted in increments.
    notes
        What the reader of the market had to assume.
    currency
        The symbol or code that the amounts came with, if any.
    bids
        Each bidder's current bid, or None, or what is wrong with the column of bids.
    no_values
        If bids stand in for the values, the error for any command that needs values.
    distributions
        Each bidder's distribution of values. It is empty unless some value is private.
    risk_aversion
        Each bidder's risk aversion per unit of money. It is empty unless some bidder has one.
    utility
        The utility of a click, as a function of its value and its price.
    queries
        The queries under broad match. `setting` then has each bidder's highest value.
    rules
        The auction's rules that the file gave, as options with amounts in money.
    """

    names: tuple[str, ...]
    increment: Decimal
    setting: Setting
    notes: tuple[str, ...] = ()
    currency: str = ""
    bids: tuple[Decimal | str | None, ...] = ()
    no_values: str = ""
    distributions: tuple[Distribution | None, ...] = ()
    risk_aversion: tuple[float, ...] = ()
    utility: Callable[[float, float], float] | None = None
    queries: tuple[Query, ...] = ()
    rules: tuple[tuple[str, str | float], ...] = ()

    def own_bids(self) -> list[float]:
        """Return the bids that came with the market, in money. Raise if one is missing."""
        for name, bid in zip(self.names, self.bids or [None], strict=False):
            if not isinstance(bid, Decimal):
                raise PosaucError(bid or f"{name} has no bid; give --bids, or a bid column")
        return [float(bid or 0) for bid in self.bids]

    def money(self, increments: float) -> float:
        """Convert increments to money, without the rounding error of binary numbers."""
        return float(Decimal(repr(float(increments))) * self.increment)

    def increments(self, what: str, money: float) -> int:
        """Convert money to whole increments. `what` names the amount in an error."""
        return in_increments(what, money, self.increment)


def in_increments(what: str, money: float, increment: Decimal) -> int:
    """Convert money to increments. Raise unless that is a whole number of at least 0."""
    count = Decimal(repr(float(money))) / increment
    if not (count.is_finite() and count >= 0 and count == count.to_integral_value()):
        raise PosaucError(
            f"{what} is {money:g}; it must be a whole multiple of the increment, {increment:f}, "
            "and at least 0"
        )
    return int(count)


def check_probability(place: str, number: Decimal) -> None:
    if not 0 <= number <= 1:
        raise PosaucError(f"{place} is {number}; it is a probability, so it must be from 0 to 1")


def _check_bidder(bidder: BidderEntry) -> None:
    place = bidder.place
    if not bidder.name.strip():
        raise PosaucError(f"{place}: name is missing")
    if len(bidder.name) > MAX_NAME:
        raise PosaucError(f"{place}: name is longer than the limit of {MAX_NAME} characters")
    if not (float(bidder.quality) > 0 and bidder.quality <= 1):
        raise PosaucError(
            f"{place}: quality is {bidder.quality}; it is a click probability, "
            "so it must be above 0 and at most 1"
        )
    if isinstance(bidder.value, Decimal) and not 0 <= float(bidder.value) < math.inf:
        raise PosaucError(f"{place}: value is {bidder.value}; it must be finite and at least 0")
    if not abs(float(bidder.risk_aversion or 0)) < 10**9:
        raise PosaucError(f"{place}: risk_aversion is {bidder.risk_aversion}; it must be under 1e9")
    if bidder.continuation is not None:
        check_probability(f"{place}: continuation", bidder.continuation)
    for quality in bidder.slot_quality:
        check_probability(f"{place}: quality", quality)
    for _, factor in bidder.externalities:
        check_probability(f"{place}: factor", factor)


def check_bidders(bidders: Sequence[BidderEntry]) -> None:
    """Raise if a bidder has an impossible number, or if a name is missing or repeated."""
    seen: dict[tuple[str, str], str] = {}
    for bidder in bidders:
        _check_bidder(bidder)
        name = unicodedata.normalize("NFC", bidder.name), bidder.query
        if name in seen:
            raise PosaucError(
                f"{bidder.place}: the name {bidder.name!r} is repeated from {seen[name]}; "
                "each bidder needs its own"
            )
        seen[name] = bidder.place.rpartition(", ")[2]


def _values(bidder: BidderEntry, slots: int, increment: Decimal) -> list[float]:
    """Return the bidder's value per click in each slot, in increments."""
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
    if not isinstance(bidder.value, list):  # One division is enough.
        return [float(largest / increment)] * slots
    return [float(value / increment) for value in values]


def _slot_qualities(bidders: Sequence[BidderEntry], slots: int) -> Floats | None:
    """Return the qualities by bidder and slot, or None if each bidder has just one."""
    for bidder in bidders:
        if len(bidder.slot_quality) not in (0, slots):
            raise PosaucError(
                f"{bidder.place}: quality lists {len(bidder.slot_quality)} numbers; it must be one "
                f"number, or one for each of the {slots} slots"
            )
    if all(len(set(bidder.slot_quality)) < 2 for bidder in bidders):
        return None
    return np.array([bidder.slot_quality or [bidder.quality] * slots for bidder in bidders], float)


def _factors(bidder: BidderEntry, names: list[str]) -> Floats:
    """Return the factor on the bidder's clicks below each set of ads, by its bit mask.

    A set that is not listed takes the least factor among its listed subsets, or 1.
    """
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
    sets = np.arange(1 << len(names))
    factors = np.ones(len(sets))
    factors[list(listed)] = list(listed.values())
    for rival in range(len(names)):
        factors = np.minimum(factors, factors[sets & ~(1 << rival)])
    # A set that is listed keeps its own factor, even if a subset has a lower one.
    factors[list(listed)] = list(listed.values())
    return factors


def _check_private(bidders: Sequence[BidderEntry], increment: Decimal) -> None:
    """Raise if the bidders have something that the model of private values lacks."""
    for bidder in bidders:
        if (
            isinstance(bidder.value, list)
            or bidder.slot_quality
            or bidder.continuation is not None
            or bidder.externalities
        ):
            raise PosaucError(
                f"{bidder.place}: where values are private, each bidder has one value and one "
                "quality for all slots, and there are no continuations or externalities"
            )
        if bidder.value > MAX_PRIVATE_INCREMENTS * increment:
            raise PosaucError(
                f"{bidder.place}: its value reaches {bidder.value:.4g}, and with private values "
                f"the limit is {MAX_PRIVATE_INCREMENTS:,} increments of {increment}; use a coarser "
                "increment"
            )


def build_market(
    source: str,
    bidders: Sequence[BidderEntry],
    effects: Sequence[Decimal],
    increment: Decimal,
    notes: Sequence[str] = (),
) -> Market:
    """Check and build the market of one query. `source` names it in messages."""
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
        slot_quality=_slot_qualities(bidders, len(effects)),
    )
    bids = tuple(bidder.bid for bidder in bidders)
    private = tuple(bidder.distribution for bidder in bidders)
    market = Market(tuple(names), increment, setting, tuple(notes), bidders[0].currency, bids)
    if any(bidder.risk_aversion for bidder in bidders):
        market = replace(market, risk_aversion=tuple(float(b.risk_aversion or 0) for b in bidders))
    return replace(market, distributions=private) if any(private) else market


def _searches(query: str, rows: Sequence[BidderEntry]) -> Decimal:
    """Return the count of searches on which a query's rows agree, or 1 if they give none."""
    counts = [(row.place, row.searches) for row in rows if row.searches is not None]
    if not counts:
        return Decimal(1)
    first_count = counts[0][1]
    for place, count in counts:
        if count != first_count:
            raise PosaucError(
                f"{place}: {query!r} has {count} searches here, and {first_count} before; "
                "a query has one count"
            )
        if not 0 < float(count) < 1e100:
            raise PosaucError(f"{place}: {query!r} has {count} searches; they must be above 0")
    return first_count


def _strongest(rows: Sequence[BidderEntry]) -> BidderEntry:
    """Return a bidder's row with the highest value, with its one bid and its one risk aversion."""
    best = max(rows, key=lambda row: max(row.value) if isinstance(row.value, list) else row.value)
    aversions = {row.risk_aversion for row in rows} - {None}
    if len(aversions) > 1:
        raise PosaucError(f"{rows[-1].place}: {best.name} has more than one risk_aversion")
    bids = {row.bid for row in rows} - {None}
    if len(bids) > 1:  # This is an error only for a command that needs the bids.
        bids = {f"{best.name} has several bids, and under broad match it makes one"}
    return best._replace(bid=next(iter(bids), None), risk_aversion=next(iter(aversions), None))


def market_of(
    source: str,
    rows: Sequence[BidderEntry],
    effects: Sequence[Decimal],
    increment: Decimal,
    notes: Sequence[str] = (),
) -> Market:
    """Build a market from a row for each bidder, or for each bidder and query.

    With several queries the market is one of broad match: one bid enters the auctions of them all.
    """
    by_query: dict[str, list[BidderEntry]] = {}
    by_name: dict[str, list[BidderEntry]] = {}
    for row in rows:
        by_query.setdefault(row.query, []).append(row)
        by_name.setdefault(row.name, []).append(row)
    if len(by_query) < 2:
        return build_market(source, rows, effects, increment, notes)
    if len(by_query) > MAX_QUERIES:
        raise PosaucError(f"{source}: it has {len(by_query):,} queries; the limit is {MAX_QUERIES}")
    for row in rows:
        if not row.query:
            raise PosaucError(f"{row.place}: query is missing")
        if row.slot_quality:
            raise PosaucError(f"{row.place}: under broad match, give one quality for all slots")
        if row.distribution or row.externalities or row.continuation is not None:
            raise PosaucError(
                f"{row.place}: under broad match values are known, and there are no continuations "
                "or externalities"
            )
    check_bidders(rows)
    market = build_market(source, [*map(_strongest, by_name.values())], effects, increment, notes)
    searches = {query: _searches(query, matches) for query, matches in by_query.items()}
    if all(row.searches is None for row in rows):
        market = replace(market, notes=(*notes, f"{source}: every query has as many searches"))
    queries = []
    for query, matches in by_query.items():
        matches.sort(key=lambda row: market.names.index(row.name))
        share = float(searches[query] / sum(searches.values()))
        members = [market.names.index(row.name) for row in matches]
        setting = build_market(source, matches, effects, increment).setting
        queries.append(Query(query, share, members, setting))
    return replace(market, queries=tuple(queries))
