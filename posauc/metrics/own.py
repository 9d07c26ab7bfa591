"""Evaluate a user's own metrics, which are functions of an outcome."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from posauc.agg.games import MAX_SCORED_BIDDERS, AnyAuction, as_tabulated
from posauc.agg.outcomes import expected, outcome_at
from posauc.agg.own_functions import numbers
from posauc.agg.scored import CLICKS, PAYMENT, UTILITY, VALUE
from posauc.agg.tabulated import TabulatedGame
from posauc.metrics.equilibria import Equilibria
from posauc.runtime.arrays import Array, Floats
from posauc.runtime.errors import PosaucError

MAX_OUTCOMES = 2_000_000
_BLOCK = 20_000
_FEW = 200  # Tabulating the game pays for more outcomes than this.


@dataclass(frozen=True)
class Outcome:
    """What an equilibrium gives each bidder, in expectation per search.

    In an experiment without a `top_value`, money is counted in increments.

    Attributes
    ----------
    clicks, values, payments, profits, qualities
        Arrays by bidder. `values` is the value of the bidder's clicks.
    slots
        By bidder and slot, the probability of that slot.
    best_welfare
        The optimal welfare, by which efficiency is divided.
    """

    clicks: Floats
    values: Floats
    payments: Floats
    slots: Floats = field(repr=False)
    qualities: Floats = field(repr=False)
    best_welfare: float = field(repr=False)

    @property
    def profits(self) -> Floats:
        return self.values - self.payments


OwnMetrics = Mapping[str, Callable[[Outcome], float]]


def _served(auction: AnyAuction, actions: Array) -> Floats:
    """Return the clicks, value, payment and chance of each slot, by [profile, bidder, column]."""
    if not isinstance(auction, TabulatedGame):
        return np.array([np.column_stack(outcome_at(auction, row)) for row in actions])
    served = auction.served(actions)
    slots = np.einsum("pqis,q->pis", served[..., UTILITY + 1 :], auction.shares)
    return np.concatenate((served[..., [CLICKS, VALUE, PAYMENT]].sum(axis=1), slots), axis=2)


def own_values(
    auction: AnyAuction,
    equilibria: Equilibria,
    metrics: OwnMetrics,
    welfare: float,
    unit: float = 1.0,
) -> dict[str, Floats]:
    """Return each of a user's metrics for each entry of `equilibria.weights()`.

    `welfare` is the optimal welfare, and `unit` is one increment in money.
    """
    rows = equilibria.pure.low
    setting = auction.setting
    if not (metrics and equilibria.solved):
        return {}
    if len(rows) > MAX_OUTCOMES:
        raise PosaucError(
            f"a metric of your own is called on each outcome, and this game has {len(rows):,}; the "
            f"limit is {MAX_OUTCOMES:,}. Use a coarser increment, or fewer bidders"
        )
    mixed = [np.column_stack(expected(auction, profile)) for profile in equilibria.mixed]
    if len(rows) > _FEW and not auction.large and setting.bidders <= MAX_SCORED_BIDDERS:
        auction = as_tabulated(auction)

    def measured(served: Floats) -> Floats:
        """Call each metric once on each distinct outcome."""
        flat = np.ascontiguousarray(served.reshape(len(served), -1))
        as_bytes = flat.view(np.dtype((np.void, flat.shape[1] * 8))).ravel()
        _, firsts, places = np.unique(as_bytes, return_index=True, return_inverse=True)
        distinct = np.zeros((len(firsts), setting.bidders, 3 + setting.slots))
        distinct[..., : served.shape[2]] = served[firsts]
        distinct[..., 1:3] *= unit
        distinct.flags.writeable = False
        shared = setting.quality.copy(), welfare * unit
        calls = [[Outcome(x[:, 0], x[:, 1], x[:, 2], x[:, 3:], *shared)] for x in distinct]
        values = [numbers(f"the metric {name}", metric, calls) for name, metric in metrics.items()]
        return np.array(values)[:, places]

    parts = [measured(_served(auction, rows[k : k + _BLOCK])) for k in range(0, len(rows), _BLOCK)]
    if mixed:
        parts.append(measured(np.array(mixed)))
    return dict(zip(metrics, np.hstack(parts), strict=True))
