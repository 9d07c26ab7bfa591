"""Check a log's own slots and prices against the stated rules, and seek rules that fit better."""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from posauc.auctions.clearing import clear
from posauc.auctions.rules import RESERVE_KINDS, ROUNDINGS, ClearingRules
from posauc.logs.sales import Sales, Terms, renumbered

GOOD = 0.98
# Other rules must explain this much more to be named.
_BETTER = 0.02
_SEARCHED_ROWS = 20_000


@dataclass(frozen=True)
class Agreement:
    """The shares of logged slots and prices that the stated rules give.

    `better` holds the arguments to change for rules that fit better, with their two shares.
    """

    slots: float | None
    prices: float | None
    better: dict[str, Any] | None = None

    @property
    def least(self) -> float:
        return min(share for share in (self.slots, self.prices, 1.0) if share is not None)

    def __str__(self) -> str:
        def shares(slots: float | None, prices: float | None) -> str:
            named = {"slots": slots, "prices": prices}.items()
            return " and ".join(
                f"{x:.1%} of the logged {what}" for what, x in named if x is not None
            )

        said = f"The stated rules give {shares(self.slots, self.prices)}."
        if not self.better:
            return said + (
                " No rules that were tried fit much better." if self.least < GOOD else ""
            )
        flags = " ".join(
            f"--{key.replace('_', '-')} {x}" for key, x in self.better["rules"].items()
        )
        return (
            f"{said} With {flags} they would give "
            f"{shares(self.better['slots'], self.better['prices'])}."
        )


def tally(sales: Sales, terms: Terms) -> np.ndarray:
    """[slots or prices, (agreeing, logged)]. Any order of a tie agrees."""
    bids, counts = sales.batch.bids, np.zeros((2, 2))
    out = sales.today[1] if terms is sales.terms else clear(terms.pricing, sales.entered(terms))
    real, shown = bids["row"].to_numpy() >= 0, out.clicks > 0
    if "slot" in bids and bids["slot"].count():
        slots = len(terms.effects)
        logged = bids["slot"].fill_null(slots + 1).clip(upper_bound=slots + 1).to_numpy() - 1
        first = np.where(out.places > 0, out.position, slots)
        agrees = (first <= logged + 0.5) & (logged - 0.5 <= first + (out.places - 1).clip(0))
        counts[0] = (agrees & real).sum(), real.sum()
    if "price" in bids:
        logged = (bids["price"] / terms.unit).fill_null(0).to_numpy()
        price = out.payment / np.where(shown, out.clicks, 1)
        # A log may round a price that the rules leave unrounded.
        slack = max(0.5, 0.005 / terms.unit if terms.rules.mechanism == "VCG" else 0) + 1e-6
        agrees = (np.abs(logged - price) < slack) | ((out.places > 1) & (logged <= sales.bid + 1))
        counts[1] = (agrees & shown & (logged > 0) & real).sum(), ((logged > 0) & real).sum()
    return counts


def _shares(counts: np.ndarray) -> dict[str, float | None]:
    return {
        what: float(a / b) if b else None
        for what, (a, b) in zip(("slots", "prices"), counts, strict=True)
    }


def _changes(sales: Sales) -> list[list[dict[str, Any]]]:
    """Groups of alternatives. One of each group may be taken."""
    bids, unit = sales.batch.bids, sales.terms.unit
    rankings: list[dict[str, Any]] = [{"mechanism": name} for name in ClearingRules.mechanisms]
    rankings += [{"squashing": s / 20} for s in range(1, 21)]
    rankings += [{"mechanism": "wGSP", "squashing": s / 4} for s in range(1, 4)]
    lowest = [bids.filter(pl.col("price") > 0)["price"].min()] if "price" in bids else []
    lowest += [bids.filter(pl.col("slot").is_not_null())["bid"].min()] if "slot" in bids else []
    reserves = [{"reserve": round(x / unit)} for x in lowest if isinstance(x, float)]
    kinds = [
        own | {"reserve_kind": kind}
        for own, kind in itertools.product([{}, *reserves], RESERVE_KINDS)
    ]
    return [rankings, [{"rounding": name} for name in ROUNDINGS], [*reserves, *kinds]]


def _best_fit(sales: Sales) -> dict[str, Any] | None:
    """Change one group at a time, while that helps."""
    terms, groups = sales.terms, _changes(sales)

    def fit(changes: dict[str, Any]) -> tuple[float, int]:
        counts = tally(sales, terms._replace(rules=replace(terms.rules, **changes)))
        return counts[:, 0].sum() / max(counts[:, 1].sum(), 1), -len(changes)

    best: dict[str, Any] = {}
    for group in groups * 2:
        tried = (
            {k: x for k, x in (best | change).items() if x != getattr(terms.rules, k)}
            for change in group
        )
        best = max([best, *tried], key=fit)
    if fit(best)[0] < fit({})[0] + _BETTER:
        return None
    shares = _shares(tally(sales, terms._replace(rules=replace(terms.rules, **best))))
    return {"rules": {k: terms.money(x) if k == "reserve" else x for k, x in best.items()}} | shares


def agreement_of(counts: np.ndarray, sample: Sales) -> Agreement | None:
    if not counts[:, 1].any():
        return None
    found = Agreement(**_shares(counts))  # type: ignore[arg-type]
    if found.least >= GOOD:
        return found
    bids = sample.batch.bids
    kept = bids["auction"] % (1 + len(bids) // _SEARCHED_ROWS) == 0
    return replace(found, better=_best_fit(Sales(renumbered(sample.batch, kept), sample.terms)))
