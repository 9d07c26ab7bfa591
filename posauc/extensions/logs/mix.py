"""Judge what kind of bidder each one is, from its own bids and from the log as a whole.

1. `patterns_of` classifies how each bidder's bids move, which rules some kinds of bidder out.
2. `mix_of` finds what holds across the log: the shares of the habits, the budgets, and whether
   values change from search to search.
3. `BidderMix.judge` combines the two into a belief about each bidder's value.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from posauc.auctions.clearing import clear
from posauc.extensions.logs import values
from posauc.extensions.logs.auctions import Auctions
from posauc.extensions.logs.budgets import Budgets, budgets_of, survey_spend
from posauc.extensions.logs.intervals import bounds_of
from posauc.extensions.logs.readers.logs import Log
from posauc.runtime import progress
from posauc.runtime.arrays import Array, Floats, Ints

ASSUMPTIONS = (
    "Unless its bids say otherwise, each bidder is taken to have one value per click. Clicks are "
    "its quality times the position effect. The method has been tried on simulated logs only, and "
    "on no real one."
)
_FEW_ROUNDS = 10
_MANY = 0.25  # A habit or pattern with this share of the bidders gets a note.
# A bid this far above the value that explains the rest is not from one fixed value.
_OVERBID = 1.35
# A budget is taken to scale bids by a factor that is uniform from here to 1.
_LEAST_PACE = 0.3
# A bid moves if it changes in this share of its auctions.
_MOVING = 0.2
# Von Neumann's ratio is 1 for independent draws, and near 0 for a smooth path.
_SCATTERED, _DRIFTING = 0.6, 0.15
_FEWEST_BIDS = 4
# Elasticities are from cutting one bid at a time to these shares, for so many rows of each auction.
_DEEP_CUT, _SLIGHT_CUT, _CUT_RANKS = 2 / 3, 0.9, 10
# This is the deviation of a log share about the best reply's.
_REPLY_ERROR = 0.05


class Patterns(NamedTuple):
    """Marks how each bidder's bids move. One with too few bids to tell is only `unknown`."""

    unknown: Array
    steady: Array
    drifting: Array
    scattered: Array


class Bidders(NamedTuple):
    """Holds what is believed of each bidder of a batch.

    Values are in increments, with a column for each of `values.SCORES`.
    """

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
        """Keep the bidders with those numbers."""
        distinct, advertiser = np.unique(self.budgets.advertiser[numbers], return_inverse=True)
        nested: dict[str, Any] = {
            "patterns": Patterns(*(marks[numbers] for marks in self.patterns)),
            "budgets": Budgets(advertiser, self.budgets.room[distinct]),
        }
        fields: dict[str, Any] = self._asdict()
        return Bidders(**{name: nested.get(name) or fields[name][numbers] for name in fields})


def _unexplained(bounds: pl.DataFrame) -> Array:
    """Mark the bidders whose bids no single value explains."""
    overbids = pl.col("top_bid") > _OVERBID * pl.col("high")
    return bounds.select(pl.col("flagged") | overbids.fill_null(False)).to_series().to_numpy()


def _shares_by_search(auctions: Auctions, any_scatter: bool) -> Floats:
    """Return the quantiles of bid over value, for bidders with a value for each search."""
    rules = auctions.terms.rules
    ones = np.ones((len(auctions.keyword), 1))
    if rules.first_price and any_scatter:
        # A deep cut of all bids has little noise. But it overstates the elasticity where bids lie
        # close together, and high bids may be shaded more. A slight cut of those shows how much.
        share, noise = _first_price_shares(auctions, _DEEP_CUT, auctions.bid > 0)
        is_high = auctions.bid >= auctions.mean(auctions.bid)[auctions.bidder]
        local_share, _ = _first_price_shares(auctions, _SLIGHT_CUT, is_high)
        deviation = np.sqrt(_REPLY_ERROR**2 + noise**2 + np.log(share / local_share) ** 2)
        return (share[:, None] * np.exp(-np.outer(deviation, values.SCORES))).clip(max=1)
    if rules.truthful or len(auctions.terms.effects) == 1:
        return ones * np.ones(len(values.SCORES))  # Bidding the value is a dominant strategy.
    return ones * (1 - (1 - values.least_share(auctions)) * values.LEVELS)


def _targets(auctions: Auctions) -> Floats:
    """Return each bidder's mean target of value over spend, or 0 if it has none."""
    if "target_roas" not in auctions.batch.bids:
        return np.zeros(len(auctions.keyword))
    target = auctions.batch.bids["target_roas"].fill_null(0).to_numpy()
    return auctions.total(target) / auctions.total(target > 0).clip(1e-300)


