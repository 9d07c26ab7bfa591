"""What a study is. Its folder's `plan.py` defines `STUDY`, a subclass of one of these."""

import contextlib
from collections.abc import Collection, Iterator
from typing import Any, ClassVar, NamedTuple

from posauc.auctions.mechanisms import AUCTIONS
from posauc.metrics.names import SIZE_PARAMETERS
from posauc.plots.captions import BANDS, WHISKERS
from posauc.runtime.errors import PosaucError, check_choice
from posauc.workflow.config.config import under
from posauc.workflow.config.experiments import Experiment
from posauc.workflow.config.schema import defaults
from posauc.workflow.planning.plan import Plan

GATHERED = ("games.parquet", "vcg.parquet")


class Figure(NamedTuple):
    """`kind` names its module, `options` are that one's arguments, and `tables` its inputs."""

    experiment: str
    kind: str
    caption: str
    options: dict[str, Any]
    tables: tuple[str, ...] = GATHERED


class Target(NamedTuple):
    """Its `tables` are in the folder of its name. The module `section` writes its part of the
    report, with `options`. With a `page` among its tables, it gets no report of its own.
    """

    tables: tuple[str, ...]
    figures: dict[str, Figure]
    section: str
    options: dict[str, Any]
    page: str | None = None


def overview(experiment: str, swept: Collection[str]) -> Figure:
    title = f"Mechanisms by {' and '.join(swept) or 'distribution'}.".replace("_", " ")
    if len(swept) == 1 and not {"ties", "rounding", "reserve_kind"} & set(swept):
        return Figure(experiment, "sweep", f"{title} {BANDS}", {"swept": list(swept)})
    return Figure(experiment, "bars", f"{title} {WHISKERS}", {"swept": list(swept)})


class Study:
    """Making one checks its `entry` of the config. Its rules take their settings from it."""

    key: ClassVar[str] = ""  # of that entry, and the name of its target

    def __init__(self, plan: Plan) -> None:
        self.plan, self.config = plan, plan.config
        # A user's own experiment of the same name keeps it.
        taken = self.key in self.config.experiments
        self.entry: dict[str, Any] = {} if taken else self.config.entries.get(self.key, {})
        self.folder = plan.path(self.key if self.entry else f".unused/{self.key}")

    @contextlib.contextmanager
    def unless_shipped(self, *keys: str) -> Iterator[None]:
        """A change elsewhere can leave a shipped part of the entry without a meaning. That must not
        stop the run, so a fault counts only where the user changed that part.
        """
        own, usual = self.entry, defaults()[self.key]
        for key in keys:
            own, usual = own[key], (usual or {}).get(key)
        with (
            contextlib.suppress(*[PosaucError] * (own == usual)),
            under(".".join([self.key, *keys])),
        ):
            yield

    def targets(self, so_far: dict[str, Target]) -> dict[str, Target]:
        """Those that it adds, or changes."""
        return {}

    def report_tables(self) -> list[str]:
        """Those that only the whole report has."""
        return []


class BatchStudy(Study):
    """A study whose own stage writes, for each batch, each game's efficiency and revenue under
    each mechanism. Their means and paired tests need no more code.
    """

    caption: ClassVar[str]
    models: ClassVar[tuple[str, ...]] = ("EOS", "V")

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self.games: Experiment | None = None
        with self.unless_shipped() if self.entry else contextlib.nullcontext():
            self.games = self._games() if self.entry else None
        plan.played += filter(None, [self.games])

    def _games(self) -> Experiment:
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
        """The entry of an experiment that has its instances."""
        raise NotImplementedError

    def batch_files(self, games: Experiment) -> list[str]:
        raise NotImplementedError

    def known_value_files(self, games: Experiment) -> list[str]:
        """Metrics of the paper's games, to set beside its own."""
        return []

    @property
    def package(self) -> str:
        return type(self).__module__.rpartition(".")[0]

    def figure(self) -> tuple[str, str, dict[str, Any]]:
        return self.key.replace("-", "_"), self.caption, {}

    def targets(self, so_far: dict[str, Target]) -> dict[str, Target]:
        figure = Figure(self.key, *self.figure(), ("summary.csv",))
        tables = ("games.parquet", "summary.csv", "comparisons.csv")
        target = Target(tables, {f"{self.key}-overview": figure}, f"{self.package}.section", {})
        return {self.key: target} if self.games else {}


class SmallStudy(BatchStudy):
    """One that needs no rule or figure of its own. In its `games.py`, `rows(setting, entry, rng)`
    yields each mechanism's efficiency and revenue on an instance, perhaps at each `level`.
    """

    along: ClassVar[str] = ""  # what a level is

    def experiment(self) -> dict[str, Any]:
        for name in self.entry.get("mechanisms", ()):
            check_choice("mechanism", name, AUCTIONS)
        size = {key: self.entry[key] for key in SIZE_PARAMETERS}
        return size | {"mechanisms": ["wGSP"], "solvers": ["sem"]}

    def batch_files(self, games: Experiment) -> list[str]:
        folders = [folder for cell in games.cells for folder in self.plan.folders(games, cell)]
        return [f"{folder}/study.{self.key}.parquet" for folder in folders]

    def figure(self) -> tuple[str, str, dict[str, Any]]:
        return "levels", self.caption, {"along": self.along}
