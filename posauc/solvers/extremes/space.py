"""Compute what the search knows of an auction before it starts: orders, twins and bounds."""

from typing import NamedTuple

import numpy as np

from posauc.auctions.arrays import AuctionArrays
from posauc.auctions.bid_grid import levels_of
from posauc.runtime.arrays import Array, Floats, Ints
from posauc.solvers.result import NO_ENVY, PURE_TOLERANCE

# Where a smaller share of users than this may reach a slot, missing it can be within the tolerance.
_LEAST_REACH = 1e-9


class Space(NamedTuple):
    """Facts about the bidders. Arrays with a first axis of 2 are for welfare, then for clicks.

    Twins are bidders with the same numbers, so only one order of them is searched.
    """

    top_level: Ints  # [bidder]
    strongest: Ints  # the bidders by falling `top_level`
    common_top: Array  # [bidder, bidder]: their highest shared level, or -1 until it is needed
    twin: Ints  # [bidder]: the previous bidder with the same numbers, or -1
    twins_left: Ints  # [bidder]: itself and its later twins
    sure_slot_level: Ints  # [bidder]: while the last slot's score is lower, it surely has a slot
    by_sure_slot_level: Ints  # the bidders by falling `sure_slot_level`
    least_reach: float  # `sure_slot_level` holds where at least this share of users reach that slot
    by_continuation: Ints  # the bidders by rising continuation
    size: Floats  # [2, bidder]: its most in any position, before externalities
    largest: Ints  # [2, place]: the bidders by falling `size`
    most_shape: Floats  # [2, position]: no bidder gets a larger share of its size here or below
    least_shape: Floats  # [2, position]: nor a smaller one here or above
    optimum: Floats  # [2]
    envy_slack: float  # the envy that a bidder may have; negative where envy is allowed


def without_dead_slots(arrays: AuctionArrays) -> AuctionArrays:
    """Drop the last slots if they get no clicks, since that is no different from having none."""
    live = np.flatnonzero(arrays.position_clicks.any(axis=0))
    return arrays._replace(slots=int(live[-1]) + 1 if len(live) else 1)


def _twins(arrays: AuctionArrays) -> tuple[Ints, Ints]:
    """Return `Space.twin` and `Space.twins_left`. Nobody is a twin where identity matters."""
    n = len(arrays.scale)
    twin = np.full(n, -1)
    left = np.ones(n, np.int64)
    if arrays.lexicographic or arrays.factor.size:
        return twin, left
    grid = arrays.grid
    latest = dict[bytes, int]()
    columns = (arrays.value, arrays.position_clicks, arrays.continuation, grid.rough_weight)
    ends = levels_of(grid, grid.start[1:] - 1), np.diff(grid.start)
    for i, row in enumerate(np.column_stack((*columns, *ends))):
        twin[i] = latest.get(row.tobytes(), -1)
        latest[row.tobytes()] = i
    for i in np.flatnonzero(twin >= 0)[::-1]:
        left[twin[i]] = left[i] + 1
    return twin, left


def _sure_slot_levels(arrays: AuctionArrays, least_reach: float) -> Ints:
    """Return for each bidder the level of the last slot below which it surely has a slot.

    A loser, or a member of a tie that runs past the last slot, can bid one increment more. With
    that tie starting in position p and r slots left, it has at most 1 / (r + 1) of what those slots
    pay, and would get all of some slot down to p. So it stays only if its bid is close to its
    value.
    """
    m = arrays.slots
    grid = arrays.grid
    clicks = arrays.position_clicks[:, :m]
    value = arrays.value[:, :m]
    sure_clicks = np.minimum.accumulate(clicks, axis=1)
    sure_value = np.minimum.accumulate(value, axis=1) - 1 - arrays.markup
    shared = clicks[:, ::-1].cumsum(axis=1)[:, ::-1] / np.arange(m + 1, 1, -1)
    best_value = np.maximum.accumulate(value[:, ::-1], axis=1)[:, ::-1]
    slack = 2 * PURE_TOLERANCE * arrays.scale[:, None] / least_reach
    with np.errstate(divide="ignore", invalid="ignore"):
        as_loser = sure_value - slack / sure_clicks
        in_tie = (sure_clicks * sure_value - shared * best_value - slack) / (sure_clicks - shared)
    if not arrays.lexicographic:
        as_loser = np.where(sure_clicks > shared * 1.001, np.minimum(as_loser, in_tie), -np.inf)
    outbids_until = np.nan_to_num(as_loser.min(axis=1) - 1e-6, nan=-2).clip(-2, 1e6)
    action = grid.first + np.floor(outbids_until).astype(np.int64) + 1 - grid.reserve
    action = np.minimum(action, grid.start[1:] - 1)
    has_level = (action >= grid.first) & (arrays.factor.size == 0)
    return np.where(has_level, levels_of(grid, action.clip(0)), 0)


def _descending(keys: Array) -> Ints:
    """Sort by falling keys. Twins stay in their order, which the search relies on."""
    return np.argsort(-keys, kind="stable")


def build_space(arrays: AuctionArrays, optimum: tuple[float, float], envy_free: bool) -> Space:
    """Return the `Space` of an auction whose greatest welfare and clicks are `optimum`."""
    grid = arrays.grid
    n = len(arrays.scale)
    m = arrays.slots
    top_level = levels_of(grid, grid.start[1:] - 1)
    by_continuation = np.argsort(arrays.continuation, kind="stable")
    least_reach = max(_LEAST_REACH, 0.999 * arrays.continuation[by_continuation[: m - 1]].prod())
    sure_slot_level = _sure_slot_levels(arrays, least_reach)
    gain = np.stack((arrays.position_clicks * arrays.value, arrays.position_clicks))[..., :m]
    size = gain.max(axis=2).clip(0)
    share = gain / np.where(size > 0, size, 1)[..., None]
    most = np.maximum.accumulate(share.max(axis=1).clip(0)[:, ::-1], axis=1)[:, ::-1]
    least = np.minimum.accumulate(np.where(size[..., None] > 0, share, 1).min(axis=1), axis=1)
    # Only in expectation over ties is every ad worth at least 0.
    least *= (gain.min(axis=(1, 2)) >= 0)[:, None] & (arrays.factor.size == 0)
    return Space(
        top_level,
        _descending(top_level),
        np.full((n, n), -1),
        *_twins(arrays),
        sure_slot_level,
        _descending(sure_slot_level),
        float(least_reach),
        by_continuation,
        size,
        np.array([_descending(row) for row in size]),
        most.copy(),
        least,
        np.array(optimum),
        NO_ENVY * optimum[0] if envy_free else -1.0,
    )
