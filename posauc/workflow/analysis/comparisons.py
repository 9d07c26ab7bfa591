"""Test how each pair of mechanisms is related, as the paper's appendix does.

A game has many equilibria, so a metric has a least, a median and a greatest value in it. Mechanism
a is robustly above b if a's least is above b's greatest, and plainly above it if it is higher at
all three selections. Otherwise, one range may lie within the other. The steps are:

1. Give each game a lower and an upper bound. They differ only if the game is unsolved.
2. Resample the instances, with the same resamples for all mechanisms.
3. Find the p value of each relation, using the bounds that are least favourable to it.
4. Report the first relation that is significant after Bonferroni's correction.
"""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from posauc.metrics.names import BENCHMARKS, METRICS, SELECTIONS, SIZE_PARAMETERS, SYMMETRIC
from posauc.runtime.arrays import Floats
from posauc.runtime.seeds import stream
from posauc.workflow.analysis.bootstrap import paired_p, resampled_means
from posauc.workflow.analysis.outcomes import (
    IS_AUCTION,
    has_envelope,
    metrics_in,
    point_of,
    selections_in,
    study_metrics,
    study_point,
)

LEVELS = {2: 0.01, 1: 0.05}  # The significance level for each number of stars.
_UNBOUNDED = 1e100
_PAIRS_AT_ONCE = 1_000
_MIN, _MEDIAN, _MAX = range(3)

PValues = dict[tuple[str, int], float]


class _MetricSample(NamedTuple):
    """One mechanism's bounds on a metric, in each game and as the mean of each resample."""

    games: Floats  # (lower or upper, game, selection)
    means: Floats  # (lower or upper, resample, selection)


def metric_bounds(games: pl.DataFrame, metric: str) -> Floats:
    """Return the lower and the upper bound on a metric, for each game and selection.

    An unsolved game has the bounds that its row stores, or else 0 and the optimum, narrowed to its
    envelope if it has one. A user's own metric has no bounds, so one unsolved game hides its
    relations.
    """
    values = games.select(f"{metric}_{selection}" for selection in SELECTIONS).to_numpy()
    if metric not in METRICS:
        return np.array([np.nan_to_num(values, nan=end) for end in (-_UNBOUNDED, _UNBOUNDED)])
    in_money = "welfare_in_money" in games and metric != "relevance"
    optimum = pl.col("welfare_in_money") if in_money else pl.lit(1.0)
    ends = [pl.lit(0.0), pl.col("envy_bound") if metric == "envy" else optimum]
    if isinstance(games.schema.get(f"{metric}_bounds"), pl.List):
        stored = pl.when(~pl.col("solved")).then(f"{metric}_bounds").list
        ends = [stored.get(k, null_on_oob=True).fill_null(end) for k, end in enumerate(ends)]
    if has_envelope(games) and metric != "envy":
        ends = [
            pl.max_horizontal(ends[0], f"{metric}_envelope_min"),
            pl.min_horizontal(ends[1], f"{metric}_envelope_max"),
        ]
    limits = games.select(least=ends[0], most=ends[1]).to_numpy().T[:, :, None]
    return np.where(np.isnan(values), limits, values)


def _p_values(a: _MetricSample, b: _MetricSample) -> PValues:
    """Return the p value of each (relation, robust), in the order of testing."""

    def above(high: _MetricSample, i: int, low: _MetricSample, j: int) -> float:
        """Test whether `high`'s lower bound at selection i is above `low`'s upper bound at j."""
        differences = high.games[0, :, i] - low.games[1, :, j]
        return paired_p(differences, high.means[0, :, i] - low.means[1, :, j])

    over = [above(a, k, b, k) for k in (_MIN, _MEDIAN, _MAX)]
    under = [above(b, k, a, k) for k in (_MIN, _MEDIAN, _MAX)]
    return {
        ("geq", 1): above(a, _MIN, b, _MAX),
        ("leq", 1): above(b, _MIN, a, _MAX),
        ("geq", 0): max(over),
        ("leq", 0): max(under),
        ("within", 0): max(over[_MIN], under[_MAX]),
        ("spans", 0): max(under[_MIN], over[_MAX]),
    }


def verdict(p_values: PValues, tests: int) -> dict[str, Any]:
    """Return the first relation that is significant in a family of so many `tests`."""
    for (relation, robust), p in p_values.items():
        for stars, level in LEVELS.items():
            if p <= level / tests:
                return {"relation": relation, "robust": robust, "stars": stars, "p": p}
    return {"relation": "none", "robust": 0, "stars": 0, "p": min(p_values.values())}


def _judged(rows: list[dict[str, Any]], tests: int) -> list[dict[str, Any]]:
    return [row | verdict(row["p"], tests) | {"tests": tests} for row in rows]


