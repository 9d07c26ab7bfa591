"""Replay a batch's own auctions under other rules, changing only the bids.

A scenario says what the values are and how bids respond. Under the rules in force every scenario
leaves the bids as they were, so a forecast starts from the log's own totals.
"""

import zlib
from dataclasses import replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from posauc.auctions.clearing import Cleared, Entries, Pricing, base_of, clear_auction, new_cleared
from posauc.logs.budgets import Limits
from posauc.logs.habits import BALANCING, LEARNING, REPLYING, SCORES, STEADY, Beliefs
from posauc.logs.sales import Sales, Terms
from posauc.runtime.arrays import Floats, Ints
from posauc.runtime.jit import hot, kernel

MEASURES = ("revenue", "clicks", "profit")
REVENUE, CLICKS, PROFIT, MOVED = range(4)  # The last is today's revenue from bids that change.
FIXED, CENTRAL, LOW_VALUES, HIGH_VALUES, MEEK, EAGER = range(6)
SCENARIOS = 6
# How a bid responds. It is KEPT, or LIFTED to the new reserve if the value allows. It may also be
# STRETCHED, to keep its place between reserve and value, or half so, or REBALANCED, to change as
# the bidder's bid does in the lowest envy-free equilibrium. A PACED one follows its budget alone.
KEPT, LIFTED, HALF_STRETCHED, STRETCHED, REBALANCED, PACED = range(6)
_USUAL = {STEADY: LIFTED, LEARNING: HALF_STRETCHED, BALANCING: REBALANCED, REPLYING: HALF_STRETCHED}
# Errors in values are partly shared, as when all bidders shade more than the prior has it.
_SHARED_ERROR = 0.6
UNMOVED = 0.12  # the share of bidders that ignore the change, in the meek scenario
_PACING_PASSES, _GOLDEN = 10, 0.6180339887498949


class _Bidding(NamedTuple):
    bid: Floats  # [row]: as logged
    reserve: Floats  # [row]: as logged
    balanced: Floats  # [today or new, row]
    value: Floats  # [bidder]
    response: Ints  # [bidder]
    multiplier: Floats  # [bidder]
    top: float


class _Totals(NamedTuple):
    searches: Floats  # [auction]
    unit: Ints  # [auction]
    paid: Floats  # [row]: today
    by_unit: Floats  # [unit, measure]
    spend: Floats  # [bidder]


@hot
def _new_bid(bidding: _Bidding, row: int, bidder: int, reserve: float) -> float:
    bid, before, response = bidding.bid[row], bidding.reserve[row], bidding.response[bidder]
    value = min(max(bidding.value[bidder], bid), bidding.top)
    multiplier = bidding.multiplier[bidder]
    if response == PACED:
        return np.rint(min(bid * multiplier, value))
    if response == KEPT or (bid < before and reserve >= before) or bid == 0 < before:
        return min(bid, bidding.top)
    if value < reserve:
        return 0.0
    if response == REBALANCED and bidding.balanced[0, row] > 0:
        bid *= bidding.balanced[1, row] / bidding.balanced[0, row]
    elif response in (HALF_STRETCHED, STRETCHED) and value > before and bid >= before:
        stretched = reserve + (bid - before) * (value - reserve) / (value - before)
        bid = stretched if response == STRETCHED else (stretched + max(bid, reserve)) / 2
    return np.rint(multiplier * min(max(bid, reserve), value))


@kernel
def _replay(
    pricing: Pricing, entries: Entries, bidding: _Bidding, out: Cleared, totals: _Totals
) -> None:
    for auction in range(len(totals.searches)):
        first, stop = entries.start[auction], entries.start[auction + 1]
        for row in range(first, stop):
            entries.bid[row] = _new_bid(bidding, row, entries.bidder[row], entries.reserve[row])
        clear_auction(pricing, entries, auction, out)
        sums, searches = totals.by_unit[totals.unit[auction]], totals.searches[auction]
        for row in range(first, stop):
            bidder, payment = entries.bidder[row], searches * out.payment[row]
            sums[REVENUE] += payment
            sums[CLICKS] += searches * out.clicks[row]
            sums[PROFIT] += searches * out.clicks[row] * bidding.value[bidder] - payment
            sums[MOVED] += searches * totals.paid[row] * (entries.bid[row] != bidding.bid[row])
            totals.spend[bidder] += payment


