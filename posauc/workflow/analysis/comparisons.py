"""The paper's pairwise relations between mechanisms, by paired bootstrap with Bonferroni's rule."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from posauc.metrics.names import BENCHMARKS, METRICS, PARAMETERS, POINT, SELECTIONS, SIZE_PARAMETERS
from posauc.runtime.arrays import Floats
from posauc.runtime.seeds import stream
from posauc.workflow.analysis.bootstrap import paired_p, resampled_means
from posauc.workflow.analysis.outcomes import metrics_in

LEVELS = {2: 0.01, 1: 0.05}  # by the number of stars
_UNBOUNDED = 1e100
_MIN, _MEDIAN, _MAX = range(3)


class Bounds(NamedTuple):
    """(rows, selection) arrays. The two differ where a game has no known equilibrium."""

    low: Floats
    high: Floats


class Sample(NamedTuple):
    """One mechanism's metric: a row for each game, and a row for each resample's mean."""

    games: Bounds
    means: Bounds


def _bounds(games: pl.DataFrame, metric: str) -> Bounds:
    """An unsolved game has the bounds that its row stores, or else 0 and the optimum. A user's own
    metric has no bounds, so one unsolved game hides its relations.
    """
    values = games.select(f"{metric}_{selection}" for selection in SELECTIONS).to_numpy()
    if metric not in METRICS:
        return Bounds(*(np.nan_to_num(values, nan=end) for end in (-_UNBOUNDED, _UNBOUNDED)))
    ends = [pl.lit(0.0), pl.col("envy_bound") if metric == "envy" else pl.lit(1.0)]
    if isinstance(games.schema.get(f"{metric}_bounds"), pl.List):
        stored = pl.when(~pl.col("solved")).then(f"{metric}_bounds").list
        ends = [stored.get(k, null_on_oob=True).fill_null(end) for k, end in enumerate(ends)]
    least, most = games.select(least=ends[0], most=ends[1]).to_numpy().T[:, :, None]
    return Bounds(*(np.where(np.isnan(values), end, values) for end in (least, most)))


def p_values(a: Sample, b: Sample) -> dict[tuple[str, int], float]:
    """Return the p value of each (relation, robust), in the order of testing."""

    def above(x: Sample, i: int, y: Sample, j: int) -> float:
        differences = x.games.low[:, i] - y.games.high[:, j]
        return paired_p(differences, x.means.low[:, i] - y.means.high[:, j])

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


def verdict(p: dict[tuple[str, int], float], tests: int) -> dict[str, Any]:
    for (relation, robust), value in p.items():
        for stars, level in LEVELS.items():
            if value <= level / tests:
                return {"relation": relation, "robust": robust, "stars": stars, "p": value}
    return {"relation": "none", "robust": 0, "stars": 0, "p": min(p.values())}


def _pairs(point: pl.DataFrame, rng: np.random.Generator) -> Iterator[dict[str, Any]]:
    defined = point.filter(pl.col("welfare") > 0)
    games = defined.partition_by("mechanism", as_dict=True)
    bounds = {
        (metric, mechanism): _bounds(own, metric)
        for metric in metrics_in(point)
        for (mechanism,), own in games.items()
        if (metric != "envy" or own["envy_bound"].is_not_null().all())
        and (metric in METRICS or mechanism not in BENCHMARKS)
    }
    if not bounds:
        return
    columns = np.hstack([side for pair in bounds.values() for side in pair])
    means = resampled_means(columns, rng).T.reshape(len(bounds), 2, 3, -1).swapaxes(2, 3)
    samples = {
        key: Sample(bounds[key], Bounds(*ends)) for key, ends in zip(bounds, means, strict=True)
    }
    for (metric, a), (other, b) in itertools.combinations(bounds, 2):
        if metric == other:
            p = p_values(samples[metric, a], samples[metric, b])
            yield {"metric": metric, "a": a, "b": b, "n": len(columns), "p": p}


def table(outcomes: pl.DataFrame, seed: int) -> pl.DataFrame:
    """A family of tests is every metric and pair of mechanisms of one distribution and size."""
    rows = []
    for key, group in outcomes.group_by("distribution", *SIZE_PARAMETERS, maintain_order=True):
        family = [
            dict(zip(POINT, labels, strict=True)) | pair
            for labels, point in group.group_by(POINT, maintain_order=True)
            for pair in _pairs(point, stream(seed, "bootstrap", *key))
        ]
        rows += [row | verdict(row["p"], len(family)) | {"tests": len(family)} for row in family]
    schema: dict[str, Any] = dict.fromkeys(("distribution", "metric", "a", "b", "relation"), str)
    schema |= {"robust": int, "stars": int, "p": float, "tests": int, "n": int}
    return pl.DataFrame(rows, schema | {name: outcomes.schema[name] for name in PARAMETERS})
