"""Check and complete the merged config: its solvers, then its distributions, then experiments."""

import contextlib
import importlib
import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

from posauc.auctions.rules import Rules
from posauc.runtime.errors import PosaucError, check_choice
from posauc.runtime.fingerprint import digest
from posauc.runtime.registry import LOG_DISTRIBUTION
from posauc.settings.models import MODELS
from posauc.settings.setting import Size
from posauc.solvers.registry import PURE, SEEDED, SOLVERS
from posauc.workflow.config import READING
from posauc.workflow.config.distributions import sample
from posauc.workflow.config.experiments import Experiment, expand
from posauc.workflow.config.layout import SAFE_NAME, distribution_folder
from posauc.workflow.config.schema import (
    check_path,
    check_range,
    defaults,
    model_parameters,
    validated,
)
from posauc.workflow.config.sweeps import varied_distributions

Definition = dict[str, Any]

# An experiment's name is a target and a folder, so no rule or other folder may have it.
_RESERVED = re.compile(r"all|games|logs|figures|stage_.*", re.IGNORECASE)
# A distribution has one of these sources, each with the further keys that it allows.
_SOURCES = {
    "model": ("effects",),
    "sampler": ("parameters",),
    "table": ("position_effects", *READING),
    "log": ("increment", "position_effects", *READING),
}
_LOG_DEFAULTS: Definition = {"rules": {}, "values": "middle", "allow_regret": 0}


@contextlib.contextmanager
def under(key: str) -> Iterator[None]:
    """Put the config's `key` in front of any error that is raised in this context."""
    try:
        yield
    except PosaucError as error:
        raise PosaucError(f"{key}: {error}") from None


def _merged(base: Any, changes: Any) -> Any:
    if not (isinstance(base, Mapping) and isinstance(changes, Mapping)):
        return changes
    return {**base, **{key: _merged(base.get(key), item) for key, item in changes.items()}}


def with_defaults(config: Mapping[str, Any]) -> dict[str, Any]:
    """Merge a config over the defaults as Snakemake does: dictionaries by key, and lists whole."""
    return _merged(defaults(), config)


def _check_folders(what: str, folders: Mapping[str, str]) -> None:
    """Raise if two names would share a folder on a file system that ignores case."""
    seen: dict[str, str] = {}
    for name, folder in folders.items():
        other = seen.setdefault(folder.lower(), name)
        if other != name:
            raise PosaucError(f"the {what} {other!r} and {name!r} differ only in case; rename one")


def _parameters_of_model(entry: Definition, shared: Mapping[str, Definition]) -> Definition:
    """Return the parameters of a distribution's prior and of its model.

    The entry's own values come first, then the `shared` ones, and then the model's defaults.
    """
    name = entry["model"]
    check_choice("model", name, MODELS)
    parameters = {}
    if MODELS[name].uses_prior:
        if "prior" not in entry:
            raise PosaucError("prior is missing; it must be uniform or lognormal")
        parameters = {"prior": entry["prior"], **shared.get(entry["prior"], {})}
        parameters |= {key: entry[key] for key in parameters if key in entry}
        if "decay" in parameters:
            check_range("decay", parameters["decay"])
    return parameters | model_parameters(name, shared.get(name, {}) | entry)


def _distribution(entry: Definition, shared: Mapping[str, Definition]) -> Definition:
    """Return all that a distribution's instances depend on, and nothing else."""
    sources = [key for key in _SOURCES if key in entry]
    if len(sources) != 1:
        raise PosaucError("it needs exactly one of the keys model, sampler, table and log")
    source = sources[0]
    if source in ("table", "log"):
        check_path(source, entry[source])
    definition = {key: item for key, item in entry.items() if key != "fitted_to"}
    allowed = [source, "top_value", *_SOURCES[source]]
    if source == "model":
        parameters = _parameters_of_model(entry, shared)
        definition |= parameters
        allowed += parameters
    elif source == "log":
        for key in ("increment", "position_effects"):
            if key not in entry:
                raise PosaucError(f"a log needs {key}")
        definition = _LOG_DEFAULTS | definition
        allowed += _LOG_DEFAULTS
        Rules(**definition["rules"])  # This raises if the rules are impossible.
    for key in definition:
        if key not in allowed:
            raise PosaucError(f"{key} has no effect here; the keys are {', '.join(allowed)}")
    # Jobs get it as JSON, in which a date from YAML is text.
    return json.loads(json.dumps(definition, default=str))


def _check_size(name: str, definition: Definition, size: Size, seed: int) -> None:
    """Raise unless the distribution has instances of this size."""
    if "log" in definition:
        slots = len(definition["position_effects"])
        if slots < size.slots:
            raise PosaucError(f"slots is {size.slots}, but {name} has {slots} position effects")
    elif "model" in definition:
        limit = MODELS[definition["model"]].max_bidders
        if size.bidders > limit:
            raise PosaucError(f"bidders is {size.bidders}; the limit for {name} is {limit}")
    else:  # One draw shows the faults of a user's table or sampler before any job starts.
        next(sample(name, definition, size, seed, [0]))


def _solver(name: str, entry: Definition) -> Definition:
    """Return a solver's options, with the defaults filled in."""
    check_choice("solver", name, SOLVERS)
    if name not in SEEDED and entry.get("starts", 1) > 1:
        raise PosaucError(
            f"starts is {entry['starts']}, but {name} gives the same result each time"
        )
    if name in PURE and entry.get("games", "all") != "all":
        raise PosaucError(f"games must be all, since {name} decides where the others are needed")
    if "medians" in entry and name != "extremes":
        raise PosaucError("medians has no effect here; it is for extremes")
    games = "all" if name in PURE else "needed"
    return {"starts": 1, "stop_at_first": True, "games": games} | entry


