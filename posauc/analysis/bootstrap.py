"""Means of resampled instances."""

import numpy as np

from posauc.arrays import Floats

RESAMPLES = 20_000
_DRAWS_AT_ONCE = 1_000_000


def resampled_means(columns: Floats, rng: np.random.Generator) -> Floats:
    """(RESAMPLES, k) means of `columns` (instances, k).

    All columns meet the same resamples, so the difference of two is the paired one.
    """
    count = len(columns)
    means, step = [], max(_DRAWS_AT_ONCE // count, 1)
    for done in range(0, RESAMPLES, step):
        rows = min(step, RESAMPLES - done)
        draws = rng.integers(count, size=(rows, count)) + count * np.arange(rows)[:, None]
        times = np.bincount(draws.ravel(), minlength=rows * count).reshape(rows, count)
        means.append(times.astype(np.float64) @ columns / count)
    return np.concatenate(means)


def interval(values: Floats, rng: np.random.Generator) -> tuple[float | None, float | None]:
    """The 95% percentile interval of the mean. Fewer than two values give none."""
    if len(values) < 2:
        return None, None
    low, high = np.quantile(resampled_means(values[:, None], rng), [0.025, 0.975])
    return float(low), float(high)
