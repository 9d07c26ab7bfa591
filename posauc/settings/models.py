"""Define the valuation models. Each draws one setting, before its values are scaled.

To add a model, write a function `(rng, size, parameters) -> Setting`, and assign a `Model` to the
name that configs will use. It declares its own parameters, so nothing else needs an edit:

    def _equal_qualities(rng, size, parameters):
        setting = _varian(rng, size, parameters)
        return replace(setting, quality=np.full(size.bidders, parameters["common_quality"]))

    EQUAL = Model(_equal_qualities, {"common_quality": Parameter(0.5, above=0, at_most=1)})

Stored instances depend on their model and on the definitions that it refers to, and not on the rest
of this file. So an edit here reruns only the distributions that use the edited code.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from posauc.runtime.arrays import Floats, set_sizes
from posauc.settings.setting import MAX_BIDDERS, MAX_BIDDERS_WITH_FACTORS, Setting, Size

Parameters = Mapping[str, Any]


class Parameter(NamedTuple):
    """A parameter has a default, and bounds on the numbers that a config may give it.

    The default sets its type: a float, a whole number, text, true or false, or a list of numbers.
    A tuple is a range, which a config writes as `[low, high]`.
    """

    default: Any
    at_least: float | None = None
    above: float | None = None
    at_most: float | None = None


class Model(NamedTuple):
    """A model is a function that draws a setting, with the parameters that it takes.

    If it `uses_prior`, a distribution names a `prior`, whose parameters `draw` also gets.
    """

    draw: Callable[[Generator, Size, Parameters], Setting]
    parameters: Mapping[str, Parameter] = {}
    uses_prior: bool = True
    max_bidders: int = MAX_BIDDERS


def _uniform(rng: Generator, shape: int | tuple[int, int]) -> Floats:
    """Return uniform draws that are never 0, so that any of them can serve as a quality."""
    return 1.0 - rng.random(shape)


def _values_and_qualities(
    rng: Generator, bidders: int, parameters: Parameters
) -> tuple[Floats, Floats]:
    """Draw from the prior: independent and uniform, or correlated and log-normal."""
    if parameters["prior"] == "uniform":
        return _uniform(rng, bidders), _uniform(rng, bidders)
    correlation = parameters["correlation"]
    value_shock, noise = rng.standard_normal((2, bidders))
    quality_shock = correlation * value_shock + np.sqrt(1 - correlation**2) * noise
    quality = np.exp(parameters["quality_sd"] * quality_shock)
    return np.exp(parameters["value_sd"] * value_shock), quality / quality.max()


def _position_effects(rng: Generator, slots: int, parameters: Parameters) -> Floats:
    """Draw effects that fall from 1: by uniform factors, or as a random power of the position."""
    if parameters.get("effects", parameters["prior"]) == "uniform":
        return np.append(1.0, _uniform(rng, slots - 1)).cumprod()
    low, high = parameters["decay"]
    return np.arange(1, slots + 1, dtype=np.float64) ** -float(rng.uniform(low, high))


def _varian(rng: Generator, size: Size, parameters: Parameters) -> Setting:
    """Draw one value per click for each bidder. Clicks are quality times position effect."""
    value, quality = _values_and_qualities(rng, size.bidders, parameters)
    effect = _position_effects(rng, size.slots, parameters)
    return Setting(np.outer(value, np.ones(size.slots)), quality, effect)


def _eos(rng: Generator, size: Size, parameters: Parameters) -> Setting:
    """Draw as Varian's model does, but give every ad the same quality."""
    return replace(_varian(rng, size, parameters), quality=np.ones(size.bidders))


def _bhn(rng: Generator, size: Size, parameters: Parameters) -> Setting:
    """Draw values per click that rise in lower slots, while values per impression fall."""
    base = _varian(rng, size, parameters)
    rise = 1 + _uniform(rng, size.slots - 1) * (base.effect[:-1] / base.effect[1:] - 1)
    return replace(base, value=base.value * np.cumprod(np.concatenate(([1.0], rise))))


def _bss(rng: Generator, size: Size, parameters: Parameters) -> Setting:
    """Draw values that peak near the top for brand bidders, and near the middle for the others."""
    bidders, slots, increments = size
    is_brand = rng.random(bidders) < parameters["brand_share"]
    low, high = parameters["brand_peak"]
    brand_peak = rng.uniform(low, high, bidders)
    low, high = parameters["value_peak"]
    other_peak = rng.uniform(low, high, bidders)
    peak = np.where(is_brand, brand_peak, other_peak)[:, None]
    sd = peak * parameters["peak_width"]
    position = np.arange(slots)
    height = 1 - position / max(slots - 1, 1)  # It is 1 in the top slot, and 0 in the last.
    density = np.exp(-0.5 * ((height - peak) / sd) ** 2) / (sd * np.sqrt(2 * np.pi))
    value = _uniform(rng, bidders)[:, None] * increments * density - 1
    effect = parameters["top_effect"] * parameters["effect_per_two_slots"] ** (position / 2)
    return Setting(value, np.ones(bidders), effect)


def _hybrid(rng: Generator, size: Size, parameters: Parameters) -> Setting:
    """Add to Varian's model the probability that a user reads on past each ad."""
    return replace(_varian(rng, size, parameters), continuation=rng.random(size.bidders))


def _cascade(rng: Generator, size: Size, parameters: Parameters) -> Setting:
    """Draw as the hybrid model does, but let clicks fall only through the ads above."""
    return replace(_hybrid(rng, size, parameters), effect=np.ones(size.slots))


def _gim(rng: Generator, size: Size, parameters: Parameters) -> Setting:
    """Draw externalities: each set of ads above leaves a share of what its worst subset left."""
    bidders = size.bidders
    base = _varian(rng, size, parameters)
    factor = _uniform(rng, (bidders, 1 << bidders))
    factor[:, 0] = 1.0
    for set_size in range(1, bidders + 1):
        sets = np.flatnonzero(set_sizes(bidders) == set_size)
        worst_subset = np.ones((bidders, len(sets)))
        for rival in range(bidders):
            has_rival = (sets >> rival) & 1 == 1
            without_rival = factor[:, sets[has_rival] ^ (1 << rival)]
            worst_subset[:, has_rival] = np.minimum(worst_subset[:, has_rival], without_rival)
        factor[:, sets] *= worst_subset
    return replace(base, effect=np.ones(size.slots), factor=factor)


EOS = Model(_eos)
V = Model(_varian)
BHN = Model(_bhn)
BSS = Model(
    _bss,
    {
        "brand_share": Parameter(0.5, at_least=0, at_most=1),
        "brand_peak": Parameter((0.8, 1), above=0, at_most=1),
        "value_peak": Parameter((0.4, 0.6), above=0, at_most=1),
        "peak_width": Parameter(0.25, above=0),
        "top_effect": Parameter(0.1, above=0, at_most=1),
        "effect_per_two_slots": Parameter(2 / 3, above=0, at_most=1),
    },
    uses_prior=False,
)
CAS = Model(_cascade)
HYB = Model(_hybrid)
GIM = Model(_gim, max_bidders=MAX_BIDDERS_WITH_FACTORS)

# Every model above this line is registered under its name.
MODELS = {name: model for name, model in dict(globals()).items() if isinstance(model, Model)}
