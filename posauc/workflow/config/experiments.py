"""Expand an experiment's config entry into the auctions that it runs.

The sizes and rules that are given as lists span a grid of points. A cell is one auction on one
distribution at one point.
"""

import itertools
import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from posauc.auctions.mechanisms import (
    AUCTIONS,
    MECHANISMS,
    Mechanism,
    check_own_name,
    is_code,
    label_of,
)
from posauc.auctions.rules import Rules
from posauc.metrics.names import (
    BENCHMARKS,
    FILTERS,
    METRICS,
    PARAMETERS,
    RULE_PARAMETERS,
    SELECTIONS,
    SIZE_PARAMETERS,
    SYMMETRIC,
    USUAL_BENCHMARKS,
)
from posauc.runtime.errors import PosaucError, check_choice
from posauc.runtime.fingerprint import digest
from posauc.runtime.user_code import load_function
from posauc.settings.setting import (
    MAX_BIDDERS,
    MAX_SLOTS,
    MAX_TABULATED_BIDDERS,
    MAX_TABULATED_INCREMENTS,
    Size,
    check_max_bid,
)
from posauc.solvers.registry import SEEDED, SOLVERS
from posauc.workflow.config.layout import (
    auction_folder,
    distribution_folder,
    reserve_benchmark_file,
)
from posauc.workflow.config.sweeps import MAX_POINTS, listed, varied_distributions

_LIMITS = Size(MAX_BIDDERS, MAX_SLOTS, MAX_TABULATED_INCREMENTS)
_CONCEPTS = {"correlated": "correlated", "coarse": "coarse correlated"}
_MEASURING = ("only", "metrics", "concept", "precision")


class Cell(NamedTuple):
    """A cell is one auction on one distribution at one size."""

    distribution: str
    size: Size
    rules: Rules
    variant: tuple[str, Rules] | None = None  # its label, and the rules before its changes
    # With `vary`, tables show the config's own distribution, and then each parameter's value.
    varied: tuple[tuple[str, Any], ...] = ()
    utility: str = ""  # the user's function, as `file.py:name`
    risk_aversion: float = 0  # per unit of money

    def preferences(self) -> dict[str, Any]:
        """Return the settings that make the bidders other than risk-neutral."""
        given = {"utility": self.utility, "risk_aversion": self.risk_aversion}
        return {key: value for key, value in given.items() if value}

    @property
    def auction(self) -> str:
        """Return the name of the folder that holds the cell's games, within a batch's."""
        words = [distribution_folder(f"{key}{value}") for key, value in self.preferences().items()]
        return "_".join([auction_folder(effective(self.rules)), *words])

    def labels(self) -> dict[str, Any]:
        """Return the columns that name the cell in tables.

        A variant has the rules of its point, so that it is tested against the others there.
        """
        label, point = self.variant or (label_of(self.rules.mechanism), self.rules)
        rules = {name: getattr(point, name) for name in RULE_PARAMETERS} | {"mechanism": label}
        return {
            "distribution": self.distribution,
            **dict(self.varied),
            **self.size._asdict(),
            **rules,
        }

    def benchmark_files(self, benchmarks: Iterable[str]) -> list[str]:
        """Return the names of the files that hold those benchmarks in each batch."""
        point = self.variant[1] if self.variant else self.rules
        with_reserve = reserve_benchmark_file(point.reserve, point.reserve_kind)
        return ["vcg.parquet", with_reserve] if "VCG-reserve" in benchmarks else ["vcg.parquet"]


