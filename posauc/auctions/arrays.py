"""An auction of any size as arrays for kernels, and the clicks of a bid that is alone or tied."""

from typing import NamedTuple

import numpy as np

from posauc.auctions.actions import bid_of, level_of, same_score, second_price
from posauc.auctions.bid_grid import BidGrid, bids_of, build_grid
from posauc.auctions.rules import Rules
from posauc.runtime.arrays import Array, Floats, Ints, set_sizes
from posauc.runtime.jit import inlined, kernel
from posauc.settings.setting import Setting

# A payoff is taken to be known to this share of the bidder's value, on each of its clicks. A gain
# is real if it exceeds that slack on the two payoffs that are compared.
ROUNDING_SLACK = 5e-13


class AuctionArrays(NamedTuple):
    """An auction with n bidders and m slots, where m is at most n."""

    grid: BidGrid
    value: Floats  # (n, m): per click
    position_clicks: Floats  # (n, m): before externalities
    continuation: Floats  # (n,)
    factor: Floats  # (n, 2^n) by the bit mask of the ads above, or (n, 0)
    scale: Floats  # (n,): each bidder's largest payoff, the unit of regret
    slack: Floats  # (n,): the rounding that each click may carry
    slots: int
    markup: int  # how far a price can exceed the bid
    first_price: bool
    stays_out: bool  # whether each bidder's first action does
    lexicographic: bool
    externalities: bool


class Above(NamedTuple):
    """The ads above a bidder."""

    ads: int
    reach: float  # the product of their continuations
    mask: int  # only kept where there are factors


class ClickTerms(NamedTuple):
    """A bid's clicks and their worth, in expectation over a tie.

    Only the last of a tie pays less than its bid.
    """

    worth: float
    clicks: float
    last_worth: float  # the part of `worth` from coming last
    last_clicks: float


@kernel
def _fill_scales(value: Floats, clicks: Floats, position: Ints, ends: Ints, scale: Floats) -> None:
    """Do the work of `payoff_scales`. Each column of `clicks` is for a place in that `position`."""
    for i in range(len(scale)):
        gain = loss = 0.0
        for place in range(len(position)):
            worth = value[i, position[place]]
            gain = max(gain, clicks[i, place] * (worth - ends[0, i]))
            loss = max(loss, clicks[i, place] * (ends[1, i] - worth))
        scale[i] = gain if gain > 0 else loss if loss > 0 else 1.0


def payoff_scales(setting: Setting, ends: Ints) -> Floats:
    """Return each bidder's largest payoff; if none is positive, its largest loss; failing that, 1.

    `ends` holds their lowest bids, and then their highest.
    """
    n, m = setting.bidders, min(setting.slots, setting.bidders)
    if setting.factor is not None:
        clicks, position = setting.clicks(), np.minimum(set_sizes(n), m - 1)
    else:
        clicks, position = setting.slot_clicks()[:, :m], np.arange(m)
        if setting.continuation is not None:
            order, above = (-setting.continuation).argsort(), position[:-1]
            rivals = order[above + (above >= order.argsort()[:, None])]
            clicks[:, 1:] *= setting.continuation[rivals].cumprod(axis=1)
    value, clicks = (np.array(part, float, order="C") for part in (setting.value, clicks))
    scale = np.empty(n)
    _fill_scales(value, clicks, position, ends, scale)
    return scale


def slack_per_click(value: Floats) -> Floats:
    """Return the rounding that each bidder's clicks may carry, from its values by position."""
    return ROUNDING_SLACK * np.abs(value).max(axis=1).clip(1.0)


def build_arrays(setting: Setting, rules: Rules, grid: BidGrid | None = None) -> AuctionArrays:
    n, m = setting.bidders, min(setting.slots, setting.bidders)
    grid = grid or build_grid(setting, rules)
    last = grid.start[1:] - 1
    return AuctionArrays(
        grid,
        np.array(setting.value[:, :m], np.float64, order="C"),
        np.array(setting.slot_clicks()[:, :m], np.float64, order="C"),
        np.ones(n) if setting.continuation is None else np.array(setting.continuation, np.float64),
        np.zeros((n, 0)) if setting.factor is None else np.array(setting.factor, np.float64),
        payoff_scales(setting, bids_of(grid, np.array([np.minimum(grid.first, last), last]))),
        slack_per_click(setting.value),
        m,
        rules.markup,
        rules.first_price,
        rules.reserve > 0,
        rules.ties == "lexicographic",
        setting.has_externalities,
    )


