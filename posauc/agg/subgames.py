"""Parts of a large auction as small ones, and through them the outcome of a mixed profile."""

from typing import NamedTuple

import numpy as np

from posauc.agg.auction import Auction, Sale, assemble, price_table
from posauc.agg.expectations import outcomes
from posauc.runtime.arrays import Floats, Ints
from posauc.settings.setting import MAX_TABULATED_BIDDERS, Setting

# A check adds one more bidder at a time.
MAX_FIELD = MAX_TABULATED_BIDDERS - 1

Field = dict[int, Ints]  # some of the bidders, each with some of its actions


class Expected(NamedTuple):
    """By bidder."""

    clicks: Floats
    worth: Floats
    payment: Floats
    lottery: Floats  # [bidder, slot]


def _among(setting: Setting, bidders: list[int]) -> Setting:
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


def sub_auction(sale: Sale, field: Field) -> Auction:
    """Everyone else stays out. Scales are those of the whole auction."""
    table = price_table(sale.contest.ladder, sale.rules, field)
    game = assemble(_among(sale.setting, list(field)), table, sale.rules.first_price)
    return game._replace(scale=sale.contest.scale[list(field)])


def actions_of(field: Field) -> Ints:
    return np.concatenate(list(field.values()))


def contenders(sale: Sale, profile: Floats) -> tuple[Field, int]:
    """The supports of those who can get a slot or price one, even if any one bidder deviates, and
    the level below which no bid can.
    """
    ladder, played = sale.contest.ladder, np.flatnonzero(profile)
    supports = np.split(played, np.searchsorted(played, ladder.start[1:-1]))
    sure = sorted((int(ladder.level[own[0]]) for own in supports), reverse=True)
    cut = max(sure[sale.contest.slots] if len(sure) > sale.contest.slots else 0, 1)
    return {i: own for i, own in enumerate(supports) if ladder.level[own[-1]] >= cut}, cut


def by_bidder(game: Auction, profile: Floats) -> Expected:
    parts = outcomes(game, profile)
    return Expected(*(np.add.reduceat((part.T * profile).T, game.start[:-1]) for part in parts))


def expected(sale: Sale, profile: Floats) -> Expected:
    n, m = sale.setting.bidders, min(sale.setting.slots, sale.setting.bidders)
    result = Expected(*np.zeros((3, n)), np.zeros((n, m)))  # type: ignore[call-arg]
    if not sale.large:
        bidders, found = list(range(n)), by_bidder(sale.tabulated, profile)
    elif field := contenders(sale, profile)[0]:
        bidders = list(field)
        found = by_bidder(sub_auction(sale, field), profile[actions_of(field)])
    else:
        return result
    for whole, part in zip(result[:3], found, strict=False):
        whole[bidders] = part
    result.lottery[bidders, : len(bidders)] = found.lottery[:, :m]
    return result


def _gains(sale: Sale, field: Field, profile: Floats) -> Floats:
    game, mix = sub_auction(sale, field), profile[actions_of(field)]
    result, first = outcomes(game, mix), game.start[:-1]
    utility = result.value - result.payment
    return np.maximum.reduceat(utility, first) - np.add.reduceat(mix * utility, first)


def deviation_gains(sale: Sale, profile: Floats) -> Floats | None:
    """What each bidder gains by its best bid of all. None if too many contend to say."""
    ladder, (field, cut) = sale.contest.ladder, contenders(sale, profile)
    if len(field) > MAX_FIELD:
        return None
    every = [np.arange(a, b) for a, b in zip(ladder.start, ladder.start[1:], strict=False)]
    gains = np.zeros(len(every))
    if field:
        gains[list(field)] = _gains(sale, {i: every[i] for i in field}, profile)
    for i, own in enumerate(every):
        # The others earn nothing, as does any bid under the cut, and a first price above the value.
        tempting = ladder.level[own] >= cut
        if sale.rules.first_price:
            tempting &= ladder.bid[own] < sale.contest.value[i].max()
        if i not in field and tempting.any():
            gains[i] = _gains(sale, field | {i: own[tempting | (profile[own] > 0)]}, profile)[-1]
    return gains
