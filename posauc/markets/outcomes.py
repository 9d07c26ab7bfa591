"""Translate between a market and its game.

A game counts money in increments, and numbers its bidders and actions. The functions here build a
market's game, and put the game's outcomes back into the market's names and money.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from posauc.agg.games import AnyAuction, broad_game, game_of
from posauc.agg.outcomes import as_expected, bids_in, expected, outcome_at
from posauc.agg.subgames import Expected
from posauc.agg.tabulated import RiskAverse, TabulatedGame, UserUtility, Utility, risk_neutral
from posauc.auctions.allocation import Optimum, optimum_of, vcg
from posauc.auctions.bid_grid import reserves_of
from posauc.auctions.mechanisms import Mechanism
from posauc.auctions.rules import Rules
from posauc.markets.solution import Equilibrium, Placement
from posauc.metrics.names import METRICS
from posauc.runtime.arrays import Array, Floats
from posauc.settings.market import Market, Query
from posauc.solvers.regret import pure_profile

# For each bidder, the probability of each bid that it makes. Bids are in money.
Bids = list[dict[float, float]]


def utility_in(market: Market) -> Utility | None:
    """Return the bidders' utility of a click, or None if all are risk-neutral."""
    if market.utility:
        return UserUtility(market.utility, market.increment)
    aversions = [aversion * float(market.increment) for aversion in market.risk_aversion]
    return RiskAverse(aversions) if any(aversions) else None


def game_for(market: Market, rules: Rules, tabulate: bool = True) -> AnyAuction:
    """Return the game that the market's bidders play under `rules`, as `game_of` does."""
    utility = utility_in(market)
    if not market.queries:
        return game_of(market.setting, rules, market.increment, utility, tabulate)
    return broad_game(
        market.setting, market.queries, rules, market.increment, utility or risk_neutral, tabulate
    )


def queries_of(market: Market) -> list[Query]:
    """Return the market's queries. A plain market is one query, in which everyone takes part."""
    return list(market.queries) or [Query("", 1.0, [*range(len(market.names))], market.setting)]


def optimum_for(market: Market) -> Optimum:
    """Return the optimal welfare and the most clicks, in expectation over the queries."""
    weighted = [
        [query.share * total for total in optimum_of(query.setting)] for query in queries_of(market)
    ]
    return Optimum(*map(sum, zip(*weighted, strict=True)))


def query_market(market: Market, query: Query) -> Market:
    """Return the auction of one query as a market of its own, as under exact match."""
    return replace(
        market,
        names=tuple(market.names[i] for i in query.members),
        setting=query.setting,
        risk_aversion=tuple(market.risk_aversion[i] for i in query.members if market.risk_aversion),
        notes=(),
        bids=(),
        queries=(),
    )


def pure_bids(market: Market, auction: AnyAuction, actions: Array) -> list[float]:
    """Return the bids of a pure profile, in money."""
    return [market.money(bid) for bid in bids_in(auction, auction.start[:-1] + actions)]


def certain(bids: list[float]) -> Bids:
    """Return pure bids in the form of mixed ones."""
    return [{bid: 1.0} for bid in bids]


def mixed_bids(market: Market, auction: AnyAuction, profile: Floats) -> Bids:
    """Return the bids of a mixed profile, in money."""
    played = np.flatnonzero(profile)
    strategies = []
    for support in np.split(played, played.searchsorted(auction.start[1:-1])):
        bids = map(market.money, bids_in(auction, support))
        strategies.append(dict(zip(bids, profile[support].tolist(), strict=True)))
    return strategies


def placements(market: Market, bids: Bids, outcome: Expected) -> list[Placement]:
    """Return what each bidder bids, gets and pays in an outcome."""
    return [
        Placement(
            name=name,
            bids=strategy,
            slots={slot: chance for slot, chance in enumerate(lottery.tolist(), 1) if chance > 0},
            clicks=float(clicks),
            price=price_per_click(market, payment, clicks),
            payment=market.money(payment),
            profit=market.money(value - payment),
        )
        for name, strategy, clicks, value, payment, lottery in zip(
            market.names, bids, *outcome, strict=True
        )
    ]


def price_per_click(market: Market, payment: float, clicks: float) -> float | None:
    """Return the mean price in money, or None without clicks."""
    return market.money(round(payment / clicks, 10)) if clicks > 0 else None


