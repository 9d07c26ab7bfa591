"""Compute Varian's (2007) symmetric equilibria of a second-price auction, in closed form.

Bids are a symmetric equilibrium if nobody prefers another slot at the score that sets its price
now. Bids, prices and reserves are real numbers here, so nothing is rounded. Every array has a row
for each market, so that thousands of markets take one pass. docs/model.md has the formulas.
"""

from typing import NamedTuple

import numpy as np

from posauc.auctions.mechanisms import NEXT_SCORE
from posauc.auctions.rules import Rules
from posauc.runtime.arrays import Array, Floats, Ints
from posauc.settings.setting import Setting

_CLOSE = 1e-11  # Amounts that differ by less than this share are equal.


class WeightedBidders(NamedTuple):
    """Each array is by market and bidder, except that `effect` is by market and position."""

    value: Floats
    quality: Floats
    weight: Floats
    reserve: Floats
    base: Floats  # the bid that has a score of 0
    effect: Floats  # 0 past the last slot

    def scores(self, bids: Floats) -> Floats:
        """Return the score of each bid, or -1 if it is below the reserve."""
        takes_part = bids >= self.reserve * (1 - _CLOSE)
        return np.where(takes_part, (bids - self.base).clip(0) * self.weight, -1)

    def in_order(self, order: Ints) -> "WeightedBidders":
        *of_bidders, effect = self
        return WeightedBidders._make(
            [*(np.take_along_axis(a, order, 1) for a in of_bidders), effect]
        )


class SymmetricOutcome(NamedTuple):
    """One end of the symmetric equilibria. The bids are by bidder, and the rest are totals."""

    bids: Floats
    welfare: Floats
    revenue: Floats
    clicks: Floats
    is_equilibrium: Array  # It can fail only where the reserves are unequal as scores.


def is_second_price(rules: Rules) -> bool:
    return getattr(rules.definition, "pays", None) == NEXT_SCORE


def is_separable(setting: Setting) -> bool:
    """Say whether clicks are quality x a position effect that never rises, at one value each."""
    has_one_value = (setting.value == setting.value[:, :1]).all()
    never_rises = (setting.effect[1:] <= setting.effect[:-1]).all()
    has_one_quality = setting.slot_quality is None and not setting.has_externalities
    return bool(has_one_value and never_rises and has_one_quality)


def bidders_of(value: Floats, quality: Floats, effect: Floats, rules: Rules) -> WeightedBidders:
    """Apply the rules to values and qualities by market and bidder, and effects by slot."""
    count = value.shape[1]
    weight = rules.weighted.weight(quality ** float(rules.squashing), 1)
    reserve = np.full(value.shape, float(rules.reserve))
    base = reserve * (rules.reserve_kind == "anchored")
    if rules.reserve_kind == "quality-weighted":
        reserve = reserve / quality
    by_position = np.pad(effect, ((0, 0), (0, count)))[:, :count]
    return WeightedBidders(value, quality, weight, reserve, base, by_position)


def _following(by_position: Floats, last: float) -> Floats:
    """Return what the next position holds."""
    return np.pad(by_position[:, 1:], ((0, 0), (0, 1)), constant_values=last)


def _rounded(scores: Floats) -> Floats:
    """Drop the last bits, so that 3 x 0.1 ties with 1 x 0.3."""
    fraction, exponent = np.frexp(scores)
    return np.ldexp(np.round(fraction * 2.0**40), exponent - 40)


def falling_order(scores: Floats) -> Ints:
    """Rank the bidders of each market by score. Ties go to the earlier bidder."""
    return np.argsort(-_rounded(scores), kind="stable")


def best_total(gains: Floats, effect: Floats) -> Floats:
    """Return the total when the greatest gains get the best slots, in each market."""
    shown = min(gains.shape[1], effect.shape[1])
    return (np.sort(gains.clip(0))[:, ::-1][:, :shown] * effect[:, :shown]).sum(axis=1)


