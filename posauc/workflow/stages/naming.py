"""Name the code behind a job, and the settings that the files after it should remember."""

from collections.abc import Mapping
from functools import cache
from typing import Any

from posauc.runtime.errors import PosaucError
from posauc.runtime.fingerprint import source_of
from posauc.runtime.registry import LOG_DISTRIBUTION, STUDIES
from posauc.solvers import solver_module

_SHARED = {"stage": "stages", "table": "analysis", "figure": "report.figures"}
# A metrics job shares these modules with `solve`, and depends on one only if it has that setting.
METRICS_CODE = {"concept": "posauc.markets.concepts", "encoding": "posauc.markets.bid_cap"}


@cache
def module_of(kind: str, name: str) -> str:
    """Return the module of a stage, table or figure: the workflow's, or a study's `KIND_NAME`."""
    shared = f"posauc.workflow.{_SHARED[kind]}.{name}"
    if source_of(shared).exists():
        return shared
    for package in STUDIES.values():
        if source_of(f"{package}.{kind}_{name}").exists():
            return f"{package}.{kind}_{name}"
    raise PosaucError(f"there is no {kind} {name!r}")


def modules_of(stage: str, settings: Mapping[str, Any]) -> list[str]:
    """Return the stage's module, followed by the code that the job's settings select."""
    named = sorted({section["module"] for section in settings.get("sections", {}).values()})
    if stage == "solve":
        named.append(solver_module(settings["solver"]))
    elif stage == "instances":
        # Of all the valuation models, only the one in use counts. A table or a sampler uses none.
        named.append(f"posauc.settings.models:{settings['definition'].get('model', '')}")
        if "log" in settings["definition"]:
            named.append(LOG_DISTRIBUTION)
    elif stage == "metrics":
        named += [module for setting, module in METRICS_CODE.items() if setting in settings]
    elif stage == "batch":
        named.append(settings["module"])
    elif stage in ("table", "figure"):
        named.append(module_of(stage, settings["table" if stage == "table" else "kind"]))
    return [module_of("stage", stage), *named]


def facts_in(stage: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of a job's settings that later files remember, keyed as in `Config.facts`."""
    facts = {"seed": settings["seed"]} if "seed" in settings else {}
    if stage == "instances":
        facts[f"distributions.{settings['distribution']}"] = settings["definition"]
    elif stage == "solve":
        facts[f"solvers.{settings['solver']}{settings.get('tag', '')}"] = settings["options"]
    return facts
