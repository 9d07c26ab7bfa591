"""Check a log's own slots and prices against the stated rules, and seek rules that fit better."""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from posauc.auctions.clearing import clear
from posauc.auctions.mechanisms import FOR_GIVEN_BIDS
from posauc.auctions.rules import RESERVE_KINDS, ROUNDINGS
from posauc.extensions.logs.auctions import Auctions, Terms
from posauc.runtime.arrays import Array
from posauc.runtime.words import plural

GOOD = 0.98
# Other rules must explain this much more to be named.
_BETTER = 0.02
_SEARCHED_ROWS = 20_000
_LISTED_ROWS, _SAID_ROWS = 100, 3


@dataclass(frozen=True)
class Difference:
    """The rows of one `category` that differ from the stated rules in one way.

    `first` lists up to 100: each one's `place` in the file, what it `logged`, and what the rules
    give (`expected`), which is None for an ad that they do not show.
    """

    category: str | None
    cause: str
    rows: int
    first: list[dict[str, Any]]

    def __str__(self) -> str:
        def shown(figure: float | None) -> str:
            return "none" if figure is None else f"{figure:.6g}"

        some = "; ".join(
            f"{own['place']} has {shown(own['logged'])}, not {shown(own['expected'])}"
            for own in self.first[:_SAID_ROWS]
        )
        where = f" of {self.category!r}" if self.category else ""
        return f"On {plural(self.rows, 'row')}{where}, {self.cause}: {some}."


@dataclass(frozen=True)
class Agreement:
    """The shares of logged slots and prices that the stated rules give.

    `better` holds the arguments to change for rules that fit better, with their two shares.
    """

    slots: float | None
    prices: float | None
    better: dict[str, Any] | None = None
    differences: list[Difference] = field(default_factory=list)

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


def _compared(auctions: Auctions, terms: Terms) -> dict[str, tuple[Array, Array, Array]]:
    """For the logged slots and prices, by row: whether it has one, whether that agrees, and what
    the rules give. Any order of a tie agrees.
    """
    bids, found = auctions.batch.bids, {}
    today = terms is auctions.terms
    out = auctions.today[1] if today else clear(terms.pricing, auctions.entered(terms))
    real, shown = bids["row"].to_numpy() >= 0, out.clicks > 0
    if "slot" in bids and bids["slot"].count():
        slots = len(terms.effects)
        logged = bids["slot"].fill_null(slots + 1).clip(upper_bound=slots + 1).to_numpy() - 1
        first = np.where(out.places > 0, out.position, slots)
        agrees = (first <= logged + 0.5) & (logged - 0.5 <= first + (out.places - 1).clip(0))
        found["slot"] = real, agrees, np.where(first < slots, first + 1, np.nan)
    if "price" in bids:
        logged = (bids["price"] / terms.unit).fill_null(0).to_numpy()
        price = out.payment / np.where(shown, out.clicks, np.nan)
        # A log may round a price that the rules leave unrounded.
        slack = max(0.5, 0.005 / terms.unit if terms.rules.truthful else 0) + 1e-6
        tied = shown & (out.places > 1) & (logged <= auctions.bid + 1)
        found["price"] = (
            (logged > 0) & real,
            (np.abs(logged - price) < slack) | tied,
            price * terms.unit,
        )
    return found


def _tally(compared: dict[str, tuple[Array, Array, Array]]) -> np.ndarray:
    """[slots or prices, (agreeing, logged)]"""
    counts = np.zeros((2, 2))
    for what, (logged, agrees, _) in compared.items():
        counts[int(what == "price")] = (logged & agrees).sum(), logged.sum()
    return counts


def _differing(auctions: Auctions, what: str, differs: Array, expected: Array) -> pl.DataFrame:
    """The first rows of each category and cause, with how many `rows` that has."""
    bids, logged = auctions.batch.bids, pl.col("logged")
    rows = bids.select(
        "row",
        "bid",
        category=auctions.batch.bidders["category"].gather(bids["bidder"]),
        logged=pl.col(what).cast(pl.Float64),
        expected=pl.Series(expected).fill_nan(None).round_sig_figs(9),
        reserve=auctions.today[0].reserve * auctions.terms.unit,
    ).filter(differs)
    causes = {
        "the slot differs": pl.lit(what == "slot"),
        "an ad that the rules do not show is charged": pl.col("expected").is_null(),
        "the price is above the bid": logged > pl.col("bid"),
        "the price is under the reserve": logged < pl.col("reserve") * (1 - 1e-9),
        "the price is the own bid": logged == pl.col("bid"),
        "the price is higher than the rules give": logged > pl.col("expected"),
        "the price is lower than the rules give": pl.lit(True),
    }
    cause = pl.coalesce(pl.when(test).then(pl.lit(words)) for words, test in causes.items())
    groups = rows.with_columns(cause=cause).sort("row").group_by("category", "cause")
    return groups.agg(pl.struct("row", "logged", "expected").head(_LISTED_ROWS), rows=pl.len())


def _differences(parts: list[pl.DataFrame], place: Callable[[int], str]) -> list[Difference]:
    groups = pl.concat(parts).group_by("category", "cause")
    listed = groups.agg(pl.sum("rows"), pl.col("row").explode().sort().head(_LISTED_ROWS))
    return [
        Difference(
            category or None, cause, count, [{"place": place(own.pop("row"))} | own for own in rows]
        )
        for category, cause, count, rows in listed.sort("category", "cause").iter_rows()
    ]


def _shares(counts: np.ndarray) -> dict[str, float | None]:
    return {
        what: float(a / b) if b else None
        for what, (a, b) in zip(("slots", "prices"), counts, strict=True)
    }


def _changes(auctions: Auctions) -> list[list[dict[str, Any]]]:
    """Groups of alternatives. One of each group may be taken."""
    bids, unit = auctions.batch.bids, auctions.terms.unit
    rankings: list[dict[str, Any]] = [{"mechanism": name} for name in FOR_GIVEN_BIDS]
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


def _best_fit(auctions: Auctions) -> dict[str, Any] | None:
    """Change one group at a time, while that helps."""
    terms, groups = auctions.terms, _changes(auctions)

    def fit(changes: dict[str, Any]) -> tuple[float, int]:
        counts = _tally(_compared(auctions, terms._replace(rules=replace(terms.rules, **changes))))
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
    shares = _shares(
        _tally(_compared(auctions, terms._replace(rules=replace(terms.rules, **best))))
    )
    return {"rules": {k: terms.money(x) if k == "reserve" else x for k, x in best.items()}} | shares


def agreement_of(batches: Iterable[Auctions], place: Callable[[int], str]) -> Agreement | None:
    """`place` says where in the user's files a row is."""
    counts, differing, sample = np.zeros((2, 2)), [], None
    for auctions in batches:
        sample = sample or auctions
        counts += _tally(compared := _compared(auctions, auctions.terms))
        differing += [
            _differing(auctions, what, logged & ~agrees, expected)
            for what, (logged, agrees, expected) in compared.items()
        ]
    if sample is None or not counts[:, 1].any():
        return None
    shares = _shares(counts)
    found = Agreement(shares["slots"], shares["prices"], None, _differences(differing, place))
    if found.least >= GOOD:
        return found
    kept = np.arange(len(sample.searches)) % (1 + len(sample.bid) // _SEARCHED_ROWS) == 0
    return replace(found, better=_best_fit(sample.only(kept)[0]))
