"""Work out who pays what at given bids, and whether anyone would rather bid otherwise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from posauc.agg.outcomes import actions_at, best_replies
from posauc.auctions.allocation import vcg
from posauc.auctions.bid_grid import reserves_of, top_bids
from posauc.auctions.rules import Rules
from posauc.markets import outcomes, wording
from posauc.markets.notes import rounding_notes
from posauc.markets.solution import MarketAnswer, Placement
from posauc.markets.symmetric import is_symmetric
from posauc.metrics.totals import has_envy, totals
from posauc.runtime.answer import frame_of
from posauc.runtime.arrays import Array, Ints
from posauc.runtime.errors import PosaucError
from posauc.runtime.first_use import answering_first
from posauc.runtime.words import plural, visible
from posauc.settings.market import Market
from posauc.settings.setting import MAX_INCREMENTS
from posauc.solvers.result import NO_ENVY

if TYPE_CHECKING:
    import polars as pl


@dataclass(frozen=True)
class Reply(Placement):
    """A `Placement` with the bidder's `best_bid` against the others, and its `gain` from that bid.

    `vcg_price` is what VCG would charge it per click, at the same bids and reserve.
    """

    best_bid: float | None = 0.0
    gain: float | None = 0.0
    vcg_price: float | None = None


@dataclass(frozen=True, repr=False)
class Check(MarketAnswer):
    """The outcome of given bids. In a market without values, all that needs them is None.

    Attributes
    ----------
    equilibrium, envy_free
        Whether the bids are a Nash equilibrium, and whether they are envy-free. The latter is None
        with externalities or broad match.
    symmetric
        Whether the bids are one of Varian's symmetric equilibria, or None if that is not defined.
    metrics, money
        The outcome's shares of the optimum, and its welfare, revenue and profit.
    bidders, queries
        A `Reply` for each bidder and, under broad match, the placements in each query.
    optimum, vcg, vcg_with_reserve, notes
        As in a `Solution`.
    """

    mechanism: str
    equilibrium: bool | None
    envy_free: bool | None
    metrics: dict[str, float | None]
    money: dict[str, Any]
    bidders: list[Reply]
    optimum: dict[str, float]
    vcg: dict[str, Any]
    vcg_with_reserve: dict[str, Any]
    notes: list[str]
    currency: str
    queries: dict[str, list[Placement]]
    symmetric: bool | None = None

    def _verdict(self) -> str:
        """Say whether the bids are an equilibrium and, if not, who gains most by another bid."""
        if self.equilibrium:
            envy = {None: "", True: ", and envy-free", False: ", but not envy-free"}
            return f"These bids are an equilibrium of {self.mechanism}{envy[self.envy_free]}."
        money = self.layout.money
        deviators: list[Any] = [bidder for bidder in self.bidders if bidder.gain]
        keenest = max(deviators, key=lambda bidder: bidder.gain)
        rise = "utility rises"
        if not money.is_utility:
            better = keenest.profit + keenest.gain
            rise = f"profit rises from {money.total(keenest.profit)} to {money.total(better)}"
        text = (
            f"These bids are not an equilibrium of {self.mechanism}: {visible(keenest.name)}'s "
            f"{rise} with a bid of {money.bid(keenest.best_bid)}"
        )
        if len(deviators) > 1:
            text += f", and {plural(len(deviators) - 1, 'other')} can gain too"
        envy = {None: "", True: " They are envy-free.", False: " They are not envy-free."}
        return f"{text}.{envy[self.envy_free]}"

    def headline(self) -> str:
        money = self.layout.money
        earns = f"The seller earns {money.total(self.money['revenue'])} {money.period}"
        if self.equilibrium is not None:
            return f"{self._verdict()} {earns}; {wording.vcg_earns(self, money)}."
        shown = sorted((ad for ad in self.bidders if ad.slots), key=lambda ad: min(ad.slots))
        prices = ", ".join(
            f"{visible(ad.name)} at {money.per_click(ad.price)}" for ad in shown[:10]
        )
        return (
            f"Under {self.mechanism}, the ads and their prices per click are {prices or 'none'}. "
            f"{earns}."
        )

    def tables(self) -> list[str]:
        money = self.layout.money
        has_values = self.equilibrium is not None
        rows = []
        for bidder in sorted(self.bidders, key=wording.rank_of):
            row = wording.bidder_row(bidder, self.layout)
            row["VCG price"] = money.per_click(bidder.vcg_price)
            if has_values:
                row["best bid"] = wording.bid_text({bidder.best_bid or 0: 1}, self.layout)
                row["gain"] = money.total(bidder.gain)
            else:
                del row["profit"]
            rows.append(row)
        if not has_values:
            return [wording.table_of(rows)]
        shares = ", ".join(
            f"{name} {wording.share(value)}"
            for name, value in self.metrics.items()
            if value is not None
        )
        summary = f"In all: {money.totals(self.money)}. Shares: {shares or 'undefined'}."
        queries = wording.query_tables(self.queries, self.layout)
        if self.symmetric is not None:
            verb = "are" if self.symmetric else "are not"
            summary += f"\nAt unrounded prices, these bids {verb} a symmetric equilibrium (Varian)."
        return [wording.table_of(rows), *queries, f"{summary}\n{money.units()}"]

    def to_frame(self) -> "pl.DataFrame":
        """Return a row for each bidder. Its `slot` is the likeliest one."""
        import polars as pl

        bids = [max(bidder.bids) for bidder in self.bidders]
        slots = [max(ad.slots, key=ad.slots.__getitem__, default=None) for ad in self.bidders]
        frame = frame_of(Reply, self.bidders).insert_column(1, pl.Series("bid", bids, pl.Float64))
        return frame.insert_column(2, pl.Series("slot", slots, pl.Int64))


def _some_names(market: Market, is_chosen: Array) -> str:
    """Name the first five of the chosen bidders, and count the rest."""
    names = [market.names[i] for i in np.flatnonzero(is_chosen)]
    first = ", ".join(names[:5])
    return f"{first} and {len(names) - 5} more" if len(names) > 5 else first


def given_bids(
    market: Market, rules: Rules, bids: Sequence[float] | None, notes: list[str]
) -> tuple[Rules, Ints]:
    """Return rules that allow the bids, and the bids in increments. Remarks go to `notes`.

    Without `bids`, those of the market's file are taken.
    """
    bids = market.own_bids() if bids is None else list(bids)
    if len(bids) != len(market.names):
        raise PosaucError(
            f"there are {len(bids)} bids for {len(market.names)} bidders; give one for each, in "
            "the file's order"
        )
    increments = [
        market.increments(f"{name}'s bid", bid)
        for name, bid in zip(market.names, bids, strict=True)
    ]
    limit = rules.max_bid or MAX_INCREMENTS
    if max(increments) > limit:
        name = market.names[increments.index(max(increments))]
        raise PosaucError(f"{name}'s bid is above the highest allowed, {market.money(limit):g}")
    amounts = np.array(increments)
    caps = top_bids(market.setting, rules)
    is_over = amounts > caps
    if is_over.any():
        rules = replace(rules, max_bid=int(max(amounts.max(), caps.max())))
    if is_over.any() and not market.no_values:
        notes.append(
            f"Bids above the value: {_some_names(market, is_over)}. So everyone may bid up to "
            f"{market.money(rules.max_bid):g} here; --max-bid sets another limit."
        )
    is_under = (amounts > 0) & (amounts < reserves_of(market.setting, rules))
    if is_under.any() and not (market.queries and rules.reserve_kind == "quality-weighted"):
        notes.append(f"Bids under the reserve, which stay out: {_some_names(market, is_under)}.")
    return rules, amounts


def _vcg_prices(market: Market, rules: Rules, bids: Ints) -> list[float | None]:
    """Return the price per click that VCG would charge each bidder, if its bid were its value."""
    if market.queries:
        return [None] * len(bids)
    as_bid = replace(market.setting, value=np.outer(bids, np.ones(market.setting.slots)))
    allocation = vcg(as_bid, reserve=reserves_of(as_bid, rules))
    return [
        outcomes.price_per_click(market, payment, clicks)
        for payment, clicks in zip(allocation.payment, allocation.clicks, strict=True)
    ]


@answering_first()
def check_bids(market: Market, rules: Rules, bids: Sequence[float] | None) -> Check:
    """Return the outcome of the bids, with each bidder's best reply."""
    notes: list[str] = []
    rules, amounts = given_bids(market, rules, bids, notes)
    auction = outcomes.game_for(market, rules, tabulate=False)
    optimum = outcomes.optimum_for(market)
    actions = actions_at(auction, amounts)
    best_actions, gains = best_replies(auction, actions)
    sums = totals(auction, actions[None], [])[:, 0]
    metrics = outcomes.shares_of(market, optimum, sums)
    outcome = outcomes.pure_outcome(market, auction, actions, metrics)

    best_bids = outcomes.pure_bids(market, auction, best_actions)
    vcg_prices = _vcg_prices(market, rules, amounts)
    replies = []
    for i, placement in enumerate(outcome.bidders):
        bid = market.money(amounts[i])  # The game has turned a bid under the reserve into 0.
        replies.append(
            Reply(
                **vars(replace(placement, bids={bid: 1.0})),
                best_bid=best_bids[i] if gains[i] > 0 else bid,
                gain=market.money(gains[i]),
                vcg_price=vcg_prices[i],
            )
        )
    if market.utility or market.risk_aversion:
        notes.append("Best bids and gains are by each bidder's utility; all else is money.")
    notes += rounding_notes(auction)

    equilibrium: bool | None = not gains.any()
    is_envy_free = bool(sums[3] <= NO_ENVY * (optimum.welfare or math.inf))
    money: dict[str, Any] = outcome.money
    if market.no_values:  # The bids stood in for values, so only slots and prices mean anything.
        equilibrium = None
        metrics = {}
        money |= {"welfare": None, "profit": None}
        replies = [replace(reply, profit=None, best_bid=None, gain=None) for reply in replies]
        notes.append("With a value column, this would also say who could gain by another bid.")
    return Check.of(
        market,
        rules,
        outcomes.benchmarks_of(market, rules, optimum),
        equilibrium=equilibrium,
        envy_free=is_envy_free if has_envy(auction) and not market.no_values else None,
        symmetric=is_symmetric(market, rules, amounts),
        metrics=metrics,
        money=money,
        bidders=replies,
        notes=notes,
        queries=outcome.queries,
    )
