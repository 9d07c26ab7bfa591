"""List and replay the reserves that advice chooses among.

A candidate is one reserve for all keywords, or a table with one for each category or keyword.

1. The levels are round reserves that span the log's bids. Each is replayed on all keywords.
2. A table takes each category's or keyword's best level in one scenario, and may lower it.
3. A table by keyword would flatter itself on the rounds that chose it. So it is judged on each
   half of the rounds with the reserves that the other half chooses.

Candidates depend on the baseline alone, so a longer log gives the same ones, and a step of a trial
is recognised by its reserves.
"""

import math
from typing import NamedTuple

import numpy as np
import polars as pl

from posauc.auctions.rules import RESERVE_KINDS
from posauc.extensions.logs.auctions import AuctionTerms
from posauc.extensions.logs.baseline import Baseline, BatchReplay, Totals
from posauc.extensions.logs.bid_log import BidLog
from posauc.extensions.logs.replay import REVENUE
from posauc.extensions.logs.scenarios import Scenario
from posauc.runtime.arrays import Floats, Ints
from posauc.runtime.errors import PosaucError

# Renard's series R20 has round numbers, each about 12% above the last.
_R20 = (10, 11, 12.5, 14, 16, 18, 20, 22, 25, 28, 32, 36, 40, 45, 50, 56, 63, 71, 80, 90)
_MOST_LEVELS = 40
# Some 400 replays would be slow on more bids than this, so they take a sample of the auctions.
_REPLAYED_BIDS = 150_000
_SPARSEST_SAMPLE = 8
# Other rankings and kinds of reserve are forecast with a reserve at this quantile of the bids.
_OTHER_QUANTILE = 0.4
_OTHER_SQUASHINGS = (0.0, 0.5, 1.0)
# A table takes each reserve that is best in a scenario, and lowers it by this many levels.
_TABLES = (
    (Scenario.ASLEEP, 0),
    (Scenario.ASLEEP, 2),
    (Scenario.ASLEEP, 4),
    (Scenario.LEAVERS, 0),
    (Scenario.LEAVERS, 2),
    (Scenario.LEAVERS, 5),
    (Scenario.LIKELY, 0),
    (Scenario.LIKELY, 2),
    (Scenario.AWAKE, 0),
)
_SCENARIOS = sorted({scenario for scenario, _ in _TABLES})
# A keyword's revenue curve is shrunk toward that of all keywords, which counts as this many of
# the keyword's own auctions.
_PRIOR_AUCTIONS = 4


class LossLimits(NamedTuple):
    """The most that clicks and advertisers' profit may fall, as shares. None sets no limit."""

    clicks: float | None = None
    profit: float | None = None


class Candidates(NamedTuple):
    """What to replay. The totals' `alternatives` are the levels, any tables, and the others."""

    levels: list[int]  # rising, in increments
    others: list[
        AuctionTerms
    ]  # other rankings and kinds of reserve, which are forecast but not tried
    every: int  # one auction in this many is replayed


class ReservePolicy(NamedTuple):
    """A replayed candidate. Its `scope` is "all", "category" or "keyword"."""

    scope: str
    terms: AuctionTerms  # today's, if it is a table
    reserves: Floats  # by keyword
    totals: Floats  # by [unit, category, scenario, measure]


