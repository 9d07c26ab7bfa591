"""The rounds before any trial, which are "today": their replay, and its totals over batches."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from posauc.extensions.logs.auctions import Auctions, AuctionTerms
from posauc.extensions.logs.bid_log import BidLog
from posauc.extensions.logs.mix import BidderMix, Bidders, mix_of
from posauc.extensions.logs.replay import SHAPE, Replayer
from posauc.extensions.logs.trial import Trial, trial_of
from posauc.runtime.arrays import Floats, Ints, sums_by

# With fewer units of sampling than this, each one's rounds fall into as many stretches.
FEW_UNITS = 8
_FEWEST_SAMPLED = 8


class Baseline(NamedTuple):
    """What every batch is replayed by."""

    terms: AuctionTerms
    trial: Trial
    mix: BidderMix
    seed: int

    @property
    def stretches(self) -> int:
        return FEW_UNITS if self.trial.units < FEW_UNITS else 1

    def under(self, **changes: Any) -> AuctionTerms:
        """Today's rules, with one reserve for all in place of the logged ones."""
        rules = replace(self.terms.rules, **changes)
        return self.terms._replace(rules=rules, keeps_logged_reserves=False)


def _before(auctions: Auctions, trial: Trial) -> tuple[Auctions, Ints] | None:
    kept = auctions.time < (np.inf if trial.baseline_ends is None else trial.baseline_ends)
    return auctions.only(kept) if kept.any() else None


def baseline_of(bid_log: BidLog, seed: int) -> Baseline:
    bid_log.check_fit_for_advice()
    trial = trial_of(bid_log, seed)

    def batches() -> Iterator[Auctions]:
        return (own[0] for whole in bid_log.auctions() if (own := _before(whole, trial)))

    return Baseline(bid_log.terms, trial, mix_of(bid_log.log, batches), seed)


class Totals(NamedTuple):
    """Sums over batches. `replays` starts with today's rules, and then has each arm of the
    trial twice: its keywords under its reserves, and under the first ones.
    """

    replays: Floats  # [rules, unit, category, scenario, measure]
    logged: Floats  # [searches, revenue or clicks]: of all auctions, though replays are of a sample
    fitting: Floats  # [scenario]: today's revenue from the bidders that may be of that kind
    bidders: Floats  # [all, or those that one fixed value fits poorly]


def summed(parts: Iterable[Totals]) -> Totals | None:
    total = None
    for part in parts:
        total = part if total is None else Totals(*map(np.add, total, part))
    return total


class BatchReplay:
    """One batch's baseline. `rows` are its keywords' places in the trial's table."""

    def __init__(
        self, baseline: Baseline, auctions: Auctions, rows: Ints, bidders: Bidders, logged: Floats
    ) -> None:
        self.baseline, self.rows, self._logged = baseline, rows, logged
        self.keywords = baseline.trial.keywords[rows]
        self.replayer = Replayer(auctions, bidders, max(baseline.stretches, 2), baseline.seed)

    def by_unit(self, totals: Floats) -> Floats:
        """[unit, category, scenario, measure], from the replayer's."""
        trial, stretches = self.baseline.trial, self.baseline.stretches
        totals = totals if stretches > 1 else totals.sum(axis=1, keepdims=True)
        unit = self.keywords["unit"].to_numpy()[:, None] * stretches + np.arange(stretches)
        cell = unit * len(trial.categories) + self.keywords["category_number"].to_numpy()[:, None]
        cells = trial.units * stretches * len(trial.categories)
        sums = [sums_by(cell.ravel(), x, cells) for x in totals.reshape(cell.size, -1).T]
        return np.stack(sums, axis=-1).reshape(-1, len(trial.categories), *SHAPE)

    def totals(self, replays: list[Floats]) -> Totals:
        """With `replays` that are `by_unit`."""
        replayer, today = self.replayer, self.baseline.terms
        found = [self.by_unit(now := replayer.totals(today))]
        for arm in range(len(self.baseline.trial.arms)):
            reserve = self.keywords[f"reserve {arm}"].fill_null(self.keywords["first"]).to_numpy()
            inside = self.keywords[f"reserve {arm}"].is_not_null().to_numpy()[:, None, None, None]
            found.append(self.by_unit(np.where(inside, replayer.totals(today, reserve), 0)))
            found.append(self.by_unit(np.where(inside, now, 0)))
        bounds = replayer.bidders.bounds.filter(pl.col("row") >= 0)
        return Totals(
            np.array([*found, *replays]),
            self._logged,
            replayer.fitting_revenue(),
            np.array([len(bounds), bounds["flagged"].sum()], float),
        )


def _sample(auctions: Auctions, every: int) -> tuple[Auctions, Ints]:
    """About one auction in `every`, evenly spread, and weighted to each keyword's searches."""
    keyword = auctions.auction_keyword
    count = np.bincount(keyword)[keyword]
    wanted = np.maximum(count // every, np.minimum(count, _FEWEST_SAMPLED))
    kept = (auctions.turn + 1) * wanted // count > auctions.turn * wanted // count
    factor = sums_by(keyword, auctions.searches) / sums_by(keyword, auctions.searches * kept)
    return auctions.only(kept, factor[keyword])


def replay_of(
    baseline: Baseline,
    batch: int,
    whole: Auctions,
    judged: dict[int, Bidders] | None = None,
    every: int = 1,
) -> BatchReplay | None:
    """Of one auction in `every`. None if the batch has no baseline.

    `judged` keeps its bidders for another pass.
    """
    if not (found := _before(whole, baseline.trial)):
        return None
    (auctions, numbers), judged = found, {} if judged is None else judged
    if batch not in judged:
        judged[batch] = baseline.mix.judge(auctions)
    first = int(baseline.trial.keywords["batch"].search_sorted(batch, "left"))
    out, (sample, kept) = auctions.today[1], _sample(auctions, every)
    today = [auctions.searches.sum(), *(auctions.total(x).sum() for x in (out.payment, out.clicks))]
    rows = first + np.unique(whole.keyword[numbers])
    return BatchReplay(baseline, sample, rows, judged[batch].only(kept), np.array(today))
