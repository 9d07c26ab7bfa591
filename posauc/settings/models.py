"""The paper's seven valuation models. Each draws one setting, before values are scaled."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from posauc.runtime.arrays import set_sizes
from posauc.settings.priors import Parameters, position_effects, uniform, values_and_qualities
from posauc.settings.setting import Setting


class Size(NamedTuple):
    bidders: int
    slots: int
    increments: int


def varian(rng: Generator, size: Size, parameters: Parameters) -> Setting:
    value, quality = values_and_qualities(rng, size.bidders, parameters)
    effect = position_effects(rng, size.slots, parameters)
    return Setting(np.outer(value, np.ones(size.slots)), quality, effect)


def eos(rng: Generator, size: Size, parameters: Parameters) -> Setting:
    return replace(varian(rng, size, parameters), quality=np.ones(size.bidders))


def bhn(rng: Generator, size: Size, parameters: Parameters) -> Setting:
    """Value per click rises down the page, while value per impression falls."""
    base = varian(rng, size, parameters)
    rise = 1 + uniform(rng, size.slots - 1) * (base.effect[:-1] / base.effect[1:] - 1)
    return replace(base, value=base.value * np.cumprod(np.concatenate(([1.0], rise))))


def bss(rng: Generator, size: Size, parameters: Parameters) -> Setting:
    """Values peak near the top for brand bidders, and near the middle for the others."""
    n, m, k = size
    position = np.arange(m)
    brand = rng.random(n) < parameters["brand_share"]
    limits = (parameters["brand_peak"], parameters["value_peak"])
    high_peak, low_peak = (rng.uniform(low, high, n) for low, high in limits)
    peak = np.where(brand, high_peak, low_peak)[:, None]
    sd = peak * parameters["peak_width"]
    height = 1 - position / max(m - 1, 1)
    density = np.exp(-0.5 * ((height - peak) / sd) ** 2) / (sd * np.sqrt(2 * np.pi))
    value = uniform(rng, n)[:, None] * k * density - 1
    effect = parameters["top_effect"] * parameters["effect_per_two_slots"] ** (position / 2)
    return Setting(value, np.ones(n), effect)


def hybrid(rng: Generator, size: Size, parameters: Parameters) -> Setting:
    return replace(varian(rng, size, parameters), continuation=rng.random(size.bidders))


def cascade(rng: Generator, size: Size, parameters: Parameters) -> Setting:
    return replace(hybrid(rng, size, parameters), effect=np.ones(size.slots))


def gim(rng: Generator, size: Size, parameters: Parameters) -> Setting:
    """Each set of ads above costs a random share of what its worst subset left."""
    n = size.bidders
    base = varian(rng, size, parameters)
    factor = uniform(rng, (n, 1 << n))
    factor[:, 0] = 1.0
    for members in range(1, n + 1):
        sets = np.flatnonzero(set_sizes(n) == members)
        least = np.ones((n, len(sets)))
        for j in range(n):
            has_j = sets >> j & 1 == 1
            least[:, has_j] = np.minimum(least[:, has_j], factor[:, sets[has_j] ^ 1 << j])
        factor[:, sets] *= least
    return replace(base, effect=np.ones(size.slots), factor=factor)


MODELS: dict[str, Callable[[Generator, Size, Parameters], Setting]] = {
    "EOS": eos,
    "V": varian,
    "BHN": bhn,
    "BSS": bss,
    "CAS": cascade,
    "HYB": hybrid,
    "GIM": gim,
}
