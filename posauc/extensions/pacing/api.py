"""Find pacing equilibria under each set of rules, in the names and money of the campaigns."""

import functools
import itertools
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from posauc.api.options import check_plot_name, save_plot
from posauc.auctions.rules import Rules, parse_rules
from posauc.extensions.pacing.market import PacedMarket
from posauc.extensions.pacing.programs import OptimumBounds, best_liquid_welfare, revenue_extremes
from posauc.extensions.pacing.reader import NamedCampaigns, read_campaigns
from posauc.extensions.pacing.results import Paced, Pacing
from posauc.extensions.pacing.starts import LIMITS, PacedOutcome, PacingSearch, is_unique, search
from posauc.readers.big_tables import Reading
from posauc.readers.frames import Source
from posauc.readers.market_files import check_page
from posauc.readers.table_files import check_table_name, write_table
from posauc.runtime import progress
from posauc.runtime.errors import PosaucError, unknown

_MOST_CASES = 40
_STARTS = 3
_AMONG = (
    "This is an equilibrium among multipliers: each advertiser bids one multiple of its values "
    "on all its keywords. --free NAME says what other bids would gain it."
)


def _listed(item: Any) -> list[Any]:
    """Return one item, a sequence or a comma-separated text as a list."""
    if isinstance(item, str):
        return item.replace(",", " ").split()
    return list(item) if isinstance(item, Sequence | np.ndarray) else [item]


def _cases(mechanism: Any, reserve: Any, kind: str, squashing: float) -> list[Rules]:
    """Return the rules for every pair of a mechanism and a reserve."""
    reserves = _listed(0.0 if reserve is None else reserve)
    pairs = list(dict.fromkeys(itertools.product(_listed(mechanism), reserves)))
    if not 0 < len(pairs) <= _MOST_CASES:
        raise PosaucError(
            f"there are {len(pairs)} mechanisms and reserves to compare; the limit is 1 to "
            f"{_MOST_CASES}"
        )
    shared = {"reserve_kind": kind, "squashing": squashing}
    cases = [
        parse_rules({"mechanism": name, "reserve": price} | shared, None) for name, price in pairs
    ]
    for rules in cases:
        rules.check_for_given_bids()
    return cases


def _revenue_range(market: PacedMarket, searched: PacingSearch) -> dict[str, Any] | None:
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


def _allocation(named: NamedCampaigns, outcome: PacedOutcome) -> pl.DataFrame:
    """Return a row for each ad that gets clicks, with its bid, share, spend and value."""
    campaigns = named.campaigns
    rows = np.flatnonzero(outcome.row_clicks > 0)
    bidder = campaigns.bidder[rows]
    clicks = outcome.row_clicks[rows]
    columns = {
        "keyword": named.keywords.gather(campaigns.start.searchsorted(rows, "right") - 1),
        "name": pl.Series(named.names).gather(bidder),
        "bid": outcome.multiplier[bidder] * campaigns.value[rows],
        "share": outcome.row_shown[rows],
        "clicks": clicks,
        "spend": outcome.row_spend[rows],
        "value": clicks * campaigns.value[rows],
    }
    return pl.DataFrame(columns).sort("keyword", "clicks", "name", descending=[False, True, False])


def _free(
    named: NamedCampaigns, market: PacedMarket, outcome: PacedOutcome, name: str
) -> dict[str, Any]:
    """Compare an advertiser's payoff under pacing with its best under free bids."""
    from posauc.extensions.pacing.free_bids import best_plan

    bidder = named.names.index(name)
    plan = best_plan(market, outcome.multiplier, bidder)
    seeks_value = bool(named.campaigns.target[bidder])
    paced, free = (
        value - (0 if seeks_value else spend)
        for value, spend in ((outcome.value[bidder], outcome.spend[bidder]), plan)
    )
    # A gain within the equilibrium's own error counts as none.
    error = 3 * max(outcome.residual, outcome.width) * abs(free)
    gain = free - paced if free - paced > error else 0.0
    return {
        "name": name,
        "seeks": "value" if seeks_value else "profit",
        "paced": float(paced),
        "free": float(paced + gain),
        "gain": float(gain),
    }


