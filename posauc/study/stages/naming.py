"""The code behind a job, and the settings that the files after it should remember."""

from collections.abc import Mapping
from typing import Any

from posauc.solvers.naming import solver_module

_PAPERS_TABLES = ("selection_bias",)


def table_module(table: str) -> str:
    return f"posauc.study.{'paper' if table in _PAPERS_TABLES else 'analysis'}.{table}"


def modules_of(stage: str, settings: Mapping[str, Any]) -> list[str]:
    """The stage's module, and those that it imports by name."""
    named = [solver_module(name) for name in settings.get("uses", ())]
    if stage == "solve":
        named.append(solver_module(settings["solver"]))
    elif stage == "table":
        named.append(table_module(settings["table"]))
    elif stage == "figure":
        named.append(f"posauc.study.report.figures.{settings['kind']}")
    return [f"posauc.study.stages.{stage}", *named]


def facts_in(stage: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    """With the keys of `Study.facts`."""
    facts = {"seed": settings["seed"]} if "seed" in settings else {}
    if stage == "instances":
        facts[f"distributions.{settings['distribution']}"] = settings["definition"]
    elif stage == "solve":
        facts[f"solvers.{settings['solver']}"] = settings["options"]
    return facts
