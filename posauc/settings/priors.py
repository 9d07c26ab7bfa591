"""The basic draws that the valuation models share: values, qualities and position effects."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from posauc.runtime.arrays import Floats

Parameters = Mapping[str, Any]


def uniform(rng: np.random.Generator, size: int | tuple[int, int]) -> Floats:
    """Uniform draws that are never 0, so that any of them can serve as a quality."""
    return 1.0 - rng.random(size)


def values_and_qualities(
    rng: np.random.Generator, bidders: int, parameters: Parameters
) -> tuple[Floats, Floats]:
    if parameters["prior"] == "uniform":
        return uniform(rng, bidders), uniform(rng, bidders)
    rho = parameters["correlation"]
    x, noise = rng.standard_normal((2, bidders))
    quality = np.exp(parameters["quality_sd"] * (rho * x + np.sqrt(1 - rho**2) * noise))
    return np.exp(parameters["value_sd"] * x), quality / quality.max()


def position_effects(rng: np.random.Generator, slots: int, parameters: Parameters) -> Floats:
    if parameters.get("effects", parameters["prior"]) == "uniform":
        return np.append(1.0, uniform(rng, slots - 1)).cumprod()
    low, high = parameters["decay"]
    return np.arange(1, slots + 1, dtype=np.float64) ** -float(rng.uniform(low, high))
