"""Reconstruct the trial in a log: who had which reserves in each step, and what that changed.

1. Find the steps, and each keyword's reserve and revenue in each (`steps`).
2. In each step, the keywords that share a new reserve, or a new table of reserves, are an arm.
   Measure each arm against the keywords that never changed (`measurement`).
3. Put the clusters of keywords in the order in which further steps will treat them.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from posauc.extensions.logs.bid_log import BidLog
from posauc.extensions.logs.clusters import clusters_of, dealt
from posauc.extensions.logs.exposure import Attrition, Exposure
from posauc.extensions.logs.measurement import (
    STEP_ROUNDS,
    Growth,
    MeasuredChange,
    TrialGroups,
    margin_of,
)
from posauc.extensions.logs.readers.times import DAY
from posauc.extensions.logs.steps import KeywordHistory, calendar_of, history_of
from posauc.runtime.arrays import Array, Floats
from posauc.runtime.errors import PosaucError

_MOST_CATEGORIES = 100
# Replays keep a total for each unit and category, which is a cell.
_MOST_UNITS = 500
_MOST_CELLS = 2_000
# A step with at most this many reserves tests each of them. With more, it tests one table.
_MOST_ARMS = 4
# Only this many of the latest steps are measured.
_MEASURED_STEPS = 8
# Bids have not settled if an effect drifts by this share, and by this many standard errors.
_DRIFT = 0.01
_DRIFT_ERRORS = 2.5
# The drift may go on for this multiple of itself: 3 covers a decay whose half-life is a step.
_FURTHER_DRIFT = 3.0
# These are the places on the last axis of `KeywordHistory.sums`.
_REVENUE, _CLICKS, _BIDS = range(3)


class Arm(NamedTuple):
    """Keywords that had new reserves in one step, measured in the second half of that step."""

    step: int
    rounds: int
    changed: int  # keywords in the arm
    unchanged: int  # keywords in the control
    revenue: MeasuredChange
    clicks: MeasuredChange
    control: Growth  # of the control's revenue
    settled: bool
    expected_fall: float  # by how much the change in revenue is yet to fall, if it is not settled
    largest_fall: float  # by how much it may yet fall, settled or not
    linked: float  # the share of the control's revenue from advertisers who are in the arm too
    spillover: float  # the most that those advertisers can have added to the change in revenue
    categories: dict[str, MeasuredChange]  # of revenue


class Trial(NamedTuple):
    """A log's keywords, and the steps so far, of which there may be none. Money is in increments.

    `keywords` has these columns:

    - `keyword`, `category`, `category_number`, `batch` and `stratum`;
    - `known`, which says whether it is in the baseline, and its `revenue` per round there;
    - its `first` and `last` reserve;
    - `unit`, its sampling unit, which is a run of clusters in the order of treatment;
    - for arm k, `reserve k`, null outside the arm, and `revenue k`, net of the control's growth.
    """

    keywords: pl.DataFrame
    advertisers: pl.DataFrame  # `name`, with `measured_spend` and `measured_clicks` as shares
    arms: list[Arm]
    lengths: list[int]  # the rounds of the baseline, and of each step
    bids: int  # in the baseline
    baseline_ends: float  # the time of the first step, or infinity
    days: float | None  # per round, if rounds are dates
    units: int
    categories: list[str]
    clusters: int
    linked: float  # the share of revenue from advertisers that are in several clusters
    margin: float | None  # that a trial on half of the keywords would have, from the noise alone
    exposure: Exposure
    attrition: Attrition | None

    @property
    def first_reserves(self) -> Floats:
        return self.keywords["first"].to_numpy()

    @property
    def step(self) -> int:
        """The number of the latest step, which is 0 before a trial."""
        return len(self.lengths) - 1

    def revenue_share(self, chosen: pl.Series) -> float:
        """Return the share of the baseline's revenue that the `chosen` keywords bring."""
        revenue = self.keywords["revenue"]
        return float(revenue.filter(chosen).sum()) / max(float(revenue.sum()), 1e-300)


