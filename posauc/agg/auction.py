"""The payoffs of an auction's AGG in factored form: clicks x (value - price)."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from posauc.arrays import Floats, Ints, set_sizes
from posauc.auctions.ladder import Ladder, build_ladder
from posauc.auctions.rules import Rules
from posauc.settings.setting import Setting


class Auction(NamedTuple):
    """What kernels need of an auction game with n bidders. Sets of bidders are bit masks."""

    start: Ints  # The first four are those of `Ladder`.
    bid: Ints
    level: Ints
    price: Ints
    holders: Ints  # [level]: the set of bidders with a bid at that level
    last_action: Ints  # [level, bidder]: its highest action at that level or below
    scale: Floats  # (n,): each bidder's largest payoff, the unit of tolerances
    value: Floats  # (n, n): per click, by position
    clicks: Floats  # (n, 2^n): by the set of ads above
    position_clicks: Floats  # (n, n): before externalities
    continuation: Floats  # (n,)
    set_size: Ints  # (2^n,)
    tie_chance: Floats  # [t, s]: that a given s of t tied rivals come out above, and no other
    quadrature: Floats  # [q]: the q Gauss-Legendre points on (0, 1), and their weights
    slots: int
    first_price: bool
    externalities: bool
    product_form: bool  # clicks = position_clicks x the continuations of the ads above


@cache
def _tie_chances(n: int) -> Floats:
    table = np.zeros((n, n))
    for tied in range(n):
        for above in range(tied + 1):
            table[tied, above] = 1 / ((tied + 1) * math.comb(tied, above))
    return table


@cache
def _quadrature(n: int) -> Floats:
    most = (n + 1) // 2
    table = np.zeros((most + 1, 2, most))
    for count in range(1, most + 1):
        points, weights = np.polynomial.legendre.leggauss(count)
        table[count, :, :count] = (points + 1) / 2, weights / 2
    return table


def _scales(ladder: Ladder, clicks: Floats, value: Floats) -> Floats:
    """Each bidder's largest payoff; if none is positive, its largest loss; failing that, 1."""
    n = len(value)
    by_set = value[:, np.minimum(set_sizes(n), n - 1)]
    last = ladder.start[1:] - 1
    lowest = ladder.bid[np.minimum(ladder.start[:-1] + 1, last)]
    gain = (clicks * (by_set - lowest[:, None])).max(axis=1)
    loss = (clicks * (ladder.bid[last][:, None] - by_set)).max(axis=1)
    return np.where(gain > 0, gain, np.where(loss > 0, loss, 1.0))


def assemble(setting: Setting, ladder: Ladder, first_price: bool) -> Auction:
    n = setting.bidders
    clicks, value = setting.clicks(), setting.position_values()
    continuation = np.ones(n) if setting.continuation is None else setting.continuation
    owner = np.repeat(np.arange(n), np.diff(ladder.start))
    holders = np.zeros(ladder.price.shape[1], np.int64)
    np.bitwise_or.at(holders, ladder.level, 1 << owner)
    action_at = np.zeros((len(holders), n), np.int64)
    action_at[ladder.level, owner] = np.arange(len(owner))
    return Auction(
        *ladder,
        holders=holders,
        last_action=np.maximum.accumulate(action_at, axis=0),
        scale=_scales(ladder, clicks, value),
        value=value,
        clicks=clicks,
        position_clicks=setting.position_clicks(),
        continuation=np.array(continuation, dtype=np.float64),
        set_size=set_sizes(n),
        tie_chance=_tie_chances(n),
        quadrature=_quadrature(n),
        slots=setting.slots,
        first_price=first_price,
        externalities=setting.has_externalities,
        product_form=setting.factor is None,
    )


def auction_game(setting: Setting, rules: Rules) -> Auction:
    return assemble(setting, build_ladder(setting, rules), rules.first_price)
