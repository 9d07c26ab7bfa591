"""Hold all that posauc needs of Snakemake beyond its documentation.

That is what kind of run this is, one setting and two repairs. If a release of Snakemake drops one
of these attributes, the run is taken as a plain one, and a test in tests/workflow fails.
"""

import _thread
import contextlib
from collections.abc import Callable
from functools import cache
from typing import Any

# Each question has a function that reads the answer from the workflow, and a plain run's answer.
_PLAIN_RUN: dict[str, tuple[Callable[[Any], Any], Any]] = {
    "is_main": (lambda w: w.is_main_process, True),
    "runs_jobs": (lambda w: w.executor_plugin is not None and not w.dryrun, True),
    "is_local": (lambda w: w.local_exec, True),
    "touches": (lambda w: w.touch, False),
    "forces": (
        lambda w: any(
            getattr(w.dag_settings, f"force{what}") for what in ("all", "run", "targets")
        ),
        False,
    ),
    "follows_time_alone": (
        lambda w: {t.name for t in w.dag_settings.rerun_triggers} == {"MTIME"},
        False,
    ),
    "targets": (lambda w: set(w.dag_settings.targets), set()),
    # Without those that --until, --omit-from or --batch leave for another run.
    "outputs": (lambda w: {str(file) for job in w.dag.jobs for file in job.output}, None),
    "uses_conda": (
        lambda w: any(m.name == "CONDA" for m in w.deployment_settings.deployment_method),
        False,
    ),
    # What a module's `prefix:` makes of a relative path.
    "prefix": (lambda w: str(w.modifier.path_modifier.modify("_", "output"))[:-1], ""),
}


def ask(workflow: Any, question: str) -> Any:
    """Answer one of the questions in `_PLAIN_RUN` about this run."""
    read, usual = _PLAIN_RUN[question]
    try:
        return read(workflow)
    except (AttributeError, TypeError):
        return usual


def lift_default_rate_limit(workflow: Any) -> None:
    """Remove the limit on jobs per second, unless the user has set one.

    Snakemake's API has none, but its command line cannot say so. Under a limit, each job leaves a
    timer that wakes the scheduler every second, and a thousand of them take a whole core.
    """
    with contextlib.suppress(AttributeError):
        limit = workflow.scheduling_settings.max_jobs_per_timespan
        if (limit.max_jobs, limit.timespan) == (100, 1):
            workflow.scheduling_settings.max_jobs_per_timespan = None


@cache
def prevent_deadlock_on_sigterm() -> None:
    """Move Snakemake's handler of SIGTERM to a thread of its own.

    The handler takes locks that the thread it interrupts may hold. `_thread` starts a thread
    without taking a lock, as `threading` would.
    """
    with contextlib.suppress(ImportError, AttributeError):
        from snakemake.scheduling.job_scheduler import JobScheduler

        usual = JobScheduler.exit_gracefully

        def exit_gracefully(scheduler: Any, *_signal: Any) -> None:
            scheduler._user_kill = "graceful"  # At once, before a killed job counts as a failure.
            _thread.start_new_thread(usual, (scheduler,))

        JobScheduler.exit_gracefully = exit_gracefully


@cache
def keep_causes_of_groups() -> None:
    """Log why an executor refused a group of jobs, which Snakemake would drop."""
    with contextlib.suppress(ImportError, AttributeError):
        from snakemake.jobs import GroupJob

        usual = GroupJob.log_error

        def log_error(group: Any, msg: str | None = None, *more: Any, **named: Any) -> None:
            if msg and ("sbatch" in msg or "Error submitting jobscript" in msg):
                next(iter(group.jobs)).log_error(msg)
            usual(group, msg, *more, **named)

        GroupJob.log_error = log_error
