"""Replay a batch's own auctions under other rules, in every scenario.

Under the rules in force every scenario leaves the bids as they were, so a forecast starts from the
log's own totals.
"""

from dataclasses import replace
from functools import cache, partial
from statistics import NormalDist

import numpy as np
import polars as pl

from posauc.auctions.clearing import Entries, new_cleared
from posauc.extensions.logs import responses
from posauc.extensions.logs.auctions import Auctions, Terms
from posauc.extensions.logs.mix import Bidders
from posauc.extensions.logs.responses import PAYMENT, Bidding, Tally
from posauc.extensions.logs.scenarios import (
    KINDS,
    ON_TARGET,
    REBALANCED,
    Conduct,
    Scenario,
    Situation,
    conduct_of,
    fitting,
)
from posauc.extensions.logs.values import SCORES
from posauc.runtime.arrays import Floats, sums_by
from posauc.runtime.seeds import stable_draws

MEASURES = ("revenue", "clicks", "profit")
# The last two are today's revenue from ads whose bid, or whose price, is under the new reserve.
REVENUE, CLICKS, PROFIT, MOVED, TOUCHED = range(5)
SHAPE = (len(Scenario), TOUCHED + 1)
# Errors in values are partly shared, as when all bidders shade more than the prior has it.
_SHARED_ERROR = 0.6
_SIDES = {Scenario.LOW_VALUES: -1, Scenario.HIGH_VALUES: 1}
_GOLDEN = 0.6180339887498949
_LEVELS = np.linspace(0.001, 0.999, 999)
_NORMAL = np.array([*map(NormalDist().inv_cdf, _LEVELS)])


def changes_ranking(today: Terms, new: Terms) -> bool:
    """Whether more than the reserve differs, so that not only the lowest bids may move."""

    def essence(terms: Terms) -> tuple:
        rules = terms.rules
        return rules.first_price, rules.truthful, rules.quality_power, terms.effects

    return essence(today) != essence(new)


def _row_values(
    auctions: Auctions, bidders: Bidders, level: Floats, side: int, own: bool
) -> Floats:
    """[row], at that `level` of its bidder's belief. With `own`, each search has its own value."""
    score = np.interp(level, _LEVELS, _NORMAL)
    if side:
        score = np.sqrt(1 - _SHARED_ERROR**2) * score + side * 1.645 * _SHARED_ERROR
    place = np.interp(score, SCORES, np.arange(len(SCORES)))
    left, bidder = place.astype(int).clip(0, len(SCORES) - 2), auctions.bidder
    values = bidders.mean_value if own else bidders.value
    value = values[bidder, left] + (place - left) * (
        values[bidder, left + 1] - values[bidder, left]
    )
    return value * auctions.bid / auctions.mean(auctions.bid).clip(1e-9)[bidder] if own else value


