"""Replay the baseline, which is the rounds before any trial, and add up the batches' totals.

Every forecast is a change from the baseline. Messages to users call it "today".
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import polars as pl

from posauc.extensions.logs.auctions import Auctions, AuctionTerms
from posauc.extensions.logs.bid_log import BidLog
from posauc.extensions.logs.mix import BidderMix, Bidders, mix_of
from posauc.extensions.logs.replay import SHAPE, Replayer
from posauc.extensions.logs.trial import Trial, trial_of
from posauc.runtime import progress
from posauc.runtime.arrays import Floats, Ints, sums_by
from posauc.runtime.threads import in_parallel

# With fewer sampling units than this, each unit's rounds are cut into this many stretches, so that
# there is a sampling error to estimate.
FEW_UNITS = 8
# A sample keeps at least this many of each keyword's auctions.
_FEWEST_SAMPLED = 8

T = TypeVar("T")


class Baseline(NamedTuple):
    """What the replay of every batch needs to know about the whole log."""

    terms: AuctionTerms  # today's
    trial: Trial
    mix: BidderMix
    seed: int

    @property
    def stretches(self) -> int:
        return FEW_UNITS if self.trial.units < FEW_UNITS else 1

    def under(self, **changes: Any) -> AuctionTerms:
        """Return today's rules with `changes`, and one reserve in place of the logged ones."""
        rules = replace(self.terms.rules, **changes)
        return self.terms._replace(rules=rules, keeps_logged_reserves=False)


def _before_trial(auctions: Auctions, trial: Trial) -> tuple[Auctions, Ints] | None:
    """Return a batch's auctions in the baseline with their bidders' numbers, if there are any."""
    in_baseline = auctions.time < trial.baseline_ends
    return auctions.only(in_baseline) if in_baseline.any() else None


def baseline_of(bid_log: BidLog, seed: int) -> Baseline:
    """Find the log's trial, and fit the mix of bidders to the rounds before it."""
    bid_log.check_fit_for_advice()
    trial = trial_of(bid_log, seed)

    def batches() -> Iterator[Auctions]:
        parts = (_before_trial(auctions, trial) for auctions in bid_log.auctions())
        return (auctions for auctions, _ in filter(None, parts))

    return Baseline(bid_log.terms, trial, mix_of(bid_log.log, batches), seed)


class Totals(NamedTuple):
    """Sums over batches. Replays are by [unit, category, scenario, measure]."""

    today: Floats  # the replay under today's rules
    arms: Floats  # by [arm]: its keywords' replay under today's reserves, and under the arm's
    alternatives: Floats  # a replay for each set of rules that is asked about
    logged: Floats  # the searches, revenue and clicks of all auctions, even if replays sample them
    fitting: Floats  # by [scenario]: today's revenue from the bidders that may be of that kind
    bidders: Floats  # the number of all bidders, and of those that one fixed value fits poorly


class BatchReplay:
    """The baseline of one batch, ready to replay. `rows` are its keywords' rows in the trial."""

    def __init__(
        self, baseline: Baseline, auctions: Auctions, rows: Ints, bidders: Bidders, logged: Floats
    ) -> None:
        self.baseline = baseline
        self.rows = rows
        self.keywords = baseline.trial.keywords[rows]
        self.replayer = Replayer(auctions, bidders, max(baseline.stretches, 2), baseline.seed)
        self._logged = logged

    def by_unit(self, by_keyword: Floats) -> Floats:
        """Regroup the replayer's totals by [unit, category, scenario, measure]."""
        stretches = self.baseline.stretches
        categories = len(self.baseline.trial.categories)
        if stretches == 1:
            by_keyword = by_keyword.sum(axis=1, keepdims=True)
        unit = self.keywords["unit"].to_numpy()[:, None] * stretches + np.arange(stretches)
        cell = unit * categories + self.keywords["category_number"].to_numpy()[:, None]
        cells = self.baseline.trial.units * stretches * categories
        sums = [sums_by(cell.ravel(), x, cells) for x in by_keyword.reshape(cell.size, -1).T]
        return np.stack(sums, axis=-1).reshape(-1, categories, *SHAPE)

    def totals(self, alternatives: list[Floats]) -> Totals:
        """Replay today's rules and the trial's arms, and add `alternatives`, which are by unit."""
        today = self.replayer.totals(self.baseline.terms)
        arms = []
        for arm in range(len(self.baseline.trial.arms)):
            reserve = self.keywords[f"reserve {arm}"]
            in_arm = reserve.is_not_null().to_numpy()[:, None, None, None]
            reserves = reserve.fill_null(self.keywords["first"]).to_numpy()
            treated = self.replayer.totals(self.baseline.terms, reserves)
            arms.append([self.by_unit(np.where(in_arm, x, 0)) for x in (today, treated)])
        bidders = self.replayer.bidders.bounds.filter(pl.col("row") >= 0)
        return Totals(
            self.by_unit(today),
            np.array(arms),
            np.array(alternatives),
            self._logged,
            self.replayer.fitting_revenue(),
            np.array([len(bidders), bidders["flagged"].sum()], float),
        )


def _sample(auctions: Auctions, every: int) -> tuple[Auctions, Ints]:
    """Keep about one auction in `every`, evenly spread, and weighted to each keyword's searches."""
    keyword = auctions.auction_keyword
    count = np.bincount(keyword)[keyword]
    wanted = np.maximum(count // every, np.minimum(count, _FEWEST_SAMPLED))
    kept = (auctions.turn + 1) * wanted // count > auctions.turn * wanted // count
    factor = sums_by(keyword, auctions.searches) / sums_by(keyword, auctions.searches * kept)
    return auctions.only(kept, factor[keyword])


def map_batches(
    function: Callable[[BatchReplay], T],
    bid_log: BidLog,
    baseline: Baseline,
    judged: dict[int, Bidders] | None = None,
    every: int = 1,
) -> Iterator[T]:
    """Apply `function` to the baseline of each batch that has one, on several threads.

    It sees one auction in `every`. If `judged` is given, it keeps each batch's inferred bidders
    for another pass.
    """

    def apply(numbered: tuple[int, Auctions]) -> T | None:
        batch, whole = numbered
        in_baseline = _before_trial(whole, baseline.trial)
        if in_baseline is None:
            return None
        auctions, bidder_numbers = in_baseline
        bidders = {} if judged is None else judged
        if batch not in bidders:
            bidders[batch] = baseline.mix.judge(auctions)
        first_row = int(baseline.trial.keywords["batch"].search_sorted(batch, "left"))
        rows = first_row + np.unique(whole.keyword[bidder_numbers])
        cleared = auctions.today[1]
        revenue, clicks = (auctions.total(x).sum() for x in (cleared.payment, cleared.clicks))
        logged = np.array([auctions.searches.sum(), revenue, clicks])
        sample, sampled_bidders = _sample(auctions, every)
        return function(
            BatchReplay(baseline, sample, rows, bidders[batch].only(sampled_bidders), logged)
        )

    progress.report("replaying the log")
    results = in_parallel(apply, enumerate(bid_log.auctions()))
    return (result for result in results if result is not None)


def summed(results: Iterator[tuple[Totals, T]]) -> tuple[Totals, list[T]]:
    """Add up the batches' totals as they come, and list what came with each.

    There is always a batch, since a log's first round is in its baseline.
    """
    total, table = next(results)
    tables = [table]
    for totals, table in results:
        total = Totals(*map(np.add, total, totals))
        tables.append(table)
    return total, tables
