"""The reserves that advice chooses among: one for all, one a category, or one a keyword.

They depend on the baseline alone, so a longer log gives the same ones, and a step is recognised by
its reserves.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from posauc.auctions.rules import RESERVE_KINDS
from posauc.extensions.logs.auctions import AuctionTerms
from posauc.extensions.logs.baseline import Baseline, BatchReplay, Totals
from posauc.extensions.logs.bid_log import BidLog
from posauc.extensions.logs.forecasts import Forecaster
from posauc.extensions.logs.replay import REVENUE
from posauc.extensions.logs.scenarios import Scenario
from posauc.runtime.arrays import Floats, Ints
from posauc.runtime.errors import PosaucError

# Renard's series R20: round numbers, each about 12% above the last.
_SERIES = np.array(
    [10, 11, 12.5, 14, 16, 18, 20, 22, 25, 28, 32, 36, 40, 45, 50, 56, 63, 71, 80, 90]
)
_SPANNED, _MOST_LEVELS = (0.03, 0.5, 0.995), 40
# Some 400 replays would be slow on more bids than this, so they take a sample of the auctions.
_REPLAYED_BIDS, _SPARSEST = 150_000, 8
_OTHER_QUANTILE, _SQUASHINGS = 0.4, (0.0, 0.5, 1.0)
# A table takes each reserve that is best in a scenario, and lowers it by so many levels.
TABLES = (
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
_CHOOSERS = sorted({scenario for scenario, _ in TABLES})
# The curve of all keywords counts as so many of a keyword's own auctions.
_COMMON_AUCTIONS = 4


class Harm(NamedTuple):
    """The most that clicks and advertisers' profit may fall, as shares."""

    clicks: float | None = None
    profit: float | None = None


class Candidates(NamedTuple):
    levels: list[int]  # rising, in increments
    others: list[
        AuctionTerms
    ]  # other rankings and kinds of reserve, which are forecast but not tried
    harm: Harm
    every: int  # one in so many auctions is replayed


class Policy(NamedTuple):
    """`scope` is "all", "category" or "keyword". A table's `terms` are today's."""

    scope: str
    terms: AuctionTerms
    reserves: Floats  # [keyword]
    totals: Floats


