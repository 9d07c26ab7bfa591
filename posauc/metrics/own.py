"""Evaluate a user's own metrics and filters, which are functions of an outcome."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from posauc.agg.games import AnyAuction, as_tabulated
from posauc.agg.outcomes import bids_in, expected, outcome_at
from posauc.agg.own_functions import numbers
from posauc.agg.scored import CLICKS, PAYMENT, UTILITY, VALUE
from posauc.agg.tabulated import TabulatedGame
from posauc.metrics.equilibria import Equilibria
from posauc.runtime.arrays import Array, Floats, Ints, offsets
from posauc.runtime.errors import PosaucError
from posauc.solvers.boxes import Boxes

MAX_OUTCOMES = 2_000_000
_BLOCK = 20_000
_BATCH = 250  # So few outcomes are freed before Python's garbage collector looks at them.
# Tabulating the game pays for more than a few outcomes, unless it has too many prices for each.
_FEW = 200
_PRICES_PER_OUTCOME = 500


class _Outcomes(NamedTuple):
    """The outcomes of a block of equilibria."""

    fields: dict[str, Floats]  # each by [equilibrium, bidder], and `slots` then by slot
    fields_read: set[str]  # by the user's functions, in this block or an earlier one
    qualities: Floats
    best_welfare: float

    def distinct(self) -> tuple[Ints, Ints]:
        """Group the rows by the fields read. Return a row of each group, and each row's group."""
        count = len(self.fields["bids"])
        columns = [self.fields[name].reshape(count, -1) for name in sorted(self.fields_read)]
        flat = np.ascontiguousarray(np.hstack(columns or [np.zeros((count, 1))]))
        as_bytes = flat.view(np.dtype((np.void, flat[0].nbytes))).ravel()
        return np.unique(as_bytes, return_index=True, return_inverse=True)[1:]


class Outcome:
    """What an equilibrium gives each bidder, in expectation per search.

    In an experiment without a `top_value`, money is counted in increments.

    Attributes
    ----------
    clicks, values, payments, profits, qualities
        Arrays by bidder. `values` is the value of the bidder's clicks.
    bids
        Each bidder's bid per click, which is 0 if it stays out. If it mixes, this is the mean.
    slots
        By bidder and slot, the probability of that slot.
    best_welfare
        The optimal welfare, by which efficiency is divided.
    """

    # There can be millions, so an outcome is only a row number until a field is read.
    __slots__ = ("_block", "_row")

    def __init__(self, block: _Outcomes, row: int) -> None:
        self._block = block
        self._row = row

    def _read(self, name: str) -> Floats:
        self._block.fields_read.add(name)
        return self._block.fields[name][self._row]

    @property
    def clicks(self) -> Floats:
        return self._read("clicks")

    @property
    def values(self) -> Floats:
        return self._read("values")

    @property
    def payments(self) -> Floats:
        return self._read("payments")

    @property
    def profits(self) -> Floats:
        return self._read("profits").copy()

    @property
    def bids(self) -> Floats:
        return self._read("bids")

    @property
    def slots(self) -> Floats:
        return self._read("slots")

    @property
    def qualities(self) -> Floats:
        return self._block.qualities

    @property
    def best_welfare(self) -> float:
        return self._block.best_welfare

    def __repr__(self) -> str:
        return (
            f"Outcome(clicks={self.clicks!r}, values={self.values!r}, payments={self.payments!r})"
        )


OwnMetrics = Mapping[str, Callable[[Outcome], float]]


def profit(outcome: Outcome) -> float:
    """Return the advertisers' profit, as a share of the optimal welfare."""
    return float(outcome.profits.sum()) / outcome.best_welfare


def _served(auction: AnyAuction, actions: Array) -> Floats:
    """Return the clicks, value, payment and chance of each slot, by [profile, bidder, column]."""
    if not isinstance(auction, TabulatedGame):
        return np.array([np.column_stack(outcome_at(auction, row)) for row in actions])
    served = auction.served(actions)
    slots = np.einsum("pqis,q->pis", served[..., UTILITY + 1 :], auction.shares)
    return np.concatenate((served[..., [CLICKS, VALUE, PAYMENT]].sum(axis=1), slots), axis=2)


def _fields(served: Floats, bids: Floats, slots: int, unit: float) -> dict[str, Floats]:
    """Return the fields of many outcomes, in money, from the columns of `_served`."""
    padded = np.zeros((*served.shape[:2], 3 + slots))
    padded[..., : served.shape[2]] = served
    padded[..., 1:3] *= unit
    padded.flags.writeable = bids.flags.writeable = False
    values, payments = padded[..., 1], padded[..., 2]
    return {
        "clicks": padded[..., 0],
        "values": values,
        "payments": payments,
        "profits": values - payments,
        "bids": bids,
        "slots": padded[..., 3:],
    }


def bids_in_money(auction: AnyAuction, actions: Array, unit: float) -> Floats:
    """Return the bids of actions that are numbered end to end. `unit` is one increment in money."""
    numerator, denominator = Decimal(f"{unit:.15g}").as_integer_ratio()
    return bids_in(auction, actions) * float(numerator) / float(denominator)


