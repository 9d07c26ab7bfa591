"""The merged config, checked and completed."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from typing import Any

from posauc.errors import PosaucError, check_choice
from posauc.study import definitions
from posauc.study.experiments import Experiment, expand
from posauc.study.layout import distribution_folder
from posauc.study.schema import validated

# An experiment's name is a target and a folder, so no rule or other folder may have it.
_RESERVED = re.compile(r"all|games|logs|figures|stage_.*", re.IGNORECASE)


@contextlib.contextmanager
def _under(key: str) -> Iterator[None]:
    try:
        yield
    except PosaucError as error:
        raise PosaucError(f"{key}: {error}") from None


def _check_folders(what: str, folders: Mapping[str, str]) -> None:
    seen: dict[str, str] = {}
    for name, folder in folders.items():
        if (other := seen.setdefault(folder.lower(), name)) != name:
            raise PosaucError(f"the {what} {other!r} and {name!r} differ only in case; rename one")


class Study:
    def __init__(self, config: Mapping[str, Any]) -> None:
        self.config = validated(config)
        self.seed: int = self.config["seed"]
        if re.search(r"[{}\n]", self.config["results"]):
            raise PosaucError(f"results is {self.config['results']!r}; it cannot hold braces")
        self.solvers, self.distributions = {}, {}
        self.experiments: dict[str, Experiment] = {}
        for name, entry in self.config["solvers"].items():
            with _under(f"solvers.{name}"):
                self.solvers[name] = definitions.solver(name, entry)
        for name, entry in self.config["distributions"].items():
            with _under(f"distributions.{name}"):
                check_choice(
                    "distribution", entry.get("fitted_to", name), self.config["distributions"]
                )
                self.distributions[name] = definitions.distribution(
                    entry, self.config["parameters"]
                )
        for name in self.config["experiments"]:
            with _under(f"experiments.{name}"):
                self.experiments[name] = self._experiment(name)
        with _under("run"):
            for name in self.config["run"]:
                check_choice("experiment", name, self.experiments)
        _check_folders("experiments", {name: name for name in self.experiments})
        _check_folders("distributions", {n: distribution_folder(n) for n in self.distributions})

    def _experiment(self, name: str) -> Experiment:
        if not re.fullmatch(r"[A-Za-z0-9][\w-]{0,60}", name, re.ASCII) or _RESERVED.fullmatch(name):
            raise PosaucError(
                "the name is a target and a folder, so it takes letters, digits, - and _ only, "
                "and cannot be all, games, logs or figures, or start with stage_"
            )
        experiment = expand(name, self.config)
        for distribution, size in dict.fromkeys(cell[:2] for cell in experiment.cells):
            definitions.check_size(distribution, self.distributions[distribution], size, self.seed)
        return experiment

    @property
    def fitted(self) -> dict[str, str]:
        """Each distribution that was fitted to published rows, and whose rows those are."""
        entries = self.config["distributions"]
        return {name: e["fitted_to"] for name, e in entries.items() if "fitted_to" in e}