def _prices(bidders: WeightedBidders, scores: Floats) -> Floats:
    """Return the least bid that reaches each score, by market, bidder and score."""
    needed = bidders.base[..., None] + scores[:, None, :].clip(0) / bidders.weight[..., None]
    return np.maximum(needed, bidders.reserve[..., None])


def _is_content(bidders: WeightedBidders, scores: Floats) -> Array:
    """Say whether each bidder likes each position best, given the `scores` in falling order.

    The result is by market, bidder and position. A bidder may also leave, for a payoff of 0.
    """
    prices = _prices(bidders, _following(scores, -1))
    effect = bidders.effect[:, None, :]
    payoff = (bidders.value[..., None] - prices) * effect
    slack = _CLOSE * np.abs(bidders.value[..., None]) * effect
    best = (payoff - slack).max(axis=2, keepdims=True).clip(0)
    return np.where(scores[:, None, :] >= 0, payoff, 0) + slack >= best


def are_symmetric(bidders: WeightedBidders, bids: Floats, random_ties: bool) -> Array:
    """Test Varian's inequalities in each market. Random ties must pass however they fall."""
    scores = bidders.scores(bids)
    keys = _rounded(scores)
    order = falling_order(scores)
    is_content = _is_content(bidders, np.take_along_axis(scores, order, 1))
    if random_ties:
        may_hold = keys[..., None] == np.take_along_axis(keys, order, 1)[:, None, :]
    else:
        may_hold = np.arange(bids.shape[1])[:, None] == order[:, None, :]
    return (is_content | ~may_hold).all(axis=(1, 2))


def symmetric_outcome(bidders: WeightedBidders, highest: bool) -> SymmetricOutcome:
    """Return the lowest or the highest symmetric equilibrium. Ties go to the earlier bidder."""
    order = falling_order(bidders.scores(bidders.value))
    ranked = bidders.in_order(order)
    scores = ranked.scores(ranked.value)
    effect = np.where(scores >= 0, ranked.effect, 0)

    # The clicks that a position has beyond the next are priced at one score. In the highest
    # equilibrium that is its holder's, unless nobody can bid below it without being shown.
    marginal = _following(scores, -1)
    if highest:
        has_bid_below = (marginal >= 0) | (_following(ranked.effect, 1) == 0)
        marginal = np.where(has_bid_below, scores, -1)
    extra_clicks = effect - _following(effect, 0)
    payment = (np.triu(_prices(ranked, marginal)) * extra_clicks[:, None, :]).sum(axis=2)

    # Each bid sets the price above it. A bidder who sets no price bids its value, or stays out.
    price = payment / np.where(effect > 0, effect, 1)
    score_below = (price - ranked.base) * ranked.weight
    if not highest:
        score_below = np.minimum(score_below, marginal)
    setting_price = ranked.base + np.roll(score_below, 1, axis=1) / ranked.weight
    sets_price = np.roll((effect > 0) & (marginal >= 0), 1, axis=1)
    truthful = np.where(scores >= 0, ranked.value, 0)
    bids = np.where(sets_price, np.maximum(setting_price, ranked.reserve), truthful)

    bid_scores = ranked.scores(bids)
    next_scores = _following(bid_scores, -1)
    charged = np.maximum(ranked.base + next_scores.clip(0) / ranked.weight, ranked.reserve)
    is_equilibrium = (
        (next_scores <= bid_scores + _CLOSE * np.abs(bid_scores))
        & (np.abs(charged * effect - payment) <= _CLOSE * payment)
        & _is_content(ranked, bid_scores).diagonal(axis1=1, axis2=2)
    )
    return SymmetricOutcome(
        bids=np.take_along_axis(bids, np.argsort(order, axis=1), 1),
        welfare=(ranked.quality * effect * ranked.value).sum(axis=1),
        revenue=(ranked.quality * payment).sum(axis=1),
        clicks=(ranked.quality * effect).sum(axis=1),
        is_equilibrium=is_equilibrium.all(axis=1),
    )
