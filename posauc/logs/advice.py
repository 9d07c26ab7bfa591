"""Choose rules by the cautious end of their forecasts, and judge them on other keywords.

Each step takes and gives plain data, so that the workflow can run a log's batches apart.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from posauc.auctions.rules import RESERVE_KINDS
from posauc.logs.crowd import Crowd, crowd_of
from posauc.logs.forecasts import UNITS, Outlook, draws_for, keyword_units, outlook, padded
from posauc.logs.record import Record
from posauc.logs.replay import (
    CENTRAL,
    CLICKS,
    LOW_VALUES,
    MEEK,
    MOVED,
    PROFIT,
    REVENUE,
    SCENARIOS,
    Replayer,
)
from posauc.logs.sales import Sales, Terms
from posauc.logs.trials import keyword_noise
from posauc.runtime.arrays import Array, Floats
from posauc.runtime.errors import PosaucError

MIN_KEYWORDS = 4
_QUANTILES = np.array([1, 3, 6, 10, 15, 20, 25, 30, 35, 40, 45, 50, 55, 60, 66, 72, 80, 88]) / 100
_OTHER_QUANTILES, _SQUASHINGS = (0.3, 0.55), (0.0, 0.5, 1.0)
# A keyword's own best reserve counts for half with this many auctions, and with this many bidders.
_HALF_AUCTIONS, _HALF_BIDDERS = 20, 1
# The cautious end is flat near its top. Reserves with this share of the top count as tied there.
_AS_CAUTIOUS = 0.8


class Harm(NamedTuple):
    """The most that clicks and advertisers' profit may fall, as shares."""

    clicks: float | None = None
    profit: float | None = None

    def allows(self, found: Outlook) -> bool:
        pairs = zip(self, (found.clicks.low, found.profit.low), strict=True)
        return all(most is None or (low or 0) >= -most for most, low in pairs)


class Brief(NamedTuple):
    """What every batch is replayed under. The first `on_curve` of the `candidates` differ from
    today's rules in the reserve alone, which rises; the very first is today's rules.
    """

    candidates: list[Terms]
    on_curve: int
    crowd: Crowd
    harm: Harm
    draws: int
    seed: int


class Replayed(NamedTuple):
    totals: Floats  # [candidate, unit, scenario, measure]
    searches: Floats  # [unit]