def _filled_reserves(history: KeywordHistory, usual_reserve: float) -> Floats:
    """Return the reserves by [keyword, period], with those filled in that the log does not show.

    A keyword may have no row because nobody bid its reserve, and must not pass for the control. It
    gets the step's most common new reserve if that explains its absence, or if it was changed
    before.
    """
    reserve = history.reserve.copy()
    reserve[:, 0] = np.nan_to_num(reserve[:, 0], nan=usual_reserve)
    first = reserve[:, 0]
    top_bid = history.keywords["top_bid"].to_numpy()
    for step in range(1, reserve.shape[1]):
        current = reserve[:, step]  # This is a view, so assignments fill in `reserve`.
        absent = np.isnan(current)
        amounts, counts = np.unique(current[~absent & (current != first)], return_counts=True)
        current[absent] = reserve[absent, step - 1] if len(amounts) else first[absent]
        if 0 < len(amounts) <= _MOST_ARMS:
            common = amounts[counts.argmax()]
            current[absent & (top_bid > 0) & ((top_bid < common) | (current != first))] = common
    return reserve


def _split_into_arms(reserve: Floats, changed: Array, has_categories: bool) -> list[Array]:
    """Return a mask over the keywords for each arm of a step."""
    amounts = np.unique(reserve[changed])
    if has_categories or len(amounts) > _MOST_ARMS:
        return [changed]
    return [changed & (reserve == amount) for amount in amounts]


def _share_of_spend(part: pl.DataFrame, whole: pl.DataFrame) -> float:
    return float(part["spend"].sum()) / max(float(whole["spend"].sum()), 1e-300)


def _linked_share(pairs: pl.DataFrame, groups: TrialGroups) -> float:
    """Return the share of the control's revenue from advertisers who bid on treated keywords."""
    keyword = pairs["number"].to_numpy()
    treated_names = pairs.filter(groups.treated[keyword] & pairs["bid"].to_numpy())["name"]
    control = pairs.filter(groups.control[keyword])
    return _share_of_spend(control.filter(pl.col("name").is_in(treated_names.implode())), control)


def _measure_arm(
    history: KeywordHistory, before: Floats, step: int, lengths: Floats, groups: TrialGroups
) -> tuple[Arm, Floats]:
    """Return the arm, and each keyword's revenue per round, net of the control's growth.

    `before` has each keyword's sums per round of the baseline, and `lengths` has the rounds in each
    quarter of the step.
    """
    rounds = int(lengths.sum())
    quarters = history.sums[:, step] / lengths.clip(1)[:, None]
    after = history.sums[:, step, 2:].sum(axis=1) / lengths[2:].sum()
    revenues = before[:, _REVENUE], after[:, _REVENUE]
    revenue = groups.effect(*revenues)
    level = 1 + revenue.estimate

    drifts = [groups.drift(quarters[..., k]) for k in (_REVENUE, _BIDS)]
    settled = not any(abs(drift) > max(_DRIFT, _DRIFT_ERRORS * error) for drift, error in drifts)
    fall = max(0, *(-drift for drift, _ in drifts))
    sure_fall = max(0, *(-drift - error / 2 for drift, error in drifts))
    multiple = _FURTHER_DRIFT * min(STEP_ROUNDS / rounds, 1)

    # Advertisers who pay more in the arm may bid less everywhere. That shows as cheaper clicks in
    # the control, and would grow with the share of revenue that is changed.
    control_revenue, control_clicks = (
        after[groups.control, k].sum() / max(before[groups.control, k].sum(), 1e-300)
        for k in (_REVENUE, _CLICKS)
    )
    control_price = min(control_revenue / control_clicks, 1) if control_clicks else 1
    treated_share = before[groups.treated, _REVENUE].sum() / before[:, _REVENUE].sum()
    linked = _linked_share(history.pairs, groups)

    category = history.keywords["category"]
    by_category = {}
    for name in category.filter(groups.treated & (before[:, _REVENUE] > 0)).unique().sort():
        if name:
            treated = groups.treated & (category == name).to_numpy()
            by_category[name] = groups._replace(treated=treated).effect(*revenues)
    arm = Arm(
        step,
        rounds,
        changed=int(groups.treated.sum()),
        unchanged=int(groups.control.sum()) if control_revenue else 0,
        revenue=revenue,
        clicks=groups.effect(before[:, _CLICKS], after[:, _CLICKS]),
        control=groups.growths(*revenues)[-1],
        settled=settled,
        expected_fall=0.0 if settled else level * min(multiple * fall, 1),
        largest_fall=level * min(multiple * sure_fall, 1),
        linked=linked,
        spillover=float(level * (1 - control_price ** (linked / treated_share))),
        categories=by_category,
    )
    return arm, after[:, _REVENUE] / (control_revenue or 1)


