"""Expand an experiment's config entry into the auctions that it runs."""

import itertools
import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from posauc.auctions.mechanisms import AUCTIONS, MECHANISMS, Mechanism, check_own_name, label_of
from posauc.auctions.rules import Rules
from posauc.metrics.names import BENCHMARKS, METRICS, PARAMETERS, RULE_PARAMETERS, SIZE_PARAMETERS
from posauc.runtime.errors import PosaucError, check_choice
from posauc.runtime.fingerprint import digest
from posauc.runtime.user_code import load_function
from posauc.settings.models import Size
from posauc.settings.setting import (
    MAX_BIDDERS,
    MAX_SLOTS,
    MAX_TABULATED_BIDDERS,
    MAX_TABULATED_INCREMENTS,
    check_max_bid,
)
from posauc.solvers.registry import SOLVERS

_LIMITS = Size(MAX_BIDDERS, MAX_SLOTS, MAX_TABULATED_INCREMENTS)
MAX_POINTS = 10_000


class Cell(NamedTuple):
    """One auction on one distribution at one size."""

    distribution: str
    size: Size
    rules: Rules
    variant: tuple[str, Rules] | None = None  # its label, and the rules that it changed

    def labels(self) -> dict[str, Any]:
        """A variant has those of its point, so that it is tested against the others there."""
        label, point = self.variant or (label_of(self.rules.mechanism), self.rules)
        rules = {name: getattr(point, name) for name in RULE_PARAMETERS} | {"mechanism": label}
        return {"distribution": self.distribution, **self.size._asdict(), **rules}


@dataclass(frozen=True)
class Experiment:
    name: str
    cells: tuple[Cell, ...]
    instances: int
    solvers: tuple[str, ...]
    swept: tuple[str, ...]
    choose: dict[str, Any] | None
    entry: dict[str, Any]  # of the config, with the defaults filled in

    @property
    def metrics_file(self) -> str:
        return f"metrics.{'+'.join(filter(None, [*self.solvers, self.tag]))}.parquet"

    @property
    def measuring(self) -> dict[str, Any]:
        """What it asks of the metrics stage beyond the usual."""
        return {key: self.entry[key] for key in ("only", "metrics") if self.entry.get(key)}

    @property
    def tag(self) -> str:
        """That, in a file's name."""
        return f"own-{digest(json.dumps(self.measuring))[:10]}" if self.measuring else ""

    @property
    def distributions(self) -> list[str]:
        return list(dict.fromkeys(cell.distribution for cell in self.cells))


def effective(rules: Rules) -> Rules:
    """Reset what a mechanism ignores, so that equal games share their files."""
    if isinstance(rules.definition, Mechanism) or rules.truthful:
        return Rules(rules.mechanism, max_bid=rules.max_bid)
    if rules.first_price:
        rules = replace(rules, rounding="up")
    return rules if rules.weighted.uses_quality else replace(rules, squashing=1.0)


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
    if 0 < (values["max_bid"] or 0) < values["reserve"]:
        raise PosaucError(f"max_bid is {values['max_bid']}, below the reserve")
    values["max_bid"] = values["max_bid"] or 0
    check_max_bid(values["max_bid"])
    values["squashing"] = float(values["squashing"])
    return size, Rules(**{name: values[name] for name in RULE_PARAMETERS})


def _is_own(mechanism: str) -> bool:
    return mechanism not in MECHANISMS and bool({":", "="} & set(mechanism))