def _reserve_levels(baseline: Baseline, bids: Floats) -> list[int]:
    """Return round reserves that span `bids`, and those that the trial has tried."""
    rules = baseline.terms.rules
    low, median, high = np.quantile(bids, (0.03, 0.5, 0.995))
    series = np.outer(10.0 ** np.arange(-1, 13), _R20).ravel()
    lowest = min(low / 2, max(high / 30, rules.reserve))
    series = series[(series >= lowest) & (series <= 1.5 * high)]
    stride = math.ceil(len(series) / _MOST_LEVELS) or 1
    amounts = list(series[series > rules.reserve][::stride])
    # The log hides the bids under today's reserve, so there is at most one lower level.
    if rules.reserve > median / 3:
        amounts.append(rules.reserve // 2)
    for arm in range(len(baseline.trial.arms)):
        tried = baseline.trial.keywords[f"reserve {arm}"].drop_nulls().unique()
        if len(tried) == 1:
            amounts.append(tried[0])
    levels = {int(min(max(round(x), 1), rules.max_bid or np.inf)) for x in amounts}
    return sorted(levels - {rules.reserve}) or [rules.reserve + 1]


def candidates_of(bid_log: BidLog, baseline: Baseline) -> Candidates:
    """Choose what to replay, from the baseline's bids in the log's first batch."""
    rules = baseline.terms.rules
    sample = next(bid_log.auctions())
    placed = sample.bid > 0
    in_baseline = sample.time[sample.auction] < baseline.trial.baseline_ends
    if in_baseline.any():
        placed &= in_baseline
    if not placed.any():
        raise PosaucError(f"{bid_log.log.name}: every bid is 0, so no reserve can earn anything")

    def bids_for(kind: str) -> Floats:
        """Return the bids in the units of that kind of reserve."""
        return (sample.bid * (sample.quality if kind == "quality-weighted" else 1))[placed]

    def typical_reserve(kind: str) -> int:
        return max(round(float(f"{np.quantile(bids_for(kind), _OTHER_QUANTILE):.2g}")), 1)

    others = [
        baseline.under(reserve_kind=kind, reserve=typical_reserve(kind))
        for kind in RESERVE_KINDS
        if kind != rules.reserve_kind
    ]
    if bid_log.log.has("quality"):
        weighted = {"GFP": "wGFP", "uGSP": "wGSP"}.get(rules.mechanism, rules.mechanism)
        reserve = typical_reserve(rules.reserve_kind)
        others += [
            baseline.under(mechanism=weighted, squashing=power, reserve=reserve)
            for power in _OTHER_SQUASHINGS
            if power != rules.quality_power
        ]
    every = min(math.ceil(baseline.trial.bids / _REPLAYED_BIDS), _SPARSEST_SAMPLE)
    return Candidates(_reserve_levels(baseline, bids_for(rules.reserve_kind)), others, every)


def _table_reserves(curves: Floats, levels: list[int], baseline: Baseline) -> list[Ints]:
    """Return the numbers of each table's levels, from revenue by [level, ..., `_SCENARIOS`].

    Bids drift, so a level's revenue is smoothed with its neighbours'. Lowering stops at today's
    reserve.
    """
    padded = np.concatenate([curves[:1], curves, np.zeros_like(curves[:1])])
    best = (padded[:-2] + 2 * padded[1:-1] + padded[2:]).argmax(axis=0)
    lowest = np.minimum(best, np.searchsorted(levels, baseline.terms.rules.reserve))
    return [
        np.maximum(best - lowered, lowest)[..., _SCENARIOS.index(scenario)]
        for scenario, lowered in _TABLES
    ]


def replay_candidates(candidates: Candidates, batch: BatchReplay) -> tuple[Totals, pl.DataFrame]:
    """Replay one batch under all candidates, and choose its keywords' reserves.

    The frame has each keyword's `row`. If there are no categories, it also has the keyword's
    reserve in each `table k`, and the `weight` of its own bids in that choice.
    """
    replayer = batch.replayer
    baseline = batch.baseline
    replays, curves = [], []
    for level in candidates.levels:
        by_keyword = replayer.totals(baseline.under(reserve=level))
        replays.append(batch.by_unit(by_keyword))
        revenue = by_keyword[:, :, _SCENARIOS, REVENUE]
        by_half = revenue.reshape(len(revenue), 2, -1, len(_SCENARIOS))
        curves.append(by_half.sum(axis=2, dtype=np.float32))
    tables = pl.DataFrame({"row": batch.rows})
    if baseline.trial.categories == [""]:
        levels = np.array(candidates.levels, float)
        halves = np.array(curves)  # by [level, keyword, half, scenario]
        count = np.bincount(replayer.auctions.auction_keyword)
        common = halves.sum(axis=(1, 2), keepdims=True)
        size = halves.max(axis=0).sum(axis=1, keepdims=True) / common.max(axis=0).clip(1e-30)
        halves += common * size * (_PRIOR_AUCTIONS / 2 / count[:, None, None]).astype(np.float32)
        for by_other_half in _table_reserves(halves[:, :, ::-1], candidates.levels, baseline):
            reserves = levels[by_other_half].repeat(replayer.parts // 2, axis=1)
            replays.append(batch.by_unit(replayer.totals(baseline.terms, reserves)))
        chosen = _table_reserves(halves.sum(axis=2), candidates.levels, baseline)
        tables = tables.with_columns(
            **{f"table {k}": levels[best] for k, best in enumerate(chosen)},
            weight=count / (count + _PRIOR_AUCTIONS),
        )
    replays += [batch.by_unit(replayer.totals(terms)) for terms in candidates.others]
    return batch.totals(replays), tables


def policies_of(
    baseline: Baseline, levels: list[int], replays: Floats, tables: pl.DataFrame
) -> list[ReservePolicy]:
    """Return a policy for each level, and then for each table.

    `replays` and `tables` come from `replay_candidates`, with a row for each keyword of the trial.
    """
    keywords = baseline.trial.keywords
    policies = [
        ReservePolicy("all", baseline.under(reserve=x), np.full(len(keywords), float(x)), totals)
        for x, totals in zip(levels, replays, strict=False)
    ]
    if baseline.trial.categories == [""]:
        for k, totals in enumerate(replays[len(levels) :][: len(_TABLES)]):
            reserves = tables[f"table {k}"].fill_null(keywords["first"]).to_numpy()
            policies.append(ReservePolicy("keyword", baseline.terms, reserves, totals))
        return policies
    curves = replays[: len(levels), :, :, _SCENARIOS, REVENUE].sum(axis=1)
    for best in _table_reserves(curves, levels, baseline):
        totals = np.stack([replays[k, :, category] for category, k in enumerate(best)], axis=1)
        reserves = np.array(levels, float)[best][keywords["category_number"].to_numpy()]
        policies.append(ReservePolicy("category", baseline.terms, reserves, totals))
    return policies
