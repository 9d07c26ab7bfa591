"""The outcome of pure and mixed profiles, in either form of game."""

import numpy as np

from posauc.agg.games import AnyAuction
from posauc.agg.scored import CLICKS, PAYMENT, UTILITY, VALUE
from posauc.agg.subgames import Expected, expected_in_parts
from posauc.agg.tabulated import TabulatedGame
from posauc.auctions.bid_grid import actions_for, bids_of
from posauc.auctions.profile import outcome_of
from posauc.runtime.arrays import Array, Floats, Ints

_LEAST_GAIN = 1e-100


def as_expected(served: Floats, shares: Floats) -> Expected:
    """From a `TabulatedGame`'s columns, by [query, bidder, column]."""
    sums, lottery = served.sum(axis=0), np.tensordot(shares, served[..., UTILITY + 1 :], 1)
    return Expected(sums[:, CLICKS], sums[:, VALUE], sums[:, PAYMENT], lottery)


def bids_in(auction: AnyAuction, actions: Array) -> Ints:
    if isinstance(auction, TabulatedGame):
        return auction.bid[actions]
    return bids_of(auction.grid, actions)


def expected(auction: AnyAuction, profile: Floats) -> Expected:
    if isinstance(auction, TabulatedGame):
        return as_expected(auction.expected(profile), auction.shares)
    return expected_in_parts(auction, profile)


def outcome_at(auction: AnyAuction, actions: Array) -> Expected:
    """For each bidder's own action number."""
    if isinstance(auction, TabulatedGame):
        return as_expected(auction.served(actions[None])[0], auction.shares)
    own = outcome_of(auction.arrays, actions)[0]
    offset, places = np.arange(auction.arrays.slots) - own.position[:, None], own.places[:, None]
    lottery = ((offset >= 0) & (offset < places)) / np.maximum(places, 1)
    return Expected(own.clicks, own.worth, own.payment, lottery)


def real_gains(start: Ints, actions: Array, payoff: Floats, slack: Floats) -> tuple[Ints, Floats]:
    """Return each player's lowest best action, and its gain, which is 0 within rounding.

    `payoff` and `slack` are by action, against the pure profile `actions`.
    """
    first = start[:-1]
    surely = np.maximum.reduceat(payoff - slack, first).repeat(np.diff(start))
    is_best = payoff + slack >= surely
    best_actions = np.flatnonzero(is_best)
    lowest_best = best_actions[best_actions.searchsorted(first)] - first
    gain = np.maximum.reduceat(payoff, first) - payoff[first + actions]
    return lowest_best, np.where(is_best[first + actions], 0.0, gain)


def best_replies(auction: AnyAuction, actions: Array) -> tuple[Ints, Floats]:
    """Return each bidder's lowest best action, and its gain, which is 0 within rounding."""
    first = auction.start[:-1]
    if not isinstance(auction, TabulatedGame):
        own = outcome_of(auction.arrays, actions)[0]
        return own.best_action - first, own.gain
    profile = np.zeros(auction.start[-1])
    profile[first + actions] = 1
    payoff, slack = auction.payoffs_and_slack(profile)
    best, gain = real_gains(auction.start, actions, payoff, slack)
    for i in auction.saturating:
        moved = actions.astype(np.int64)
        moved[i] = best[i] if gain[i] else actions[i]
        best[i] = auction.better_at_same_clicks(moved[None], i)[0]
        if best[i] != actions[i]:  # The gain is real, even if it is too small for a float.
            difference = payoff[first[i] + best[i]] - payoff[first[i] + actions[i]]
            gain[i] = max(difference, _LEAST_GAIN)
    return best, gain


def actions_at(auction: AnyAuction, bids: Ints) -> Ints:
    """Each bidder's own number for its highest action that bids at most that much."""
    if not isinstance(auction, TabulatedGame):
        return actions_for(auction.grid, bids) - auction.start[:-1]
    each = zip(np.split(auction.bid, auction.start[1:-1]), bids, strict=True)
    return np.array([max(own.searchsorted(bid, "right") - 1, 0) for own, bid in each])
