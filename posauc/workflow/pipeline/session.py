"""Do what Snakemake cannot do itself: judge stored files by their origin, lock, and serve jobs."""

import contextlib
import errno
import json
import os
import shlex
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import IO, Any

from filelock import FileLock, Timeout

from posauc.runtime.errors import PosaucError
from posauc.runtime.fingerprint import code_hash, digest
from posauc.runtime.progress import is_calm
from posauc.runtime.threads import collect_seldom
from posauc.workflow.config.config import Config, with_defaults
from posauc.workflow.pipeline.host import (
    ask,
    keep_causes_of_groups,
    lift_default_rate_limit,
    prevent_deadlock_on_sigterm,
)
from posauc.workflow.pipeline.launch import python_command
from posauc.workflow.planning.freshness import is_kept, origin_of, other_libraries, why_stale
from posauc.workflow.planning.plan import Plan
from posauc.workflow.planning.targets import Targets
from posauc.workflow.stages.naming import modules_of
from posauc.workflow.storage.stamps import stored_faults

# Every job has this input. It is always new, and is `ancient` unless the job's output is stale.
CHANGED = ".snakemake/posauc/settings-or-code-changed"
_SERVER_VARIABLE = "POSAUC_JOB_SERVER"  # for client.sh
_SHOWN_FAULTS, _SHOWN_REMARKS = 20, 24

_held: list[Any] = []  # Locks and the server, which last as long as this process.


@cache
def _say(message: str) -> None:
    """Print each remark once. Under the progress display, only the first few are printed."""
    earlier_remarks = _say.cache_info().currsize if is_calm() else 0
    if earlier_remarks == _SHOWN_REMARKS:
        message = "there are more such remarks; a dry run (-n) gives them all"
    if earlier_remarks <= _SHOWN_REMARKS:
        print(f"posauc: {message}", file=sys.stderr, flush=True)


@cache
def _lock(results: Path) -> None:
    """Lock the results. Unlike Snakemake's lock, this one ends when a killed process does."""
    try:
        results.mkdir(parents=True, exist_ok=True)
        _held.append(FileLock(results / ".lock", thread_local=False, fallback_to_soft=False))
        _held[-1].acquire(blocking=False)
    except Timeout:
        sys.exit(
            f"posauc: another run is writing to {results}; wait, or set another results folder"
        )
    except OSError as error:
        if error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
            sys.exit(f"posauc: {results}: cannot write there ({error.strerror})")


@cache
def _serve() -> IO[bytes] | None:
    """Start the job server, and return its input. Without it, each job starts an interpreter."""
    command, variables = python_command("posauc.workflow.pipeline.server")
    with contextlib.suppress(OSError):
        pipe = subprocess.PIPE
        _held.append(subprocess.Popen(command, 0, stdin=pipe, stdout=pipe, env=variables))
        os.environ[_SERVER_VARIABLE] = _held[-1].stdout.read().decode()
        return _held[-1].stdin
    return None


@cache
def _announce(server: IO[bytes], solver: str) -> None:
    """Tell the server that a solver has work, so that it is compiled early."""
    with contextlib.suppress(OSError):
        server.write(f"{solver}\n".encode())


class Session:
    """A session is one run of Snakemake, with its plan, its targets and its jobs' command."""

    def __init__(self, config: Mapping[str, Any], workflow: Any) -> None:
        collect_seldom()
        prevent_deadlock_on_sigterm()
        self.ask = cache(lambda question: ask(workflow, question))
        self.workflow = workflow
        self.prefix = ask(workflow, "prefix")
        self.begun = False
        self._server: IO[bytes] | None = None
        try:
            self.plan = Plan(Config(with_defaults(config)), self.prefix)
            self.targets = Targets(self.plan, self.ask)
        except PosaucError as error:
            sys.exit(f"posauc: config: {error}")
        python = "python" if self.ask("uses_conda") else sys.executable
        self.command = shlex.join(["source", str(Path(__file__).with_name("client.sh")), python])
        if not self.ask("is_main"):
            os.environ.pop(_SERVER_VARIABLE, None)
        if self.ask("is_main") or not os.path.exists(CHANGED):
            Path(CHANGED).parent.mkdir(parents=True, exist_ok=True)
            Path(CHANGED).write_text(str(time.time_ns()))

    def _begin(self) -> None:
        """Check the stored files, take the lock and start the server.

        The first job to be planned calls this, as hooks can be switched off and a module has none.
        """
        self.begun = True
        runs = self.ask("runs_jobs")
        faults = stored_faults(self.targets.stored_files())
        shown = faults[:_SHOWN_FAULTS]
        if len(faults) > _SHOWN_FAULTS:
            shown.append(f"and {len(faults) - _SHOWN_FAULTS} more")
        if faults and runs and not self.ask("forces"):
            sys.exit("\n".join(f"posauc: {fault}" for fault in shown))
        for fault in shown:
            _say(fault)
        if not runs:
            return
        _lock(self.plan.folder.resolve())
        if not self.ask("is_local"):
            keep_causes_of_groups()
            return
        lift_default_rate_limit(self.workflow)
        # A fork without an exec is safe on Linux alone; macOS's own libraries forbid it.
        if not self.ask("uses_conda") and sys.platform == "linux":
            self._server = _serve()

    def is_stale(
        self, outputs: Sequence[str], stage: str, settings: dict[str, Any], sources: Sequence[str]
    ) -> bool:
        """Say whether a job must run again although its outputs exist, and tell the user why."""
        if not self.ask("is_main"):
            return False
        if not self.begun:
            self._begin()
        modules = modules_of(stage, settings)
        facts = self.plan.config.facts
        stale = False
        stored = [*filter(Path.exists, (Path(self.prefix, output) for output in outputs))]
        for path in stored:
            why = why_stale(path, modules, settings, sources, facts)
            if not why:
                origin = origin_of(path)
                for library in other_libraries(origin.facts if origin else {}):
                    _say(f"stored results came from {library}; --forceall recomputes them")
            elif self.ask("follows_time_alone") or is_kept(
                path, [settings, code_hash(*modules), facts], self.ask("touches")
            ):
                _say(f"warning: old files are kept, as asked, though {why}")
            else:
                _say(f"out of date: {why}")
                stale = True
        if self._server and stage == "solve" and (stale or not stored):
            _announce(self._server, settings["solver"])
        return stale


def recipe(stage: str, settings: dict[str, Any]) -> str:
    """Return the text that Snakemake compares between runs, and shows as the reason for a rerun."""
    seed = f"seed {settings['seed']}, " if "seed" in settings else ""
    rest = digest(json.dumps(settings, sort_keys=True))[:8]
    return f"{seed}settings {rest}, code {code_hash(*modules_of(stage, settings))[:8]}"
