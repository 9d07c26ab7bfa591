"""Put an outcome in a market's names and money."""

from typing import Any

import numpy as np

from posauc.agg.games import AnyAuction
from posauc.agg.outcomes import as_expected, bids_in, expected, outcome_at
from posauc.agg.subgames import Expected
from posauc.agg.tabulated import TabulatedGame
from posauc.auctions.allocation import Optimum, vcg
from posauc.auctions.bid_grid import reserves_of
from posauc.auctions.mechanisms import Mechanism
from posauc.auctions.rules import Rules
from posauc.markets.games import alone
from posauc.markets.solution import Placement
from posauc.metrics.names import METRICS
from posauc.runtime.arrays import Array, Floats, Ints
from posauc.settings.market import Market, Query

Bids = list[dict[float, float]]


def supports(start: Ints, profile: Floats) -> list[dict[int, float]]:
    """For each player, the probability of each action that it plays."""
    return [
        {action: float(mix[action]) for action in np.flatnonzero(mix).tolist()}
        for mix in np.split(profile, start[1:-1])
    ]


def pure_bids(market: Market, auction: AnyAuction, actions: Array) -> list[float]:
    return [market.money(bid) for bid in bids_in(auction, auction.start[:-1] + actions)]


def mixed_bids(market: Market, auction: AnyAuction, profile: Floats) -> Bids:
    found, played = [], np.flatnonzero(profile)
    for own in np.split(played, played.searchsorted(auction.start[1:-1])):
        bids = map(market.money, bids_in(auction, own))
        found.append(dict(zip(bids, profile[own].tolist(), strict=True)))
    return found


def placements(market: Market, bids: Bids, outcome: Expected) -> list[Placement]:
    return [
        Placement(
            name,
            own,
            {slot: chance for slot, chance in enumerate(lottery.tolist(), 1) if chance > 0},
            float(clicks),
            market.money(round(payment / clicks, 10)) if clicks > 0 else None,
            market.money(payment),
            market.money(worth - payment),
        )
        for name, own, clicks, worth, payment, lottery in zip(
            market.names, bids, *outcome, strict=True
        )
    ]


def by_query(market: Market, auction: AnyAuction, profile: Floats) -> dict[str, list[Placement]]:
    if not (market.queries and isinstance(auction, TabulatedGame)):
        return {}
    bids, found = mixed_bids(market, auction, profile), {}
    for query, served in zip(market.queries, auction.expected(profile), strict=True):
        outcome = as_expected(served[None, query.members] / query.share, np.array([query.share]))
        found[query.name] = placements(
            alone(market, query), [bids[i] for i in query.members], outcome
        )
    return found


def pure_placements(market: Market, auction: AnyAuction, actions: Array) -> list[Placement]:
    outcome = outcome_at(auction, actions)
    return placements(market, [{bid: 1.0} for bid in pure_bids(market, auction, actions)], outcome)


def mixed_placements(market: Market, auction: AnyAuction, profile: Floats) -> list[Placement]:
    return placements(market, mixed_bids(market, auction, profile), expected(auction, profile))


def money_of(bidders: list[Placement]) -> dict[str, float]:
    revenue, profit = (sum(getattr(b, part) for b in bidders) for part in ("payment", "profit"))
    return {"welfare": revenue + profit, "revenue": revenue, "profit": profit}


def optimum_in_money(market: Market, optimum: Optimum) -> dict[str, float]:
    return {"welfare": market.money(optimum.welfare), "clicks": float(optimum.clicks)}


def shares_of(market: Market, optimum: Optimum, totals: Floats) -> dict[str, float | None]:
    """From total worth, payment, clicks and envy."""
    defined = (optimum.welfare > 0) * (
        3 if market.setting.has_externalities or market.queries else 4
    )
    shares = optimum.shares(totals[:, None].copy())[:defined, 0].tolist() if defined else []
    return dict.fromkeys(METRICS) | dict(zip(METRICS, shares, strict=False))


def truthful(market: Market, optimum: Optimum, rules: Rules | None = None) -> dict[str, Any]:
    """VCG, with the reserve of `rules` if they are given, and otherwise with none."""
    setting, n = market.setting, len(market.names)
    if rules and (rules.truthful or isinstance(rules.definition, Mechanism)):
        rules = None  # It has no reserve but its own.
    won = Expected(np.zeros(n), np.zeros(n), np.zeros(n), np.zeros((n, setting.slots)))
    for _, share, members, own in market.queries or [Query("", 1.0, [*range(n)], setting)]:
        found = vcg(own, reserve=reserves_of(own, rules) if rules else None)
        lottery = found.position[:, None] == np.arange(setting.slots)
        for total, part in zip(won, (*found[1:], lottery), strict=True):
            total[members] += share * part
    bids = [
        {market.money(own[0]): 1.0} if own.min() == own.max() and not market.queries else {}
        for own in setting.value
    ]
    bidders = placements(market, bids, won)
    totals = np.array([won[1].sum(), won.payment.sum(), won.clicks.sum(), 0.0])
    shares = shares_of(market, optimum, totals)
    return {metric: shares[metric] for metric in METRICS[:3]} | {
        "reserve": market.money(rules.reserve) if rules else 0.0,
        "money": money_of(bidders),
        "bidders": bidders,
    }