def _by_query(market: Market, auction: AnyAuction, profile: Floats) -> dict[str, list[Placement]]:
    """Return the bidders' outcomes per search for each query of a broad match."""
    if not (market.queries and isinstance(auction, TabulatedGame)):
        return {}
    bids = mixed_bids(market, auction, profile)
    by_name = {}
    for query, served in zip(market.queries, auction.expected(profile), strict=True):
        outcome = as_expected(served[None, query.members] / query.share, np.array([query.share]))
        members_bids = [bids[i] for i in query.members]
        by_name[query.name] = placements(query_market(market, query), members_bids, outcome)
    return by_name


def _money_of(bidders: list[Placement]) -> dict[str, float]:
    revenue = sum(bidder.payment for bidder in bidders)
    profit = sum(bidder.profit or 0.0 for bidder in bidders)
    return {"welfare": revenue + profit, "revenue": revenue, "profit": profit}


def pure_outcome(
    market: Market, auction: AnyAuction, actions: Array, metrics: dict[str, Any]
) -> Equilibrium:
    """Describe the outcome of a pure profile, whose `metrics` are known."""
    bids = certain(pure_bids(market, auction, actions))
    bidders = placements(market, bids, outcome_at(auction, actions))
    queries = {}
    if market.queries:  # Other games can have too many actions to spell the profile out.
        queries = _by_query(market, auction, pure_profile(auction.start, actions))
    return Equilibrium(metrics, bidders, _money_of(bidders), queries)


def mixed_outcome(
    market: Market, auction: AnyAuction, profile: Floats, metrics: dict[str, float]
) -> Equilibrium:
    """Describe the expected outcome of a mixed profile, whose `metrics` are known."""
    bidders = placements(market, mixed_bids(market, auction, profile), expected(auction, profile))
    return Equilibrium(metrics, bidders, _money_of(bidders), _by_query(market, auction, profile))


def shares_of(market: Market, optimum: Optimum, totals: Floats) -> dict[str, float | None]:
    """Return the metrics for a total value, payment, clicks and envy. Undefined ones are None."""
    metrics: dict[str, float | None] = dict.fromkeys(METRICS)
    if optimum.welfare > 0:
        shares = optimum.shares(totals[:, None].copy())[:, 0]
        metrics.update(zip(METRICS, shares.tolist(), strict=True))
    if market.setting.has_externalities or market.queries:
        metrics["envy"] = None
    return metrics


def _truthful_vcg(market: Market, optimum: Optimum, rules: Rules | None) -> dict[str, Any]:
    """Describe VCG at truthful bids, with the reserve of `rules` if they are given."""
    n, slots = len(market.names), market.setting.slots
    outcome = Expected(np.zeros(n), np.zeros(n), np.zeros(n), np.zeros((n, slots)))
    for query in queries_of(market):
        allocation = vcg(
            query.setting, reserve=reserves_of(query.setting, rules) if rules else None
        )
        lottery = allocation.position[:, None] == np.arange(slots)
        for total, part in zip(outcome, (*allocation[1:], lottery), strict=True):
            total[query.members] += query.share * part
    # A bidder whose value depends on the slot or the query has no single truthful bid.
    bids = [
        {market.money(values[0]): 1.0} if np.ptp(values) == 0 and not market.queries else {}
        for values in market.setting.value
    ]
    bidders = placements(market, bids, outcome)
    clicks, value, payment, _ = outcome
    shares = shares_of(market, optimum, np.array([value.sum(), payment.sum(), clicks.sum(), 0.0]))
    del shares["envy"]
    reserve = market.money(rules.reserve) if rules else 0.0
    return {**shares, "reserve": reserve, "money": _money_of(bidders), "bidders": bidders}


def benchmarks_of(market: Market, rules: Rules, optimum: Optimum) -> dict[str, Any]:
    """Return what every result is set beside: the optimum, and VCG without and with the reserve."""
    has_reserve = not (rules.truthful or isinstance(rules.definition, Mechanism))
    return {
        "optimum": {"welfare": market.money(optimum.welfare), "clicks": float(optimum.clicks)},
        "vcg": _truthful_vcg(market, optimum, None),
        "vcg_with_reserve": _truthful_vcg(market, optimum, rules if has_reserve else None),
    }