def _pairs(bounds: dict[tuple[str, str], Floats], rng: np.random.Generator) -> Iterator[dict]:
    """Yield the p values of each pair of mechanisms, from `bounds` by (metric, mechanism)."""
    if not bounds:
        return
    columns = np.hstack([side for both_sides in bounds.values() for side in both_sides])
    means = resampled_means(columns, rng).T.reshape(len(bounds), 2, 3, -1).swapaxes(2, 3)
    samples = dict(zip(bounds, map(_MetricSample, bounds.values(), means), strict=True))
    for (metric, a), (other_metric, b) in itertools.combinations(bounds, 2):
        if metric == other_metric:
            p_values = _p_values(samples[metric, a], samples[metric, b])
            yield {"metric": metric, "a": a, "b": b, "n": len(columns), "p": p_values}


def _defined_bounds(point: pl.DataFrame) -> dict[tuple[str, str], Floats]:
    """Return the bounds of each mechanism at one point, for the metrics that it has."""
    by_mechanism = point.filter(pl.col("welfare") > 0).partition_by("mechanism", as_dict=True)
    return {
        (metric, mechanism): metric_bounds(games, metric)
        for metric in metrics_in(point)
        for (mechanism,), games in by_mechanism.items()
        if (metric != "envy" or games["envy_bound"].is_not_null().all())
        and (metric in METRICS or mechanism not in BENCHMARKS)
    }


def _symmetric_pairs(group: pl.DataFrame, rng: np.random.Generator) -> Iterator[dict]:
    """Yield the p values of each pair of mechanisms, at each point and symmetric selection.

    Each test is on the instances where the selection is defined, which no rule changes.
    """
    selections = [name for name in selections_in(group) if name in SYMMETRIC]
    if not selections:
        return
    defined = group.drop_nulls(f"revenue_{selections[0]}")
    columns = point_of(group)
    defined = defined.filter(IS_AUCTION.any().over(*columns, "instance"))
    pairs = []
    differences = []
    for labels, point in defined.group_by(columns, maintain_order=True):
        by_mechanism = point.partition_by("mechanism", as_dict=True)
        for metric, at in itertools.product(METRICS[:3], selections):
            values = {name: games[f"{metric}_{at}"] for (name,), games in by_mechanism.items()}
            for a, b in itertools.combinations(values, 2):
                if a not in BENCHMARKS:
                    pair = {"metric": metric, "selection": at, "a": a, "b": b, "n": len(values[a])}
                    pairs.append(dict(zip(columns, labels, strict=True)) | pair)
                    differences.append((values[a] - values[b]).to_numpy())
    for first in range(0, len(pairs), _PAIRS_AT_ONCE):
        part = slice(first, first + _PAIRS_AT_ONCE)
        resampled = resampled_means(np.array(differences[part]).T, rng).T
        for pair, gaps, means in zip(pairs[part], differences[part], resampled, strict=True):
            p_values = {("geq", 0): paired_p(gaps, means), ("leq", 0): paired_p(-gaps, -means)}
            yield pair | {"p": p_values}


def table(outcomes: pl.DataFrame, seed: int) -> pl.DataFrame:
    """Compare an experiment's mechanisms. The tests of one distribution and size are a family."""
    columns = point_of(outcomes)
    rows = []
    for key, group in outcomes.group_by("distribution", *SIZE_PARAMETERS, maintain_order=True):
        family = [
            dict(zip(columns, labels, strict=True)) | pair
            for labels, point in group.group_by(columns, maintain_order=True)
            if "revenue_median" in outcomes
            for pair in _pairs(_defined_bounds(point), stream(seed, "bootstrap", *key))
        ]
        family += _symmetric_pairs(group, stream(seed, "bootstrap", *key))
        rows += _judged(family, len(family))
    schema: dict[str, Any] = dict.fromkeys(("distribution", "metric", "a", "b", "relation"), str)
    schema |= {"robust": int, "stars": int, "p": float, "tests": int, "n": int}
    if set(SYMMETRIC) & set(selections_in(outcomes)):
        schema["selection"] = str  # It is null in a test of the ranges.
    return pl.DataFrame(rows, schema | {name: outcomes.schema[name] for name in columns[1:]})


def study_comparisons(games: pl.DataFrame, seed: int) -> pl.DataFrame:
    """Compare a small study's mechanisms. The tests of one distribution are a family.

    A game has one value here, which stands for all three selections, or else the bounds 0 and 1.
    """
    point = study_point(games)
    rows = []
    for key, group in games.group_by(point, maintain_order=True):
        bounds = {}
        for metric, name in itertools.product(
            study_metrics(games), group["mechanism"].unique(maintain_order=True)
        ):
            values = group.filter(mechanism=name)[metric].to_numpy()[:, None].repeat(3, axis=1)
            bounds[metric, name] = np.array([np.nan_to_num(values, nan=end) for end in (0, 1)])
        labels = dict(zip(point, key, strict=True))
        rows += [labels | pair for pair in _pairs(bounds, stream(seed, "extension", str(key[0])))]
    if not rows:
        return pl.DataFrame(schema=[*point, "metric", "a", "b", "relation"])
    tests = len(rows) // games["distribution"].n_unique()
    return pl.DataFrame(_judged(rows, tests), infer_schema_length=None).drop("robust")
