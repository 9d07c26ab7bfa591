"""A market's game, and the best that its page can do."""

from dataclasses import replace

from posauc.agg.broad_match import broad_game
from posauc.agg.games import AnyAuction, game_of
from posauc.agg.utilities import RiskAverse, Utility, own_utility, risk_neutral
from posauc.auctions.allocation import Optimum, optimum_of
from posauc.auctions.rules import Rules
from posauc.settings.market import Market, Query


def utility_in(market: Market) -> Utility | None:
    if market.utility:
        return own_utility(market.utility, market.increment)
    aversions = [a * float(market.increment) for a in market.risk_aversion]
    return RiskAverse(aversions) if any(aversions) else None


def game_for(market: Market, rules: Rules) -> AnyAuction:
    utility = utility_in(market)
    if not market.queries:
        return game_of(market.setting, rules, market.increment, utility)
    return broad_game(
        market.setting, market.queries, rules, market.increment, utility or risk_neutral
    )


def optimum_for(market: Market) -> Optimum:
    if not market.queries:
        return optimum_of(market.setting)
    each = [[query.share * x for x in optimum_of(query.setting)] for query in market.queries]
    return Optimum(*map(sum, zip(*each, strict=True)))


def alone(market: Market, query: Query) -> Market:
    """The auction of one query, as under exact match."""
    return replace(
        market,
        names=tuple(market.names[i] for i in query.members),
        setting=query.setting,
        risk_aversion=tuple(market.risk_aversion[i] for i in query.members if market.risk_aversion),
        notes=(),
        bids=(),
        queries=(),
    )
