"""Resample instances with replacement, to give means their intervals and paired tests."""

import warnings
from collections.abc import Sequence

import numpy as np

from posauc.runtime.arrays import Floats

RESAMPLES = 20_000
_DRAWS_AT_ONCE = 50_000  # Few enough to stay in the cache.
# Five differences share a sign by chance once in 16 times, so a 95% interval needs more.
FEWEST_GAMES = 6
_ROUNDING = 1e-12


def resample_counts(count: int, rows: int, rng: np.random.Generator) -> Floats:
    """Return how often each of `count` instances is drawn, with a row for each resample."""
    # Each row draws from its own range of numbers, so that one call can count all the rows.
    draws = rng.integers(count, size=(rows, count)) + count * np.arange(rows)[:, None]
    return (
        np.bincount(draws.ravel(), minlength=rows * count).reshape(rows, count).astype(np.float64)
    )


def resampled_means(columns: Floats, rng: np.random.Generator) -> Floats:
    """Return the means of `columns`, which has a row per instance, with a row per resample.

    All columns use the same resamples, so the difference of two is the paired one.
    """
    count = len(columns)
    means = []
    step = max(_DRAWS_AT_ONCE // count, 1)
    for done in range(0, RESAMPLES, step):
        rows = min(step, RESAMPLES - done)
        means.append(columns.T @ resample_counts(count, rows, rng).T / count)
    return np.hstack(means).T


def paired_p(differences: Floats, resampled: Floats) -> float:
    """Return the one-sided p value for a mean of `differences` above 0, from its `resampled` means.

    A bootstrap of a few differences often gives 0. So p is at least 2^-n for n pairs that differ,
    which is the least that an exact sign-flip test can give.
    """
    against = np.count_nonzero(resampled <= _ROUNDING) / len(resampled)
    differing = np.count_nonzero(np.abs(differences) > _ROUNDING)
    return float(max(against, 0.5**differing))


def interval(values: Floats, rng: np.random.Generator) -> tuple[float | None, float | None]:
    """Return the 95% percentile interval of the mean, or no ends if there are too few values."""
    if len(values) < FEWEST_GAMES:
        return None, None
    low, high = np.quantile(resampled_means(values[:, None], rng), [0.025, 0.975])
    return float(low), float(high)


def pooled_intervals(strata: Sequence[Floats], rng: np.random.Generator) -> Floats:
    """Return a row (mean, low, high) for each column: its mean over strata, and a 95% interval.

    Each stratum counts once, and is resampled separately. NaN marks a missing value.
    """
    width = strata[0].shape[1]
    means, draws = [], []
    with warnings.catch_warnings(), np.errstate(invalid="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)
        for columns in strata:
            means.append(np.nanmean(columns, axis=0))
            if len(columns) > 1:
                sums = resampled_means(np.hstack((np.nan_to_num(columns), ~np.isnan(columns))), rng)
                draws.append(sums[:, :width] / sums[:, width:])
        ends = np.full((2, width), np.nan)
        if width and len(draws) == len(strata):
            ends = np.nanquantile(np.nanmean(draws, axis=0), [0.025, 0.975], axis=0)
        known = sum(np.count_nonzero(~np.isnan(columns), axis=0) for columns in strata)
        ends[:, known < FEWEST_GAMES] = np.nan
        return np.vstack((np.nanmean(means, axis=0), ends)).T
