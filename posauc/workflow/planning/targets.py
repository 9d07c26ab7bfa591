"""Say which files each target stands for, and what its figures and reports are made from."""

import importlib
import os
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

from posauc.metrics.names import ENVELOPE_COLUMNS, METRICS, PARAMETERS, SELECTIONS
from posauc.plots.captions import ENVELOPE
from posauc.runtime.errors import PosaucError, check_choice
from posauc.runtime.fingerprint import PACKAGE, folder_of
from posauc.runtime.registry import STUDIES
from posauc.runtime.words import visible
from posauc.workflow.config.config import under
from posauc.workflow.config.experiments import Experiment
from posauc.workflow.config.layout import SAFE_NAME
from posauc.workflow.config.sweeps import check_figure
from posauc.workflow.planning.headline import headline_of
from posauc.workflow.planning.plan import Plan, Settings, Wildcards
from posauc.workflow.planning.studies import (
    GATHERED,
    Figure,
    SmallStudy,
    Study,
    Target,
    axes_of,
    overview,
    sweep_figure,
)

_TABLES = ("summary", "comparisons", "solvers")


def _default_figure(experiment: Experiment) -> Figure:
    """Return the ranges of equilibria, or lines of means if ranges would crowd or are not known."""
    selections = experiment.entry.get("selections", SELECTIONS)
    axes = axes_of(experiment)
    is_text = any(isinstance(value, str) for _, value in experiment.cells[0].varied[1:])
    is_correlated = experiment.entry.get("concept") in ("correlated", "coarse")
    if len(axes) < 2 and set(SELECTIONS) <= set(selections) and not (is_text or is_correlated):
        figure = overview(experiment.name, experiment.swept)
        if "envelope" in experiment.solvers:
            return figure._replace(caption=f"{figure.caption} {ENVELOPE}")
        return figure
    selection = "median" if "median" in selections else selections[0]
    values = [f"{metric}_{selection}" for metric in METRICS[:3]]
    if is_correlated:  # Such equilibria have no median.
        values = [f"{metric}_{end}" for metric in METRICS[:2] for end in ("min", "max")]
    columns = dict(zip("xy", axes or ["distribution"], strict=False))
    return sweep_figure(experiment, {"kind": "lines", "value": values, **columns})


def _users_figures(experiment: Experiment) -> dict[str, Figure]:
    """Check the experiment's `figures`, and return them by the names of their files."""
    entry = experiment.entry
    selections = entry.get("selections", SELECTIONS)
    metrics = [*METRICS, *entry.get("metrics", ())]
    values = [
        f"{metric}_{selection}"
        for selection in selections
        for metric in (metrics if selection in SELECTIONS else METRICS[:3])
    ]
    if "envelope" in experiment.solvers:
        values += map("_".join, ENVELOPE_COLUMNS)
    figures = {}
    for name, wanted in entry.get("figures", {}).items():
        with under(f"experiments.{experiment.name}.figures.{name}"):
            if not SAFE_NAME.fullmatch(name):
                raise PosaucError("the name is a file's, so it takes letters, digits, - and _ only")
            check_figure(wanted, experiment.swept, values)
        figures[f"{experiment.name}-{name}"] = sweep_figure(experiment, wanted)
    return figures


def _plain_target(experiment: Experiment) -> Target:
    """Return the tables, figure and report section that every experiment gets."""
    tables = (*GATHERED, *(f"{name}.csv" for name in _TABLES), "appendix.csv", "appendix.tex")
    if not experiment.solvers:
        tables = tuple(name for name in tables if name != "solvers.csv")
    if experiment.swept:
        tables += ("means.tex",)
    if set(experiment.swept) - set(PARAMETERS):
        tables += ("differences.csv",)
    figures = {f"{experiment.name}-overview": _default_figure(experiment)}
    options = {"swept": list(experiment.swept)}
    return Target(tables, figures, "posauc.workflow.report.section", options)


def _without(entry: dict[str, Any], *keys: str) -> dict[str, Any]:
    return {key: value for key, value in entry.items() if key not in keys}


