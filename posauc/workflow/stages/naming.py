"""The code behind a job, and the settings that the files after it should remember."""

from collections.abc import Mapping
from functools import cache
from typing import Any

from posauc.runtime.errors import PosaucError
from posauc.runtime.fingerprint import source_of
from posauc.runtime.registry import LOG_DISTRIBUTION, STUDIES
from posauc.solvers.naming import solver_module

_SHARED = {"stage": "stages", "table": "analysis", "figure": "report.figures"}


@cache
def module_of(kind: str, name: str) -> str:
    """A stage, table or figure: the workflow's own, or a study's `KIND_NAME.py`."""
    if source_of(shared := f"posauc.workflow.{_SHARED[kind]}.{name}").exists():
        return shared
    for package in STUDIES.values():
        if source_of(f"{package}.{kind}_{name}").exists():
            return f"{package}.{kind}_{name}"
    raise PosaucError(f"there is no {kind} {name!r}")


def modules_of(stage: str, settings: Mapping[str, Any]) -> list[str]:
    """The stage's module, and those that it imports by name."""
    named = sorted({own["module"] for own in settings.get("sections", {}).values()})
    if stage == "solve":
        named.append(solver_module(settings["solver"]))
    elif stage == "instances" and "log" in settings["definition"]:
        named.append(LOG_DISTRIBUTION)
    elif stage == "batch":
        named.append(settings["module"])
    elif stage in ("table", "figure"):
        named.append(module_of(stage, settings["table" if stage == "table" else "kind"]))
    return [module_of("stage", stage), *named]


def facts_in(stage: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    """With the keys of `Study.facts`."""
    facts = {"seed": settings["seed"]} if "seed" in settings else {}
    if stage == "instances":
        facts[f"distributions.{settings['distribution']}"] = settings["definition"]
    elif stage == "solve":
        facts[f"solvers.{settings['solver']}"] = settings["options"]
    return facts
