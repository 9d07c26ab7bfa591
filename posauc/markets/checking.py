"""Who pays what at given bids, and whether anyone would rather bid otherwise."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from posauc.agg.outcomes import actions_at, best_replies, outcome_at
from posauc.auctions.allocation import vcg
from posauc.auctions.bid_grid import reserves_of, top_bids
from posauc.auctions.rules import Rules
from posauc.markets.games import game_for, optimum_for
from posauc.markets.notes import rounding_notes
from posauc.markets.outcomes import (
    by_query,
    money_of,
    optimum_in_money,
    placements,
    pure_bids,
    shares_of,
    truthful,
)
from posauc.markets.solution import Check, Reply
from posauc.metrics.totals import has_envy, totals
from posauc.runtime.arrays import Array, Ints
from posauc.runtime.errors import PosaucError
from posauc.runtime.first_use import answering_first
from posauc.settings.market import Market
from posauc.settings.setting import MAX_INCREMENTS
from posauc.solvers.regret import pure_profile
from posauc.solvers.result import NO_ENVY


def _some(market: Market, which: Array) -> str:
    names = [market.names[i] for i in np.flatnonzero(which)]
    return ", ".join(names[:5]) + f" and {len(names) - 5} more" * (len(names) > 5)


def given_bids(
    market: Market, rules: Rules, bids: Sequence[float] | None, notes: list[str]
) -> tuple[Rules, Ints]:
    """Bids in increments, from the market's own if none are given, and rules that allow them."""
    bids = market.own_bids() if bids is None else list(bids)
    if len(bids) != len(market.names):
        raise PosaucError(
            f"there are {len(bids)} bids for {len(market.names)} bidders; give one for each, in "
            "the file's order"
        )
    counts = [market.increments(f"{n}'s bid", b) for n, b in zip(market.names, bids, strict=True)]
    if max(counts) > (limit := rules.max_bid or MAX_INCREMENTS):
        name = market.names[counts.index(max(counts))]
        raise PosaucError(f"{name}'s bid is above the highest allowed, {market.money(limit):g}")
    amounts, tops = np.array(counts), top_bids(market.setting, rules)
    if (over := amounts > tops).any():
        rules = replace(rules, max_bid=int(max(amounts.max(), tops.max())))
    if over.any() and not market.no_values:
        notes.append(
            f"Bids above the value: {_some(market, over)}. So everyone may bid up to "
            f"{market.money(rules.max_bid):g} here; --max-bid sets another limit."
        )
    under = (amounts > 0) & (amounts < reserves_of(market.setting, rules))
    if under.any() and not (market.queries and rules.reserve_kind == "quality-weighted"):
        notes.append(f"Bids under the reserve, which stay out: {_some(market, under)}.")
    return rules, amounts


def _vcg_prices(market: Market, rules: Rules, bids: Ints) -> list[float | None]:
    as_bid = replace(market.setting, value=np.outer(bids, np.ones(market.setting.slots)))
    won = vcg(as_bid, reserve=reserves_of(as_bid, rules))
    return [
        market.money(round(paid / clicks, 10)) if clicks > 0 else None
        for paid, clicks in zip(won.payment, won.clicks, strict=True)
    ]


def _without_values(found: Check) -> Check:
    """The bids stood in for the values, so only the order and the prices mean anything."""
    return replace(
        found,
        equilibrium=None,
        envy_free=None,
        metrics=dict.fromkeys(found.metrics),
        money=dict.fromkeys(found.money) | {"revenue": found.money["revenue"]},
        bidders=[
            replace(bidder, profit=None, best_bid=None, gain=None) for bidder in found.bidders
        ],
        notes=[
            *found.notes,
            "With a value column, this would also say who could gain by another bid.",
        ],
    )


@answering_first()
def check_bids(market: Market, applied: Rules, bids: Sequence[float] | None) -> Check:
    notes = list(market.notes)
    applied, amounts = given_bids(market, applied, bids, notes)
    auction, optimum = game_for(market, applied), optimum_for(market)
    actions = actions_at(auction, amounts)
    best_action, gain = best_replies(auction, actions)
    own = [market.money(amount) for amount in amounts]
    sums = totals(auction, actions[None], [])[:, 0]
    placed = placements(market, [{bid: 1.0} for bid in own], outcome_at(auction, actions))
    best = np.where(gain > 0, pure_bids(market, auction, best_action), own).tolist()
    content = bool(sums[3] <= NO_ENVY * (optimum.welfare or math.inf))
    prices = [None] * len(own) if market.queries else _vcg_prices(market, applied, amounts)
    if market.utility or market.risk_aversion:
        notes.append("Best bids and gains are by each bidder's utility; all else is money.")
    found = Check(
        mechanism=applied.mechanism,
        equilibrium=not gain.any(),
        envy_free=content if has_envy(auction) else None,
        metrics=shares_of(market, optimum, sums),
        money=money_of(placed),
        bidders=[
            Reply(**vars(bidder), best_bid=bid, gain=market.money(more), vcg_price=price)
            for bidder, bid, more, price in zip(placed, best, gain, prices, strict=True)
        ],
        optimum=optimum_in_money(market, optimum),
        vcg=truthful(market, optimum),
        vcg_with_reserve=truthful(market, optimum, applied),
        notes=notes + rounding_notes(auction),
        currency=market.currency,
        queries=by_query(market, auction, pure_profile(auction.start, actions))
        if market.queries
        else {},
    )
    return _without_values(found) if market.no_values else found
