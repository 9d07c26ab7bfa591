"""Build the game of a mechanism on a setting, in the fastest form that its definition allows.

A weighted mechanism whose bidders are risk-neutral and have one quality each is an `AuctionGame`,
whose payoffs have a closed form. Any other with a score and a price is a `ScoredGame`, as is broad
match, or a `LazyGame` if it has no table. One with only an outcome function is a `ProfileGame`, or
a `CalledGame` if it has no table.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from functools import partial

import numpy as np

from posauc.agg.auction import AuctionGame
from posauc.agg.by_profile import ProfileGame, why_too_many
from posauc.agg.called import called_game
from posauc.agg.encoders import EncodedGame, encode
from posauc.agg.lazy import LazyGame, LazyQuery, RankedBids
from posauc.agg.placements import outcome_function, placed_by
from posauc.agg.tabulated import (
    Priced,
    RiskAverse,
    ScoredGame,
    TabulatedGame,
    Utility,
    risk_neutral,
)
from posauc.auctions.bid_grid import top_bids
from posauc.auctions.mechanisms import Mechanism
from posauc.auctions.rules import Rules
from posauc.runtime.arrays import Ints, offsets
from posauc.runtime.errors import PosaucError
from posauc.settings.market import Query
from posauc.settings.setting import Setting

AnyAuction = AuctionGame | TabulatedGame
MAX_SCORED_BIDDERS, MAX_PRICES = 12, 8_000_000
MAX_DEVIATIONS = 20_000_000


def _cause(setting: Setting, rules: Rules, utility: Utility, is_broad: bool) -> str:
    """Name what the user chose that has no closed form, as the start of a refusal."""
    choices = {
        "VCG": rules.truthful,
        "your own mechanism": isinstance(rules.definition, Mechanism),
        "broad match": is_broad,
        "risk aversion": isinstance(utility, RiskAverse),
        "your own utility": utility is not risk_neutral and not isinstance(utility, RiskAverse),
        "qualities by slot": setting.slot_quality is not None,
        "externalities": setting.has_externalities,
    }
    chosen = " and ".join(words for words, is_chosen in choices.items() if is_chosen)
    return f"with {chosen}, " if chosen else ""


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


def why_no_profile_table(setting: Setting, rules: Rules) -> str | None:
    """Return why an outcome function cannot be called on all profiles, or None."""
    sizes = (top_bids(setting, rules) + 1).tolist()
    return why_too_many(sizes, "this needs the outcome of")


def _check_bids(setting: Setting, rules: Rules, cause: str, queries: int = 1) -> None:
    """Refuse a game in which even the deviations from one profile are too many to hold."""
    count = int((top_bids(setting, rules) + 1).sum()) * setting.slots * queries
    if count > MAX_DEVIATIONS:
        raise PosaucError(
            f"{cause}each bid is tried, so all bids x slots x queries can be at most "
            f"{MAX_DEVIATIONS:,}, and this market has {count:,}. Use a coarser increment, or "
            "leave out the weakest bidders"
        )


def _check_size(setting: Setting, actions: int, levels: int) -> None:
    reason = why_untabulated(setting, actions, levels)
    if reason:
        raise PosaucError(reason)


def _in_money(bids: Ints, increment: Decimal) -> list[float]:
    return [float(bid * increment) for bid in bids.tolist()]


def _user_prices(ranking: RankedBids) -> Priced:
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
    setting: Setting, rules: Rules, increment: Decimal, ranking: RankedBids | None = None
) -> tuple[Ints, Ints, Priced]:
    """Return `start`, each action's bid, and the levels and prices of a mechanism with scores."""
    sizes = top_bids(setting, rules) + 1
    if isinstance(rules.definition, Mechanism):
        _check_size(setting, int(sizes.sum()), 1)
        ranking = ranking or RankedBids(setting, rules, increment)
        return ranking.start, ranking.bid, _user_prices(ranking)
    _check_size(setting, int(sizes.sum()), int(sizes.max()))
    table = ranking.table if ranking else AuctionGame(setting, rules).prices
    _check_size(setting, len(table.bid), table.price.shape[1])
    next_level = np.arange(table.price.shape[1])
    owner = np.arange(len(sizes)).repeat(np.diff(table.start))
    pays_bid = next_level >= np.minimum(table.own_from, table.level)[:, None]
    price = np.where(pays_bid, table.bid[:, None], table.price[owner]).astype(float)
    slots = min(setting.slots, setting.bidders)
    return table.start, table.bid, Priced(setting, table.level, price[..., None].repeat(slots, 2))


