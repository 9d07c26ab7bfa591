"""Reduce Snakemake's ten lines per job to a line of progress every few seconds.

Errors and warnings pass. Dry runs, `--verbose` and Snakemake's log file keep every line.
"""

import logging
import time

_INTERVAL = 5.0
_PER_JOB = ("job_info", "job_started", "job_finished", "group_info")


class _Progress(logging.Filter):
    def __init__(self) -> None:
        super().__init__()
        self._shown = time.monotonic()

    def filter(self, record: logging.LogRecord) -> bool:
        event, now = str(getattr(record, "event", "")), time.monotonic()
        if event != "progress":
            return event not in _PER_JOB and record.msg != "Select jobs to execute..."
        if now - self._shown < _INTERVAL and vars(record)["done"] < vars(record)["total"]:
            return False
        self._shown = now
        return True


def show_briefly() -> None:
    for handler in logging.getLogger("snakemake.logging").handlers:
        if not isinstance(handler, logging.FileHandler):
            handler.addFilter(_Progress())