def profile_blocks(pure: Boxes, size: int) -> Iterator[tuple[int, Boxes, Ints, Array]]:
    """Spell out a list in blocks of at most `size` profiles.

    Each block has the number of its first row, its rows, the row of each profile among those, and
    the profiles.
    """
    for first_row in range(0, pure.rows, size):
        boxes = pure.at(np.arange(first_row, min(first_row + size, pure.rows)))
        starts = offsets(boxes.sizes.astype(np.int64))
        for first in range(0, int(starts[-1]), size):
            indices = np.arange(first, min(first + size, starts[-1]))
            rows = starts.searchsorted(indices, "right") - 1
            profiles = boxes.low[rows]
            # A profile's place in its row is a number with one digit for each bidder.
            place = indices - starts[rows]
            for i in np.flatnonzero(boxes.extra.any(axis=0))[::-1]:
                place, digit = np.divmod(place, boxes.extra[rows, i].astype(np.int64) + 1)
                profiles[:, i] += digit.astype(profiles.dtype)
            spanned = Boxes(*(part[rows[0] : rows[-1] + 1] for part in boxes))
            yield first_row + int(rows[0]), spanned, rows - rows[0], profiles


def _check_count(count: int, what: str) -> None:
    if count > MAX_OUTCOMES:
        raise PosaucError(
            f"a metric or filter of your own is called on each {what}, and this game has "
            f"{count:,}; the limit is {MAX_OUTCOMES:,}. Use a coarser increment, or fewer bidders"
        )


def evaluated(
    auction: AnyAuction,
    equilibria: Equilibria,
    evaluate: Callable[[Sequence[Sequence[Outcome]]], Array],
    welfare: float,
    unit: float,
) -> tuple[Equilibria, Array]:
    """Return the equilibria, and what `evaluate` gives by [function, entry of their `weights()`].

    Outcomes that agree in every field that the functions read are evaluated once in each block. The
    profiles of a row differ only in their bids. So if those are read, the equilibria come back with
    one row for each profile.
    """
    setting = auction.setting
    pure = equilibria.pure
    _check_count(pure.rows, "outcome")
    game = auction
    if auction.small and pure.rows > max(_FEW, int(auction.start[-1]) ** 2 / _PRICES_PER_OUTCOME):
        with suppress(PosaucError):  # A game that is too large for a table is served row by row.
            game = as_tabulated(auction)
    qualities = setting.quality.copy()
    fields_read: set[str] = set()

    def on_outcomes(served: Floats, bids: Floats) -> Array:
        block = _Outcomes(
            _fields(served, bids, setting.slots, unit), fields_read, qualities, welfare * unit
        )
        while True:
            grouped_by = len(fields_read)
            rows, groups = block.distinct()
            batches = np.split(rows, range(_BATCH, len(rows), _BATCH))
            calls = ([(Outcome(block, row),) for row in batch.tolist()] for batch in batches)
            results = np.hstack([*map(evaluate, calls)])
            # A field that was read for the first time may differ within a group.
            if len(fields_read) == grouped_by or len(rows) == len(groups):
                return results[:, groups]

    def bids_at(profiles: Array) -> Floats:
        return bids_in_money(auction, auction.start[:-1] + profiles, unit)

    parts = []
    for first in range(0, pure.rows, _BLOCK):
        rows = pure.low[first : first + _BLOCK]
        parts.append(on_outcomes(_served(game, rows), bids_at(rows)))
        if "bids" in fields_read:
            break
    if "bids" in fields_read:
        _check_count(pure.total(), "equilibrium if it reads bids")
        parts, spelt_out = [], []
        for _, boxes, rows, profiles in profile_blocks(pure, _BLOCK):
            parts.append(on_outcomes(_served(game, boxes.low)[rows], bids_at(profiles)))
            spelt_out.append(profiles)
        equilibria = replace(equilibria, pure=Boxes.of(np.concatenate(spelt_out)))
    for profile in equilibria.mixed:
        every_bid = bids_in_money(auction, np.arange(len(profile)), unit)
        mean_bids = np.add.reduceat(profile * every_bid, auction.start[:-1])
        served = np.column_stack(expected(auction, profile))
        parts.append(on_outcomes(served[None], mean_bids[None]))
    return equilibria, np.hstack(parts)


def own_values(
    auction: AnyAuction,
    equilibria: Equilibria,
    metrics: OwnMetrics,
    welfare: float,
    unit: float = 1.0,
) -> tuple[Equilibria, dict[str, Floats]]:
    """Return the equilibria as `evaluated` does, and each of a user's metrics for each of them.

    `welfare` is the optimal welfare, and `unit` is one increment in money.
    """
    if not (metrics and equilibria.solved and welfare > 0):
        return equilibria, {}

    def measure(calls: Sequence[Sequence[Outcome]]) -> Floats:
        return np.array([numbers(f"the metric {name}", metrics[name], calls) for name in metrics])

    equilibria, values = evaluated(auction, equilibria, measure, welfare, unit)
    return equilibria, dict(zip(metrics, values, strict=True))
