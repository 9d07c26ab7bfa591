"""The game of a mechanism on a setting, in the form that its definition allows."""

import itertools
import reprlib
from decimal import Decimal
from typing import Any

import numpy as np

from posauc.agg.auction import AuctionGame
from posauc.agg.by_profile import ProfileGame, check_profiles
from posauc.agg.own_functions import call_in_words, called, is_number, numbers
from posauc.agg.tabulated import Priced, ScoredGame, TabulatedGame
from posauc.agg.utilities import Utility, risk_neutral
from posauc.auctions import mechanisms as own_mechanisms
from posauc.auctions.bid_grid import top_bids
from posauc.auctions.mechanisms import Mechanism
from posauc.auctions.rules import Rules
from posauc.runtime.arrays import Floats, Ints, offsets
from posauc.runtime.errors import PosaucError
from posauc.settings.setting import Setting

AnyAuction = AuctionGame | TabulatedGame
MAX_SCORED_BIDDERS, MAX_PRICES = 12, 8_000_000
_SAME_SCORE = 1e-12  # Scores within this share tie, so that 3 x 0.1 ties with 1 x 0.3.


def _check_size(setting: Setting, actions: int, levels: int) -> None:
    prices = actions * levels * min(setting.slots, setting.bidders)
    if setting.bidders > MAX_SCORED_BIDDERS or prices > MAX_PRICES:
        raise PosaucError(
            f"this game is tabulated, which takes at most {MAX_SCORED_BIDDERS} bidders and "
            f"{MAX_PRICES:,} prices (bids x scores x slots); it has {setting.bidders:,} and "
            f"{prices:,}. Use a coarser increment, or fewer bidders"
        )


def _in_money(bids: Ints, increment: Decimal) -> list[float]:
    return [float(bid * increment) for bid in bids.tolist()]


def _own_prices(
    setting: Setting, rules: Rules, own: Mechanism, sizes: Ints, increment: Decimal
) -> Priced:
    assert own.score and own.price
    _check_size(setting, int(sizes.sum()), 1)
    owner, slots = np.arange(setting.bidders).repeat(sizes), min(setting.slots, setting.bidders)
    bid = _in_money(np.arange(len(owner)) - offsets(sizes)[owner], increment)
    ads = [*zip(bid, setting.quality[owner].tolist(), strict=True)]
    placed = np.flatnonzero(bid)
    found = numbers(f"the score of {rules.mechanism}", own.score, [ads[k] for k in placed])
    scores = np.unique(found)
    scores = scores[np.diff(scores, prepend=-np.inf) > _SAME_SCORE * np.abs(scores)]
    level, below = np.zeros(len(owner), np.int64), [0.0, *scores.tolist()]
    level[placed] = scores.searchsorted(found, "right")
    _check_size(setting, len(owner), len(below))
    # Only a rival's level can come next, and a rival's or nobody's is all that is asked about.
    held = np.zeros((setting.bidders, len(below)), np.int64)
    held[owner, level] = 1
    met = (held.sum(axis=0) > held[owner]) | (np.arange(len(below)) == 0)
    met &= (np.arange(len(below)) <= level[:, None]) & (level[:, None] > 0)
    places = range(1, slots + 1)
    calls = [
        (*ads[action], below[following], slot)
        for action, following in np.argwhere(met).tolist()
        for slot in places
    ]
    price = np.zeros((*met.shape, slots))
    price[met] = numbers(f"the price of {rules.mechanism}", own.price, calls).reshape(-1, slots)
    # A level that cannot come next takes the price of the last that can.
    latest = np.maximum.accumulate(met * np.arange(len(below)), axis=1)
    return Priced(setting, level, price[np.arange(len(owner))[:, None], latest] / float(increment))


def priced(setting: Setting, rules: Rules, increment: Decimal) -> tuple[Ints, Ints, Priced]:
    """`start` and `bid`, and the levels and prices of a mechanism with scores."""
    sizes = top_bids(setting, rules) + 1
    if isinstance(own := rules.definition, Mechanism):
        start = offsets(sizes)
        found = _own_prices(setting, rules, own, sizes, increment)
        return start, np.arange(start[-1]) - start[:-1].repeat(sizes), found
    _check_size(setting, int(sizes.sum()), int(sizes.max()))
    table = AuctionGame(setting, rules).prices
    _check_size(setting, *(len(table.bid), table.price.shape[1]))
    following = np.arange(table.price.shape[1])
    owner = np.arange(len(sizes)).repeat(np.diff(table.start))
    pays_bid = following >= np.minimum(table.own_from, table.level)[:, None]
    price = np.where(pays_bid, table.bid[:, None], table.price[owner]).astype(float)
    slots = min(setting.slots, setting.bidders)
    return table.start, table.bid, Priced(setting, table.level, price[..., None].repeat(slots, 2))


def _fault(found: Any, bidders: int, slots: int) -> str | None:
    if not isinstance(found, list | tuple) or len(found) != bidders:
        return f"it must be a list with an entry for each of the {bidders} bidders"
    taken = set()
    for own in found:
        if own is None:
            continue
        if not (isinstance(own, tuple | list) and len(own) == 2 and all(map(is_number, own))):
            return "each entry must be (slot, price) or None"
        if own[0] not in range(1, slots + 1) or own[0] in taken:
            return f"each slot from 1 to {slots} can go to one bidder"
        taken.add(own[0])
    return None


def _own_outcomes(
    setting: Setting, rules: Rules, function: Any, sizes: list[int], increment: Decimal
) -> tuple[Ints, Floats]:
    """Positions and prices, by [profile, bidder]."""
    check_profiles(sizes, "an outcome function is called on")
    what = f"the outcome of {rules.mechanism}"
    page = (setting.quality.tolist(), setting.effect.tolist())
    profiles = itertools.product(*(_in_money(np.arange(size), increment) for size in sizes))
    calls = [([*bids], [*page[0]], [*page[1]]) for bids in profiles]
    rows = called(what, function, calls)
    for arguments, found in zip(calls, rows, strict=True):
        if why := _fault(found, len(sizes), setting.slots):
            raise PosaucError(
                f"{call_in_words(what, function, arguments)} returned {reprlib.repr(found)}; {why}"
            )
    table = np.array([[own or (0, 0) for own in found] for found in rows], float)
    return table[..., 0].astype(np.int64) - 1, table[..., 1] / float(increment)


def game_of(
    setting: Setting, rules: Rules, increment: Decimal = Decimal(1), utility: Utility | None = None
) -> AnyAuction:
    """`increment` is the money in one, which a user's functions see."""
    own = own_mechanisms.PLAYED_VCG if rules.truthful else rules.definition
    if isinstance(own, Mechanism) and own.outcome:
        sizes = (top_bids(setting, rules) + 1).tolist()
        found = _own_outcomes(setting, rules, own.outcome, sizes, increment)
        bid = np.concatenate([np.arange(size) for size in sizes])
        return ProfileGame(setting, rules, offsets(sizes), bid, found, utility or risk_neutral)
    if not isinstance(own, Mechanism) and utility is None:
        return AuctionGame(setting, rules)
    start, bid, query = priced(setting, rules, increment)
    return ScoredGame(setting, rules, start, bid, [query], utility or risk_neutral)


def as_tabulated(game: AnyAuction) -> TabulatedGame:
    if isinstance(game, TabulatedGame):
        return game
    start, bid, query = priced(game.setting, game.rules, Decimal(1))
    return ScoredGame(game.setting, game.rules, start, bid, [query], risk_neutral)
