"""What each target means, and what figures and pages are made from."""

import importlib
import os
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

from posauc.runtime.errors import check_choice
from posauc.runtime.fingerprint import PACKAGE, folder_of
from posauc.runtime.registry import STUDIES
from posauc.runtime.terminal import visible
from posauc.workflow.config.config import under
from posauc.workflow.config.experiments import Experiment
from posauc.workflow.planning.headline import headline_of
from posauc.workflow.planning.plan import Plan, Settings, Wildcards
from posauc.workflow.planning.studies import GATHERED, BatchStudy, Study, Target, overview

_TABLES = ("summary", "comparisons", "solvers")


def _plain_target(own: Experiment) -> Target:
    tables = (*GATHERED, *(f"{name}.csv" for name in _TABLES), "appendix.csv", "appendix.tex")
    figures = {f"{own.name}-overview": overview(own.name, own.swept)}
    return Target(tables, figures, "posauc.workflow.report.section", {"swept": list(own.swept)})


class Targets:
    def __init__(self, plan: Plan, ask: Callable[[str], Any]) -> None:
        self.plan, self.config, self._ask = plan, plan.config, ask
        self.studies: dict[str, Study] = {
            name: importlib.import_module(f"{package}.plan").STUDY(plan)
            for name, package in STUDIES.items()
        }
        self.all = {name: _plain_target(own) for name, own in self.config.experiments.items()}
        for study in self.studies.values():
            self.all |= study.targets(self.all)
        with under("run"):
            for name in self.config.entries["run"]:
                check_choice("experiment", name, self.all)
        self.figures = {key: x for own in self.all.values() for key, x in own.figures.items()}
        own_tables = (file.stem[len("table_") :] for file in PACKAGE.glob("studies/*/table_*.py"))
        self.tables = (*_TABLES, *sorted(own_tables))
        self.batch_studies = {
            own.key: (own, own.games)
            for own in self.studies.values()
            if isinstance(own, BatchStudy) and own.games
        }

    def rule_files(self) -> list[Path]:
        files = (folder_of(package) / "rules.smk" for package in STUDIES.values())
        return [*filter(Path.exists, files)]

    def small_batch(self, wildcards: Wildcards) -> Settings:
        study = self.batch_studies[wildcards.extension][0]
        entry = {k: x for k, x in study.entry.items() if k not in ("distributions", "instances")}
        return {"module": f"{study.package}.games", "entry": entry}

    def batch_files(self, wildcards: Wildcards) -> list[str]:
        study, games = self.batch_studies[wildcards.extension]
        return study.batch_files(games)

    def known_value_files(self, wildcards: Wildcards) -> list[str]:
        study, games = self.batch_studies[wildcards.extension]
        return study.known_value_files(games)

    def batch_settings(self, wildcards: Wildcards) -> Settings:
        return {"entry": self.batch_studies[wildcards.extension][1].entry, "seed": self.config.seed}

    def _paths(self, name: str, tables: tuple[str, ...]) -> list[str]:
        return [self.plan.path(os.path.normpath(f"{name}/{table}")) for table in tables]

    def figure_tables(self, wildcards: Wildcards) -> list[str]:
        figure = self.figures[wildcards.figure]
        return self._paths(figure.experiment, figure.tables)

    def figure(self, wildcards: Wildcards) -> Settings:
        figure = self.figures[wildcards.figure]
        return {"kind": figure.kind, "fitted": list(self.config.fitted), "options": figure.options}

    def _files_of(self, name: str) -> list[str]:
        images = [f"{key}.{kind}" for key in self.all[name].figures for kind in ("pdf", "png")]
        return self._paths(name, self.all[name].tables) + self._paths("figures", (*images,))

    def _page(self, name: str) -> str | None:
        usual = None if name in self.config.entries["run"] else "report.html"
        return (page := self.all[name].page or usual) and self.plan.path(name, page)

    def files(self, name: str) -> list[str]:
        return [*dict.fromkeys(filter(None, [*self._files_of(name), self._page(name)]))]

    @cached_property
    def _reported(self) -> list[str]:
        """The default run, and what else has been run or is asked for now."""
        usual, prefix = self.config.entries["run"], self.plan.prefix
        return usual + [
            name
            for name in self.all
            if name not in usual
            and (name in self._ask("targets") or Path(prefix, self.files(name)[-1]).exists())
        ]

    def _sections(self, wildcards: Wildcards) -> list[str]:
        return [wildcards.section] if wildcards.get("section") else self._reported

    def _report_tables(self) -> list[str]:
        return [table for own in self.studies.values() for table in own.report_tables()]

    def page_files(self, wildcards: Wildcards) -> list[str]:
        files = [file for name in self._sections(wildcards) for file in self._files_of(name)]
        return files + self._report_tables() * (not wildcards.get("section"))

    def page(self, wildcards: Wildcards) -> Settings:
        shown, entries = {n: self.all[n] for n in self._sections(wildcards)}, self.config.entries
        return {
            "config": {key: x for key, x in entries.items() if key not in ("results", "batch")},
            "wanted": self.config.facts,
            "sections": {n: {"module": x.section, "options": x.options} for n, x in shown.items()},
            "experiments": [name for name, own in shown.items() if "solvers.csv" in own.tables],
            "fitted": list(self.config.fitted),
            "figures": {
                key: [name, figure.caption]
                for name, own in shown.items()
                for key, figure in own.figures.items()
            },
        }

    def stored_files(self) -> list[Path]:
        folder = self.plan.folder
        files = [*folder.glob("games/*/*/*/*.parquet"), *folder.glob("games/*/*/*/*/*.parquet")]
        named = [self.plan.path("report.html"), *self._report_tables()]
        for name in self.all:
            named += self.files(name)
            files += folder.glob(f"{name}/*/*.parquet")
        return list(dict.fromkeys([*files, *(Path(self.plan.prefix, file) for file in named)]))

    def _is_up_to_date(self, page: str) -> bool:
        """Say whether the page exists and was part of this run, which --until can cut short."""
        path, outputs = Path(self.plan.prefix, page), self._ask("outputs")
        return path.is_file() and (outputs is None or path in map(Path, outputs))

    def closing_message(self) -> str:
        """Return the headlines of the pages that were asked for and made, and where they are."""
        asked = self._ask("targets") or {"all"}
        names = [self._page(name) for name in self.all if name in asked]
        if "all" in asked:
            names.append(self.plan.path("report.html"))
        pages = [page for page in names if page and self._is_up_to_date(page)]
        lines = [line for page in pages for line in headline_of(Path(self.plan.prefix, page))]
        lines += [f"Results are in {self.plan.folder.resolve()}", *(f"Open {x}" for x in pages)]
        return "\n".join(map(visible, lines))
