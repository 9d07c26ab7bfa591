"""Expand an experiment's config entry into the auctions that it runs."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from posauc.auctions.rules import MECHANISMS, Rules
from posauc.errors import PosaucError, check_choice
from posauc.metrics.names import PARAMETERS, RULE_PARAMETERS, SIZE_PARAMETERS
from posauc.settings.models import Size
from posauc.settings.setting import MAX_BIDDERS, MAX_INCREMENTS, MAX_SLOTS
from posauc.solvers.registry import SOLVERS

_LIMITS = Size(MAX_BIDDERS, MAX_SLOTS, MAX_INCREMENTS)
MAX_POINTS = 10_000


class Cell(NamedTuple):
    """One auction on one distribution at one size."""

    distribution: str
    size: Size
    rules: Rules

    def labels(self) -> dict[str, Any]:
        rules = {name: getattr(self.rules, name) for name in (*RULE_PARAMETERS, "mechanism")}
        return {"distribution": self.distribution, **self.size._asdict(), **rules}


@dataclass(frozen=True)
class Experiment:
    name: str
    cells: tuple[Cell, ...]
    instances: int
    solvers: tuple[str, ...]
    swept: tuple[str, ...]
    choose: dict[str, Any] | None

    @property
    def distributions(self) -> list[str]:
        return list(dict.fromkeys(cell.distribution for cell in self.cells))


def effective(rules: Rules) -> Rules:
    """Reset what a mechanism ignores, so that equal games share their files."""
    if rules.first_price:
        rules = replace(rules, rounding="up")
    return replace(rules, squashing=1.0) if rules.weighting == "none" else rules


def _point(values: dict[str, Any]) -> tuple[Size, Rules]:
    if values["slots"] == "bidders":
        values["slots"] = values["bidders"]
    size = Size(*(values[name] for name in SIZE_PARAMETERS))
    for name, found, limit in zip(SIZE_PARAMETERS, size, _LIMITS, strict=True):
        if found > limit:
            raise PosaucError(f"{name} is {found}; the limit is {limit:,}")
    if values["reserve"] > size.increments:
        raise PosaucError(
            f"reserve is {values['reserve']}, above the top bid of {size.increments} increments"
        )
    values["squashing"] = float(values["squashing"])
    return size, Rules(**{name: values[name] for name in RULE_PARAMETERS})


def _check_names(entry: Mapping[str, Any], distributions: Iterable[str]) -> None:
    also = entry.get("also", {})
    for name in itertools.chain(entry["distributions"], *also.values()):
        check_choice("distribution", name, distributions)
    for name in (*entry["mechanisms"], *also):
        check_choice("mechanism", name, MECHANISMS)
    for name in entry["solvers"]:
        check_choice("solver", name, SOLVERS)


def expand(name: str, config: Mapping[str, Any]) -> Experiment:
    entry = config["defaults"] | config["experiments"][name]
    _check_names(entry, config["distributions"])
    axes = {key: entry[key] if isinstance(entry[key], list) else [entry[key]] for key in PARAMETERS}
    swept = tuple(key for key, values in axes.items() if len(values) > 1)
    if "choose" in entry and (sizes := set(swept) & set(SIZE_PARAMETERS)):
        raise PosaucError(f"choose compares rules at one size, but {sizes.pop()} is a list")
    grid = list(itertools.islice(itertools.product(*axes.values()), MAX_POINTS + 1))
    if len(grid) > MAX_POINTS:
        raise PosaucError(f"the sweep has more points than the limit of {MAX_POINTS:,}")
    points = [_point(dict(zip(axes, values, strict=True))) for values in grid]
    cells = tuple(
        Cell(distribution, size, replace(rules, mechanism=mechanism))
        for distribution in entry["distributions"]
        for size, rules in points
        for mechanism in MECHANISMS
        if mechanism in entry["mechanisms"]
        or distribution in entry.get("also", {}).get(mechanism, ())
    )
    instances = min(entry["instances"], config["max_instances"] or entry["instances"])
    solvers = tuple(solver for solver in SOLVERS if solver in entry["solvers"])
    return Experiment(name, cells, instances, solvers, swept, entry.get("choose"))