def _advertiser_changes(pairs: pl.DataFrame, treated: Array, control: Array) -> pl.DataFrame:
    """Measure each advertiser's change on the treated keywords, against the whole control."""
    keyword = pairs["number"].to_numpy()
    changes = {}
    for name in ("spend", "clicks"):
        before, after = pl.col(name), pl.col(f"{name}_after")
        control_growth = pairs.filter(control[keyword]).select(after.sum() / before.sum()).item()
        change = after / before / control_growth - 1
        changes[f"measured_{name}"] = pl.when(change.is_finite()).then(change.round(6))
    advertisers = pairs.filter(treated[keyword]).group_by("name", maintain_order=True).sum()
    return advertisers.select("name", **changes)


def _placebo_margin(history: KeywordHistory, lengths: Floats, halves: TrialGroups) -> float | None:
    """Return the margin of a trial that changes nothing, between the halves of the baseline."""
    if not lengths[0, :2].sum():
        return None
    early, late = (history.sums[:, 0, k : k + 2, _REVENUE].sum(axis=1) for k in (0, 2))
    margin = margin_of(*halves.growths(early, late))
    return margin if math.isfinite(margin) else None


def trial_of(bid_log: BidLog, seed: int) -> Trial:
    """Measure the steps in a log, and order its keywords for further ones by `seed`."""
    log = bid_log.log
    calendar = calendar_of(bid_log)
    history = history_of(bid_log, calendar)
    keywords = history.keywords.drop("top_bid", "bids")
    categories = keywords["category"].unique().sort().to_list()
    if len(categories) > _MOST_CATEGORIES:
        raise PosaucError(
            f"{log.name}: --by gives {len(categories):,} categories; the limit is "
            f"{_MOST_CATEGORIES}"
        )
    lengths = calendar.quarter_lengths()
    reserve = _filled_reserves(history, bid_log.terms.rules.reserve)
    cluster = clusters_of(history.pairs, len(keywords))
    known = ~np.isnan(history.reserve[:, 0])
    changed = (reserve != reserve[:, :1]) & known[:, None]
    before = history.sums[:, 0].sum(axis=1) / lengths[0].sum()

    arms: list[Arm] = []
    treated = control = np.zeros(len(keywords), bool)
    for step in range(max(calendar.periods - _MEASURED_STEPS, 1), calendar.periods):
        treated = changed[:, step]
        control = known & ~changed[:, : step + 1].any(axis=1)
        if not control.any():
            control = known & ~treated
        for in_arm in _split_into_arms(reserve[:, step], treated, log.has("category")):
            if not before[in_arm, _REVENUE].any():
                continue
            groups = TrialGroups(in_arm, control, cluster)
            arm, revenue = _measure_arm(history, before, step, lengths[step], groups)
            amounts = pl.Series(np.where(in_arm, reserve[:, step], np.nan)).fill_nan(None)
            columns: Any = {f"reserve {len(arms)}": amounts, f"revenue {len(arms)}": revenue}
            keywords = keywords.with_columns(**columns)
            arms.append(arm)

    labels = keywords["keyword"] + "\n" + keywords["category"]
    order = dealt(cluster, labels, before[:, _REVENUE], changed.any(axis=1), seed)
    clusters = int(cluster.max()) + 1
    units = min(_MOST_UNITS, _MOST_CELLS // len(categories), clusters)
    unit = (order["place"].to_numpy() * units + 1e-9).astype(np.int64)
    keywords = keywords.with_columns(
        order["stratum"],
        revenue=before[:, _REVENUE],
        known=known,
        first=reserve[:, 0],
        last=reserve[:, -1],
        unit=unit,
        category_number=pl.col("category").rank("dense").cast(pl.Int64) - 1,
    )
    pairs = history.pairs
    links = pairs.with_columns(cluster=cluster[pairs["number"].to_numpy()]).filter("bid")
    in_several_clusters = pl.col("cluster").n_unique().over("name") > 1
    gaps = np.diff(calendar.rounds)
    days = float(np.median(gaps)) / DAY if len(gaps) else 1.0
    halves = TrialGroups(unit < units / 2, unit >= units / 2, cluster)
    exposure = Exposure(pairs, reserve)
    return Trial(
        keywords,
        _advertiser_changes(pairs, treated, control),
        arms,
        lengths=np.diff(calendar.starts).tolist(),
        bids=int(history.keywords["bids"].sum()),
        baseline_ends=calendar.rounds[calendar.starts[1]] if calendar.periods > 1 else math.inf,
        days=days if log.dated else None,
        units=units,
        categories=categories,
        clusters=clusters,
        linked=_share_of_spend(links.filter(in_several_clusters), links),
        margin=_placebo_margin(history, lengths, halves),
        exposure=exposure,
        attrition=exposure.attrition(),
    )