def _levels(baseline: Baseline, bids: Floats) -> list[int]:
    rules, (low, middle, high) = baseline.terms.rules, np.quantile(bids, _SPANNED)
    series = np.outer(10.0 ** np.arange(-1, 13), _SERIES).ravel()
    # The log hides the bids under today's reserve, so lower reserves are few.
    series = series[
        (series >= min(low / 2, max(high / 30, rules.reserve))) & (series <= 1.5 * high)
    ]
    series = series[series > rules.reserve][:: -(-len(series) // _MOST_LEVELS) or 1]
    lower = [rules.reserve // 2] if rules.reserve > middle / 3 else []
    keywords, arms = baseline.trial.keywords, range(len(baseline.trial.arms))
    tried = [
        own[0] for k in arms if len(own := keywords[f"reserve {k}"].drop_nulls().unique()) == 1
    ]
    found = {min(max(round(x), 1), rules.max_bid or np.inf) for x in (*series, *lower, *tried)}
    return sorted(int(x) for x in found - {rules.reserve}) or [rules.reserve + 1]


def candidates_of(bid_log: BidLog, baseline: Baseline, harm: Harm) -> Candidates:
    sample, rules = next(bid_log.auctions()), baseline.terms.rules
    ends = baseline.trial.baseline_ends
    early = sample.time[sample.auction] < (np.inf if ends is None else ends)
    if not (placed := (sample.bid > 0) & (early | ~early.any())).any():
        raise PosaucError(f"{bid_log.log.name}: every bid is 0, so no reserve can earn anything")

    def bids(kind: str) -> Floats:
        return (sample.bid * (sample.quality if kind == "quality-weighted" else 1))[placed]

    def amount(kind: str) -> int:
        return max(round(float(f"{np.quantile(bids(kind), _OTHER_QUANTILE):.2g}")), 1)

    others = [
        baseline.under(reserve_kind=kind, reserve=amount(kind))
        for kind in RESERVE_KINDS
        if kind != rules.reserve_kind
    ]
    weighted = {"GFP": "wGFP", "uGSP": "wGSP"}.get(rules.mechanism, rules.mechanism)
    others += [
        baseline.under(mechanism=weighted, squashing=power, reserve=amount(rules.reserve_kind))
        for power in _SQUASHINGS
        if power != rules.quality_power and bid_log.log.has("quality")
    ]
    every = min(-(-baseline.trial.bids // _REPLAYED_BIDS), _SPARSEST)
    return Candidates(_levels(baseline, bids(rules.reserve_kind)), others, harm, every)


def _best_levels(curves: Floats, levels: list[int], today: float) -> list[Ints]:
    """For each of `TABLES`, from revenue by [level, ..., chooser].

    Bids drift, so a level counts together with its neighbours.
    """
    padded = np.concatenate([curves[:1], curves, 0 * curves[:1]])
    best = (padded[:-2] + 2 * padded[1:-1] + padded[2:]).argmax(axis=0)
    lowest = np.minimum(best, np.searchsorted(levels, today))
    return [
        np.maximum(best - lowered, lowest)[..., _CHOOSERS.index(scenario)]
        for scenario, lowered in TABLES
    ]


def replay_candidates(batch: BatchReplay, candidates: Candidates) -> tuple[Totals, pl.DataFrame]:
    """Also each keyword's `row`, its reserve in each `table k`, and the `weight` of its own bids.

    A table is judged on each half of the rounds with the reserves that the other half would choose.
    """
    replayer, baseline, levels = batch.replayer, batch.baseline, np.array(candidates.levels, float)
    replays, curves = [], []
    for level in candidates.levels:
        replays.append(batch.by_unit(found := replayer.totals(baseline.under(reserve=level))))
        own = found[:, :, _CHOOSERS, REVENUE]
        curves.append(own.reshape(len(own), 2, -1, len(_CHOOSERS)).sum(axis=2, dtype=np.float32))
    table = pl.DataFrame({"row": batch.rows})
    if baseline.trial.categories == [""]:
        halves, count = np.array(curves), np.bincount(replayer.auctions.auction_keyword)
        common = halves.sum(axis=(1, 2), keepdims=True)
        size = halves.max(axis=0).sum(axis=1, keepdims=True) / common.max(axis=0).clip(1e-30)
        halves += common * size * (_COMMON_AUCTIONS / 2 / count[:, None, None]).astype(np.float32)
        options = candidates.levels, baseline.terms.rules.reserve
        for crossed in _best_levels(halves[:, :, ::-1], *options):
            reserves = levels[crossed].repeat(replayer.parts // 2, axis=1)
            replays.append(batch.by_unit(replayer.totals(baseline.terms, reserves)))
        chosen = enumerate(_best_levels(halves.sum(axis=2), *options))
        table = table.with_columns(
            **{f"table {k}": levels[best] for k, best in chosen},
            weight=count / (count + _COMMON_AUCTIONS),
        )
    replays += [batch.by_unit(replayer.totals(terms)) for terms in candidates.others]
    return batch.totals(replays), table


def in_trial_order(baseline: Baseline, tables: pl.DataFrame) -> pl.DataFrame:
    """A row for each of the trial's keywords, with nulls for those that the baseline lacks."""
    rows = baseline.trial.keywords.select(row=pl.int_range(pl.len()))
    return rows.join(tables, "row", "left", maintain_order="left")


def policies_of(model: Forecaster, candidates: Candidates, tables: pl.DataFrame) -> list[Policy]:
    """One for each level, and then the tables. `tables` are `in_trial_order`."""
    baseline, levels = model.baseline, candidates.levels
    keywords, today = baseline.trial.keywords, baseline.terms
    found = [
        Policy("all", baseline.under(reserve=level), np.full(len(keywords), float(level)), totals)
        for level, totals in zip(levels, model.replays, strict=False)
    ]
    if baseline.trial.categories == [""]:
        return found + [
            Policy(
                "keyword", today, tables[f"table {k}"].fill_null(keywords["first"]).to_numpy(), own
            )
            for k, own in enumerate(model.replays[len(levels) : len(levels) + len(TABLES)])
        ]
    curves = model.replays[: len(levels), :, :, _CHOOSERS, REVENUE].sum(axis=1)
    for best in _best_levels(curves, levels, today.rules.reserve):
        totals = np.stack([model.replays[k, :, c] for c, k in enumerate(best)], axis=1)
        reserves = np.array(levels, float)[best][keywords["category_number"].to_numpy()]
        found.append(Policy("category", today, reserves, totals))
    return found
