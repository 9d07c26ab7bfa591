"""Show the progress of a run: as bars on a terminal, and elsewhere as a line for each tenth."""

import sys
import time
from collections import Counter
from collections.abc import Mapping

_STAGES = {
    "Instances": ("instances", "vcg"),
    "Games": ("encode",),
    "Equilibria": ("sem", "sem_mixed", "logit", "gnm", "simpdiv", "extremes", "envelope", "batch"),
    "Metrics": ("metrics",),
    "Learners": ("play",),
    "Logs": ("infer", "advise"),
    "Figures": ("figure",),
}
_OTHER, _ALL = "Tables and reports", "All jobs"
_LINES = 10


def _stage_of(rule: str) -> str:
    name = rule.rpartition("stage_")[2]
    return next((stage for stage, names in _STAGES.items() if name in names), _OTHER)


def _duration(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 100 else f"{seconds / 60:.0f} min"


class Display:
    def __init__(self, jobs: Mapping[str, int]) -> None:
        """Start the display. `jobs` counts the jobs by rule, and has their "total"."""
        from rich import progress as bars  # Every start of Snakemake imports this module.
        from rich.console import Console

        self._total = jobs["total"]
        self._done = 0
        self._began = time.monotonic()
        sizes = Counter[str]()
        for rule, count in jobs.items():
            sizes[_ALL if rule == "total" else _stage_of(rule)] += count
        self._bars = bars.Progress(
            bars.TextColumn("{task.description}"),
            bars.BarColumn(),
            bars.MofNCompleteColumn(),
            bars.TextColumn("{task.fields[left]}"),
            console=Console(stderr=True),
            refresh_per_second=2,
            transient=True,
            redirect_stdout=sys.stdout.isatty(),
        )
        self._tasks = {
            stage: self._bars.add_task(stage, total=sizes[stage], left="")
            for stage in (*_STAGES, _OTHER, _ALL)
            if sizes[stage]
        }
        self._live = self._bars.console.is_interactive
        if self._live:
            self._bars.start()
        else:
            print(f"Jobs to run: {self._total:,}", file=sys.stderr, flush=True)

    def finish_job(self, rule: str) -> None:
        """Count a job as done, and estimate the time that is left."""
        self._done += 1
        spent = time.monotonic() - self._began
        waiting = self._total - self._done
        left = f"about {_duration(spent / self._done * waiting)} left"
        stage = _stage_of(rule)
        if stage in self._tasks:
            self._bars.advance(self._tasks[stage])
        self._bars.update(self._tasks[_ALL], completed=self._done, left=left)
        tenth = self._done * _LINES // self._total
        previous_tenth = (self._done - 1) * _LINES // self._total
        if waiting <= 0:
            self.stop()
        elif not self._live and previous_tenth < tenth and waiting > 1:
            line = f"{self._done:,} of {self._total:,} jobs done in {_duration(spent)}; {left}"
            print(line, file=sys.stderr, flush=True)

    def stop(self) -> None:
        if self._live:
            self._bars.stop()
