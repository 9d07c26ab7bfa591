"""Find what bidders get in pure and mixed profiles, in a weighted or a tabulated auction."""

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
    """Add up a `TabulatedGame`'s outcomes, which are by [query, bidder, column]."""
    sums, lottery = served.sum(axis=0), np.tensordot(shares, served[..., UTILITY + 1 :], 1)
    return Expected(sums[:, CLICKS], sums[:, VALUE], sums[:, PAYMENT], lottery)


def bids_in(auction: AnyAuction, actions: Array) -> Ints:
    """Return the bid of each action, in increments."""
    if isinstance(auction, TabulatedGame):
        return auction.bid[actions]
    return bids_of(auction.grid, actions)


def expected(auction: AnyAuction, profile: Floats) -> Expected:
    """Return what each bidder expects under a mixed profile."""
    if isinstance(auction, TabulatedGame):
        return as_expected(auction.expected(profile), auction.shares)
    return expected_in_parts(auction, profile)


def outcome_at(auction: AnyAuction, actions: Array) -> Expected:
    """Return what each bidder expects in a pure profile, with its actions numbered from 0."""
    if isinstance(auction, TabulatedGame):
        return as_expected(auction.served(actions[None])[0], auction.shares)
    outcome = outcome_of(auction.arrays, actions)[0]
    offset = np.arange(auction.arrays.slots) - outcome.position[:, None]
    tied_places = outcome.places[:, None]
    lottery = ((offset >= 0) & (offset < tied_places)) / np.maximum(tied_places, 1)
    return Expected(outcome.clicks, outcome.worth, outcome.payment, lottery)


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
        outcome = outcome_of(auction.arrays, actions)[0]
        return outcome.best_action - first, outcome.gain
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
    """Return each bidder's highest action, numbered from 0, that bids at most that much."""
    if not isinstance(auction, TabulatedGame):
        return actions_for(auction.grid, bids) - auction.start[:-1]
    pairs = zip(np.split(auction.bid, auction.start[1:-1]), bids, strict=True)
    return np.array([max(allowed.searchsorted(bid, "right") - 1, 0) for allowed, bid in pairs])
