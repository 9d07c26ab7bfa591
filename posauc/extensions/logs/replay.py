"""Replay a batch's auctions under other rules, in every scenario.

1. Give each row a value, from its bidder's belief.
2. Change each bid by its bidder's response in the scenario, and clear the auctions again.
3. Sum the outcomes by stint, which is one bidder in one part of the log.
4. Apply return targets and budgets to those sums.

Under the rules in force every scenario leaves the bids as they were, so a forecast starts from the
log's own totals.
"""

from dataclasses import replace
from functools import cache, partial
from statistics import NormalDist

import numpy as np
import polars as pl

from posauc.auctions.clearing import Entries, new_cleared
from posauc.extensions.logs.auctions import Auctions, AuctionTerms
from posauc.extensions.logs.mix import Bidders
from posauc.extensions.logs.scenarios import (
    KINDS,
    ON_TARGET,
    REBALANCED,
    Bidding,
    Conduct,
    Scenario,
    Situation,
    Tally,
    balance,
    conduct_of,
    fitting,
    respond,
)
from posauc.extensions.logs.values import SCORES
from posauc.runtime.arrays import Floats, sums_by
from posauc.runtime.seeds import stable_draws

MEASURES = ("revenue", "clicks", "profit")
# MOVED and TOUCHED are the revenue today from ads whose bid, or price, is under the new reserve.
# The first three line up with the payment, clicks and worth of `Tally.sums`.
REVENUE, CLICKS, PROFIT, MOVED, TOUCHED = range(5)
SHAPE = (len(Scenario), TOUCHED + 1)
# Errors in values are partly shared, as when all bidders shade more than the prior has it.
_SHARED_ERROR = 0.6
_SIDES = {Scenario.LOW_VALUES: -1, Scenario.HIGH_VALUES: 1}
_GOLDEN = 0.6180339887498949  # Multiples of it spread evenly over the unit interval.
_LEVELS = np.linspace(0.001, 0.999, 999)
_NORMAL = np.array([*map(NormalDist().inv_cdf, _LEVELS)])


def changes_ranking(today: AuctionTerms, new: AuctionTerms) -> bool:
    """Tell whether more than the reserve differs, so that any bid may move, not only low ones."""

    def essence(terms: AuctionTerms) -> tuple:
        rules = terms.rules
        return rules.first_price, rules.truthful, rules.quality_power, terms.effects

    return essence(today) != essence(new)


def _row_values(
    auctions: Auctions, bidders: Bidders, level: Floats, side: int, by_search: bool
) -> Floats:
    """Return each row's value, at that `level` of its bidder's belief.

    A `side` of -1 or 1 shifts all beliefs down or up together. With `by_search`, each search has a
    value of its own, in proportion to the bid.
    """
    score = np.interp(level, _LEVELS, _NORMAL)
    if side:
        score = np.sqrt(1 - _SHARED_ERROR**2) * score + side * 1.645 * _SHARED_ERROR
    place = np.interp(score, SCORES, np.arange(len(SCORES)))
    left = place.astype(int).clip(0, len(SCORES) - 2)
    bidder = auctions.bidder
    values = bidders.mean_value if by_search else bidders.value
    below, above = values[bidder, left], values[bidder, left + 1]
    value = below + (place - left) * (above - below)
    return (
        value * auctions.bid / auctions.mean(auctions.bid).clip(1e-9)[bidder]
        if by_search
        else value
    )