@dataclass(frozen=True)
class Experiment:
    """An experiment runs its solvers on so many instances of each of its cells."""

    name: str
    cells: tuple[Cell, ...]
    instances: int
    solvers: tuple[str, ...]
    swept: tuple[str, ...]
    choose: dict[str, Any] | None
    entry: dict[str, Any]  # of the config, with the defaults filled in
    # Each solver's options, by the name of its files: `gnm`, or `gnm.TAG` with options of its own.
    solver_options: dict[str, dict[str, Any]] = field(default_factory=dict)

    @property
    def selections(self) -> list[str]:
        return [name for name in (*SELECTIONS, *SYMMETRIC) if name in self.entry["selections"]]

    @property
    def symmetric(self) -> list[str]:
        return [name for name in self.selections if name in SYMMETRIC]

    @property
    def has_games(self) -> bool:
        """Say whether games are encoded and solved. Symmetric selections alone need none."""
        return bool(self.solvers) or "concept" in self.entry

    @property
    def protocol(self) -> str:
        """Say which solvers run, from how many starts, and on which games."""
        if "precision" in self.entry:
            return f"the logit equilibrium at precision {self.entry['precision']:g}"
        if "concept" in self.entry:
            return f"linear programs over all {_CONCEPTS[self.entry['concept']]} equilibria"
        return "; ".join(_solver_in_words(*solver) for solver in self.solver_options.items())

    @property
    def metrics_file(self) -> str:
        return f"metrics.{'+'.join(filter(None, [*self.solver_options, self.tag]))}.parquet"

    @property
    def measuring(self) -> dict[str, Any]:
        """Return what the experiment asks of the metrics stage beyond the usual."""
        return {key: self.entry[key] for key in _MEASURING if self.entry.get(key)}

    @property
    def tag(self) -> str:
        """Return a hash of `measuring` for a file's name, or nothing if that is empty."""
        return f"own-{digest(json.dumps(self.measuring))[:10]}" if self.measuring else ""

    @property
    def benchmarks(self) -> list[str]:
        return list(self.entry.get("benchmarks", USUAL_BENCHMARKS))

    @property
    def picks(self) -> list[tuple[str, int]]:
        """Return the selection and the family's index of each chosen design that needs solvers."""
        families = range(len(families_of(self.entry)) or 1)
        return [(at, family) for at in self.selections if at in SELECTIONS for family in families]

    @property
    def distributions(self) -> list[str]:
        return list(dict.fromkeys(cell.distribution for cell in self.cells))


def _solver_in_words(name: str, options: Mapping[str, Any]) -> str:
    words = name.partition(".")[0]
    if options["starts"] > 1 and options["stop_at_first"]:
        words += f" until one of {options['starts']} starts succeeds"
    elif options["starts"] > 1:
        words += f" from {options['starts']} starts"
    elif words in SEEDED:
        words += " from 1 start"
    if "accepted_regret" in options:
        words += f" to a regret of {options['accepted_regret']:g}"
    return words + (" on every game" if options["games"] == "all" else " where needed")


def effective(rules: Rules) -> Rules:
    """Reset what a mechanism ignores, so that equal games share their files."""
    if isinstance(rules.definition, Mechanism) or rules.truthful:
        return Rules(rules.mechanism, max_bid=rules.max_bid)
    if rules.first_price:
        rules = replace(rules, rounding="up")
    return rules if rules.weighted.uses_quality else replace(rules, squashing=1.0)


def _point(values: dict[str, Any]) -> tuple[Size, Rules]:
    """Check one value of each size and rule, and return them as a size and rules."""
    if values["slots"] == "bidders":
        values["slots"] = values["bidders"]
    size = Size(*(values[name] for name in SIZE_PARAMETERS))
    for name, count, limit in zip(SIZE_PARAMETERS, size, _LIMITS, strict=True):
        if count > limit:
            raise PosaucError(f"{name} is {count}; the limit is {limit:,}")
    if values["reserve"] > size.increments:
        raise PosaucError(
            f"reserve is {values['reserve']}, above the top bid of {size.increments} increments"
        )
    if 0 < (values["max_bid"] or 0) < values["reserve"]:
        raise PosaucError(f"max_bid is {values['max_bid']}, below the reserve")
    values["max_bid"] = values["max_bid"] or 0
    check_max_bid(values["max_bid"])
    values["squashing"] = float(values["squashing"]) + 0.0  # -0.0 would name another folder.
    return size, Rules(**{name: values[name] for name in RULE_PARAMETERS})


def _is_users(mechanism: str) -> bool:
    """Say whether the name refers to the user's own code."""
    return mechanism not in MECHANISMS and bool({":", "="} & set(mechanism))


