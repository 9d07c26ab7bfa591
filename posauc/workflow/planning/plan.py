"""The settings of the jobs on games and on an experiment's tables, and the inputs that vary."""

import os
from collections.abc import Iterable
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any

from posauc.auctions.mechanisms import Mechanism, is_code
from posauc.auctions.rules import Rules
from posauc.metrics.names import SELECTIONS
from posauc.runtime.errors import check_choice
from posauc.runtime.user_code import load_function, load_module, split_name
from posauc.solvers.registry import PURE
from posauc.workflow.config.config import Config
from posauc.workflow.config.experiments import Cell, Experiment, effective
from posauc.workflow.config.layout import (
    InstanceBatch,
    auction_folder,
    batches,
    chosen_folder,
    distribution_folder,
)

Wildcards = Any
Settings = dict[str, Any]


def source_file(code: str) -> str:
    """Return the file that holds `code`. What else it reads is known once its job has run."""
    load_function(code)
    return load_module(split_name(code)[0]).__file__ or ""


class Plan:
    """Paths are those that rules name. On disk, `prefix` comes before them."""

    def __init__(self, config: Config, prefix: str = "") -> None:
        self.config, self.results = config, Path(config.entries["results"])
        self.prefix = "" if str(self.results).startswith("..") else prefix
        self.folder = Path(self.prefix, self.results)
        self.names = {distribution_folder(name): name for name in config.distributions}
        self.played = list(config.experiments.values())  # Studies add their own.

    def path(self, *parts: str) -> str:
        return str(self.results.joinpath(*parts))

    def name(self, wildcards: Wildcards) -> str:
        check_choice("distribution", wildcards.distribution, self.names)
        return self.names[wildcards.distribution]

    def definition(self, wildcards: Wildcards) -> Settings:
        return self.config.distributions[self.name(wildcards)]

    @cached_property
    def _rules(self) -> dict[str, Rules]:
        used = {effective(cell.rules) for experiment in self.played for cell in experiment.cells}
        return {auction_folder(rules): rules for rules in used | {Rules()}}

    @cached_property
    def _chosen(self) -> dict[str, tuple[str, str]]:
        return {chosen_folder(e, s): (e, s) for e in self.config.experiments for s in SELECTIONS}

    def own_files(self, files: list[Any]) -> list[str]:
        """A module's prefix goes before any relative path, but the user's files are not there."""
        return [os.path.abspath(f) if self.prefix else os.path.relpath(f) for f in files]

    def log(self, wildcards: Wildcards) -> list[str]:
        return self.own_files([self.definition(wildcards)["log"]])

    def infer(self, wildcards: Wildcards) -> Settings:
        unused = ("log", "values", "top_value")
        definition = {k: v for k, v in self.definition(wildcards).items() if k not in unused}
        return {"seed": self.config.seed, "definition": definition}

    def sources(self, wildcards: Wildcards) -> list[str]:
        """The user's own table, or the code of its sampler."""
        definition = self.definition(wildcards)
        if "sampler" in definition:
            return self.own_files([source_file(definition["sampler"])])
        return self.own_files([definition["table"]] if "table" in definition else [])

    def values(self, wildcards: Wildcards) -> list[str]:
        file = self.path("games", wildcards.distribution, "values.parquet")
        return [file] if "log" in self.definition(wildcards) else []

    def instances(self, wildcards: Wildcards) -> Settings:
        return {
            "seed": self.config.seed,
            "distribution": self.name(wildcards),
            "size": [int(wildcards[name]) for name in ("bidders", "slots", "increments")],
            "instances": [int(wildcards.first), int(wildcards.stop)],
            "definition": self.definition(wildcards),
        }

    def chosen_design(self, wildcards: Wildcards) -> list[str]:
        if wildcards.auction not in self._chosen:
            return []
        experiment = self._chosen[wildcards.auction][0]
        return [self.path(experiment, "chosen", f"{wildcards.distribution}.parquet")]

    def encode(self, wildcards: Wildcards) -> Settings:
        if (auction := wildcards.auction) in self._chosen:
            return {"auction": auction, "selection": self._chosen[auction][1]}
        check_choice("auction", auction, self._rules)
        own = isinstance(self._rules[auction].definition, Mechanism)
        found = {"auction": auction, "rules": asdict(self._rules[auction])}
        return found | ({"increment": self.increment(wildcards)} if own else {})

    def increment(self, wildcards: Wildcards) -> float:
        """The money in one, which a user's functions see."""
        return (self.definition(wildcards).get("top_value") or 0) / int(wildcards.increments) or 1

    def mechanism_code(self, wildcards: Wildcards) -> list[str]:
        name = self._rules.get(wildcards.auction, Rules()).mechanism
        return self.own_files([source_file(name)]) if is_code(name) else []

    def _measuring(self, wildcards: Wildcards) -> Settings:
        tag = wildcards.solvers.rpartition("+")[2]
        return next((own.measuring for own in self.played if own.tag == tag), {})

    def metric_code(self, wildcards: Wildcards) -> list[str]:
        names = self._measuring(wildcards).get("metrics", {}).values()
        return self.own_files(sorted(set(map(source_file, names))))

    def _solvers(self, wildcards: Wildcards) -> list[str]:
        return [name for name in wildcards.solvers.split("+") if not name.startswith("own-")]

    def solve(self, solver: str, wildcards: Wildcards) -> Settings:
        return {
            "solver": solver,
            "options": self.config.solvers[solver],
            "everywhere": bool(wildcards.scope),
        }

    def _where_needed(self, solvers: list[str]) -> list[str]:
        return [name for name in solvers if self.config.solvers[name]["games"] == "needed"]

    def equilibria(self, wildcards: Wildcards) -> list[str]:
        """File names. If no solver covers the pure equilibria, the others must take every game."""
        solvers = self._solvers(wildcards)
        everywhere = [] if set(PURE) & set(solvers) else self._where_needed(solvers)
        return [f"{name}{'.all' * (name in everywhere)}.parquet" for name in solvers]

    def metrics(self, wildcards: Wildcards) -> Settings:
        solvers, own = self._solvers(wildcards), self._measuring(wildcards)
        found = {"where_needed": self._where_needed(solvers) if set(PURE) & set(solvers) else []}
        return found | own | ({"increment": self.increment(wildcards)} if "metrics" in own else {})

    def folders(self, experiment: Experiment, cell: Cell, first: int = 0) -> list[str]:
        stop = first + self.config.instances(experiment, cell.distribution)
        whole = InstanceBatch(cell.distribution, cell.size, first, stop)
        return [
            self.path(b.folder) for b in batches(self.folder, whole, self.config.entries["batch"])
        ]

    def files(self, experiment: Experiment, cells: Iterable[Cell], name: str = "") -> list[str]:
        """The metrics of those auctions, or else the file of that `name` beside them."""
        files = (
            f"{folder}/{auction_folder(effective(cell.rules))}/{name or experiment.metrics_file}"
            for cell in cells
            for folder in self.folders(experiment, cell)
        )
        return list(dict.fromkeys(files))

    def experiment(self, wildcards: Wildcards) -> Experiment:
        return self.config.experiments[wildcards.experiment]

    def metric_files(self, wildcards: Wildcards) -> list[str]:
        """Of the experiment, or of one distribution of it."""
        experiment, name = self.experiment(wildcards), self.names.get(wildcards.get("distribution"))
        return self.files(
            experiment, (c for c in experiment.cells if name in (None, c.distribution))
        )

    def vcg_files(self, wildcards: Wildcards) -> list[str]:
        experiment = self.experiment(wildcards)
        cells = {cell[:2]: cell for cell in experiment.cells}.values()
        return [f"{f}/vcg.parquet" for cell in cells for f in self.folders(experiment, cell)]

    def gather(self, wildcards: Wildcards) -> Settings:
        experiment = self.experiment(wildcards)
        counts = {self.config.instances(experiment, name) for name in experiment.distributions}
        return {"entry": experiment.entry | {"instances": sorted(counts)}}

    def table(self, wildcards: Wildcards) -> Settings:
        return {"table": wildcards.table, "seed": self.config.seed}

    def appendix(self, wildcards: Wildcards) -> Settings:
        return {"swept": list(self.experiment(wildcards).swept), "fitted": self.config.fitted}