def game_of(
    setting: Setting,
    rules: Rules,
    increment: Decimal = Decimal(1),
    utility: Utility | None = None,
    tabulate: bool = True,
) -> AnyAuction:
    """Return the game. `increment` is the size of one in money, which a user's functions see.

    Without `tabulate`, no table is filled even if it would fit, which suits a single profile.
    """
    is_weighted = not (isinstance(rules.definition, Mechanism) or rules.truthful)
    if is_weighted and utility is None and setting.slot_quality is None:
        return AuctionGame(setting, rules)
    utility = utility or risk_neutral
    cause = _cause(setting, rules, utility, False)
    _check_bids(setting, rules, cause)
    if outcome_function(setting, rules):
        reason = why_no_profile_table(setting, rules)
        if reason or not tabulate:
            whole = Query("", 1.0, [*range(setting.bidders)], setting)
            untabulated: LazyGame = called_game(setting, rules, [whole], increment, utility)
            untabulated.why_no_table = f"{cause}{reason}"
            return untabulated
        bids = [np.arange(top + 1) for top in top_bids(setting, rules)]
        profiles = itertools.product(*(_in_money(amounts, increment) for amounts in bids))
        placed = placed_by(setting, rules, profiles, increment)
        start = offsets([*map(len, bids)])
        return ProfileGame(setting, rules, start, np.concatenate(bids), placed, utility)
    ranking = RankedBids(setting, rules, increment, cause)
    query = LazyQuery(ranking, setting, np.arange(len(ranking.level)), ranking.level)
    lazy = partial(LazyGame, setting, rules, ranking.start, ranking.bid, [query], utility)
    reason = why_untabulated(setting, len(ranking.level), ranking.levels)
    if reason or not tabulate:
        untabulated = lazy()
        untabulated.why_no_table = f"{cause}{reason}"
        return untabulated
    start, bid, table = priced(setting, rules, increment, ranking)
    game = ScoredGame(setting, rules, start, bid, [table], utility)
    game.make_lazy = lazy
    return game


def as_tabulated(game: AnyAuction) -> TabulatedGame:
    """Return the same game with every price in a table, for solvers that assume nothing."""
    if isinstance(game, LazyGame):
        raise PosaucError(game.why_no_table)
    if isinstance(game, TabulatedGame):
        return game
    start, bid, query = priced(game.setting, game.rules, Decimal(1))
    return ScoredGame(game.setting, game.rules, start, bid, [query], risk_neutral)


def stored_form(game: AnyAuction) -> AnyAuction:
    """Refuse a game that only the user's functions describe, where a table of it is needed."""
    return as_tabulated(game) if isinstance(game, LazyGame) else game


def encoded(game: AnyAuction) -> EncodedGame:
    """Return the game on its action graph, which is the stored one if that was read."""
    if isinstance(game, TabulatedGame):
        return EncodedGame(game.graph, game.graph_payoffs, game.scale)
    return encode(game.tables, game.stored_graph)


def _spread(setting: Setting, query: Query, ranking: RankedBids, bids: list[Ints]) -> LazyQuery:
    """See a query's auction from the whole game, whose bidders have those `bids`."""
    first = offsets([*map(len, bids)])
    action, level = np.zeros((2, first[-1]), np.int64)
    for k, i in enumerate(query.members):
        low, high = ranking.start[k : k + 2]
        # A bid under this query's reserve stays out of it.
        actions = low + ranking.bid[low:high].searchsorted(bids[i], "right") - 1
        rows = slice(first[i], first[i + 1])
        action[rows], level[rows] = actions, ranking.level[actions]
    value = np.zeros_like(setting.value)
    value[query.members] = query.setting.value
    quality = np.ones(setting.bidders)
    quality[query.members] = query.setting.quality
    return LazyQuery(ranking, Setting(value, quality, setting.effect), action, level, query.share)


def broad_game(
    setting: Setting,
    queries: Sequence[Query],
    rules: Rules,
    increment: Decimal,
    utility: Utility,
    tabulate: bool = True,
) -> TabulatedGame:
    """Return the game in which each bidder's one bid enters the auction of every query it matches.

    `setting` has each bidder's highest value, up to which it may bid.
    """
    cause = _cause(setting, rules, utility, True)
    _check_bids(setting, rules, cause, len(queries))
    if outcome_function(setting, rules):
        game: LazyGame = called_game(setting, rules, queries, increment, utility)
        game.why_no_table = f"{cause}this needs a score and a price. Use a mechanism that has them"
        return game

    # Rank each query among its own members. A bidder may make any bid that some query allows.
    allowed = [{0} for _ in range(setting.bidders)]
    rankings = []
    for query in queries:
        members_setting = replace(query.setting, value=setting.value[query.members])
        ranking = RankedBids(members_setting, rules, increment, cause)
        rankings.append(ranking)
        members_bids = np.split(ranking.bid, ranking.start[1:-1])
        for i, amounts in zip(query.members, members_bids, strict=True):
            allowed[i] |= set(amounts.tolist())
    bids = [np.array(sorted(amounts)) for amounts in allowed]
    start, bid = offsets([*map(len, bids)]), np.concatenate(bids)
    spread = [_spread(setting, *pair, bids) for pair in zip(queries, rankings, strict=True)]

    # The queries' tables count against one limit.
    reason = why_untabulated(setting, sum(len(x.level) * x.levels for x in rankings), 1)
    if reason or not tabulate:
        game = LazyGame(setting, rules, start, bid, spread, utility)
        game.why_no_table = f"{cause}{reason}"
        return game
    auctions = []
    for ranking, whole, action, level, share in spread:
        table = priced(ranking.setting, rules, increment, ranking)[2].price
        price = np.zeros((len(bid), table.shape[1], min(setting.slots, setting.bidders)))
        price[level > 0, :, : table.shape[2]] = table[action[level > 0]]
        auctions.append(Priced(whole, level, price, share))
    return ScoredGame(setting, rules, start, bid, auctions, utility)
