"""Define what a study is. The `plan.py` in its folder sets `STUDY` to a subclass of `Study`."""

import contextlib
from collections.abc import Collection, Iterator, Mapping
from typing import Any, ClassVar, NamedTuple

from posauc.auctions.mechanisms import AUCTIONS
from posauc.metrics.names import SIZE_PARAMETERS
from posauc.plots.captions import BANDS, INTERVALS, WHISKERS
from posauc.runtime.errors import PosaucError, check_choice
from posauc.workflow.config.config import under
from posauc.workflow.config.experiments import Experiment
from posauc.workflow.config.schema import defaults
from posauc.workflow.config.sweeps import listed
from posauc.workflow.planning.plan import Plan

GATHERED = ("games.parquet", "vcg.parquet")


class Figure(NamedTuple):
    """A figure, which the module that `kind` names draws from the experiment's `tables`.

    The module's function `draw` gets the `options`. If the module holds several plots, the option
    "plot" names the function.
    """

    experiment: str
    kind: str
    caption: str
    options: dict[str, Any]
    tables: tuple[str, ...] = GATHERED


class Target(NamedTuple):
    """Something that a user can ask Snakemake for, with its `tables` in the folder of its name.

    The module `section` writes its part of the report, and gets the `options`. A target that names
    one of its tables as its `page` gets no separate report.
    """

    tables: tuple[str, ...]
    figures: dict[str, Figure]
    section: str
    options: dict[str, Any]
    page: str | None = None


def axes_of(experiment: Experiment) -> list[str]:
    """Return the swept columns, with numbers before names, and the longest sweep first."""
    labels = [cell.labels() for cell in experiment.cells]

    def rank(column: str) -> tuple[bool, int]:
        return isinstance(labels[0][column], str), -len({row[column] for row in labels})

    return sorted(experiment.swept, key=rank)


def sweep_figure(experiment: Experiment, wanted: Mapping[str, Any]) -> Figure:
    """Return the lines or the heatmap that an entry of `figures` describes."""
    x, y = (
        wanted["x"],
        wanted.get("y", "mechanism" if wanted["x"] != "mechanism" else "distribution"),
    )
    facets = listed(wanted.get("facet", []))
    columns = dict.fromkeys([*facets, "distribution", "mechanism", *experiment.swept])
    options = {
        "plot": wanted["kind"],
        "x": x,
        "y": y,
        "values": listed(wanted["value"]),
        "others": [column for column in columns if column not in (x, y)],
        "benchmarks": "mechanism" in (x, y, *facets),
        "unit": experiment.entry.get("unit", "share"),
    }
    note = INTERVALS if wanted["kind"] == "lines" else "Means are over the solved games."
    caption = f"Outcomes by {x} and {y}. {note}".replace("_", " ")
    return Figure(experiment.name, "sweeps", caption, options, ("summary.csv",))


def overview(experiment: str, swept: Collection[str]) -> Figure:
    """Return an experiment's default figure: lines along one swept number, and otherwise bars."""
    title = f"Mechanisms by {' and '.join(swept) or 'distribution'}.".replace("_", " ")
    if len(swept) == 1 and not {"ties", "rounding", "reserve_kind"} & set(swept):
        (name,) = swept
        return Figure(experiment, "means", f"{title} {BANDS}", {"plot": "sweep", "swept": name})
    return Figure(
        experiment, "means", f"{title} {WHISKERS}", {"plot": "bars", "swept": list(swept)}
    )


class Study:
    """A study checks its `entry` of the config, and gives its rules their settings."""

    key: ClassVar[str] = ""  # The key of that entry, and the name of the study's target.

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.config = plan.config
        # If the user has an experiment of the same name, the name is theirs.
        is_taken = self.key in self.config.experiments
        self.entry: dict[str, Any] = {} if is_taken else self.config.entries.get(self.key, {})
        self.folder = plan.path(self.key if self.entry else f".unused/{self.key}")

    @contextlib.contextmanager
    def unless_shipped(self, *keys: str) -> Iterator[None]:
        """Let an error about the part of the entry at `keys` through only if the user changed it.

        A change elsewhere in the config can leave a shipped part without a meaning, and that must
        not stop the run.
        """
        configured = self.entry
        shipped = defaults()[self.key]
        for key in keys:
            configured = configured[key]
            shipped = (shipped or {}).get(key)
        try:
            with under(".".join([self.key, *keys])):
                yield
        except PosaucError:
            if configured != shipped:
                raise

    def targets(self, so_far: dict[str, Target]) -> dict[str, Target]:
        """Return the targets that the study adds or changes."""
        return {}

    def report_tables(self) -> list[str]:
        """Return the tables that only the whole report needs."""
        return []


class SmallStudy(Study):
    """A study that needs no rule, table or figure of its own.

    In its `games.py`, `rows(instance, entry)` yields each mechanism's efficiency and revenue on one
    instance, perhaps at each `level`. The workflow adds the means, paired tests and figure.
    """

    caption: ClassVar[str]
    along: ClassVar[str] = ""  # What a level is, as the label of the figure's x axis.
    y_label: ClassVar[str] = "Share of the optimal welfare"
    models: ClassVar[tuple[str, ...]] = ("EOS", "V")

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self.package = type(self).__module__.rpartition(".")[0]
        self.games: Experiment | None = None
        if self.entry:
            with self.unless_shipped():
                self.games = self._checked_experiment()
                plan.played.append(self.games)

    def _checked_experiment(self) -> Experiment:
        for name in self.entry["distributions"]:
            check_choice("distribution", name, self.config.distributions)
            if self.config.distributions[name].get("model") not in self.models:
                suited = " and ".join(self.models)
                raise PosaucError(
                    f"{name} does not suit this study, which takes the models {suited}"
                )
        shared = {key: self.entry[key] for key in ("distributions", "instances")}
        games = self.config.experiment(self.key, self.experiment() | shared)
        if games.swept or games.choose:
            raise PosaucError("it takes its size and rules from main, which must have one of each")
        return games

    def experiment(self) -> dict[str, Any]:
        """Return the entry of an experiment that has the study's instances."""
        for name in self.entry.get("mechanisms", ()):
            check_choice("mechanism", name, AUCTIONS)
        size = {key: self.entry[key] for key in SIZE_PARAMETERS}
        return size | {"mechanisms": ["wGSP"], "solvers": ["sem"]}

    def batch_files(self, games: Experiment) -> list[str]:
        folders = [folder for cell in games.cells for folder in self.plan.folders(games, cell)]
        return [f"{folder}/study.{self.key}.parquet" for folder in dict.fromkeys(folders)]

    def known_value_files(self, games: Experiment) -> list[str]:
        """Return any metrics of the same games with known values, to set beside the study's."""
        return []

    def targets(self, so_far: dict[str, Target]) -> dict[str, Target]:
        options = {"plot": "study", "along": self.along, "y_label": self.y_label}
        figure = Figure(self.key, "means", self.caption, options, ("summary.csv",))
        tables = ("games.parquet", "summary.csv", "comparisons.csv")
        target = Target(tables, {f"{self.key}-overview": figure}, f"{self.package}.section", {})
        return {self.key: target} if self.games else {}
