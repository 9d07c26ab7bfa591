"""Check a log's slots and prices against the stated rules, and seek rules that fit better.

1. Clear every auction under the stated rules, and count the logged slots and prices that agree.
2. Group the rows that differ by category and cause.
3. If too few agree, search a sample for better rules, changing one rule at a time.
"""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from posauc.auctions.clearing import clear
from posauc.auctions.mechanisms import FOR_GIVEN_BIDS
from posauc.auctions.rules import RESERVE_KINDS, ROUNDINGS
from posauc.extensions.logs.auctions import Auctions, AuctionTerms
from posauc.runtime.arrays import Array
from posauc.runtime.words import plural

GOOD = 0.98  # With this share in agreement, no other rules are tried.
# Other rules must explain this much more to be named.
_BETTER = 0.02
_SEARCHED_ROWS = 20_000
_LISTED_ROWS, _SAID_ROWS = 100, 3  # of each difference, in the result and in its note


class _Check(NamedTuple):
    """Compares one logged column with the rules, row by row."""

    is_logged: Array
    agrees: Array
    expected: Array


@dataclass(frozen=True)
class Difference:
    """Describes the `rows` of one `category` that differ from the stated rules by one `cause`.

    `first` lists up to 100 of them. Each has its `place` in the file, what it `logged`, and what
    the rules give (`expected`), which is None for an ad that they do not show.
    """

    category: str | None
    cause: str
    rows: int
    first: list[dict[str, Any]]

    def __str__(self) -> str:
        def shown(figure: float | None) -> str:
            return "none" if figure is None else f"{figure:.6g}"

        examples = "; ".join(
            f"{row['place']} has {shown(row['logged'])}, not {shown(row['expected'])}"
            for row in self.first[:_SAID_ROWS]
        )
        where = f" of {self.category!r}" if self.category else ""
        return f"On {plural(self.rows, 'row')}{where}, {self.cause}: {examples}."


