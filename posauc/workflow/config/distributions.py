"""Draw numbered instances of a distribution: a model, a user's sampler or a user's table."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
from numpy.random import Generator

from posauc.readers.bidder_table import read_bidder_table
from posauc.runtime.errors import PosaucError
from posauc.runtime.seeds import stream
from posauc.runtime.user_code import load_function
from posauc.settings.models import MODELS, Parameters
from posauc.settings.setting import Setting, Size
from posauc.workflow.config import READING

Draw = Callable[[Generator, Size], Setting]


def _resampler(definition: Parameters) -> Draw:
    """Return a function that draws bidders from the rows of a user's table, with replacement."""
    options = {key: definition.get(key) for key in READING}
    rows = read_bidder_table(Path(definition["table"]), [], **options)  # type: ignore[arg-type]
    if any(row.distribution for row in rows):
        raise PosaucError("a table to draw from needs a known value in each row")
    value, quality = np.array([(row.value, row.quality) for row in rows], float).T
    cascade = rows[0].continuation is not None
    continuation = np.array([row.continuation or 0 for row in rows], float)
    effects = definition.get("position_effects")
    if effects is None and not cascade:
        raise PosaucError("a table without continuations needs position_effects")

    def draw(rng: Generator, size: Size) -> Setting:
        if effects is not None and len(effects) < size.slots:
            raise PosaucError(f"position_effects has {len(effects)} of the {size.slots} slots")
        effect = np.ones(size.slots)
        if effects is not None:  # Counts of clicks are scaled to probabilities.
            effect = np.array(effects[: size.slots]) / max(1.0, *effects)
        picked = rng.integers(len(rows), size=size.bidders)
        return Setting(
            np.outer(value[picked], np.ones(size.slots)),
            quality[picked],
            effect,
            continuation[picked] if cascade else None,
        )

    return draw


def _users_sampler(definition: Parameters) -> Draw:
    """Wrap a user's sampler, so that it returns arrays of floats or a clear error."""
    path = definition["sampler"]
    sampler = load_function(path)

    def draw(rng: Generator, size: Size) -> Setting:
        try:
            setting = sampler(rng, size, **definition.get("parameters", {}))
            if not isinstance(setting, Setting):
                raise TypeError(f"it returned a {type(setting).__name__}, not a posauc.Setting")
            parts = [getattr(setting, field.name) for field in fields(Setting)]
            arrays = [None if part is None else np.array(part, float) for part in parts]
        except Exception as error:
            raise PosaucError(
                f"the sampler {path!r} failed ({type(error).__name__}: {error})"
            ) from None
        setting = Setting(*arrays)  # type: ignore[arg-type]
        if setting.slot_quality is not None:
            raise PosaucError(
                f"the sampler {path!r} gave slot_quality, but an experiment takes one quality for "
                "each bidder; use posauc.solve on each such market"
            )
        if setting.value.ndim == 1:
            return replace(setting, value=np.outer(setting.value, np.ones(size.slots)))
        return setting

    return draw


def _drawer(definition: Parameters) -> Draw:
    if "table" in definition:
        return _resampler(definition)
    if "sampler" in definition:
        return _users_sampler(definition)
    return lambda rng, size: MODELS[definition["model"]].draw(rng, size, definition)


def scaled(setting: Setting, increments: int, top_value: float | None) -> Setting:
    """Scale the values so that the highest, or else `top_value`, equals `increments`.

    With a `top_value`, an increment is the same amount in every instance, and higher values are
    capped.
    """
    highest = top_value or setting.value.max()
    if highest <= 0:
        return setting
    # Rounding keeps a value that is a whole number of increments from gaining a bid.
    return replace(setting, value=np.round(np.minimum(setting.value / highest, 1) * increments, 12))


def sample(
    name: str, definition: Parameters, size: Size, seed: int, indices: Iterable[int]
) -> Iterator[Setting]:
    """Yield the instances with these indices.

    Each has its own random stream, so none depends on which others are drawn. The points of a
    `vary` all use the streams of the distribution that they were made from.
    """
    try:
        draw = _drawer(definition)
        for index in indices:
            setting = draw(stream(seed, definition.get("draws_of", name), *size, index), size)
            setting.check(size.bidders, size.slots)
            yield scaled(setting, size.increments, definition.get("top_value"))
    except PosaucError as error:
        raise PosaucError(f"distribution {name!r}: {error}") from None
