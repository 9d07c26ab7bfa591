"""What the Snakefile does around the jobs: plan, check stored files, lock, serve, and sign off."""

import contextlib
import errno
import fcntl
import os
import socket
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NoReturn

from posauc.errors import PosaucError
from posauc.pipeline import client, progress
from posauc.pipeline.plan import REPLICATION, Plan
from posauc.storage.stamps import check_file
from posauc.study.study import Study

# The variables keep this machine's paths out of what Snakemake compares between runs.
COMMAND = '"$POSAUC_PYTHON" -S "$POSAUC_CLIENT" {log:q} {output:q} <<< {params.request:q}'
_SHOWN_FAULTS = 20

_held: list[Any] = []  # The lock and the server, which last as long as this process.


def _stop(message: str) -> NoReturn:
    print(f"posauc: {message}", file=sys.stderr, flush=True)
    os._exit(1)  # Snakemake would answer any exception with a traceback.


def stored_faults(plan: Plan) -> list[str]:
    """What is wrong with the files that look finished."""
    files = [
        *plan.results.glob("games/*/*/*/*.parquet"),
        *plan.results.glob("games/*/*/*/*/*.parquet"),
    ]
    files += [plan.results / name for name in ("claims.csv", "report.html", *REPLICATION)]
    for name in plan.study.experiments:
        files += [*map(Path, plan.targets(name)), *plan.results.glob(f"{name}/chosen/*.parquet")]
    faults = []
    for file in dict.fromkeys(files):
        try:
            check_file(file)
        except PosaucError as error:
            faults.append(str(error))
    return faults


def _uses_conda(workflow: Any) -> bool:
    return any(method.name == "CONDA" for method in workflow.deployment_settings.deployment_method)


def prepare(config: Mapping[str, Any], workflow: Any) -> Plan:
    os.environ["POSAUC_PYTHON"] = "python" if _uses_conda(workflow) else sys.executable
    os.environ["POSAUC_CLIENT"] = client.__file__
    os.environ.pop(client.SERVER_VARIABLE, None)
    try:
        plan = Plan(Study(config))
    except PosaucError as error:
        _stop(f"config: {error}")
    if workflow.is_main_process and (faults := stored_faults(plan)):
        more = [f"and {len(faults) - _SHOWN_FAULTS} more"] * (len(faults) > _SHOWN_FAULTS)
        _stop("\nposauc: ".join(faults[:_SHOWN_FAULTS] + more))
    return plan


def _lock(results: Path) -> None:
    """Unlike Snakemake's own lock, this one ends with the process, so a killed run can resume."""
    try:
        results.mkdir(parents=True, exist_ok=True)
        _held.append((results / ".lock").open("w"))
        fcntl.flock(_held[-1], fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        _stop(f"another run is writing to {results}; wait for it, or set another results folder")
    except OSError as error:
        if error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
            _stop(f"{results}: cannot write there ({error.strerror})")


def _serve() -> None:
    """If this fails, each job starts its own interpreter."""
    with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX) as listener:
        address = os.path.join(tempfile.mkdtemp(prefix="posauc-"), "jobs")
        listener.bind(address)
        listener.listen(socket.SOMAXCONN)
        command = [*client.python_command("posauc.pipeline.server"), str(listener.fileno())]
        _held.append(subprocess.Popen(command, stdin=subprocess.PIPE, pass_fds=[listener.fileno()]))
        os.environ[client.SERVER_VARIABLE] = address


def begin(plan: Plan, workflow: Any) -> None:
    _lock(plan.results)
    if not (workflow.output_settings.verbose or workflow.output_settings.printshellcmds):
        progress.show_briefly()
    limiter = workflow.scheduler.job_rate_limiter
    if workflow.local_exec and limiter and limiter.max_jobs >= 100 * limiter.timespan:
        # The default limit never binds here, but gives each finished job a timer that wakes the
        # scheduler every second from then on. In a long run, those take a quarter of a core.
        workflow.scheduler.job_rate_limiter = None
    # A fork without an exec is safe on Linux alone; macOS's own libraries forbid it.
    if workflow.local_exec and not _uses_conda(workflow) and sys.platform == "linux":
        _serve()


def farewell(plan: Plan, workflow: Any) -> str:
    rules = {job.rule.name for job in workflow.dag.jobs}
    places = [f"{name}/" for name in plan.study.experiments if name in rules]
    places += ["figures/"] * ("stage_figure" in rules) + ["report.html"] * ("stage_page" in rules)
    inside = f" (see {', '.join(places)})" if places else ""
    return f"Results are in {plan.results.resolve()}{inside}"
