"""The trial that a log holds: who had which reserves in each step, and what that changed."""

import math
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from posauc.extensions.logs.bid_log import BidLog
from posauc.extensions.logs.clusters import clusters_of, dealt
from posauc.extensions.logs.measurement import (
    FURTHER,
    STEP_ROUNDS,
    Comparison,
    Effect,
    Growth,
    margin_of,
    still_moves,
)
from posauc.extensions.logs.readers.times import DAY
from posauc.extensions.logs.steps import Takings, calendar_of, takings_of
from posauc.runtime.arrays import Array, Floats
from posauc.runtime.errors import PosaucError

MOST_CATEGORIES = 100
_MOST_UNITS, _MOST_CELLS = 500, 2_000
# A step with at most so many reserves tests each of them. With more, it tests one table.
_MOST_ARMS = 4
_MEASURED_STEPS = 8


class Arm(NamedTuple):
    """Keywords that had new reserves in one step, against the control in its second half."""

    step: int
    rounds: int
    changed: int
    unchanged: int
    revenue: Effect
    clicks: Effect
    control: Growth  # of its revenue
    settled: bool
    fall: float  # by how much the change in revenue is yet to fall, if it is not settled
    further: float  # the most that it may, settled or not
    linked: float  # the share of the control's revenue from advertisers who are in the arm too
    spillover: float  # the most that this can have added
    categories: dict[str, Effect]


class Trial(NamedTuple):
    """Money is in increments.

    `keywords` has `keyword`, `category`, `category_number` and `batch`; whether it is `known` from
    the baseline, and its `revenue` a round there; its `first` and `last` reserve; its `stratum`;
    and the `unit` of sampling that it is in, by the order of treatment.
    For arm k it has `reserve k`, null outside the arm, and `revenue k` net of the control's growth.
    """

    keywords: pl.DataFrame
    advertisers: pl.DataFrame  # `name`, with `measured_spend` and `measured_clicks` as shares
    arms: list[Arm]
    lengths: list[int]  # the rounds of the baseline, and of each step
    bids: int  # in the baseline
    baseline_ends: float | None  # a time
    days: float | None  # a round
    units: int
    categories: list[str]
    clusters: int
    linked: float  # the share of revenue from advertisers that are in several clusters
    margin: float | None  # that a trial on half of the keywords would have, from the noise alone

    @classmethod
    def from_plain(cls, keywords: pl.DataFrame, advertisers: pl.DataFrame, rest: list) -> "Trial":
        def arm(fields: list[Any]) -> Arm:
            own: Any = Arm(*fields)
            parts = {name: Effect(**x) for name, x in own.categories.items()}
            return own._replace(
                revenue=Effect(**own.revenue),
                clicks=Effect(**own.clicks),
                categories=parts,
                control=Growth(*own.control),
            )

        return cls(keywords, advertisers, [*map(arm, rest[0])], *rest[1:])


def _reserves(takings: Takings, usual: float) -> Floats:
    """[keyword, period], with those filled in that the log does not show.

    A keyword may have no row because nobody bid its reserve, and must not pass for the control. It
    gets the step's most common new reserve if that explains its absence, or if it was changed
    before and the step changes at least as many.
    """
    reserve, top = takings.reserve.copy(), takings.keywords["top_bid"].to_numpy()
    first = reserve[:, 0] = np.nan_to_num(reserve[:, 0], nan=usual)
    for step in range(1, reserve.shape[1]):
        now, absent = reserve[:, step], np.isnan(reserve[:, step])
        new = now[~absent & (now != first)]
        now[absent] = reserve[absent, step - 1] if len(new) else first[absent]
        if len(new):
            amounts, counts = np.unique(new, return_counts=True)
            common = amounts[counts.argmax()]
            if len(amounts) <= _MOST_ARMS:
                now[absent & (top > 0) & ((top < common) | (now != first))] = common
    return reserve


def _groups(reserve: Floats, changed: Array, has_categories: bool) -> list[Array]:
    amounts = np.unique(reserve[changed])
    if has_categories or len(amounts) > _MOST_ARMS:
        return [changed] * bool(len(amounts))
    return [changed & (reserve == amount) for amount in amounts]


def _linked(pairs: pl.DataFrame, treated: Array, control: Array) -> float:
    number = pairs["number"].to_numpy()
    touched = pairs.filter(treated[number] & pairs["bid"].to_numpy())["name"]
    spend = pairs.filter(control[number])
    shared = spend.filter(pl.col("name").is_in(touched.implode()))["spend"].sum()
    return float(shared) / max(float(spend["spend"].sum()), 1e-300)