def _check_names(entry: Mapping[str, Any], distributions: Iterable[str]) -> None:
    """Raise if the entry names something unknown or twice, or asks for what cannot be combined."""
    also = entry.get("also", {})
    for name in itertools.chain(entry["distributions"], *also.values()):
        check_choice("distribution", name, distributions)
    for name in (*also, *(name for name in entry["mechanisms"] if not _is_users(name))):
        check_choice("mechanism", name, AUCTIONS)
    for name in filter(_is_users, entry["mechanisms"]):
        check_own_name(label_of(name))
    for label, changes in entry.get("variants", {}).items():
        if _is_users(changes.get("mechanism", "")):
            check_own_name(label)
    labels = [
        *map(label_of, {*entry["mechanisms"], *also}),
        *entry.get("variants", ()),
        *BENCHMARKS,
    ]
    for label in labels:
        if labels.count(label) > 1:
            raise PosaucError(f"two auctions or benchmarks are named {label!r}; use other variants")
    for name, code in entry.get("metrics", {}).items():
        if name in (*METRICS, "known") or not re.fullmatch(r"[A-Za-z][\w -]{0,40}", name):
            raise PosaucError(f"the metric {name!r} needs a name of its own, in letters and digits")
        if not callable(load_function(code, "metric")):
            raise PosaucError(f"the metric {code} is no function")
    if "choose" in entry and (entry.get("variants") or any(map(_is_users, entry["mechanisms"]))):
        raise PosaucError("choose searches over the rules of built-in mechanisms, without variants")
    for name in entry["selections"]:
        check_choice("selection", name, (*SELECTIONS, *SYMMETRIC))
    for key in ("only", "metrics"):
        if entry.get(key) and not entry["solvers"]:
            raise PosaucError(f"{key} applies to the selections min, median and max; add one")
    for name in entry.get("benchmarks", ()):
        check_choice("benchmark", name, BENCHMARKS)
    for name in entry["solvers"]:
        check_choice("solver", name, SOLVERS)
    if is_code(entry.get("only", "")):
        if not callable(load_function(entry["only"], "filter")):
            raise PosaucError(f"the filter {entry['only']} is no function")
    elif "only" in entry:
        check_choice("kind of equilibrium", entry["only"], [*FILTERS, "FILE.py:NAME"])
    if entry.get("only") and "extremes" in entry["solvers"]:
        raise PosaucError(
            f"only: {entry['only']} picks from a list of equilibria, and the solver extremes makes "
            "none; use sem in its place, or leave out only"
        )


def _check_analysis(entry: Mapping[str, Any], given: Mapping[str, Any]) -> None:
    """Raise if the entry's concept or utility does not go with the other keys that were `given`."""
    if (entry.get("concept") == "logit") != ("precision" in entry):
        raise PosaucError("concept: logit and precision go together; give both or neither")
    excluded = {
        "concept": ("solvers", "accepted_regret", "only", "metrics", "selections", "choose"),
        "utility": ("risk_aversion", "selections", "choose"),
        "risk_aversion": ("selections", "choose"),
    }
    for key, others in excluded.items():
        for other in others:
            if key in entry and other in given:
                raise PosaucError(f"{other} cannot be used with {key}; leave out one of them")
    if "utility" in entry and not callable(load_function(entry["utility"], "utility")):
        raise PosaucError(f"the utility {entry['utility']} is no function")


def _points(entry: Mapping[str, Any]) -> list[tuple[Size, Rules]]:
    """Return the size and the rules at every combination of the swept values."""
    axes = {key: listed(entry[key]) for key in PARAMETERS}
    grids = [axes]
    if isinstance(entry["reserve"], Mapping):  # Each kind of reserve has its own amounts.
        grids = [
            axes | {"reserve": listed(amounts), "reserve_kind": [kind]}
            for kind, amounts in entry["reserve"].items()
        ]
    combinations = (values for grid in grids for values in itertools.product(*grid.values()))
    points = list(itertools.islice(combinations, MAX_POINTS + 1))
    if len(points) > MAX_POINTS:
        raise PosaucError(f"the sweep has more points than the limit of {MAX_POINTS:,}")
    return [_point(dict(zip(axes, values, strict=True))) for values in points]


def _variant_rules(label: str, changes: dict[str, Any], size: Size, rules: Rules) -> Rules:
    """Return a point's `rules` after a variant's changes. Its mechanism is wGSP unless named."""
    _, changed = _point(size._asdict() | vars(rules) | changes)
    changed = replace(changed, mechanism=changes.get("mechanism", "wGSP"))
    if changed.truthful or _is_users(changed.mechanism):
        for key in changes:
            if key not in ("mechanism", "max_bid"):
                raise PosaucError(f"variants.{label}: {key} does not apply to {changed.mechanism}")
    return changed


