import re
from functools import partial

from posauc.pipeline import session
from posauc.pipeline.plan import REPLICATION
from posauc.study.resources import memory_mb, minutes
from posauc.report.catalogue import TABLES
from posauc.solvers.registry import SOLVERS

plan = session.prepare(config, workflow)

RESULTS = plan.path()
BATCH = "games/{distribution}/n{bidders}-m{slots}-k{increments}/{first}-{stop}"
ENVIRONMENT = f"{workflow.basedir}/envs/conda.yaml"


def one_of(names):
    return "|".join(map(re.escape, names))


def inputs_of(describe):
    return lambda wildcards: describe(wildcards).inputs


def request_of(describe):
    return lambda wildcards: describe(wildcards).request


def runtime(wildcards, attempt, rulename):
    return minutes(plan.study, wildcards, attempt, rulename)


def figure_caption(wildcards):
    return plan.figures[wildcards.figure].caption


def figure_labels(wildcards):
    return {"figure": wildcards.figure}


wildcard_constraints:
    distribution=r"[\w.-]+",
    auction=r"[\w.-]+",
    bidders=r"\d+",
    slots=r"\d+",
    increments=r"\d+",
    first=r"\d+",
    stop=r"\d+",
    scope=r"(\.all)?",
    solvers=r"[\w+-]+",
    experiment=one_of(plan.study.experiments),
    figure=one_of(plan.figures),
    table=one_of(TABLES),