def _check_names(entry: Mapping[str, Any], distributions: Iterable[str]) -> None:
    also = entry.get("also", {})
    for name in itertools.chain(entry["distributions"], *also.values()):
        check_choice("distribution", name, distributions)
    for name in (*also, *(name for name in entry["mechanisms"] if not _is_own(name))):
        check_choice("mechanism", name, AUCTIONS)
    for name in filter(_is_own, entry["mechanisms"]):
        check_own_name(label_of(name))
    for label, changes in entry.get("variants", {}).items():
        if _is_own(changes.get("mechanism", "")):
            check_own_name(label)
    labels = [
        *map(label_of, {*entry["mechanisms"], *also}),
        *entry.get("variants", ()),
        *BENCHMARKS,
    ]
    if twice := [label for label in labels if labels.count(label) > 1]:
        raise PosaucError(f"two auctions or benchmarks are named {twice[0]!r}; use other variants")
    for name, code in entry.get("metrics", {}).items():
        if name in (*METRICS, "known") or not re.fullmatch(r"[A-Za-z][\w -]{0,40}", name):
            raise PosaucError(f"the metric {name!r} needs a name of its own, in letters and digits")
        if not callable(load_function(code, "metric")):
            raise PosaucError(f"the metric {code} is no function")
    if "choose" in entry and (entry.get("variants") or any(map(_is_own, entry["mechanisms"]))):
        raise PosaucError("choose searches over the rules of built-in mechanisms, without variants")
    for name in entry["solvers"]:
        check_choice("solver", name, SOLVERS)
    if entry.get("only") and "extremes" in entry["solvers"]:
        raise PosaucError(
            f"only: {entry['only']} picks from a list of equilibria, and the solver extremes makes "
            "none; use sem in its place, or leave out only"
        )


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _points(entry: Mapping[str, Any]) -> list[tuple[Size, Rules]]:
    """A `reserve` that is a mapping gives each kind of reserve its own amounts."""
    axes = {key: _listed(entry[key]) for key in PARAMETERS}
    parts = [axes]
    if isinstance(by_kind := entry["reserve"], Mapping):
        parts = [
            axes | {"reserve": _listed(own), "reserve_kind": [k]} for k, own in by_kind.items()
        ]
    every = itertools.chain.from_iterable(itertools.product(*part.values()) for part in parts)
    if len(grid := list(itertools.islice(every, MAX_POINTS + 1))) > MAX_POINTS:
        raise PosaucError(f"the sweep has more points than the limit of {MAX_POINTS:,}")
    return [_point(dict(zip(axes, values, strict=True))) for values in grid]


def cells_of(entry: Mapping[str, Any]) -> tuple[Cell, ...]:
    cells = []
    for distribution, (size, rules) in itertools.product(entry["distributions"], _points(entry)):
        cells += [
            Cell(distribution, size, replace(rules, mechanism=mechanism))
            for mechanism in (*AUCTIONS, *filter(_is_own, entry["mechanisms"]))
            if mechanism in entry["mechanisms"]
            or distribution in entry.get("also", {}).get(mechanism, ())
        ]
        for label, changes in entry.get("variants", {}).items():
            own = _point(size._asdict() | vars(rules) | changes)[1]
            own = replace(own, mechanism=changes.get("mechanism", "wGSP"))
            if (idle := [k for k in changes if k not in ("mechanism", "max_bid")]) and (
                own.truthful or _is_own(own.mechanism)
            ):
                raise PosaucError(f"variants.{label}: {idle[0]} does not apply to {own.mechanism}")
            cells.append(Cell(distribution, size, own, (label, rules)))
    return tuple(cells)


def expand(name: str, own: Mapping[str, Any], config: Mapping[str, Any]) -> Experiment:
    entry = config["defaults"] | ({"mechanisms": []} if own.get("variants") else {}) | own
    _check_names(entry, config["distributions"])
    entry["instances"] = min(entry["instances"], config["max_instances"] or entry["instances"])
    cells, by_kind = cells_of(entry), isinstance(entry["reserve"], Mapping)
    swept = tuple(
        k for k in PARAMETERS if len(_listed(entry[k])) > 1 or (by_kind and "reserve" in k)
    )
    if "choose" in entry and (sizes := set(swept) & set(SIZE_PARAMETERS)):
        raise PosaucError(f"choose compares rules at one size, but {sizes.pop()} is a list")
    solvers = tuple(solver for solver in SOLVERS if solver in entry["solvers"])
    most = max(cell.size.bidders for cell in cells)
    if most > MAX_TABULATED_BIDDERS and (listers := [s for s in solvers if s.startswith("sem")]):
        raise PosaucError(
            f"bidders is {most}, and {listers[0]} takes at most {MAX_TABULATED_BIDDERS}; use "
            "solvers: [extremes, logit]"
        )
    return Experiment(name, cells, entry["instances"], solvers, swept, entry.get("choose"), entry)