@kernel
def _balance(
    pricing: Pricing, truthful: Pricing, entries: Entries, out: Cleared, bids: Floats
) -> None:
    """The bids at which `pricing` charges what VCG does. `entries` bid their values."""
    for auction in range(len(entries.start) - 1):
        clear_auction(truthful, entries, auction, out)
        first, above = entries.start[auction], -1
        for place in range(first, entries.start[auction + 1]):
            row = entries.order[place]
            shown = out.clicks[row] > 0
            price = out.payment[row] / out.clicks[row] if shown else entries.bid[row]
            if pricing.first_price:
                bids[row] = price
            elif pricing.vcg or not shown:
                bids[row] = entries.bid[row]
            elif place == first:
                bids[row] = (entries.bid[row] + price) / 2
            else:
                theirs = out.payment[above] / out.clicks[above] - base_of(pricing, entries, above)
                bids[row] = (
                    base_of(pricing, entries, row)
                    + theirs * entries.weight[above] / entries.weight[row]
                )
            above = row if shown else above


def changes_ranking(today: Terms, new: Terms) -> bool:
    """Whether more than the reserve differs, so that not only the lowest bids may move."""

    def essence(terms: Terms) -> tuple:
        rules = terms.rules
        power = rules.squashing if rules.weighting == "quality" else 0
        return rules.first_price, rules.mechanism == "VCG", power, terms.effects

    return essence(today) != essence(new)


def stable_draws(labels: list[str], seed: int) -> Floats:
    """A number from 0 to 1 for each, whatever the others are."""
    mixed = np.array(
        [zlib.crc32(f"{seed} {label}".encode(errors="replace")) for label in labels], np.uint64
    )
    for factor in (
        0xBF58476D1CE4E5B9,
        0x94D049BB133111EB,
    ):  # SplitMix64's, since a checksum is linear.
        mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(factor)
    return (mixed >> np.uint64(11)) / 2.0**53


