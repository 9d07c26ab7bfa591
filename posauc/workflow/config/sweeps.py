"""Expand an experiment's `vary` into distributions, and check the `figures` that it asks for."""

import itertools
import json
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from posauc.metrics.names import METRICS, POINT, SELECTIONS
from posauc.runtime.errors import PosaucError, check_choice

MAX_POINTS = 10_000
# A varied parameter becomes a column of every table, so it cannot have another column's name.
_TAKEN = re.compile(
    "|".join([*POINT, *METRICS, *SELECTIONS])
    + "|mechanism|instance|metric|selection|value|mean|sd|n|a|b|p|low|high|row|relation|robust"
    "|stars|tests|unit|welfare|top_share|actions|runs|solvers?|work|regret|status|start|complete"
    "|(un)?solved|(un)?proved|undefined|incomplete|estimated|parameter|difference|significant"
    "|.*_(min|median|max|count)"
)


class Varied(NamedTuple):
    """A distribution of the config, with some of its parameters changed."""

    base: str
    changes: dict[str, Any]
    columns: tuple[tuple[str, Any], ...]  # The changes, as tables show them.


def _column(values: Sequence[Any]) -> list[Any]:
    """Return a parameter's values with one type: whole numbers, real numbers or text."""
    types = set(map(type, values))
    if types == {int}:
        return list(values)
    return [float(value) if types <= {int, float} else str(value) for value in values]


def varied_distributions(entry: Mapping[str, Any]) -> dict[str, Varied]:
    """Return each of an experiment's distributions at each combination of the values in `vary`.

    A name holds only its own values, so adding a value leaves the other values' files alone.
    """
    vary = entry.get("vary", {})
    for key in vary:
        if not key.isidentifier() or _TAKEN.fullmatch(key):
            raise PosaucError(
                f"vary: {key!r} cannot name a column of the tables; list a size or a rule outside "
                "vary, or give the sampler's parameter another name"
            )
    if math.prod(map(len, vary.values())) > MAX_POINTS:
        raise PosaucError(f"vary has more points than the limit of {MAX_POINTS:,}")
    distributions = {}
    for base in entry["distributions"]:
        shown = itertools.product(*map(_column, vary.values()))
        for values, labels in zip(itertools.product(*vary.values()), shown, strict=True):
            changes = dict(zip(vary, values, strict=True))
            words = [f"{key}={json.dumps(changes[key], default=str)}" for key in sorted(changes)]
            columns = tuple(zip(vary, labels, strict=True))
            distributions[" ".join([base, *words])] = Varied(base, changes, columns)
    return distributions


def listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def check_figure(figure: Mapping[str, Any], swept: Sequence[str], values: Sequence[str]) -> None:
    """Raise unless a figure uses only the `swept` columns and these `values`, each at most once."""
    if figure["kind"] == "heatmap" and "y" not in figure:
        raise PosaucError("a heatmap needs y")
    if figure["kind"] == "heatmap" and len(listed(figure["value"])) > 1:
        raise PosaucError("a heatmap has one scale of colours, so it takes one value")
    for value in listed(figure["value"]):
        check_choice("value", value, values)
    columns = [name for key in ("x", "y", "facet") for name in listed(figure.get(key, []))]
    for name in columns:
        check_choice("swept column", name, [*swept, "distribution", "mechanism"])
        if columns.count(name) > 1:
            raise PosaucError(f"{name} is used twice; x, y and facet must differ")