class Targets:
    """This holds every target by name. Methods that take `wildcards` serve the rules."""

    def __init__(self, plan: Plan, ask: Callable[[str], Any]) -> None:
        self.plan = plan
        self.config = plan.config
        self._ask = ask
        self.studies: dict[str, Study] = {
            name: importlib.import_module(f"{package}.plan").STUDY(plan)
            for name, package in STUDIES.items()
        }
        self.all = {
            name: _plain_target(experiment) for name, experiment in self.config.experiments.items()
        }
        for study in self.studies.values():
            self.all |= study.targets(self.all)
        for name, experiment in self.config.experiments.items():
            figures = self.all[name].figures | _users_figures(experiment)
            self.all[name] = self.all[name]._replace(figures=figures)
        names = [name.lower() for target in self.all.values() for name in target.figures]
        for name in names:
            if names.count(name) > 1:
                raise PosaucError(f"two figures would have the file name {name!r}; rename one")
        with under("run"):
            for name in self.config.entries["run"]:
                check_choice("experiment", name, self.all)
        self.figures = {
            name: figure for target in self.all.values() for name, figure in target.figures.items()
        }
        own_tables = (file.stem[len("table_") :] for file in PACKAGE.glob("studies/*/table_*.py"))
        self.tables = (*_TABLES, "differences", *sorted(own_tables))
        self.batch_studies = {
            study.key: (study, study.games)
            for study in self.studies.values()
            if isinstance(study, SmallStudy) and study.games
        }

    def rule_files(self) -> list[Path]:
        """Return the rule files of the studies that have stages of their own."""
        files = (folder_of(package) / "rules.smk" for package in STUDIES.values())
        return [*filter(Path.exists, files)]

    def small_batch(self, wildcards: Wildcards) -> Settings:
        """Return the settings of one batch of a study that has no rule of its own."""
        study = self.batch_studies[wildcards.extension][0]
        # A batch does not depend on which other batches there are.
        entry = _without(study.entry, "distributions", "instances")
        return {"module": f"{study.package}.games", "entry": entry}

    def batch_files(self, wildcards: Wildcards) -> list[str]:
        study, games = self.batch_studies[wildcards.extension]
        return study.batch_files(games)

    def known_value_files(self, wildcards: Wildcards) -> list[str]:
        study, games = self.batch_studies[wildcards.extension]
        return study.known_value_files(games)

    def batch_settings(self, wildcards: Wildcards) -> Settings:
        """Return the settings of the job that makes a study's tables from its batches."""
        return {"entry": self.batch_studies[wildcards.extension][1].entry, "seed": self.config.seed}

    def means(self, wildcards: Wildcards) -> Settings:
        """Return the settings of the job that writes a sweep's means in LaTeX."""
        experiment = self.plan.experiment(wildcards)
        return {"swept": axes_of(experiment), "unit": experiment.entry.get("unit", "share")}

    def _paths(self, name: str, tables: tuple[str, ...]) -> list[str]:
        return [self.plan.path(os.path.normpath(f"{name}/{table}")) for table in tables]

    def figure_tables(self, wildcards: Wildcards) -> list[str]:
        figure = self.figures[wildcards.figure]
        return self._paths(figure.experiment, figure.tables)

    def figure(self, wildcards: Wildcards) -> Settings:
        """Return the settings of a figure's job."""
        figure = self.figures[wildcards.figure]
        return {"kind": figure.kind, "fitted": list(self.config.fitted), "options": figure.options}

    def _files_of(self, name: str) -> list[str]:
        """Return a target's tables and figures."""
        images = [f"{key}.{kind}" for key in self.all[name].figures for kind in ("pdf", "png")]
        return self._paths(name, self.all[name].tables) + self._paths("figures", (*images,))

    def _page(self, name: str) -> str | None:
        """Return a target's own HTML report, or None if it is only a section of the main one."""
        report = self.all[name].page
        if not report and name in self.config.entries["run"]:
            return None
        return self.plan.path(name, report or "report.html")

    def files(self, name: str) -> list[str]:
        """Return all the files that a target stands for."""
        return [*dict.fromkeys(filter(None, [*self._files_of(name), self._page(name)]))]

    @cached_property
    def _reported(self) -> list[str]:
        """Return the main report's sections: the default run, and what else is or was run."""
        usual = self.config.entries["run"]
        prefix = self.plan.prefix
        return usual + [
            name
            for name in self.all
            if name not in usual
            and (name in self._ask("targets") or Path(prefix, self.files(name)[-1]).exists())
        ]

    def _sections(self, wildcards: Wildcards) -> list[str]:
        return [wildcards.section] if wildcards.get("section") else self._reported

    def _report_tables(self) -> list[str]:
        return [table for study in self.studies.values() for table in study.report_tables()]

    def page_files(self, wildcards: Wildcards) -> list[str]:
        """Return the inputs of the main report, or of one target's."""
        files = [file for name in self._sections(wildcards) for file in self._files_of(name)]
        return files if wildcards.get("section") else files + self._report_tables()

    def page(self, wildcards: Wildcards) -> Settings:
        """Return the settings of the main report, or of one target's."""
        shown = {name: self.all[name] for name in self._sections(wildcards)}
        return {
            "config": _without(self.config.entries, "results", "batch"),
            "wanted": self.config.facts,
            "sections": {
                name: {"module": target.section, "options": target.options}
                for name, target in shown.items()
            },
            "experiments": {
                name: self.config.experiments[name].protocol
                for name, target in shown.items()
                if "solvers.csv" in target.tables
            },
            "fitted": list(self.config.fitted),
            "figures": {
                key: [name, figure.caption]
                for name, target in shown.items()
                for key, figure in target.figures.items()
            },
        }

    def stored_files(self) -> list[Path]:
        """Return the files that a run may rely on, so that damaged ones are found first."""
        folder = self.plan.folder
        files = [*folder.glob("games/*/*/*/*.parquet"), *folder.glob("games/*/*/*/*/*.parquet")]
        named = [self.plan.path("report.html"), *self._report_tables()]
        for name in self.all:
            named += self.files(name)
            files += folder.glob(f"{name}/*/*.parquet")
        return list(dict.fromkeys([*files, *(Path(self.plan.prefix, file) for file in named)]))

    def _is_up_to_date(self, page: str) -> bool:
        """Say whether the report exists and was part of this run, which --until can cut short."""
        path = Path(self.plan.prefix, page)
        outputs = self._ask("outputs")
        return path.is_file() and (outputs is None or path in map(Path, outputs))

    def closing_message(self) -> str:
        """Return the headlines of the reports that were asked for and made, and their paths."""
        asked = self._ask("targets") or {"all"}
        names = [self._page(name) for name in self.all if name in asked]
        if "all" in asked:
            names.append(self.plan.path("report.html"))
        pages = [page for page in names if page and self._is_up_to_date(page)]
        lines = [line for page in pages for line in headline_of(Path(self.plan.prefix, page))]
        lines += [
            f"Results are in {self.plan.folder.resolve()}",
            *(f"Open {page}" for page in pages),
        ]
        return "\n".join(map(visible, lines))