class Replayer:
    """Totals are by `unit`, a number for each auction, and are means over `draws` of the values."""

    def __init__(
        self,
        sales: Sales,
        beliefs: Beliefs,
        limits: Limits | None,
        unit: Ints,
        draws: int,
        seed: int,
    ) -> None:
        self.sales, self.limits, self.unit, self.units = sales, limits, unit, int(unit.max()) + 1
        bidders = sales.batch.bidders
        start = stable_draws((bidders["keyword"] + "\n" + bidders["name"]).to_list(), seed)
        # Each bidder's draws are evenly spaced, so that few of them cover its belief.
        level = (start + np.arange(draws)[:, None] / draws) % 1
        points = np.linspace(0.001, 0.999, 999)
        score = np.interp(level, points, [*map(NormalDist().inv_cdf, points)])
        own, shift = np.sqrt(1 - _SHARED_ERROR**2) * score, 1.645 * _SHARED_ERROR
        self._values = [_at_scores(beliefs.value, z) for z in (score, own - shift, own + shift)]
        other = (start * 1009 + np.arange(draws)[:, None] * _GOLDEN) % 1
        self._kind = (other[:, :, None] > beliefs.kind.cumsum(axis=1)[:, :-1]).sum(axis=2)
        self._unmoved = (other * 1009) % 1 < UNMOVED
        self._balanced_today: dict[tuple[int, int], Floats] = {}
        self._spent = sales.total(sales.today[1].payment)

    def _responses(self, scenario: int, draw: int, reranks: bool) -> Ints:
        kind = self._kind[draw]
        response = np.array([_USUAL[k] for k in range(len(_USUAL))])[kind]
        if scenario == FIXED:
            return np.full(len(kind), KEPT)
        if scenario == MEEK:
            response = np.where(self._unmoved[draw], KEPT, LIFTED)
        elif reranks:
            response = np.where((kind == STEADY) & (scenario != EAGER), LIFTED, REBALANCED)
        elif scenario == EAGER:
            response = np.where(response == LIFTED, HALF_STRETCHED, STRETCHED)
        return response if self.limits is None else np.where(self.limits.paced, PACED, response)

    def _balanced(self, terms: Terms, entries: Entries, value: Floats, out: Cleared) -> Floats:
        truthful = terms._replace(rules=replace(terms.rules, mechanism="VCG")).pricing
        # One who stayed out of an auction stays out of this one too.
        entries.bid[:] = np.maximum(value[entries.bidder], self.sales.bid) * (self.sales.bid > 0)
        _balance(terms.pricing, truthful, entries, out, bids := np.empty(len(entries.bid)))
        return bids

    def _run(
        self, pricing: Pricing, entries: Entries, bidding: _Bidding, out: Cleared, paces: bool
    ) -> Floats:
        """Where it `paces`, multipliers move until each spends what its budget allows."""
        sales, limits = self.sales, self.limits if paces else None
        if limits:
            allowed = np.bincount(limits.advertiser, self._spent) * np.where(
                np.isinf(limits.room), 1, limits.room
            )
            multiplier, step, last = np.ones((3, len(allowed))) * [[1], [0.25], [0]]
            highest = np.where(np.bincount(limits.advertiser, limits.paced) > 0, 4.0, 1.0)
        for _ in range(_PACING_PASSES):
            by_unit, spend = np.zeros((self.units, MOVED + 1)), np.zeros(len(bidding.value))
            _replay(
                pricing,
                entries,
                bidding,
                out,
                _Totals(sales.searches, self.unit, sales.today[1].payment, by_unit, spend),
            )
            if not limits:
                break
            spent = np.bincount(limits.advertiser, spend)
            # One that is held back today keeps the slack that it had.
            goal = np.where(highest > 1, allowed / limits.room, allowed)
            miss = np.where(
                np.isfinite(limits.room) & (goal > 0), np.log((goal + 1e-300) / (spent + 1e-300)), 0
            )
            miss[(miss > 0) & (multiplier >= highest)] = 0
            if np.abs(miss).max() < 0.005:
                break
            step = np.where(miss * last < 0, step / 2, step)
            multiplier = np.minimum(multiplier * np.exp((miss / 2).clip(-step, step)), highest)
            last = miss
            bidding.multiplier[:] = multiplier[limits.advertiser]
        return by_unit

    def totals(self, terms: Terms, reserve: Floats | None = None) -> Floats:
        """[unit, scenario, measure] under `terms`, perhaps with a `reserve` for each row."""
        sales, today = self.sales, self.sales.terms
        entries = sales.entered(terms, reserve)
        out = new_cleared(len(sales.bid))
        pricing = terms.pricing
        found, reranks = np.zeros((self.units, SCENARIOS, MOVED + 1)), changes_ranking(today, terms)
        balanced, draws = np.zeros((2, len(sales.bid))), len(self._kind)
        for draw in range(draws):
            known = -1
            for scenario in (FIXED, CENTRAL, MEEK, EAGER, LOW_VALUES, HIGH_VALUES):
                level = {LOW_VALUES: 1, HIGH_VALUES: 2}.get(scenario, 0)
                value = self._values[level][draw]
                response = self._responses(scenario, draw, reranks)
                if known != level and (response == REBALANCED).any():
                    if (level, draw) not in self._balanced_today:
                        self._balanced_today[level, draw] = self._balanced(
                            today, sales.entered(today), value, out
                        )
                    balanced[0], known = self._balanced_today[level, draw], level
                    balanced[1] = self._balanced(terms, entries, value, out)
                top = float(terms.rules.max_bid or np.inf)
                bidding = _Bidding(
                    sales.bid,
                    sales.today[0].reserve,
                    balanced,
                    value,
                    response,
                    np.ones(len(value)),
                    top,
                )
                found[:, scenario] += (
                    self._run(pricing, entries, bidding, out, scenario != FIXED) / draws
                )
        return found


def _at_scores(values: Floats, scores: Floats) -> Floats:
    """[draw, bidder], between the points of each belief."""
    place = np.interp(scores, SCORES, np.arange(len(SCORES)))
    left, rows = place.astype(int).clip(0, len(SCORES) - 2), np.arange(len(values))
    return values[rows, left] + (place - left) * (values[rows, left + 1] - values[rows, left])