def _candidates(record: Record) -> tuple[list[Terms], int]:
    today, sales = record.terms, next(record.sales())
    placed, rules = sales.bid > 0, today.rules

    def amounts(kind: str, levels: Any) -> list[int]:
        bids = sales.bid * sales.quality if kind == "quality-weighted" else sales.bid
        # Three digits are all that a reserve needs.
        found = [max(round(float(f"{x:.3g}")), 1) for x in np.quantile(bids[placed], levels)]
        return sorted({min(x, rules.max_bid or x) for x in found})

    def under(**changes: Any) -> Terms:
        return today._replace(rules=replace(rules, **changes), keeps_logged_reserves=False)

    if not placed.any():
        raise PosaucError(f"{record.log.name}: every bid is 0, so no reserve can earn anything")
    own = amounts(rules.reserve_kind, _QUANTILES)
    if rules.reserve > own[0]:  # The log hides the bids under today's reserve.
        own = sorted({*own, max(rules.reserve // 2, 1)})
    curve = [
        today,
        *(under(reserve=x) for x in own if x != rules.reserve or record.log.has("reserve")),
    ]
    others = [
        under(reserve_kind=kind, reserve=x)
        for kind in RESERVE_KINDS
        for x in amounts(kind, _OTHER_QUANTILES)
        if kind != rules.reserve_kind
    ]
    weighted = {"GFP": "wGFP", "uGSP": "wGSP"}.get(rules.mechanism, rules.mechanism)
    others += [
        under(mechanism=weighted, squashing=power, reserve=x)
        for power in _SQUASHINGS
        for x in amounts(rules.reserve_kind, _OTHER_QUANTILES)
        if power != (rules.squashing if rules.weighting == "quality" else 0)
        and record.log.has("quality")
    ]
    return curve + others, len(curve)


def brief_of(record: Record, harm: Harm, seed: int) -> Brief:
    if (count := record.summary.keywords) < MIN_KEYWORDS:
        raise PosaucError(
            f"{record.log.name}: it has {count} of the {MIN_KEYWORDS} or more keywords that advice "
            "needs, since rules are chosen on some and judged on others. `posauc forecast` takes "
            "any number"
        )
    record.check_fit_for_advice()
    return Brief(*_candidates(record), crowd_of(record), harm, draws_for(record.summary.bids), seed)


def _by_unit(by_keyword: Array, units: Array) -> Floats:
    np.add.at(sums := np.zeros((UNITS, *by_keyword.shape[1:])), units, by_keyword)
    return sums


def replay_candidates(sales: Sales, brief: Brief) -> tuple[Replayed, pl.DataFrame]:
    """Also a row for each keyword, with its `own` best reserve and the `weight` of that."""
    keyword, units = sales.auction_keyword, keyword_units(sales, brief.seed)
    replayer = Replayer(sales, *brief.crowd.judge(sales), keyword, brief.draws, brief.seed)
    totals = np.zeros((len(brief.candidates), UNITS, SCENARIOS, MOVED + 1))
    best, own = np.full(len(units), -np.inf), np.zeros(len(units))
    for k, terms in enumerate(brief.candidates):
        totals[k] = _by_unit(found := replayer.totals(terms), units)
        if not k:
            today = found
        if k < brief.on_curve:
            cautious = (found[:, LOW_VALUES, REVENUE] + found[:, MEEK, REVENUE]) / 2
            better = cautious > best * (1 + 1e-9)
            for measure, most in zip((CLICKS, PROFIT), brief.harm, strict=True):
                if most is not None and k:
                    better &= found[:, CENTRAL, measure] >= (1 - most) * today[:, CENTRAL, measure]
            best[better], own[better] = cautious[better], terms.rules.reserve
    auctions, bidders = np.bincount(keyword), np.bincount(sales.keyword)
    weight = auctions / (auctions + _HALF_AUCTIONS) * bidders / (bidders + _HALF_BIDDERS)
    searches = _by_unit(np.bincount(keyword, sales.searches), units)
    return Replayed(totals, searches), keyword_noise(sales).with_columns(own=own, weight=weight)


def judging_units(replayed: Replayed) -> Array:
    """Every other unit that has a keyword."""
    return (replayed.searches > 0) & ((replayed.searches > 0).cumsum() % 2 == 0)


def outlook_on(brief: Brief, replayed: Replayed, k: int, units: Array | slice) -> Outlook:
    (totals, searches), today = replayed, brief.candidates[0]
    return outlook(
        today, brief.candidates[k], totals[0, units], totals[k, units], searches[units].sum()
    )


def choose(brief: Brief, replayed: Replayed) -> tuple[int, int]:
    """The candidate to advise, and the best of those that only change the reserve.

    The log says least about other rankings and kinds of reserve, so one of those is advised only if
    its cautious end beats the best reserve's estimate.
    """
    judging = judging_units(replayed)
    found = [outlook_on(brief, replayed, k, ~judging) for k in range(len(brief.candidates))]
    allowed = [
        k
        for k, own in enumerate(found)
        if not k
        or (brief.harm.allows(own) and brief.harm.allows(outlook_on(brief, replayed, k, judging)))
    ]

    def cautious(k: int) -> float:
        return found[k].revenue.amounts["low"]

    def estimate(k: int) -> float:
        return found[k].revenue.amounts["estimate"]

    reserves, best = [k for k in allowed if k < brief.on_curve], max(allowed, key=cautious)
    floor = _AS_CAUTIOUS * max(map(cautious, reserves))
    plain = max((k for k in reserves if cautious(k) >= floor), key=estimate)
    return best if cautious(best) > estimate(plain) else plain, plain


def tailor(
    sales: Sales, keywords: pl.DataFrame, brief: Brief, common: int
) -> tuple[Floats, pl.DataFrame]:
    """Shrink each keyword's own reserve toward the `common` candidate's. Returns totals by unit
    too.
    """
    terms = brief.candidates[common]
    own, weight = keywords["own"].to_numpy(), keywords["weight"].to_numpy()
    reserves = np.rint(weight * own + (1 - weight) * terms.rules.reserve)
    unit = keyword_units(sales, brief.seed)[sales.auction_keyword]
    replayer = Replayer(sales, *brief.crowd.judge(sales), unit, brief.draws, brief.seed)
    table = keywords.select(
        "keyword",
        reserve=pl.Series(reserves * terms.unit).round_sig_figs(12),
        weight=pl.col("weight").round(3),
    )
    return padded(replayer.totals(terms, reserves[sales.keyword[sales.bidder]])), table
