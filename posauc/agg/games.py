"""Build the game of a mechanism on a setting, in the fastest form that its definition allows.

A weighted mechanism whose bidders are risk-neutral and have one quality each is an `AuctionGame`,
whose payoffs have a closed form. Any other with a score and a price is a `ScoredGame`, as is broad
match, or a `LazyGame` if its prices are too many for a table. One with only an outcome function is
a `ProfileGame`.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from functools import partial

import numpy as np

from posauc.agg.auction import AuctionGame
from posauc.agg.by_profile import ProfileGame, check_profiles
from posauc.agg.encoders import EncodedGame, encode
from posauc.agg.lazy import LazyGame, LazyQuery, Ranking
from posauc.agg.placements import outcome_function, placed_by
from posauc.agg.tabulated import Priced, ScoredGame, TabulatedGame, Utility, risk_neutral
from posauc.auctions.bid_grid import top_bids
from posauc.auctions.mechanisms import Mechanism
from posauc.auctions.rules import Rules
from posauc.runtime.arrays import Ints, offsets
from posauc.runtime.errors import PosaucError
from posauc.settings.market import Query
from posauc.settings.setting import Setting

AnyAuction = AuctionGame | TabulatedGame
MAX_SCORED_BIDDERS, MAX_PRICES = 12, 8_000_000


def why_untabulated(setting: Setting, actions: int, levels: int) -> str | None:
    """Return why a table of all prices would be too large, or None."""
    prices = actions * levels * min(setting.slots, setting.bidders)
    if setting.bidders <= MAX_SCORED_BIDDERS and prices <= MAX_PRICES:
        return None
    return (
        f"this needs every price at once, so it takes at most {MAX_SCORED_BIDDERS} bidders and "
        f"{MAX_PRICES:,} prices (bids x scores x slots); the market has {setting.bidders:,} and "
        f"{prices:,}. Use a coarser increment, or fewer bidders"
    )


def _check_size(setting: Setting, actions: int, levels: int) -> None:
    reason = why_untabulated(setting, actions, levels)
    if reason:
        raise PosaucError(reason)


def _in_money(bids: Ints, increment: Decimal) -> list[float]:
    return [float(bid * increment) for bid in bids.tolist()]


def _user_prices(ranking: Ranking) -> Priced:
    """Tabulate a user's price."""
    setting, level, owner = ranking.setting, ranking.level, ranking.owner
    _check_size(setting, len(level), ranking.levels)
    levels = np.arange(ranking.levels)

    # Ask for a price only where the next level is a rival's or nobody's, and is not higher.
    held = np.zeros((setting.bidders, len(levels)), np.int64)
    held[owner, level] = 1
    can_follow = (held.sum(axis=0) > held[owner]) | (levels == 0)
    can_follow &= (levels <= level[:, None]) & (level[:, None] > 0)
    asked = can_follow[:, :, None].repeat(ranking.slots, axis=2)
    price = np.zeros(asked.shape)
    price[asked] = ranking.prices(*np.nonzero(asked))

    # A level that cannot come next takes the price of the last that can.
    latest = np.maximum.accumulate(can_follow * levels, axis=1)
    return Priced(setting, level, price[np.arange(len(owner))[:, None], latest])


def priced(
    setting: Setting, rules: Rules, increment: Decimal, ranking: Ranking | None = None
) -> tuple[Ints, Ints, Priced]:
    """Return `start`, each action's bid, and the levels and prices of a mechanism with scores."""
    sizes = top_bids(setting, rules) + 1
    if isinstance(rules.definition, Mechanism):
        _check_size(setting, int(sizes.sum()), 1)
        ranking = ranking or Ranking(setting, rules, increment)
        return ranking.start, ranking.bid, _user_prices(ranking)
    _check_size(setting, int(sizes.sum()), int(sizes.max()))
    table = AuctionGame(setting, rules).prices
    _check_size(setting, len(table.bid), table.price.shape[1])
    next_level = np.arange(table.price.shape[1])
    owner = np.arange(len(sizes)).repeat(np.diff(table.start))
    pays_bid = next_level >= np.minimum(table.own_from, table.level)[:, None]
    price = np.where(pays_bid, table.bid[:, None], table.price[owner]).astype(float)
    slots = min(setting.slots, setting.bidders)
    return table.start, table.bid, Priced(setting, table.level, price[..., None].repeat(slots, 2))


