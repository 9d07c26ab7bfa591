"""From replayed totals to an estimate with a range."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from posauc.logs import replay
from posauc.logs.replay import (
    CENTRAL,
    FIXED,
    MEASURES,
    MOVED,
    REVENUE,
    changes_ranking,
    stable_draws,
)
from posauc.logs.sales import Sales, Terms
from posauc.runtime.arrays import Floats, Ints

UNITS = 256
FEW_KEYWORDS = 8
# What no scenario covers, as a share of today's total: with every bid moved, with another ranking
# or number of slots, and with another way of paying.
_FAR, _RERANKED, _REPRICED = 0.08, 0.05, 0.15
_DRAWN_ROWS, _MOST_DRAWS = 200_000, 12


@dataclass(frozen=True)
class Change:
    """As shares of today's total. `low` to `high` is a 90% range. `amounts` has the same a search,
    in money or clicks. The shares are None where today's total is not above 0.
    """

    fixed_bids: float | None
    estimate: float | None
    low: float | None
    high: float | None
    amounts: dict[str, float]


@dataclass(frozen=True)
class Outlook:
    """What `rules` would change. `moved` is the share of today's revenue from bids that must
    change.
    """

    rules: dict[str, Any]
    revenue: Change
    clicks: Change
    profit: Change
    moved: float
    caveats: list[str]

    def on_totals(self, totals: dict[str, Any]) -> "Outlook":
        """With the same shares of other totals, such as those of the whole log."""
        changes = {name: getattr(self, name) for name in MEASURES}
        return replace(
            self,
            **{
                name: replace(own, amounts={k: getattr(own, k) * totals[name] for k in own.amounts})
                for name, own in changes.items()
                if own.estimate is not None
            },
        )


def draws_for(rows: int) -> int:
    """In a large log, one draw for each of many bidders is enough."""
    return int(np.clip(_DRAWN_ROWS // rows, 1, _MOST_DRAWS))


def keyword_units(sales: Sales, seed: int) -> Ints:
    """[keyword]: the group that it is sampled in."""
    return (stable_draws(sales.keywords.to_list(), seed) * UNITS).astype(np.int64)


def units_of(sales: Sales, keywords: int, seed: int) -> Ints:
    """[auction]. With few keywords, each one's rounds fall in eight stretches."""
    keyword = sales.auction_keyword
    if keywords >= FEW_KEYWORDS:
        return keyword_units(sales, seed)[keyword]
    counts = np.bincount(keyword)
    turn = np.arange(len(keyword)) - (counts.cumsum() - counts)[keyword]
    return (keyword_units(sales, seed)[keyword] + turn * 8 // counts[keyword] * 32) % UNITS


def padded(totals: Floats, axis: int = 0) -> Floats:
    """With every unit."""
    widths = [(0, UNITS - size if k == axis else 0) for k, size in enumerate(totals.shape)]
    return np.pad(totals, widths)


def rules_in_money(terms: Terms) -> dict[str, Any]:
    rules = terms.rules
    return {
        "mechanism": rules.mechanism,
        "ties": rules.ties,
        "rounding": rules.rounding,
        "reserve": terms.money(rules.reserve),
        "reserve_kind": rules.reserve_kind,
        "squashing": rules.squashing,
        "max_bid": terms.money(rules.max_bid) or None,
    }


def _repriced(today: Terms, new: Terms) -> bool:
    before, after = ((t.rules.first_price, t.rules.mechanism == "VCG") for t in (today, new))
    return before != after


def sampling_margin(before: Floats, after: Floats) -> float:
    """Half the width of a 90% interval for the total gain, from arrays by [unit, scenario]."""
    today, gain = before[:, CENTRAL], (after - before)[:, CENTRAL]
    residual = gain - today * (gain.sum() / today.sum() if today.sum() > 0 else 0)
    units = int(np.count_nonzero(today))
    return float(student_margin(units) * np.sqrt((residual**2).sum() * units / max(units - 1, 1)))


def student_margin(count: int) -> float:
    """Student's 95% point for the mean of so many, to within a few percent."""
    return 1.645 + 2.0 / max(count - 1.55, 0.45)


def _change(before: Floats, after: Floats, doubt: float, per_search: float, floor: float) -> Change:
    """Both are by [unit, scenario]. The sources of doubt are taken as independent."""
    gains, base = (after - before).sum(axis=0), before.sum(axis=0)
    today = base[CENTRAL]
    gains = gains * np.where((base > 0) & (today > 0), today / np.where(base > 0, base, 1), 1)
    estimate, sampling = gains[CENTRAL], sampling_margin(before, after)
    ends = []
    for sign in (-1, 1):
        pairs = ((replay.LOW_VALUES, replay.HIGH_VALUES), (replay.MEEK, replay.EAGER))
        parts = [max(0.0, *(sign * (gains[list(pair)] - estimate))) for pair in pairs]
        ends.append(estimate + sign * float(np.linalg.norm([*parts, sampling, doubt * today])))
    found = [gains[FIXED], estimate, max(ends[0], floor * today), ends[1]]
    shares = [float(round(x / today, 9)) + 0.0 if today > 0 else None for x in found]
    amounts = {
        k: float(f"{x * per_search:.9g}")
        for k, x in zip(("fixed_bids", "estimate", "low", "high"), found, strict=True)
    }
    return Change(shares[0], shares[1], shares[2], shares[3], amounts)


def _caveats(today: Terms, new: Terms, moved: float) -> list[str]:
    said = []
    if _repriced(today, new):
        said.append(
            "The log shows nobody bidding under that way of paying, so do not rely on this "
            "forecast; try it on a few keywords."
        )
    elif changes_ranking(today, new):
        said.append(
            "The log shows nobody bidding under that ranking or page, so the range is wider."
        )
    if moved > 0.2 and not _repriced(today, new):
        said.append(
            f"Bids that bring {moved:.0%} of today's revenue would change, which the log has not "
            "seen, so the range is wider."
        )
    if new.rules.reserve < today.rules.reserve or len(new.effects) > len(today.effects):
        said.append("Advertisers who stay away today are not in the log, and may add to this.")
    return said


def outlook(today: Terms, new: Terms, before: Floats, after: Floats, searches: float) -> Outlook:
    """`before` and `after` are by [unit, scenario, measure], over that many `searches`."""
    revenue = before[:, CENTRAL, REVENUE].sum()
    moved = (
        float(after[:, replay.MEEK, MOVED].sum() / (1 - replay.UNMOVED) / revenue)
        if revenue > 0
        else 0.0
    )
    moved = min(moved, 1.0)
    doubt = _FAR * moved + (
        _REPRICED if _repriced(today, new) else _RERANKED if changes_ranking(today, new) else 0
    )
    if today.rules.reserve_kind != new.rules.reserve_kind:
        doubt += _RERANKED / 2
    revenues, clicks, profit = (
        _change(
            before[:, :, k],
            after[:, :, k],
            doubt,
            (1 if name == "clicks" else today.unit) / searches,
            -np.inf if name == "profit" else -1,
        )
        for k, name in enumerate(MEASURES)
    )
    rules = rules_in_money(new) | (
        {"position_effects": list(new.effects)} if new.effects != today.effects else {}
    )
    return Outlook(rules, revenues, clicks, profit, round(moved, 4), _caveats(today, new, moved))


def totals_today(terms: Terms, before: Floats, searches: float) -> dict[str, float]:
    """A search. Revenue and clicks are the log's own, and profit rests on the estimated values."""
    sums = before[:, CENTRAL].sum(axis=0) / searches
    return {
        name: float(f"{sums[k] * (1 if name == 'clicks' else terms.unit):.12g}")
        for k, name in enumerate(MEASURES)
    }