@dataclass(frozen=True)
class Agreement:
    """Holds the shares of the logged `slots` and `prices` that the stated rules reproduce.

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
                f"{share:.1%} of the logged {what}" for what, share in named if share is not None
            )

        text = f"The stated rules give {shares(self.slots, self.prices)}."
        if self.better:
            changes = self.better["rules"].items()
            flags = " ".join(f"--{key.replace('_', '-')} {choice}" for key, choice in changes)
            better = shares(self.better["slots"], self.better["prices"])
            text += f" With {flags} they would give {better}."
        elif self.least < GOOD:
            text += " No rules that were tried fit much better."
        return text


def _compared(auctions: Auctions, terms: AuctionTerms) -> dict[str, _Check]:
    """Check the columns `slot` and `price`, where the log has them. Any order of a tie agrees."""
    bids = auctions.batch.bids
    if terms is auctions.terms:
        outcome = auctions.today[1]
    else:
        outcome = clear(terms.pricing, auctions.entered(terms))
    in_file = bids["row"].to_numpy() >= 0
    checks = {}
    if "slot" in bids and bids["slot"].count():
        slots = len(terms.effects)
        logged = bids["slot"].fill_null(slots + 1).clip(upper_bound=slots + 1).to_numpy() - 1
        first = np.where(outcome.places > 0, outcome.position, slots)
        last = first + (outcome.places - 1).clip(0)
        agrees = (first <= logged + 0.5) & (logged - 0.5 <= last)
        checks["slot"] = _Check(in_file, agrees, np.where(first < slots, first + 1, np.nan))
    if "price" in bids:
        shown = outcome.clicks > 0
        logged = (bids["price"] / terms.unit).fill_null(0).to_numpy()
        price = outcome.payment / np.where(shown, outcome.clicks, np.nan)
        # A log may round a price that the rules leave unrounded.
        slack = max(0.5, 0.005 / terms.unit if terms.rules.truthful else 0) + 1e-6
        tied = shown & (outcome.places > 1) & (logged <= auctions.bid + 1)
        agrees = (np.abs(logged - price) < slack) | tied
        checks["price"] = _Check((logged > 0) & in_file, agrees, price * terms.unit)
    return checks


def _tally(compared: dict[str, _Check]) -> np.ndarray:
    """Count the rows that agree and those that are logged, for slots and then for prices."""
    counts = np.zeros((2, 2))
    for what, (logged, agrees, _) in compared.items():
        counts[int(what == "price")] = (logged & agrees).sum(), logged.sum()
    return counts


def _differing(auctions: Auctions, what: str, differs: Array, expected: Array) -> pl.DataFrame:
    """Return the number of `rows` that differ in each category and cause, and the first few."""
    bids = auctions.batch.bids
    logged = pl.col("logged")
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
    """Merge the results of `_differing` over all batches."""
    groups = pl.concat(parts).group_by("category", "cause")
    listed = groups.agg(pl.sum("rows"), pl.col("row").explode().sort().head(_LISTED_ROWS))
    return [
        Difference(
            category or None, cause, count, [{"place": place(row.pop("row"))} | row for row in rows]
        )
        for category, cause, count, rows in listed.sort("category", "cause").iter_rows()
    ]


def _shares(counts: np.ndarray) -> dict[str, float | None]:
    """Turn the counts of `_tally` into the shares of slots and prices that agree."""
    return {
        what: float(agreeing / logged) if logged else None
        for what, (agreeing, logged) in zip(("slots", "prices"), counts, strict=True)
    }


def _changes(auctions: Auctions) -> list[list[dict[str, Any]]]:
    """List the alternatives to the ranking, the rounding and the reserve. One of each may hold."""
    bids, unit = auctions.batch.bids, auctions.terms.unit
    rankings: list[dict[str, Any]] = [{"mechanism": name} for name in FOR_GIVEN_BIDS]
    rankings += [{"squashing": k / 20} for k in range(1, 21)]
    rankings += [{"squashing": -k / 4} for k in range(1, 5)]
    rankings += [{"mechanism": "wGSP", "squashing": k / 4} for k in range(1, 4)]
    lowest = [bids.filter(pl.col("price") > 0)["price"].min()] if "price" in bids else []
    lowest += [bids.filter(pl.col("slot").is_not_null())["bid"].min()] if "slot" in bids else []
    reserves = [{"reserve": round(amount / unit)} for amount in lowest if isinstance(amount, float)]
    kinds = [
        level | {"reserve_kind": kind}
        for level, kind in itertools.product([{}, *reserves], RESERVE_KINDS)
    ]
    return [rankings, [{"rounding": name} for name in ROUNDINGS], [*reserves, *kinds]]


def _best_fit(auctions: Auctions) -> dict[str, Any] | None:
    """Seek better rules by two passes of coordinate ascent. Return None if none fit much better."""
    terms = auctions.terms

    def tally(changes: dict[str, Any]) -> np.ndarray:
        return _tally(_compared(auctions, terms._replace(rules=replace(terms.rules, **changes))))

    def fit(changes: dict[str, Any]) -> tuple[float, int]:
        agreeing, logged = tally(changes).sum(axis=0)
        return agreeing / max(logged, 1), -len(changes)  # Fewer changes win a tie.

    def real(changes: dict[str, Any]) -> dict[str, Any]:
        return {key: new for key, new in changes.items() if new != getattr(terms.rules, key)}

    best: dict[str, Any] = {}
    for group in _changes(auctions) * 2:
        best = max([best, *(real(best | change) for change in group)], key=fit)
    if fit(best)[0] < fit({})[0] + _BETTER:
        return None
    shares = _shares(tally(best))
    if "reserve" in best:
        best["reserve"] = terms.money(best["reserve"])
    return {"rules": best} | shares


def agreement_of(batches: Iterable[Auctions], place: Callable[[int], str]) -> Agreement | None:
    """Check a whole log, or return None if it records no slot or price.

    `place` says where a row is in the user's files.
    """
    counts = np.zeros((2, 2))
    differing = []
    sample = None
    for auctions in batches:
        sample = sample or auctions
        compared = _compared(auctions, auctions.terms)
        counts += _tally(compared)
        differing += [
            _differing(auctions, what, logged & ~agrees, expected)
            for what, (logged, agrees, expected) in compared.items()
        ]
    if sample is None or not counts[:, 1].any():
        return None
    shares = _shares(counts)
    agreement = Agreement(shares["slots"], shares["prices"], None, _differences(differing, place))
    if agreement.least >= GOOD:
        return agreement
    kept = np.arange(len(sample.searches)) % (1 + len(sample.bid) // _SEARCHED_ROWS) == 0
    return replace(agreement, better=_best_fit(sample.only(kept)[0]))
