# Defaults come from config/config.yaml, which Session merges in, so a module gets them too.
import json
import re
from functools import partial

from posauc.workflow.pipeline.session import CHANGED, Session, recipe
from posauc.runtime.fingerprint import PACKAGE
from posauc.solvers.registry import SOLVERS
from posauc.runtime.fingerprint import WORKFLOW
from posauc.workflow.planning.resources import memory_mb, minutes, urgency

session = Session(config, workflow)
plan, targets = session.plan, session.targets

RESULTS = plan.path()
LOGS = f"{RESULTS}/logs"
GAMES = "games/{distribution}/n{bidders}-m{slots}-k{increments}/{first}-{stop}"
BATCH = f"{RESULTS}/{GAMES}"
AUCTION = f"{BATCH}/{{auction}}"
EXPERIMENT = f"{RESULTS}/{{experiment}}"
CAPTIONS = WORKFLOW / "workflow" / "captions"
ENVIRONMENT = str(WORKFLOW / "envs" / "conda.yaml")


def stage(arguments):
    """Return a rule's command, which does what `python -m posauc.stages` does by hand."""
    measured = "POSAUC_BENCHMARK=${{POSAUC_BENCHMARK:-{bench_iteration}}}"
    rest = "--to {output:q} --with {params.settings:q} --log {log:q}"
    return " ".join([measured, "{params.command}", arguments, rest])


def no_settings(wildcards):
    return {}


class Job:
    """A job has a stage, the settings that wildcards give it, and the user's files that it reads."""

    def __init__(self, name, settings=no_settings, sources=None):
        self.stage, self.settings, self.sources = name, settings, sources
        self.known = {}
        # Snakemake compares the recipe between runs, but not a parameter that takes `output`.
        self.params = {
            "recipe": lambda wildcards: self.described(wildcards)[0],
            "command": lambda wildcards, output: session.command,
            "settings": lambda wildcards, output: self.described(wildcards)[1],
        }

    def described(self, wildcards):
        """Return the job's recipe, and its settings as words of a command line."""
        key = tuple(wildcards)
        if key not in self.known:
            settings = self.settings(wildcards)
            words = [f"{name}={json.dumps(value)}" for name, value in settings.items()]
            self.known[key] = recipe(self.stage, settings), words
        return self.known[key]

    def changed(self, *outputs):
        """Return an input that counts as new if one of `outputs` is out of date."""

        def marker(wildcards):
            files = [output.format_map(dict(wildcards.items())) for output in outputs]
            sources = self.sources(wildcards) if self.sources else []
            stale = session.is_stale(files, self.stage, self.settings(wildcards), sources)
            return local(CHANGED) if stale else ancient(local(CHANGED))

        return marker


def runtime(wildcards, attempt, rulename):
    return minutes(plan.config, wildcards, attempt, rulename)


def one_of(names):
    return "|".join(map(re.escape, names))


def solver_files(names_of):
    """Return an input function for the solvers' files that `names_of(wildcards)` lists."""

    def files(wildcards):
        folder = AUCTION.format_map(dict(wildcards.items()))
        return [f"{folder}/{name}.parquet" for name in names_of(wildcards)]

    return files


def figure_caption(wildcards):
    return targets.figures[wildcards.figure].caption


def figure_labels(wildcards):
    return {"figure": wildcards.figure}


COSTS = {"mem_mb": memory_mb, "runtime": runtime}


wildcard_constraints:
    distribution=r"[\w.-]+",
    auction=r"[\w.-]+",
    bidders=r"\d+",
    slots=r"\d+",
    increments=r"\d+",
    first=r"\d+",
    stop=r"\d+",
    reserve=r"(\.\d+\.[a-z-]+)?",
    tag=r"(\.[0-9a-f]{8})?",
    after=r"(\.after-[a-z]+(\.[0-9a-f]{8})?)*",
    solvers=r"[\w.+-]+",
    strategy=r"[a-z0-9-]+",
    experiment=one_of(plan.config.experiments),
    extension=one_of(targets.batch_studies or [".unused"]),
    mechanism=r"\w+",
    section=one_of(targets.all),
    figure=one_of(targets.figures),
    table=one_of(targets.tables),