def _day(
    named: NamedCampaigns, market: PacedMarket, outcome: PacedOutcome, seed: int
) -> dict[str, Any]:
    """Simulate a day, and return each policy's totals and four advertisers' histories."""
    from posauc.extensions.pacing.day import MOMENTS, simulate_day

    campaigns = named.campaigns
    policies = {}
    series = []
    shown = np.lexsort((-outcome.spend, outcome.limit == 0))[:4].tolist()
    for policy, day in simulate_day(market, seed).items():
        spend, value = day.spend[-1], day.value[-1]
        policies[policy] = {
            "revenue": float(spend.sum()),
            "welfare": float(value.sum()),
            "liquid_welfare": campaigns.liquid_welfare(value),
            "out_early": int(
                (day.spend[MOMENTS * 3 // 4] >= 0.98 * campaigns.budget.clip(1e-300)).sum()
            ),
            "under_target": int((value < 0.95 * campaigns.target * spend).sum()),
        }
        series += [
            {
                "policy": policy,
                "name": named.names[bidder],
                "spend": day.spend[:, bidder].tolist(),
                "multiplier": day.multiplier[:, bidder].tolist(),
            }
            for bidder in shown
        ]
    return {"policies": policies, "series": series}


def _result(
    named: NamedCampaigns,
    market: PacedMarket,
    searched: PacingSearch,
    optimum: OptimumBounds,
) -> Pacing:
    """Describe the equilibrium of one set of rules in the campaigns' names and money."""
    campaigns = named.campaigns
    outcome = searched.outcome
    rules = market.rules
    columns = (
        outcome.multiplier,
        outcome.spend,
        outcome.value,
        outcome.clicks,
        outcome.limit,
        campaigns.budget,
        campaigns.target,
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
            named.names, *(column.tolist() for column in columns), strict=True
        )
    ]
    money = {
        "revenue": float(outcome.spend.sum()),
        "welfare": float(outcome.value.sum()),
        "liquid_welfare": campaigns.liquid_welfare(outcome.value),
    }
    return Pacing(
        mechanism=rules.mechanism,
        reserve=float(rules.reserve),
        equilibrium=searched.reached,
        bidders=bidders,
        money=money,
        optimum=optimum.high,
        optimum_low=optimum.low,
        residual=outcome.residual,
        tie_width=outcome.width,
        revenue_range=_revenue_range(market, searched),
        keywords=len(campaigns.searches),
        currency=named.currency,
        notes=[*named.notes, _AMONG] if searched.reached else list(named.notes),
    )


def _paced_under(
    named: NamedCampaigns,
    cases: list[Rules],
    effects: tuple[float, ...],
    max_multiplier: float,
    free: str | None,
    day: bool,
    seed: int,
) -> Pacing:
    """Solve each set of rules. Only the first gets the free bids, day and allocation."""
    results: list[Pacing] = []
    progress.report("the best liquid welfare")
    optimum = best_liquid_welfare(named.campaigns, np.array(effects))
    for rules in cases:
        progress.report("nearing the limits", rules.mechanism)
        paced = PacedMarket(named.campaigns, rules, np.array(effects), max_multiplier)
        searched = search(paced, _STARTS, seed)
        result = _result(named, paced, searched, optimum)
        if not results:
            result = replace(
                result,
                free=None if free is None else _free(named, paced, searched.outcome, free),
                day=_day(named, paced, searched.outcome, seed) if day else None,
                allocation=functools.partial(_allocation, named, searched.outcome),
            )
        results.append(result)
        del paced, searched  # Two large markets need not be in memory at once.
    return replace(results[0], alternatives=results[1:])


@progress.in_notebook
def pace(
    market: Source,
    *,
    position_effects: Sequence[float | str] | None = None,
    mechanism: str | Sequence[str] = "wGSP",
    reserve: float | Sequence[float] | None = None,
    reserve_kind: str = "per-click",
    squashing: float = 1.0,
    max_multiplier: float = 10.0,
    limits: Source | None = None,
    free: str | None = None,
    day: bool = False,
    seed: int = 0,
    output: str | os.PathLike[str] | None = None,
    plot: str | os.PathLike[str] | None = None,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    micros: bool = False,
) -> Pacing:
    """Find how advertisers with budgets or return targets bid: a pacing equilibrium.

    Parameters
    ----------
    market
        A file or table with a row for each keyword of each advertiser. See docs/budgets.md.
    position_effects
        Each slot's effect on clicks.
    mechanism, reserve
        One or several of each. All pairs are compared, and the first is described in full.
    reserve_kind, squashing
        How the reserve applies, and the exponent of quality in the ranking.
    max_multiplier
        The highest multiple of its values that an advertiser with a target may bid.
    limits
        A second table, with each advertiser's budget and target.
    free
        An advertiser whose gain from setting each keyword's bid freely is wanted.
    day
        Whether to simulate a day of adaptive pacing, and of dropping out.
    seed
        The seed of the solver's starts and of the day.
    output, plot
        Files for the allocation and for the figure.
    columns, decimal, encoding, sheet, micros
        How to read the tables. See docs/tables.md.

    Returns
    -------
    Pacing
        The multipliers and money of one equilibrium, and what is known about the others.

    Examples
    --------
    >>> import polars as pl, posauc
    >>> rows = pl.DataFrame({"name": ["A", "B"], "value": [10, 4], "budget": [2, None]})
    >>> result = posauc.pace(rows, position_effects=[1])
    >>> [round(bidder.multiplier, 3) for bidder in result.bidders]
    [0.4, 1.0]
    """
    effects = check_page(None, position_effects)
    if effects is None:
        raise PosaucError(
            "pacing needs each slot's effect on clicks, such as --position-effects 1,0.6,0.4, "
            "or 1 for one slot"
        )
    if not (math.isfinite(max_multiplier) and max_multiplier > 0):
        raise PosaucError(f"max_multiplier is {max_multiplier}; it must be above 0")
    cases = _cases(mechanism, reserve, reserve_kind, squashing)
    check_table_name(output)
    check_plot_name(plot)
    named = read_campaigns(
        market, Reading(decimal, encoding, sheet, columns, micros=micros), limits
    )
    if free is not None and free not in named.names:
        raise PosaucError(unknown("advertiser", free, named.names[:20]))
    result = _paced_under(named, cases, effects, max_multiplier, free, day, seed)
    if output is not None:
        allocation = result.allocation()
        if not result.equilibrium:
            allocation = allocation.with_columns(equilibrium=False)
        write_table(output, allocation)
    save_plot(result, plot)
    return result