def _family_rules(entry: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return the rules that each family changes, if `choose.per` spells the families out."""
    per = entry.get("choose", {}).get("per")
    return per if isinstance(per, Mapping) else {}


def families_of(entry: Mapping[str, Any]) -> dict[str, list[Cell]]:
    """Return the cells of each family of a design search, or nothing if it has no `per`."""
    per = entry.get("choose", {}).get("per", {})
    families: dict[str, list[Cell]] = {}
    if isinstance(per, str):
        check_choice("value of choose.per", per, ("mechanism", *RULE_PARAMETERS))
        if entry.get("also"):
            raise PosaucError("choose.per needs the same auctions everywhere; leave out also")
        for cell in cells_of(entry):
            value = cell.labels()[per]
            name = value if isinstance(value, str) else f"{per} {value:g}"
            families.setdefault(name, []).append(cell)
    for name, rules in _family_rules(entry).items():
        changed = {**entry, **rules, "choose": {}}
        if "reserve_kind" in rules and isinstance(changed["reserve"], Mapping):
            raise PosaucError(f"choose.per.{name}: with reserve_kind, give a list as its reserve")
        families[name] = list(cells_of(changed))
    return families


def cells_of(entry: Mapping[str, Any]) -> tuple[Cell, ...]:
    """Return a cell for each distribution, each point of the sweep, and each auction or variant."""
    if _family_rules(entry):
        return tuple(dict.fromkeys(itertools.chain(*families_of(entry).values())))
    cells = []
    distributions = varied_distributions(entry)
    points = _points(entry)
    if "vary" in entry and len(distributions) * len(points) > MAX_POINTS:
        raise PosaucError(f"the sweep has more points than the limit of {MAX_POINTS:,}")
    for distribution, (size, rules) in itertools.product(distributions, points):
        base, _, columns = distributions[distribution]
        varied = (("distribution", base), *columns)
        cells += [
            Cell(distribution, size, replace(rules, mechanism=mechanism), None, varied)
            for mechanism in (*AUCTIONS, *filter(_is_users, entry["mechanisms"]))
            if mechanism in entry["mechanisms"] or base in entry.get("also", {}).get(mechanism, ())
        ]
        for label, changes in entry.get("variants", {}).items():
            changed = _variant_rules(label, changes, size, rules)
            cells.append(Cell(distribution, size, changed, (label, rules), varied))
    if "risk_aversion" in entry:
        cells = [
            cell._replace(
                risk_aversion=aversion, varied=(*cell.varied, ("risk_aversion", aversion))
            )
            for aversion in map(float, listed(entry["risk_aversion"]))
            for cell in cells
        ]
    return tuple(cell._replace(utility=entry.get("utility", "")) for cell in cells)


def expand(name: str, given: Mapping[str, Any], config: Mapping[str, Any]) -> Experiment:
    """Fill in the defaults of an experiment's entry, check it, and list its cells."""
    entry = config["defaults"] | given
    if given.get("variants"):  # They replace the default mechanisms.
        entry["mechanisms"] = given.get("mechanisms", [])
    if entry.get("concept") == "nash":
        del entry["concept"]
    if {"concept", "utility", "risk_aversion"} & set(entry):
        entry["selections"] = list(SELECTIONS)  # The symmetric ones are Nash's, and risk-neutral.
    if "concept" in entry or set(entry["selections"]) <= set(SYMMETRIC):
        entry["solvers"] = []
    _check_analysis(entry, given)
    _check_names(entry, config["distributions"])
    if config["max_instances"]:
        entry["instances"] = min(entry["instances"], config["max_instances"])
    cells = cells_of(entry)
    families_of(entry)  # This raises if they are impossible.
    has_reserves_by_kind = isinstance(entry["reserve"], Mapping)
    swept = tuple(
        key
        for key in PARAMETERS
        if len(listed(entry[key])) > 1
        or (has_reserves_by_kind and "reserve" in key)
        or any(key in rules for rules in _family_rules(entry).values())
    )
    swept += tuple(key for key, values in entry.get("vary", {}).items() if len(values) > 1)
    if len(listed(entry.get("risk_aversion"))) > 1:
        swept += ("risk_aversion",)
    if "choose" in entry and "vary" in entry:
        raise PosaucError("choose searches one distribution at a time, so it cannot take vary")
    for key in swept:
        if "choose" in entry and key in SIZE_PARAMETERS:
            raise PosaucError(f"choose compares rules at one size, but {key} is a list")
    solvers = tuple(solver for solver in SOLVERS if solver in entry["solvers"])
    most_bidders = max(cell.size.bidders for cell in cells)
    for solver in solvers:
        if solver.startswith("sem") and most_bidders > MAX_TABULATED_BIDDERS:
            raise PosaucError(
                f"bidders is {most_bidders}, and {solver} takes at most {MAX_TABULATED_BIDDERS}; "
                "use solvers: [extremes, logit]"
            )
    return Experiment(name, cells, entry["instances"], solvers, swept, entry.get("choose"), entry)
