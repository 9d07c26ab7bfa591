"""The settings of the jobs that work on one batch of games, and the inputs that vary."""

import os
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any

from posauc.auctions.rules import Rules
from posauc.metrics.names import SELECTIONS
from posauc.runtime.errors import check_choice
from posauc.solvers.registry import PURE
from posauc.study.config.experiments import effective
from posauc.study.config.layout import auction_folder, chosen_folder, distribution_folder
from posauc.study.config.samplers import source_files
from posauc.study.config.study import Study

Wildcards = Any
Settings = dict[str, Any]


class GamePlan:
    """Paths are those that rules name. On disk, `prefix` comes before them."""

    def __init__(self, study: Study, prefix: str = "") -> None:
        self.study, self.results = study, Path(study.config["results"])
        self.prefix = "" if str(self.results).startswith("..") else prefix
        self.folder = Path(self.prefix, self.results)
        self.names = {distribution_folder(name): name for name in study.distributions}

    def path(self, *parts: str) -> str:
        return str(self.results.joinpath(*parts))

    def name(self, wildcards: Wildcards) -> str:
        check_choice("distribution", wildcards.distribution, self.names)
        return self.names[wildcards.distribution]

    def definition(self, wildcards: Wildcards) -> Settings:
        return self.study.distributions[self.name(wildcards)]

    @cached_property
    def _rules(self) -> dict[str, Rules]:
        experiments = [
            *self.study.experiments.values(),
            *self.study.learning_sets.values(),
            *self.study.extensions.values(),
        ]
        used = {effective(cell.rules) for experiment in experiments for cell in experiment.cells}
        return {auction_folder(rules): rules for rules in used | {Rules()}}

    @cached_property
    def _chosen(self) -> dict[str, tuple[str, str]]:
        return {chosen_folder(e, s): (e, s) for e in self.study.experiments for s in SELECTIONS}

    def _own_files(self, files: list[Any]) -> list[str]:
        """A module's prefix goes before any relative path, but the user's files are not there."""
        return [os.path.abspath(f) if self.prefix else os.path.relpath(f) for f in files]

    def log(self, wildcards: Wildcards) -> list[str]:
        return self._own_files([self.definition(wildcards)["log"]])

    def infer(self, wildcards: Wildcards) -> Settings:
        unused = ("log", "values", "top_value")
        definition = {k: v for k, v in self.definition(wildcards).items() if k not in unused}
        return {"seed": self.study.seed, "definition": definition}

    def sources(self, wildcards: Wildcards) -> list[str]:
        """The user's own table, or the code of its sampler."""
        definition = self.definition(wildcards)
        if "sampler" in definition:
            return self._own_files(source_files(definition["sampler"]))
        return self._own_files([definition["table"]] if "table" in definition else [])

    def values(self, wildcards: Wildcards) -> list[str]:
        file = self.path("games", wildcards.distribution, "values.parquet")
        return [file] if "log" in self.definition(wildcards) else []

    def instances(self, wildcards: Wildcards) -> Settings:
        return {
            "seed": self.study.seed,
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
        return {"auction": auction, "rules": asdict(self._rules[auction])}

    def solve(self, solver: str, wildcards: Wildcards) -> Settings:
        return {
            "solver": solver,
            "options": self.study.solvers[solver],
            "everywhere": bool(wildcards.scope),
        }

    def _where_needed(self, solvers: list[str]) -> list[str]:
        return [name for name in solvers if self.study.solvers[name]["games"] == "needed"]

    def equilibria(self, wildcards: Wildcards) -> list[str]:
        """File names. If no solver covers the pure equilibria, the others must take every game."""
        solvers = wildcards.solvers.split("+")
        everywhere = [] if set(PURE) & set(solvers) else self._where_needed(solvers)
        return [f"{name}{'.all' * (name in everywhere)}.parquet" for name in solvers]

    def metrics(self, wildcards: Wildcards) -> Settings:
        solvers = wildcards.solvers.split("+")
        return {"where_needed": self._where_needed(solvers) if set(PURE) & set(solvers) else []}

    def play(self, wildcards: Wildcards) -> Settings:
        numbers = {"rounds": int(wildcards.rounds), "step": float(wildcards.step)}
        config, strategy = self.study.config["dynamics"], wildcards.strategy
        # A run of another length than the usual one is there to show what that length gives.
        if (numbers["rounds"], numbers["step"]) == (config["rounds"].get(strategy), 1):
            numbers["doublings"] = config["doublings"].get(strategy, 0)
        return {"strategy": strategy, **numbers, "run_seed": int(wildcards.run)}
