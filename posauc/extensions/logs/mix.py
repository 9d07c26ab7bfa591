"""What a whole log says of its bidders, and from that what is believed of each one."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from posauc.extensions.logs import values
from posauc.extensions.logs.auctions import Auctions
from posauc.extensions.logs.budgets import Budgets, budgets_of, survey_spend
from posauc.extensions.logs.inference import bounds_of
from posauc.extensions.logs.patterns import Patterns, first_price_shares, patterns_of
from posauc.extensions.logs.readers.logs import Log
from posauc.runtime import progress
from posauc.runtime.arrays import Array, Floats, Ints

ASSUMPTIONS = (
    "Unless its bids say otherwise, each bidder is taken to have one value a click. Clicks are its "
    "quality times the position effect. The method has been tried on simulated logs only, and on "
    "no real one."
)
_FEW_ROUNDS, _MANY = 10, 0.25
# A bid this far above the value that explains the rest is not from one fixed value.
_OVERBID = 1.35
# A budget is taken to scale bids by a factor that is uniform from here to 1.
_LEAST_PACE = 0.3


class Bidders(NamedTuple):
    """Of one batch, by bidder. Values are in increments, at each of `values.SCORES`."""

    bounds: pl.DataFrame  # from `bounds_of`
    patterns: Patterns
    value: Floats
    mean_value: Floats  # if it has a value for each search, in proportion to its bid there
    by_search: Array  # whether it is believed to; then `value` is `mean_value`
    habit: pl.Series
    budgets: Budgets
    has_target: Array
    may_have_target: Array  # by the log's columns ...
    like_software: Array  # ... and by the look of its bids
    drifts: Array  # whether it is believed to be software

    def only(self, numbers: Ints) -> "Bidders":
        patterns = Patterns(*(own[numbers] for own in self.patterns))
        distinct, advertiser = np.unique(self.budgets.advertiser[numbers], return_inverse=True)
        nested = {"patterns": patterns, "budgets": Budgets(advertiser, self.budgets.room[distinct])}
        return Bidders(**{k: nested.get(k) or own[numbers] for k, own in self._asdict().items()})  # type: ignore[arg-type]


def _unexplained(bounds: pl.DataFrame) -> Array:
    overbids = pl.col("top_bid") > _OVERBID * pl.col("high")
    return bounds.select(pl.col("flagged") | overbids.fill_null(False)).to_series().to_numpy()


def _shares_by_search(auctions: Auctions, any_scatter: bool) -> Floats:
    """[bidder, `values.SCORES`]: bid over value."""
    rules, ones = auctions.terms.rules, np.ones((len(auctions.keyword), 1))
    if rules.first_price and any_scatter:
        return np.outer(first_price_shares(auctions), 1.05**-values.SCORES).clip(max=1)
    if rules.truthful or len(auctions.terms.effects) == 1:
        return ones * np.ones(len(values.SCORES))  # Bidding the value is a dominant strategy.
    return ones * (1 - (1 - values.least_share(auctions)) * values.LEVELS)


def _targets(auctions: Auctions) -> Floats:
    """[bidder]: its mean target of value over spend, or 0."""
    if "target_roas" not in auctions.batch.bids:
        return np.zeros(len(auctions.keyword))
    target = auctions.batch.bids["target_roas"].fill_null(0).to_numpy()
    return auctions.total(target) / auctions.total(target > 0).clip(1e-300)


class BidderMix(NamedTuple):
    shares: list[list[float]]  # of each habit
    by_search: bool  # whether one fixed value fails to explain most bidders whose bids scatter
    drifting: bool  # whether many bids drift; then one that hardly moves may be software too
    rooms: dict[str, float]  # for each advertiser with a budget: that over its spend
    notes: list[str]

    @property
    def habits(self) -> dict[str, float]:
        return values.habit_shares(np.array(self.shares))

    def judge(self, auctions: Auctions, more_regret: float = 0) -> Bidders:
        value, kind = values.beliefs_of(auctions, np.array(self.shares))
        bounds, patterns = bounds_of(auctions, more_regret), patterns_of(auctions)
        budgets, target = budgets_of(auctions, self.rooms), _targets(auctions)
        bid, top = auctions.mean(auctions.bid)[:, None], auctions.top_bid[:, None]
        mean_value = bid / _shares_by_search(auctions, bool(patterns.scattered.any()))
        clicks = bounds["clicks"].to_numpy()
        price = bounds["payment"].to_numpy() / clicks.clip(1e-300)
        # The last that applies counts.
        others = {
            "values by search": (patterns.scattered & self.by_search, mean_value),
            "held by budget": (
                budgets.binding,
                np.maximum(bid / (1 - (1 - _LEAST_PACE) * values.LEVELS), top),
            ),
            "return target": (
                (target > 0) & (clicks > 0) & ~budgets.binding,
                np.outer(target * price, 1.05**values.SCORES),
            ),
        }
        habit = kind.argmax(axis=1)
        for k, (applies, own) in enumerate(others.values(), len(values.HABITS)):
            habit[applies], value[applies] = k, own[applies]
        drifts = patterns.drifting | (patterns.steady & self.drifting)
        has_column = "target_roas" in auctions.batch.bids
        return Bidders(
            bounds,
            patterns,
            value,
            mean_value,
            habit == len(values.HABITS),
            pl.Series([*values.HABITS, *others]).gather(habit),
            budgets,
            target > 0,
            ~(target > 0) & (not has_column),
            drifts | patterns.unknown | (patterns.scattered & self.by_search),
            drifts & (not has_column),
        )


def mix_of(log: Log, batches: Callable[[], Iterator[Auctions]]) -> BidderMix:
    """Keywords fall into `batches` at random, so the first is a sample of them."""
    progress.report("finding the habits that fit")
    first = next(batches())
    has_periods = log.ordered and (log.dated or not log.has("auction"))
    rooms, note = (
        survey_spend(batches(), log.dated) if has_periods or log.has("budget") else ({}, None)
    )
    shares = values.fit_shares(first, budgets_of(first, rooms).binding)
    notes = [ASSUMPTIONS, *([note] if note else [])]
    patterns = patterns_of(first)
    winning = patterns.scattered & (first.total(first.today[1].clicks) > 0)
    by_search = bool(winning.any() and _unexplained(bounds_of(first))[winning].mean() > 0.5)
    drifting = bool(patterns.drifting.mean() > _MANY)
    if by_search:
        notes.append(
            "Bids change from one auction to the next, and no one value explains most of them. So "
            "those bidders are taken to have a value for each search, and estimates are its mean."
        )
    elif drifting:
        notes.append(
            f"The bids of {patterns.drifting.mean():.0%} of the bidders drift in small steps, as "
            "under bidding software, and then say little about their values. A target_roas or "
            "budget column would help."
        )
    elif (steady := values.habit_shares(shares)["fixed share"]) > _MANY:
        notes.append(
            f"About {steady:.0%} of the bidders keep their bids, which then say little about their "
            "values. Their ranges rest on an assumption: that they bid a fixed share of their "
            f"value, from {values.least_share(first):.0%} to 100%."
        )
    if log.has("target_roas"):
        notes.append(
            "Bidders with a target_roas are taken to meet it, so a click is worth that times their "
            "price, and they pay no more a click under new rules. The others have no target."
        )
    if np.median(np.diff(first.histories.start)) < _FEW_ROUNDS:
        notes.append(
            f"Most bidders have fewer than {_FEW_ROUNDS} rounds, so their habits are hardly known."
        )
    return BidderMix(shares.tolist(), by_search, drifting, rooms, notes)
