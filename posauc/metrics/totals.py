"""Efficiency, revenue, relevance and envy of pure and mixed profiles."""

from typing import NamedTuple

import numpy as np

from posauc.agg.auction import Auction
from posauc.agg.expectations import outcomes
from posauc.arrays import Array, Floats, Ints
from posauc.auctions.vcg import best_total
from posauc.jit import hot, kernel


class Optimum(NamedTuple):
    """What the metrics are divided by."""

    welfare: float
    clicks: float

    @classmethod
    def of(cls, clicks: Floats, value: Floats) -> "Optimum":
        return cls(best_total(clicks, value), best_total(clicks, np.ones_like(value)))

    def shares(self, totals: Floats) -> Floats:
        """Turn rows of total value, payment, clicks and envy into the metrics, in place."""
        totals /= np.array([[self.welfare], [self.welfare], [self.clicks], [self.welfare]])
        return totals


class _Page(NamedTuple):
    """One profile's outcome, by bidder."""

    level: Ints
    first: Ints  # the positions that it is equally likely to get are first .. first + places - 1
    places: Ints
    payment: Floats
    utility: Floats


@hot
def _serve(game: Auction, page: _Page, i: int, bid: int) -> tuple[float, float]:
    """Fill in bidder i's outcome, and return its expected (value, clicks)."""
    above = tied = below = 0
    own = page.level[i]
    for j in range(len(game.scale)):
        level = page.level[j]
        above |= (level > own) << j
        tied |= (level == own) << j
        below = max(below, level * (level < own))
    tied ^= 1 << i
    value = clicks = payment = 0.0
    ahead = tied
    while own:
        shown = above | ahead
        got = game.tie_chance[game.set_size[tied], game.set_size[ahead]] * game.clicks[i, shown]
        clicks += got
        value += got * game.value[i, game.set_size[shown]]
        payment += got * (min(bid, game.price[i, below]) if ahead == tied else bid)
        if not ahead:
            break
        ahead = ahead - 1 & tied
    page.first[i], page.places[i] = game.set_size[above], game.set_size[tied] + 1 if own else 0
    page.payment[i], page.utility[i] = payment, value - payment
    return value, clicks


@hot
def _envy(worth: Floats, page: _Page) -> float:
    total = 0.0
    for i in range(len(worth)):
        most = 0.0
        for j in range(len(worth)):
            theirs = worth[i, page.first[j]] if page.places[j] else 0.0
            if page.places[j] > 1:
                for position in range(page.first[j] + 1, page.first[j] + page.places[j]):
                    theirs += worth[i, position]
                theirs /= page.places[j]
            if j != i:
                most = max(most, theirs - page.payment[j] - page.utility[i])
        total += most
    return total


@kernel
def _pure_totals(game: Auction, actions: Array, worth: Floats, page: _Page, out: Floats) -> None:
    n = len(game.scale)
    for row in range(len(actions)):
        for i in range(n):
            page.level[i] = game.level[game.start[i] + actions[row, i]]
        for i in range(n):
            value, clicks = _serve(game, page, i, game.bid[game.start[i] + actions[row, i]])
            out[0, row] += value
            out[1, row] += page.payment[i]
            out[2, row] += clicks
        if not game.externalities:
            out[3, row] = _envy(worth, page)


def position_worth(game: Auction) -> Floats:
    """(n, n): what each position is worth to each bidder, leaving externalities aside."""
    return game.position_clicks * game.value


def totals(game: Auction, actions: Array, mixed: list[Floats]) -> Floats:
    """(4, profiles): value, payment, clicks and envy, for the rows of `actions` and then `mixed`.

    Envy is 0 where there are externalities, for which it is not defined.
    """
    n, worth = len(game.scale), position_worth(game)
    out = np.zeros((4, len(actions) + len(mixed)))
    page = _Page(*np.zeros((3, n), np.int64), *np.zeros((2, n)))
    _pure_totals(game, np.ascontiguousarray(actions, np.uint16), worth, page, out)
    for column, profile in enumerate(mixed, len(actions)):
        clicks, value, payment, lottery = by_bidder(game, profile)
        gain = worth @ lottery.T - payment
        envy = 0.0 if game.externalities else (gain.max(axis=1) - gain.diagonal()).sum()
        out[:, column] = value.sum(), payment.sum(), clicks.sum(), envy
    return out


def by_bidder(game: Auction, profile: Floats) -> list[Floats]:
    """Each bidder's expected clicks, value and payment, and its chance of each position."""
    return [
        np.add.reduceat((part.T * profile).T, game.start[:-1]) for part in outcomes(game, profile)
    ]
