"""The merged config, checked and completed."""

import contextlib
import importlib
import re
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

from posauc.runtime.errors import PosaucError, check_choice
from posauc.runtime.registry import LOG_DISTRIBUTION
from posauc.workflow.config import definitions
from posauc.workflow.config.experiments import Experiment, expand
from posauc.workflow.config.layout import distribution_folder
from posauc.workflow.config.schema import check_path, defaults, validated

# An experiment's name is a target and a folder, so no rule or other folder may have it.
_RESERVED = re.compile(r"all|games|logs|figures|stage_.*", re.IGNORECASE)


@contextlib.contextmanager
def under(key: str) -> Iterator[None]:
    try:
        yield
    except PosaucError as error:
        raise PosaucError(f"{key}: {error}") from None


def _check_folders(what: str, folders: Mapping[str, str]) -> None:
    seen: dict[str, str] = {}
    for name, folder in folders.items():
        if (other := seen.setdefault(folder.lower(), name)) != name:
            raise PosaucError(f"the {what} {other!r} and {name!r} differ only in case; rename one")


def _merged(base: Any, changes: Any) -> Any:
    if not (isinstance(base, Mapping) and isinstance(changes, Mapping)):
        return changes
    return {**base, **{key: _merged(base.get(key), item) for key, item in changes.items()}}


def with_defaults(config: Mapping[str, Any]) -> dict[str, Any]:
    """Merged over the defaults as Snakemake merges: dictionaries by key, and lists whole."""
    return _merged(defaults(), config)


class Config:
    def __init__(self, config: Mapping[str, Any]) -> None:
        self.entries = validated(config)
        self.seed: int = self.entries["seed"]
        check_path("results", self.entries["results"])
        self.solvers, self.distributions = {}, {}
        self.keywords: dict[str, int] = {}
        self.experiments: dict[str, Experiment] = {}
        for name, entry in self.entries["solvers"].items():
            with under(f"solvers.{name}"):
                self.solvers[name] = definitions.solver(name, entry)
        for name, entry in self.entries["distributions"].items():
            with under(f"distributions.{name}"):
                check_choice(
                    "distribution", entry.get("fitted_to", name), self.entries["distributions"]
                )
                self.distributions[name] = definitions.distribution(
                    entry, self.entries["parameters"]
                )
                if "log" in entry:
                    logs = importlib.import_module(LOG_DISTRIBUTION)
                    self.keywords[name] = logs.count_keywords(self.distributions[name])
        for name in self.entries["experiments"]:
            with under(f"experiments.{name}"):
                self.experiments[name] = self.experiment(name, self.entries["experiments"][name])
        _check_folders("experiments", {name: name for name in self.experiments})
        _check_folders("distributions", {n: distribution_folder(n) for n in self.distributions})

    def instances(self, experiment: Experiment, distribution: str) -> int:
        """A log has one for each keyword, so it may have fewer."""
        if distribution not in self.keywords:
            return experiment.instances
        return min(experiment.instances, self.keywords[distribution])

    @cached_property
    def facts(self) -> dict[str, Any]:
        """What files remember of the jobs before them."""
        named = {"distributions": self.distributions, "solvers": self.solvers}
        found = {
            f"{kind}.{name}": own for kind, each in named.items() for name, own in each.items()
        }
        return {"seed": self.seed} | found

    def experiment(self, name: str, entry: Mapping[str, Any]) -> Experiment:
        if not re.fullmatch(r"[A-Za-z0-9][\w-]{0,60}", name, re.ASCII) or _RESERVED.fullmatch(name):
            raise PosaucError(
                "the name is a target and a folder, so it takes letters, digits, - and _ only, "
                "and cannot be all, games, logs or figures, or start with stage_"
            )
        experiment = expand(name, entry, self.entries)
        for distribution, size in dict.fromkeys(cell[:2] for cell in experiment.cells):
            definitions.check_size(distribution, self.distributions[distribution], size, self.seed)
        return experiment

    @property
    def fitted(self) -> dict[str, str]:
        """Each distribution that was fitted to published rows, and whose rows those are."""
        entries = self.entries["distributions"]
        return {name: e["fitted_to"] for name, e in entries.items() if "fitted_to" in e}