def game_of(
    setting: Setting, rules: Rules, increment: Decimal = Decimal(1), utility: Utility | None = None
) -> AnyAuction:
    """Return the game. `increment` is the size of one in money, which a user's functions see."""
    if outcome_function(setting, rules):
        sizes = (top_bids(setting, rules) + 1).tolist()
        check_profiles(sizes, "an outcome function is called on")
        profiles = itertools.product(*(_in_money(np.arange(size), increment) for size in sizes))
        placed = placed_by(setting, rules, profiles, increment)
        bid = np.concatenate([np.arange(size) for size in sizes])
        return ProfileGame(setting, rules, offsets(sizes), bid, placed, utility or risk_neutral)
    is_weighted = not isinstance(rules.definition, Mechanism)
    if is_weighted and utility is None and setting.slot_quality is None:
        return AuctionGame(setting, rules)
    ranking, utility = Ranking(setting, rules, increment), utility or risk_neutral
    query = LazyQuery(ranking, setting, np.arange(len(ranking.level)), ranking.level)
    lazy = partial(LazyGame, setting, rules, ranking.start, ranking.bid, [query], utility)
    if setting.factor is None and why_untabulated(setting, len(ranking.level), ranking.levels):
        return lazy()
    start, bid, table = priced(setting, rules, increment, ranking)
    game = ScoredGame(setting, rules, start, bid, [table], utility)
    game.make_lazy = lazy
    return game


def as_tabulated(game: AnyAuction) -> TabulatedGame:
    """Return the same game with every price in a table, for solvers that assume nothing."""
    if isinstance(game, LazyGame):
        _check_size(game.setting, len(game.bid), max(q.ranking.levels for q in game.queries))
    if isinstance(game, TabulatedGame):
        return game
    start, bid, query = priced(game.setting, game.rules, Decimal(1))
    return ScoredGame(game.setting, game.rules, start, bid, [query], risk_neutral)


def stored_form(game: AnyAuction) -> AnyAuction:
    """Refuse a game that only the user's functions describe, since later jobs run none of them."""
    return as_tabulated(game) if isinstance(game, LazyGame) else game


def encoded(game: AnyAuction) -> EncodedGame:
    """Return the game on its action graph, which is the stored one if that was read."""
    if isinstance(game, TabulatedGame):
        return EncodedGame(game.graph, game.graph_payoffs, game.scale)
    return encode(game.tables, game.stored_graph)


def broad_game(
    setting: Setting, queries: Sequence[Query], rules: Rules, increment: Decimal, utility: Utility
) -> ScoredGame:
    """Return the game in which each bidder's one bid enters the auction of every query it matches.

    `setting` has each bidder's highest value, up to which it may bid.
    """
    if outcome_function(setting, rules):
        raise PosaucError(f"broad match takes a score and a price, which {rules.mechanism} lacks")

    # Price each query among its own members. A bidder may make any bid that some query allows.
    allowed = [{0} for _ in range(setting.bidders)]
    tables = []
    size = 0
    for query in queries:
        members_setting = replace(query.setting, value=setting.value[query.members])
        start, bid, table = priced(members_setting, rules, increment)
        tables.append((start, bid, table))
        size += table.price.size
        if size > MAX_PRICES:
            raise PosaucError(
                f"these queries have over {MAX_PRICES:,} prices (bids x scores x slots), which is "
                "the limit; use a coarser increment"
            )
        for i, member_bids in zip(query.members, np.split(bid, start[1:-1]), strict=True):
            allowed[i] |= set(member_bids.tolist())
    bids = [np.array(sorted(amounts)) for amounts in allowed]
    first = offsets([*map(len, bids)])

    # Spread each query's table over the actions of all bidders. Those who do not match stay out.
    slots = min(setting.slots, setting.bidders)
    auctions = []
    for query, (start, bid, table) in zip(queries, tables, strict=True):
        level = np.zeros(first[-1], np.int64)
        price = np.zeros((first[-1], table.price.shape[1], slots))
        for k, i in enumerate(query.members):
            # A bid under this query's reserve stays out of it.
            actions = start[k] + bid[start[k] : start[k + 1]].searchsorted(bids[i], "right") - 1
            rows = slice(first[i], first[i + 1])
            level[rows] = table.level[actions]
            price[rows, :, : table.price.shape[2]] = table.price[actions]
        value = np.zeros_like(setting.value)
        value[query.members] = query.setting.value
        quality = np.ones(setting.bidders)
        quality[query.members] = query.setting.quality
        auctions.append(Priced(Setting(value, quality, setting.effect), level, price, query.share))
    return ScoredGame(setting, rules, first, np.concatenate(bids), auctions, utility)
