"""Work out the settings and the inputs of the jobs on games and on an experiment's tables."""

import os
from collections.abc import Iterable
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any

from posauc.auctions.mechanisms import Mechanism, is_code
from posauc.auctions.rules import Rules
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

_UNSOLVED_BATCHES = 20  # Without a solver an instance costs little, so a job takes many batches.


def source_file(code: str) -> str:
    """Return the file that holds `code`. What else it reads is known once its job has run."""
    load_function(code)
    return load_module(split_name(code)[0]).__file__ or ""


class Plan:
    """A plan answers a rule's questions about one job, given that job's wildcards.

    A method named after a stage returns that stage's settings. Paths are those that rules name; on
    disk, `prefix` comes before them.
    """

    def __init__(self, config: Config, prefix: str = "") -> None:
        self.config, self.results = config, Path(config.entries["results"])
        self.prefix = "" if str(self.results).startswith("..") else prefix
        self.folder = Path(self.prefix, self.results)
        self.names = {distribution_folder(name): name for name in config.distributions}
        self.played = list(config.experiments.values())  # Studies add their own.

    def path(self, *parts: str) -> str:
        return str(self.results.joinpath(*parts))

    def name(self, wildcards: Wildcards) -> str:
        """Return the name of the job's distribution."""
        check_choice("distribution", wildcards.distribution, self.names)
        return self.names[wildcards.distribution]

    def definition(self, wildcards: Wildcards) -> Settings:
        return self.config.distributions[self.name(wildcards)]

    @cached_property
    def _cells(self) -> dict[str, Cell]:
        """Map the folder of each auction that an experiment uses to one of its cells."""
        return {cell.auction: cell for experiment in self.played for cell in experiment.cells}

    @cached_property
    def _rules(self) -> dict[str, Rules]:
        used = {auction: effective(cell.rules) for auction, cell in self._cells.items()}
        return used | {auction_folder(Rules()): Rules()}

    def _preferences(self, wildcards: Wildcards) -> Settings:
        cell = self._cells.get(wildcards.auction)
        return cell.preferences() if cell else {}

    def _is_users(self, wildcards: Wildcards) -> bool:
        """Say whether the job's mechanism is defined by functions, which see money."""
        return isinstance(self._rules.get(wildcards.auction, Rules()).definition, Mechanism)

    @cached_property
    def _chosen(self) -> dict[str, tuple[str, str, int]]:
        """Map the folder of each design search's pick to its experiment, selection and family."""
        return {
            chosen_folder(name, *pick): (name, *pick)
            for name, experiment in self.config.experiments.items()
            for pick in experiment.picks
        }

    def own_files(self, files: list[Any]) -> list[str]:
        """Return paths to the user's files, absolute if a module's prefix would go before them."""
        return [os.path.abspath(f) if self.prefix else os.path.relpath(f) for f in files]

    def log(self, wildcards: Wildcards) -> list[str]:
        return self.own_files([self.definition(wildcards)["log"]])

    def infer(self, wildcards: Wildcards) -> Settings:
        unused = ("log", "values", "top_value")
        definition = {k: v for k, v in self.definition(wildcards).items() if k not in unused}
        return {"seed": self.config.seed, "definition": definition}

    def sources(self, wildcards: Wildcards) -> list[str]:
        """Return the user's table of bidders, or the code of the user's sampler."""
        definition = self.definition(wildcards)
        if "sampler" in definition:
            return self.own_files([source_file(definition["sampler"])])
        return self.own_files([definition["table"]] if "table" in definition else [])

    def values(self, wildcards: Wildcards) -> list[str]:
        """Return the file of inferred values, if the distribution comes from a log."""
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
        """Return the file of a design search's picks, if the auction is one of them."""
        if wildcards.auction not in self._chosen:
            return []
        experiment = self._chosen[wildcards.auction][0]
        return [self.path(experiment, "chosen", f"{wildcards.distribution}.parquet")]

    def encode(self, wildcards: Wildcards) -> Settings:
        auction = wildcards.auction
        if auction in self._chosen:
            _, selection, family = self._chosen[auction]
            return {"auction": auction, "selection": selection, "family": family}
        check_choice("auction", auction, self._rules)
        settings = {"auction": auction, "rules": asdict(self._rules[auction])}
        preferences = self._preferences(wildcards)
        if preferences or self._is_users(wildcards):
            settings |= preferences | {"increment": self.increment(wildcards)}
        return settings

    def increment(self, wildcards: Wildcards) -> float:
        """Return the size of one bid increment in money, which a user's functions see."""
        return (self.definition(wildcards).get("top_value") or 0) / int(wildcards.increments) or 1

    def mechanism_code(self, wildcards: Wildcards) -> list[str]:
        """Return the files that define the auction and the utility, if a user wrote them."""
        mechanism = self._rules.get(wildcards.auction, Rules()).mechanism
        names = filter(is_code, [mechanism, self._preferences(wildcards).get("utility", "")])
        return self.own_files(sorted(set(map(source_file, names))))

    def _measuring(self, wildcards: Wildcards) -> Settings:
        """Return what the experiment asks of the metrics stage beyond the usual."""
        tag = wildcards.solvers.rpartition("+")[2]
        return next((played.measuring for played in self.played if played.tag == tag), {})

    def metric_code(self, wildcards: Wildcards) -> list[str]:
        """Return the files of the user's code that a metrics job runs."""
        settings = self._measuring(wildcards)
        names = [*settings.get("metrics", {}).values(), settings.get("only", "")]
        files = self.own_files([source_file(name) for name in names if is_code(name)])
        if self._is_users(wildcards):
            files += self.mechanism_code(wildcards)
        return sorted(set(files))

    def solve(self, solver: str, wildcards: Wildcards) -> Settings:
        name = solver + wildcards.tag
        check_choice("solver", name, self.config.solvers)
        return {"solver": solver, "tag": wildcards.tag, "options": self.config.solvers[name]}

    def pure_solvers(self, wildcards: Wildcards) -> list[str]:
        """Return the pure solvers whose files a mixed solver reads, as its file's name says."""
        return wildcards.after.split(".after-")[1:]

    def equilibria(self, wildcards: Wildcards) -> list[str]:
        """Return the names, without `.parquet`, of the solvers' files that a metrics job unites.

        `logit` covers every game, and `logit.after-sem` those that `sem` leaves to it. The name
        thus fixes the content, so experiments with different solvers can share a folder.
        """
        solvers = [name for name in wildcards.solvers.split("+") if not name.startswith("own-")]
        if self._rules.get(wildcards.auction, Rules()).first_price:
            return solvers
        after = "".join(f".after-{name}" for name in solvers if name.partition(".")[0] in PURE)
        return [
            name + after if self.config.solvers[name]["games"] == "needed" else name
            for name in solvers
        ]

    def metrics(self, wildcards: Wildcards) -> Settings:
        settings = self._measuring(wildcards)
        if self._is_users(wildcards):
            settings = settings | {"encoding": self.encode(wildcards)}
        if {"metrics", "precision", "encoding"} & set(settings) or is_code(settings.get("only")):
            return settings | {"increment": self.increment(wildcards)}
        return settings

    def folders(self, experiment: Experiment, cell: Cell, first: int = 0) -> list[str]:
        """Return the folders of a cell's batches of instances, from instance `first` on."""
        stop = first + self.config.instances(experiment, cell.distribution)
        whole = InstanceBatch(cell.distribution, cell.size, first, stop)
        size = self.config.entries["batch"] * (1 if experiment.has_games else _UNSOLVED_BATCHES)
        return [self.path(batch.folder) for batch in batches(self.folder, whole, size)]

    def files(self, experiment: Experiment, cells: Iterable[Cell], name: str = "") -> list[str]:
        """Return the metric files of those cells, or else the file of that `name` beside each."""
        files = (
            f"{folder}/{cell.auction}/{name or experiment.metrics_file}"
            for cell in cells
            for folder in self.folders(experiment, cell)
        )
        return list(dict.fromkeys(files))

    def experiment(self, wildcards: Wildcards) -> Experiment:
        return self.config.experiments[wildcards.experiment]

    def metric_files(self, wildcards: Wildcards) -> list[str]:
        """Return the metric files of the experiment, or of one of its distributions."""
        experiment = self.experiment(wildcards)
        name = self.names.get(wildcards.get("distribution"))
        cells = (cell for cell in experiment.cells if name in (None, cell.distribution))
        return self.files(experiment, cells) if experiment.has_games else []

    def instance_files(self, wildcards: Wildcards) -> list[str]:
        """Return the instance files, from which the symmetric selections are computed."""
        experiment = self.experiment(wildcards)
        name = self.names.get(wildcards.get("distribution"))
        cells = {cell[:2]: cell for cell in experiment.cells if name in (None, cell.distribution)}
        folders = (folder for cell in cells.values() for folder in self.folders(experiment, cell))
        return [f"{folder}/instances.parquet" for folder in folders] if experiment.symmetric else []

    def vcg_files(self, wildcards: Wildcards) -> list[str]:
        """Return the benchmark files, which the auctions at one size and reserve share."""
        experiment = self.experiment(wildcards)
        cells = {
            (*cell[:2], name): cell
            for cell in experiment.cells
            for name in cell.benchmark_files(experiment.benchmarks)
        }
        return [
            f"{folder}/{name}"
            for (*_, name), cell in cells.items()
            for folder in self.folders(experiment, cell)
        ]

    def vcg(self, wildcards: Wildcards) -> Settings:
        if not wildcards.get("reserve"):  # A user's copy of the rule may have no such wildcard.
            return {}
        _, reserve, kind = wildcards.reserve.split(".")
        return {"reserve": int(reserve), "reserve_kind": kind}

    def gather(self, wildcards: Wildcards) -> Settings:
        experiment = self.experiment(wildcards)
        counts = {self.config.instances(experiment, name) for name in experiment.distributions}
        entry = experiment.entry | {"instances": sorted(counts)}
        if entry.get("unit") == "money":
            definitions = self.config.distributions
            entry["top_values"] = {
                name: definitions[name]["top_value"] for name in experiment.distributions
            }
        return {"entry": entry}

    def table(self, wildcards: Wildcards) -> Settings:
        protocol = self.experiment(wildcards).protocol
        return {"table": wildcards.table, "seed": self.config.seed, "solvers": protocol}

    def appendix(self, wildcards: Wildcards) -> Settings:
        return {"swept": list(self.experiment(wildcards).swept), "fitted": self.config.fitted}
