"""The jobs that work on one batch of games, from instances to metrics."""

from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any

from posauc.auctions.rules import Rules
from posauc.errors import check_choice
from posauc.metrics.names import SELECTIONS
from posauc.pipeline.job import Job, job
from posauc.settings.models import Size
from posauc.solvers.naming import solver_module
from posauc.study.definitions import content_hash
from posauc.study.experiments import effective
from posauc.study.layout import Batch, auction_folder, distribution_folder
from posauc.study.study import Study

Wildcards = Any


def chosen_folder(experiment: str, selection: str) -> str:
    """The auction folder of a design that is known only once the search has run."""
    return f"chosen_{experiment}_{selection}"


class GameJobs:
    """Methods that take wildcards describe a job. None of them depends on how batches are cut."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.results = Path(study.config["results"])
        self.names = {distribution_folder(name): name for name in study.distributions}

    def path(self, *parts: str) -> str:
        return str(self.results.joinpath(*parts))

    def chosen_path(self, experiment: str, distribution: str) -> str:
        return self.path(experiment, "chosen", f"{distribution_folder(distribution)}.parquet")

    def identity(self, batch: Batch, **more: str) -> dict[str, Any]:
        return {
            "seed": self.study.seed,
            "distribution": batch.distribution,
            "size": list(batch.size),
            "instances": [batch.first, batch.stop],
            **more,
        }

    @cached_property
    def _rules(self) -> dict[str, Rules]:
        experiments = self.study.experiments.values()
        used = {effective(cell.rules) for experiment in experiments for cell in experiment.cells}
        return {auction_folder(rules): rules for rules in used | {Rules()}}

    @cached_property
    def _chosen(self) -> dict[str, tuple[str, str]]:
        return {chosen_folder(e, s): (e, s) for e in self.study.experiments for s in SELECTIONS}

    def _batch(self, wildcards: Wildcards) -> Batch:
        check_choice("distribution", wildcards.distribution, self.names)
        size = Size(*(int(wildcards[name]) for name in Size._fields))
        name = self.names[wildcards.distribution]
        return Batch(name, size, int(wildcards.first), int(wildcards.stop))

    def instances(self, wildcards: Wildcards) -> Job:
        batch = self._batch(wildcards)
        definition = self.study.distributions[batch.distribution]
        definition = definition | {"content": content_hash(definition)}
        return job("instances", [], identity=self.identity(batch), definition=definition)

    def vcg(self, wildcards: Wildcards) -> Job:
        batch = self._batch(wildcards)
        instances = self.path(batch.folder, "instances.parquet")
        return job("vcg", [instances], instances=instances, identity=self.identity(batch))

    def encode(self, wildcards: Wildcards) -> Job:
        batch, auction = self._batch(wildcards), wildcards.auction
        inputs = [self.path(batch.folder, "instances.parquet")]
        if auction in self._chosen:
            experiment, selection = self._chosen[auction]
            inputs.append(self.chosen_path(experiment, batch.distribution))
            rules = {"chosen": inputs[1], "selection": selection}
        else:
            check_choice("auction", auction, self._rules)
            rules = asdict(self._rules[auction])
        identity = self.identity(batch)
        return job(
            "encode", inputs, instances=inputs[0], identity=identity, auction=auction, rules=rules
        )

    def solve(self, solver: str, wildcards: Wildcards) -> Job:
        batch = self._batch(wildcards)
        games = self.path(batch.folder, wildcards.auction, "agg.parquet")
        options = self.study.solvers[solver] | ({"games": "all"} if wildcards.scope else {})
        identity = self.identity(batch, auction=wildcards.auction)
        uses = [solver_module(solver)]
        return job("solve", [games], uses, agg=games, identity=identity, solver=solver, **options)

    def metrics(self, wildcards: Wildcards) -> Job:
        batch, solvers = self._batch(wildcards), wildcards.solvers.split("+")
        folder = self.path(batch.folder, wildcards.auction)
        needed = [name for name in solvers if self.study.solvers[name]["games"] == "needed"]
        # Without sem nothing lists the pure equilibria, so the others must take every game.
        everywhere, needed = ([], needed) if "sem" in solvers else (needed, [])
        files = {
            name: f"{folder}/{name}{'.all' * (name in everywhere)}.parquet" for name in solvers
        }
        return job(
            "metrics",
            [f"{folder}/agg.parquet", *files.values()],
            agg=f"{folder}/agg.parquet",
            identity=self.identity(batch, auction=wildcards.auction),
            equilibria=files,
            where_needed=needed,
        )