@inlined
def price_paid(arrays: AuctionArrays, i: int, action: int, below: int) -> int:
    """Return what the last of a tie pays per click, with the next ad at level `below`."""
    grid = arrays.grid
    if arrays.first_price or same_score(grid, level_of(grid, i, action), below):
        return bid_of(grid, i, action)
    return second_price(grid, i, below)


@inlined
def with_ad(arrays: AuctionArrays, above: Above, j: int) -> Above:
    """Return the ads above, once j's has joined them."""
    mask = above.mask | 1 << j if arrays.factor.shape[1] else 0
    return Above(above.ads + 1, above.reach * arrays.continuation[j], mask)


@inlined
def clicks_below(arrays: AuctionArrays, i: int, above: Above) -> float:
    """Return i's clicks in the slot right under those ads."""
    if above.ads >= arrays.slots:
        return 0.0
    clicks = arrays.position_clicks[i, above.ads] * above.reach
    return clicks * arrays.factor[i, above.mask] if arrays.factor.shape[1] else clicks


@inlined
def alone_terms(arrays: AuctionArrays, i: int, above: Above) -> ClickTerms:
    """Return the terms of a bid that ties with nobody."""
    clicks = clicks_below(arrays, i, above)
    worth = clicks * arrays.value[i, min(above.ads, arrays.slots - 1)]
    return ClickTerms(worth, clicks, worth, clicks)


@inlined
def _terms_by_subset(
    arrays: AuctionArrays, i: int, above: Above, group: Array, tied: int
) -> ClickTerms:
    """Return `tie_terms` by summing over the tied rivals that can come out above.

    A given s of t tied rivals do so with probability s! (t - s)! / (t + 1)!.
    """
    rivals = 0
    for j in group:
        rivals |= (j != i) << j
    worth = clicks = last_worth = last_clicks = 0.0
    ahead = rivals
    while True:
        seen, chance = above, 1 / (tied + 1)
        for j in group:
            if ahead >> j & 1:
                passed = seen.ads - above.ads
                seen, chance = with_ad(arrays, seen, j), chance * (passed + 1) / (tied - passed)
        one = alone_terms(arrays, i, seen)
        worth, clicks = worth + chance * one.worth, clicks + chance * one.clicks
        if ahead == rivals:
            last_worth, last_clicks = worth, clicks
        if not ahead:
            return ClickTerms(worth, clicks, last_worth, last_clicks)
        ahead = ahead - 1 & rivals


@inlined
def tie_terms(
    arrays: AuctionArrays, i: int, above: Above, group: Array, reach: Floats
) -> ClickTerms:
    """Return i's terms in a tie with the others of `group`. `reach` is scratch space, by slot."""
    places, tied = arrays.slots - above.ads, 0
    if places <= 0:
        return ClickTerms(0.0, 0.0, 0.0, 0.0)
    # reach[r] is the mean product of the continuations of r of the tied rivals.
    reach[0] = 1.0
    for j in group:
        if j != i:
            tied += 1
            passing = arrays.continuation[j]
            for r in range(min(tied, places - 1), 0, -1):
                without = reach[r] * (tied - r) if r < tied else 0.0
                reach[r] = (without + r * passing * reach[r - 1]) / tied
    if arrays.factor.shape[1]:
        return _terms_by_subset(arrays, i, above, group, tied)
    worth = clicks = last_worth = last_clicks = 0.0
    for r in range(min(tied + 1, places)):
        got = arrays.position_clicks[i, above.ads + r] * above.reach * reach[r] / (tied + 1)
        gained = got * arrays.value[i, above.ads + r]
        worth, clicks = worth + gained, clicks + got
        if r == tied:
            last_worth, last_clicks = gained, got
    return ClickTerms(worth, clicks, last_worth, last_clicks)