class Config:
    """A checked config has its raw `entries`, and its solvers, distributions and experiments."""

    def __init__(self, config: Mapping[str, Any]) -> None:
        self.entries = validated(config)
        self.seed: int = self.entries["seed"]
        check_path("results", self.entries["results"])
        self.solvers: dict[str, Definition] = {}  # These are options, by the name of their files.
        self.distributions: dict[str, Definition] = {}
        self.keywords: dict[str, int] = {}  # This counts the keywords of each log.
        self.experiments: dict[str, Experiment] = {}
        for name, entry in self.entries["solvers"].items():
            with under(f"solvers.{name}"):
                self.solvers[name] = _solver(name, entry)
        distributions = self.entries["distributions"]
        for name, entry in distributions.items():
            with under(f"distributions.{name}"):
                check_choice("distribution", entry.get("fitted_to", name), distributions)
                self.distributions[name] = _distribution(entry, self.entries["parameters"])
                if "log" in entry:
                    logs = importlib.import_module(LOG_DISTRIBUTION)
                    self.keywords[name] = logs.count_keywords(self.distributions[name])
        for name, entry in self.entries["experiments"].items():
            with under(f"experiments.{name}"):
                self.experiments[name] = self.experiment(name, entry)
        _check_folders("experiments", {name: name for name in self.experiments})
        _check_folders("distributions", {name: distribution_folder(name) for name in distributions})

    def experiment(self, name: str, entry: Mapping[str, Any]) -> Experiment:
        """Check and expand an experiment's entry, which may also be one that a study makes up."""
        if not SAFE_NAME.fullmatch(name) or _RESERVED.fullmatch(name):
            raise PosaucError(
                "the name is a target and a folder, so it takes letters, digits, - and _ only, "
                "and cannot be all, games, logs or figures, or start with stage_"
            )
        experiment = expand(name, entry, self.entries)
        if "vary" in entry:
            if name not in self.entries["experiments"]:
                raise PosaucError("only an entry of experiments can have vary")
            with under("vary"):
                self._add_varied(experiment.entry)
        for distribution, size in dict.fromkeys(cell[:2] for cell in experiment.cells):
            _check_size(distribution, self.distributions[distribution], size, self.seed)
            has_money = "top_value" in self.distributions[distribution]
            if experiment.entry.get("unit") == "money" and not has_money:
                raise PosaucError(f"unit is money, so {distribution} needs a top_value")
        file_names = {}
        changes = dict(experiment.entry.get("solver_options", {}))
        if "accepted_regret" in entry:
            accepted = {"accepted_regret": entry["accepted_regret"]}
            for solver in set(experiment.solvers) - {*PURE, "envelope"}:
                changes[solver] = changes.get(solver, {}) | accepted
        for solver, options in changes.items():
            with under(f"solver_options.{solver}"):
                file_names[solver] = self._add_solver(solver, options)
        used = [file_names.get(solver, solver) for solver in experiment.solvers]
        return replace(experiment, solver_options={name: self.solvers[name] for name in used})

    def _add_varied(self, experiment: Mapping[str, Any]) -> None:
        """Record a distribution for each point of `vary`, with the random draws of its base."""
        for name, (base, changes, _) in varied_distributions(experiment).items():
            entry = self.entries["distributions"][base]
            if name in self.entries["distributions"]:
                raise PosaucError(f"the distribution {name!r} has the name of a point; rename it")
            if "log" in entry:
                raise PosaucError(f"{base} is a log, which has no random draws to share")
            if "sampler" in entry:
                changes = {"parameters": entry.get("parameters", {}) | changes}
            checked = validated(self.entries | {"distributions": {base: entry | changes}})
            definition = _distribution(checked["distributions"][base], self.entries["parameters"])
            self.distributions[name] = definition | {"draws_of": base}

    def _add_solver(self, solver: str, options: Definition) -> str:
        """Record a solver with an experiment's options, and return the name of its files.

        The name has a hash of what differs from the shared options, so equal options share files.
        """
        check_choice("solver", solver, SOLVERS)
        shared = self.solvers[solver]
        changes = {key: value for key, value in options.items() if value != shared.get(key)}
        if not changes:
            return solver
        name = f"{solver}.{digest(json.dumps(changes, sort_keys=True))[:8]}"
        self.solvers[name] = _solver(solver, shared | changes)
        return name

    def instances(self, experiment: Experiment, distribution: str) -> int:
        """Return the number of instances to draw. A log has only one for each keyword."""
        return min(experiment.instances, self.keywords.get(distribution, experiment.instances))

    @cached_property
    def facts(self) -> dict[str, Any]:
        """Return the settings that stored files remember of the jobs before them."""
        facts: dict[str, Any] = {"seed": self.seed}
        facts |= {f"distributions.{name}": entry for name, entry in self.distributions.items()}
        return facts | {f"solvers.{name}": entry for name, entry in self.solvers.items()}

    @property
    def fitted(self) -> dict[str, str]:
        """Map each distribution that was fitted to published rows to the name on those rows."""
        entries = self.entries["distributions"].items()
        return {name: entry["fitted_to"] for name, entry in entries if "fitted_to" in entry}
