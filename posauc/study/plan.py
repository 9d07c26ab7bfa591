"""The jobs that gather batches into tables, figures and the report, and what each target means."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

from posauc.auctions.rules import Rules
from posauc.metrics.names import SELECTIONS
from posauc.pipeline.game_jobs import GameJobs, Wildcards, chosen_folder
from posauc.pipeline.job import Job, job
from posauc.report.catalogue import PAPER_SWEEPS, STUDIES, Figure, figures_of
from posauc.study.experiments import Cell, Experiment, effective
from posauc.study.layout import Batch, auction_folder, batches

# The instances on which a chosen design is judged start here, past any that a search can use.
FRESH = 1_000_000
REPLICATION = ("replication.csv", "replication_verdicts.csv", "replication_score.csv")
Part = dict[str, Any]


class Plan(GameJobs):
    def _batches(self, experiment: Experiment, cell: Cell, first: int = 0) -> list[Batch]:
        whole = Batch(cell.distribution, cell.size, first, first + experiment.instances)
        return batches(self.results, whole, self.study.config["batch"])

    def _metric_files(
        self, experiment: Experiment, cell: Cell, auction: str, first: int
    ) -> list[Any]:
        name = f"metrics.{'+'.join(experiment.solvers)}.parquet"
        return [
            (self.path(batch.folder, auction, name), self.identity(batch, auction=auction))
            for batch in self._batches(experiment, cell, first)
        ]

    def _auction_parts(self, experiment: Experiment, cells: Iterable[Cell]) -> list[Part]:
        """Labels, and the (file, identity) pairs whose rows they belong to."""
        return [
            {
                "labels": cell.labels(),
                "files": self._metric_files(
                    experiment, cell, auction_folder(effective(cell.rules)), 0
                ),
            }
            for cell in cells
        ]

    def _benchmark_parts(self, experiment: Experiment) -> list[Part]:
        parts = {}
        for cell in experiment.cells:
            labels = {key: item for key, item in cell.labels().items() if key != "mechanism"}
            files = [
                (self.path(batch.folder, "vcg.parquet"), self.identity(batch))
                for batch in self._batches(experiment, cell)
            ]
            parts[tuple(labels.values())] = {"labels": labels, "files": files}
        return list(parts.values())

    @staticmethod
    def _files(parts: Iterable[Part]) -> list[str]:
        return [path for part in parts for path, _ in part["files"]]

    def _gathered(self, experiment: str) -> list[str]:
        return [self.path(experiment, name) for name in ("games.parquet", "vcg.parquet")]

    def _is_papers(self, name: str) -> bool:
        """Whether the experiment still has the shape that the paper's figures and claims expect."""
        return self.study.experiments[name].swept == PAPER_SWEEPS.get(name)

    def gather(self, wildcards: Wildcards) -> Job:
        experiment = self.study.experiments[wildcards.experiment]
        auctions = self._auction_parts(experiment, experiment.cells)
        benchmarks = self._benchmark_parts(experiment)
        inputs = self._files(auctions + benchmarks)
        return job("gather", inputs, auctions=auctions, benchmarks=benchmarks)

    def table(self, wildcards: Wildcards) -> Job:
        module = f"posauc.analysis.{wildcards.table}"
        inputs, folder = self._gathered(wildcards.experiment), self.path(wildcards.experiment)
        return job("table", inputs, [module], analysis=module, folder=folder, seed=self.study.seed)

    def _statistics(self, experiment: str) -> list[str]:
        return [self.path(experiment, name) for name in ("summary.csv", "comparisons.csv")]

    def appendix(self, wildcards: Wildcards) -> Job:
        name = wildcards.experiment
        swept, fitted = self.study.experiments[name].swept, self.study.fitted
        return job(
            "appendix", self._statistics(name), folder=self.path(name), swept=swept, fitted=fitted
        )

    def replication(self, wildcards: Wildcards) -> Job:
        inputs = self._statistics("main")
        return job("replication", inputs, folder=self.path("main"), fitted=self.study.fitted)

    def choose(self, wildcards: Wildcards) -> Job:
        experiment = self.study.experiments[wildcards.experiment]
        name = self.names[wildcards.distribution]
        parts = self._auction_parts(
            experiment, [c for c in experiment.cells if c.distribution == name]
        )
        return job("choose", self._files(parts), parts=parts, **experiment.choose or {})

    def holdout(self, wildcards: Wildcards) -> Job:
        experiment = self.study.experiments[wildcards.experiment]
        auctions = {
            selection: chosen_folder(experiment.name, selection) for selection in SELECTIONS
        }
        auctions["baseline"] = auction_folder(Rules())
        parts = [
            {
                "labels": {"distribution": name, "design": design},
                "files": self._metric_files(experiment, cell, auction, FRESH),
            }
            for name, cell in {cell.distribution: cell for cell in experiment.cells}.items()
            for design, auction in auctions.items()
        ]
        chosen = [self.chosen_path(experiment.name, name) for name in experiment.distributions]
        inputs = chosen + self._files(parts)
        return job("holdout", inputs, chosen=chosen, parts=parts, seed=self.study.seed)

    @cached_property
    def figures(self) -> dict[str, Figure]:
        found: dict[str, Figure] = {}
        for name, experiment in self.study.experiments.items():
            pairs = {(cell.distribution, cell.rules.mechanism) for cell in experiment.cells}
            found |= figures_of(name, pairs, experiment.swept, experiment.choose is not None)
        return found

    def figure(self, wildcards: Wildcards) -> Job:
        figure = self.figures[wildcards.figure]
        sources = {"diagram": [], "replication": [self.path(REPLICATION[0])]}
        inputs = sources.get(figure.kind, self._gathered(figure.experiment))
        if figure.kind == "design":
            inputs.append(self.path(figure.experiment, "holdout.csv"))
        module = f"posauc.report.figures.{figure.kind}"
        return job(
            "figure",
            inputs,
            [module],
            drawer=module,
            folder=self.path(figure.experiment),
            fitted=list(self.study.fitted),
            options=figure.options,
        )

    def tables_of(self, name: str) -> list[str]:
        tables = ["summary.csv", "comparisons.csv", "solvers.csv"]
        if self.study.experiments[name].choose:
            tables.append("holdout.csv")
        else:
            tables += ["appendix.csv", "appendix.tex"]
        if self._is_papers(name):
            tables += [f"{study}.csv" for study in STUDIES.get(name, ())]
        files = self._gathered(name) + [self.path(name, table) for table in tables]
        return files + [self.path(file) for file in REPLICATION if name == "main"]

    def _figures_of(self, names: Iterable[str]) -> dict[str, Figure]:
        return {key: figure for key, figure in self.figures.items() if figure.experiment in names}

    def targets(self, name: str) -> list[str]:
        images = [
            f"{key}.{suffix}" for key in self._figures_of([name]) for suffix in ("pdf", "png")
        ]
        return self.tables_of(name) + [self.path("figures", image) for image in images]

    def claims(self, wildcards: Wildcards) -> Job:
        names = [name for name in self.study.config["run"] if self._is_papers(name)]
        inputs = [file for name in names for file in self.tables_of(name)]
        fitted = list(self.study.fitted)
        return job("claims", inputs, results=self.path(), experiments=names, fitted=fitted)

    def page(self, wildcards: Wildcards) -> Job:
        names = self.study.config["run"]
        inputs = [self.path("claims.csv"), *(file for name in names for file in self.targets(name))]
        return job(
            "page",
            inputs,
            results=self.path(),
            config=self.study.config,
            experiments={name: self.study.experiments[name].swept for name in names},
            papers=[name for name in names if self._is_papers(name)],
            fitted=list(self.study.fitted),
            figures={key: (f.experiment, f.caption) for key, f in self._figures_of(names).items()},
        )
