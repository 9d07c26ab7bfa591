"""Evaluate a mixed profile of a large auction through the small auction among its contenders.

Few of a large auction's bidders can win a slot or set a price, and each plays few of its bids.

1. Find the contenders, which are the bidders whose support reaches the level that a slot needs.
2. Build the small auction among them, with only the bids that matter.
3. Read outcomes from it. To find what another bidder can gain, add that bidder alone.
"""

from typing import NamedTuple

import numpy as np

from posauc.agg.auction import AuctionGame, PayoffTables, assemble, price_table
from posauc.agg.expectations import Field, amounts, lotteries, outcomes
from posauc.auctions.bid_grid import actions_near, bids_of, levels_of
from posauc.runtime.arrays import Floats, Ints
from posauc.settings.setting import MAX_TABULATED_BIDDERS, Setting

# A check adds one more bidder at a time.
MAX_FIELD = MAX_TABULATED_BIDDERS - 1
# At first price without externalities, nothing needs a table over the sets of bidders.
MAX_LONG_FIELD = 41


class Expected(NamedTuple):
    """These are the expected amounts per search, by bidder."""

    clicks: Floats
    worth: Floats
    payment: Floats
    lottery: Floats  # [bidder, slot]


def most_contenders(auction: AuctionGame) -> int:
    """Return the most contenders among which a profile can be checked."""
    counted = auction.rules.first_price and not auction.setting.has_externalities
    return MAX_LONG_FIELD if counted else MAX_FIELD


def _among(setting: Setting, bidders: list[int]) -> Setting:
    """Return the setting of those bidders alone."""
    continuation, factor = setting.continuation, setting.factor
    if factor is not None:
        members = np.arange(1 << len(bidders))[:, None] >> np.arange(len(bidders)) & 1
        factor = factor[bidders][:, members @ (1 << np.array(bidders))]
    return Setting(
        setting.value[bidders],
        setting.quality[bidders],
        setting.effect,
        None if continuation is None else continuation[bidders],
        factor,
    )


def sub_auction(auction: AuctionGame, field: Field) -> PayoffTables:
    """Return the auction in which everyone else stays out, with the whole auction's scales."""
    table = price_table(auction.grid, auction.rules, field)
    game = assemble(_among(auction.setting, list(field)), table, auction.rules.first_price)
    return game._replace(scale=auction.arrays.scale[list(field)])


def actions_of(field: Field) -> Ints:
    return np.concatenate(list(field.values()))


def contenders(auction: AuctionGame, profile: Floats) -> tuple[Field, int]:
    """Return the supports of the contenders, and the level below which no bid matters.

    A contender can get a slot or set its price, even if any one bidder deviates.
    """
    grid = auction.grid
    played = np.flatnonzero(profile)
    supports = np.split(played, np.searchsorted(played, grid.start[1:-1]))
    lowest, highest = levels_of(grid, np.array([support[[0, -1]] for support in supports])).T
    sure = sorted(lowest.tolist(), reverse=True)
    cut = max(sure[auction.arrays.slots] if len(sure) > auction.arrays.slots else 0, 1)
    return {i: support for i, support in enumerate(supports) if highest[i] >= cut}, cut


def by_bidder(game: PayoffTables, profile: Floats) -> Expected:
    """Return each bidder's expected outcome in an auction that is small enough for tables."""
    parts = outcomes(game, profile)
    return Expected(*(np.add.reduceat((part.T * profile).T, game.start[:-1]) for part in parts))


def expected_in_parts(auction: AuctionGame, profile: Floats) -> Expected:
    """Return each bidder's expected outcome, in an auction of any size."""
    n = auction.setting.bidders
    slots = min(auction.setting.slots, n)
    result = Expected(np.zeros(n), np.zeros(n), np.zeros(n), np.zeros((n, slots)))
    if auction.large:
        field = contenders(auction, profile)[0]
        if not field or len(field) > MAX_FIELD:
            for i, support in field.items():
                lottery = lotteries(auction, field, profile, i, support)
                by_action = (*amounts(auction, i, support, lottery), lottery)
                for whole, part in zip(result, by_action, strict=True):
                    whole[i] = profile[support] @ part
            return result
        bidders = list(field)
        among_them = by_bidder(sub_auction(auction, field), profile[actions_of(field)])
    else:
        bidders = list(range(n))
        among_them = by_bidder(auction.tables, profile)
    for whole, part in zip(result[:3], among_them, strict=False):
        whole[bidders] = part
    result.lottery[bidders, : len(bidders)] = among_them.lottery[:, :slots]
    return result


def _gains(auction: AuctionGame, field: Field, profile: Floats) -> Floats:
    """Return what each bidder of the field gains by the best of its listed actions."""
    game = sub_auction(auction, field)
    mix = profile[actions_of(field)]
    result = outcomes(game, mix)
    utility = result.value - result.payment
    first = game.start[:-1]
    return np.maximum.reduceat(utility, first) - np.add.reduceat(mix * utility, first)


def _counted_gain(
    auction: AuctionGame, field: Field, profile: Floats, i: int, actions: Ints
) -> float:
    """Return what bidder i gains by the best of `actions`, at first price in a large field."""
    _, worth, payment = amounts(auction, i, actions, lotteries(auction, field, profile, i, actions))
    return float((worth - payment).max() - profile[actions] @ (worth - payment))


def _telling_actions(auction: AuctionGame, profile: Floats, field: Field, i: int) -> Ints:
    """Return the actions of bidder i among which a best reply must lie.

    That is all of them or, on a grid too fine to list, those next to a bid that is played.
    """
    grid = auction.grid
    first, stop = auction.start[i : i + 2]
    if len(grid.level):
        return np.arange(first, stop)
    played = levels_of(grid, actions_of(field)) if field else np.zeros(0, np.int64)
    return np.union1d(actions_near(grid, i, played), first + np.flatnonzero(profile[first:stop]))


def deviation_gains(auction: AuctionGame, profile: Floats) -> Floats | None:
    """Return what each bidder gains by its best bid, or None if too many bidders contend."""
    grid = auction.grid
    field, cut = contenders(auction, profile)
    if len(field) > most_contenders(auction):
        return None
    candidates = [
        _telling_actions(auction, profile, field, i) for i in range(auction.setting.bidders)
    ]
    gains = np.zeros(len(candidates))
    is_long = len(field) > MAX_FIELD
    if is_long:
        gains[list(field)] = [
            _counted_gain(auction, field, profile, i, candidates[i]) for i in field
        ]
    elif field:
        gains[list(field)] = _gains(auction, {i: candidates[i] for i in field}, profile)
    for i, actions in enumerate(candidates):
        # The others earn nothing, as does any bid under the cut, and a first price above the value.
        tempting = levels_of(grid, actions) >= cut
        if auction.rules.first_price:
            tempting &= bids_of(grid, actions) < auction.arrays.value[i].max()
        if i not in field and tempting.any():
            tried = actions[tempting | (profile[actions] > 0)]
            if is_long:
                gains[i] = _counted_gain(auction, field, profile, i, tried)
            else:
                gains[i] = _gains(auction, field | {i: tried}, profile)[-1]
    return gains