class Replayer:
    """Replays one batch. Each keyword's auctions fall into so many `parts`, in order of time."""

    def __init__(self, auctions: Auctions, bidders: Bidders, parts: int, seed: int) -> None:
        self.auctions, self.bidders, self.parts = auctions, bidders, parts
        keyword = auctions.auction_keyword
        names = auctions.batch.bidders
        counts, turn = np.bincount(keyword), auctions.turn
        self.part = (turn * parts // counts[keyword])[auctions.auction]  # [row]
        self._stint = auctions.bidder * parts + self.part
        # The keyword and part of each stint, as one number.
        self._keyword_part = (auctions.keyword[:, None] * parts + np.arange(parts)).ravel()
        lot = stable_draws((names["keyword"] + "\n" + names["name"]).to_list(), seed)
        self._lot = lot * 1009 % 1
        # A bidder's auctions take evenly spread points of its belief, so one replay averages it.
        level = (lot[auctions.bidder] + turn[auctions.auction] * _GOLDEN) % 1
        self._values = cache(partial(_row_values, auctions, bidders, level))
        self._has_budgets = "budget" in auctions.batch.bids
        self._out = new_cleared(len(auctions.bid))
        today = auctions.today[1]
        self._paid = auctions.searches[auctions.auction] * today.payment  # [row]
        self._row_price = today.payment / today.clicks.clip(1e-300)
        self._spend = self._by_stint(self._paid)
        clicks = self._by_stint(auctions.searches[auctions.auction] * today.clicks)
        # One that never won is taken to pay the share of its bid that the winners do.
        spend, won = self._by_bidder(self._spend), self._by_bidder(clicks)
        bid = auctions.mean(auctions.bid)
        usual = bid * spend.sum() / max(won @ bid, 1e-300)
        self._price = np.divide(spend, won, out=usual, where=won > 0)
        self._stint_price = np.divide(
            self._spend, clicks, out=self._price.repeat(parts), where=clicks > 0
        )
        # Many scenarios share their values and responses, so each is computed once.
        self._conducts: dict[tuple[Scenario, Situation], tuple[Conduct, Floats]] = {}
        self._balanced_today: dict[int, Floats] = {}
        self._distinct_values: dict[tuple[int, bytes], Floats] = {}

    def _by_stint(self, amounts: Floats) -> Floats:
        return sums_by(self._stint, amounts, len(self._keyword_part))

    def _by_bidder(self, amounts: Floats) -> Floats:
        return amounts.reshape(-1, self.parts).sum(axis=1)

    def fitting_revenue(self) -> Floats:
        """Return, for each scenario, today's revenue from the bidders that may be of its kind."""
        spend = self._by_bidder(self._spend)
        revenue = np.zeros(len(Scenario))
        for kind in KINDS:
            revenue[kind] = spend[fitting(kind, self.bidders, self._has_budgets)].sum()
        return revenue

    def _conduct(self, scenario: Scenario, situation: Situation) -> tuple[Conduct, Floats]:
        """Return the bidders' conduct and each row's value. Equal values share one array."""
        if (scenario, situation) not in self._conducts:
            conduct = conduct_of(scenario, self.bidders, self._lot, situation)
            side = _SIDES.get(scenario, 0)
            key = side, conduct.by_search.tobytes()
            if key not in self._distinct_values:
                value = self._values(side, False)
                by_search = conduct.by_search[self.auctions.bidder]
                if by_search.any():
                    value = np.where(by_search, self._values(side, True), value)
                self._distinct_values[key] = value
            self._conducts[scenario, situation] = conduct, self._distinct_values[key]
        return self._conducts[scenario, situation]

    def _balanced(self, terms: AuctionTerms, entries: Entries, value: Floats) -> Floats:
        """Return each row's bid in the lowest envy-free equilibrium under `terms`."""
        truthful = terms._replace(rules=replace(terms.rules, mechanism="VCG")).pricing
        # One who stayed out of an auction stays out of this one too.
        entries.bid[:] = np.maximum(value, self.auctions.bid) * (self.auctions.bid > 0)
        bids = np.empty(len(value))
        balance(terms.pricing, truthful, entries, self._out, bids)
        return bids

    def _cleared(
        self, terms: AuctionTerms, entries: Entries, conduct: Conduct, value: Floats
    ) -> Floats:
        """Clear the auctions with new bids, and return each stint's payment, clicks and worth."""
        auctions = self.auctions
        balanced = np.zeros((2, 0))
        if (conduct.response == REBALANCED).any():
            if id(value) not in self._balanced_today:
                today = auctions.terms, auctions.entered(auctions.terms)
                self._balanced_today[id(value)] = self._balanced(*today, value)
            balanced = np.stack(
                [self._balanced_today[id(value)], self._balanced(terms, entries, value)]
            )
        top = float(terms.rules.max_bid or np.inf)
        logged = auctions.bid, auctions.today[0].reserve
        bidding = Bidding(*logged, value, balanced, conduct.response, self._price, top)
        tally = Tally(auctions.searches, self._stint, np.zeros((len(self._keyword_part), 3)))
        respond(terms.pricing, entries, bidding, self._out, tally)
        return tally.sums

    def _limited(self, sums: Floats, conduct: Conduct) -> Floats:
        """Apply the limits. A target holds the price per click, and a budget takes away clicks."""
        sums = sums.copy()
        budgets = self.bidders.budgets
        on_target = (conduct.response == ON_TARGET).repeat(self.parts)
        sums[on_target, REVENUE] = (self._stint_price * sums[:, CLICKS])[on_target]

        def affordable(allowed: Floats, wanted: Floats) -> Floats:
            return np.divide(allowed, wanted, out=np.ones(len(wanted)), where=wanted > allowed)

        if conduct.capped.any():
            allowed = np.where(conduct.capped.repeat(self.parts), self._spend, np.inf)
            sums *= affordable(allowed, sums[:, REVENUE])[:, None]
        known = np.isfinite(budgets.room)
        if known.any():
            owner = budgets.advertiser.repeat(self.parts)
            spent = sums_by(owner, self._spend)
            # One that is held back today keeps the slack that it had.
            room = np.where(np.bincount(budgets.advertiser, budgets.binding) > 0, 1, budgets.room)
            allowed = np.multiply(spent, room, out=np.full(len(room), np.inf), where=known)
            sums *= affordable(allowed, sums_by(owner, sums[:, REVENUE]))[owner, None]
        return sums

    def _stints(
        self, terms: AuctionTerms, entries: Entries, scenarios: list[Scenario]
    ) -> list[Floats]:
        """Return the sums by stint in each of the `scenarios`."""
        reranks = changes_ranking(self.auctions.terms, terms)
        situation = Situation(reranks, terms.rules.first_price, self._has_budgets)
        sums = []
        cleared: dict[tuple[int, bytes], Floats] = {}
        for scenario in scenarios:
            conduct, value = self._conduct(scenario, situation)
            key = id(value), conduct.response.tobytes()
            if key not in cleared:
                cleared[key] = self._cleared(terms, entries, conduct, value)
            is_fixed = scenario == Scenario.FIXED_BIDS
            sums.append(cleared[key] if is_fixed else self._limited(cleared[key], conduct))
        return sums

    def _entered(self, terms: AuctionTerms, reserve: Floats | None) -> Entries:
        if reserve is None:
            return self.auctions.entered(terms)
        by_part = np.broadcast_to(reserve.reshape(len(reserve), -1), (len(reserve), self.parts))
        return self.auctions.entered(terms, by_part.ravel()[self._keyword_part[self._stint]])

    def totals(self, terms: AuctionTerms, reserve: Floats | None = None) -> Floats:
        """Return the totals under `terms`, by keyword, part, scenario and measure.

        A `reserve` by keyword, or by keyword and part, takes the place of that in `terms`.
        """
        entries = self._entered(terms, reserve)
        totals = np.zeros((*SHAPE, self._keyword_part[-1] + 1))
        for scenario, sums in enumerate(self._stints(terms, entries, [*Scenario])):
            totals[scenario, :MOVED] = [sums_by(self._keyword_part, column) for column in sums.T]
        totals[:, PROFIT] -= totals[:, REVENUE]
        for measure, amount in ((MOVED, self.auctions.bid), (TOUCHED, self._row_price)):
            under = self._by_stint(self._paid * (amount < entries.reserve - 1e-9))
            totals[:, measure] = sums_by(self._keyword_part, under)
        return totals.transpose(2, 0, 1).reshape(-1, self.parts, *SHAPE)

    def advertisers(self, terms: AuctionTerms, reserve: Floats | None = None) -> pl.DataFrame:
        """Return each advertiser's `spend` in increments and `clicks`, today and likely after."""
        auctions = self.auctions
        (after,) = self._stints(terms, self._entered(terms, reserve), [Scenario.LIKELY])
        rows = auctions.batch.bidders.select(
            "name",
            spend=self._by_bidder(self._spend),
            clicks=auctions.total(auctions.today[1].clicks),
            spend_after=self._by_bidder(after[:, REVENUE]),
            clicks_after=self._by_bidder(after[:, CLICKS]),
        )
        return rows.filter(pl.col("name") != "").group_by("name", maintain_order=True).sum()