class BidderMix(NamedTuple):
    """Holds what the whole log says of its bidders."""

    shares: list[list[float]]  # [behaviour, rate of revising]
    by_search: bool  # whether one fixed value fails to explain most bidders whose bids scatter
    drifting: bool  # whether many bids drift; then one that hardly moves may be software too
    rooms: dict[str, float]  # for each advertiser with a budget: that over its spend
    notes: list[str]

    @property
    def habits(self) -> dict[str, float]:
        return values.habit_shares(np.array(self.shares))

    def judge(self, auctions: Auctions, more_regret: float = 0) -> Bidders:
        """Form a belief about each bidder of a batch. `more_regret` widens its interval."""
        value, habit_chances = values.beliefs_of(auctions, np.array(self.shares))
        bounds = bounds_of(auctions, more_regret)
        patterns = patterns_of(auctions)
        budgets = budgets_of(auctions, self.rooms)
        target = _targets(auctions)
        bid, top = auctions.mean(auctions.bid)[:, None], auctions.top_bid[:, None]
        mean_value = bid / _shares_by_search(auctions, bool(patterns.scattered.any()))
        clicks = bounds["clicks"].to_numpy()
        price = bounds["payment"].to_numpy() / clicks.clip(1e-300)
        # Each case replaces the posterior of the bidders that it applies to, and the last one wins.
        special_cases = {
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
        habit = habit_chances.argmax(axis=1)
        for k, (applies, case_value) in enumerate(special_cases.values(), len(values.HABITS)):
            habit[applies], value[applies] = k, case_value[applies]
        drifts = patterns.drifting | (patterns.steady & self.drifting)
        has_column = "target_roas" in auctions.batch.bids
        return Bidders(
            bounds,
            patterns,
            value,
            mean_value,
            habit == len(values.HABITS),
            pl.Series([*values.HABITS, *special_cases]).gather(habit),
            budgets,
            target > 0,
            ~(target > 0) & (not has_column),
            drifts | patterns.unknown | (patterns.scattered & self.by_search),
            drifts & (not has_column),
        )


def mix_of(log: Log, batches: Callable[[], Iterator[Auctions]]) -> BidderMix:
    """Find what holds across the log. Its first batch serves as a random sample of keywords."""
    progress.report("finding the habits that fit")
    sample = next(batches())
    has_periods = log.ordered and (log.dated or not log.has("auction"))
    rooms, note = (
        survey_spend(batches(), log.dated) if has_periods or log.has("budget") else ({}, None)
    )
    shares = values.fit_shares(sample, budgets_of(sample, rooms).binding)
    notes = [ASSUMPTIONS, note] if note else [ASSUMPTIONS]
    patterns = patterns_of(sample)
    winning = patterns.scattered & (sample.total(sample.today[1].clicks) > 0)
    by_search = bool(winning.any() and _unexplained(bounds_of(sample))[winning].mean() > 0.5)
    drifting = bool(patterns.drifting.mean() > _MANY)
    steady = values.habit_shares(shares)["fixed share"]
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
    elif steady > _MANY:
        notes.append(
            f"About {steady:.0%} of the bidders keep their bids, which then say little about their "
            "values. Their ranges rest on an assumption: that they bid a fixed share of their "
            f"value, from {values.least_share(sample):.0%} to 100%."
        )
    if log.has("target_roas"):
        notes.append(
            "Bidders with a target_roas are taken to meet it, so a click is worth that times their "
            "price, and they pay no more per click under new rules. The others have no target."
        )
    if np.median(np.diff(sample.histories.start)) < _FEW_ROUNDS:
        notes.append(
            f"Most bidders have fewer than {_FEW_ROUNDS} rounds, so their habits are hardly known."
        )
    return BidderMix(shares.tolist(), by_search, drifting, rooms, notes)


def patterns_of(auctions: Auctions) -> Patterns:
    """Classify each bidder by how often its bid changes, and by von Neumann's ratio of its logs."""
    rows, start = auctions.histories.row, auctions.histories.start[:-1]
    count = np.diff(auctions.histories.start)
    level = np.log1p(auctions.bid[rows])
    step = np.diff(level, prepend=0.0)
    step[start] = 0
    mean = np.add.reduceat(level, start) / count
    spread = np.add.reduceat((level - np.repeat(mean, count)) ** 2, start)
    ratio = np.add.reduceat(step**2, start) / (2 * spread).clip(1e-12)
    changes = np.add.reduceat(step != 0, start) / (count - 1).clip(1)
    known = count >= _FEWEST_BIDS
    moves = changes >= _MOVING
    return Patterns(
        ~known,
        known & ~moves,
        known & moves & (ratio < _DRIFTING),
        known & (changes > 0.5) & (ratio > _SCATTERED),
    )


def _first_price_shares(auctions: Auctions, cut: float, counted: Array) -> tuple[Floats, Floats]:
    """Return each bidder's bid over its value, if it pays its bid and replies best.

    By Guerre, Perrigne and Vuong, that is e / (1 + e), where e is the elasticity of clicks to the
    bid. It is measured on each keyword, by cutting one `counted` bid at a time to the share `cut`.
    The standard error of its logarithm comes second, and takes the clicks kept as binomial.
    """
    rank = np.arange(len(auctions.bid)) - auctions.start[auctions.auction]
    entries = auctions.entered(auctions.terms)
    clicks_if_cut = np.zeros(len(rank))
    for is_cut in (rank == k for k in range(min(rank.max() + 1, _CUT_RANKS))):
        entries.bid[:] = auctions.bid * np.where(is_cut, cut, 1)
        clicks_if_cut[is_cut] = clear(auctions.terms.pricing, entries).clicks[is_cut]
    weight = auctions.bid * (counted & (rank < _CUT_RANKS))
    after, before = (
        np.bincount(auctions.keyword, auctions.total(weight * clicks))
        for clicks in (clicks_if_cut, auctions.today[1].clicks)
    )
    # One keyword's worth of the whole batch steadies a keyword with few auctions.
    left = (after + after.mean()) / (before + before.mean()).clip(1e-300)
    left = left.clip(1e-3, 1)
    elasticity = (np.log(left) / np.log(cut)).clip(0.25)
    count = np.bincount(auctions.auction_keyword)
    error = np.sqrt((1 - left) / (left * count).clip(1)) / -np.log(cut)
    share = elasticity / (1 + elasticity)
    return share[auctions.keyword], (error / (elasticity * (1 + elasticity)))[auctions.keyword]
