"""A Snakemake logger plugin that shows progress and failures, and little else.

Snakemake's own log, in `.snakemake/log`, still has every line.
"""

import logging
import os
import re
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent
from snakemake_interface_logger_plugins.settings import LogHandlerSettingsBase

from snakemake_logger_plugin_posauc.display import Display

# While this is set, jobs leave the terminal to the display.
CALM_VARIABLE = "POSAUC_CALM"
_SHOWN_FAILURES, _SHOWN_WARNINGS, _SHOWN_LOG_LINES = 3, 10, 8
# How each executor words a refused job, and what is shown for it.
_REFUSALS = {
    r"(?s)sbatch failed.*?error message was '(.*?)'\.\n": "SLURM refused the job. sbatch says: {}",
    r"(?s)Error submitting jobscript \((exit code -?\d+)\):\n(.*?)(?:For further error|$)": (
        "the submit command refused the job, with {}. {}"
    ),
}
# What Snakemake says on Ctrl-C and on SIGTERM.
_STOPPING = ("Terminating processes on user request", "Will exit after finishing currently")
_NO_CAUSE = "posauc: a job ended without a cause; it may have run out of memory or time"
# What Snakemake says on every run, and around every failure.
_ROUTINE = (
    "Using ",
    "Building DAG",
    "host:",
    "Provided ",
    "Rules claiming",
    "Assuming unrestricted",
    "Conda environments: ignored",
    "Config file ",
    "Shutting down",
    "Exiting because a job",
    "Removing output files",
    "RuleException:\nCalledProcessError",
    "WorkflowError:\nAt least one job did not",
)


@dataclass
class LogHandlerSettings(LogHandlerSettingsBase):
    full: bool = field(default=False, metadata={"help": "Print all of Snakemake's own output."})


class LogHandler(LogHandlerBase):
    """Turn Snakemake's log records into a progress display and the causes of failures."""

    writes_to_file = needs_rulegraph = False
    has_filter = has_formatter = True

    def __post_init__(self) -> None:
        usual = self.common_settings
        asked = getattr(self.settings, "full", False) or usual.verbose or usual.printshellcmds
        silent = any(kind.name == "ALL" for kind in usual.quiet or ())
        self._calm = not (asked or silent or usual.dryrun or usual.debug_dag)
        self._display: Display | None = None
        self._rule_of: dict[int, str] = {}
        self._failed: set[int] = set()
        self._warnings = 0
        self._refusals: set[str] = set()
        self._stopped = False
        # A job that Ctrl-C kills may be reported before Ctrl-C is. So a failure without a cause
        # is held back until the scheduler goes on, or ends, of its own accord.
        self._unexplained: list[str] = []
        os.environ[CALM_VARIABLE] = "1" if self._calm else ""

    @property
    def writes_to_stream(self) -> bool:
        """Say whether this plugin prints. If not, Snakemake prints as it does without one."""
        return self._calm

    def emit(self, record: Any) -> None:
        if not self._calm:
            return
        event = getattr(record, "event", None)
        if event == LogEvent.RUN_INFO and hasattr(record, "stats"):
            self._display = self._display or Display(record.stats)
        elif event == LogEvent.JOB_STARTED:
            self._show_unexplained()
        elif event == LogEvent.JOB_INFO:
            self._rule_of[record.jobid] = record.rule_name
        elif event == LogEvent.JOB_FINISHED and self._display:
            self._display.finish_job(self._rule_of.get(record.job_id, ""))
        elif event == LogEvent.JOB_ERROR:
            self._failure(record)
        elif event in (None, LogEvent.ERROR):
            self._remark(record.getMessage(), record.levelno)

    def _remark(self, message: str, level: int) -> None:
        """Print a message of Snakemake's, unless it is routine or one warning too many."""
        if message.lstrip().startswith(_ROUTINE):
            return
        if message.startswith(_STOPPING):
            self._stop()
        elif self._display is None:  # Listings, faults in planning and "Nothing to be done".
            _say(message)
        elif level >= logging.WARNING:
            self._warnings += 1
            if self._warnings <= _SHOWN_WARNINGS:
                _say(message)
        elif self._failed and message.startswith("Complete log"):
            self._show_unexplained()
            _say(message)

    def _stop(self) -> None:
        if not self._stopped:
            _say("posauc: stopping, as asked, once no job is running. The same command resumes.")
        self._stopped = True

    def _show_unexplained(self) -> None:
        while self._unexplained and not self._stopped:
            _say(self._unexplained.pop(0))

    def _failure(self, record: Any) -> None:
        """Print why a job failed, for the first few that do."""
        if record.jobid in self._failed:
            return
        logs = [name.removesuffix(" (check log file(s) for error details)") for name in record.log]
        refusal = _refusal_in(getattr(record, "rule_msg", None) or "")
        if refusal:
            self._failed.add(record.jobid)
            if refusal not in self._refusals:
                _say(f"posauc: {refusal}")
            self._refusals.add(refusal)
            return
        cause = next(filter(None, map(_cause_in, logs)), None)
        if cause is None and getattr(record, "indent", False) and self._failed:
            return  # It only shared a cluster job with the one that failed.
        self._failed.add(record.jobid)
        if len(self._failed) > _SHOWN_FAILURES:
            return
        where = f"  Error in rule {record.rule_name}; its log is {', '.join(logs) or 'absent'}"
        if cause:
            _say(f"{cause}\n{where}")
        else:
            self._unexplained.append(f"{_NO_CAUSE}\n{where}")

    def close(self) -> None:
        if self._display:
            self._display.stop()
        self._show_unexplained()
        if len(self._failed) > _SHOWN_FAILURES and not self._stopped:
            _say(f"{len(self._failed):,} jobs failed in all.")
            self._failed.clear()
        super().close()


def _cause_in(log: str) -> str | None:
    """Return the end of a job's log, after its first line, which is JSON on the job's cost."""
    try:
        lines = Path(log).read_text(encoding="utf-8", errors="replace").splitlines()
    except OSError:
        return None
    return "\n".join(lines[1:][-_SHOWN_LOG_LINES:]) or None


def _refusal_in(message: str) -> str | None:
    """Return why a cluster refused a job, if the message says that it did."""
    for pattern, shown in _REFUSALS.items():
        match = re.search(pattern, message)
        if match:
            return shown.format(*match.groups()).strip()
    return None


def _say(message: str) -> None:
    """Print a message, with its control characters escaped."""
    print(
        "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in message),
        file=sys.stderr,
        flush=True,
    )
