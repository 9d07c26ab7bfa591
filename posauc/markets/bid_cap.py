"""Test whether the cap on bids binds under a user's mechanism.

By default nobody may bid above its value. The built-in auctions give no reason to, but a user's
may. Its tables end at the cap, so a sample of higher bids is tried on its functions directly.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from posauc.agg.games import AnyAuction
from posauc.agg.placements import outcomes_of, placed_by
from posauc.agg.scored import UTILITY
from posauc.agg.tabulated import risk_neutral
from posauc.auctions.bid_grid import top_bids
from posauc.auctions.mechanisms import Mechanism, name_of
from posauc.auctions.rules import Rules
from posauc.markets.outcomes import (
    Bids,
    certain,
    mixed_bids,
    optimum_for,
    pure_bids,
    queries_of,
    utility_in,
)
from posauc.metrics.equilibria import Equilibria
from posauc.metrics.ranges import metric_values
from posauc.runtime.words import price
from posauc.settings.market import Market, Query

# So many bids are tried, in equal ratios from a bidder's cap to this multiple of the highest cap.
_TRIED, _REACH = 16, 10
_LEAST_GAIN = 1e-6  # as a share of the payoff
_SAME_SCORE = 1e-12  # Scores tie if they differ by less than this share.


def _outcome_payoff(market: Market, mechanism: Mechanism, bids: Bids, i: int) -> float:
    """Return bidder i's expected utility under an outcome function."""
    rules = Rules(name_of(mechanism))
    placed = placed_by(market.setting, rules, itertools.product(*bids), market.increment)
    chances = [*map(math.prod, itertools.product(*(mix.values() for mix in bids)))]
    served = outcomes_of(market.setting, placed, utility_in(market) or risk_neutral)
    return float(served[:, i, UTILITY] @ chances)


def _standings(score: float, rivals: dict[int, list[tuple[float, float]]]) -> dict[Any, float]:
    """Return the chance of each (set of rivals above, ties won, ties lost, next score).

    Each rival has pairs of a score and its chance. Staying out scores minus infinity.
    """
    chances = {(0, 0, 0, -math.inf): 1.0}
    for j, scores in rivals.items():
        earlier = chances
        chances = defaultdict(float)
        for (state, chance), (rival_score, weight) in itertools.product(earlier.items(), scores):
            above, won, lost, below = state
            if math.isclose(rival_score, score, rel_tol=_SAME_SCORE):
                # The rival takes a random place among the ads that are tied so far.
                share = chance * weight / (won + lost + 2)
                chances[above | 1 << j, won, lost + 1, below] += share * (lost + 1)
                chances[above, won + 1, lost, score] += share * (won + 1)
            elif rival_score > score:
                chances[above | 1 << j, won, lost, below] += chance * weight
            else:
                chances[above, won, lost, max(below, rival_score)] += chance * weight
    return chances


def _ranked_payoff(market: Market, mechanism: Any, query: Query, bids: Bids, i: int) -> float:
    """Return the expected utility of bidder i's one bid in one query, under a score and a price."""
    (bid,) = bids[i]
    if not bid or i not in query.members:
        return 0.0
    setting = query.setting
    member = query.members.index(i)
    qualities = setting.quality.tolist()
    utility = utility_in(market) or risk_neutral
    scores = {
        k: [(mechanism.score(b, qualities[k]) if b else -math.inf, p) for b, p in bids[j].items()]
        for k, j in enumerate(query.members)
    }
    score = scores.pop(member)[0][0]
    clicks = setting.position_clicks()[member]
    payoff = 0.0
    for (above, _, _, below), chance in _standings(score, scores).items():
        position = above.bit_count()
        if position < setting.slots:
            next_score = below if below > -math.inf else 0.0
            charged = mechanism.price(bid, qualities[member], next_score, position + 1)
            prices = np.array([charged / float(market.increment)])
            worth = utility(i, setting.value[member, position], prices)[0]
            if setting.continuation is not None:
                chance *= math.prod(setting.continuation[k] for k in scores if above >> k & 1)
            if setting.factor is not None:
                chance *= setting.factor[member, above]
            payoff += chance * clicks[position] * worth
    return query.share * payoff


def payoff_of_bid(market: Market, mechanism: Mechanism, bids: Bids, i: int, bid: float) -> float:
    """Return bidder i's expected utility from any bid, in money, against the others' `bids`."""
    bids = [*bids[:i], {bid: 1.0}, *bids[i + 1 :]]
    if mechanism.outcome:
        return _outcome_payoff(market, mechanism, bids, i)
    return sum(_ranked_payoff(market, mechanism, query, bids, i) for query in queries_of(market))


def _better_bid(
    market: Market, mechanism: Mechanism, bids: Bids, i: int, caps: list[int]
) -> float | None:
    """Return the lowest bid tried above bidder i's cap by which it gains, or None."""
    allowed = (max(bids[i], key=bids[i].__getitem__), market.money(caps[i]))
    current = max(payoff_of_bid(market, mechanism, bids, i, bid) for bid in allowed)
    spaced = np.geomspace(caps[i] + 1, _REACH * (max(caps) + 1), _TRIED).round().astype(int)
    rivals = [round(max(mix) / float(market.increment)) + more for mix in bids for more in (0, 1)]
    for bid in sorted(market.money(x) for x in {*spaced.tolist(), *rivals} if x > caps[i]):
        try:
            payoff = payoff_of_bid(market, mechanism, bids, i, bid)
        except Exception:  # A user's function need not be defined above the cap.
            continue
        if payoff - current > _LEAST_GAIN * max(abs(payoff), abs(current)):
            return bid
    return None


def _bids_at_ends(market: Market, auction: AnyAuction, equilibria: Equilibria) -> Iterator[Bids]:
    """Yield the equilibria with the least and the greatest efficiency and revenue."""
    values = metric_values(auction, equilibria, optimum_for(market))
    columns = [values[metric] for metric in ("efficiency", "revenue") if values]
    pure = equilibria.pure.low
    for row in sorted({int(end) for x in columns for end in (x.argmin(), x.argmax())}):
        if row < len(pure):
            yield certain(pure_bids(market, auction, pure[row]))
        else:
            yield mixed_bids(market, auction, equilibria.mixed[row - len(pure)])


def cap_note(
    market: Market, rules: Rules, auction: AnyAuction, equilibria: Equilibria
) -> str | None:
    """Say who would gain by a bid above the cap at an end of the ranges, or return None."""
    mechanism = rules.definition
    if not isinstance(mechanism, Mechanism) or (mechanism.outcome and market.queries):
        return None
    caps = top_bids(market.setting, rules).tolist()
    for bids in _bids_at_ends(market, auction, equilibria):
        for i, name in enumerate(market.names):
            bid = _better_bid(market, mechanism, bids, i, caps)
            if bid is not None:
                return (
                    f"The cap on bids binds: {name} may bid at most "
                    f"{price(market.money(caps[i]), market.currency)}, and would gain by bidding "
                    f"{price(bid, market.currency)}. The range holds only under that cap; "
                    "--max-bid raises it."
                )
    return None
