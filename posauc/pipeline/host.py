"""All that posauc asks of Snakemake beyond its documentation: what kind of run this is.

It only reads. If a release of Snakemake drops one of these attributes, the answer is that of a
plain run, and tests/workflow/test_ordinary.py fails.
"""

from collections.abc import Callable
from typing import Any

_PLAIN_RUN: dict[str, tuple[Callable[[Any], Any], Any]] = {
    "is_main": (lambda w: w.is_main_process, True),
    "runs_jobs": (lambda w: w.executor_plugin is not None and not w.dryrun, True),
    "is_local": (lambda w: w.local_exec, True),
    "touches": (lambda w: w.touch, False),
    "forces": (
        lambda w: any(getattr(w.dag_settings, f"force{x}") for x in ("all", "run", "targets")),
        False,
    ),
    "follows_time_alone": (
        lambda w: {t.name for t in w.dag_settings.rerun_triggers} == {"MTIME"},
        False,
    ),
    "targets": (lambda w: set(w.dag_settings.targets), set()),
    "uses_conda": (
        lambda w: any(m.name == "CONDA" for m in w.deployment_settings.deployment_method),
        False,
    ),
    # What a module's `prefix:` makes of a relative path.
    "prefix": (lambda w: str(w.modifier.path_modifier.modify("_", "output"))[:-1], ""),
}


def ask(workflow: Any, question: str) -> Any:
    read, usual = _PLAIN_RUN[question]
    try:
        return read(workflow)
    except (AttributeError, TypeError):
        return usual
