"""Pacing equilibria under each set of rules, in the campaigns' names and money."""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from posauc.auctions.rules import Rules
from posauc.extensions.pacing import programs
from posauc.extensions.pacing.extremes import revenue_extremes
from posauc.extensions.pacing.market import PacedMarket
from posauc.extensions.pacing.outcome import LIMITS, Outcome
from posauc.extensions.pacing.reader import Named
from posauc.extensions.pacing.results import Paced, Pacing
from posauc.extensions.pacing.starts import Search, is_unique, search
from posauc.runtime import progress

_STARTS = 3
_AMONG = (
    "This is an equilibrium among multipliers: each advertiser bids one multiple of its values "
    "on all its keywords. --free NAME says what other bids would gain it."
)


def _revenue_range(market: PacedMarket, searched: Search) -> dict[str, Any] | None:
    """Return the least and the greatest revenue, and on what basis they are known."""

    def ends(low: float, high: float, basis: str) -> dict[str, Any]:
        return {"min": float(f"{low:.9g}"), "max": float(f"{high:.9g}"), "basis": basis}

    extremes = revenue_extremes(market)
    revenues = searched.revenues + extremes.reached
    if extremes.bounds:
        low, high = extremes.bounds
        if all(low * (1 - 1e-4) <= revenue <= high * (1 + 1e-4) for revenue in revenues):
            return ends(low, high, "proved" if extremes.proved else "bounds")
    if searched.reached and is_unique(market):
        return ends(revenues[0], revenues[0], "proved")
    if len(revenues) < 2:
        return None
    low, high = min(revenues), max(revenues)
    # Without a tolerance, the starts of a large market would always seem to differ.
    if high - low <= (1e-5 if market.is_small else 0.01) * high:
        low = high = revenues[0]
    return ends(low, high, "starts" if market.is_small else "rough")


def _allocation(named: Named, outcome: Outcome) -> pl.DataFrame:
    own, rows = named.campaigns, np.flatnonzero(outcome.row_clicks > 0)
    bidder, clicks = own.bidder[rows], outcome.row_clicks[rows]
    columns = {
        "keyword": named.keywords.gather(own.start.searchsorted(rows, "right") - 1),
        "name": pl.Series(named.names).gather(bidder),
        "bid": outcome.multiplier[bidder] * own.value[rows],
        "share": outcome.row_shown[rows],
        "clicks": clicks,
        "spend": outcome.row_spend[rows],
        "value": clicks * own.value[rows],
    }
    return pl.DataFrame(columns).sort("keyword", "clicks", "name", descending=[False, True, False])


def _free(named: Named, market: PacedMarket, outcome: Outcome, name: str) -> dict[str, Any]:
    from posauc.extensions.pacing.free_bids import best_plan

    plan = best_plan(market, outcome.multiplier, i := named.names.index(name))
    seeks_value = bool(named.campaigns.target[i])
    paced, free = (
        value - (0 if seeks_value else spend)
        for value, spend in ((outcome.value[i], outcome.spend[i]), plan)
    )
    gain = (
        max(free - paced, 0.0)
        if free - paced > 3 * max(outcome.residual, outcome.width) * abs(free)
        else 0.0
    )
    return {
        "name": name,
        "seeks": "value" if seeks_value else "profit",
        "paced": float(paced),
        "free": float(paced + gain),
        "gain": float(gain),
    }


def _day(named: Named, market: PacedMarket, outcome: Outcome, seed: int) -> dict[str, Any]:
    from posauc.extensions.pacing.day import MOMENTS, simulate_day

    own, policies, series = named.campaigns, {}, []
    shown = np.lexsort((-outcome.spend, outcome.limit == 0))[:4].tolist()
    for policy, day in simulate_day(market, seed).items():
        spend, value = day.spend[-1], day.value[-1]
        policies[policy] = {
            "revenue": float(spend.sum()),
            "welfare": float(value.sum()),
            "liquid_welfare": own.liquid_welfare(value),
            "out_early": int((day.spend[MOMENTS * 3 // 4] >= 0.98 * own.budget.clip(1e-300)).sum()),
            "under_target": int((value < 0.95 * own.target * spend).sum()),
        }
        series += [
            {
                "policy": policy,
                "name": named.names[i],
                "spend": day.spend[:, i].tolist(),
                "multiplier": day.multiplier[:, i].tolist(),
            }
            for i in shown
        ]
    return {"policies": policies, "series": series}


def _result(named: Named, market: PacedMarket, found: Search, optimum: programs.Bounds) -> Pacing:
    own, outcome, rules = named.campaigns, found.outcome, market.rules
    columns = (
        outcome.multiplier,
        outcome.spend,
        outcome.value,
        outcome.clicks,
        outcome.limit,
        own.budget,
        own.target,
    )
    bidders = [
        Paced(
            name,
            multiplier,
            spend,
            value,
            clicks,
            LIMITS[limit],
            budget if math.isfinite(budget) else None,
            target or None,
        )
        for name, multiplier, spend, value, clicks, limit, budget, target in zip(
            named.names, *(c.tolist() for c in columns), strict=True
        )
    ]
    money = {
        "revenue": float(outcome.spend.sum()),
        "welfare": float(outcome.value.sum()),
        "liquid_welfare": own.liquid_welfare(outcome.value),
    }
    return Pacing(
        mechanism=rules.mechanism,
        reserve=float(rules.reserve),
        equilibrium=found.reached,
        bidders=bidders,
        money=money,
        optimum=optimum.high,
        optimum_low=optimum.low,
        residual=outcome.residual,
        tie_width=outcome.width,
        revenue_range=_revenue_range(market, found),
        keywords=len(own.searches),
        currency=named.currency,
        notes=[*named.notes, *[_AMONG] * found.reached],
    )


def paced_under(
    named: Named,
    cases: list[Rules],
    effects: tuple[float, ...],
    max_multiplier: float,
    free: str | None,
    day: bool,
    seed: int,
) -> Pacing:
    results: list[Pacing] = []
    progress.report("the best liquid welfare")
    optimum = programs.best_liquid_welfare(named.campaigns, np.array(effects))
    for rules in cases:
        progress.report("nearing the limits", rules.mechanism)
        paced = PacedMarket(named.campaigns, rules, np.array(effects), max_multiplier)
        result = _result(named, paced, found := search(paced, _STARTS, seed), optimum)
        if not results:
            result = replace(
                result,
                free=None if free is None else _free(named, paced, found.outcome, free),
                day=_day(named, paced, found.outcome, seed) if day else None,
                allocation=functools.partial(_allocation, named, found.outcome),
            )
        results.append(result)
        del paced, found
    return replace(results[0], alternatives=results[1:])