class Replayer:
    """Each keyword's auctions fall into so many `parts`, in order of time."""

    def __init__(self, auctions: Auctions, bidders: Bidders, parts: int, seed: int) -> None:
        self.auctions, self.bidders, self.parts = auctions, bidders, parts
        keyword, names = auctions.auction_keyword, auctions.batch.bidders
        counts, turn = np.bincount(keyword), auctions.turn
        self.part = (turn * parts // counts[keyword])[auctions.auction]  # [row]
        self._stint = auctions.bidder * parts + self.part
        self._page = (auctions.keyword[:, None] * parts + np.arange(parts)).ravel()  # [stint]
        lot = stable_draws((names["keyword"] + "\n" + names["name"]).to_list(), seed)
        self._lot = lot * 1009 % 1
        # A bidder's auctions take evenly spread points of its belief, so one replay averages it.
        level = (lot[auctions.bidder] + turn[auctions.auction] * _GOLDEN) % 1
        self._values = cache(partial(_row_values, auctions, bidders, level))
        self._has_budgets = "budget" in auctions.batch.bids
        self._out, today = new_cleared(len(auctions.bid)), auctions.today[1]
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
        self._conducts: dict[tuple[Scenario, Situation], tuple[Conduct, Floats]] = {}
        self._balanced_today: dict[int, Floats] = {}
        self._distinct_values: dict[tuple[int, bytes], Floats] = {}

    def _by_stint(self, amounts: Floats) -> Floats:
        return sums_by(self._stint, amounts, len(self._page))

    def _by_bidder(self, amounts: Floats) -> Floats:
        return amounts.reshape(-1, self.parts).sum(axis=1)

    def fitting_revenue(self) -> Floats:
        """[scenario]: today's revenue from the bidders that may be of that kind."""
        spend, found = self._by_bidder(self._spend), np.zeros(len(Scenario))
        for kind in KINDS:
            found[kind] = spend[fitting(kind, self.bidders, self._has_budgets)].sum()
        return found

    def _conduct(self, scenario: Scenario, situation: Situation) -> tuple[Conduct, Floats]:
        """Also each row's value. Scenarios with the same values get the same array."""
        if (scenario, situation) not in self._conducts:
            conduct = conduct_of(scenario, self.bidders, self._lot, situation)
            side, own = _SIDES.get(scenario, 0), conduct.by_search[self.auctions.bidder]
            if (key := (side, conduct.by_search.tobytes())) not in self._distinct_values:
                fixed = self._values(side, False)
                self._distinct_values[key] = (
                    np.where(own, self._values(side, True), fixed) if own.any() else fixed
                )
            self._conducts[scenario, situation] = conduct, self._distinct_values[key]
        return self._conducts[scenario, situation]

    def _balanced(self, terms: Terms, entries: Entries, value: Floats) -> Floats:
        truthful = terms._replace(rules=replace(terms.rules, mechanism="VCG")).pricing
        # One who stayed out of an auction stays out of this one too.
        entries.bid[:] = np.maximum(value, self.auctions.bid) * (self.auctions.bid > 0)
        responses.balance(terms.pricing, truthful, entries, self._out, bids := np.empty(len(value)))
        return bids

    def _cleared(self, terms: Terms, entries: Entries, conduct: Conduct, value: Floats) -> Floats:
        """[stint, payment, clicks or worth]"""
        auctions, balanced = self.auctions, np.zeros((2, 0))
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
        tally = Tally(auctions.searches, self._stint, np.zeros((len(self._page), 3)))
        responses.respond(terms.pricing, entries, bidding, self._out, tally)
        return tally.sums

    def _limited(self, sums: Floats, conduct: Conduct) -> Floats:
        """A target holds the price a click. A budget takes away the clicks that it cannot buy."""
        sums, budgets = sums.copy(), self.bidders.budgets
        on_target = (conduct.response == ON_TARGET).repeat(self.parts)
        sums[on_target, PAYMENT] = (self._stint_price * sums[:, responses.CLICKS])[on_target]

        def affordable(allowed: Floats, wanted: Floats) -> Floats:
            return np.divide(allowed, wanted, out=np.ones(len(wanted)), where=wanted > allowed)

        if conduct.capped.any():
            allowed = np.where(conduct.capped.repeat(self.parts), self._spend, np.inf)
            sums *= affordable(allowed, sums[:, PAYMENT])[:, None]
        if (known := np.isfinite(budgets.room)).any():
            owner = budgets.advertiser.repeat(self.parts)
            spent = sums_by(owner, self._spend)
            # One that is held back today keeps the slack that it had.
            room = np.where(np.bincount(budgets.advertiser, budgets.binding) > 0, 1, budgets.room)
            allowed = np.multiply(spent, room, out=np.full(len(room), np.inf), where=known)
            sums *= affordable(allowed, sums_by(owner, sums[:, PAYMENT]))[owner, None]
        return sums

    def _stints(self, terms: Terms, entries: Entries, scenarios: list[Scenario]) -> list[Floats]:
        reranks = changes_ranking(self.auctions.terms, terms)
        situation, found = Situation(reranks, terms.rules.first_price, self._has_budgets), []
        cleared: dict[tuple[int, bytes], Floats] = {}
        for scenario in scenarios:
            conduct, value = self._conduct(scenario, situation)
            if (key := (id(value), conduct.response.tobytes())) not in cleared:
                cleared[key] = self._cleared(terms, entries, conduct, value)
            is_fixed = scenario == Scenario.FIXED_BIDS
            found.append(cleared[key] if is_fixed else self._limited(cleared[key], conduct))
        return found

    def _entered(self, terms: Terms, reserve: Floats | None) -> Entries:
        if reserve is None:
            return self.auctions.entered(terms)
        by_part = np.broadcast_to(reserve.reshape(len(reserve), -1), (len(reserve), self.parts))
        return self.auctions.entered(terms, by_part.ravel()[self._page[self._stint]])

    def totals(self, terms: Terms, reserve: Floats | None = None) -> Floats:
        """[keyword, part, scenario, measure], perhaps with a `reserve` by [keyword] or by
        [keyword, part].
        """
        entries = self._entered(terms, reserve)
        found = np.zeros((*SHAPE, self._page[-1] + 1))
        for scenario, sums in enumerate(self._stints(terms, entries, [*Scenario])):
            found[scenario, :MOVED] = [sums_by(self._page, column) for column in sums.T]
        found[:, PROFIT] -= found[:, REVENUE]
        for measure, amount in ((MOVED, self.auctions.bid), (TOUCHED, self._row_price)):
            under = self._by_stint(self._paid * (amount < entries.reserve - 1e-9))
            found[:, measure] = sums_by(self._page, under)
        return found.transpose(2, 0, 1).reshape(-1, self.parts, *SHAPE)

    def advertisers(self, terms: Terms, reserve: Floats | None = None) -> pl.DataFrame:
        """Each `name`'s `spend` in increments and `clicks`, today and likely `after`."""
        auctions = self.auctions
        (after,) = self._stints(terms, self._entered(terms, reserve), [Scenario.LIKELY])
        rows = auctions.batch.bidders.select(
            "name",
            spend=self._by_bidder(self._spend),
            clicks=auctions.total(auctions.today[1].clicks),
            spend_after=self._by_bidder(after[:, PAYMENT]),
            clicks_after=self._by_bidder(after[:, responses.CLICKS]),
        )
        return rows.filter(pl.col("name") != "").group_by("name", maintain_order=True).sum()