def _arm(
    takings: Takings, rates: Floats, step: int, rounds: int, among: Comparison
) -> tuple[Arm, Floats]:
    """Also each keyword's revenue a round, net of the control's growth.

    `rates` is by [keyword, the baseline or a quarter or the second half, `TAKEN`], a round.
    """
    before, quarters, after = rates[:, 0], rates[:, 1:-1], rates[:, -1]
    revenue, clicks = (among.effect(before[:, k], after[:, k]) for k in range(2))
    moves = [among.movement(quarters[..., k]) for k in (0, 2)]  # of revenue, and of bids
    settled, level = not any(still_moves(*own) for own in moves), 1 + revenue.estimate
    fall = max(0, *(-change for change, _ in moves))
    sure_fall = max(0, *(-change - error / 2 for change, error in moves))
    further = FURTHER * min(STEP_ROUNDS / rounds, 1)
    control = [
        after[among.control, k].sum() / max(before[among.control, k].sum(), 1e-300) for k in (0, 1)
    ]
    linked = _linked(takings.pairs, among.treated, among.control)
    # Advertisers who pay more in the arm may bid less everywhere. That shows as cheaper clicks in
    # the control, and would grow with the share of revenue that is changed.
    cheaper = min(control[0] / control[1], 1) if control[1] else 1
    share = before[among.treated, 0].sum() / before[:, 0].sum()
    category = takings.keywords["category"]
    parts = {
        name: among._replace(treated=among.treated & (category == name).to_numpy())
        for name in category.filter(among.treated & (before[:, 0] > 0)).unique().sort()
        if name
    }
    arm = Arm(
        step,
        rounds,
        int(among.treated.sum()),
        int(among.control.sum()) if control[0] else 0,
        revenue,
        clicks,
        among.growths(before[:, 0], after[:, 0])[-1],
        settled,
        0.0 if settled else level * min(further * fall, 1),
        level * min(further * sure_fall, 1),
        linked,
        float(level * (1 - cheaper ** (linked / share))),
        {name: own.effect(before[:, 0], after[:, 0]) for name, own in parts.items()},
    )
    return arm, after[:, 0] / (control[0] or 1)


def _advertisers(pairs: pl.DataFrame, treated: Array, control: Array) -> pl.DataFrame:
    """Each one's change on the changed keywords of the last step, against the whole control."""
    number = pairs["number"].to_numpy()
    own = pairs.filter(treated[number]).group_by("name", maintain_order=True).sum()
    changes = {}
    for name in ("spend", "clicks"):
        growth = pl.col(f"{name}_after").sum() / pl.col(name).sum()
        usual = pairs.filter(control[number]).select(growth).item()
        change = pl.col(f"{name}_after") / pl.col(name) / usual - 1
        changes[f"measured_{name}"] = pl.when(change.is_finite()).then(change.round(6))
    return own.select("name", **changes)


def _margin(takings: Takings, lengths: Floats, halves: Comparison) -> float | None:
    """From the baseline's second half against its first."""
    if not lengths[0, :2].sum():
        return None
    early, late = (takings.sums[:, 0, k : k + 2, 0].sum(axis=1) for k in (0, 2))
    margin = margin_of(*halves.growths(early, late))
    return margin if math.isfinite(margin) else None


def trial_of(bid_log: BidLog, seed: int) -> Trial:
    log, calendar = bid_log.log, calendar_of(bid_log)
    takings, lengths = takings_of(bid_log, calendar), calendar.quarter_lengths()
    keywords, pairs = takings.keywords.drop("top_bid", "bids"), takings.pairs
    categories = keywords["category"].unique().sort().to_list()
    if len(categories) > MOST_CATEGORIES:
        raise PosaucError(
            f"{log.name}: --by gives {len(categories):,} categories; the limit is {MOST_CATEGORIES}"
        )
    reserve = _reserves(takings, bid_log.terms.rules.reserve)
    cluster = clusters_of(pairs, len(keywords))
    known = ~np.isnan(takings.reserve[:, 0])
    changed = (reserve != reserve[:, :1]) & known[:, None]
    base = takings.sums[:, 0].sum(axis=1) / lengths[0].sum()
    arms: list[Arm] = []
    treated = control = np.zeros(len(keywords), bool)
    for step in range(max(len(lengths) - _MEASURED_STEPS, 1), len(lengths)):
        treated, control = changed[:, step], known & ~changed[:, : step + 1].any(axis=1)
        control = control if control.any() else known & ~treated
        own, rounds = takings.sums[:, step], lengths[step]
        late = own[:, 2:].sum(axis=1) / rounds[2:].sum()
        rates = np.concatenate(
            [base[:, None], own / rounds.clip(1)[:, None], late[:, None]], axis=1
        )
        for group in _groups(reserve[:, step], treated, log.has("category")):
            if base[group, 0].any():
                among = Comparison(group, control, cluster)
                arm, revenue = _arm(takings, rates, step, int(rounds.sum()), among)
                amounts = pl.Series(np.where(group, reserve[:, step], np.nan)).fill_nan(None)
                named: dict[str, Any] = {
                    f"reserve {len(arms)}": amounts,
                    f"revenue {len(arms)}": revenue,
                }
                keywords, arms = keywords.with_columns(**named), [*arms, arm]
    labels, used = keywords["keyword"] + "\n" + keywords["category"], changed.any(axis=1)
    order = dealt(cluster, labels, base[:, 0], used, seed)
    units = min(_MOST_UNITS, _MOST_CELLS // len(categories), clusters := int(cluster.max()) + 1)
    unit = (order["place"].to_numpy() * units + 1e-9).astype(np.int64)
    keywords = keywords.with_columns(
        order["stratum"],
        revenue=base[:, 0],
        known=known,
        first=reserve[:, 0],
        last=reserve[:, -1],
        unit=unit,
        category_number=pl.col("category").rank("dense").cast(pl.Int64) - 1,
    )
    spread = pl.col("cluster").n_unique().over("name") > 1
    links = pairs.with_columns(cluster=cluster[pairs["number"].to_numpy()]).filter("bid")
    gaps = np.diff(calendar.rounds)
    return Trial(
        keywords,
        _advertisers(pairs, treated, control),
        arms,
        np.diff(calendar.starts).tolist(),
        int(takings.keywords["bids"].sum()),
        calendar.baseline_ends,
        (float(np.median(gaps)) / DAY if len(gaps) else 1.0) if log.dated else None,
        units,
        categories,
        clusters,
        float(links.filter(spread)["spend"].sum()) / max(float(links["spend"].sum()), 1e-300),
        _margin(takings, lengths, Comparison(unit < units / 2, unit >= units / 2, cluster)),
    )
